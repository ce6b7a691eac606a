"""Each way in which a world's devices and sky can differ from the rig's."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.emulator.core import Emulator
from hil.emulator.elements import FlawedPanel
from hil.emulator.ineffective import ineffective_flaws
from hil.emulator.orbits import TrueOrbits
from hil.emulator.shortcut import Shortcut
from hil.emulator.sky import Downlinks
from hil.emulator.stage import Stage
from hil.scenarios import load_scenario
from hil.scenarios.loading import builtin_scenarios
from hil.scenarios.world import PanelFlaws
from radiotrack.channel.troposphere import slant_delay_m
from radiotrack.epoch import Epoch, Plan
from radiotrack.errors import InputError

LEO = Path(__file__).parents[1] / "release/scenarios/leo.toml"
PANEL = {"shape": [64, 64], "position_m": [0, 1.5, 1.4], "azimuth_deg": -25}
PAIR = {"radios.rx.antennas.0.shape": [2, 1]}


def reflected(lab, states, profiles, seed=0, **flaws):
    rig = lab({"surfaces.panel": PANEL | {"phase_states": states}}).rig
    return FlawedPanel("panel", rig, PanelFlaws(**flaws), seed)(np.outer(profiles, np.ones(4096)))


@pytest.mark.parametrize("states", [2, 4, None])
def test_phase_errors_have_their_size_and_stay(lab, states):
    told = np.array([1, -1, 1 + 0j])
    errors = reflected(lab, states, told, phase_error_deg=10) / told[:, None]
    assert_allclose(np.abs(errors), 1)
    assert_allclose(np.angle(errors, deg=True).std(-1), 10, rtol=0.05)
    assert_allclose(errors[0], errors[2])
    assert not np.allclose(errors, reflected(lab, states, told, 1, phase_error_deg=10))


@pytest.mark.parametrize("states", [2, None])
def test_stuck_elements_ignore_the_profile(lab, states):
    on, off = reflected(lab, states, [1, -1 + 0j], stuck_fraction=0.25)
    stuck = np.isclose(on, off)
    assert stuck.sum() == 1024
    assert_allclose(on[~stuck], 1)
    assert_allclose(np.abs(on), 1)
    assert abs(on[stuck].mean()) < 0.1


@pytest.mark.parametrize("contrast_deg", [160, 200])
def test_the_states_are_as_far_apart_as_stated_and_nobody_is_told(lab, paths_of, contrast_deg):
    panel = PANEL | {"shape": [4, 4], "phase_states": 2}
    emulator = lab({"surfaces.panel": panel, "world.surfaces.panel.contrast_deg": contrast_deg})
    first = paths_of(emulator)[0][0, 0, 1]
    assert_allclose(emulator.apply("panel", -np.ones(16)), -1)
    turn = paths_of(emulator)[0][0, 0, 1] / first
    assert turn == pytest.approx(np.exp(1j * np.radians(contrast_deg)))


def test_a_true_pattern_replaces_only_what_it_states(lab, paths_of):
    horn = {"radios.tx.antennas.0.gain_db": 12, "radios.tx.antennas.0.pattern_exponent": 7}
    cosine = 2.5 / np.linalg.norm([2.5, 1.5, 0.4])
    isotropic = abs(paths_of(lab())[0].item()) ** 2
    for true, gain in (
        ({"gain_db": 10}, 10 * cosine**7),
        ({"pattern_exponent": 3, "back_db": -10}, 10**1.2 * (cosine**3 + 0.1)),
    ):
        heard = paths_of(lab(horn | {"world.patterns": [{"node": "tx"} | true]}))[0].item()
        assert abs(heard) ** 2 == pytest.approx(gain * isotropic)


@pytest.mark.parametrize("phase_deg", [70, -110])
@pytest.mark.parametrize("radio", ["rx", "tx"])
def test_each_antenna_takes_a_share_of_its_neighbours(lab, paths_of, radio, phase_deg):
    row = {f"radios.{radio}.antennas.0.shape": [3, 1], "surfaces.panel": PANEL | {"shape": [4, 4]}}
    row["world.room"] = {"min_m": [-1, -3, 0], "max_m": [5, 3, 3], "material": "wood"}
    flaw = {f"world.radios.{radio}": {"coupling_db": -20, "coupling_deg": phase_deg}}
    alone, coupled = (paths_of(lab(row | each))[0].reshape(3, -1) for each in ({}, flaw))
    near = 0.1 * np.exp(1j * np.radians(phase_deg))
    far = -near / 2  # half a wavelength farther
    mixed = np.array([[1, near, far], [near, 1, near], [far, near, 1]]) @ alone
    assert_allclose(coupled, mixed, rtol=5e-3)


def test_misplacements_are_drawn_about_those_stated(lab):
    error = {"node": "tx", "shift_m": [0.1, 0, 0], "shift_std_m": [0.01, 0.03, 0]}
    error |= {"turn_deg": [-5, 0, 0], "turn_std_deg": 2}
    emulator = lab({"radios.tx.antennas.0.pattern_exponent": 2, "world.misplaced": [error]})
    rig = emulator.rig.model_copy(update={"movers": {}})
    arrays = [Stage(rig, emulator.world, seed).mounted["tx", 0] for seed in (0, *range(400))]
    places_m = np.array([each.position_m for each in arrays])
    x, y, z = np.transpose([each.rotation[:, 2] for each in arrays])
    angles_deg = np.degrees([np.arctan2(y, x), np.arcsin(z)])
    assert_allclose(places_m[0], places_m[1])
    assert_allclose(places_m.mean(0), [0.6, -1, 1.6], atol=0.005)
    assert_allclose(places_m.std(0), [0.01, 0.03, 0], rtol=0.12, atol=1e-12)
    assert_allclose(angles_deg.mean(1), [-5, 0], atol=0.35)
    assert_allclose(angles_deg.std(1), 2, rtol=0.12)


def test_the_shortcut_meets_the_room_and_the_flaws_as_the_samples_do(lab):
    emulator = lab(
        PAIR
        | {"radios.tx.clock": "one", "radios.rx.clock": "one", "radios.rx.gain_db": 30}
        | {"surfaces.panel": PANEL | {"phase_states": 2}, "world.radios.rx.coupling_db": -10}
        | {"world.surfaces.panel": {"stuck_fraction": 0.3, "phase_error_deg": 30}}
        | {"world.room": {"min_m": [-1, -3, 0], "max_m": [5, 3, 3], "material": "metal"}}
    )
    response = Shortcut(emulator)("rx", Epoch(0, Plan(np.zeros(1)), {}), None).values[0, :, 0]
    bins, sent = emulator.rig.bins[0], np.zeros(64, complex)
    sent[bins] = 5000 * np.exp(1j * np.pi * np.arange(48) ** 2 / 48)
    wave = np.fft.ifft(sent) * 8
    emulator.transmit("tx", np.rint([[wave.real, wave.imag]]).mT.astype(np.int16))
    heard = np.fft.fft(emulator.capture("rx", 64, np.zeros(1))[0] @ [1, 1j])[:, bins] / sent[bins]
    alike = abs(np.vdot(heard, response)) / np.linalg.norm(heard) / np.linalg.norm(response)
    assert alike > 0.995


def test_the_standard_troposphere_has_the_textbook_sizes():
    assert slant_delay_m(np.pi / 2) == pytest.approx(2.4, abs=0.02)
    assert slant_delay_m(np.radians(30)) == pytest.approx(4.8, abs=0.03)
    assert slant_delay_m(np.radians(10)) / 2.407 == pytest.approx(5.56, abs=0.04)  # not 5.76
    assert slant_delay_m(np.pi / 2, 5500.0) == pytest.approx(2.3 / 2, abs=0.02)  # half the air
    assert 0 <= slant_delay_m(np.pi / 2, 50e3) < 0.01


def under_the_sky(seed=0, **outdoors):
    changes = {f"world.outdoors.{key}": value for key, value in outdoors.items()}
    emulator = Emulator(load_scenario(LEO, changes | {"world.blockages": []}), seed)
    for name in emulator.rig.radios:
        emulator.steer(name, np.eye(16)[None, :1] + 0j)
    return emulator


def test_the_troposphere_delays_envelope_and_carrier_on_every_path():
    now_s, wavelength_m = np.array([1.0]), 299_792_458 / 12.7e9
    vacuum = under_the_sky(multipath="scatterers")
    air = under_the_sky(multipath="scatterers", troposphere={"zenith_delay_m": 2.6})
    for before, after in zip(vacuum.links("ue", now_s)[0], air.links("ue", now_s)[0], strict=True):
        place_m = air.scene.stage.place((after.transmitter, 0), now_s).aperture.position_m[0]
        added_m = (after.paths.length_m - before.paths.length_m)[0]
        assert_allclose(added_m, 2.6 * np.linalg.norm(place_m) / place_m[2], rtol=0.01)
        lit = before.paths.gain[0, 0, 0] != 0
        turn = after.paths.gain[0, 0, 0, lit] / before.paths.gain[0, 0, 0, lit]
        assert_allclose(turn, np.exp(-2j * np.pi * added_m[lit] / wavelength_m), atol=1e-3)


def test_weather_spreads_the_zenith_delay_about_the_standard_one():
    scenario = load_scenario(LEO, {"world.outdoors.troposphere.zenith_std_m": 0.1})
    stage = Stage(scenario.rig, scenario.world, 0)
    skies = (Downlinks(scenario.rig, scenario.world.outdoors, stage, seed) for seed in range(300))
    zenith_m = [each.air_m(np.array([[0, 0, 5e5]]), np.zeros(3)) for each in skies]
    assert (np.mean(zenith_m), np.std(zenith_m)) == pytest.approx((2.41, 0.1), abs=0.02)


def test_one_orbit_is_offset_along_across_and_above_its_track():
    time_s = np.array([9.9, 10, 10.1])
    stages = [
        each.scene.stage
        for each in (under_the_sky(), under_the_sky(orbit_offsets_m={"sat2": [900, -300, 200]}))
    ]
    told, true = (each.place(("sat2", 0), time_s) for each in stages)
    moved_m = true.aperture.position_m - told.aperture.position_m
    ahead, up = told.velocity_mps[1], told.aperture.position_m[1] + [0, 0, 6.37e6]
    axes = np.array([ahead, np.cross(up, ahead), up])
    assert_allclose(axes @ moved_m[1] / np.linalg.norm(axes, axis=1), [900, -300, 200], atol=6)
    faster_mps = (true.velocity_mps - told.velocity_mps)[1]
    assert_allclose(faster_mps, (moved_m[2] - moved_m[0]) / 0.2, atol=1e-3)
    assert np.linalg.norm(faster_mps) > 0.5
    assert_allclose(*(each.place(("sat1", 0), time_s).aperture.position_m for each in stages))


def test_each_satellite_draws_an_orbit_error_of_its_own():
    scenario, now_s = load_scenario(LEO, {"world.outdoors.orbit_errors": {}}), np.ones(1)
    rig, errors_m = scenario.rig, []
    for seat in rig.satellites:
        told_m, _, axes = TrueOrbits(rig, None, 0).flight(seat, now_s, 1.0)
        for seed in range(40):
            true_m = TrueOrbits(rig, scenario.world.outdoors, seed).flight(seat, now_s, 1.0)[0]
            errors_m.append((true_m - told_m)[0] @ axes[0])
    assert_allclose(np.std(errors_m, axis=0), [500, 150, 100], rtol=0.15)
    assert len(np.unique(np.round(errors_m, 3), axis=0)) == 200


SHARED = {"radios.tx.clock": "one", "radios.rx.clock": "one"}
THIRD = {"radios.far": {"role": "receive"}}
BOX = {"min_m": [-1, -3, 0], "max_m": [5, 3, 3]}


@pytest.mark.parametrize(
    ("key", "value", "in_vain", "to_effect"),
    [
        ("radios.rx.crystal_ppm", 5, SHARED | THIRD, {}),
        ("radios.tx.crystal_offset_ppm", 5, SHARED, SHARED | THIRD),
        ("radios.rx.clock_bias_std_s", 1e-9, {}, SHARED),
        ("radios.rx.channel_phase_deg", 30, {}, PAIR),
        ("radios.rx.coupling_db", -15, {}, PAIR),
        ("radios.rx.coupling_deg", 0, PAIR, PAIR | {"world.radios.rx.coupling_db": -15}),
        ("room.level_db", -5, {"world.room": BOX | {"material": "wood"}}, {"world.room": BOX}),
        ("room.order", 1, {"world.room": BOX}, {"world.room": BOX | {"material": "wood"}}),
        ("fading.surface_rice_factor", 3, {}, {"surfaces.panel": PANEL}),
        (
            "surfaces.panel.contrast_deg",
            160,
            {"surfaces.panel": PANEL},
            {"surfaces.panel": PANEL | {"phase_states": 2}},
        ),
        (
            "misplaced.0.turn_deg",
            [3, 0, 0],
            {"world.misplaced": [{"node": "rx"}]},
            {"world.misplaced": [{"node": "rx"}]} | PAIR,
        ),
        (
            "patterns.0.back_db",
            -10,
            {"world.patterns": [{"node": "rx"}]},
            {"world.patterns": [{"node": "rx", "pattern_exponent": 2}]},
        ),
    ],
)
def test_a_flaw_that_can_have_no_effect_is_named(lab, caplog, key, value, in_vain, to_effect):
    lab(to_effect | {f"world.{key}": value})
    assert not caplog.text
    lab(in_vain | {f"world.{key}": value})
    assert "world.{}: {} can have no effect".format(*key.rsplit(".", 1)) in caplog.text


@pytest.mark.parametrize("name", builtin_scenarios())
def test_no_built_in_flaw_is_in_vain(name):
    scenario = load_scenario(name)
    assert not list(ineffective_flaws(scenario.rig, scenario.world))


@pytest.mark.parametrize(
    "changes",
    [
        {"world.surfaces.nothing.stuck_fraction": 0.1},
        {"world.patterns": [{"node": "nothing"}]},
        {"world.patterns": [{"node": "tx", "antenna": 1}]},
        {"surfaces.panel": PANEL, "world.misplaced": [{"node": "panel", "antenna": 1}]},
        {"world.misplaced": [{"node": "tx", "shift_std_m": -1}]},
    ],
)
def test_a_flaw_of_nothing_is_refused(lab, changes):
    with pytest.raises(InputError, match=r"world\."):
        lab(changes)


@pytest.mark.parametrize(("scatterers", "slots"), [(250, 1), (0, 250)])
def test_memory_for_the_largest_panel_grows_with_neither_slots_nor_scatterers(
    lab, scatterers, slots
):
    points = [{"position_m": [9, 9, n], "cross_section_m2": 1} for n in range(scatterers)]
    changes = {"surfaces.panel": PANEL | {"shape": [256, 256]}, "radios.rx.mover": "cart"}
    emulator = lab(changes | {"world.scatterers": points})
    tracemalloc.start()
    gain = emulator.links("rx", np.arange(slots) / 50)[0][0].paths.gain
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert gain.shape == (slots, 1, 1, 2 + 2 * scatterers)
    assert peak_bytes < 300e6  # all at once takes over twice that
