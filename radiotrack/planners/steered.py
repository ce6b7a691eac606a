"""Analogue beams and profiles for a sequence of slots: at random, or about each prediction."""

from collections.abc import Mapping, Sequence

import numpy as np

from radiotrack.channel.cascade import hop_gains
from radiotrack.channel.links import Terminal
from radiotrack.epoch import Plan
from radiotrack.geometry.arrays import steering_vectors
from radiotrack.measurement.paths import Paths
from radiotrack.planners.base import Planner
from radiotrack.tracking.belief import Belief
from radiotrack.types import Complexes, Floats

_SATELLITE_SQUINT = 0.5
"""Of the others'. An AoD from orbit says little, so it is given little of the power."""


class Random(Planner):
    """Random phases. They stay the same, so that search grids can be kept, unless the sky moves."""

    def __init__(self, paths: Paths) -> None:
        self._paths, self._rig = paths, paths.setup.rig
        self._rng = np.random.default_rng(paths.setup.settings.beam_seed)
        self._drawn: dict[str, Complexes] = {}

    def plan(self, time_s: Floats, guides: Mapping[str, Belief]) -> Plan:
        rig, slots = self._rig, len(time_s)
        arrays = {name: radio.antennas[0] for name, radio in rig.radios.items() if radio.analogue}
        if rig.sky or not self._drawn:
            self._drawn = {
                name: self._turns(slots, e.channels, e.size) for name, e in arrays.items()
            }
            self._drawn |= {name: self._turns(slots, 1, e.size) for name, e in rig.surfaces.items()}
        phases = self._drawn | self._aimed(Plan(time_s), guides)
        return Plan(
            time_s,
            profiles={name: phases[name][:, 0] for name in rig.surfaces},
            beams={name: phases[name] / np.sqrt(each.size) for name, each in arrays.items()},
        )

    def _aimed(self, plan: Plan, guides: Mapping[str, Belief]) -> dict[str, Complexes]:
        """By node, ``[slot, chain, element]`` phases in place of the random ones."""
        return {}

    def _turns(self, *shape: int) -> Complexes:
        return np.exp(2j * np.pi * self._rng.uniform(size=shape))


class Steered(Random):
    """Beams on a ring about each predicted direction. An array takes its directions in turn.

    Whatever no link calls for stays random, and so does everything while a mover is searched for.
    """

    def _aimed(self, plan: Plan, guides: Mapping[str, Belief]) -> dict[str, Complexes]:
        paths, setup = self._paths, self._paths.setup
        sure = {
            m: e
            for m, e in guides.items()
            if not getattr(e, "rivals", ()) and (getattr(e, "is_tracked", True) or setup.rig.sky)
        }
        if len(sure) < len(setup.spaces):
            return {}
        aims: dict[Terminal, dict[object, tuple[float, Floats]]] = {}
        for link in (
            each for each in paths.readings if paths.is_audible(each, plan, sure[each.mover])
        ):
            space = setup.spaces[link.mover]
            geometry = space.at(sure[link.mover].mean, plan.centre_s).geometry(link)
            lit = float(hop_gains(link, geometry, setup.wavelength_m)[0])
            if link.transmitter.is_analogue and not (
                link.surface and link.transmitter.seat is not None
            ):
                aims.setdefault(link.transmitter, {})[link.terminals[1]] = lit, geometry.departure
            if link.receiver.is_analogue and (space.body.is_oriented or link.receiver.is_fixed):
                aims.setdefault(link.receiver, {})[link.terminals[-2]] = lit, geometry.arrival
            # A surface's beam is narrow, so for each receiver it takes the source that lights it best.
            if (
                link.surface
                and lit > aims.setdefault(link.surface, {}).get(link.receiver, (0.0,))[0]
            ):
                aims[link.surface][link.receiver] = lit, geometry.reflection
        return {
            terminal.node: self._ring(
                terminal, [each[1] for each in own.values()], len(plan.time_s)
            )
            for terminal, own in aims.items()
            if own
        }

    def _ring(self, terminal: Terminal, directions: Sequence[Floats], slots: int) -> Complexes:
        setup, chains = self._paths.setup, self._drawn[terminal.node].shape[1]
        count = slots * chains
        around = 2 * np.pi * (self._rng.permutation(count) + self._rng.uniform()) / count
        squint = setup.settings.squint * (1.0 if terminal.seat is None else _SATELLITE_SQUINT)
        aims = np.array(directions)[self._rng.permutation(count) % len(directions)]
        aims[:, :2] += (
            squint
            * np.column_stack([np.cos(around), np.sin(around)])
            * terminal.beamwidth(setup.wavelength_m)
        )
        beams = steering_vectors(terminal.mounted.elements_m, aims, setup.wavelength_m).conj()
        # A phase of its own in each slot keeps a surface's path apart from the direct one.
        return (beams * self._turns(count, 1)).reshape(slots, chains, -1)
