"""The factors that a path's response is a product of."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from copy import copy
from functools import cached_property
from typing import ClassVar

import numpy as np

from radiotrack.errors import InputError
from radiotrack.types import Complexes, Floats

Axis = int | tuple[int, ...]

GRID_STEP = 0.9
"""Radians of r.m.s. phase between neighbours on a search grid: half a resolution cell."""

_MOST_POINTS = 4_000_000


class Factor(ABC):
    """How a path's response varies along some axes of the data with one parameter.

    A subclass gives :meth:`response` and :meth:`make_grid`. A value of the parameter is a *point*
    of ``size`` numbers, and an error in it has ``dim``.

    Args:
        name: The parameter's.
        axis: The axis or axes of the data that it lies along.
        shape: Their lengths. Responses are flattened over them.
        centre: ``[size]`` the likeliest point. It settles ties.
        step: Half a resolution cell, in the parameter's units.
        spread: The standard deviation to report when the data say nothing.
    """

    batch: tuple[int, ...] = ()
    """The shape of a batch of like factors that this one stands for."""
    kind: Hashable = None
    """Factors of one class and one kind are evaluated together. ``None`` is a kind of its own."""
    _individual: ClassVar[tuple[str, ...]] = ()
    """The arrays in which factors of one kind differ."""

    def __init__(
        self,
        name: str,
        axis: Axis,
        shape: tuple[int, ...],
        centre: Floats,
        step: float,
        spread: float,
    ) -> None:
        self.name = name
        self.axes = axis if isinstance(axis, tuple) else (axis,)
        if len(self.axes) != len(shape):
            raise InputError(f"{name}: values of shape {shape} cannot lie along axis {axis}")
        self.shape = shape
        self.centre = centre
        self.size = self.dim = len(centre)
        self.step = step
        self.spread = spread

    @abstractmethod
    def response(self, points: Floats) -> Complexes:
        """``[..., 1 + dim, entry]`` values and then derivatives, at ``[..., size]`` ``points``."""

    @abstractmethod
    def make_grid(self) -> Floats:
        """``[point, size]`` where to search, about a step apart."""

    def values(self, points: Floats) -> Complexes:
        """``[..., entry]`` the response at ``points``, without its derivatives."""
        return self.response(points)[..., 0, :]

    @staticmethod
    def stack(factors: Sequence["Factor"]) -> "Factor":
        """One that takes ``[..., factor, size]`` points, a point for each of like ``factors``."""
        if len(set(factors)) == 1:
            return factors[0]
        stacked = copy(factors[0])
        for name in stacked._individual:
            setattr(stacked, name, np.array([getattr(each, name) for each in factors]))
        return stacked

    def gram(self, points: Floats) -> Complexes:
        """``[..., row, row]`` Gram matrix of the responses at ``[..., point, size]`` ``points``."""
        rows = self.response(points).reshape(*points.shape[:-2], -1, math.prod(self.shape))
        return rows.conj() @ rows.mT

    def move(self, points: Floats, errors: Floats) -> Floats:
        """What lies ``[..., dim]`` ``errors`` away from ``points``."""
        return points + errors

    def in_steps(self, points: Floats) -> Floats:
        """``points`` in coordinates in which neighbours on the grid are about one apart."""
        return points / self.step

    def twins(self, point: Floats) -> list[Floats]:
        """Points left off the grid because their response is the same as that at ``point``."""
        return []

    @cached_property
    def grid(self) -> Floats:
        """What :meth:`make_grid` gave."""
        return self.make_grid()

    @cached_property
    def atoms(self) -> Complexes:
        """``[point, entry]`` values on the grid, in single precision."""
        blocks = np.array_split(self.grid, -(-len(self.grid) // 512))
        return np.concatenate([self.values(block).astype(np.complex64) for block in blocks])

    def correlate(self, rows: Complexes) -> Complexes:
        """``[row, point]`` inner products of the atoms with ``[row, entry]`` ``rows``."""
        return (rows.conj() @ self.atoms.T).conj()

    def energies(self, weights: Floats) -> Floats:
        """``[row, point]`` the atoms' energies under ``[row, entry]`` ``weights``."""
        return weights @ np.abs(self.atoms.T) ** 2


class Known(Factor):
    """A factor with nothing to estimate: a code, a pilot, the gain of a known beam.

    Args:
        values: One for each entry.
        axis: The axis of the data that it lies along, or several in order.
    """

    _individual = ("_values",)

    def __init__(self, values: Complexes | Floats, axis: Axis) -> None:
        values = finite("known values", values, complex)
        super().__init__("", axis, values.shape, np.empty(0), 1.0, 1.0)
        self._values: Complexes = values.astype(complex).reshape(1, -1)
        self.kind = self.axes

    def response(self, points: Floats) -> Complexes:
        return self._values + np.zeros((*points.shape[:-1], 1, 1), complex)

    def make_grid(self) -> Floats:
        return np.empty((1, 0))


class Combiner:
    """Sums over elements, with one set of weights for each entry of a factor, or none at all.

    Axes of the weights before those that the factor lies along are a batch, for bounds alone.
    """

    def __init__(self, name: str, elements: int, weights: Complexes | None, axis: Axis) -> None:
        self.shape: tuple[int, ...] = (elements,)
        self.batch: tuple[int, ...] = ()
        self.matrix: Complexes | None = None
        if weights is not None:
            weights = finite(f"{name}: weights", weights, complex)
            if weights.shape[-1:] != (elements,):
                raise InputError(
                    f"{name}: weights of shape {weights.shape} for {elements} elements"
                )
            first = -1 - (len(axis) if isinstance(axis, tuple) else 1)
            self.batch, self.shape = weights.shape[:first], weights.shape[first:-1]
            self.matrix = weights.reshape(*self.batch, -1, elements).mT

    def __call__(self, signals: Complexes) -> Complexes:
        """``[..., entry]`` from ``[..., element]``, or ``[*batch, use, row, element]``."""
        if self.matrix is None:
            return signals
        if self.batch:
            return signals @ self.matrix[..., None, :, :]
        summed = signals.reshape(-1, signals.shape[-1]) @ self.matrix
        return summed.reshape(*signals.shape[:-1], -1)


def finite(what: str, values: Complexes | Floats, dtype: type) -> np.ndarray:
    """``values`` as an array, unless it is empty or holds NaN or infinity."""
    array: np.ndarray = np.asarray(values, dtype)
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be finite and not empty")
    return array


def in_waves(name: str, lengths_m: Floats, wavelength_m: float) -> Floats:
    """Element positions over the wavelength."""
    if not 0 < wavelength_m < math.inf:
        raise InputError(f"{name}: the wavelength must be positive, not {wavelength_m}")
    return finite(f"{name}: element positions", lengths_m, float) / wavelength_m


def check_grid(name: str, points: float) -> None:
    """Refuse a grid that would exhaust the memory."""
    if points > _MOST_POINTS:
        raise InputError(f"{name}: a search of {points:.2g} points is too wide; give less reach")
