"""Factors whose phase is linear in one scalar: delay, Doppler, and the cosine along a line."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from radiotrack.errors import InputError
from radiotrack.estimation.paths.factors import (
    GRID_STEP,
    Axis,
    Combiner,
    Factor,
    check_grid,
    finite,
    in_waves,
)
from radiotrack.types import Complexes, Floats, Ints

_MOST_TWINS = 8
_LONG = 64
"""From this many entries, two short ramps and their product are quicker than one."""


class _Samples:
    """Where a tone is sampled, and the quickest way to write it out there.

    Attributes:
        slopes: ``[2, entry]`` ones, and the exponent per unit of the parameter.
        gap: The usual one between neighbours.
        pitch: What all gaps are multiples of, or zero.
        bins: ``[entry]`` in such multiples from the lowest.
        side: The length of the short ramps, or zero where they would not pay.
    """

    def __init__(self, coordinates: Floats) -> None:
        self.slopes = np.array([np.ones(len(coordinates)), 2j * np.pi * coordinates])
        self.lowest, self.width = float(coordinates.min()), float(coordinates.std())
        self.gap, self.pitch, self.bins = _lattice(coordinates - self.lowest)
        self.span = int(self.bins.max(initial=0)) + 1
        pays = self.pitch and _LONG <= self.span <= 8 * len(coordinates)
        self.side = math.isqrt(self.span - 1) + 1 if pays else 0
        turns = 2j * np.pi * self.pitch * np.arange(self.side)
        self._turns = np.array([self.side * turns + 2j * np.pi * self.lowest, turns])

    @cached_property
    def picks(self) -> Ints | slice:
        """The bins, as a slice if they are one."""
        run = np.arange(len(self.bins))
        for picks in (slice(len(run)), slice(len(run) - 1, None, -1)):
            if np.array_equal(self.bins, run[picks]):
                return picks
        return self.bins

    def ramps(self, points: Floats) -> Complexes:
        """``[..., entry]``. A long even one is the outer product of two short ones."""
        if not self.side:
            return np.exp(points * self.slopes[1])
        short = np.exp(points[..., None] * self._turns)
        whole = short[..., 0, :, None] * short[..., 1, None, :]
        return whole.reshape(*points.shape[:-1], -1)[..., self.picks]

    def gram(self, points: Floats) -> Complexes:
        """The product of two ramps is a third, so no ramp need ever be written out in full."""
        short = np.exp(points[..., None] * self._turns)
        products = short.conj()[..., :, None, :, :] * short[..., None, :, :, :]
        coarse, fine = products[..., 0, :], products[..., 1, :]
        partial = (fine.reshape(-1, self.side) @ self._moments).reshape(*fine.shape[:-1], 3, -1)
        sums = (partial @ coarse[..., None])[..., [[0, 1], [1, 2]], 0] * [[1], [-1]]
        return sums.swapaxes(-3, -2).reshape(*points.shape[:-2], -1, 2 * points.shape[-2])

    @cached_property
    def _moments(self) -> Complexes:
        """``[fine, power · coarse]`` the slopes to the powers 0, 1 and 2, summed at each bin."""
        radians = self.slopes[1].imag
        sums = [np.bincount(self.bins, radians**power, self.side**2) for power in range(3)]
        return (np.array(sums, complex) * [[1], [1j], [-1]]).reshape(-1, self.side).T


@lru_cache(maxsize=64)
def _samples_at(coordinates: bytes) -> _Samples:
    """A rig's subcarriers and slots are the same for every link and in every epoch."""
    return _Samples(np.frombuffer(coordinates))


class Tone(Factor):
    """``exp(j2π · coordinate · x)`` for a scalar ``x``, which is sought within ``around ± reach``.

    Attributes:
        period: The change in ``x`` that evenly spaced coordinates cannot see, or else infinity.
    """

    _individual = ("centre",)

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
        self._samples = samples = _samples_at(coordinates.tobytes())
        self._combine = Combiner(name, coordinates.size, weights, axis)
        self.batch = self._combine.batch
        gap, pitch = samples.gap, samples.pitch
        self.period = 1 / pitch if pitch else math.inf
        if reach is None:
            reach = self.period / 2 if pitch else 0.5 / gap if gap else 0.0
        self.reach = reach
        step = GRID_STEP / (2 * np.pi * samples.width) if gap else reach or 1.0
        shape = coordinates.shape if weights is None else self._combine.shape
        super().__init__(name, axis, shape, np.array([float(around)]), step, max(reach, 100 * step))
        # A user's subclass may differ in more than its centre.
        if weights is None and gap and type(self).__module__ == __name__:
            self.kind = samples, self.axes

    def values(self, points: Floats) -> Complexes:
        return self._combine(self._samples.ramps(points))

    def response(self, points: Floats) -> Complexes:
        return self._combine(self._samples.ramps(points)[..., None, :] * self._samples.slopes)

    def gram(self, points: Floats) -> Complexes:
        if self._samples.side and self._combine.matrix is None:
            return self._samples.gram(points)
        return super().gram(points)

    @cached_property
    def _transform(self) -> int:
        """The length of the FFT that scans the grid, or zero where a matrix is cheaper."""
        if not self._samples.pitch or self._combine.matrix is not None or self.reach < self.step:
            return 0
        length = fft.next_fast_len(max(math.ceil(self.period / self.step), self._samples.span))
        points = length * min(1.0, 2 * self.reach / self.period)
        distinct = np.bincount(self._samples.bins).max() == 1
        return length if distinct and points * len(self._samples.bins) > 32 * length else 0

    @cached_property
    def _offsets(self) -> tuple[Ints, float]:
        """The grid as whole numbers of a spacing from the centre."""
        per_period = self._transform or math.ceil(min(self.period / self.step, 2.0**62))
        spacing = self.period / per_period if self._samples.pitch else self.step
        half = math.ceil(self.reach / spacing - 0.5) if self._samples.gap else 0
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
        padded[:, self._samples.picks] = rows * self._samples.ramps(self.centre).conj().astype(
            np.complex64
        )
        origin = np.exp(-2j * np.pi * self._samples.lowest * spacing * offsets).astype(np.complex64)
        return fft.fft(padded, overwrite_x=True)[:, offsets] * origin

    def energies(self, weights: Floats) -> Floats:
        if self._combine.matrix is None:
            return weights.sum(-1, keepdims=True).repeat(len(self.grid), -1)
        return super().energies(weights)

    def windows(self, length: int) -> Ints:
        """``[window, length]`` indices of each run of ``length`` evenly spaced entries."""
        if not self._samples.pitch or self._combine.matrix is not None:
            return np.empty((0, length), int)
        order = np.argsort(self._samples.bins)
        runs = order[np.arange(len(order) - length + 1)[:, None] + np.arange(length)]
        return runs[(np.diff(self._samples.bins[runs]) == 1).all(-1)]

    def move(self, points: Floats, errors: Floats) -> Floats:
        moved = points + errors
        if not self._samples.pitch:
            return moved
        return moved - self.period * np.rint((moved - self.centre) * self._samples.pitch)

    def twins(self, point: Floats) -> list[Floats]:
        if not 2 * self.reach > self.period:
            return []
        turns = [sign * count for count in range(1, _MOST_TWINS // 2 + 1) for sign in (-1, 1)]
        others = [point + turn * self.period for turn in turns]
        return [other for other in others if abs(other - self.centre)[0] <= self.reach]


class Delay(Tone):
    """The time of arrival (ToA), ``exp(-j2π f delay)``.

    Args:
        frequency_hz: ``[subcarrier]`` offsets from the carrier, at any spacing.
        axis: The axis of the data that it lies along, or several in order.
        around: The predicted delay, in seconds.
        reach: How far to search on either side. Left out, one period is searched.
        name: What its value is found under in a path.
    """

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
    """The Doppler shift, ``exp(+j2π doppler t)``.

    Args:
        time_s: ``[slot]`` at any spacing.
        axis: The axis of the data that it lies along, or several in order.
        around: The predicted shift, in hertz.
        reach: How far to search on either side. Left out, one period is searched.
        name: What its value is found under in a path.
    """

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
        wavelength_m: At the carrier.
        axis: The axis of the data that it lies along, or several in order.
        weights: ``[..., element]`` beams or profiles, applied without conjugation.
        around: The predicted cosine.
        reach: How far to search on either side: 2 for the sum of the cosines into and out of a
            surface.
        name: What its value is found under in a path.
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
