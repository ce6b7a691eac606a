"""Diffuse multipath, as noise that is coloured over frequency and white along every other axis.

Its power delay profile starts no earlier than the first path and decays exponentially, as in
Richter, "Estimation of Radio Channel Parameters: Models and Algorithms". The onset, the decay and
the power are fitted to a residual by maximum likelihood, on a grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from radiotrack.estimation.paths.layout import Colour, Layout
from radiotrack.estimation.paths.model import PathModel
from radiotrack.estimation.paths.tones import Delay
from radiotrack.estimation.significance import FALSE_ALARM
from radiotrack.types import Complexes, Floats

_CELLS = np.r_[np.arange(0, 3, 0.125), np.arange(3, 24, 0.5)]
"""The delays of the profile, in resolution cells after the first path."""
_ONSETS = np.array([0, 0.25, 0.5, 1, 2])
_DECAYS = np.geomspace(0.125, 8, 7)
_POWERS = np.geomspace(1 / 8, 32, 13)
_FEWEST_ENTRIES = 12


class Diffuse(NamedTuple):
    """A fitted profile.

    Attributes:
        cost: The residual's negative log-likelihood under it.
    """

    colour: Colour
    cost: float


class DelayWindow:
    """The delays at which the diffuse multipath of some paths would lie."""

    def __init__(self, layout: Layout, place: int, atoms: Complexes, cells: Floats) -> None:
        self._layout, self._place, self._atoms, self._cells = layout, place, atoms, cells
        self._mode = layout.modes[place]

    @classmethod
    def after(
        cls, layout: Layout, guesses: Sequence[tuple[PathModel, Floats]], energies: Floats
    ) -> "DelayWindow | None":
        """From the first of the strong paths on, if the strongest has a :class:`Delay`."""
        model, point = guesses[int(energies.argmax())]
        for factor, column, _ in model.parts:
            places = [at for at, mode in enumerate(layout.modes) if mode.axes == factor.axes]
            if not (isinstance(factor, Delay) and places):
                continue
            mode, cell = layout.modes[places[0]], 2 * factor.step
            if mode.freedom < _FEWEST_ENTRIES:
                return None
            strong = zip(guesses, energies > 0.1 * energies.max(), strict=True)
            first = min(each[column][0] for (kind, each), kept in strong if kept and kind is model)
            cells = _CELLS[: np.searchsorted(_CELLS, mode.freedom / 2)]
            points = np.tile(point, (len(cells), 1))
            points[:, column] = max(first, point[column][0] - 8 * cell) + cell * cells[:, None]
            return cls(layout, places[0], mode.values(model, points), cells)
        return None

    def _rows(self, residual: Complexes) -> Complexes:
        return np.moveaxis(residual, 1 + self._place, -1).reshape(-1, self._mode.length)

    def is_filled(self, residual: Complexes, guesses: Sequence[tuple[PathModel, Floats]]) -> bool:
        """Whether it holds more than white noise, other than at the paths' own delays."""
        rows = self._rows(residual)
        own = _span(np.array([self._mode.values(*guess) for guess in guesses]))
        atoms = self._atoms * np.exp(-self._cells[:, None] / 4)
        basis = _span(atoms - atoms @ own.conj().T @ own)
        inside = np.cumsum((np.abs(rows @ basis.conj().T) ** 2).sum(0))
        whole = np.vdot(rows, rows).real - np.sum(np.abs(rows @ own.conj().T) ** 2)
        count = self._layout.freedom / self._mode.freedom
        ranks = 1 + np.arange(min(len(inside), self._mode.freedom - len(own) - 2))
        shares = np.clip(inside[ranks - 1] / (whole + 1e-150), 0, 1)
        others = self._mode.freedom - len(own) - ranks
        return bool((special.betaincc(count * ranks, count * others, shares) < FALSE_ALARM).any())

    def fit(self, residual: Complexes) -> Diffuse:
        """The likeliest profile for a residual."""
        rows, basis = self._rows(residual), _span(self._atoms)
        count, length = self._layout.freedom / self._mode.freedom, self._mode.freedom
        inside, atoms = rows @ basis.conj().T, self._atoms @ basis.conj().T
        after = self._cells - _ONSETS[:, None, None]
        profiles = (
            np.exp(-np.abs(after) / _DECAYS[:, None]) * (after >= 0) * np.gradient(self._cells)
        )
        shapes = (atoms.T * profiles.reshape(-1, 1, len(atoms))) @ atoms.conj()
        strengths, axes = np.linalg.eigh(shapes)
        strengths = np.maximum(strengths, 0) / strengths.sum(-1, keepdims=True)
        seen = np.vecdot(axes.mT, (inside.T @ inside.conj() @ axes).mT).real
        whole = float(np.vdot(rows, rows).real)
        outside = max(whole - float(np.vdot(inside, inside).real), 1e-12 * whole)
        # The noise variance has a closed form, given the ratio of the profile's power to it.
        rough = whole / outside * (length - len(basis))
        ratios = 1 + np.outer(_POWERS, max(rough - length, 1) * strengths).reshape(-1, *seen.shape)
        left = outside + (seen / ratios).sum(-1)
        costs = count * (length * np.log(left) + np.log(ratios).sum(-1))
        power, shape = np.unravel_index(costs.argmin(), costs.shape)
        kept = ratios[power, shape] > 1.01
        colour = Colour(self._place, (axes[shape].T @ basis)[kept], ratios[power, shape, kept])
        return Diffuse(colour, float(costs.min()))


def _span(rows: Complexes) -> Complexes:
    """Orthonormal rows that span these, the weightiest first."""
    strengths, axes = np.linalg.eigh(rows @ rows.conj().T)
    kept = np.flatnonzero(strengths > 1e-9 * strengths[-1])[::-1]
    return (axes[:, kept] / np.sqrt(strengths[kept])).conj().T @ rows
