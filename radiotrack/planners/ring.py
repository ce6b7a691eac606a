"""A sweep until a mover is found, and then a ring of beams about its prediction.

Each beam is sent in both signs, which cancels its cross term with the room. A surface or a stream
serves one link at a time, so links that share either take turns by epoch.

Where captures span the switch, neighbouring beams have opposite signs instead. Every push then
gives a jump, whose beam is the sum of the two.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from radiotrack.channel.links import Link, Terminal
from radiotrack.epoch import Plan
from radiotrack.measurement.base import Readings, Setup
from radiotrack.measurement.models import RANGE, REFLECTION
from radiotrack.measurement.sweep import Coverage
from radiotrack.planners.base import Planner
from radiotrack.rig import Rig
from radiotrack.ris.codebook import focus, in_both_signs
from radiotrack.ris.panel import quantise
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Complexes, Floats

_COVER = 0.55
"""No place is farther from a beam of the sweep than this many beamwidths."""
_LONGEST_SWEEP = 36
"""In beams."""
_WIDEST = 0.5
"""A prediction that is vaguer than this many beamwidths is not worth aiming at."""
_RING_TURNS_PER_S = 2.39
"""The ring turns, so that what the model gets wrong of one beam averages out."""
_SWITCHED_TURN = 0.23
"""Of the ring from one slot to the next, where every capture is a jump. It never repeats soon."""


def dark_profile(rig: Rig, surface: Terminal) -> Complexes:
    """``[element]`` a chequerboard. It is too fine to radiate, and so shows the room alone."""
    chequer = np.indices(surface.array.shape[::-1]).sum(0).ravel() % 2
    return quantise((1.0 - 2 * chequer).astype(complex), _states(rig, surface))


def _states(rig: Rig, surface: Terminal) -> Complexes | None:
    return rig.surfaces[surface.node].states(rig.waveform.carrier_hz)


def rounds_of(links: Sequence[Link]) -> list[list[Link]]:
    """Groups of one mover's links that share no surface and no stream."""
    rounds: list[list[Link]] = []
    for link in links:
        for group in rounds:
            if all(
                e.mover == link.mover and e.surface is not link.surface and e.stream != link.stream
                for e in group
            ):
                group.append(link)
                break
        else:
            rounds.append([link])
    return rounds


@dataclass
class _Round:
    """Some links that are served together, and how far their sweep has come."""

    links: list[Link]
    codebooks: dict[Link, Complexes] | None = None
    part: int = 0


class Ring(Planner):
    """For surfaces that a host steps slot by slot.

    Where only powers are measured, each epoch also looks at the room alone, to weigh them by.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        probed = {link: own for link, own in readings.items() if link.surface}
        super().__init__(setup, probed)
        links, is_coherent = self.links, any(RANGE in own for own in probed.values())
        self._has_dark = not (is_coherent or setup.rig.timing.switched)
        self._coverage = {
            mover: Coverage(setup, [link for link in links if link.mover == mover])
            for mover in dict.fromkeys(link.mover for link in links)
        }
        self._rounds, self._epochs = [_Round(each) for each in rounds_of(links)], 0
        self._dark = {e.terminals[1].node: dark_profile(setup.rig, e.terminals[1]) for e in links}

    def plan(self, time_s: Floats, predictions: Mapping[str, Belief]) -> Plan:
        """A track that has been missed for a while gets every second epoch, beside a sweep."""
        turn, number = divmod(self._epochs, len(self._rounds))
        self._epochs += 1
        current, slots = self._rounds[number], len(time_s)
        prediction = predictions.get(current.links[0].mover)
        notes: dict[str, Floats] = {}
        in_doubt = getattr(prediction, "is_coasting", False) and turn % 2
        if (
            prediction is not None
            and not in_doubt
            and self._is_sharp(current.links, prediction, time_s)
        ):
            kind, beams = (
                "probe",
                {link: self._ring(link, prediction, time_s) for link in current.links},
            )
            current.part *= not Prediction.of(prediction).is_followed
        else:
            kind, (beams, notes) = "sweep", self._sweep(current, self._beams(slots))
        rig = self.setup.rig
        profiles = {
            name: np.ones((slots, each.size), complex) for name, each in rig.surfaces.items()
        }
        profiles |= {name: np.tile(each, (slots, 1)) for name, each in self._dark.items()}
        for link, own in beams.items():
            both = in_both_signs(own, _states(rig, link.terminals[1]))
            if rig.timing.switched:
                order = np.arange(slots)
                both = both[2 * order + (turn * slots + order) % 2]
            profiles[link.sight][: len(both)] = both
        notes["links"] = np.array([self.links.index(link) for link in current.links], float)
        return Plan(time_s, profiles, kind=kind, notes=notes)

    def _beams(self, slots: int) -> int:
        """How many an epoch has room for."""
        return slots if self.setup.rig.timing.switched else slots // 2

    def _is_sharp(self, links: Sequence[Link], prediction: Belief, time_s: Floats) -> bool:
        if not Prediction.of(prediction).is_coasting and self._epochs > len(self._rounds):
            return True
        surface = links[0].terminals[1]
        model = self.setup.model(
            links[0], [REFLECTION[axis] for axis in surface.axes], float(time_s[0])
        )
        widths = surface.beamwidth(self.setup.wavelength_m)[list(surface.axes)]
        return bool((model.spread(prediction) < _WIDEST * widths).all())

    def _ring(self, link: Link, prediction: Belief, time_s: Floats) -> Complexes:
        """``[beam, element]`` about the prediction, with any dark profile in their middle."""
        setup, surface = self.setup, link.terminals[1]
        count = self._beams(len(time_s)) - self._has_dark
        around = 2 * np.pi * (_RING_TURNS_PER_S * time_s[0] + np.arange(count) / count)
        if (
            setup.rig.timing.switched
        ):  # the last beam of one epoch is the neighbour of the next's first
            around = 2 * np.pi * _SWITCHED_TURN * time_s / setup.rig.timing.slot_s
        offsets = np.column_stack([np.cos(around), np.sin(around)])
        if len(surface.axes) == 1:
            offsets[:] = np.linspace(-1, 1, count)[:, None]
        offsets *= setup.settings.squint * surface.beamwidth(setup.wavelength_m)
        tilts = np.exp(
            2j * np.pi / setup.wavelength_m * offsets @ surface.mounted.elements_m[:, :2].T
        )
        aimed = self._coverage[link.mover].cascade(link, prediction.mean[None])
        if setup.rig.timing.switched:  # beams that are to be added need one phase, at the centre
            central = aimed[0, np.linalg.norm(surface.mounted.elements_m, axis=-1).argmin()]
            return quantise(
                np.exp(-1j * np.angle(aimed * tilts * central.conj())), _states(setup.rig, surface)
            )
        beams = focus(aimed * tilts, _states(setup.rig, surface))
        return (
            np.insert(beams, (count + 1) // 2, self._dark[surface.node], 0)
            if self._has_dark
            else beams
        )

    def _sweep(
        self, current: _Round, count: int
    ) -> tuple[dict[Link, Complexes], dict[str, Floats]]:
        """The next ``count`` beams of each link, and the notes that say which they are."""
        current.codebooks = current.codebooks or self._codebooks(current.links, count)
        part, parts = current.part, len(current.codebooks[current.links[0]]) // count
        current.part = (part + 1) % parts
        notes = {"part": np.array([part], float)} | ({} if current.part else {"last": np.ones(1)})
        return {
            link: each[part * count :][:count] for link, each in current.codebooks.items()
        }, notes

    def _codebooks(self, links: Sequence[Link], count: int) -> dict[Link, Complexes]:
        """Beams that cover the area, as many for each link, in whole epochs of ``count``."""
        coverage, wavelength_m = self._coverage[links[0].mover], self.setup.wavelength_m
        spots = {
            link: coverage.cosines[link]
            / link.terminals[1].beamwidth(wavelength_m)[list(link.terminals[1].axes)]
            for link in links
        }
        needed = max(len(_spread(each, 4)) for each in spots.values())
        # A large surface sweeps out of focus, or the mover would be gone before the end.
        widening = max(1.0, np.sqrt(needed / _LONGEST_SWEEP))
        needed = max(len(_spread(each / widening, 4)) for each in spots.values())
        codebooks = {}
        for link, each in spots.items():
            chosen = np.array(_spread(each / widening, -(-needed // count) * count))
            # From side to side, so that the beams that find a mover are close in time.
            states = coverage.states[chosen[np.argsort(each[chosen, 0])]]
            surface, panel = link.terminals[1], _states(self.setup.rig, link.terminals[1])
            across = (
                surface.mounted.elements_m[:, :2] * surface.beamwidth(wavelength_m) / wavelength_m
            )
            defocus = np.exp(2j * np.pi * (widening - 1) * np.vecdot(across, across))
            codebooks[link] = np.vstack(
                [focus(coverage.cascade(link, e[None]) * defocus, panel) for e in states]
            )
        return codebooks


def _spread(spots: Floats, count: int) -> list[int]:
    """At least ``count`` of ``[spot, axis]``, and enough to cover all: each the farthest so far."""
    chosen: list[int] = []
    gaps = np.full(len(spots), np.inf)
    index = int(np.linalg.norm(spots - spots.mean(0), axis=-1).argmin())
    while len(chosen) < count or gaps.max() > _COVER:
        chosen.append(index)
        gaps = np.minimum(gaps, np.linalg.norm(spots - spots[index], axis=-1))
        index = int(gaps.argmax())
    return chosen
