"""Captures that span a switch, through the devices, the emulator and the recording."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hil
from hil.calibration.latency import time_switches
from hil.devices.connect import Wiring, connect
from hil.emulator.core import Emulator
from hil.emulator.shortcut import Shortcut
from radiotrack.epoch import Epoch, Fault, Plan
from radiotrack.errors import InputError
from radiotrack.ofdm.receiver import Receivers
from radiotrack.pipeline import Pipeline
from tests.walking import PANEL, SWITCHED, Looking

HERE = Wiring(in_process=True)
METAL = {"min_m": [-1.5, -3, 0], "max_m": [5.5, 3, 3], "material": "metal", "order": 1}


def walking(changes=None):
    return hil.load_scenario("bench", SWITCHED | (changes or {}))


def looking(rig, start_s=0.0):
    return Looking(rig).plan(rig.timing.slot_times(start_s), {})


@pytest.mark.parametrize(
    "changes",
    [
        {"world.room": METAL, "world.surfaces.left.held_up_fraction": 0.4},
        {"rig.surfaces.left.mirrored": True, "world.surfaces.right.stuck_fraction": 0.1},
    ],
)
def test_the_samples_and_the_shortcut_give_the_same_jumps(changes, paired_bench):
    """The released bench has no analogue filters, which the shortcut leaves out."""
    scenario = hil.load_scenario(paired_bench, SWITCHED | changes | {"rig.timing.slots": 8})
    plan, shortcut = looking(scenario.rig, 1.0), Shortcut(Emulator(scenario))
    with connect(scenario, HERE) as devices:
        epoch = Epoch(0, *devices.execute(plan))
        heard = Receivers(devices.rig, devices.pilot)("rx", epoch, None)
    quick = Epoch(0, *shortcut.execute(plan))
    ideal = shortcut("rx", quick, None)
    assert_allclose(epoch.plan.time_s, quick.plan.time_s)
    assert_allclose(heard.time_s, ideal.time_s, atol=60e-6)
    sizes = [np.sqrt(np.mean(np.abs(each.values) ** 2, axis=-1)) for each in (heard, ideal)]
    assert_allclose(*sizes, rtol=0.03, atol=0.005 * sizes[1].max())
    assert_array_equal(sizes[0] == 0, sizes[1] == 0)
    assert (sizes[0] == 0).any() == ("world.room" in changes)
    assert 0.3 < np.median(heard.noise_variance / ideal.noise_variance) < 3


def test_a_late_acknowledgement_tells_a_miss_from_a_weak_jump():
    faint = {"world.radios.rx.noise_figure_db": 42, "rig.radios.rx.gain_db": 30}
    scenario = walking(faint | {"world.surfaces.left.held_up_fraction": 1})
    with connect(scenario, HERE, calibrating=True) as devices:
        epoch = Epoch(0, *devices.execute(looking(scenario.rig)))
        unaware = replace(epoch, plan=replace(epoch.plan, notes={}))
        told, untold = (
            Receivers(devices.rig, devices.pilot)("rx", e, None) for e in (epoch, unaware)
        )
    assert not told.values[:, :, 0].any()
    assert untold.values[:, :, 0].any()


def test_each_path_keeps_its_own_doppler_within_a_capture(lab):
    # Away from the transmitter at 1.4 m/s, straight at a reflector.
    emulator = lab(
        {
            "rig.waveform.sample_rate_hz": 1e6,
            "rig.waveform.periods": 100,
            "rig.timing.switched": True,
            "rig.surfaces": {"panel": {"position_m": [0, 0, 50], "loss_db": 200}},
            "rig.radios.tx.antennas.0.position_m": [0, 0.5, 1.2],
            "rig.radios.rx": {"role": "receive", "mover": "cart", "gain_db": 30},
            "world.movers.cart.legs": [{"duration_s": 9, "velocity_mps": [1.4, 0, 0]}],
            "world.scatterers": [{"position_m": [6, 0.5, 1.2], "cross_section_m2": 200}],
        }
    )
    emulator.transmit("tx", np.full((1, 64, 2), [9000, 0], np.int16))
    heard = (emulator.capture("rx", 6400, np.array([0.5]))[0, 0] @ [1, 1j]).reshape(-1, 64).mean(1)

    def misfit(*dopplers_hz):
        tones = np.exp(2j * np.pi * np.outer(np.arange(100) * 64e-6, dopplers_hz))
        return np.linalg.lstsq(tones, heard)[1][0] / np.sum(np.abs(heard) ** 2)

    doppler_hz = 1.4 * 5.53e9 / 299_792_458
    assert misfit(-doppler_hz, doppler_hz) < 1e-5
    assert misfit(-doppler_hz) > 1e-2


def test_before_is_filled_in_and_pushed_only_if_it_is_not_held():
    scenario = walking()
    with connect(scenario, HERE) as devices:
        first, _ = devices.execute(looking(scenario.rig))
        plan = looking(scenario.rig, 1.0)
        second, _ = devices.execute(plan)
        held = second.profiles["left"]
        wanted = np.stack([held[3], held[0], held[3], held[2]])
        third, _ = devices.execute(Plan(plan.time_s + 1, plan.profiles, before={"left": wanted}))
    assert (first.before["left"][0] != first.profiles["left"][0]).all()
    assert_array_equal(second.before["left"], np.roll(held, 1, axis=0))
    assert_array_equal(third.before["left"], wanted)
    assert_allclose(second.time_s - plan.time_s, 6.3e-3)
    late_s = third.time_s - plan.time_s - 1
    assert_allclose(late_s[:2], 6.3e-3)
    assert late_s[2] > 2 * 6.3e-3


def test_a_surface_that_rests_gives_no_jump():
    scenario = walking({"world.fading.surface_rice_factor": 10})
    plan = looking(scenario.rig)
    profiles = {
        "left": plan.profiles["left"][[0, 1, 1, 1]],
        "right": plan.profiles["right"][[0, 1, 0, 0]],
    }
    shortcut = Shortcut(Emulator(scenario))
    with connect(scenario, HERE) as devices:
        for execute, sound in (
            (devices.execute, Receivers(devices.rig, devices.pilot)),
            (shortcut.execute, shortcut),
        ):
            response = sound("rx", Epoch(0, *execute(Plan(plan.time_s, profiles))), None)
            assert response.values.any(axis=(1, 3)).tolist() == [[1, 1], [1, 1], [0, 1], [0, 0]]
            assert response.faults.tolist() == [0, 0, 0, Fault.NO_SWITCH]


def test_a_recording_replays_and_exports_the_same_jumps(tmp_path):
    live, again, path = [], [], tmp_path / "a.h5"

    def keep(into):
        return [lambda step, _: into.append(step.responses["rx"].values)]

    hil.run(walking(), epochs=2, wiring=HERE, record=path, observers=keep(live))
    hil.replay(path, observers=keep(again))
    assert np.all(np.any(live, axis=-1))
    assert_array_equal(again, live)
    hil.export(path, tmp_path / "a.sigmf")
    hil.import_capture(tmp_path / "a.sigmf", tmp_path / "b.h5")
    exported = np.load(hil.export(tmp_path / "b.h5", tmp_path / "b.npz")[0])
    assert_array_equal(exported["response_0"], np.concatenate(live))
    assert_array_equal(exported["before_1"][1:], exported["profiles_1"][:-1])


def test_a_panel_far_slower_than_the_rig_says_is_timed():
    slow = {"switch_delay_s": 9e-3, "switch_jitter_s": 0.2e-3, "settling_s": 250e-6}
    timings = time_switches(walking({"world.surfaces.right": slow}), HERE, switches=32)
    for timing, true in ((timings["left"], PANEL), (timings["right"], slow)):
        middle_s = true["switch_delay_s"] + true["settling_s"] / np.log(9)
        assert timing.delay_s == pytest.approx(middle_s, abs=0.6 * true["switch_jitter_s"])
        assert timing.jitter_s == pytest.approx(true["switch_jitter_s"], rel=0.4)
        assert timing.settling_s == pytest.approx(true["settling_s"], abs=60e-6)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rig.surfaces": {}, "world.surfaces": {}}, "needs a surface"),
        ({"rig.waveform.periods": 8}, "periods of 32"),
        ({"rig.waveform.sample_rate_hz": 20e6, "rig.waveform.periods": 768}, "at least 44.0 ms"),
        ({"rig.timing.switch_delay_s": 0.02}, "raise timing.slot_s"),
        ({"rig.surfaces.left.shape": [32, 16]}, "latch one by one"),
        ({"rig.radios.rx.reference": "tx"}, "a cable shows no jump"),
    ],
)
def test_a_rig_that_cannot_is_refused_with_the_reason(changes, reason):
    with pytest.raises(InputError, match=reason):
        walking(changes)


def test_two_surfaces_on_one_feed_must_take_turns():
    scenario = walking({"rig.radios.tx.antennas.1.gain_db": -60})
    with pytest.raises(InputError, match="switch them in turn"):
        hil.simulate(scenario, epochs=1)


def test_a_loop_that_sets_no_before_follows_the_last_epoch():
    scenario = hil.load_scenario("bench")
    radio, pipeline = Shortcut(Emulator(scenario)), Pipeline.for_rig(scenario.rig)
    for index in range(3):
        applied, _ = radio.execute(pipeline.plan(index * scenario.rig.timing.interval_s))
        response = radio("rx", Epoch(index, applied, {}), None)
        step = pipeline.update(replace(applied, before={}), {"rx": response})
        for name in scenario.rig.surfaces:
            assert_allclose(step.epoch.plan.before[name], applied.before[name])
