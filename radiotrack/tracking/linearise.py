"""Fit a linear model to a function from its values on a cross of points.

The unscented and the extended Kalman filter differ only in this fit: how far the cross reaches,
and whether the curvature that it finds is counted as noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from radiotrack.errors import InputError
from radiotrack.geometry.manifolds import Manifold
from radiotrack.tracking.belief import Belief, square_root
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.types import Floats, Ints


class Fit(NamedTuple):
    """``value ≈ mean + slope @ u + misfit @ v`` for an input of ``root @ u``, with white u and v.

    Attributes:
        centre: ``[output]`` value at ``u = 0``.
        mean: ``[output]``.
        slope: ``[output, input]``, per column of the root.
        misfit: ``[output, any]`` square root of the covariance that the line leaves unexplained.
    """

    centre: Floats
    mean: Floats
    slope: Floats
    misfit: Floats

    def rows(self, outputs: slice | Ints) -> "Fit":
        """Of some of the outputs."""
        return Fit(*(each[outputs] for each in self))

    def covariance(self) -> Floats:
        """``[output, output]``."""
        return self.slope.dot(self.slope.T) + self.misfit.dot(self.misfit.T)


@dataclass(frozen=True)
class Stencil:
    """A centre, and a pair of points along each column of a covariance's square root.

    Attributes:
        reach: Distance of the points from the centre, in standard deviations.
        curved: Whether to take the mean and the misfit from second differences.
    """

    reach: float
    curved: bool

    def steps(self, root: Floats) -> Floats:
        """``[2·input + 1, input]`` offsets, the centre first."""
        return _cross(self.reach, root.shape[1]).dot(root.T)

    def states(self, belief: Belief) -> Floats:
        """``[2·dim + 1, size]`` about a belief, its mean first."""
        return belief.manifold.retract(belief.mean, self.steps(square_root(belief.covariance)))

    def fit(self, values: Floats) -> Fit:
        """The fit to ``[2·input + 1, output]`` values at :meth:`steps`."""
        centre, count = values[0], len(values) // 2
        if not self.curved:
            slope = (values[1 : count + 1] - values[count + 1 :]) * (0.5 / self.reach)
            return Fit(centre, centre, slope.T, slope[:0].T)
        terms = _weights(self.reach, count).dot(values - centre)  # in the order that LAPACK takes
        return Fit(centre, centre + terms[-1], terms[:count].T, terms[count:-1].T)


@lru_cache(maxsize=64)
def _cross(reach: float, count: int) -> Floats:
    return reach * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])


@lru_cache(maxsize=64)
def _weights(reach: float, count: int) -> Floats:
    """From values less the centre's, to the columns of the slope, the misfit and the mean's shift.

    This is the scaled unscented transform (α² = reach²/count, β = 2, κ = 0) rearranged into a sum
    of squares. Its usual form has a negative centre weight and can lose definiteness.
    """
    slopes = _cross(reach, count) / (2 * reach**2)
    bends = np.abs(slopes)
    total = bends.sum(axis=1, keepdims=True)
    misfit = bends + total * (np.sqrt(2 * count) / reach - 1) / count
    return np.vstack([slopes.T, misfit.T, total.T / reach])


UNSCENTED = Stencil(reach=3**0.5, curved=True)
"""A Gaussian's fourth moment. The usual √dim would wrap a loosely known angle in a large state."""

TANGENT = Stencil(reach=1e-3, curved=False)
"""Central differences. Steps in standard deviations suit seconds and metres alike."""


class Transition(NamedTuple):
    """A motion, linearised about a belief.

    Attributes:
        root: Square root of the belief's covariance.
        manifold: The space that the motion arrives in.
        centre: Where it takes the belief's mean.
        fit: The motion in the tangent space at ``centre``.
        noise: The motion's noise.
    """

    root: Floats
    manifold: Manifold
    centre: Floats
    fit: Fit
    noise: Floats

    def prediction(self) -> Belief:
        """The belief after the motion."""
        root = np.concatenate((self.fit.slope, self.fit.misfit), axis=1)
        root = self.manifold.transport(self.centre, self.fit.mean).dot(root)
        mean = self.manifold.retract(self.centre, self.fit.mean)
        return Belief(self.manifold, mean, root.dot(root.T) + self.noise)


def linearise_motion(belief: Belief, motion: Motion, stencil: Stencil) -> Transition:
    """Send the stencil's points through ``motion``."""
    target = motion.target or belief.manifold
    root = square_root(belief.covariance)
    states = motion.step(belief.manifold.retract(belief.mean, stencil.steps(root)))
    if states.shape[1:] != (target.size,) or motion.noise.shape != (target.dim, target.dim):
        raise InputError(
            f"a motion into {target} needs states of {target.size} floats and noise of shape "
            f"{(target.dim, target.dim)}, not {states.shape[-1]} and {motion.noise.shape}"
        )
    fit = stencil.fit(target.difference(states, states[0]))
    return Transition(root, target, states[0], fit, motion.noise)


def linearise_measurements(
    measurements: Sequence[Measurement], states: Floats, stencil: Stencil
) -> tuple[Fit, list[slice | None]]:
    """One fit to the residuals of them all at the stencil's ``states``, and the rows of each.

    A measurement has no rows if it or its prediction is not finite.
    """
    blocks = [each.residuals(states) if each.is_finite() else None for each in measurements]
    residuals = _side_by_side(blocks, len(states))
    if residuals.size and not math.isfinite(blas.dasum(residuals.ravel())):
        blocks = [e if e is not None and np.abs(e).sum() < np.inf else None for e in blocks]
        residuals = _side_by_side(blocks, len(states))
    end = 0
    places = [None if e is None else slice(end, end := end + e.shape[1]) for e in blocks]
    return stencil.fit(residuals), places


def _side_by_side(blocks: Sequence[Floats | None], rows: int) -> Floats:
    kept = [each for each in blocks if each is not None] or [np.empty((rows, 0))]
    return np.concatenate(kept, axis=1) if len(kept) > 1 else kept[0]
