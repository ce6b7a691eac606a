"""What a front end gives: measurements with their aliases, and what is known of their errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from radiotrack.tracking.models import Measurement
from radiotrack.types import Bools, Floats

_TRIALS = np.linspace(-4.5, 4.5, 61)
"""Values at which a likelihood is taken, in standard deviations of the prediction."""


class Noise(Enum):
    """What a covariance rests on. Each value is how many octaves its deviations may be off."""

    MEASURED = 0.0
    """On noise that was measured in the signal. It is left as it is."""
    MODELLED = 0.7
    """On a model of a room's multipath."""
    GUESSED = 3.0
    """On a data sheet or a default."""


class Row(NamedTuple):
    """Which errors one number of a detection has in common with others.

    Attributes:
        quantity: All the numbers of one quantity have one law of errors.
        link: Those of one link lie in one part of that law for a while.
        anchor: Those of one fixed device share a bias. Empty if there is no such bias.
        is_length: Whether a blocked line of sight can add to it, but never take from it.
        is_rate: Whether it is the rate of something whose error is bounded, and so has no bias.
    """

    quantity: str
    link: str
    anchor: str
    is_length: bool = False
    is_rate: bool = False


@dataclass(frozen=True, kw_only=True)
class Detection(Measurement):
    """A measurement of plain numbers, with the estimator's own covariance.

    Attributes:
        source: The link that it is of.
        noise: What the covariance rests on.
        rows: One for each number. Measured noise needs none.
        shared: Further errors that all its numbers have in common with other detections of the
            epoch, each with its deviation, as a signed factor on that of its own.
        aliases: Other values, each with its covariance, of which one may be the true one.
        periods: ``[size]`` after which each number aliases, or infinity.
        correlation_time: In epochs: how many share one error, as far as the front end can tell.
        rates: ``[size]`` which numbers depend on the velocity. A search leaves them out.
        is_rough: Whether it will do to aim by, but not to start a track from.
        reduced_chi2: Of the fit that gave it.
        likelihood: For one number: the log-likelihood of ``[trial]`` values. ``value`` is its peak.
    """

    source: str
    noise: Noise = Noise.MEASURED
    rows: tuple[Row, ...] = ()
    shared: tuple[tuple[Row, float], ...] = ()
    aliases: tuple[tuple[Floats, Floats], ...] = ()
    periods: Floats | None = None
    correlation_time: float = 1.0
    rates: Bools | None = None
    is_rough: bool = False
    reduced_chi2: float = 1.0
    likelihood: Callable[[Floats], Floats] | None = None

    @classmethod
    def of(cls, measurement: Measurement) -> "Detection":
        """Any measurement. A plain one is a link of its own, with measured noise."""
        if isinstance(measurement, Detection):
            return measurement
        return cls(**vars(measurement), source=measurement.name)

    def options(self) -> list["Detection"]:
        """Itself and each of its aliases, with no aliases left."""
        if not self.aliases:
            return [self]
        every = ((self.value, self.covariance), *self.aliases)
        return [self.restated(value, each, aliases=()) for value, each in every]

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
    """A detection against a prediction.

    Attributes:
        detection: At the alias that fits best.
        residual: ``[dim]`` predicted minus detected.
        nis: The normalised innovation squared (NIS), which averages ``dim`` if all is as stated.
        log_determinant: Of the innovation's covariance. Added to ``nis`` it is −2 log-likelihood.
        scores: ``[dim]`` the residual whitened, with each number kept as near its own as may be.
    """

    detection: Detection
    residual: Floats
    nis: float
    log_determinant: float = 0.0
    scores: Floats | float = 0.0

    @property
    def dim(self) -> int:
        """Its degrees of freedom."""
        return len(self.residual)


def innovation(detection: Detection, residual: Floats, spread: Floats) -> Innovation:
    """From the mean of the prediction less the detected value, and the prediction's covariance."""
    if detection.likelihood is not None:
        return _by_moments(detection, residual, spread.item())
    if detection.periods is None and not detection.aliases:
        return _gaussian(detection, residual, spread)
    found, predicted = [], detection.value + residual
    for option in detection.options():
        residual = option.unwrapped(predicted - option.value)
        option = option.restated(predicted - residual, option.covariance)
        found.append(_gaussian(option, residual, spread))
    return min(found, key=lambda each: each.nis + each.log_determinant)


def _gaussian(detection: Detection, residual: Floats, spread: Floats) -> Innovation:
    noise = detection.covariance
    if len(residual) == 1 and (variance := spread.item() + noise.item()) > 0:  # much quicker
        score = residual.item() / variance**0.5
        return Innovation(detection, residual, score * score, math.log(variance), score)
    total = spread + noise
    units = np.sqrt(total.diagonal())[:, None] + 1e-150
    strengths, axes, _ = lapack.dsyev(total / (units * units.T))
    roots = np.sqrt(np.maximum(strengths, 1e-14))
    size = 2 * sum(map(math.log, (roots * units[:, 0]).tolist()))
    scores = axes.dot(residual.dot(axes / units / roots))
    return Innovation(detection, residual, float(scores.dot(scores)), size, scores)


def _by_moments(detection: Detection, residual: Floats, spread: float) -> Innovation:
    """The Gaussian that moves and narrows the prediction as the whole likelihood does.

    At a low SNR the likelihood's peak is mostly noise, and a Gaussian about it would mislead.
    """
    assert detection.likelihood is not None
    predicted, own = (detection.value + residual).item(), detection.covariance
    residual = detection.unwrapped(residual)
    plain = _gaussian(detection.restated(predicted - residual, own), residual, np.array([[spread]]))
    epochs, std = detection.correlation_time, np.sqrt(spread + 1e-18)
    if own.item() * epochs < spread / 25:  # too sharp for the trials, and so Gaussian enough
        return plain
    scores = detection.likelihood(np.append(predicted + std * _TRIALS, detection.value))
    nis = 2 * (scores.max() - (scores[:-1] - _TRIALS**2 / 2).max())
    scores = scores[:-1] / epochs - _TRIALS**2 / 2
    chances = np.exp(scores - scores.max())
    chances /= chances.sum()
    shift = chances @ _TRIALS
    width = max(chances @ _TRIALS**2 - shift**2, (_TRIALS[1] - _TRIALS[0]) ** 2 / 4)
    narrowing = min(max(1 - width, 1e-3, shift**2 / 9), max(1 - width, 0.5))
    matched = detection.restated(
        np.array([predicted + std * shift / narrowing]),
        np.array([[spread * (1 / narrowing - 1)]]),
        correlation_time=1.0,
    )
    return plain._replace(detection=matched, nis=float(nis))
