"""Captures that span a switch, through the real drivers."""

import time
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hil
from hil.calibration import calibrate_channels
from hil.calibration.latency import time_switches
from hil.calibration.survey import survey_surfaces
from hil.devices.connect import Wiring, connect
from hil.emulator.core import Emulator
from hil.emulator.virtual import Faults, virtual_hardware
from hil.emulator.virtual.openris import VirtualOpenRis
from hil.emulator.virtual.opensourceris import VirtualOpenSourceRis
from hil.jobs.doctor import examine
from hil.scenarios import load_scenario
from hil.surfaces import registry
from hil.surfaces.openris import OpenRis
from hil.surfaces.opensourceris import OpenSourceRis
from radiotrack.errors import InputError
from tests.walking import SWITCHED, Looking

STATES = np.array([1, -1], complex)


@pytest.mark.parametrize(
    ("virtual", "kind"), [(VirtualOpenSourceRis, OpenSourceRis), (VirtualOpenRis, OpenRis)]
)
def test_a_staged_profile_waits_for_its_trigger_and_a_lost_one_is_sent_again(
    virtual, kind, closer, rng
):
    shown = []
    panel = closer(virtual(shown.append, Faults(drop_every=2)))
    controller = closer(kind("west", panel.uri, (16, 16), STATES, 0.3))
    for count, on in enumerate(rng.integers(0, 2, (2, 256))):
        controller.stage(-STATES[on])
        controller.stage(STATES[on])
        time.sleep(0.02)
        assert len(shown) == count
        assert_array_equal(controller.latch(), STATES[on])
        assert_array_equal(shown[count:], [on])


def test_tiles_that_latch_one_by_one_say_so(closer):
    panel = closer(VirtualOpenRis(lambda _: None, tiles=2))
    assert not closer(OpenRis("west", panel.uri, (32, 16), STATES)).latches


def test_a_controller_that_cannot_is_refused_before_anything_transmits(lab, monkeypatch):
    class Plain:
        apply = close = __init__ = lambda *_: None

    monkeypatch.setitem(registry._registry.openers, "plain", Plain)
    bench = lab(scenario=load_scenario("bench", SWITCHED))
    wiring = Wiring(bench.wiring.radios, {"left": "plain:", "right": "plain:"}, transmit=True)
    with (
        pytest.raises(InputError, match="controller of left cannot"),
        connect(bench.scenario, wiring),
    ):
        pass
    assert "buffer" not in bench.devices["tx"].emissions


def test_a_slot_too_short_for_serial_and_usb_runs_late_and_warns(libiio, caplog):
    scenario = load_scenario("bench", SWITCHED | {"rig.timing.slot_s": 0.016, "timing.slots": 9})
    with connect(scenario, Wiring(virtual_hardware=True)) as devices:
        plan, _ = devices.execute(Looking(scenario.rig).plan(scenario.rig.timing.slot_times(0), {}))
    assert_allclose(np.diff(plan.time_s), 6.3e-3 + 96 * 128 * (1 / 2.5e6 + 2 / 4e6))
    assert "a slot takes 17.4 ms" in caplog.text


def test_the_serial_line_holds_back_a_trigger_that_comes_too_soon(closer):
    emulator = Emulator(load_scenario("bench", SWITCHED | {"world.surfaces": {}}))
    with virtual_hardware(emulator) as uris:
        controller = closer(OpenSourceRis("left", uris["left"], (16, 16), STATES))
        for _ in range(3):
            controller.apply(np.ones(256))
    emulator.time.advance(0)
    assert emulator.time.now_s == pytest.approx(3 * 72 * 10 / 115_200)


def test_the_doctor_times_a_switch_on_the_wall_clock(libiio, monkeypatch):
    monkeypatch.setattr("hil.jobs.doctor.time_switches", partial(time_switches, switches=8))
    # A capture of 40 ms, so that a busy computer seldom makes a switch miss.
    slow = {"switch_delay_s": 30e-3}
    changes = {
        "rig.waveform.sample_rate_hz": 0.6e6,
        "rig.waveform.periods": 192,
        "rig.timing.slot_s": 0.2,
        "rig.surfaces": {"left": load_scenario("bench").rig.surfaces["left"].model_dump()},
        "world.surfaces": {"left": slow},
        "world.radios": {},
        "world.room": None,
        "world.misplaced": [],
    }
    scenario = load_scenario("bench", SWITCHED | changes)
    with virtual_hardware(Emulator(scenario, paced=True)) as uris:
        radios, surfaces = {name: uris[name] for name in ("tx", "rx")}, {"left": uris["left"]}
        *_, last = findings = list(examine(None, scenario.rig, radios, surfaces, transmit=True))
    assert any("acknowledges a trigger in" in each.text for each in findings)
    assert last.status == "warning"
    assert float(last.text.split()[3]) == pytest.approx(30, abs=8)


def test_the_doctor_transmits_only_to_time_a_switch(paired_bench):
    with pytest.raises(InputError, match="needs a --scenario with"):
        next(examine(rig=load_scenario(paired_bench).rig, transmit=True))
    with pytest.raises(InputError, match="tx has none"):
        next(examine(rig=load_scenario("bench", SWITCHED).rig, transmit=True))


@pytest.mark.parametrize("ppm", [0, 50])
def test_a_cable_passes_for_one_in_so_narrow_a_band(ppm):
    changes = {"world.radios.tx.crystal_offset_ppm": ppm, "rig.waveform.periods": 32}
    for name in ("tx", "rx"):
        changes |= {f"world.radios.{name}.crystal_ppm": 0, f"world.radios.{name}.filter_scale": 1}
    found = calibrate_channels(load_scenario("bench", SWITCHED | changes))
    assert found.calibrations[0].phase_deg == pytest.approx(140, abs=3)


def test_a_sweep_of_jumps_has_no_room_in_it():
    def pattern(**leak):
        changes = {"rig.waveform.periods": 32, "timing.switch_delay_s": 0, "world.surfaces": {}}
        changes |= {"world.room": None, "world.patterns": [{"node": "tx", **leak}]}
        swept = hil.sweep(
            load_scenario("bench", SWITCHED | changes), span_deg=12, wiring=Wiring(in_process=True)
        )
        return swept.power_w / swept.power_w.max()

    assert_allclose(pattern(back_db=-8), pattern(), atol=0.06)


def test_a_survey_finds_a_turned_panel_under_a_room_as_strong_as_its_beam():
    left = load_scenario("bench").rig.surfaces["left"]
    changes = {
        "rig.waveform.periods": 32,
        "rig.timing.switch_delay_s": 0,
        "rig.surfaces": {"left": left.model_dump()},
        "world.surfaces": {},
        "world.misplaced": [{"node": "left", "turn_deg": [2, 0, 0], "mirrored": True}],
        "world.room": {"min_m": [-1.5, -3, 0], "max_m": [5.5, 3, 3], "material": "concrete"},
        "world.room.walls.min_x": "metal",
        "world.room.order": 1,
        "world.patterns": [{"node": "tx", "back_db": -10}],
    }
    points_m = np.array([[2, -0.8, 1], [3.2, 0.1, 1.5], [2.2, 0.9, 1.2]])
    scenario = load_scenario("bench", SWITCHED | changes)
    found = survey_surfaces(scenario, points_m, Wiring(in_process=True)).placements["left"]
    assert found.surface.mirrored
    assert found.surface.azimuth_deg > left.azimuth_deg + 0.7
    assert found.unexplained.max() < 0.25
