"""The coarse search for one path, and the level that a peak must reach to count as one.

The grid is scanned a mode at a time. The energy left in a partial hypothesis bounds that of all
its completions, so when there are too many to follow, the strongest are kept.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from radiotrack.errors import InputError
from radiotrack.estimation.paths.factors import GRID_STEP
from radiotrack.estimation.paths.layout import Layout, Mode
from radiotrack.estimation.paths.model import PathModel
from radiotrack.types import Complexes, Floats, Ints

_WORK = 3_000_000
"""Multiplications that one mode may take before hypotheses are dropped."""
_BLOCK = 1 << 20
_MOST_HYPOTHESES = 200_000_000
_FEWEST_KEPT = 6
_SHORTLIST = 256
_STARTS = 8


class Scan:
    """One mode's share of a model's grid: the product of the grids of the factors in it."""

    def __init__(self, mode: Mode, model: PathModel) -> None:
        self.mode = mode
        self.parts = sorted(mode.parts(model), key=lambda part: len(part[0].grid))
        self.shape = tuple(len(factor.grid) for factor, _, _ in self.parts)
        self.size = math.prod(self.shape)
        if self.size > _MOST_HYPOTHESES:
            names = " and ".join(factor.name for factor, _, _ in self.parts if factor.size)
            raise InputError(
                f"{model.name}: a joint search of {self.size:.2g} points over {names} is too "
                "wide; give some of them less reach"
            )
        self._scales: dict[tuple[int, int], Floats] = {}
        self._last = self.parts[-1][0] if self.parts else None
        self._whole = self._last is not None and self._last.axes == mode.axes

    @cached_property
    def _atoms(self) -> Complexes:
        """``[point, entry]`` of the factor with the largest grid, over the whole mode."""
        if self._last is None:
            return np.ones((1, self.mode.length), np.complex64)
        return self._last.atoms[:, self.mode.entries(self._last.axes)]

    def _correlate(self, rows: Complexes, leads: Complexes) -> Complexes:
        """``[row, lead · point]``."""
        mixed = (rows[:, None, :] * leads.conj()).reshape(-1, self.mode.length)
        if self._last is not None and self._whole:
            return self._last.correlate(mixed).reshape(len(rows), -1)
        return (mixed @ self._atoms.conj().T).reshape(len(rows), -1)

    def _leads(self, first: int, stop: int) -> Complexes:
        """``[lead, entry]`` weighted products of the atoms of the other factors."""
        leads = np.ones((stop - first, self.mode.length), np.complex64)
        if self.mode.weights is not None:
            leads *= self.mode.weights / self.mode.weights.max()
        if len(self.parts) > 1:
            indices = np.unravel_index(np.arange(first, stop), self.shape[:-1])
            for (factor, _, _), index in zip(self.parts, indices, strict=False):
                # Brought near one, lest a product of link budgets underflow single precision.
                atoms = factor.atoms[index] / (np.abs(factor.atoms).max() or 1.0)
                leads *= atoms[:, self.mode.entries(factor.axes)]
        return leads

    def _inverse_norms(self, leads: Complexes) -> Floats:
        weights = np.abs(leads) ** 2
        if self._last is not None and self._whole:
            whole = self._last.energies(weights).ravel()
        else:
            whole = (weights @ np.abs(self._atoms.T) ** 2).ravel()
        left = whole
        if self.mode.clutter is not None:
            hidden = self._correlate(self.mode.clutter.astype(np.complex64), leads)
            left = whole - (np.abs(hidden) ** 2).sum(0)
        if (colour := self.mode.colour) is not None:
            hidden = self._correlate(colour.basis.astype(np.complex64), leads)
            left = left - (1 - 1 / colour.ratios) @ np.abs(hidden) ** 2
        visible = left > 1e-4 * whole + 1e-10 * whole.max()
        return 1 / np.sqrt(np.where(visible, left, np.inf), dtype=np.float32)

    def blocks(self, rows: Complexes) -> Iterator[tuple[int, Complexes]]:
        """Runs of the grid: where each starts, and ``[row, point]`` normalised correlations."""
        if self.mode.colour is not None:  # in place of whitening every atom
            rows = self.mode.colour.scale(rows, -0.5).astype(np.complex64)
        points = self.shape[-1] if self.parts else 1
        count = self.size // points
        stride = max(1, _BLOCK // (len(rows) * max(points, self.mode.length)))
        for first in range(0, count, stride):
            span = first, min(first + stride, count)
            leads = self._leads(*span)
            if span not in self._scales:
                self._scales[span] = self._inverse_norms(leads)
            yield first * points, self._correlate(rows, leads) * self._scales[span]


class Search:
    """The grid of one kind of path."""

    def __init__(self, layout: Layout, model: PathModel) -> None:
        self.model, self._layout = model, layout
        self.worst_loss = max(0.77**model.dim, 0.28)
        """The share of a peak's power that the nearest point of the grid is sure to have."""

    @cached_property
    def _scans(self) -> list[Scan]:
        """The longest mode first gathers the most signal, unless its grid would swell the data."""
        scans = [Scan(mode, self.model) for mode in self._layout.modes]
        return sorted(scans, key=lambda each: (each.size > 8 * each.mode.length, -each.mode.length))

    def starts(self, tensor: Complexes, floor: float) -> Floats:
        """``[start, size]`` the separate peaks above ``floor`` that might be the highest."""
        unit = math.sqrt(np.vdot(tensor, tensor).real) or 1.0
        axes = [0, *(1 + self._layout.modes.index(each.mode) for each in reversed(self._scans))]
        alive = (tensor.transpose(axes) * (1 / unit)).astype(np.complex64, order="C")[None]
        chosen = np.empty((1, 0), int)
        for scan, following in zip(self._scans, [*self._scans[1:], None], strict=True):
            rest = alive[0].size // scan.mode.length
            keep = max(_WORK // (rest * following.size), _FEWEST_KEPT) if following else _SHORTLIST
            found = []
            for first, block in scan.blocks(alive.reshape(-1, scan.mode.length)):
                block = block.reshape(len(alive), rest, -1)
                energy = (block.real**2 + block.imag**2).sum(1)
                least = max(floor / unit**2, 0 if following else self.worst_loss * energy.max())
                parent, point = np.divmod(_highest(energy.ravel(), keep, least), energy.shape[1])
                trail = np.column_stack([chosen[parent], first + point])
                found.append((energy[parent, point], trail, block[parent, :, point]))
            energies, chosen, alive = map(np.concatenate, zip(*found, strict=True))
            if not len(energies):
                return np.empty((0, self.model.size))
            best = _highest(energies, keep, 0 if following else self.worst_loss * energies.max())
            energies, chosen, alive = energies[best], chosen[best], alive[best]
        points = self._points(chosen[np.argsort(-energies, kind="stable")])
        return points[separate(self.model.in_steps(points), _STARTS)]

    def _points(self, chosen: Ints) -> Floats:
        points = np.empty((len(chosen), self.model.size))
        for scan, column in zip(self._scans, chosen.T, strict=True):
            indices = np.unravel_index(column, scan.shape) if scan.parts else ()
            for (factor, place, _), index in zip(scan.parts, indices, strict=True):
                points[:, place] = factor.grid[index]
        return points

    def threshold(self, false_alarm: float, freedom: float) -> float:
        """The energy, in noise variances, that noise alone exceeds somewhere with this chance.

        The count of chances follows Rice's formula along each parameter, as in Baluev, "Assessing
        the statistical significance of periodogram peaks".

        Args:
            freedom: How many complex values the variance was estimated from; infinite if known.
        """
        grids = tuple((len(factor.grid), factor.dim) for factor in self.model.factors if factor.dim)
        return _threshold(grids, self._layout.snapshots, false_alarm, freedom)


@lru_cache(maxsize=256)
def _threshold(
    grids: tuple[tuple[int, int], ...], snapshots: int, false_alarm: float, freedom: float
) -> float:
    sides, level = [(GRID_STEP * points ** (1 / dim), dim) for points, dim in grids], 10.0
    for _ in range(4):
        chances = math.prod((1 + side * math.sqrt(level / math.pi)) ** dim for side, dim in sides)
        if math.isinf(freedom):
            level = special.gammainccinv(snapshots, false_alarm / chances)
        else:
            share = special.betaincinv(freedom, snapshots, false_alarm / chances)
            level = freedom * (1 / max(share, 1e-30) - 1)
    return float(level)


def separate(steps: Floats, count: int) -> list[int]:
    """The first ``count`` of ``[point, coordinate]``, less any that neighbours an earlier one."""
    free = np.ones(len(steps), bool)
    picked: list[int] = []
    while free.any() and len(picked) < count:
        picked.append(int(free.argmax()))
        free &= (np.abs(steps - steps[picked[-1]]) > 1.5).any(-1)
    return picked


def _highest(values: Floats, count: int, least: float) -> Ints:
    """The indices of up to ``count`` of the highest values above ``least``, in no order."""
    above = np.flatnonzero(values > least)
    return above if len(above) <= count else above[np.argpartition(values[above], -count)[-count:]]
