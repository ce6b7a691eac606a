"""A log of the profiles that other software set, with a row for each slot."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.files.logs import LogUnits, angles_in, read_times
from hil.files.tables import Sheet, read_sheet
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.types import Complexes, Floats, Ints


class SlotLog(NamedTuple):
    """``[slot]`` first samples and times on the log's clock, and ``[slot, element]`` profiles."""

    samples: Ints
    time_s: Floats
    profiles: dict[str, Complexes]


def back_to_back(rig: Rig, slots: int) -> SlotLog:
    """Captures that follow one another in the file, and were taken on the rig's schedule."""
    epoch, slot = np.divmod(np.arange(slots), rig.timing.slots)
    time_s = epoch * rig.timing.interval_s + slot * rig.timing.slot_s
    return SlotLog(np.arange(slots) * rig.waveform.samples, time_s, {})


def read_slots(path: str | Path, rig: Rig, units: LogUnits) -> SlotLog:
    """Columns ``time`` and ``sample``, if it has them, and then the elements of each surface.

    An element is the number of its state, or its phase on a surface that takes any.
    """
    sheet = read_sheet(path)
    log, elements = back_to_back(rig, len(sheet.rows)), sum(e.size for e in rig.surfaces.values())
    first = sheet.width - elements
    leading = [name[:4] for name in sheet.header[: max(first, 0)]]
    if first < 0 or len(leading) < first or not {*leading} <= {"samp", "time", "slot", "epoc"}:
        raise InputError(
            f"{path}: expected {elements} columns, an element each of {', '.join(rig.surfaces)}, "
            f"after any that are named time and sample, not {sheet.width} in all"
        )
    if "samp" in leading:
        samples = sheet.numbers([leading.index("samp")])[:, 0]
        if len(wrong := np.flatnonzero((samples % 1 != 0) | (np.diff(samples, prepend=-1) <= 0))):
            raise InputError(
                f"{path}, line {sheet.lines[wrong[0]]}: expected a later, whole sample"
            )
        log = log._replace(samples=np.minimum(samples, 2**62).astype(int))
    if "time" in leading:
        log = log._replace(time_s=read_times(sheet, units, leading.index("time")))
    for name, surface in rig.surfaces.items():
        columns = list(range(first, first := first + surface.size))
        states = surface.states(rig.waveform.carrier_hz)
        log.profiles[name] = _profiles(sheet, columns, states, units) * (
            surface.amplitude if states is None else 1
        )
    return log


def _profiles(
    sheet: Sheet, columns: list[int], states: Complexes | None, units: LogUnits
) -> Complexes:
    values = sheet.numbers(columns)
    if states is None:
        return np.exp(1j * angles_in(sheet, columns, units))
    if len(wrong := np.argwhere(~np.isin(values, np.arange(len(states))))):
        row, column = wrong[0]
        raise InputError(
            f"{sheet.path}, line {sheet.lines[row]}, column {columns[column] + 1}: "
            f"expected a state from 0 to {len(states) - 1}, not {values[row, column]:g}"
        )
    return states[values.astype(int)]
