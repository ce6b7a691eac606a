"""Locate a receiver from the power that each profile gave it, and nothing else.

The amplitude is modelled as ``√(|gain · beam + room|² + floor)``. The room is what reaches the
receiver whatever the profile and beats with the beam; the floor is the noise, and the part of the
room that the band averages out. Room and range are fitted only where the data call for them.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from radiotrack.bounds import cramer_rao_bound
from radiotrack.estimation.assessment import ODDS
from radiotrack.estimation.reflection import Reflection, Sighting, Surface
from radiotrack.estimation.results import Caveat
from radiotrack.estimation.search import separate
from radiotrack.types import Complexes, Floats

_FINENESS = 2
"""A pattern of power varies twice as fast as one of amplitude and phase."""
_STARTS = 4
_LUCK = 0.1
"""How many places on the grid may be expected to fit noise as well, before none is reported."""


class _Candidate(NamedTuple):
    """A refined fit. The lowest score wins."""

    score: float
    left: float
    unknowns: int
    place: Floats
    std: Floats


class PowerLocator:
    """Least squares on amplitudes, started from a grid."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._far, self._near = (
            Reflection(surface, surface.grid(near, _FINENESS), near) for near in (False, True)
        )

    def __call__(self, response: Complexes) -> Sighting | None:
        """From ``[profile, frequency]``, or ``None`` if no beam pattern shows in it."""
        amplitudes = _amplitudes(response)
        count, whole = len(amplitudes), float(np.sum((amplitudes - amplitudes.mean()) ** 2))
        if not whole > 1e-12:
            return None
        found = []
        for reflection, room in product((self._far, self._near), (False, True)):
            if (room or reflection is self._near) and count < 2 * (reflection.dim + 2 + 2 * room):
                continue
            shares, terms = _regress(reflection.atoms, amplitudes, room)
            order = np.argsort(-shares)[:256]
            steps = _FINENESS * reflection.in_steps(reflection.grid[order])
            for index in order[separate(steps, _STARTS)]:
                if 1 - shares[index] < 0.15 + 2 * (1 - shares.max()):
                    found.append(self._refine(reflection, amplitudes, index, terms[index]))
        best = min(
            found, key=lambda each: round(each.score, 2) + 1e-3 * math.hypot(*each.place[:2])
        )

        # Were the amplitudes mere noise, the share that a fit leaves would follow a beta law.
        freedom = count - best.unknowns
        chance = special.betainc(freedom / 2, (best.unknowns - 1) / 2, min(best.left / whole, 1))
        lucky = chance * len(self._far.grid)
        if lucky > _LUCK:
            return None
        places = [best.place]
        for other in sorted(found, key=lambda each: each.score):
            apart = np.abs(self._far.in_steps(np.array(places) - other.place)) > 1
            if other.score < best.score + 2 * ODDS and apart.any(-1).all():
                places.append(other.place)
        caveats = Caveat.AMBIGUOUS if len(places) > 1 else Caveat.NONE
        if lucky > _LUCK / 100:
            caveats |= Caveat.POOR_FIT
        snr = (whole - best.left) / (best.left / freedom)
        return Sighting(best.place, best.std, snr, caveats, tuple(places[1:]))

    def _refine(
        self, reflection: Reflection, amplitudes: Floats, index: int, terms: Floats
    ) -> _Candidate:
        """From one point of the grid and the regression there."""
        start, dim, room = reflection.grid[index], reflection.dim, len(terms) > 2
        free, scale = (
            list(reflection.free),
            math.sqrt(np.mean(np.abs(reflection.atoms[index]) ** 2)),
        )
        gain = math.sqrt(max(terms[1], 1e-3))
        beat = terms[2:] / (2 * gain)
        beat = beat / max(1.0, math.hypot(*beat))  # the room is no stronger than the whole
        floor = max(terms[0] - beat @ beat, 1e-3)

        def place(unknowns: Floats) -> Floats:
            point = start.copy()
            point[free] = unknowns[:dim]
            return point

        def model(unknowns: Floats) -> tuple[Floats, Floats]:
            gain, floor, *beat = unknowns[dim:]
            beam, *slopes = reflection.response(place(unknowns)) / scale
            field = gain * beam + complex(*beat)
            sizes = np.sqrt(np.abs(field) ** 2 + floor + 1e-12)
            turns = [*(gain * slope for slope in slopes), beam, *([1, 1j] if room else [])]
            columns = [(field.conj() * turn).real / sizes for turn in turns]
            columns.insert(dim + 1, 0.5 / sizes)
            return sizes - amplitudes, np.transpose(columns)

        first = np.array([*start[free], gain, floor, *beat])
        lowest = np.full(len(first), -np.inf)
        lowest[dim + 1] = 0
        if reflection is self._near:
            lowest[dim - 1] = 0
        result = optimize.least_squares(
            lambda unknowns: model(unknowns)[0],
            first,
            lambda unknowns: model(unknowns)[1],
            bounds=(lowest, np.inf),
            x_scale=np.r_[1 / self._surface.densities[free], np.ones(len(first) - dim)],
            ftol=1e-5,
            max_nfev=40,
        )
        count, unknowns = len(amplitudes), len(first)
        left, freedom = max(2 * float(result.cost), 1e-10), max(count - unknowns, 1)
        # Schwarz's criterion, stiffened for few profiles as Hurvich and Tsai stiffen Akaike's.
        score = count * math.log(left) + unknowns * max(math.log(count), 4) * count / freedom
        covariance = cramer_rao_bound(result.jac.T @ result.jac) * left / freedom
        return _Candidate(score, left, unknowns, place(result.x), reflection.deviations(covariance))

    def shares(self, response: Complexes, places: Floats, delay_s: float) -> Floats:
        """``[place]`` how much of the change between profiles each place would explain."""
        room = len(response) >= 2 * (self._far.dim + 4)
        return _regress(self._far.values(places), _amplitudes(response), room)[0]


def _amplitudes(response: Complexes) -> Floats:
    """``[profile]`` over the whole band, with a mean square of one."""
    power = (np.abs(response) ** 2).mean(-1)
    return np.sqrt(power / (power.mean() or 1.0))


def _regress(beams: Complexes, amplitudes: Floats, room: bool) -> tuple[Floats, Floats]:
    """Power is linear in 1, ``|beam|²`` and, with a room, the beam's two parts.

    Returns:
        ``[place]`` the share of its variation explained, and ``[place, term]`` the coefficients
        for beams of unit mean square.
    """
    weights = 1 / np.sqrt(amplitudes**2 + 0.2)  # so that errors are about those of amplitude
    target = amplitudes**2 * weights
    whole = target @ target - (target @ weights) ** 2 / (weights @ weights)
    shares, terms = [], []
    for block in np.array_split(beams, -(-len(beams) // 1024)):
        powers = np.abs(block).astype(float) ** 2
        sizes = powers.mean(-1, keepdims=True) + 1e-30
        parts = [block.real / np.sqrt(sizes), block.imag / np.sqrt(sizes)] if room else []
        columns = np.stack([np.ones_like(powers), powers / sizes, *parts], axis=1) * weights
        normal, seen = columns @ columns.mT + 1e-9 * np.eye(columns.shape[1]), columns @ target
        fitted = np.linalg.solve(normal, seen[..., None])[..., 0]
        # A beam cannot take power away: where the fit says so, hold its own term at zero.
        pull = np.linalg.solve(normal, np.eye(len(normal[0]))[1])
        fitted -= pull * np.minimum(fitted[:, 1:2], 0) / pull[:, 1:2]
        shares.append(1 - (target @ target - np.vecdot(fitted, seen)) / whole)
        terms.append(fitted)
    return np.concatenate(shares), np.concatenate(terms)
