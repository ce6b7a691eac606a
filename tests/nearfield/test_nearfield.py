from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hil
from hil.emulator.core import Emulator
from hil.studies import nearfield as study
from radiotrack.systems.nearfield import NearField

IN_PROCESS = hil.Wiring(in_process=True)


def test_a_run_from_iq_renews_on_time_records_every_profile_and_replays(tmp_path):
    path = tmp_path / "hall.h5"
    live = hil.run("nearfield", epochs=130, record=path, wiring=IN_PROCESS)
    summary = live.summary()
    assert 0.6 < summary["position_rmse_m"] / summary["position_bound_m"] < 1.6
    assert summary["position_rmse_m"] < 0.3
    with h5py.File(path, "a") as file:
        profiles = np.reshape(file["slots/profiles/west"], (130, 4))
        assert np.flatnonzero(np.diff(profiles[:, 0])).tolist() == [99]
        assert (profiles[:, 0] != profiles[:, 1]).all()  # of the other sign
        assert len(file["beams/station"]) > 100  # the power is shared out in every epoch
        del file["truth"]
    assert_allclose(hil.replay(path).track.position_m, live.track.position_m, rtol=0, atol=1e-6)


def test_responses_from_iq_are_those_that_studies_take_from_the_model():
    scenario, levels = hil.load_scenario("nearfield", {"radios.station.power_dbm": 3}), []
    for job in (hil.simulate, lambda *a, **k: hil.run(*a, wiring=IN_PROCESS, **k)):
        job(scenario, epochs=1, observers=[lambda step, _: levels.append(step.responses["user"])])
    modelled, sounded = levels
    spread = np.sqrt(2 * modelled.noise_variance.mean())
    assert np.abs(modelled.values).min() > 20 * spread
    assert_allclose(sounded.values, modelled.values, atol=3 * spread)
    assert sounded.noise_variance.mean() == pytest.approx(modelled.noise_variance.mean(), rel=0.25)


def test_the_bound_is_that_of_finite_differences_through_the_emulator():
    def field(shift_m):
        course = {"kind": "legs", "position_m": (np.array([10, 12, 1]) + shift_m).tolist()}
        changes = {"world.movers.walker": course, "world.fading": {}}
        emulator = Emulator(hil.load_scenario("nearfield", changes))
        emulator.steer("station", plan.beams["station"])
        for name, profiles in plan.profiles.items():
            emulator.apply(name, profiles)
        gains = emulator.links("user", np.zeros(1))[0][0].paths.gain[0].sum(-1).T
        return gains * np.sqrt(system.rig.radios["station"].power_w), emulator.truth(0.0)[1]

    system = NearField(hil.load_scenario("nearfield").rig)
    there = system.prior("walker", np.array([10.0, 12, 1]))
    plan = system.plan(np.zeros(1), {"walker": there})
    centre, conditions = field(np.zeros(3))
    turned = [[field(sign * step)[0] for sign in (1, -1)] for step in 5e-3 * np.eye(3)[:2]]
    # Each surface's gain is unknown, so only the shape across the antennas counts.
    shapes = (
        np.array(turned)
        / np.vecdot(centre, np.array(turned))[..., None]
        * np.vecdot(centre, centre)[:, None]
    )
    slopes = ((shapes[:, 0] - shapes[:, 1]) / 1e-2).reshape(2, -1)
    expected = 2 * (slopes.conj() @ slopes.T).real / conditions.noise_variance["user"]
    found = system.information("walker", plan, there, conditions)[:2, :2]
    assert_allclose(found, expected, atol=0.02 * expected.max())


def test_a_wrong_guess_is_recovered_from():
    wrong = hil.load_scenario("nearfield", {"movers.walker.guess.position_m": [4, 24, 1]})
    distance_m = np.linalg.norm(hil.simulate(wrong, epochs=130).errors().position_m, axis=-1)
    assert distance_m[0] > 10
    assert distance_m[-30:].mean() < 0.6


@pytest.mark.parametrize("method", [study.BEST, "oracle ROPT", "oracle FOCUS"])
def test_the_published_methods_follow_the_first_second(method):
    result = hil.simulate(study.scenario({"method": method}, 0), epochs=33)
    assert result.system.tracker == "ekf"
    assert result.summary()["position_rmse_m"] < 0.5


def test_the_method_runs_on_two_virtual_plutos(libiio):
    """Among point scatterers, whose multipath is about as white as the bound takes it to be."""
    scenario = Path(__file__).parents[1] / "release/scenarios/nearfield-pluto.toml"
    summary = hil.run(scenario, epochs=110, wiring=hil.Wiring(virtual_hardware=True)).summary()
    assert summary["epochs_with_fix"] >= 50
    assert summary["position_rmse_m"] < 2.5 * summary["position_bound_m"]


def test_the_plutos_are_not_misled_by_the_lasting_echoes_of_flat_walls():
    summary = hil.simulate("nearfield-pluto", epochs=150).summary()
    assert summary["epochs_with_fix"] >= 100
    assert summary["misleading_fraction"] == 0
    assert summary["nees"] < 3


SCATTERERS = {
    "world.scatterers": [
        {"position_m": each, "cross_section_m2": 1}
        for each in ([7, 14, 1], [13, 10, 2], [11, 15, 1])
    ]
}


def test_turning_the_profile_s_sign_cancels_scatterers_that_the_station_lights():
    summary = hil.simulate(hil.load_scenario("nearfield", SCATTERERS), epochs=50).summary()
    assert summary["position_rmse_m"] < 0.5


def test_with_one_slot_they_cannot_be_cancelled_and_no_fix_misleads():
    one = {"timing.slots": 1, "timing.slot_s": 1e-3, "waveform.periods": 20}
    summary = hil.simulate(hil.load_scenario("nearfield", SCATTERERS | one), epochs=30).summary()
    assert summary["position_rmse_m"] > 2 * summary["position_bound_m"]
    assert summary["misleading_fraction"] < 0.05
    assert "misfit" in {each["code"] for each in summary["warnings"]}


def test_held_fading_is_the_same_in_every_slot():
    def spread(is_held):
        still = {"kind": "legs", "position_m": [10, 12, 1]}
        changes = {"world.movers.walker": still, "world.fading.held": is_held}
        emulator = Emulator(hil.load_scenario("nearfield", changes))
        emulator.steer("station", np.eye(3, 16, dtype=complex)[None])
        gains = emulator.links("user", 2.1e-4 * np.arange(4))[0][0].paths.gain.sum(-1)
        return np.abs(gains - gains[0]).max() / np.abs(gains).max()

    assert spread(True) < 1e-4 < 0.01 < spread(False)
