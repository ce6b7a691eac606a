"""Model error: how far each path's response departs from its factors, and what that costs.

An element that is a few percent off adds to a path an error that is white across the elements, but
has the path's own delay and Doppler. More subcarriers or slots do not average it away. So the
covariance of the data is taken as::

    variance · I + Σ excess[mode, path] · P[mode, path]

where ``P`` projects onto a *fibre*: any vector along that mode, times the path's own vectors along
the others. The residual within a fibre shows its excess. The covariance of the parameters is then
the sandwich of White, "Maximum Likelihood Estimation of Misspecified Models".
"""

import numpy as np
from scipy import special

from radiotrack.estimation.paths.mixture import Mixture, Solution
from radiotrack.types import Complexes, Floats

_RARE = 1e-3
_FEWEST = 2.0
"""Complex degrees of freedom below which a residual cannot vouch for the model."""
_FILLED = 0.05
"""Likewise, below which nothing is left of it."""
_AMPLE = 16
"""Likewise, outside the fibres, for the white noise to be measured there alone."""
_PRIOR_FREEDOM = 2.0
"""How many complex values the stated model error is worth, beside those of the residual."""
_GAIN_PRIOR = 4.0
"""The inverse of a gain's prior variance, as a share of the energy of all the paths together."""


class Mismatch:
    """The model error of a solution. Arrays by fibre are ``[mode, path]``.

    Args:
        left: The residual's energy.
        freedom: Its complex degrees of freedom.
        least_variance: Of the white noise, where that is known.
        model_error: The relative amplitude of the errors that are expected.

    Attributes:
        variance: Of the white noise.
        excess: What each fibre adds to that.
        gross: ``[path]`` whether its residual shows over three times the error expected.
    """

    def __init__(
        self,
        mixture: Mixture,
        solution: Solution,
        residual: Complexes,
        left: float,
        freedom: float,
        least_variance: float,
        model_error: float,
    ) -> None:
        self._mixture, self._solution, self._model_error = mixture, solution, model_error
        count, terms = mixture.count, mixture.terms(solution.points)
        paths = [_unit(each[:count]) for each in terms]
        snapshots = _unit(solution.gains)
        modes = [at for at, mode in enumerate(mixture.layout.modes) if mode.freedom > 1]
        self._lengths = np.array([[mixture.layout.modes[at].freedom] for at in modes], float)
        along = np.array([each.conj() @ own.T for each, own in zip(terms, paths, strict=True)])
        across = np.array([np.delete(along, at, 0).prod(0).T for at in modes])
        grams = np.array([terms[at].conj() @ terms[at].T for at in modes])
        projected = grams[:, None] * across[..., :, None] * across[..., None, :].conj()

        unmixing = mixture.unmixing(solution.gram)
        on_gains = unmixing @ projected[..., :count, :count]
        self._shares = np.vecdot(unmixing, on_gains).real / unmixing.diagonal().real
        """``[mode, path, other path]`` how much of a fibre's excess the other's gain feels."""
        free = np.hstack([-solution.gram[count:, :count] @ unmixing, np.eye(len(mixture.owners))])
        slopes = (solution.gains[mixture.owners].conj() @ snapshots.T).T[..., None] * free
        self._information = 2 * (slopes @ projected @ slopes.conj().mT).real
        fitted = np.trace(on_gains, axis1=-2, axis2=-1).real
        fitted += (self._information * _inverse(solution.information)).sum((-2, -1)) / 2
        self._freedom = np.maximum(self._lengths - fitted, 1e-3)

        # Paths that differ only along one mode share their fibre in it.
        alike = np.abs([each.conj() @ each.T for each in paths]) ** 2
        overlaps = np.array([np.delete(alike, at, 0).prod(0) for at in modes])
        overlaps = overlaps * np.abs(snapshots.conj() @ snapshots.T) ** 2 + 1e-12 * np.eye(count)
        shown = np.array([_fibre_energies(residual, snapshots, paths, at) for at in modes])
        self.variance = _white_variance(shown, self._freedom, overlaps.sum(-1), left, freedom)
        self.variance = max(self.variance, least_variance)
        self._floor = model_error**2 * mixture.energies(solution) / self._lengths + 1e-150
        floors = (overlaps @ self._floor[..., None])[..., 0]
        excess = _posterior_excess(shown, self._freedom, self.variance, floors, model_error)
        plain = np.maximum((shown + floors) / (self._freedom + 1) - self.variance, floors)
        excess = np.where(self._freedom < _FEWEST, plain, excess)
        self.excess = excess * self._floor / floors
        usual = special.gammainccinv(self._freedom, _RARE) * self.variance
        self.gross = ((shown > usual) & (excess > 9 * floors)).any(0)

    @property
    def information(self) -> Floats:
        """``[dim, dim]`` the covariance that the excess adds to the likelihood's gradient."""
        return np.tensordot(self.excess, self._information, 2)

    @property
    def felt(self) -> Floats:
        """``[path]`` the noise variance that the excess adds for each gain."""
        return np.tensordot(self.excess, self._shares, 2)

    def needed(self, false_alarm: float) -> Floats:
        """``[path]`` the energy that the others' model error might lend to one that is not there.

        Paths that mostly cancel each other mimic any small error. A Gaussian prior on the gains
        makes them pay for that, in units of their own model error.
        """
        threshold, freedom = np.log(4 * self._lengths / false_alarm), self._freedom + _PRIOR_FREEDOM
        measured = self.excess - self._floor * (self._freedom < _FEWEST)
        bars = np.maximum(
            self._floor * threshold, measured * freedom * np.expm1(threshold / freedom)
        )
        energies = self._mixture.energies(self._solution)
        # Paths that fill a fibre can mimic any error in it, but no error exceeds its own path.
        bars = np.where(self._freedom < _FILLED, energies, np.minimum(bars, energies))
        prior = _GAIN_PRIOR * energies / (self._solution.power + 1e-150)
        others = self._shares * (1 - np.eye(len(energies)))
        return np.tensordot(bars, others, 2) + prior * self._model_error**2 * energies


def _unit(rows: Complexes) -> Complexes:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-150)


def _inverse(information: Floats) -> Floats:
    units = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-150)
    scales = np.outer(units, units)
    return np.linalg.inv(information * scales + 1e-9 * np.eye(len(units))) * scales


def _fibre_energies(
    residual: Complexes, snapshots: Complexes, paths: list[Complexes], mode: int
) -> Floats:
    """``[path]`` of the residual along one mode, at each path's unit vectors in the others."""
    *others, last = [snapshots, *paths[:mode], *paths[mode + 1 :]]
    rest = np.moveaxis(np.moveaxis(residual, 1 + mode, 0) @ last.conj().T, -1, 0)
    for each in reversed(others):
        rest = np.einsum("p...e,pe->p...", rest, each.conj())
    return np.vecdot(rest, rest).real


def _white_variance(
    shown: Floats, freedoms: Floats, sharers: Floats, left: float, freedom: float
) -> float:
    """Of the residual outside the fibres that stand above it."""
    variance = whole = left / max(freedom, 0.5)
    for _ in range(2):
        weights = (shown > variance * special.gammainccinv(freedoms, _RARE)) / sharers
        outside = freedom - float(np.sum(weights * freedoms))
        if outside >= _AMPLE:
            variance = max((left - float(np.sum(weights * shown))) / outside, 0.02 * whole)
    return variance


def _posterior_excess(
    shown: Floats, freedom: Floats, variance: float, floor: Floats, model_error: float
) -> Floats:
    """The mean of each fibre's excess, given the energy that it shows.

    The prior is even in the logarithm below the floor, and falls as the inverse root above it, up
    to the path's own energy. So a model that the residual bears out keeps the covariance of white
    noise, and one that is far worse than expected is believed.
    """
    ratios = np.geomspace(1e-3, max(model_error**-2, 10), 48)
    excess = floor[..., None] * ratios
    levels = variance + excess
    scores = -freedom[..., None] * np.log(levels) - shown[..., None] / levels - np.log1p(ratios) / 2
    return np.vecdot(special.softmax(scores, axis=-1), excess)
