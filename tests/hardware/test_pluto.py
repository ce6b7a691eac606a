"""The driver through the real pyadi-iio and libiio. Each test springs one of their traps."""

import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from hil.emulator.virtual.context import ADC, DAC, PHY
from hil.emulator.virtual.serving import LoopbackServer
from hil.radios import libiio as link
from hil.radios.base import Tuning
from hil.radios.gain import find_gain
from hil.radios.pluto import Pluto
from radiotrack.epoch import Fault
from radiotrack.errors import DeviceError, InputError, JobError

BOTH = Tuning(5.53e9, 20e6, 18e6, 2, 2, transmit_gain_db=-30, receive_gain_db=30)
ONE = replace(BOTH, carrier_hz=2.4e9, transmit_channels=1, receive_channels=1)


def pilot(rng, channels=2, samples=64):
    return (16 * rng.integers(-1000, 1000, (channels, samples, 2))).astype(np.int16)


@pytest.fixture
def no_libiio(monkeypatch):
    """Fails the test if anything gets as far as the library, which would search the network."""
    monkeypatch.setattr(link, "libraries", lambda: pytest.fail("libiio was reached"))


@pytest.mark.parametrize("uri", ["", " ", "ip:", "ip::30431", "usb:", "pluto", "ip:127.0.0.1:0"])
def test_a_uri_must_name_one_unit(uri, no_libiio):
    with pytest.raises(InputError, match=r"radio rx: .* does not name one unit"):
        Pluto("rx", uri)


def test_a_name_that_does_not_resolve_never_reaches_libiio(no_libiio, monkeypatch):
    def resolver(*_, **__):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", resolver)
    with pytest.raises(InputError, match=r"bench\.invalid does not resolve"):
        Pluto("rx", "ip:bench.invalid")


def test_libiio_is_given_the_number_of_a_name(monkeypatch):
    found = [(socket.AF_INET6, 1, 6, "", ("::1", 0)), (socket.AF_INET, 1, 6, "", ("127.0.0.1", 0))]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    assert link.resolve("rx", "ip:bench.invalid") == "ip:127.0.0.1"
    assert link.resolve("rx", "ip:bench.invalid:5000") == "ip:127.0.0.1:5000"


@pytest.mark.parametrize("failure", [OSError, AttributeError])
def test_a_missing_library_names_its_package(failure, monkeypatch):
    def load(name):
        raise failure("undefined symbol")

    monkeypatch.setattr(link, "importlib", SimpleNamespace(import_module=load))
    with pytest.raises(DeviceError, match="libiio0"):
        link.libraries()


def test_libiio_1_is_refused(monkeypatch):
    for name in ("iio", "adi"):
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(version=(1, 0, "")))
    with pytest.raises(DeviceError, match="pylibiio<1"):
        link.libraries()


def test_a_failed_connection_keeps_its_cause(connect, closer):
    stranger = closer(LoopbackServer(lambda client: client.sendall(b"SSH-2.0\n")))
    with pytest.raises(DeviceError, match=r"radio sdr at ip:127.* not iiod"):
        connect(SimpleNamespace(uri=f"ip:127.0.0.1:{stranger.port}"))


@pytest.mark.parametrize(
    ("change", "reason", "profile"),
    [
        ({"carrier_hz": 5.53e9}, "carrier of 5530 MHz", "pluto-wide"),
        ({"bandwidth_hz": 30e6}, "bandwidth of 30 MHz", "pluto-wide"),
        ({"receive_channels": 2}, "2 channels", "pluto-2r2t"),
        ({"carrier_hz": 5.53e9, "transmit_channels": 2}, "5530 MHz.*2 channels", "pluto-2r2t"),
    ],
)
@pytest.mark.parametrize("claimed", [None, "pluto-stock", "pluto-2r2t"])
def test_a_stock_unit_refuses_and_names_the_profile(
    plug_in, connect, cable, change, reason, profile, claimed
):
    unit = plug_in("pluto-stock")
    with pytest.raises(InputError, match=f"pluto-stock.*{reason}.*radiotrack firmware {profile}"):
        connect(unit, claimed).tune(replace(ONE, **change))
    assert unit.chip.calibrations == 0
    assert not cable.ever_sent


def test_two_channels_halve_the_highest_rate(radio):
    with pytest.raises(InputError, match=r"40 MS/s .*30\.72.*firmware ad9361"):
        radio.tune(replace(BOTH, sample_rate_hz=40e6))


def test_a_silently_clamped_bandwidth_is_caught(plug_in, connect):
    unit = plug_in("pluto-stock")
    unit.chip.model = replace(unit.chip.model, product="a board of unknown make")
    for tuning in (replace(ONE, receive_channels=0), replace(ONE, transmit_channels=0)):
        radio = connect(unit)
        with pytest.raises(InputError, match="bandwidth of 30000000 but took 20000000"):
            radio.tune(replace(tuning, bandwidth_hz=30e6))
        radio.close()


@pytest.mark.parametrize("profile", ["pluto-stock", "pluto-wide", "pluto-2r2t", "ad9361"])
@pytest.mark.parametrize("rate_hz", [0.6e6, 30.72e6])
def test_every_profile_loops_a_pilot_back_exactly(plug_in, connect, rng, profile, rate_hz):
    unit = plug_in(profile)
    count = unit.chip.model.channels
    radio = connect(unit, profile)
    settings = radio.tune(Tuning(np.float64(2.4e9), rate_hz, 1e6, count, count, np.float32(-30)))
    assert (settings["profile"], settings["serial"]) == (profile, "1044-test")
    assert settings["sample_rate_hz"] == rate_hz
    assert 0 < abs(settings["carrier_hz"] - 2.4e9) < 5
    sent = pilot(rng, count, 63)
    radio.transmit(sent)
    capture = radio.capture(189)
    assert capture.iq.dtype == np.int16
    assert capture.faults.tolist() == [Fault.NONE]
    np.testing.assert_array_equal(capture.iq[0], np.tile(sent // 16, (1, 3, 1)))


def test_the_gain_is_set_after_the_lo_and_off_automatic(radio, unit):
    radio.tune(replace(BOTH, receive_gain_db=-8))  # out of range at the LO that it booted with
    assert unit.chip.receive_gain == [-8, -8]


@pytest.mark.parametrize(
    "change", [{"receive_gain_db": 70}, {"receive_gain_db": 30.5}, {"transmit_gain_db": -10.1}]
)
def test_a_gain_that_the_chip_lacks_is_refused(radio, change):
    with pytest.raises(InputError, match=r"gain of .* in steps of"):
        radio.tune(replace(BOTH, **change))


def test_what_another_program_left_on_is_undone(radio, unit, cable, rng):
    unit.chip.write((PHY, "DEBUG", "loopback"), "1")
    unit.chip.write((PHY, "INPUT", "voltage0", "bb_dc_offset_tracking_en"), "0")
    unit.chip.write((PHY, "OUTPUT", "altvoltage0", "powerdown"), "1")
    unit.chip.write((PHY, "ensm_mode"), "sleep")
    unit.chip.cores.division = {ADC: 8, DAC: 8}
    assert radio.tune(BOTH)["bb_dc_offset_tracking_en"] == "1"
    radio.transmit(pilot(rng))
    assert radio.capture(64).iq.any()
    assert unit.chip.cores.rate_of(ADC) == unit.chip.cores.rate_of(DAC) == 20e6


def test_a_unit_without_debug_attributes_still_captures(unit, connect, cable):
    unit.chip.attributes = {p: a for p, a in unit.chip.attributes.items() if "DEBUG" not in p}
    radio = connect(unit)
    radio.tune(BOTH)
    cable.level = 4
    assert (radio.capture(16).iq == 4).all()


def test_a_cyclic_buffer_that_is_still_held_is_waited_for_and_then_named(connect, unit, cable, rng):
    radio = connect(unit, timeout_s=0.5)
    radio.tune(BOTH)
    unit.open("another program", DAC, 2, 0b11, cyclic=True)
    with pytest.raises(DeviceError, match=r"radio sdr .* another program"):
        radio.transmit(pilot(rng))
    assert unit.chip.transmit_gain == [-89.75, -89.75]
    threading.Timer(0.15, unit.release, ["another program"]).start()
    radio.transmit(sent := pilot(rng))
    np.testing.assert_array_equal(cable.sent, sent)


def test_the_next_program_gets_its_four_stale_buffers_back(libiio, radio, unit, cable):
    radio.tune(BOTH)
    radio.capture(16)
    radio.close()
    sdr = libiio[1].ad9361(unit.uri)
    seen = []
    for cable.level in range(1, 8):
        seen.append(sdr.rx()[0][0].real)
    sdr.rx_destroy_buffer()
    assert seen == [1, 1, 1, 1, 2, 3, 4]


def test_no_capture_is_older_than_its_call(radio, cable):
    radio.tune(BOTH)
    for cable.level in range(1, 8):
        assert (radio.capture(32).iq == cable.level).all()


def test_a_new_size_or_channel_set_takes_effect(radio, cable):
    cable.level = 5
    for channels in (2, 1):
        radio.tune(replace(BOTH, receive_channels=channels))
        for samples in (32, 501, 32):
            capture = radio.capture(samples)
            np.testing.assert_array_equal(capture.iq, np.full((1, channels, samples, 2), 5))


def test_a_buffer_past_the_units_memory_is_refused(radio):
    radio.tune(BOTH)
    with pytest.raises(InputError, match=str(2**23)):
        radio.capture(2**23 + 1)


def test_new_samples_replace_the_old_on_fewer_channels(radio, cable, rng):
    radio.tune(BOTH)
    radio.transmit(pilot(rng))
    radio.transmit(second := pilot(rng, samples=32))
    np.testing.assert_array_equal(cable.sent, second)
    radio.tune(replace(BOTH, transmit_channels=1))
    radio.transmit(third := pilot(rng, 1))
    np.testing.assert_array_equal(cable.sent, third)


@pytest.mark.parametrize(
    "iq", [np.full((2, 8, 2), 0.9), np.full((2, 8, 2), 32768), np.zeros((1, 8, 2), np.int16)]
)
def test_samples_that_would_be_cast_or_split_are_refused(radio, cable, iq):
    radio.tune(BOTH)
    with pytest.raises(InputError, match=r"\[2, sample, 2\]"):
        radio.transmit(iq)
    assert not cable.ever_sent


@pytest.mark.parametrize(("level", "fault"), [(2046, 0), (2047, 1), (-2047, 0), (-2048, 1)])
def test_clipping_is_flagged(radio, cable, level, fault):
    radio.tune(BOTH)
    cable.level = level
    assert radio.capture(16).faults[0] == fault * Fault.CLIPPED


def test_short_reads_and_lost_samples_are_flagged_one_by_one(plug_in, connect, cable):
    unit = plug_in(short_read_every=2, overflow_every=3)
    unit.chip.cores.overflow.raised = True  # sticky, from before
    radio = connect(unit)
    radio.tune(BOTH)
    cable.hiss = 1  # three bursts then show that it is fresh
    assert [radio.capture(64).faults[0] for _ in range(3)][1] == Fault.NONE
    cable.level, cable.hiss = 9, 0
    captures = [radio.capture(64) for _ in range(6)]
    short, lost = Fault.SHORT_READ, Fault.LOST_SAMPLES
    assert [each.faults[0] for each in captures] == [0, short, lost, short, 0, short | lost]
    assert captures[1].iq[0, 0, :, 0].tolist() == [9] * 32 + [0] * 32


def test_an_overflow_flag_that_every_pause_sets_condemns_nothing(plug_in, connect):
    radio = connect(plug_in(overflow_in_pauses=True))
    radio.tune(BOTH)
    assert [radio.capture(64).faults[0] for _ in range(3)] == [0, 0, 0]


def test_a_long_burst_gets_a_longer_time_out(connect, unit, cable, monkeypatch):
    radio = connect(unit, timeout_s=0.3)
    radio.tune(replace(ONE, sample_rate_hz=0.6e6))
    listen = cable.listen
    radio.capture(600_000)

    def in_real_time(name, samples):
        threading.Event().wait(0.6)
        return listen(name, samples)

    monkeypatch.setattr(cable, "listen", in_real_time)
    monkeypatch.setattr(radio, "_connect", lambda: pytest.fail("it timed out"))
    assert radio.capture(600_000).faults[0] == Fault.NONE


def test_a_late_reply_is_never_taken_for_the_next_one(connect, unit, cable, rng, caplog):
    radio = connect(unit, timeout_s=0.5)
    radio.tune(BOTH)
    radio.transmit(sent := pilot(rng))
    radio.capture(64)
    unit.silence.begin(0.6)
    for cable.level in (1, 2, 3):
        np.testing.assert_array_equal(radio.capture(64).iq[0], sent // 16 + cable.level)
    assert "radio sdr" in caplog.text
    assert "connecting again" in caplog.text


def test_settings_and_transmission_come_back_after_a_reboot(radio, unit, rng):
    radio.tune(BOTH)
    radio.transmit(sent := pilot(rng))
    unit.reboot()
    radio.check()
    assert unit.emissions == {"carrier", "buffer"}
    np.testing.assert_array_equal(radio.capture(64).iq[0], sent // 16)


def test_a_unit_that_stays_silent_is_named(connect, unit, rng, caplog):
    radio = connect(unit, timeout_s=0.3)
    radio.tune(BOTH)
    radio.transmit(pilot(rng))
    unit.silence.begin()
    with pytest.raises(DeviceError, match=r"radio sdr at ip:127.* no answer in time"):
        radio.check()
    radio.close()
    assert "may still be transmitting" in caplog.text


def test_two_radios_capture_at_the_same_time(plug_in, connect, cable, monkeypatch):
    radios = [connect(plug_in(), timeout_s=10) for _ in range(2)]
    both, listen = threading.Barrier(2, timeout=5), cable.listen
    monkeypatch.setattr(cable, "listen", lambda *args: (both.wait(), listen(*args))[1])
    for radio in radios:
        radio.tune(BOTH)
    with ThreadPoolExecutor() as pool:
        assert [c.faults[0] for c in pool.map(lambda radio: radio.capture(8), radios)] == [0, 0]


@pytest.mark.parametrize("start_db", [-10, 62])
def test_the_gain_helper_leaves_the_headroom_asked_for(radio, rng, start_db):
    tuning = replace(BOTH, receive_gain_db=start_db)
    assert find_gain(radio, tuning, 256, headroom_db=12, sending=pilot(rng)) in (23, 24)
    assert 12 <= 20 * np.log10(2047 / np.abs(radio.capture(256).iq).max()) < 14


def test_the_gain_helper_asks_for_an_attenuator(radio, cable):
    cable.level = 3000
    with pytest.raises(JobError, match="attenuator"):
        find_gain(radio, BOTH, 16)
