"""Fit a linear model to a function from its values on a cross of points.

The unscented and the extended Kalman filter differ only in this fit: how far the cross reaches,
and whether the curvature that it finds is counted as noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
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
        dim, count = root.shape
        return (_sides(self.reach) * root.T.ravel()).reshape(-1, dim)[count - 1 :]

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


@lru_cache(maxsize=8)
def _sides(reach: float) -> Floats:
    return np.array([[0.0], [reach], [-reach]])


@lru_cache(maxsize=64)
def _weights(reach: float, count: int) -> Floats:
    """From values less the centre's, to the columns of the slope, the misfit and the mean's shift.

    This is the scaled unscented transform (α² = reach²/count, β = 2, κ = 0) rearranged into a sum
    of squares. Its usual form has a negative centre weight and can lose definiteness.
    """
    slopes = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]) / (2 * reach)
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
    kept = [True] * len(measurements)
    if not _is_finite(*(e.value for e in measurements), *(e.covariance for e in measurements)):
        kept = [each.is_finite() for each in measurements]
    residuals = joint_residuals(list(compress(measurements, kept)), states)
    if not _is_finite(residuals):
        kept = [each.is_finite() and _is_finite(each.residuals(states)) for each in measurements]
        residuals = joint_residuals(list(compress(measurements, kept)), states)
    end = 0
    places = [
        slice(end, end := end + len(each.covariance)) if is_kept else None
        for each, is_kept in zip(measurements, kept, strict=True)
    ]
    return stencil.fit(residuals), places


def joint_residuals(measurements: Sequence[Measurement], states: Floats) -> Floats:
    """``[state, dim]`` those of all the ``measurements``, side by side."""
    if len(measurements) < 2 or any(each.manifold for each in measurements):
        blocks = [each.residuals(states) for each in measurements] or [states[:, :0]]
        return np.concatenate(blocks, axis=1) if len(blocks) > 1 else blocks[0]
    predicted = np.concatenate([each.predict(states) for each in measurements], axis=1)
    return predicted - np.concatenate([each.value for each in measurements])


def _is_finite(*arrays: Floats) -> bool:
    numbers = arrays[0].ravel("K") if len(arrays) == 1 else np.concatenate([(), *arrays], None)
    return not numbers.size or math.isfinite(blas.dasum(numbers))
