"""What a filter is told: how the state moves, and what was measured of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas

from radiotrack.geometry.manifolds import Euclidean, Manifold
from radiotrack.tracking.belief import check_shapes
from radiotrack.types import Floats

_plain = lru_cache(maxsize=64)(Euclidean)


@dataclass(frozen=True)
class Motion:
    """One step in time.

    Attributes:
        step: Takes ``[..., size]`` states to the next ones, without noise.
        noise: ``[dim, dim]`` covariance added in the tangent space at the new mean. It may be
            singular.
        target: The space of the next states, if the step adds or drops parts.
    """

    step: Callable[[Floats], Floats]
    noise: Floats
    target: Manifold | None = None


@dataclass(frozen=True)
class Measurement:
    """A measured value with its own model. It is gated as a whole, and independent of others.

    Attributes:
        name: What to call it if it is rejected.
        value: ``[size]``.
        covariance: ``[dim, dim]`` in the tangent space at ``value``.
        predict: Takes ``[..., state]`` states to the ``[..., size]`` values that they would give.
        manifold: Where the value lives. Left out, it is a plain vector.
    """

    name: str
    value: Floats
    covariance: Floats
    predict: Callable[[Floats], Floats]
    manifold: Manifold | None = None

    def __post_init__(self) -> None:
        check_shapes(f"measurement {self.name!r}", self.space, self.value, self.covariance)

    @property
    def space(self) -> Manifold:
        """The manifold, Euclidean if none was given."""
        return self.manifold or _plain(getattr(self.value, "size", 1))

    def is_finite(self) -> bool:
        """Whether the value and the covariance are free of NaN and infinity."""
        return math.isfinite(blas.dasum(self.covariance.ravel()) + blas.dasum(self.value))

    def residuals(self, states: Floats) -> Floats:
        """``[state, dim]`` predicted minus measured, in the tangent space of the covariance.

        The ``[state, size]`` ``states`` are a cloud around the first of them.
        """
        predicted = self.predict(states)
        if self.manifold is None:
            return predicted - self.value
        residuals = self.manifold.difference(predicted, self.value)
        if not np.abs(residuals[0]).max() > 1.0:
            return residuals
        # Far from the value the cloud may straddle the cut at half a turn. It would then look wide
        # and centred, and a gross outlier would pass the gate. Take the cloud about its own centre.
        cloud = self.manifold.difference(predicted, predicted[0])
        to_centre = self.manifold.transport(self.value, residuals[0])
        return residuals[0] + cloud @ np.linalg.pinv(to_centre).T
