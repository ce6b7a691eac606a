"""What the driver relies on, checked on a unit of your own: ``pytest --radio URI``.

Add ``--transmit`` once TX1 is cabled to RX1 through a 30 dB attenuator, and ``--panel URI`` for a
RIS. ``--rig FILE --transmit`` times the switches of a scenario that has every device's URI. With no
URI, the same tests run on virtual hardware.
"""

from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.calibration.latency import time_switches
from hil.devices.connect import Wiring
from hil.emulator.virtual.opensourceris import VirtualOpenSourceRis
from hil.radios.base import Tuning
from hil.radios.gain import find_gain
from hil.radios.pluto import Pluto
from hil.scenarios import load_scenario
from hil.surfaces import open_controller
from radiotrack.epoch import Fault
from tests.walking import SWITCHED

LISTENING = Tuning(2.45e9, 10e6, 8e6, receive_channels=1)
LOOPED = replace(LISTENING, transmit_channels=1)
PERIOD = 1024
TONE_BIN = 100


@pytest.fixture
def radio_uri(request, loopback):
    return request.config.getoption("radio") or loopback(hardware="pluto-2r2t").uri


@pytest.fixture
def panel_uri(request, closer):
    return request.config.getoption("panel") or closer(VirtualOpenSourceRis(lambda _: None)).uri


@pytest.fixture
def rig_uri(request, libiio):
    """A scenario whose captures span a switch, and how to reach its devices."""
    path = request.config.getoption("rig")
    if path is None:
        return load_scenario("bench", SWITCHED), Wiring(virtual_hardware=True)
    if not request.config.getoption("transmit"):
        pytest.skip("give --transmit, with the antennas connected")
    return load_scenario(path).model_copy(update={"world": None}), Wiring(transmit=True)


@pytest.fixture
def receiver(libiio, radio_uri, closer):
    return closer(Pluto("yours", radio_uri))


@pytest.fixture
def looped(libiio, radio_uri, closer, request):
    if request.config.getoption("radio") and not request.config.getoption("transmit"):
        pytest.skip("give --transmit, with TX1 cabled to RX1 through a 30 dB attenuator")
    return closer(Pluto("yours", radio_uri, may_transmit=True))


def tone(index):
    wave = 2**14 * np.exp(2j * np.pi * index * np.arange(PERIOD) / PERIOD)
    return np.stack([wave.real, wave.imag], axis=-1)[None].astype(np.int16)


def spectrum(radio):
    """The power in each bin of one capture, in dB."""
    iq = radio.capture(8 * PERIOD).iq[0, 0] @ [1, 1j]
    return 10 * np.log10((np.abs(np.fft.fft(iq.reshape(8, -1))) ** 2).mean(0) + 1e-9)


@pytest.mark.parametrize("rate_hz", [1e6, 10e6, 30.72e6])
@pytest.mark.parametrize("carrier_hz", [433e6, 2.45e9, 3.58e9])
def test_settings_read_back(receiver, carrier_hz, rate_hz):
    settings = receiver.tune(Tuning(carrier_hz, rate_hz, 0.8e6, receive_channels=1))
    assert settings["carrier_hz"] == pytest.approx(carrier_hz, abs=10)
    assert settings["sample_rate_hz"] == pytest.approx(rate_hz, abs=4)


def test_bursts_are_whole_new_and_twelve_bits_on_every_channel(receiver):
    channels = receiver.limits().channels
    receiver.tune(replace(LISTENING, receive_channels=channels))
    captures = [receiver.capture(2**16) for _ in range(10)]
    assert not any(each.faults[0] & ~Fault.CLIPPED for each in captures)
    iq = np.concatenate([each.iq for each in captures])
    assert iq.shape == (10, channels, 2**16, 2)
    assert -2048 <= iq.min() < iq.max() <= 2047
    assert len({burst.tobytes() for burst in iq.reshape(10 * channels, -1)}) == 10 * channels


def test_stale_bursts_are_counted_while_another_program_has_a_buffer(libiio, receiver):
    if not receiver.uri.startswith("ip:"):
        pytest.skip("only one program at a time reaches a unit over USB")
    notebook = libiio[1].ad9364(receiver.uri)
    notebook.rx()
    try:
        receiver.tune(LISTENING)
        receiver.capture(PERIOD)
        assert receiver.stale_bursts == 3
    finally:
        receiver.close()
        notebook.rx_destroy_buffer()


def test_a_tone_comes_back_at_its_own_frequency(looped):
    find_gain(looped, LOOPED, sending=tone(TONE_BIN))
    assert np.argmax(spectrum(looped)) == TONE_BIN


def test_a_capture_never_holds_what_was_sent_before(looped):
    find_gain(looped, LOOPED, sending=tone(TONE_BIN))
    for index in (50, 150, 250, 60, 160, 260):
        looped.transmit(tone(index))
        assert np.argmax(spectrum(looped)) == index


def test_the_transmit_gain_is_in_decibels(looped):
    gain_db = find_gain(looped, LOOPED, sending=tone(TONE_BIN))
    before_db = spectrum(looped)[TONE_BIN]
    looped.tune(replace(LOOPED, receive_gain_db=gain_db, transmit_gain_db=-40))
    looped.transmit(tone(TONE_BIN))
    assert spectrum(looped)[TONE_BIN] - before_db == pytest.approx(-10, abs=1.5)


def test_playback_adds_little_to_what_it_plays(looped, capsys):
    is_virtual = looped.identity()["firmware"] == "virtual"
    looped.close()  # only one program at a time reaches a unit over USB
    summary = hil.run("pose", epochs=6, playback=looped.uri, wiring=Wiring(transmit=True)).summary()
    if not is_virtual:
        with capsys.disabled():
            print(f"\nplayback: EVM {summary['playback_evm_db']:.1f} dB")
    assert summary["playback_evm_db"] < -33  # the data sheet has −40 dB for each direction
    assert summary["playback_resent_frames"] <= 2
    assert summary["position_rmse_m"] < 3 * summary["position_bound_m"]


def test_closing_leaves_the_unit_silent(looped, libiio):
    looped.tune(LOOPED)
    looped.transmit(tone(TONE_BIN))
    looped.close()
    context = libiio[0].Context(looped.uri)
    phy = context.find_device("ad9361-phy")
    assert phy.find_channel("voltage0", True).attrs["hardwaregain"].value.startswith("-89.75")
    assert phy.find_channel("altvoltage1", True).attrs["powerdown"].value == "0"
    tones = context.find_device("cf-ad9361-dds-core-lpc").channels
    assert {float(each.attrs["scale"].value) for each in tones if "scale" in each.attrs} == {0}


def test_the_panel_acknowledges_a_hundred_profiles_first_time(panel_uri, closer, rng, caplog):
    states = np.array([1, -1], complex)
    controller = closer(open_controller("yours", panel_uri, (16, 16), states))
    for on in rng.integers(0, 2, (100, 256)):
        np.testing.assert_array_equal(controller.apply(states[on]), states[on])
    assert not caplog.records
    if hasattr(controller, "pattern"):
        np.testing.assert_array_equal(controller.pattern().ravel(), on)


def test_each_panel_switches_well_within_a_capture(rig_uri, capsys):
    rig = rig_uri[0].rig
    for name, timing in time_switches(*rig_uri, switches=48).items():
        if timing.source == "hardware":
            with capsys.disabled():
                print(f"\n{name}: {timing}")
        assert timing.missed_fraction <= 0.1
        assert timing.settling_s <= 0.07 * rig.waveform.capture_s
        off_s = abs(timing.delay_s - rig.timing.switch_delay_s)
        assert off_s + 2 * timing.jitter_s <= 0.42 * rig.waveform.capture_s
