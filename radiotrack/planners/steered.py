"""Analogue beams and profiles for a sequence of slots: at random, or about each prediction."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from radiotrack.channel.cascade import hop_gain
from radiotrack.channel.links import Link, Network, Terminal
from radiotrack.epoch import Plan
from radiotrack.geometry.arrays import steering_vectors
from radiotrack.measurement.paths import Paths
from radiotrack.planners.base import Planner
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Complexes, Floats

_SATELLITE_SQUINT = 0.5
"""Of the others'. An AoD from orbit says little, so it is given little of the power."""


class _Aim(NamedTuple):
    """A direction to steer at, and the power gain of its link's first hop."""

    gain: float
    direction: Floats


class Random(Planner):
    """Random phases. They stay the same, so that search grids can be kept, unless the sky moves."""

    def __init__(self, paths: Paths) -> None:
        self._paths, self._rig = paths, paths.setup.rig
        self._rng = np.random.default_rng(paths.setup.settings.beam_seed)
        self._drawn: dict[str, Complexes] = {}
        # A surface in no link is part of the room, which is taken out only if it stands still.
        self._idle = self._rig.surfaces.keys() - {e.sight for e in Network(self._rig).links()}

    def plan(self, time_s: Floats, predictions: Mapping[str, Belief]) -> Plan:
        rig, slots = self._rig, len(time_s)
        arrays = {name: radio.antennas[0] for name, radio in rig.radios.items() if radio.analogue}
        if rig.sky or not self._drawn:
            self._drawn = {
                name: self._turns(slots, e.channels, e.size) for name, e in arrays.items()
            }
            self._drawn |= {name: self._turns(slots, 1, e.size) for name, e in rig.surfaces.items()}
            for name in self._idle:
                self._drawn[name] = self._drawn[name][:1].repeat(slots, axis=0)
        phases = self._drawn | self._aimed(Plan(time_s), predictions)
        return Plan(
            time_s,
            profiles={name: phases[name][:, 0] for name in rig.surfaces},
            beams={name: phases[name] / np.sqrt(each.size) for name, each in arrays.items()},
        )

    def _aimed(self, plan: Plan, predictions: Mapping[str, Belief]) -> dict[str, Complexes]:
        """By node, ``[slot, chain, element]`` phases in place of the random ones."""
        return {}

    def _turns(self, *shape: int) -> Complexes:
        return np.exp(2j * np.pi * self._rng.uniform(size=shape))


class Steered(Random):
    """Beams on a ring about each predicted direction. An array takes its directions in turn.

    Whatever no link calls for stays random, and so does everything while a mover is searched for.
    """

    def _aimed(self, plan: Plan, predictions: Mapping[str, Belief]) -> dict[str, Complexes]:
        paths = self._paths
        if not all(self._is_sure(predictions.get(mover)) for mover in paths.setup.spaces):
            return {}
        aims: dict[Terminal, dict[Terminal, _Aim]] = defaultdict(dict)
        for link in paths.readings:
            if not paths.is_audible(link, plan, predictions[link.mover]):
                continue
            for terminal, served, aim in self._aims(link, plan, predictions[link.mover]):
                if served not in aims[terminal] or aim.gain > aims[terminal][served].gain:
                    aims[terminal][served] = aim
        return {
            terminal.node: self._ring(
                terminal, [e.direction for e in own.values()], len(plan.time_s)
            )
            for terminal, own in aims.items()
        }

    def _is_sure(self, prediction: Belief | None) -> bool:
        """Satellites are far enough to be aimed at from any guess."""
        if not isinstance(prediction, Prediction):
            return prediction is not None
        return not prediction.alternatives and (prediction.is_followed or self._rig.sky is not None)

    def _aims(
        self, link: Link, plan: Plan, prediction: Belief
    ) -> Iterator[tuple[Terminal, Terminal, _Aim]]:
        """Each terminal of a link that can be aimed, and the one that it would serve by that."""
        setup = self._paths.setup
        space, transmitter, receiver = setup.spaces[link.mover], link.transmitter, link.receiver
        geometry = space.at(prediction.mean, plan.centre_s).geometry(link)
        gain = float(hop_gain(link, geometry, setup.wavelength_m, 0))
        if transmitter.is_analogue and (link.surface is None or transmitter.seat is None):
            yield transmitter, link.terminals[1], _Aim(gain, geometry.departure)
        if receiver.is_analogue and (space.body.is_oriented or receiver.is_fixed):
            yield receiver, link.terminals[-2], _Aim(gain, geometry.arrival)
        # A surface's beam is narrow, so for each receiver it takes the source that lights it best.
        if link.surface and gain > 0:
            yield link.surface, receiver, _Aim(gain, geometry.reflection)

    def _ring(self, terminal: Terminal, directions: Sequence[Floats], slots: int) -> Complexes:
        setup, chains = self._paths.setup, self._drawn[terminal.node].shape[1]
        count = slots * chains
        around = 2 * np.pi * (self._rng.permutation(count) + self._rng.uniform()) / count
        squint = setup.settings.squint * (1.0 if terminal.seat is None else _SATELLITE_SQUINT)
        aims = np.array(directions)[self._rng.permutation(count) % len(directions)]
        circle = np.column_stack([np.cos(around), np.sin(around)])
        aims[:, :2] += squint * circle * terminal.beamwidth(setup.wavelength_m)
        beams = steering_vectors(terminal.mounted.elements_m, aims, setup.wavelength_m).conj()
        # A phase of its own in each slot keeps a surface's path apart from the direct one.
        return (beams * self._turns(count, 1)).reshape(slots, chains, -1)
