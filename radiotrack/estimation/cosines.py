"""A factor for a flat or straight array, by the cosines of a direction to its axes."""

import math

import numpy as np

from radiotrack.estimation.factors import GRID_STEP, Axis, Factor, check_grid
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
        self._slopes, self._weights = 2j * np.pi * elements.T, weights.reshape(-1, len(elements)).T
        self.reach, self._periods, self._radius = np.minimum(reach, periods / 2), periods, radius
        self._steps = GRID_STEP / (2 * np.pi * elements.std(axis=0))
        super().__init__(name, axis, weights.shape[:-1], 0 * reach, float(self._steps.min()), 1.0)

    def response(self, points: Floats) -> Complexes:
        signals = np.exp(points @ self._slopes)[..., None, :]
        rows = np.concatenate([signals, signals * self._slopes], axis=-2)
        return (rows.reshape(-1, rows.shape[-1]) @ self._weights).reshape(*rows.shape[:-1], -1)

    def make_grid(self) -> Floats:
        counts = np.maximum(np.ceil(2 * self.reach / self._steps), 1).astype(int)
        check_grid(self.name, math.prod(counts.tolist()))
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
