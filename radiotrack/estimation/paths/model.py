"""The separable model: a path is a complex gain times a product of factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from radiotrack.errors import InputError
from radiotrack.estimation.paths.factors import Factor
from radiotrack.types import Complexes, Floats


class PathModel:
    """A kind of path. It is constant along any axis that none of its factors lies along.

    Args:
        factors: Their product, times a complex gain, is a path's response.
        name: What its paths are found under in a fit.
        limit: The most paths of this kind to look for.
    """

    def __init__(self, factors: Sequence[Factor], name: str = "path", limit: int = 8) -> None:
        self.factors, self.name, self.limit = tuple(factors), name, limit
        self.parts: list[tuple[Factor, slice, slice]] = []
        """Each factor, with its place in a point and in an error."""
        self.size = self.dim = 0
        for factor in self.factors:
            size, dim = self.size + factor.size, self.dim + factor.dim
            self.parts.append((factor, slice(self.size, size), slice(self.dim, dim)))
            self.size, self.dim = size, dim
        self.names = [factor.name for factor in self.factors if factor.size]
        if not self.factors or len(set(self.names)) < len(self.names):
            raise InputError(f"{name}: expected factors with a name each, not {self.names}")

    def join(self, values: Mapping[str, Floats | float]) -> Floats:
        """``[..., size]`` from ``values`` by name. A scalar parameter has no axis of its own."""
        if values.keys() != set(self.names):
            raise InputError(f"{self.name}: expected values for {self.names}, not {list(values)}")
        columns = []
        for factor, place, _ in self.parts:
            if factor.size:
                value = np.asarray(values[factor.name], float)
                if factor.size > 1 and value.shape[-1:] != (factor.size,):
                    raise InputError(f"{factor.name}: expected {factor.size} numbers, not {value}")
                columns.append((place, value[..., None] if factor.size == 1 else value))
        batches = {value.shape[:-1] for _, value in columns}
        batch = batches.pop() if len(batches) == 1 else np.broadcast_shapes(*batches)
        points = np.empty((*batch, self.size))
        for place, value in columns:
            points[..., place] = value
        return points

    def split(self, point: Floats) -> dict[str, Any]:
        """The values by name in a ``[size]`` ``point``."""
        return {
            factor.name: float(point[place][0]) if factor.size == 1 else point[place].copy()
            for factor, place, _ in self.parts
            if factor.size
        }

    def move(self, points: Floats, errors: Floats) -> Floats:
        """What lies ``[..., dim]`` ``errors`` away from ``points``."""
        moved = [each.move(points[..., at], errors[..., by]) for each, at, by in self.parts]
        return np.concatenate(moved, axis=-1)

    def in_steps(self, points: Floats) -> Floats:
        """``points`` in coordinates in which neighbours on the search grid are about one apart."""
        return np.concatenate([each.in_steps(points[..., at]) for each, at, _ in self.parts], -1)


@dataclass(frozen=True, eq=False)
class Path:
    """One path. ``path["delay"]`` is the value of that parameter.

    Attributes:
        model: Its kind.
        gain: What multiplies the factors; ``[snapshot]`` where the data have a snapshot axis.
        values: By the names of the model's factors.
    """

    model: PathModel
    gain: complex | Complexes
    values: Mapping[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


@dataclass(frozen=True)
class Clutter:
    """Unknown signals that keep a known shape along one axis, as a static room does over slots.

    They are projected out of the data and the model alike, so their strength does not matter.

    Attributes:
        axis: Of the data.
        shapes: ``[shape, entry]`` along the axis. Left out, a constant.
    """

    axis: int
    shapes: Complexes | None = None


@dataclass(frozen=True)
class Interference:
    """Noise of known shapes along one axis, with new weights at every index of the other axes.

    Attributes:
        shapes: ``[shape, entry]`` each at its r.m.s. amplitude over that of the white noise.
    """

    axis: int
    shapes: Complexes
