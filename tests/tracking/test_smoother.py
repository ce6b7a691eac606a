"""The smoother against batch least squares, and the posterior bound against the Kalman filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from radiotrack.bounds.posterior import measurement_information, next_bound
from radiotrack.errors import InputError
from radiotrack.geometry import se3, sphere
from radiotrack.geometry.manifolds import SE3, Euclidean, Sphere
from radiotrack.tracking import Belief, Measurement, Motion, UnscentedFilter, smooth


def times(matrix):
    return lambda states: states @ matrix.T


@pytest.mark.parametrize("unit", [1.0, 1e-10])
def test_smoothing_conditions_on_everything_through_changes_of_state_space(unit, rng):
    sizes = [3, 3, 4, 4, 2, 3]
    units = [np.array([1.0, unit, 1.0, unit])[:size] for size in sizes]
    tracker = UnscentedFilter(gate_probability=None)
    beliefs, motions = [Belief(Euclidean(3), np.zeros(3), np.diag([1.0, 0.0, 1.0]))], []
    # Every state is a linear map of white noises: two at the start, and one for each step.
    maps, sensors, values = [np.diag([1.0, 0.0, 1.0]) @ np.eye(3, 8)], [np.zeros((0, 3))], []
    for k in range(1, 6):
        matrix, push = rng.normal(size=(sizes[k], sizes[k - 1])), rng.normal(size=sizes[k])
        maps.append(matrix @ maps[-1] + np.outer(push, np.eye(8)[k + 2]))
        sensors.append(rng.normal(size=(1, sizes[k])))
        values.append(rng.normal(size=1))
        step, push = times(matrix * np.outer(units[k], 1 / units[k - 1])), push * units[k]
        motions.append(Motion(step, np.outer(push, push), Euclidean(sizes[k])))
        seen = Measurement("z", values[-1], np.eye(1), times(sensors[-1] / units[k]))
        beliefs.append(tracker.update(tracker.predict(beliefs[-1], motions[-1]), [seen]).belief)

    design = block_diag(*sensors) @ np.vstack(maps)
    covariance = np.linalg.inv(np.eye(8) + design.T @ design)
    mean = covariance @ design.T @ np.concatenate(values)
    for belief, to_state, scale in zip(smooth(beliefs, motions), maps, units, strict=True):
        assert_allclose(belief.mean / scale, to_state @ mean, atol=1e-9)
        found = belief.covariance / np.outer(scale, scale)
        assert_allclose(found, to_state @ covariance @ to_state.T, atol=1e-9)


def test_on_se3_the_filter_meets_the_bound_and_the_smoother_beats_both(rng):
    space, tracker, stride = SE3(), UnscentedFilter(), se3.exp(np.array([0.3, 0, 0.1, 0, 0.3, 0.4]))
    motion = Motion(lambda poses: se3.multiply(poses, stride), 1e-4 * np.eye(6))
    truths, bound, bounds = [se3.exp(0.05 * rng.normal(size=6))], 0.05**2 * np.eye(6), []
    beliefs = [Belief(space, se3.IDENTITY, bound)]
    for _ in range(300):
        truths.append(space.retract(motion.step(truths[-1]), 0.01 * rng.normal(size=6)))
        value = space.retract(truths[-1], 0.03 * rng.normal(size=6))
        seen = [Measurement("pose", value, 0.03**2 * np.eye(6), lambda poses: poses, space)]
        beliefs.append(tracker.update(tracker.predict(beliefs[-1], motion), seen).belief)
        information = measurement_information(space, truths[-1], seen)
        bound = next_bound(space, bound, truths[-2], motion, information)
        bounds.append(np.trace(bound))
    assert_allclose(bound, beliefs[-1].covariance, atol=3e-6)

    def score(track):
        errors = space.difference(np.array(truths), np.array([each.mean for each in track]))
        nees = np.mean([each.nees(truth) for each, truth in zip(track, truths, strict=True)])
        return np.mean(np.vecdot(errors, errors)) / np.mean(bounds), nees

    assert score(beliefs) == pytest.approx((1.0, 1.0), abs=0.2)
    assert score(smooth(beliefs, [motion] * 300)) == pytest.approx((0.58, 1.0), abs=0.2)


def test_a_bearing_informs_across_the_line_of_sight_only():
    position = np.array([3.0, 4.0, 0.0])
    bearing = Measurement("bearing", np.eye(3)[2], 1e-4 * np.eye(2), sphere.unit, Sphere())
    information = measurement_information(Euclidean(3), position, [bearing])
    across = np.eye(3) - np.outer(position, position) / 25
    assert_allclose(information, across / (25 * 1e-4), atol=1e-5)
    bound = next_bound(Euclidean(3), np.diag([1e6, 1e6, 0.0]), position, None, information)
    assert_allclose(np.linalg.eigvalsh(bound), [0, 25e-4, 1e6], rtol=1e-5, atol=1e-9)


def test_beliefs_and_motions_must_pair_up():
    assert smooth([], []) == []
    with pytest.raises(InputError, match="cannot join"):
        smooth([Belief(Euclidean(1), np.zeros(1), np.eye(1))] * 2, [])
