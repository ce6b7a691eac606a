"""Measurements as a track's life takes them: with their aliases, their rivals and their doubts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radiotrack.tracking.linearise import UNSCENTED, Fit
from radiotrack.tracking.models import Measurement
from radiotrack.types import Bools, Floats

_TRIALS = np.linspace(-4.5, 4.5, 61)
"""Values at which a likelihood is taken, in standard deviations of the prediction."""


@dataclass(frozen=True, kw_only=True)
class Observation(Measurement):
    """A measurement of plain numbers.

    Attributes:
        source: The link that it is of. Noise and health are judged by it and by ``name``.
        rivals: Other values, each with its covariance, of which one may be the true one.
        periods: ``[size]`` after which each number aliases, or infinity.
        repeats: For each number or for all, how many epochs share its error. A filter takes
            errors as independent, so it is given a variance this many times as large.
        rates: ``[size]`` which numbers depend on the velocity. A search leaves them out.
        is_nominal: Whether the covariance rests on a typical room or sensor, and not on measured
            noise. Its scale is then learnt in both directions, and its tails are heavy.
        is_rough: Whether it will do to aim by, but not to start a track from.
        misfit: Chi-square per degree of freedom of the fit that gave it.
        likelihood: For one number: the log-likelihood of ``[trial]`` values. ``value`` is its peak.
    """

    source: str
    rivals: tuple[tuple[Floats, Floats], ...] = ()
    periods: Floats | None = None
    repeats: Floats | float = 1.0
    rates: Bools | None = None
    is_nominal: bool = False
    is_rough: bool = False
    misfit: float = 1.0
    likelihood: Callable[[Floats], Floats] | None = None

    def options(self) -> list["Observation"]:
        """Itself and each of its rivals, with no rivals left."""
        if not self.rivals:
            return [self]
        every = ((self.value, self.covariance), *self.rivals)
        return [replace(self, value=value, covariance=each, rivals=()) for value, each in every]

    def unwrapped(self, errors: Floats) -> Floats:
        """``[..., size]`` differences from its value, each at its smallest alias."""
        if self.periods is None:
            return errors
        finite = np.where(np.isfinite(self.periods), self.periods, 0)
        return errors - finite * np.rint(errors / self.periods)


class Innovation(NamedTuple):
    """A measurement against a prediction.

    Attributes:
        measurement: The option and the alias that fit best, as the filter is to take it.
        nis: The normalised innovation squared (NIS), which averages ``dim`` if all is as stated.
        log_determinant: Of the innovation's covariance. Added to ``nis`` it is −2 log-likelihood.
        noise_share: The part of that covariance that is the measurement's own.
        scores: ``[dim]`` the innovation whitened, with each number kept as near its own as may be.
    """

    measurement: Measurement
    dim: int
    nis: float
    log_determinant: float
    noise_share: float
    scores: Floats | float = 0.0


def innovation(measurement: Measurement, states: Floats, scale: float = 1.0) -> Innovation:
    """Compare a measurement with the sigma points of ``UNSCENTED`` about a prediction.

    Args:
        scale: What its covariance has been learnt to need.
    """
    dim = measurement.space.dim
    residuals = measurement.residuals(states) if measurement.is_finite() else np.array(np.nan)
    if not np.isfinite(residuals).all():
        return Innovation(measurement, dim, np.inf, 0.0, 1.0)
    fit = UNSCENTED.fit(residuals)
    spread = fit.slope @ fit.slope.T + fit.misfit @ fit.misfit.T
    if not isinstance(measurement, Observation):
        return _gaussian(measurement, fit.mean, spread)
    if measurement.likelihood is not None:
        return _by_moments(measurement, fit, spread.item(), scale)
    found = []
    for option in measurement.options():
        predicted = measurement.value + fit.mean
        miss = option.unwrapped(predicted - option.value)
        option = replace(option, value=predicted - miss, covariance=scale * option.covariance)
        found.append(_gaussian(option, miss, spread))
    return min(found, key=lambda each: each.nis + each.log_determinant)


def _gaussian(measurement: Measurement, miss: Floats, spread: Floats) -> Innovation:
    total = spread + measurement.covariance
    if len(miss) == 1 and (variance := total.item()) > 0:  # as most are, and it is much quicker
        scores, share = miss / variance**0.5, measurement.covariance.item() / variance
        return Innovation(measurement, 1, scores.item() ** 2, math.log(variance), share, scores)
    units = np.sqrt(total.diagonal()) + 1e-150
    strengths, axes = np.linalg.eigh(total / np.outer(units, units))
    strengths = np.maximum(strengths, 1e-14)
    whitener = axes / units[:, None] / np.sqrt(strengths)
    share = np.sum(whitener * (measurement.covariance @ whitener)) / len(miss)
    size = np.log(strengths).sum() + 2 * np.log(units).sum()
    scores = miss @ whitener @ axes.T
    nis = float(scores @ scores)
    return Innovation(measurement, len(miss), nis, float(size), float(share), scores)


def _by_moments(observation: Observation, fit: Fit, spread: float, scale: float) -> Innovation:
    """The Gaussian that moves and narrows the prediction as the whole likelihood does.

    At a low SNR the likelihood's peak is mostly noise, and a Gaussian about it would mislead.
    """
    assert observation.likelihood is not None
    predicted, own = (observation.value + fit.mean).item(), scale * observation.covariance
    miss = observation.unwrapped(fit.mean)
    plain = _gaussian(
        replace(observation, value=predicted - miss, covariance=own), miss, np.array([[spread]])
    )
    repeats, std = float(np.max(observation.repeats)), np.sqrt(spread + 1e-18)
    if own.item() * repeats < spread / 25:  # too sharp for the trials, and so Gaussian enough
        return plain
    scores = observation.likelihood(np.append(predicted + std * _TRIALS, observation.value)) / scale
    nis = 2 * (scores.max() - (scores[:-1] - _TRIALS**2 / 2).max())
    scores = scores[:-1] / repeats - _TRIALS**2 / 2
    chances = np.exp(scores - scores.max())
    chances /= chances.sum()
    shift = chances @ _TRIALS
    width = max(chances @ _TRIALS**2 - shift**2, (_TRIALS[1] - _TRIALS[0]) ** 2 / 4)
    narrowing = min(max(1 - width, 1e-3, shift**2 / 9), max(1 - width, 0.5))
    matched = replace(
        observation,
        value=np.array([predicted + std * shift / narrowing]),
        covariance=np.array([[spread * (1 / narrowing - 1)]]),
        repeats=1.0,
    )
    return plain._replace(measurement=matched, nis=float(nis))
