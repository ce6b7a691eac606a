"""The law of a detection's errors: a mixture of Gaussians, in units of the front end's deviation.

Its parts have doubling scales, and half of them are one-sided, for lengths. The weights and the
lag-one correlation ``ρ`` of the errors are learnt by online expectation-maximisation (EM; Cappé and
Moulines, "On-line Expectation-Maximization Algorithm for Latent Data Models").
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from radiotrack.tracking.belief import square_root
from radiotrack.tracking.detection import Noise
from radiotrack.types import Floats, Ints

_OCTAVES = np.tile(np.arange(-3, 11), 2)
"""Of each part's RMS: the centred parts, then the one-sided."""
_ONE_SIDED = np.arange(len(_OCTAVES)) >= len(_OCTAVES) // 2
_MEANS = np.sqrt(np.where(_OCTAVES > 1, 4 / 5, 2 / np.pi)) * 2.0**_OCTAVES * _ONE_SIDED
"""A one-sided part has its mean two deviations above zero, so that it explains little below. The
narrowest is half-normal. As sharp, it would pass for a bias that the track then bears out."""
_PRIOR_COUNT, _MEMORY = 10.0, 3000.0
"""How many errors the prior counts as, and over how many the learning averages."""


class Laws:
    """One for each quantity, side by side.

    Attributes:
        weights: ``[law, part]``.
        correlations: ``[law, part]`` ``ρ``. The centred parts have one between them.
        scales: ``[law]`` the typical error, which is the geometric mean of the parts' RMS.
        floors: ``[law]`` the same over the centred parts, which is that of a clear line of sight.
    """

    def __init__(self) -> None:
        # By law and by part: its count, and its sums of lagged products and of squares.
        self._priors = self._sums = np.empty((0, 3, len(_OCTAVES)))
        self._maximise()

    def add(self, noise: Noise, is_length: bool) -> int:
        """Start a law, with Student's tails over the octaves, and give its number.

        A front end with a model of the room knows how long its errors last. Of a guessed error a
        part may last, and most of what a blocked line of sight adds does. Small innovations may
        mean only that the track has absorbed an error, so a model's noise is never narrowed.
        """
        weights = (1 + (_OCTAVES / noise.value) ** 2) ** -2.0
        weights *= (_OCTAVES >= 0) | (noise is Noise.GUESSED)
        weights[_ONE_SIDED] *= is_length * (_OCTAVES[_ONE_SIDED] > 0) / 2
        correlations = np.where(_ONE_SIDED, 0.9, 0.2 * (noise is Noise.GUESSED))
        squares = np.where(_ONE_SIDED, 0.5, 1 / _ONE_SIDED.sum())
        prior = _PRIOR_COUNT * np.array([weights / weights.sum(), correlations * squares, squares])
        self._priors = np.vstack([self._priors, prior[None]])
        self._sums = np.vstack([self._sums, 0 * prior[None]])
        self._maximise()
        return len(self.scales) - 1

    def learn(self, laws: Ints, shares: Floats, parts: Floats, lagged: Floats) -> None:
        """One step of EM.

        Args:
            laws: ``[row]`` that of each error.
            shares: ``[row]`` how much of a new error each is.
            parts: ``[row, part]`` the chance that each part gave it.
            lagged: ``[2, row]`` its product with the error before, and their mean square.
        """
        shares = (laws == np.arange(len(self.scales))[:, None]) * shares
        kept = np.exp(-shares.sum(1) / _MEMORY)[:, None, None]
        terms = np.vstack([np.ones(len(laws)), lagged])
        self._sums = kept * self._sums + (shares[:, None] * terms) @ parts
        self._maximise()

    def one_sided(self) -> Floats:
        """``[law]`` the share of the errors that read long."""
        return self.weights @ _ONE_SIDED

    def _maximise(self) -> None:
        counts, products, squares = (self._sums + self._priors).swapaxes(0, 1)
        self.weights = counts / counts.sum(1, keepdims=True)
        centred = counts * ~_ONE_SIDED
        self.scales = 2 ** (self.weights @ _OCTAVES)
        self.floors = 2 ** (centred @ _OCTAVES / centred.sum(1))
        pooled = (products @ ~_ONE_SIDED / (squares @ ~_ONE_SIDED))[:, None]
        self.correlations = np.where(_ONE_SIDED, products / squares, pooled).clip(0, 0.95)


class Tilted(NamedTuple):
    """Some errors under their mixtures, each blurred by the doubt in its prediction.

    Attributes:
        density: ``[..., row]``.
        parts: ``[..., row, part]`` the chance that each part gave the error.
        pull: ``[..., row]`` minus the slope of the logarithm of that density.
        precision: ``[..., row]`` the mean of the parts' precisions.
        curvature: ``[..., row]`` the slope of the pull, which may be negative between two parts.
    """

    density: Floats
    parts: Floats
    pull: Floats
    precision: Floats
    curvature: Floats


def tilted(errors: Floats, blur: Floats, weights: Floats) -> Tilted:
    """Of ``[..., row]`` errors, with ``[row]`` variances of their predictions."""
    totals = blur[:, None] + (4.0**_OCTAVES - _MEANS**2)
    pulls = (errors[..., None] - _MEANS) / totals
    parts = weights / np.sqrt(totals) * np.exp(-(pulls**2) * totals / 2)
    parts[..., len(_OCTAVES) // 2 - 1] += 1e-200  # what is beyond them all is of the widest
    density = parts.sum(-1)
    parts /= density[..., None]
    pull, precision = np.vecdot(parts, pulls), np.vecdot(parts, 1 / totals)
    return Tilted(density, parts, pull, precision, precision - np.vecdot(parts, pulls**2) + pull**2)


class Sites(NamedTuple):
    """The Gaussians that stand in for the mixtures of some errors.

    Attributes:
        offsets: ``[row]`` their means.
        variances: ``[row]``.
        parts: ``[row, part]`` the chance that each part gave the error.
        scores: ``[row]`` each error against the prediction from all the others, in deviations.
        log_likelihood: Of all the errors.
        errors: ``[row]`` each against that prediction.
        cavities: ``[row]`` the variance of that prediction.
    """

    offsets: Floats
    variances: Floats
    parts: Floats
    scores: Floats
    log_likelihood: float
    errors: Floats
    cavities: Floats


def sites(innovations: Floats, spread: Floats, weights: Floats, mixing: Floats) -> Sites:
    """By three parallel sweeps of expectation propagation (Minka).

    Each error is set against its *cavity*, which is the prediction after all the other errors.
    Its site is the Gaussian that moves and narrows the cavity as its mixture does.

    Args:
        innovations: ``[number]`` detected minus predicted.
        spread: ``[number, number]`` the covariance of the prediction.
        weights: ``[row, part]`` of the errors: each number's own, and then any that they share.
        mixing: ``[number, row]`` what each error adds to each number.
    """

    def given(offsets: Floats, variances: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        whitener = lapack.dtrtri(square_root(spread + mixing * variances @ mixing.T), lower=True)[0]
        whitened, effects = whitener @ (innovations - mixing @ offsets), whitener @ mixing
        precisions = np.vecdot(effects.T, effects.T) + 1e-30
        cavities = np.maximum(1 / precisions - variances, 0)
        return whitened @ effects / precisions + offsets, cavities, whitened, whitener

    errors, cavities = innovations, spread.diagonal()
    if len(weights) > len(innovations):  # no one number shows a shared error
        errors, cavities, *_ = given(np.zeros(len(weights)), 4.0 ** (weights @ _OCTAVES))
    for _ in range(3):
        each = tilted(errors, cavities, weights)
        curvature = np.maximum(each.curvature, 0.3 * each.precision)
        variances = np.maximum(1 / curvature - cavities, 4.0 ** _OCTAVES[0])
        offsets = errors - each.pull / curvature
        errors, cavities, whitened, whitener = given(offsets, variances)
    scores = each.pull / np.sqrt(curvature)
    # The likelihood of the sites, and what each mixture makes of its error beyond its site.
    surplus = np.log(each.density / np.sqrt(curvature)) + scores**2 / 2
    log_likelihood = float(
        surplus.sum() + np.log(whitener.diagonal()).sum() - whitened @ whitened / 2
    )
    return Sites(offsets, variances, each.parts, scores, log_likelihood, errors, cavities)
