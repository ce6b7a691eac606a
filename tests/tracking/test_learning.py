"""What the error model and the process noise learn, against processes whose laws are known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from radiotrack.geometry.manifolds import Euclidean, Product
from radiotrack.tracking import FILTERS, Belief, Measurement, constant_velocity, noise_law
from radiotrack.tracking.detection import Detection, Noise, Row
from radiotrack.tracking.error_model import ErrorModel
from radiotrack.tracking.mixture import Hypothesis
from radiotrack.tracking.process_noise import ProcessNoise

LINE = Product(position=Euclidean(1))
FILTER = FILTERS["eskf"](gate_probability=None)


def lengths(values, std=0.1):
    """Each measures the one number of the state, which is truly zero."""
    return [
        Detection(
            f"a{at}", np.array([each]), np.array([[std**2]]), lambda state: state,
            source=f"a{at}", noise=Noise.GUESSED, rows=(Row("range", f"a{at}", f"a{at}", True),),
        )
        for at, each in enumerate(values)
    ]  # fmt: skip


def followed(errors):
    """The model and the last hypothesis, after ``[epoch, link]`` errors."""
    model, state = ErrorModel(0.9999), Hypothesis(Belief(LINE, np.zeros(1), np.eye(1)))
    for epoch, values in enumerate(errors):
        weighing = model.weigh(lengths(values), state, float(epoch))
        model.learn(weighing)
        updated = FILTER.update(state.belief, weighing.accepted).belief
        state = weighing.posterior._replace(belief=updated)
    return model.learnt()["range"], state


@pytest.mark.parametrize("std", [0.025, 0.4, 3.0])
def test_the_size_of_white_noise_is_learnt_and_averages_out(rng, std):
    learnt, state = followed(rng.normal(0, std, (200, 6)))
    assert 0.1 * learnt.scale == pytest.approx(std, rel=0.3)
    assert learnt.correlation < 0.2
    assert abs(state.belief.mean[0]) < 3 * state.considered().covariance[0, 0] ** 0.5 < std


def test_ranges_that_read_long_do_not_pull_the_mean(rng):
    blocked = (rng.uniform(size=(20, 6)) < 0.4).repeat(10, axis=0)
    errors = rng.normal(0, 0.1, blocked.shape) + blocked * rng.uniform(1, 5, blocked.shape)
    learnt, state = followed(errors)
    assert errors.mean() > 1
    assert abs(state.belief.mean[0]) < 0.03
    assert learnt.one_sided == pytest.approx(blocked.mean(), abs=0.1)


def test_errors_that_last_are_learnt_and_the_covariance_keeps_what_never_averages_out(rng):
    errors = lfilter([0.6], [1, -0.8], rng.normal(0, 0.1, (300, 6)), axis=0)
    learnt, state = followed(errors)
    assert 0.55 < learnt.correlation < 0.85  # a link's staying in one part takes up some of it
    # Six biases, each of 1.5 times the lasting part of an error, have this much of a mean.
    unseen = state.considered().covariance[0, 0] - state.belief.covariance[0, 0]
    assert unseen**0.5 == pytest.approx(1.5 * 0.8**0.5 * 0.1 / 6**0.5, rel=0.35)


def test_measured_noise_is_left_as_it_is_and_gated():
    state = Hypothesis(Belief(LINE, np.zeros(1), 1e-6 * np.eye(1)))
    given = [
        Detection.of(Measurement(name, np.array([x]), np.eye(1), lambda at: at))
        for name, x in (("near", 3.0), ("far", 5.0))
    ]
    weighing = ErrorModel(0.9999).weigh(given, state, 0.0)
    assert weighing.accepted == given[:1]
    assert weighing.lesson is None


def test_a_law_of_one_part_gives_the_gaussian_likelihood(rng):
    slopes, errors = rng.normal(size=(4, 2)), rng.normal(size=4)
    weights = np.tile(np.eye(28)[4], (4, 1))  # the centred part of deviation 2
    sites = noise_law.sites(errors, slopes @ slopes.T, weights, np.eye(4))
    assert sites.variances == pytest.approx(4.0)
    exact = multivariate_normal(cov=slopes @ slopes.T + 4 * np.eye(4)).logpdf(errors)
    assert sites.log_likelihood == pytest.approx(exact + 2 * np.log(2 * np.pi))


@pytest.mark.parametrize("factor", [0.4, 1.0, 8.0])
def test_how_sharply_a_mover_accelerates_is_learnt(rng, factor):
    space = Product(position=Euclidean(2), velocity=Euclidean(2))
    velocity = np.cumsum(rng.normal(0, factor * 0.1**0.5, (600, 2)), axis=0)
    places = 0.1 * np.cumsum(velocity, axis=0) + rng.normal(0, 0.1, velocity.shape)
    noise = ProcessNoise({"q": (np.arange(4), np.arange(2, 4))})
    belief, scales = Belief(space, np.zeros(4), np.eye(4)), []
    for place in places:
        motion = noise.scaled(constant_velocity(space, 0.1, 1.0))
        predicted = FILTER.predict(belief, motion)
        seen = Measurement("place", place, 0.01 * np.eye(2), lambda at: at[..., :2])
        belief = FILTER.update(predicted, [seen]).belief
        noise.learn(motion, predicted, belief)
        scales.append(noise.learnt()["q"])
    assert 0.8 < np.mean(scales[300:]) / factor < 1.6  # it errs on the safe side
