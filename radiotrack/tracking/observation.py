"""Measurements as a track's life takes them: with their aliases, their rivals and their doubts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from radiotrack.tracking.belief import Belief
from radiotrack.tracking.linearise import UNSCENTED, linearise_measurements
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

    @property
    def mean_repeats(self) -> float:
        """Over its numbers."""
        return float(self.repeats.mean()) if isinstance(self.repeats, np.ndarray) else self.repeats

    def options(self) -> list["Observation"]:
        """Itself and each of its rivals, with no rivals left."""
        if not self.rivals:
            return [self]
        every = ((self.value, self.covariance), *self.rivals)
        return [self.restated(value, each, rivals=()) for value, each in every]

    def restated(self, value: Floats, covariance: Floats, **changes: object) -> Self:
        """As ``dataclasses.replace`` gives it, but with no check and ten times as fast."""
        copy, fields = object.__new__(type(self)), self.__dict__ | changes
        fields["value"], fields["covariance"] = value, covariance
        object.__setattr__(copy, "__dict__", fields)
        return copy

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

    @property
    def source(self) -> str:
        """The link that it is of."""
        return getattr(self.measurement, "source", self.measurement.name)

    @property
    def is_nominal(self) -> bool:
        """As :class:`Observation` has it. A user's own measurement is not."""
        return getattr(self.measurement, "is_nominal", False)


def innovations(
    measurements: Sequence[Measurement],
    belief: Belief,
    scale: Callable[[Measurement], float] = lambda _: 1.0,
) -> list[Innovation]:
    """Compare each measurement with a prediction, by the unscented transform.

    Args:
        scale: What the covariance of each has been learnt to need.
    """
    fit, places = linearise_measurements(measurements, UNSCENTED.states(belief), UNSCENTED)
    spread = fit.covariance()
    return [
        _innovation(each, fit.mean[rows], spread[rows, rows], scale(each))
        if rows
        else Innovation(each, len(each.covariance), np.inf, 0.0, 1.0)
        for each, rows in zip(measurements, places, strict=True)
    ]


def _innovation(measurement: Measurement, miss: Floats, spread: Floats, scale: float) -> Innovation:
    """From the mean and the covariance of its prediction, less its value."""
    if not isinstance(measurement, Observation):
        return _gaussian(measurement, miss, spread)
    if measurement.likelihood is not None:
        return _by_moments(measurement, miss, spread.item(), scale)
    if measurement.periods is None and not measurement.rivals:
        scaled = measurement.restated(measurement.value, scale * measurement.covariance)
        return _gaussian(scaled, miss, spread)
    found, predicted = [], measurement.value + miss
    for option in measurement.options():
        miss = option.unwrapped(predicted - option.value)
        option = option.restated(predicted - miss, scale * option.covariance)
        found.append(_gaussian(option, miss, spread))
    return min(found, key=lambda each: each.nis + each.log_determinant)


def _gaussian(measurement: Measurement, miss: Floats, spread: Floats) -> Innovation:
    noise, dim = measurement.covariance, len(miss)
    if dim == 1 and (variance := spread.item() + noise.item()) > 0:  # as most are: much quicker
        score, share = miss.item() / variance**0.5, noise.item() / variance
        return Innovation(measurement, 1, score * score, math.log(variance), share, score)
    total = spread + noise
    units = np.sqrt(total.diagonal())[:, None] + 1e-150
    strengths, axes, _ = lapack.dsyev(total / (units * units.T))
    roots = np.sqrt(np.maximum(strengths, 1e-14))
    whitener = axes / units / roots
    share = np.vdot(whitener, noise.dot(whitener)) / dim
    size = 2 * sum(map(math.log, (roots * units[:, 0]).tolist()))
    scores = axes.dot(miss.dot(whitener))
    return Innovation(measurement, dim, float(scores.dot(scores)), size, float(share), scores)


def _by_moments(observation: Observation, miss: Floats, spread: float, scale: float) -> Innovation:
    """The Gaussian that moves and narrows the prediction as the whole likelihood does.

    At a low SNR the likelihood's peak is mostly noise, and a Gaussian about it would mislead.
    """
    assert observation.likelihood is not None
    predicted, own = (observation.value + miss).item(), scale * observation.covariance
    miss = observation.unwrapped(miss)
    plain = _gaussian(observation.restated(predicted - miss, own), miss, np.array([[spread]]))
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
    matched = observation.restated(
        np.array([predicted + std * shift / narrowing]),
        np.array([[spread * (1 / narrowing - 1)]]),
        repeats=1.0,
    )
    return plain._replace(measurement=matched, nis=float(nis))
