"""The panels' controllers, against bytes written out from each project's own description."""

import threading
import time
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest
import serial

from hil.emulator.virtual import Faults
from hil.emulator.virtual.openris import VirtualOpenRis
from hil.emulator.virtual.opensourceris import VirtualOpenSourceRis
from hil.emulator.virtual.serving import LoopbackServer
from hil.surfaces import open_controller, openris, registry
from hil.surfaces.openris import OpenRis
from hil.surfaces.opensourceris import OpenSourceRis
from radiotrack.errors import DeviceError, InputError
from radiotrack.ris.panel import PANELS

STATES = np.array([1, -1], complex)
SHAPE = (16, 16)
KINDS = {"serial": (VirtualOpenSourceRis, OpenSourceRis), "tcp": (VirtualOpenRis, OpenRis)}


@pytest.fixture
def shown():
    return []


@pytest.fixture(params=KINDS)
def start(request, closer, shown):
    """Starts a virtual panel of each kind, and gives it with its controller."""
    virtual, controller = KINDS[request.param]

    def start(timeout_s=5.0, states=STATES, switch_s=0.0, **faults):
        def switch(elements):
            time.sleep(switch_s)
            shown.append(elements)

        panel = closer(virtual(switch, Faults(**faults)))
        return panel, closer(controller("west", panel.uri, SHAPE, states, timeout_s))

    return start


def test_a_profile_is_in_force_when_apply_returns(start, shown, rng):
    _, controller = start()
    for on in rng.integers(0, 2, (5, 256)):
        np.testing.assert_array_equal(controller.apply(STATES[on] * 0.7j**0.5), STATES[on])
        np.testing.assert_array_equal(shown[-1], on)


def test_profiles_are_quantised_to_the_true_states_at_the_carrier(start, shown):
    states = PANELS["opensourceris"].states(5.875e9)  # 92° apart, so 70° is nearer to on
    _, controller = start(states=states)
    assert (controller.apply(np.full(256, np.exp(1j * np.radians(70)))) == states[1]).all()
    assert shown[-1].all()


def test_an_ignored_profile_is_sent_again(start, shown, rng):
    _, controller = start(timeout_s=0.4, drop_every=2)
    for on in rng.integers(0, 2, (2, 256)):
        controller.apply(STATES[on])
        np.testing.assert_array_equal(shown[-1], on)


def test_a_late_acknowledgement_does_not_count_for_the_next_profile(start, shown, rng):
    panel, controller = start(timeout_s=0.7, switch_s=0.1)
    panel.silence.begin(0.8)
    controller.apply(STATES[rng.integers(0, 2, 256)])
    controller.apply(STATES[on := rng.integers(0, 2, 256)])
    np.testing.assert_array_equal(shown[-1], on)


def test_a_silent_panel_is_named(start):
    panel, controller = start(timeout_s=0.3)
    panel.silence.begin()
    with pytest.raises(DeviceError, match=r"surface west at .* failed"):
        controller.apply(np.ones(256))
    panel.silence.end()
    np.testing.assert_array_equal(controller.apply(-np.ones(256)), -1)


@pytest.mark.parametrize("profile", [np.ones(255), np.full(256, np.nan)])
def test_a_wrong_profile_is_refused(start, shown, profile):
    with pytest.raises(InputError, match="256 finite"):
        start()[1].apply(profile)
    assert not shown


def test_opensourceris_bits_run_from_the_top_left(closer, shown, caplog):
    panel = closer(VirtualOpenSourceRis(shown.append))
    on = np.zeros(SHAPE, int)
    on[:, :8] = 1
    on[0, 15] = 1
    controller = open_controller("west", panel.uri, SHAPE, STATES)
    controller.apply(STATES[on.ravel()])
    np.testing.assert_array_equal(controller.pattern(), on)
    controller.close()
    with serial.Serial(panel.uri.partition(":")[2], timeout=5) as port:
        port.write(b"?Pattern\n")
        assert port.readline() == b"#0XFF01" + b"FF00" * 15 + b"\n"
        port.write(b"!0x" + b"0" * 64 + b"\r\n?Vext\n!Reset\n?Pattern\n!0x12")
        assert port.readline() == b"#09.00 V\n"  # the CR discarded the profile
        assert port.read_until(b"#READY!\n").endswith(b"#READY!\n")
        assert port.readline() == b"#0X" + b"0" * 64 + b"\n"
    # Half a command is still waiting in the panel, and must not swallow the next one.
    closer(OpenSourceRis("west", panel.uri, SHAPE, STATES)).apply(-np.ones(256))
    assert shown[-1].all()
    assert not caplog.records


def test_an_unplugged_serial_panel_is_named(tmp_path):
    panel = VirtualOpenSourceRis(lambda _: None)
    port = tmp_path / "ttyUSB0"
    port.symlink_to(panel.uri.partition(":")[2])
    controller = OpenSourceRis("west", f"opensourceris:{port}", SHAPE, STATES)
    port.unlink()
    panel.close()
    with pytest.raises(DeviceError, match="surface west"):
        controller.apply(np.ones(256))


def test_an_openris_message_is_that_of_the_projects_example(rng):
    on = rng.integers(0, 2, SHAPE)
    transposed = np.fliplr(on).T
    bits = np.zeros((16, 32), int)
    for row, cell in np.ndindex(SHAPE):
        bits[row, 2 * cell : 2 * cell + 2] = transposed[row, cell]
    message = openris.message(2, on.astype(bool))
    assert len(message) == 1025
    assert message[:2] == b"02"
    sent = [[int(digit) for digit in row.split(b" ")] for row in message[2:].split(b";")]
    np.testing.assert_array_equal(sent, np.rot90(bits, 2))


def test_openris_tiles_go_left_to_right_as_listed(closer, shown, rng):
    panel = closer(VirtualOpenRis(shown.append, tiles=2))
    on = rng.integers(0, 2, (16, 32))
    closer(open_controller("wall", panel.uri + "/2,1", (32, 16), STATES)).apply(STATES[on.ravel()])
    np.testing.assert_array_equal(shown[-1].reshape(16, 32), np.roll(on, 16, axis=1))


def test_a_slow_openris_server_is_never_reset_which_would_end_it(closer):
    delays_s, ended = [0.6], threading.Event()

    def serve(link):
        while link.recv(1025):
            time.sleep(delays_s.pop() if delays_s else 0)
            link.sendall(b"a")
            time.sleep(0.02)
            link.sendall(b"")  # fails once a reset has come back
        ended.set()

    server = closer(LoopbackServer(serve))
    controller = closer(OpenRis("wall", f"openris://127.0.0.1:{server.port}", SHAPE, STATES, 0.5))
    controller.apply(np.ones(256))
    assert ended.wait(2)


def test_an_openris_refusal_is_a_failure(closer, shown):
    panel = closer(VirtualOpenRis(shown.append))
    with pytest.raises(DeviceError, match="tile 3 refused"):
        closer(open_controller("wall", panel.uri + "/3", SHAPE, STATES)).apply(np.ones(256))


@pytest.mark.parametrize(
    ("uri", "shape", "message"),
    [
        ("", SHAPE, "does not start with one of openris:, opensourceris:, zmq:"),
        ("opensourceris:", SHAPE, "give a port"),
        ("opensourceris:port", (8, 8), "16×16"),
        ("openris://", SHAPE, "HOST"),
        ("openris://127.0.0.1:99999", SHAPE, "HOST"),
        ("openris://127.0.0.1:1/1,2", SHAPE, "tiles"),
    ],
)
def test_a_wrong_uri_or_shape_is_refused(uri, shape, message):
    with pytest.raises(InputError, match=message):
        open_controller("west", uri, shape, STATES)


def test_a_plug_in_is_found_by_its_entry_point(monkeypatch):
    entry = EntryPoint("vendor", "unittest.mock:call", registry.ENTRY_POINTS)
    monkeypatch.setattr("hil.devices.registry.entry_points", lambda group: EntryPoints([entry]))
    assert open_controller("west", "vendor:7", SHAPE, None).args == (
        "west",
        "vendor:7",
        SHAPE,
        None,
    )
