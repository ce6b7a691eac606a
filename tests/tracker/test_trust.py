"""A world that is not what the rig says must not give a fix that is trusted and far out."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from radiotrack.rig import Rig
from radiotrack.scoring import errors, misleading_fraction
from radiotrack.systems import system_for

LEFT_TURNED = {"world.misplaced": [{"node": "left", "turn_deg": [5, 0, 0]}]}


def simulated(changes, epochs, name="bench"):
    return hil.simulate(hil.load_scenario(name, changes), epochs=epochs)


def codes(result):
    return {each.code for each in result.warnings}


def test_a_sound_bench_is_trusted_and_silent():
    result = simulated({}, 50)
    summary = result.summary()
    assert summary["epochs_trusted"] + 2 == summary["epochs_with_fix"] > 40  # two are tentative
    assert summary["warnings"] == []


def test_a_fix_misleads_only_if_it_is_trusted_and_over_five_sigma_out():
    result = simulated({}, 10)
    covariance = np.broadcast_to(0.01 * np.eye(3), result.track.position_covariance_m2.shape)
    off_m = np.array([0.4] * 5 + [0.6] * 5)[:, None, None] * [1, 0, 0]
    track = replace(
        result.track,
        position_m=result.truth.position_m + off_m,
        position_covariance_m2=covariance,
        trusted=np.arange(10)[:, None] < 8,
    )
    assert misleading_fraction(track, errors(track, result.truth)) == pytest.approx(0.3)


def test_a_turned_panel_is_found_out_once_the_cart_has_moved():
    result = simulated(LEFT_TURNED, 140)
    assert not result.track.trusted[-15:].any()
    assert np.isfinite(result.track.position_m[-15:]).all()
    assert "out_of_tolerance" in codes(result)
    assert result.summary()["misleading_fraction"] == 0


def test_links_that_disagree_distrust_every_mover_at_once():
    shifted = {"world.misplaced": [{"node": "rx1", "shift_m": [0, 0.5, 0]}]}
    result = simulated(shifted, 3, "vehicles")
    assert not result.track.trusted.any()
    assert any("links disagree" in each.message for each in result.warnings)


def test_stuck_elements_are_named_and_distrust_the_first_fix():
    stuck = {f"world.surfaces.ris{each}.stuck_fraction": 0.1 for each in (1, 2, 3, 4)}
    result = simulated(stuck, 2, "vehicles")
    assert np.isfinite(result.track.position_m).any()
    assert not result.track.trusted.any()
    assert any(e.code == "misfit" and "stuck" in e.message for e in result.warnings)


def test_a_clock_with_nothing_but_noise_is_in_the_state():
    rig = hil.load_scenario("pose", {"radios.ue.clock_noise": 1e-10}).rig
    (space,) = system_for(rig).spaces.values()
    prior = space.prior(np.zeros(3))
    row = space.rows_of(["ue clock"])
    noise = space.motion(prior, 0.0, 4.0, np.empty((0, 7))).noise
    assert noise[row, row] == pytest.approx(4 * 0.03**2, rel=0.01)


@pytest.mark.parametrize("name", ["pose", "leo"])
def test_a_second_mover_is_not_reckoned_by_the_sensor_of_the_first(name):
    tables = hil.load_scenario(name).rig.model_dump(mode="json", exclude_unset=True)
    tables["movers"]["other"] = next(iter(tables["movers"].values()))
    tables["radios"]["second"] = tables["radios"]["ue"] | {"mover": "other"}
    system = system_for(Rig.model_validate(tables))
    spinning = np.array([[at, 1, 1, 1, 1, 1, 1] for at in (0, 0.5, 1)], float)
    moved = []
    for space in system.spaces.values():
        prior = space.prior(np.zeros(3))
        after = system.motion(prior, 0.0, 1.0, spinning).step(prior.mean)
        moved.append(not np.allclose(after, prior.mean))
    assert moved == [True, False]


def test_a_clock_that_is_taken_as_exact_is_named_when_it_drifts():
    drifting = {"world.radios.ue.clock_drift_std": 2e-10, "world.scatterers": []}
    result = hil.run("pose", epochs=16, overrides=drifting, wiring=hil.Wiring(in_process=True))
    assert result.summary()["misleading_fraction"] == 0
    assert any("ue has a clock that drifts" in each.message for each in result.warnings)


def test_a_stated_tolerance_makes_the_same_panel_honest():
    result = simulated(LEFT_TURNED | {"surfaces.left.orientation_std_deg": 4}, 120)
    assert result.summary()["misleading_fraction"] == 0
    assert result.summary()["epochs_trusted"] > 90
    assert np.linalg.norm(result.errors().position_m[-1]) < 0.2


@pytest.mark.parametrize(
    "changes",
    [
        {"world.misplaced": [{"node": "left", "mirrored": True}]},
        {"world.movers.cart.speed_mps": 1.2},
    ],
    ids=["mirrored", "too fast"],
)
def test_gross_faults_do_not_mislead(changes):
    result = simulated(changes, 60)
    assert result.summary()["misleading_fraction"] <= 0.05
    assert result.warnings


def test_a_default_tolerance_widens_the_covariance_and_leaves_the_estimate():
    def stated(position_m, angle_deg):
        panels = {
            f"surfaces.{name}.{key}": value
            for name in ("left", "right")
            for key, value in (("position_std_m", position_m), ("orientation_std_deg", angle_deg))
        }
        return panels | {
            f"radios.tx.antennas.{index}.position_std_m": position_m for index in (0, 1)
        }

    exact, silent = (
        simulated(stated(*each) | {"world.misplaced": []}, 40).track
        for each in ((0, 0), (None, None))
    )
    assert np.linalg.norm(exact.position_m[-10:] - silent.position_m[-10:], axis=-1).mean() < 0.02
    spreads_m = [np.sqrt(np.trace(each.position_covariance_m2[-1, 0])) for each in (exact, silent)]
    assert spreads_m[1] > 3 * spreads_m[0]


def test_a_reflection_does_not_pass_for_a_beam_that_was_blocked_from_the_start():
    blocked = {"world.room": None, "world.blockages": [{"loss_db": 300, "nodes": ["left"]}]}
    assert simulated(blocked, 20).summary()["epochs_with_fix"] == 0


def test_a_run_with_no_fix_says_why():
    result = simulated(
        {
            "world.room": None,
            "world.scatterers": [],
            "world.blockages": [{"loss_db": 300, "nodes": ["left"]}],
        },
        20,
    )
    (warning,) = result.warnings
    assert warning.code == "no_fix"
    assert "left → rx was never found" in warning.message
