"""The posterior bound against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

from radiotrack.bounds.posterior import next_bound
from radiotrack.geometry import se3, so3
from radiotrack.geometry.manifolds import SE3, Euclidean
from radiotrack.tracking import Motion


def settled(manifold, state, motion, information, steps=200):
    bound = np.eye(manifold.dim)
    for _ in range(steps):
        bound = next_bound(manifold, bound, state, motion, information)
    return bound


def test_a_random_walk_settles_at_the_golden_ratio():
    walk = Motion(lambda states: states, np.eye(1))
    assert settled(Euclidean(1), np.zeros(1), walk, np.eye(1), 30) == pytest.approx(0.6180339887)


def test_a_straight_line_has_the_variances_of_a_least_squares_fit():
    onwards = Motion(lambda states: states @ np.array([[1.0, 0], [1, 1]]), np.zeros((2, 2)))
    bound, count = 1e10 * np.eye(2), 25
    for _ in range(count):
        bound = next_bound(Euclidean(2), bound, np.zeros(2), onwards, np.diag([1.0, 0]))
    expected = np.array([[4 * count - 2, 6], [6, 12 / (count - 1)]]) / (count * (count + 1))
    assert_allclose(bound, expected, rtol=1e-6)


def test_on_a_helix_it_solves_the_riccati_equation():
    stride = se3.exp(np.array([1.0, 0.2, 0.5, 0.1, 0.3, 0.6]))
    back, shift = so3.matrix(stride[3:]).T, so3.hat(stride[:3])
    transition = np.block([[back, -back @ shift], [0 * back, back]])
    noise, information = np.diag([1, 2, 3, 1, 1, 2]) * 1e-3, np.diag([50, 80, 20, 0, 0, 5.0])
    prior = solve_discrete_are(transition.T, np.sqrt(information), noise, np.eye(6))
    motion = Motion(lambda poses: se3.multiply(poses, stride), noise)
    bound = settled(SE3(), se3.exp(np.arange(6.0)), motion, information)
    assert_allclose(bound, np.linalg.inv(np.linalg.inv(prior) + information), atol=1e-8)
