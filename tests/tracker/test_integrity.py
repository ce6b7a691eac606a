"""The protection of a fix, against a linear problem whose blunders are worked out by hand."""

import numpy as np
import pytest

import hil
from radiotrack.state.area import Area
from radiotrack.state.bodies import Agility, Point
from radiotrack.state.space import StateSpace
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracker.integrity import protected
from radiotrack.tracking.belief import Belief

NOISE_M, BLUNDER_M = 0.01, 0.1


@pytest.fixture(scope="module")
def space():
    rig = hil.load_scenario("bench").rig
    tolerance = Tolerance("left", "position", np.array([1e-3]), blunder_std=BLUNDER_M)
    area = Area.of(rig.movers["cart"], np.zeros((0, 3)))
    return StateSpace(rig, "cart", Point(Agility(np.ones(3), np.ones(3), 0, 0)), area, [tolerance])


def fix(space, blunder_m, check_m):
    """Three gauges read the axes, the first from a wrong place. A fourth checks that place."""
    design = np.zeros((4, space.manifold.dim))
    design[:3, :3], design[[0, 3], -1] = np.eye(3), 1
    weighted = design.T / np.array([NOISE_M] * 3 + [check_m]) ** 2
    prior = np.diag([1e-6] * (space.manifold.dim - 1) + [1e6])
    covariance = np.linalg.inv(prior + weighted @ design)
    return Belief(space.manifold, covariance @ weighted @ design[:, -1] * blunder_m, covariance)


def sigmas(belief):
    return belief.mean[0] / belief.covariance[0, 0] ** 0.5


def test_a_blunder_that_nothing_checks_is_covered_up_to_thrice_its_deviation(space):
    belief = fix(space, 3 * BLUNDER_M, check_m=1e3)
    assert sigmas(belief) == pytest.approx(30, rel=0.01)
    assert sigmas(protected(space, belief)) == pytest.approx(4, rel=0.02)
    assert protected(space, belief).covariance[1, 1] == pytest.approx(
        NOISE_M**2 + (0.3**2 / space.area.size_m / 4) ** 2, rel=0.01
    )  # with the bend of that shift


def test_one_that_has_been_ruled_out_costs_nothing(space):
    belief = fix(space, 0, check_m=NOISE_M)
    assert np.array_equal(protected(space, belief).covariance, belief.covariance)


@pytest.mark.parametrize("blunder_m", [0.1, 0.3, 0.6])
def test_one_that_begins_to_show_is_covered_whatever_its_size(space, blunder_m):
    assert sigmas(protected(space, fix(space, blunder_m, check_m=0.1))) < 4.1
