"""The multipath of one block, followed from epoch to epoch so that it need not be searched for."""

from collections.abc import Sequence

import numpy as np

from radiotrack.estimation import Path, PathModel
from radiotrack.types import Floats

_SAME_PATH = 3.0
"""The most steps of the search grid that a path may be from where it was expected."""


class Multipath:
    """Each path is expected to change by as much as it did in the epoch before."""

    def __init__(self) -> None:
        self._points: list[Floats] = []
        self._changes: list[Floats] = []

    def expected(self, model: PathModel) -> list[Path]:
        """With no gains."""
        pairs = zip(self._points, self._changes, strict=True)
        return [
            Path(model, 0j, model.split(model.move(point, change)))
            for point, change in pairs
            if len(point) == model.size
        ]

    def update(self, paths: Sequence[Path]) -> None:
        """Take those that were found."""
        points = [path.model.join(path.values) for path in paths]
        self._changes = [self._change(e.model, at) for e, at in zip(paths, points, strict=True)]
        self._points = points

    def _change(self, model: PathModel, point: Floats) -> Floats:
        """Since the epoch before, or none for a new path."""
        nearest, change = _SAME_PATH, np.zeros(model.size)
        for before, last in zip(self._points, self._changes, strict=True):
            if len(before) == model.size:
                miss = np.abs(
                    model.in_steps(point) - model.in_steps(model.move(before, last))
                ).max()
                if miss < nearest:
                    nearest, change = miss, point - before
        return change
