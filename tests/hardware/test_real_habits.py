"""The driver against what real units and hosts do, and their documents hardly say."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from hil.calibration.latency import time_switches
from hil.devices.clock import WallClock
from hil.devices.connect import Wiring
from hil.devices.delay import TRIGGERED, SwitchDelay
from hil.emulator.virtual.context import PHY, TDD
from hil.jobs.doctor import examine
from hil.radios.base import Tuning
from hil.radios.gain import find_gain
from radiotrack.epoch import ACKNOWLEDGED, Epoch, Fault, Plan
from radiotrack.errors import InputError
from tests.walking import SWITCHED

LISTENING = Tuning(2.45e9, 10e6, 8e6, receive_channels=1)
PILOT = np.random.default_rng(1).integers(-9000, 9000, (1, 256, 2)).astype(np.int16)
HERE = Wiring(in_process=True)


def test_a_gain_search_calibrates_once_and_puts_the_mode_back(loopback, connect, caplog):
    unit = loopback()
    unit.chip.write((PHY, "calib_mode"), "manual_tx_quad")
    assert unit.chip.read((PHY, "calib_mode")) == "manual_tx_quad 21"
    radio = connect(unit)
    find_gain(radio, replace(LISTENING, transmit_channels=1, receive_gain_db=70), sending=PILOT)
    assert unit.chip.calibrations == 1
    unit.chip.write((PHY, "calib_mode"), "manual")
    radio.close()
    assert unit.chip.read((PHY, "calib_mode")) == "manual_tx_quad 21"
    assert "would not take" not in caplog.text


def test_the_top_rate_is_reached_after_a_script_at_a_low_one(loopback, script, connect):
    sdr = script(unit := loopback())
    sdr.sample_rate = 10_000_000
    advertised = PHY, "INPUT", "voltage0", "sampling_frequency_available"
    assert unit.chip.read(advertised).endswith(" 30720000]")
    radio = connect(unit)
    assert radio.tune(replace(LISTENING, sample_rate_hz=61.44e6))["sample_rate_hz"] == 61.44e6
    radio.close()
    assert (unit.chip.rate, unit.chip.fir) == (10_000_000, True)


def test_two_channels_keep_their_own_top_rate_after_such_a_script(loopback, script, connect):
    script(unit := loopback(hardware="pluto-2r2t")).sample_rate = 10_000_000
    with pytest.raises(InputError, match=r"0\.521 to 30\.72"):
        connect(unit).tune(replace(LISTENING, sample_rate_hz=40e6))


def test_a_tdd_engine_that_was_left_on_is_named(plug_in, connect):
    radio = connect(unit := plug_in(tdd_on=True))
    with pytest.raises(InputError, match="TDD engine on"):
        radio.tune(LISTENING)
    *_, finding = examine(unit.uri)
    assert (finding.status, "polarity" in finding.fix) == ("problem", True)
    unit.chip.write((TDD, "enable"), "0")
    radio.tune(LISTENING)
    assert not radio.capture(64).faults[0]


def test_another_board_is_held_to_its_smaller_blocks(plug_in, connect):
    radio = connect(plug_in("ad9361"))
    radio.tune(replace(LISTENING, receive_channels=2, transmit_channels=1))
    with pytest.raises(InputError, match=f"past the limit of {2**21}"):
        radio.capture(2**21 + 2)
    with pytest.raises(InputError, match=f"past the limit of {2**22}"):
        radio.transmit(np.zeros((1, 2**22 + 2, 2), np.int16))


def test_the_clock_resolves_a_millisecond_where_the_monotonic_one_ticks(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // 0.0156 * 0.0156)
    clock, readings = WallClock(), set()
    for _ in range(10):
        time.sleep(0.001)
        readings.add(clock.now())
    assert len(readings) == 10


def panels(delay_s):
    keys = {"switch_delay_s": delay_s, "switch_jitter_s": 0.2e-3}
    return SWITCHED | {"world.surfaces": {"left": keys, "right": keys}, "world.room": None}


def test_a_negative_delay_is_timed_and_can_be_stated():
    scenario = hil.load_scenario("bench", panels(-3e-3) | {"rig.timing.switch_delay_s": -0.3e-3})
    for timing in time_switches(scenario, HERE, switches=8).values():
        assert timing.delay_s == pytest.approx(-3e-3, abs=0.25e-3)
        assert timing.missed_fraction == 0


@pytest.mark.parametrize(
    ("stated_s", "true_s"), [(2e-3, -0.3e-3), (2.5e-3, 0), (0, 1.5e-3), (0, 4e-3)]
)
def test_a_run_finds_the_delay_and_centres_its_jumps(stated_s, true_s):
    steps = []
    changes = panels(true_s) | {"rig.timing.switch_delay_s": stated_s}
    watch = [lambda step, _: steps.append(step)]
    result = hil.run("bench", epochs=8, overrides=changes, wiring=HERE, observers=watch)
    for step in steps[-2:]:
        assert not (step.responses["rx"].faults & Fault.NO_SWITCH).any()
        into_s = step.responses["rx"].time_s - step.epoch.plan.time_s
        assert into_s.mean() == pytest.approx(result.rig.waveform.capture_s / 2, abs=0.6e-3)
    assert "switch_delay" in {each.code for each in result.warnings}


def test_a_short_blockage_does_not_move_the_aim_and_a_long_one_comes_back_to_it():
    delay = SwitchDelay(hil.load_scenario("bench", {"rig.timing.switch_delay_s": 0}).rig)

    def tell(time_s, instant_s):
        notes = {TRIGGERED: np.array([2e-3]), ACKNOWLEDGED: np.array([5e-3])}
        response = SimpleNamespace(faults=np.array([np.isnan(instant_s) * Fault.NO_SWITCH]))
        jumps = SimpleNamespace(response=response, instant_s=np.array([[instant_s]]))
        delay.add(Epoch(0, Plan(np.array([time_s]), notes=notes), {}), jumps)
        return round(delay.next_s(), 6)

    assert [tell(0, 3e-3), tell(0.5, np.nan), tell(1.9, np.nan)] == [1e-3] * 3
    searched = [tell(2.1 + step, np.nan) for step in range(8)]
    assert searched[1::2] == [1e-3] * 4
    assert len(set(searched[::2])) == 4
    assert tell(11, 1e-3) == -1e-3
