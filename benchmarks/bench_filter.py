"""One predict and update of the manifold UKF, beside FilterPy's and Stone Soup's Euclidean UKFs.

All three track 14 degrees of freedom from 50 noisy ranges, with batched models where they take
them. Ours also carries a true rotation, where the peers carry three plain angles, and gates its
measurement.
"""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.harness import Row, duration, seconds
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import SO3, Euclidean, Product
from radiotrack.tracking import Belief, Measurement, UnscentedFilter
from radiotrack.tracking.motion import constant_velocity

DIM, MEASUREMENTS, STEP_S = 14, 50, 0.1
ANCHORS_M = 100 * np.random.default_rng(0).normal(size=(MEASUREMENTS, 3))
RANGE_NOISE = 0.01 * np.eye(MEASUREMENTS)
_DRAWS = 0.1 * np.random.default_rng(1).normal(size=(64, 3 + MEASUREMENTS))
RANGES_M = cdist(_DRAWS[:, :3], ANCHORS_M) + _DRAWS[:, 3:]
"""``[step, anchor]`` with their noise, from positions that are drawn from the prior."""
STATE = Product(
    position=Euclidean(3),
    velocity=Euclidean(3),
    orientation=SO3(),
    turn_rate=Euclidean(3),
    clock=Euclidean(2),
)
MOTION = constant_velocity(STATE, STEP_S, 0.1, 0.01)
TRANSITION = np.eye(DIM) + STEP_S * np.diag([1, 1, 1, 0, 0, 0, 1, 1, 1, 0, 0], 3)
PRIOR = 0.01 * np.eye(DIM)

Step = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From ranges to the mean and the covariance."""


def ranges(states: np.ndarray) -> np.ndarray:
    """For one state or many, and quick for both, so that it is the filters that are timed."""
    return cdist(states.reshape(-1, states.shape[-1])[:, :3], ANCHORS_M).squeeze()


def ours() -> Step:
    tracker = UnscentedFilter()
    prior = Belief(STATE, np.concatenate([np.zeros(6), so3.IDENTITY, np.zeros(5)]), PRIOR)

    def step(ranges_m):
        measured = Measurement("ranges", ranges_m, RANGE_NOISE, ranges)
        belief = tracker.update(tracker.predict(prior, MOTION), [measured]).belief
        return belief.mean, belief.covariance

    return step


def filterpy() -> Step:
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    points = MerweScaledSigmaPoints(DIM, alpha=0.5, beta=2.0, kappa=0.0)
    tracker = UnscentedKalmanFilter(
        DIM, MEASUREMENTS, STEP_S, ranges, lambda state, _: TRANSITION @ state, points
    )
    tracker.Q, tracker.R = MOTION.noise, RANGE_NOISE

    def step(ranges_m):
        tracker.x, tracker.P = np.zeros(DIM), PRIOR
        tracker.predict()
        tracker.update(ranges_m)
        return tracker.x, tracker.P

    return step


def stone_soup() -> Step:
    from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.predictor.kalman import UnscentedKalmanPredictor
    from stonesoup.types.array import StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import UnscentedKalmanUpdater

    class Ranges(NonLinearGaussianMeasurement):
        ndim_meas = MEASUREMENTS

        def function(self, state, noise=False, **kwargs):
            return StateVectors(ranges(np.asarray(state.state_vector).T).T)

    model = Ranges(ndim_state=DIM, mapping=(0, 1, 2), noise_covar=RANGE_NOISE)
    predictor = UnscentedKalmanPredictor(
        LinearGaussianTimeInvariantTransitionModel(TRANSITION, covariance_matrix=MOTION.noise)
    )
    updater, start = UnscentedKalmanUpdater(model), datetime(2000, 1, 1)
    end = start + timedelta(seconds=STEP_S)

    def step(ranges_m):
        # A new state each time, as in a real track: Stone Soup caches its results by state.
        prediction = predictor.predict(GaussianState(np.zeros(DIM), PRIOR, start), timestamp=end)
        detection = Detection(ranges_m, timestamp=end, measurement_model=model)
        state = updater.update(SingleHypothesis(prediction, detection))
        return state.state_vector, state.covar

    return step


def rows() -> Iterator[Row]:
    steps = {"ours": ours(), "FilterPy": filterpy(), "Stone Soup": stone_soup()}
    mean, covariance = steps["ours"](RANGES_M[0])
    # FilterPy updates with the sigma points of its prediction, which leave out the process noise.
    for name, tolerance in (("Stone Soup", 1e-6), ("FilterPy", 1e-4)):
        theirs = steps[name](RANGES_M[0])
        np.testing.assert_allclose(mean[:6], np.ravel(theirs[0])[:6], atol=100 * tolerance)
        np.testing.assert_allclose(covariance, theirs[1], atol=tolerance)
    runs = (lambda step=step: list(map(step, RANGES_M)) for step in steps.values())
    times = {name: e / len(RANGES_M) for name, e in zip(steps, seconds(*runs), strict=True)}
    yield Row(
        f"Manifold UKF step, {DIM} states and {MEASUREMENTS} noisy measurements",
        "the faster of FilterPy and Stone Soup",
        min(times["FilterPy"], times["Stone Soup"]) / times["ours"],
        4,
        ", ".join(f"{name} {duration(time_s)}" for name, time_s in times.items()),
    )
