"""Every filter against the closed-form Kalman filter, and against the faults filters have had."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from radiotrack.errors import InputError
from radiotrack.geometry import se3, so3, sphere
from radiotrack.geometry.manifolds import SE3, SO3, Circle, Euclidean, Product, Sphere
from radiotrack.tracking import FILTERS, Belief, Measurement, Motion
from radiotrack.tracking.linearise import UNSCENTED

each_filter = pytest.mark.parametrize("name", FILTERS)
manifold_filters = pytest.mark.parametrize("name", ["ukf", "eskf", "fusion"])


def same(states):
    return states


def random_covariance(rng, dim, rank=None):
    root = rng.normal(size=(dim, rank or 2 * dim))
    return root @ root.T / root.shape[1]


def linear(name, matrix, value, covariance):
    return Measurement(name, value, covariance, lambda states: states @ matrix.T)


def kalman_update(mean, covariance, matrix, value, noise):
    gain = covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T + noise)
    return mean + gain @ (value - matrix @ mean), covariance - gain @ matrix @ covariance


@each_filter
@pytest.mark.parametrize("together", [True, False], ids=["joint", "two updates at one time"])
@pytest.mark.parametrize(
    "units", [np.ones(4), np.array([1e3, 1.0, 1e-9, 1e-12])], ids=["", "units"]
)
@pytest.mark.parametrize("start", [0.0, 1.0], ids=["certain start", "uncertain start"])
def test_linear_problems_give_the_kalman_filter(name, together, units, start, rng):
    tracker, squared = FILTERS[name](gate_probability=None), np.outer(units, units)
    mean, covariance = rng.normal(size=4), start * random_covariance(rng, 4)
    belief = Belief(Euclidean(4), mean * units, covariance * squared)
    for _ in range(5):
        matrix, noise = rng.normal(size=(4, 4)) / 2, random_covariance(rng, 4, rank=2)
        mean, covariance = matrix @ mean, matrix @ covariance @ matrix.T + noise
        scaled = matrix * np.outer(units, 1 / units)
        belief = tracker.predict(belief, Motion(lambda x, f=scaled: x @ f.T, noise * squared))
        measurements = []
        for size in (3, 1):
            matrix, value = rng.normal(size=(size, 4)), rng.normal(size=size)
            noise = random_covariance(rng, size)
            mean, covariance = kalman_update(mean, covariance, matrix, value, noise)
            measurements.append(linear("z", matrix / units, value, noise))
        for batch in [measurements] if together else [[each] for each in measurements]:
            belief = tracker.update(belief, batch).belief
        assert_allclose(belief.mean / units, mean, atol=1e-10)
        assert_allclose(belief.covariance / squared, covariance, atol=1e-10)


@each_filter
def test_only_the_outlier_and_the_nan_are_rejected(name):
    belief = Belief(Euclidean(2), np.zeros(2), np.eye(2))
    values = {"far": [30.0, 0.0], "good": [1.0, 2.0], "nan": [np.nan, 0.0]}
    measurements = [Measurement(key, np.array(z), np.eye(2), same) for key, z in values.items()]
    update = FILTERS[name]().update(belief, measurements)
    assert update.rejected == ("far", "nan")
    assert_allclose(update.belief.mean, [0.5, 1.0])
    assert update.nis == pytest.approx(5 / 2 / 2)
    assert FILTERS[name](gate_probability=None).update(belief, measurements).rejected == ("nan",)
    assert np.isnan(FILTERS[name]().update(belief, []).nis)


def test_the_gate_passes_its_stated_share(rng):
    tracker, belief = (
        FILTERS["ukf"](gate_probability=0.9),
        Belief(Euclidean(3), np.zeros(3), np.eye(3)),
    )
    values = np.sqrt(2) * rng.normal(size=(1000, 3))
    updates = [tracker.update(belief, [Measurement("z", z, np.eye(3), same)]) for z in values]
    assert np.mean([not each.rejected for each in updates]) == pytest.approx(0.9, abs=0.03)


@each_filter
@pytest.mark.parametrize("noise", [0.0, 1e-6])
def test_a_far_sharper_measurement_leaves_a_covariance(name, noise):
    belief = Belief(Euclidean(2), np.zeros(2), 1e10 * np.eye(2))
    total = linear("sum", np.ones((1, 2)), np.array([4.0]), np.array([[noise]]))
    gap = linear("gap", np.array([[1.0, -1.0]]), np.array([2.0]), np.array([[noise]]))
    updated = FILTERS[name]().update(belief, [total, gap]).belief
    assert_allclose(updated.mean, [3.0, 1.0], atol=1e-6)
    assert_allclose(updated.covariance, noise / 2 * np.eye(2), atol=1e-9)


@each_filter
def test_angles_are_averaged_across_the_wrap(name):
    belief = Belief(Circle(), np.array([np.pi - 0.01]), np.array([[0.01]]))
    heading = Measurement("heading", np.array([0.03 - np.pi]), np.array([[0.01]]), same, Circle())
    updated = FILTERS[name]().update(belief, [heading]).belief
    assert_allclose(updated.mean, 0.01 - np.pi)
    assert_allclose(updated.covariance, 0.005)


@each_filter
@pytest.mark.parametrize("space", [Circle(), Sphere()], ids=["circle", "sphere"])
def test_an_outlier_half_a_turn_away_is_rejected(name, space):
    mean = np.array([0.0, 0.0, 1.0])[: space.size]
    opposite = space.retract(mean, np.array([np.pi - 1e-3, 0.0])[: space.dim])
    covariance = 0.01 * np.eye(space.dim)
    measurement = Measurement("z", opposite, covariance, same, space)
    assert FILTERS[name]().update(Belief(space, mean, covariance), [measurement]).rejected == ("z",)


@manifold_filters
def test_directions_fuse_alike_on_either_side_of_the_basis_seam(name):
    """The same problem is turned so that prior and measurement fall all over the sphere."""

    def fuse(turn):
        def placed(direction, variances):
            direction = turn @ sphere.unit(np.array(direction))
            basis = sphere.tangent_basis(direction)
            return direction, basis.T @ turn @ np.diag(variances) @ turn.T @ basis

        prior = Belief(Sphere(), *placed([0.02, 0.02, 1.0], [1e-3, 4e-3, 0.0]))
        seen = Measurement("z", *placed([-0.02, -0.02, 1.0], [4e-3, 1e-4, 0.0]), same, Sphere())
        fused = FILTERS[name]().update(prior, [seen]).belief
        basis = turn.T @ sphere.tangent_basis(fused.mean)
        return turn.T @ fused.mean, basis @ fused.covariance @ basis.T

    mean, covariance = fuse(np.eye(3))
    for tilt in np.linspace(0, np.pi, 150):
        turned = fuse(so3.matrix(so3.exp(tilt * np.array([0.6, -0.8, 0.0]))))
        assert_allclose(turned[0], mean, atol=1e-4)
        assert_allclose(turned[1], covariance, atol=1e-5)


@pytest.mark.parametrize("name", ["ukf", "fusion"])
def test_a_wide_prior_and_sharp_curved_measurements_stay_consistent(name, rng):
    anchors = np.array([[400.0, 0, 0], [0, 500, 50], [-300, -300, 100], [50, 0, 600]])
    prior = Belief(Euclidean(3), np.zeros(3), 100.0**2 * np.eye(3))

    def ranges(states):
        return np.linalg.norm(states[..., None, :] - anchors, axis=-1)

    def nees(**settings):
        truth = 100 * rng.normal(size=3)
        seen = Measurement("z", ranges(truth) + 0.01 * rng.normal(size=4), 1e-4 * np.eye(4), ranges)
        belief = FILTERS[name](gate_probability=None, **settings).update(prior, [seen]).belief
        return belief.nees(truth), np.linalg.norm(belief.mean - truth)

    scores, errors = np.transpose([nees() for _ in range(100)])
    assert 0.7 < scores.mean() < 1.4
    assert errors.max() < 0.1
    assert np.median([nees(iterations=1)[1] for _ in range(20)]) > 1.0


def test_curvature_along_an_axis_that_cannot_be_seen_calls_for_no_second_pass():
    """A point is measured by a sensor of unknown heading, so both may turn together unseen."""

    def seen(states):
        turned = (states[..., 0] + 1j * states[..., 1]) * np.exp(-1j * states[..., 2])
        return np.stack([turned.real, turned.imag], -1)

    ukf = FILTERS["ukf"](gate_probability=None)
    together = np.array([0, 3.0, 1])
    covariance = np.diag([4e-4, 4e-4, 0]) + 0.1**2 * np.outer(together, together)
    start = Belief(Euclidean(3), np.array([3.0, 0, 0]), covariance)
    measured = Measurement("z", np.array([3.03, -0.02]), 9e-4 * np.eye(2), seen)
    once = FILTERS["ukf"](gate_probability=None, iterations=1).update(start, [measured]).belief
    assert_allclose(ukf.update(start, [measured]).belief.mean, once.mean, rtol=0, atol=1e-12)


def test_pose_fusion_minimises_the_sum_of_weighted_errors(rng):
    poses = se3.exp(rng.normal(size=(2, 6)) * 0.5)
    covariances = [0.2 * random_covariance(rng, 6) for _ in poses]
    whiteners = np.linalg.inv(np.linalg.cholesky(covariances))

    def errors(twist):
        gaps = se3.log(se3.multiply(se3.inverse(poses), se3.exp(twist)))
        return np.vecdot(whiteners, gaps[:, None]).ravel()

    prior = Belief(SE3(), poses[0], covariances[0])
    seen = Measurement("pose", poses[1], covariances[1], same, SE3())
    best = least_squares(errors, np.zeros(6)).cost
    fused, stepped = (FILTERS[name]().update(prior, [seen]).belief for name in ("fusion", "eskf"))
    excess = [np.sum(errors(se3.log(each.mean)) ** 2) / 2 - best for each in (fused, stepped)]
    assert excess[0] < min(1e-3, excess[1] / 10)


@each_filter
def test_a_spinning_body_is_tracked_consistently(name, rng):
    state = Product(orientation=SO3())
    turn, stars = so3.exp(np.array([0.02, -0.01, 0.3])), np.eye(3)[:2]
    motion = Motion(lambda q: so3.multiply(q, turn), 1e-5 * np.eye(3))
    tracker, truth, scores = FILTERS[name](), so3.exp(0.02 * rng.normal(size=3)), []
    belief = Belief(state, so3.IDENTITY, 4e-4 * np.eye(3))
    for _ in range(120):
        truth = state.retract(motion.step(truth), 1e-5**0.5 * rng.normal(size=3))
        sightings = []
        for star in stars:

            def predict(q, star=star):
                return so3.apply(so3.inverse(q), star)

            value = sphere.exp(predict(truth), 0.005 * rng.normal(size=2))
            sightings.append(Measurement("star", value, 0.005**2 * np.eye(2), predict, Sphere()))
        belief = tracker.update(tracker.predict(belief, motion), sightings).belief
        scores.append(belief.nees(truth))
    assert 0.6 < np.mean(scores) < 1.5
    assert np.linalg.norm(belief.mean) == pytest.approx(1, abs=1e-14)


def test_the_linearised_filter_never_moves_its_linearisation_point():
    belief = Belief(Euclidean(1), np.ones(1), np.eye(1))
    square = Measurement("square", np.array([4.0]), np.array([[1e-4]]), np.square)
    tracker = FILTERS["lkf"](gate_probability=None)
    for _ in range(3):
        belief = tracker.predict(tracker.update(belief, [square]).belief, Motion(same, np.eye(1)))
    assert belief.mean == pytest.approx(2.5, abs=1e-3)  # where the tangent at 1 reaches 4


def test_the_fit_is_the_scaled_unscented_transform(rng):
    dim = 5
    values = rng.normal(size=(2 * dim + 1, 3))
    alpha_squared = 3 / dim
    weights = np.array([1 - 1 / alpha_squared, *[1 / 6] * (2 * dim)])
    mean = weights @ values
    weights[0] += 1 - alpha_squared + 2
    fit = UNSCENTED.fit(values)
    assert_allclose(fit.mean, mean)
    covariance = fit.slope @ fit.slope.T + fit.misfit @ fit.misfit.T
    assert_allclose(covariance, (values - mean).T * weights @ (values - mean))


def test_sigma_points_have_positive_weights_and_the_beliefs_moments(rng):
    state = Product(position=Euclidean(2), orientation=SO3())
    covariance = 0.01 * random_covariance(rng, 5, rank=3)
    belief = Belief(state, np.array([1.0, 2.0, 0.6, 0.0, 0.0, 0.8]), covariance)
    points, weights = belief.sigma_points()
    steps = state.difference(points, belief.mean)
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1)
    assert_allclose(steps.T * weights @ steps, covariance, atol=1e-14)
    assert_allclose(belief.marginal("orientation").covariance, covariance[2:, 2:])


def test_mistakes_in_models_are_named():
    belief, tracker = Belief(Euclidean(2), np.zeros(2), np.eye(2)), FILTERS["ukf"]()
    with pytest.raises(InputError, match="'aoa'"):
        Measurement("aoa", np.ones(3), np.eye(3), same, Sphere())
    with pytest.raises(InputError, match="noise of shape"):
        tracker.predict(belief, Motion(same, np.ones(2)))
    with pytest.raises(InputError, match="semi-definite"):
        tracker.update(Belief(Euclidean(2), np.zeros(2), np.diag([1.0, -1.0])), [])
    with pytest.raises(InputError, match="gate_probability"):
        FILTERS["ekf"](gate_probability=99)
