"""Slots that are filled from a codebook, whatever has been measured."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hil.files.options import LogUnits
from hil.files.slots import read_slots
from hil.recording.layout import OPEN_LOOP
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.limits import MAX_SLOTS, check_size
from radiotrack.rig import Rig
from radiotrack.ris.panel import quantise
from radiotrack.systems import Beliefs, Evidence, System
from radiotrack.tracking import FILTERS, Belief, Motion
from radiotrack.tracking.base import Filter
from radiotrack.types import Complexes, Floats

Profiles = int | str | Path | ArrayLike | Mapping[str, ArrayLike] | None
"""None to rest, so many at random, a table with a row for each, or ``[row, element]``
coefficients: for every surface, or by name. A radio's name takes ``[row, chain, element]``."""


class Codebook:
    """What every surface and analogue radio of a rig does, row by row.

    A surface that is given nothing rests with all its elements alike, and a radio looks along its
    boresight. ``rng`` draws random rows.

    Attributes:
        weights: By device, ``[row, element]`` or ``[row, chain, element]``.
        is_resting: Whether nothing was given.
    """

    def __init__(self, rig: Rig, profiles: Profiles, rng: np.random.Generator) -> None:
        self._rig, self.is_resting = rig, profiles is None
        shapes: dict[str, tuple[int, ...]] = {k: (e.size,) for k, e in rig.surfaces.items()}
        for name, radio in rig.radios.items():
            if radio.analogue:
                shapes[name] = radio.antennas[0].channels, radio.antennas[0].size
        if not shapes and profiles is not None:
            raise InputError("profiles: the rig has no surface and no analogue beams")
        given: Mapping[str, ArrayLike] = {}
        if isinstance(profiles, int | np.integer):
            if not 1 <= profiles <= MAX_SLOTS:
                raise InputError(f"profiles: expected 1 to {MAX_SLOTS}, not {profiles}")
            given = {k: self._drawn(k, (int(profiles), *e), rng) for k, e in shapes.items()}
        elif isinstance(profiles, str | Path):
            if not rig.surfaces:
                raise InputError(f"{profiles}: a table holds profiles, and the rig has no surface")
            given = read_slots(profiles, rig, LogUnits()).profiles
        elif isinstance(profiles, Mapping):
            given = profiles
        elif profiles is not None:
            given = dict.fromkeys(rig.surfaces or shapes, profiles)
        if unknown := given.keys() - shapes.keys():
            raise InputError(f"profiles of {unknown.pop()}: expected one of {', '.join(shapes)}")
        checked = {name: _checked(name, each, shapes[name]) for name, each in given.items()}
        if len(counts := {len(each) for each in checked.values()} or {1}) > 1:
            raise InputError(f"profiles: expected as many for each device, not {sorted(counts)}")
        self._rows = counts.pop()
        self.weights: dict[str, Complexes] = {}
        for name, shape in shapes.items():
            rest = self._realised(name, np.ones(shape, complex))
            self.weights[name] = checked.get(name, np.broadcast_to(rest, (self._rows, *shape)))

    def __len__(self) -> int:
        return self._rows

    def plan(self, time_s: Floats, first: int = 0) -> Plan:
        """Slots at ``time_s`` that take the rows in turn, from row ``first`` and round again."""
        rows = (first + np.arange(len(time_s))) % len(self)
        profiles, beams = (
            {name: each[rows] for name, each in self.weights.items() if name in devices}
            for devices in (self._rig.surfaces, self._rig.radios)
        )
        return Plan(time_s, profiles, beams, OPEN_LOOP)

    def _drawn(self, name: str, shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
        surface = self._rig.surfaces.get(name)
        states = surface.states(self._rig.waveform.carrier_hz) if surface else None
        if states is not None:
            return rng.choice(states, shape)
        return self._realised(name, np.exp(2j * np.pi * rng.uniform(size=shape)))

    def _realised(self, name: str, phasors: Complexes) -> Complexes:
        if name in self._rig.radios:
            return phasors / np.sqrt(phasors.shape[-1])
        return quantise(phasors, self._rig.surfaces[name].states(self._rig.waveform.carrier_hz))


def _checked(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Complexes:
    expected = f"profiles of {name}: expected finite numbers as [row, {str(list(shape))[1:]}"
    try:
        weights = np.array(given, complex, ndmin=len(shape) + 1)
    except (TypeError, ValueError):
        raise InputError(expected) from None
    if weights.shape[1:] != shape or not len(weights) or not np.isfinite(weights).all():
        raise InputError(f"{expected}, not these {list(weights.shape)}")
    check_size(f"profiles of {name}", len(weights), MAX_SLOTS)
    return weights


class OpenLoop(System):
    """Steps through a ``codebook``, and tracks nothing."""

    trackers = ()

    def __init__(self, rig: Rig, codebook: Codebook) -> None:
        self.rig, self.tracker = rig, "no tracker"
        self._codebook, self._slots = codebook, 0

    def filter(self) -> Filter:
        """No track ever starts, so any will do."""
        return FILTERS["ukf"]()

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """There is never a belief to move."""
        raise TypeError("an open loop has no track")

    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """The next rows. Surfaces that rest are left alone, since setting them takes time."""
        plan = self._codebook.plan(time_s, self._slots)
        self._slots += len(time_s)
        return Plan(time_s, {}, plan.beams, OPEN_LOOP) if self._codebook.is_resting else plan

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """Nothing."""
        return {}
