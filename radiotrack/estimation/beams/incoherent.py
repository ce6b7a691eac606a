"""Locate a receiver from the power that each profile gave it, and nothing else.

The amplitude is modelled as ``√(|gain · beam + room|² + floor)``. The room is what reaches the
receiver whatever the profile and beats with the beam; the floor is the noise, and the part of the
room that the band averages out. Room and range are fitted only where the data call for them.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from radiotrack.estimation.beams import distortion
from radiotrack.estimation.beams.pattern import fit_pattern
from radiotrack.estimation.beams.reflection import MOST_LOBES, Lobe, Location, Reflection, Surface
from radiotrack.estimation.paths.assessment import ODDS
from radiotrack.estimation.paths.fisher import cramer_rao_bound
from radiotrack.estimation.paths.results import Caveat
from radiotrack.estimation.paths.search import separate
from radiotrack.limits import CACHE_BLOCK
from radiotrack.types import Complexes, Floats

_FINENESS = 2
"""A pattern of power varies twice as fast as one of amplitude and phase."""
_SHORTLIST = 48
_UNSEEN = 4 * 0.25**2
"""Added to a misfit before it is believed: four amplitudes that are a quarter off, as those of a
real panel are. A few powers can fit some wrong place closely, and this keeps that in doubt."""
_FALSE_ALARMS = 0.1
"""How many places on the grid may be expected to fit noise as well, before none is reported."""


class _Candidate(NamedTuple):
    """A refined fit. The lowest score wins.

    Attributes:
        excess: Of its residual along smooth distortions of the aperture.
    """

    score: float
    left: float
    unknowns: int
    lobe: Lobe
    excess: float


class PowerLocator:
    """Least squares on amplitudes, started from a grid."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        grid = surface.grid(False, _FINENESS)
        self._far, self._near = (Reflection(surface, grid, near) for near in (False, True))
        # A profile that was applied again has the same errors again, and is no further evidence.
        rounded = np.round(surface.profiles / np.abs(surface.profiles).max(), 6) + 0
        self._count = len({row.tobytes() for row in rounded})
        self._shells = np.unique(surface.grid(True)[:, 2])

    def __call__(self, response: Complexes) -> Location | None:
        """From ``[profile, frequency]``, or ``None`` if no beam pattern shows in it."""
        amplitudes = _amplitudes(response)
        count, whole = self._count, float(np.sum((amplitudes - amplitudes.mean()) ** 2))
        if not whole > 1e-12:
            return None
        found = self._candidates(self._far, self._far.grid, self._far.atoms, amplitudes)
        if self._has_room(self._near):
            # A near source blurs its far-field peak, but leaves it where it is.
            shares = _shares(self._far.atoms, amplitudes, room=True)
            likeliest = self._far.grid[np.argsort(-shares)[:_SHORTLIST]]
            places = (likeliest + self._shells[:, None, None] * [0, 0, 1]).reshape(-1, 3)
            found += self._candidates(self._near, places, self._near.values(places), amplitudes)
        found.sort(key=lambda each: round(each.score, 2) + 1e-3 * math.hypot(*each.lobe.place[:2]))
        best = found[0]

        # Were the amplitudes mere noise, the share that a fit leaves would follow a beta law.
        freedom = max(count - best.unknowns, 1)
        chance = special.betainc(freedom / 2, (best.unknowns - 1) / 2, min(best.left / whole, 1))
        false_alarms = chance * len(self._far.grid)
        if false_alarms > _FALSE_ALARMS:
            return None
        most = (best.left + _UNSEEN) * math.exp(min(2 * ODDS * best.excess / freedom, 50))
        close = [each.lobe for each in found if each.left + _UNSEEN < most]
        steps = 1.5 * self._far.in_steps(np.array([lobe.place for lobe in close]))
        rivals = tuple(close[index] for index in separate(steps, len(close))[1:])
        caveats = Caveat.AMBIGUOUS if rivals else Caveat.NONE
        is_distorted = best.excess > 1 and best.left > distortion.POOR_SHARE * whole
        if false_alarms > _FALSE_ALARMS / 100 or is_distorted:
            caveats |= Caveat.POOR_FIT
        return Location(*best.lobe, (whole - best.left) / (best.left / freedom), caveats, rivals)

    def _has_room(self, reflection: Reflection) -> bool:
        """Whether there are profiles enough to fit the room too."""
        return self._count >= 2 * (reflection.dim + 4)

    def _candidates(
        self, reflection: Reflection, places: Floats, beams: Complexes, amplitudes: Floats
    ) -> list[_Candidate]:
        """Refined from the best few of some places, without the room and with it."""
        found = []
        for room in {False, self._has_room(reflection)}:
            shares = _shares(beams, amplitudes, room)
            order = np.argsort(-shares)[:256]
            steps = _FINENESS * reflection.in_steps(places[order])
            least = shares.max() / 2
            found += [
                self._refine(reflection, amplitudes, places[index], room)
                for index in order[separate(steps, MOST_LOBES)]
                if shares[index] >= least or index == order[0]
            ]
        return found

    def _refine(
        self, reflection: Reflection, amplitudes: Floats, start: Floats, room: bool
    ) -> _Candidate:
        """From one point of the grid and the linear fit there."""
        dim, free = reflection.dim, list(reflection.free)
        terms = fit_pattern(reflection.values(start), amplitudes**2, room).terms
        scale = math.sqrt(np.mean(np.abs(reflection.values(start)) ** 2))
        gain = math.sqrt(max(terms[1], 1e-3))
        beat = terms[2:] / (2 * gain)
        beat = beat / max(1.0, math.hypot(*beat))  # the room is no stronger than the whole
        floor = max(terms[0] - beat @ beat, 1e-3)

        def place(unknowns: Floats) -> Floats:
            point = start.copy()
            point[free] = unknowns[:dim]
            return point

        @lru_cache(maxsize=1)
        def model(*unknowns: float) -> tuple[Floats, Floats, Complexes]:
            """The misfit, its Jacobian, and each amplitude's slope by the field."""
            gain, floor, *beat = unknowns[dim:]
            beam, *slopes = reflection.response(place(np.array(unknowns))) / scale
            field = gain * beam + complex(*beat)
            sizes = np.sqrt(np.abs(field) ** 2 + floor + 1e-12)
            turns = [*(gain * slope for slope in slopes), beam, *([1, 1j] if room else [])]
            columns = [(field.conj() * turn).real / sizes for turn in turns]
            columns.insert(dim + 1, 0.5 / sizes)
            return sizes - amplitudes, np.transpose(columns), field.conj() / sizes

        first = np.array([*start[free], gain, floor, *beat])
        lowest = np.full(len(first), -np.inf)
        lowest[dim + 1] = 0
        if reflection is self._near:
            lowest[dim - 1] = 0
        result = optimize.least_squares(
            lambda unknowns: model(*unknowns)[0],
            first,
            lambda unknowns: model(*unknowns)[1],
            bounds=(lowest, np.inf),
            x_scale=np.r_[1 / self._surface.densities[free], np.ones(len(first) - dim)],
            ftol=1e-5,
            max_nfev=40,
        )
        count, unknowns = self._count, len(first)
        left, freedom = max(2 * float(result.cost), 1e-10), max(count - unknowns, 1)
        # Schwarz's criterion, stiffened for few profiles as Hurvich and Tsai stiffen Akaike's.
        score = count * math.log(left) + unknowns * max(math.log(count), 4) * count / freedom
        covariance = cramer_rao_bound(result.jac.T @ result.jac) * (left + _UNSEEN) / freedom
        bent = self._surface.distortions(place(result.x)) * model(*result.x)[2]
        excess = distortion.smooth_excess(
            result.fun, result.jac.T, np.vstack([bent.real, bent.imag]), freedom
        )
        student = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
        lobe = Lobe(place(result.x), reflection.deviations(covariance) * student)
        return _Candidate(
            score, left, unknowns, distortion.doubted(self._surface, lobe, excess), excess
        )

    def shares(self, response: Complexes, places: Floats, delay_s: float) -> Floats:
        """``[place]`` how much of the change between profiles each place would explain."""
        return _shares(self._far.values(places), _amplitudes(response), self._has_room(self._far))


def _amplitudes(response: Complexes) -> Floats:
    """``[profile]`` over the whole band, with a mean square of one."""
    power = (np.abs(response) ** 2).mean(-1)
    return np.sqrt(power / (power.mean() or 1.0))


def _shares(beams: Complexes, amplitudes: Floats, room: bool) -> Floats:
    """``[place]`` how much of the pattern of power ``[place, profile]`` beams explain."""
    blocks = np.array_split(beams, -(-beams.size // CACHE_BLOCK))
    fits = (fit_pattern(each, amplitudes**2, room) for each in blocks)
    return 1 - np.concatenate([each.unexplained for each in fits])
