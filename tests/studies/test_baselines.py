"""The papers' own methods, which the verdicts rest on, each against its equation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import logm
from scipy.spatial.transform import Rotation

import hil
from hil.emulator.core import Emulator
from hil.studies import leo
from hil.studies.drawn import Drawn, true_belief
from radiotrack.errors import InputError
from radiotrack.rig import Guess
from radiotrack.systems import system_for
from radiotrack.systems.pose import of_logarithm


@pytest.mark.parametrize(("time_s", "epsilon"), [(100.0, 0.5), (164.0, 0.0)])
def test_leos_epsilon_lasts_until_a_surface_is_heard(time_s, epsilon):
    def variances(belief):
        scenario = leo.scenario({"belief": belief, "satellites": 1, "subcarriers": 300})
        emulator, system = Emulator(scenario), system_for(scenario.rig)
        Drawn.into(system, emulator)
        beliefs = {"car": true_belief(system.spaces["car"], emulator, time_s)}
        plan = system.plan(scenario.rig.timing.slot_times(time_s), beliefs)
        return system.measure(plan, {}, beliefs)["car"].measurements[0].covariance.diagonal()

    added = variances("published") - variances("fisher")
    units = [299792458, 299792458 / 12.7e9] + [1] * (len(added) - 2)
    assert_allclose(added, epsilon * np.square(units))


def test_poses_published_covariance_is_that_of_the_logarithm(rng):
    """By differences of scipy's matrix logarithm, in the paper's own terms."""
    turn, position_m = Rotation.from_rotvec([0.4, -0.9, 1.3]), np.array([7.0, -4.0, 2.0])
    r, shift_m = turn.inv().as_rotvec(), turn.inv().apply(position_m)

    def logarithm(step):
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_rotvec(r - step[3:]).as_matrix()
        matrix[:3, 3] = shift_m + turn.apply(step[:3])
        return np.append(logm(matrix)[:3, 3].real, step[3:])

    slopes = np.transpose([logarithm(e) - logarithm(-e) for e in 1e-6 * np.eye(6)]) / 2e-6
    root = rng.normal(size=(6, 6))
    found = of_logarithm(np.append(position_m, turn.as_quat()), root @ root.T)
    assert_allclose(found, slopes @ root @ root.T @ slopes.T, rtol=1e-5, atol=1e-5)


def test_a_vehicles_known_acceleration_drives_its_prediction_alone():
    known = {"settings.accelerations_mps2": {"car2": [2, -1]}}
    system = system_for(hil.load_scenario("vehicles", known).rig)
    guess = Guess(position_m=(5, 6, 0), velocity_mps=(10, 0, 0), position_std_m=1)
    for mover, expected in (("car1", [10, 6, 0, 10, 0]), ("car2", [10.25, 5.875, 0, 11, -0.5])):
        belief = system.spaces[mover].guessed(guess)
        moved = system.motion(belief, 1.0, 1.5, np.empty((0, 7))).step(belief.mean[None])
        assert_allclose(moved[0, :5], expected)
    with pytest.raises(InputError, match="accelerations_mps2: expected names among car1"):
        hil.load_scenario("vehicles", {"settings.accelerations_mps2": {"bus": [0, 0]}})


def test_nearfields_pairs_hold_a_fifth_of_what_four_antennas_do():
    """For a plane wave: 2 × 1/2 from the pairs, against Σ(n − 1.5)² = 5 from the whole row."""

    def information(tracker):
        small = {f"surfaces.{name}.shape": [2, 2] for name in ("west", "south", "north")}
        changes = {"tracker.name": tracker, "settings.design": "focus"}
        scenario = hil.load_scenario("nearfield", small | changes)
        system = system_for(scenario.rig)
        there = system.prior("walker", np.array([16.0, 15, 1]))
        plan = system.plan(np.zeros(1), {"walker": there})
        conditions = Emulator(scenario).truth(0.0)[1]
        return system.information("walker", plan, there, conditions)[:2, :2]

    assert_allclose(5 * information("ekf").diagonal(), information("ukf").diagonal(), rtol=0.01)
