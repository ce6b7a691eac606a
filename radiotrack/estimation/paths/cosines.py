"""A factor for a flat or straight array, by the cosines of a direction to its axes."""

import math
from functools import lru_cache

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.estimation.paths.factors import GRID_STEP, Axis, Factor, check_grid
from radiotrack.types import Complexes, Floats


class Cosines(Factor):
    """``Σ weight · exp(+j2π element · cosines)`` over the elements.

    Args:
        elements: ``[element, axis]`` in wavelengths, along one axis or two.
        weights: ``[..., element]``. If they hold a predicted wave, the cosines are its errors.
        reach: ``[axis]`` how far from zero to search.
        periods: ``[axis]`` after which the cosines alias.
        radius: The most that the cosines can be together.
    """

    _individual = ("_elements", "_slopes", "_weights", "_periods", "_steps", "centre")

    def __init__(
        self,
        name: str,
        elements: Floats,
        weights: Complexes,
        axis: Axis,
        reach: Floats,
        periods: Floats,
        radius: float = np.inf,
    ) -> None:
        self._slopes, self._steps = _slopes_and_steps(elements.tobytes(), len(elements))
        self._elements = elements.T
        self._weights = weights.reshape(-1, len(elements)).T.astype(complex, order="C")
        self.reach, self._periods, self._radius = np.minimum(reach, periods / 2), periods, radius
        super().__init__(name, axis, weights.shape[:-1], 0 * reach, min(self._steps.tolist()), 1.0)
        self.kind = self.axes, elements.shape

    def values(self, points: Floats) -> Complexes:
        return self._summed(self._signals(points))[..., 0, :]

    def response(self, points: Floats) -> Complexes:
        return self._summed(self._signals(points) * self._slopes)

    def _signals(self, points: Floats) -> Complexes:
        """``[..., 1, element]`` in single precision, whose errors lie 130 dB down."""
        return phasor(points[..., None, :] @ self._elements)

    def _summed(self, rows: Complexes) -> Complexes:
        if self._weights.ndim > 2:
            return rows @ self._weights
        return (rows.reshape(-1, rows.shape[-1]) @ self._weights).reshape(*rows.shape[:-1], -1)

    def make_grid(self) -> Floats:
        counts = [max(math.ceil(each), 1) for each in (2 * self.reach / self._steps).tolist()]
        if max(counts) == 1:
            return self.centre[None]
        check_grid(self.name, math.prod(counts))
        shares = (np.indices(counts).reshape(len(counts), -1).T + 0.5) / counts
        grid = (2 * shares - 1) * self.reach
        nearest = np.maximum(np.abs(grid) - self._steps / 2, 0)
        return grid[np.linalg.norm(nearest, axis=-1) <= self._radius]

    def move(self, points: Floats, errors: Floats) -> Floats:
        """To the alias that is nearest to zero."""
        moved = points + errors
        return moved - self._periods * np.rint(moved / self._periods)

    def in_steps(self, points: Floats) -> Floats:
        return points / self._steps


@lru_cache(maxsize=64)
def _slopes_and_steps(elements: bytes, count: int) -> tuple[Complexes, Floats]:
    """``[1 + axis, element]`` ones and then the exponent per cosine, and ``[axis]`` grid steps."""
    radians = 2 * np.pi * np.frombuffer(elements).reshape(count, -1).T
    return np.vstack([np.ones(count), 1j * radians]), GRID_STEP / radians.std(axis=1)
