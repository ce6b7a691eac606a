"""The Kalman filter on a manifold, for any way of linearising.

An update works on the whitened prior, ``state = retract(mean, root @ u)`` with ``u ~ N(0, I)``, and
solves for ``u`` by QR. Nothing is subtracted from a covariance and the prior's is never inverted,
so it may be singular, mix units, or be 10⁸ times wider than the measurement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import chdtri

from radiotrack.errors import InputError
from radiotrack.tracking.base import Update
from radiotrack.tracking.belief import Belief, recentre, square_root
from radiotrack.tracking.linearise import (
    TANGENT,
    Fit,
    Stencil,
    joint_residuals,
    linearise_measurements,
    linearise_motion,
)
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.types import Floats

_SETTLED_STD = 0.03
"""Iteration ends once the mean moves by less than this many posterior deviations."""


class _Posterior(NamedTuple):
    """A Gaussian over the whitened state, and the linearised problem that it solves.

    Attributes:
        mean: ``[dim]``.
        precision_root: Upper triangular, with ``precision = rootᵀ · root``.
        noise_root: Lower Cholesky factor of the measurement noise and the misfit together.
        nis: The least-squares cost at ``mean``.
    """

    mean: Floats
    precision_root: Floats
    noise_root: Floats
    nis: float

    @property
    def root(self) -> Floats:
        """Square root of the covariance."""
        return lapack.dtrtri(self.precision_root)[0]

    def cost(self, state: Floats, residual: Floats) -> float:
        """The same cost at a whitened ``state``, given the true residual there."""
        whitened = blas.dtrsv(self.noise_root, residual, lower=True)
        return float(state @ state + whitened @ whitened)


@dataclass(frozen=True, kw_only=True)
class KalmanFilter:
    """What the unscented, error-state and fusion filters share.

    Attributes:
        gate_probability: Share of sound measurements that the chi-square gate lets through. None
            turns the gate off.
        iterations: The most times that an update linearises. Each time after the first is about
            the posterior so far, which a prior much wider than the measurement needs.
    """

    stencil: ClassVar[Stencil]
    gate_probability: float | None = 0.9999
    iterations: int = 1

    def __post_init__(self) -> None:
        if self.gate_probability is not None and not 0 < self.gate_probability <= 1:
            raise InputError(f"gate_probability must be in (0, 1], not {self.gate_probability}")
        if self.iterations < 1:
            raise InputError(f"iterations must be at least 1, not {self.iterations}")

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        """``belief`` after one ``motion``."""
        return linearise_motion(belief, motion, self.stencil).prediction()

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        """Gate each of ``measurements`` against ``belief``, and fold in those that pass."""
        root = square_root(belief.covariance)
        states = belief.manifold.retract(belief.mean, self.stencil.steps(root))
        fit, places = linearise_measurements(measurements, states, self.stencil)
        if len(measurements) > 1:
            places = self._gate(measurements, fit, places)
        accepted, rejected = measurements, tuple[str, ...]()
        if None in places:
            pairs = list(zip(measurements, places, strict=True))
            accepted = [each for each, rows in pairs if rows]
            rejected = tuple(each.name for each, rows in pairs if not rows)
            fit = fit.rows(np.r_[:0, *filter(None, places)])
        if not accepted:
            return Update(belief, rejected, np.nan)
        noise = joint_noise(accepted)
        posterior = _solve(fit, noise)
        if len(measurements) == 1 and posterior.nis > self._limit(len(noise)):  # its own gate
            return Update(belief, (accepted[0].name,), np.nan)
        if self.iterations > 1 and not self._is_linear(fit, noise, posterior):
            posterior = self._iterate(belief, root, accepted, fit, posterior)
        updated = recentre(
            belief.manifold, belief.mean, root.dot(posterior.mean), root.dot(posterior.root)
        )
        return Update(updated, rejected, posterior.nis / len(noise))

    def _limit(self, dim: int) -> float:
        return gate_limit(dim, self.gate_probability) if self.gate_probability else np.inf

    def _gate(
        self, measurements: Sequence[Measurement], fit: Fit, places: list[slice | None]
    ) -> list[slice | None]:
        """``places``, less those of the measurements that are too far from their predictions."""
        # The prior can only add to a variance, so most pass on their own noise.
        misses, passed = fit.mean.tolist(), []
        for each, rows in zip(measurements, places, strict=True):
            noise, limit = each.covariance, self._limit(len(each.covariance))
            is_near = rows and _own_nis(misses[rows], noise) < limit
            is_near = is_near or (rows and _solve(fit.rows(rows), noise).nis <= limit)
            passed.append(rows if is_near else None)
        return passed

    def _is_linear(self, fit: Fit, noise: Floats, posterior: _Posterior) -> bool:
        """Whether one pass will do: little curvature showed, and the posterior is not far narrower.

        A posterior that is hardly narrower is no better a place to linearise, and there it does
        harm: the slopes then follow the noise, which biases whatever is learnt slowly. So curvature
        counts only along the axes that the update narrows, and not along a rig's loose tolerances.
        """
        narrowing = lapack.dlange("M", posterior.precision_root)
        if not self.stencil.curved or narrowing >= 10:
            return False
        allowed = max(0.01, 0.1 / narrowing**2) * noise.diagonal()
        root = posterior.root
        removable = fit.misfit * (1 - np.vecdot(root, root))
        return not np.count_nonzero(np.vecdot(removable, removable) > allowed)

    def _iterate(
        self,
        belief: Belief,
        root: Floats,
        measurements: Sequence[Measurement],
        fit: Fit,
        posterior: _Posterior,
    ) -> _Posterior:
        """Linearise about the posterior until it settles, halving steps that overshoot."""
        noise = joint_noise(measurements)
        previous, about = np.zeros_like(posterior.mean), posterior.mean
        for _ in range(self.iterations - 1):
            steps = (about + self.stencil.steps(posterior.root)) @ root.T
            states = belief.manifold.retract(belief.mean, steps)
            trial = self.stencil.fit(joint_residuals(measurements, states))
            allowed = posterior.cost(previous, fit.centre) + len(noise)
            if not posterior.cost(about, trial.centre) <= allowed:
                about = (previous + about) / 2
                continue
            slope = trial.slope @ posterior.precision_root
            refined = _solve(trial._replace(mean=trial.mean - slope @ about, slope=slope), noise)
            moved = refined.precision_root @ (refined.mean - about)
            narrowed = np.diagonal(refined.precision_root) / np.diagonal(posterior.precision_root)
            fit, posterior, previous, about = trial, refined, about, refined.mean
            if max(np.abs(moved).max(), np.abs(np.abs(narrowed) - 1).max()) < _SETTLED_STD:
                break
        return posterior


@dataclass(frozen=True, kw_only=True)
class ErrorStateFilter(KalmanFilter):
    """The extended Kalman filter on a manifold: one step in the tangent space, then a reset."""

    stencil = TANGENT


@dataclass(frozen=True, kw_only=True)
class FusionFilter(ErrorStateFilter):
    """Gauss-Newton to the state that best agrees with the prediction and the measurements.

    With a measured pose on SE(3) this is the pose fusion of Xu et al., "Intrinsic Cramér-Rao Bound
    based 6D Localization and Tracking for 5G/6G Systems".
    """

    iterations: int = 30


@lru_cache(maxsize=256)
def gate_limit(dim: int, probability: float) -> float:
    """The squared length that a white error of ``dim`` numbers is this likely to stay below."""
    return float(chdtri(dim, 1 - probability))


def _own_nis(misses: list[float], noise: Floats) -> float:
    """Against the measurement's noise alone, and infinite where that is singular."""
    if len(misses) == 1:
        return misses[0] * misses[0] / variance if (variance := noise.item()) > 0 else np.inf
    _, weighted, failed = lapack.dposv(noise, misses)
    return np.inf if failed else weighted.dot(misses)


@lru_cache(maxsize=64)
def _prior_rows(dim: int) -> Floats:
    return np.asfortranarray(np.diag([1.0] * dim + [0.0]))


def _solve(fit: Fit, noise: Floats) -> _Posterior:
    """Minimise ``|u|² + |fit.mean + fit.slope @ u|²``, the latter weighted by noise and misfit."""
    dim = fit.slope.shape[1]
    noise_root = _noise_root(fit, noise)
    system = np.concatenate((fit.slope.T, fit.mean[None])).T
    whitened = blas.dtrsm(1.0, noise_root, system, lower=True, overwrite_b=True)
    # The QR factor of the measurements' rows under the prior's, which are a triangle already.
    factor = lapack.dtpqrt(0, min(4, dim), _prior_rows(dim), whitened, overwrite_b=True)[0]
    precision_root = factor[:dim, :dim]
    mean = blas.dtrsv(precision_root, -factor[:dim, dim])
    return _Posterior(mean, precision_root, noise_root, factor.item(dim, dim) ** 2)


def _noise_root(fit: Fit, noise: Floats) -> Floats:
    """The Cholesky factor of noise and misfit. An exact measurement gets a trace of noise."""
    total = blas.dsyrk(1.0, fit.misfit, 1.0, noise.T, lower=True) if fit.misfit.size else noise
    root, failed = lapack.dpotrf(total, lower=True)
    if failed or np.count_nonzero(noise.diagonal()) < len(noise):
        floor = 1e-12 * total.diagonal() + 1e-20 * np.vecdot(fit.slope, fit.slope) + 1e-100
        root, failed = lapack.dpotrf(total + np.diag(floor), lower=True)
    if failed:
        raise InputError("a measurement's covariance must be positive semi-definite")
    return root


def joint_noise(measurements: Sequence[Measurement]) -> Floats:
    """Block diagonal. scipy's ``block_diag`` takes as long as the rest of an update."""
    if len(measurements) == 1:
        return measurements[0].covariance
    blocks = [each.covariance for each in measurements]
    size = sum(map(len, blocks))
    if size == len(blocks):
        return np.diag([each.item() for each in blocks])
    noise, start = np.zeros((size, size)), 0
    for each in blocks:
        rows = slice(start, start := start + len(each))
        noise[rows, rows] = each
    return noise
