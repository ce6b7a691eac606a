"""The factors that a path's response is a product of, and those of one scalar parameter."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import fft

from radiotrack.errors import InputError
from radiotrack.types import Complexes, Floats, Ints

Axis = int | tuple[int, ...]

GRID_STEP = 0.9
"""Radians of r.m.s. phase between neighbours on a search grid: half a resolution cell."""

_MOST_POINTS = 4_000_000
_MOST_TWINS = 8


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
        """``[..., 1 + dim, entry]`` values and then derivatives, at ``[..., size]`` points."""

    @abstractmethod
    def make_grid(self) -> Floats:
        """``[point, size]`` where to search, about a step apart."""

    def values(self, points: Floats) -> Complexes:
        """``[..., entry]`` the response without its derivatives."""
        return self.response(points)[..., 0, :]

    def move(self, points: Floats, errors: Floats) -> Floats:
        """The points that lie ``[..., dim]`` errors away."""
        return points + errors

    def in_steps(self, points: Floats) -> Floats:
        """Coordinates in which neighbours on the grid are about one apart."""
        return points / self.step

    def twins(self, point: Floats) -> list[Floats]:
        """Points left off the grid because their response is the same as this one's."""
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
        """``[row, point]`` inner products of the atoms with ``[row, entry]``."""
        return (rows.conj() @ self.atoms.T).conj()

    def energies(self, weights: Floats) -> Floats:
        """``[row, point]`` sums of the atoms' squared magnitudes, with ``[row, entry]`` weights."""
        return weights @ np.abs(self.atoms.T) ** 2


class Known(Factor):
    """A factor with nothing to estimate: a code, a pilot, the gain of a known beam."""

    def __init__(self, values: Complexes | Floats, axis: Axis) -> None:
        self._values = finite("known values", values, complex)
        super().__init__("", axis, self._values.shape, np.empty(0), 1.0, 1.0)

    def response(self, points: Floats) -> Complexes:
        return np.broadcast_to(self._values.ravel(), (*points.shape[:-1], 1, self._values.size))

    def make_grid(self) -> Floats:
        return np.empty((1, 0))


class Combiner:
    """Sums over elements, with one set of weights for each entry of a factor, or none at all."""

    def __init__(self, name: str, elements: int, weights: Complexes | None) -> None:
        self.shape: tuple[int, ...] = (elements,)
        self.matrix: Complexes | None = None
        if weights is not None:
            weights = finite(f"{name}: weights", weights, complex)
            if weights.shape[-1:] != (elements,):
                raise InputError(
                    f"{name}: weights of shape {weights.shape} for {elements} elements"
                )
            self.shape = weights.shape[:-1]
            self.matrix = weights.reshape(-1, elements).T

    def __call__(self, signals: Complexes) -> Complexes:
        """``[..., entry]`` from ``[..., element]``."""
        if self.matrix is None:
            return signals
        summed = signals.reshape(-1, signals.shape[-1]) @ self.matrix
        return summed.reshape(*signals.shape[:-1], -1)


class Tone(Factor):
    """``exp(j2π · coordinate · x)`` for a scalar ``x``, which is sought within ``around ± reach``.

    Attributes:
        period: The change in ``x`` that evenly spaced coordinates cannot see, or else infinity.
    """

    def __init__(
        self,
        name: str,
        coordinates: Floats,
        axis: Axis,
        weights: Complexes | None,
        around: float,
        reach: float | None,
    ) -> None:
        coordinates = finite(f"{name}: sample points", coordinates, float)
        if not math.isfinite(around) or not (reach is None or 0 <= reach < math.inf):
            raise InputError(f"{name}: cannot search {around} ± {reach}")
        self._coordinates = coordinates.ravel()
        self._combine = Combiner(name, coordinates.size, weights)
        self._slopes = 2j * np.pi * self._coordinates
        self._lowest = float(self._coordinates.min())
        gap, self._pitch, self._bins = _lattice(self._coordinates - self._lowest)
        self.period = 1 / self._pitch if self._pitch else math.inf
        if reach is None:
            reach = self.period / 2 if self._pitch else 0.5 / gap if gap else 0.0
        self.reach = reach
        width = float(self._coordinates.std())
        step = GRID_STEP / (2 * np.pi * width) if gap else reach or 1.0
        shape = coordinates.shape if weights is None else self._combine.shape
        super().__init__(name, axis, shape, np.array([float(around)]), step, max(reach, 100 * step))

    def values(self, points: Floats) -> Complexes:
        return self._combine(self._ramps(points))

    def response(self, points: Floats) -> Complexes:
        both = np.empty((*points.shape[:-1], 2, len(self._slopes)), complex)
        both[..., 0, :] = self._ramps(points)
        np.multiply(both[..., 0, :], self._slopes, out=both[..., 1, :])
        return self._combine(both)

    def _ramps(self, points: Floats) -> Complexes:
        if not self._pitch or not 256 <= self._span <= 8 * len(self._slopes):
            return np.exp(points * self._slopes)
        # A long even ramp is the outer product of two short ones, which saves the exponentials.
        side = math.isqrt(self._span) + 1
        turns = 2j * np.pi * self._pitch * np.arange(side)
        coarse = np.exp(points * (side * turns + 2j * np.pi * self._lowest))
        whole = coarse[..., :, None] * np.exp(points * turns)[..., None, :]
        return whole.reshape(*points.shape[:-1], -1)[..., self._picks]

    @cached_property
    def _span(self) -> int:
        return int(self._bins.max()) + 1

    @cached_property
    def _picks(self) -> Ints | slice:
        run = np.arange(len(self._bins))
        for picks in (slice(len(run)), slice(len(run) - 1, None, -1)):
            if np.array_equal(self._bins, run[picks]):
                return picks
        return self._bins

    @cached_property
    def _transform(self) -> int:
        """The length of the FFT that scans the grid, or zero where a matrix is cheaper."""
        if not self._pitch or self._combine.matrix is not None:
            return 0
        length = fft.next_fast_len(max(math.ceil(self.period / self.step), self._span))
        points = length * min(1.0, 2 * self.reach / self.period)
        distinct = np.bincount(self._bins).max() == 1
        return length if distinct and points * len(self._bins) > 32 * length else 0

    @cached_property
    def _offsets(self) -> tuple[Ints, float]:
        """The grid as whole numbers of a spacing from the centre."""
        per_period = self._transform or math.ceil(min(self.period / self.step, 2.0**62))
        spacing = self.period / per_period if self._pitch else self.step
        half = math.ceil(self.reach / spacing - 0.5) if self._coordinates.std() else 0
        count = min(2 * half + 1, per_period)
        check_grid(self.name, count)
        return np.arange(count) - count // 2, spacing

    def make_grid(self) -> Floats:
        offsets, spacing = self._offsets
        return self.centre + spacing * offsets[:, None]

    def correlate(self, rows: Complexes) -> Complexes:
        if not self._transform:
            return super().correlate(rows)
        offsets, spacing = self._offsets
        padded = np.zeros((len(rows), self._transform), np.complex64)
        padded[:, self._picks] = rows * self._ramps(self.centre).conj().astype(np.complex64)
        origin = np.exp(-2j * np.pi * self._lowest * spacing * offsets).astype(np.complex64)
        return fft.fft(padded, overwrite_x=True)[:, offsets] * origin

    def energies(self, weights: Floats) -> Floats:
        if self._combine.matrix is None:
            return weights.sum(-1, keepdims=True).repeat(len(self.grid), -1)
        return super().energies(weights)

    def windows(self, length: int) -> Ints:
        """``[window, length]`` the indices of every run of entries that rises by even steps."""
        if not self._pitch or self._combine.matrix is not None:
            return np.empty((0, length), int)
        order = np.argsort(self._bins)
        runs = order[np.arange(len(order) - length + 1)[:, None] + np.arange(length)]
        return runs[(np.diff(self._bins[runs]) == 1).all(-1)]

    def move(self, points: Floats, errors: Floats) -> Floats:
        moved = points + errors
        if not self._pitch:
            return moved
        return moved - self.period * np.rint((moved - self.centre) * self._pitch)

    def twins(self, point: Floats) -> list[Floats]:
        if not 2 * self.reach > self.period:
            return []
        turns = [sign * count for count in range(1, _MOST_TWINS // 2 + 1) for sign in (-1, 1)]
        others = [point + turn * self.period for turn in turns]
        return [other for other in others if abs(other - self.centre)[0] <= self.reach]


class Delay(Tone):
    """``exp(-j2π f delay)`` over frequency offsets. Without a reach, one period is searched."""

    def __init__(
        self,
        frequency_hz: Floats,
        axis: Axis,
        *,
        around: float = 0.0,
        reach: float | None = None,
        name: str = "delay",
    ) -> None:
        super().__init__(name, np.negative(frequency_hz), axis, None, around, reach)


class Doppler(Tone):
    """``exp(+j2π doppler t)`` over times. Without a reach, one period is searched."""

    def __init__(
        self,
        time_s: Floats,
        axis: Axis,
        *,
        around: float = 0.0,
        reach: float | None = None,
        name: str = "doppler",
    ) -> None:
        super().__init__(name, time_s, axis, None, around, reach)


class Cosine(Tone):
    """``exp(+j2π x cosine / λ)`` along a linear array: the cosine of the angle to its axis.

    Args:
        positions_m: ``[element]`` along the axis.
        weights: ``[..., element]`` beams or profiles, applied without conjugation.
        reach: 2 for the sum of the cosines into and out of a surface.
    """

    def __init__(
        self,
        positions_m: Floats,
        wavelength_m: float,
        axis: Axis,
        *,
        weights: Complexes | None = None,
        around: float = 0.0,
        reach: float = 1.0,
        name: str = "cosine",
    ) -> None:
        super().__init__(
            name, in_waves(name, positions_m, wavelength_m), axis, weights, around, reach
        )
        self.spread = max(2.0, 2 * reach)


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


def _lattice(offsets: Floats) -> tuple[float, float, Ints]:
    """The usual gap between offsets, the pitch that all are multiples of (or 0), and those."""
    span = float(offsets.max())
    gaps = np.diff(np.sort(offsets))
    gaps = np.sort(gaps[gaps > 1e-9 * span])
    if not len(gaps):
        return 0.0, 0.0, np.empty(0, int)
    usual = float(gaps[len(gaps) // 2])
    # Pilots spread over a band are often 8 or 9 subcarriers apart, and never just one.
    changes = np.diff(gaps, prepend=0.0)
    for finest in (gaps[0], changes[changes > 1e-6 * gaps[0]].min()):
        pitch = span / round(span / finest)
        bins = np.rint(offsets / pitch)
        if span < 64 * len(offsets) * pitch and np.abs(offsets / pitch - bins).max() < 1e-7:
            return usual, pitch, bins.astype(int)
    return usual, 0.0, np.empty(0, int)
