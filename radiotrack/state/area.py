"""Where a mover may be before anything is measured."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from radiotrack.rig import Mover
from radiotrack.tracking.belief import Belief
from radiotrack.types import Floats

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
_GUESS_SIGMAS = 3.0
_VAGUE = 0.05
"""The share of a side beyond which a deviation says less than the walls do."""


@dataclass(frozen=True)
class Area:
    """A box along the world's axes. A side of zero length fixes that coordinate.

    Attributes:
        is_stated: Whether the rig gives it, and so expects the mover to stay within it.
    """

    low_m: Floats
    high_m: Floats
    is_stated: bool

    @classmethod
    def of(cls, mover: Mover, landmarks_m: Floats) -> "Area":
        """Its region, or else about its guess, or else about ``[landmark, 3]`` fixed places."""
        if mover.region:
            return cls(np.array(mover.region.min_m), np.array(mover.region.max_m), True)
        if mover.guess:
            centre_m, reach_m = np.array(mover.guess.position_m), mover.guess.position_std_m
            reach_m = _GUESS_SIGMAS * max(reach_m, 0.1)
            return cls(centre_m - reach_m, centre_m + reach_m, False)
        places_m = landmarks_m if len(landmarks_m) else np.zeros((1, 3))
        reach_m = 2 * max(np.ptp(places_m, axis=0).max(), 5.0)
        return cls(places_m.min(0) - reach_m, places_m.max(0) + reach_m, False)

    @property
    def centre_m(self) -> Floats:
        """``[3]``."""
        return (self.low_m + self.high_m) / 2

    @property
    def std_m(self) -> Floats:
        """``[3]`` of a place drawn evenly from it."""
        return (self.high_m - self.low_m) / np.sqrt(12)

    @cached_property
    def size_m(self) -> float:
        """Its diagonal."""
        return float(np.linalg.norm(self.high_m - self.low_m))

    @property
    def free(self) -> Floats:
        """``[3]`` one along each axis that is not fixed, and zero along the others."""
        return (self.high_m > self.low_m).astype(float)

    def widened(self, reach_m: float) -> "Area":
        """With room to wander, unless the rig states it."""
        if self.is_stated:
            return self
        return replace(self, low_m=self.low_m - reach_m, high_m=self.high_m + reach_m)

    def about(self, place_m: Floats, reach_m: float) -> "Area":
        """Within reach of a place, and still within the region if the rig states one."""
        bounds_m = np.array([place_m - reach_m, place_m + reach_m])
        if self.is_stated:
            inside_m = np.clip(place_m, self.low_m, self.high_m)
            bounds_m = np.clip(bounds_m - place_m + inside_m, self.low_m, self.high_m)
        return replace(self, low_m=bounds_m[0], high_m=bounds_m[1])

    def outside_m(self, places_m: Floats) -> Floats:
        """``[...]`` how far ``[..., 3]`` places are from it."""
        beyond_m = np.maximum(np.maximum(self.low_m - places_m, places_m - self.high_m), 0)
        return np.sqrt(np.vecdot(beyond_m, beyond_m))

    def confined(self, belief: Belief) -> Belief:
        """With the moments that are left of a belief within it, along each axis that is vague.

        A sharp belief is left as it is, so that a mover can be seen to leave its region.
        """
        for axis in range(3) if self.is_stated else ():
            std_m, walls_m = (
                belief.covariance[axis, axis] ** 0.5,
                [self.low_m[axis], self.high_m[axis]],
            )
            if not 0 < _VAGUE * (walls_m[1] - walls_m[0]) < std_m:
                continue
            ends = (walls_m - belief.mean[axis]) / std_m
            if (share := np.diff(ndtr(ends)).item()) > 1e-3:
                heights = np.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi) / share * [1, -1]
                shift, along = heights.sum(), belief.covariance[axis] / std_m
                mean = belief.manifold.retract(belief.mean, shift * along)
                change = (ends @ heights - shift**2) * np.outer(along, along)
                belief = replace(belief, mean=mean, covariance=belief.covariance + change)
        return belief

    def places(self, shares: Floats) -> Floats:
        """``[..., 3]`` from numbers between 0 and 1."""
        return self.low_m + shares * (self.high_m - self.low_m)


def halton(count: int, dim: int) -> Floats:
    """``[count, dim]`` points that fill the unit cube evenly. They are not random."""
    bases = np.resize(_PRIMES, dim)
    points, weight = np.zeros((count, dim)), 1 / bases
    left = np.arange(1, count + 1)[:, None] + np.arange(dim) // len(_PRIMES) * 409
    while left.any():
        left, digit = np.divmod(left, bases)
        points += digit * weight
        weight = weight / bases
    return points
