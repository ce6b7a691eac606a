"""A log of the profiles that other software set, with a row for each slot."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.files.cells import moment, real
from hil.files.columns import Columns, angle_scale
from hil.files.elements import numbered_columns
from hil.files.labels import split_label, words
from hil.files.options import LogUnits
from hil.files.tables import Sheet, read_sheet
from hil.files.times import check_rising, read_times
from hil.files.units import ANGLE, parse_unit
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
    """Columns ``time`` and ``sample``, if it has them, and the elements of each surface.

    An element is the number of its state, or its phase on a surface that takes any.
    """
    columns = Columns(read_sheet(path), "slots", units)
    sheet, elements = columns.sheet, _element_columns(columns, rig)
    _check_nothing_is_missed(columns, elements)
    log = back_to_back(rig, len(sheet.rows))
    if "sample" in columns:
        samples = columns.values(["sample"])[:, 0]
        if len(wrong := np.flatnonzero((samples % 1 != 0) | (np.diff(samples, prepend=-1) <= 0))):
            raise InputError(
                f"{path}, line {sheet.lines[wrong[0]]}: expected a later, whole sample"
            )
        log = log._replace(samples=np.minimum(samples, 2**62).astype(int))
    if "time" in columns:
        log = log._replace(time_s=read_times(columns))
        check_rising(sheet, log.time_s, strictly=True)
    for name, surface in rig.surfaces.items():
        own, elements = elements[: surface.size], elements[surface.size :]
        states = surface.states(rig.waveform.carrier_hz)
        log.profiles[name] = (
            surface.amplitude * np.exp(1j * _phases(columns, own))
            if states is None
            else _states(sheet, own, states)
        )
    return log


def _by_hand(columns: Columns) -> tuple[str, tuple[str, ...]]:
    """Ranges of columns, as in ``3-258+300-555``, and their unit."""
    return split_label(columns.options.by_hand("slots").get("elements", ""))


def _element_columns(columns: Columns, rig: Rig) -> list[int]:
    """Those of every surface in turn."""
    sheet, sizes = columns.sheet, {name: each.size for name, each in rig.surfaces.items()}
    total, found = sum(sizes.values()), columns.unused()
    if spans := re.findall(r"(\d{1,7})(?:-(\d{1,7}))?", _by_hand(columns)[0]):
        found = [c for first, last in spans for c in range(int(first) - 1, int(last or first))]
    elif sheet.header:
        by_surface = [_series(sheet, _named(sheet, found, name), n) for name, n in sizes.items()]
        found = (
            [c for each in by_surface for c in each]
            if all(by_surface)
            else _series(sheet, found, total)
        )
    if not len(found) == len(set(found) & set(range(sheet.width))) == total:
        raise columns.refusal(
            f"expected {total} columns, an element each of {', '.join(sizes)}, named e0, e1, … "
            f"or {next(iter(sizes), 'NAME')}_0, …, among its {sheet.width}",
            f"elements={max(1, sheet.width - total + 1)}-{sheet.width}",
        )
    return found


def _named(sheet: Sheet, columns: list[int], surface: str) -> list[int]:
    name = re.compile(
        rf"(?i)(?<![^\W_]){re.escape(surface)}(?![^\W\d_])" + r"(?!\d)" * surface[-1:].isdigit()
    )
    return [column for column in columns if name.search(sheet.header[column])]


def _series(sheet: Sheet, columns: list[int], size: int) -> list[int]:
    """The one series of numbered columns that has this size, or none."""
    fitting = [each for each in numbered_columns(sheet, columns).values() if len(each) == size]
    return fitting[0] if len(fitting) == 1 else []


def _check_nothing_is_missed(columns: Columns, elements: list[int]) -> None:
    """Refuse to fall back on the rig's schedule if another column may hold the real one."""
    missing = [
        role for role in ("sample", "time") if role not in columns and role not in columns.dropped
    ]
    for column in sorted(set(columns.unused()) - set(elements)) if missing else ():
        cells = columns.sheet.cells(column)
        steps = np.diff([moment(cell, True) if ":" in cell else real(cell) for cell in cells])
        if (steps > 0).all() and (steps != 1).any():
            raise columns.refusal(
                f"{columns.name(column)} may be the {' or the '.join(missing)} of each slot",
                f"{missing[0]}={column + 1}' or '{missing[0]}=none",
            )


def _phases(columns: Columns, own: list[int]) -> Floats:
    sheet, values = columns.sheet, columns.sheet.numbers(own)
    scales = []
    for column in own:
        name, stated = split_label(sheet.header[column] if sheet.header else "")
        given = _by_hand(columns)[1] or stated
        named = (parse_unit(each, ANGLE) for each in given or words(name))
        scales.append(next(filter(None, named), None))
        if given and not scales[-1]:
            cause = f"the unit of {columns.name(column)} is not understood as that of a phase"
            raise columns.refusal(cause, "elements=[deg]")
    default = 1.0 if all(scales) else angle_scale(sheet, values, columns.options)
    return values * [scale or default for scale in scales]


def _states(sheet: Sheet, columns: list[int], states: Complexes) -> Complexes:
    values = sheet.numbers(columns)
    if len(wrong := np.argwhere(~np.isin(values, np.arange(len(states))))):
        row, column = wrong[0]
        raise InputError(
            f"{sheet.path}, line {sheet.lines[row]}, column {columns[column] + 1}: "
            f"expected a state from 0 to {len(states) - 1}, not {values[row, column]:g}"
        )
    return states[values.astype(int)]
