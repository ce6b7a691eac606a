"""One predict and update of the manifold UKF, beside FilterPy's and Stone Soup's Euclidean UKFs.

All three track 14 degrees of freedom from 50 ranges, with batched models where they take them. Ours
also carries a true rotation, where the peers carry three plain angles, and gates its measurement.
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
RANGES_M = np.linalg.norm(ANCHORS_M, axis=-1)
RANGE_NOISE = 0.01 * np.eye(MEASUREMENTS)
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


def ranges(states: np.ndarray) -> np.ndarray:
    """For one state or many, and quick for both, so that it is the filters that are timed."""
    return cdist(states.reshape(-1, states.shape[-1])[:, :3], ANCHORS_M).squeeze()


def ours() -> Callable[[], np.ndarray]:
    tracker = UnscentedFilter()
    prior = Belief(STATE, np.concatenate([np.zeros(6), so3.IDENTITY, np.zeros(5)]), PRIOR)

    def step():
        measured = Measurement("ranges", RANGES_M, RANGE_NOISE, ranges)
        return tracker.update(tracker.predict(prior, MOTION), [measured]).belief.covariance

    return step


def filterpy() -> Callable[[], np.ndarray]:
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    points = MerweScaledSigmaPoints(DIM, alpha=0.5, beta=2.0, kappa=0.0)
    tracker = UnscentedKalmanFilter(
        DIM, MEASUREMENTS, STEP_S, ranges, lambda state, _: TRANSITION @ state, points
    )
    tracker.Q, tracker.R = MOTION.noise, RANGE_NOISE

    def step():
        tracker.x, tracker.P = np.zeros(DIM), PRIOR
        tracker.predict()
        tracker.update(RANGES_M)
        return tracker.P

    return step


def stone_soup() -> Callable[[], np.ndarray]:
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

    def step():
        # A new state each time, as in a real track: Stone Soup caches its results by state.
        prediction = predictor.predict(GaussianState(np.zeros(DIM), PRIOR, start), timestamp=end)
        detection = Detection(RANGES_M, timestamp=end, measurement_model=model)
        return updater.update(SingleHypothesis(prediction, detection)).covar

    return step


def rows() -> Iterator[Row]:
    steps = {"ours": ours(), "FilterPy": filterpy(), "Stone Soup": stone_soup()}
    # FilterPy updates with the sigma points of its prediction, which leave out the process noise.
    np.testing.assert_allclose(steps["ours"](), steps["Stone Soup"](), atol=1e-6)
    np.testing.assert_allclose(steps["ours"](), steps["FilterPy"](), atol=1e-4)
    times = dict(zip(steps, seconds(*steps.values()), strict=True))
    yield Row(
        f"Manifold UKF step, {DIM} states and {MEASUREMENTS} measurements",
        "the faster of FilterPy and Stone Soup",
        min(times["FilterPy"], times["Stone Soup"]) / times["ours"],
        3,
        ", ".join(f"{name} {duration(time_s)}" for name, time_s in times.items()),
    )
