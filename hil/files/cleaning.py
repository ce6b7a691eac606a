"""The one place where the times and the rows of a log are cleaned, whatever its format.

Each step counts what it does in the sheet's :class:`hil.files.repairs.Repairs`.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files import clocks
from hil.files.tables import Sheet
from radiotrack.errors import InputError
from radiotrack.limits import MAX_EPOCH_ROWS
from radiotrack.types import Bools, Floats, Ints

_NO_LENGTH = (0, -1, -999, -9999, 65.535, 655.35, 65535, 2**31 - 1, 2**32 - 1)
NO_READING = {"range": _NO_LENGTH, "delay": _NO_LENGTH, "rss": (0, -1, 127, -128, 255, -999)}
"""What kits write for a reading that failed. To the other quantities, zero is a value."""

_CHANCE = 0.01
"""How often a log may lose a run of readings that were alike by chance."""
_FINEST = 0.02
"""The quantile of a kit's steps that is its resolution. Rounding makes a few smaller ones."""
_MOST_CLASHES = 0.1
"""The share of rows that may repeat a time with other values, before the clock is too coarse."""
_MOST_LATE, _LATEST_STEPS = 0.01, 20
"""The share of the rows that may be stamped late, and by how many usual steps."""
_JUMP_STEPS = 10
"""A body that reaches the origin in a step so many times its usual one has not gone there."""


def link_numbers(count: int, labels: Iterable[NDArray[Any] | None]) -> Ints:
    """``[count]`` numbers from zero, alike for the rows that agree in every ``[count]`` label."""
    links = np.zeros(count, int)
    for each in (each for each in labels if each is not None):
        own = np.unique(each, return_inverse=True)[1]
        links = np.unique(links * (own.max() + 1) + own, return_inverse=True)[1]
    return links


def without_placeholders(sheet: Sheet, name: str, values: Floats, scale: float) -> Floats:
    """``[row]`` readings of a quantity, with NaN where the cell only stands for no reading."""
    empty = np.isin(np.round(values / scale, 6), NO_READING.get(name, ()))
    _note(sheet, np.flatnonzero(empty), f"with a {name} that stands for no reading, taken as empty")
    return np.where(empty, np.nan, values)


def clean_readings(
    sheet: Sheet, time_s: Floats, links: Ints, readings: Sequence[Floats], usable: Bools
) -> tuple[Ints, Floats]:
    """The rows to use of a log of many links, in the order of time, and their times.

    Args:
        time_s: ``[row]``, NaN where it could not be read.
        readings: ``[row]`` each. A reading that is only held from before is set to NaN in place.
        usable: ``[row]`` those that have not been left out already.
    """
    rows: Ints = np.flatnonzero(usable & np.isfinite(time_s))
    if not len(rows):
        raise InputError(
            f"{sheet.path}: no {sheet.repairs.unit} of it has a time and names its radios"
        )
    if not np.ptp(time_s[rows]):
        _check_instants(sheet, rows, time_s[rows])
    links, time_s = link_numbers(len(links), [links, *map(np.isnan, readings)]), time_s.copy()
    if readings:
        copies = _copies(links[rows], time_s[rows], [each[rows] for each in readings])
        rows = _without(sheet, rows, copies, "left out as a copy of another")
    time_s[rows] = clocks.unwrapped(sheet, rows, time_s[rows], links[rows])
    rows = rows[np.isfinite(time_s[rows])]
    previous = clocks.previous_rows(links[rows])
    early = (previous >= 0) & (time_s[rows] < time_s[rows[previous]])
    _note(sheet, rows[early], "put in the order of time")
    if readings:
        stopped = clocks.stuck(time_s[rows], links[rows])
        if 2 * stopped.sum() > len(rows):
            raise _standstill(sheet, rows[stopped])
        rows = _without(sheet, rows, stopped, "left out where time stands still")
        finer_s = clocks.spread(time_s[rows], links[rows])
        _note(sheet, rows[finer_s != time_s[rows]], "spread over the ticks of a coarse clock")
        time_s[rows] = finer_s
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    for values in readings:
        own = rows[np.isfinite(values[rows])]
        held = own[_held(values[own], links[own])]
        values[held] = np.nan
        _note(sheet, held, "with a reading that only repeats the last, taken as empty")
    _check_instants(sheet, rows, time_s[rows])
    return rows, time_s[rows]


def clean_samples(sheet: Sheet, time_s: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The first row at each time of a log that only goes on, and those times.

    A host that stalls stamps a row later than the next few. A rare one of those is left out.

    Args:
        values: ``[row, column]``. A row with a NaN is left out.
    """
    rows: Ints = np.flatnonzero(np.isfinite(time_s))
    is_whole = np.asarray(np.isfinite(values[rows]).all(1))
    rows = _without(sheet, rows, ~is_whole, "left out for a missing value")
    if not len(rows):
        return rows, time_s[rows]
    time_s = clocks.unwrapped(sheet, rows, time_s[rows], np.zeros(len(rows), int))
    rows, time_s = rows[np.isfinite(time_s)], time_s[np.isfinite(time_s)]
    overshoot_s = time_s - np.minimum.accumulate(time_s[::-1])[::-1]
    if (late := overshoot_s > 0).any():
        is_near = overshoot_s.max() < _LATEST_STEPS * np.median(np.diff(time_s))
        if late.mean() > _MOST_LATE or not is_near:
            raise _refusal(sheet, rows[1:][np.diff(time_s) < 0][0], "time runs backwards")
    rows, time_s = _without(sheet, rows, late, "left out, stamped after the next"), time_s[~late]
    repeats = np.r_[False, np.diff(time_s) == 0]
    clashes = rows[repeats & np.r_[False, np.diff(values[rows], axis=0).any(1)]]
    if len(clashes) > max(2, _MOST_CLASHES * len(rows)):
        raise _refusal(
            sheet,
            clashes[0],
            f"time stands still, in {len(clashes)} rows that differ: name a finer clock, or the "
            "column that tells movers apart, with --columns 'time=NAME' or 'mover=NAME'",
        )
    return _without(sheet, rows, repeats, "left out for a repeated time"), time_s[~repeats]


def hidden(position_m: Floats) -> Bools:
    """``[row]`` where a tracker wrote zeros for a body that it lost, which jumps there."""
    known = np.flatnonzero(np.isfinite(position_m).all(1))
    found, places_m = np.zeros(len(position_m), bool), position_m[known]
    if len(known) < 3:
        return found
    zero = np.count_nonzero(places_m[:, np.ptp(places_m, axis=0) > 0], axis=1) == 0
    steps_m = np.linalg.norm(np.diff(places_m, axis=0), axis=1)
    if not len(usual_m := steps_m[~zero[1:] & ~zero[:-1]]):
        return found
    edges = zero[1:] != zero[:-1]
    run = np.r_[0, np.cumsum(edges)]
    jumps = np.flatnonzero(edges & (steps_m > _JUMP_STEPS * np.quantile(usual_m, 0.9)))
    found[known] = zero & np.isin(run, run[np.r_[jumps, jumps + 1]])
    return found


def _copies(links: Ints, time_s: Floats, readings: Sequence[Floats]) -> Bools:
    """``[row]`` those that say what an earlier one said.

    Within the tick of a coarse clock readings recur by chance, so there it must be the row before.
    """
    keys = [*map(np.nan_to_num, readings), time_s, links]
    order, copies = np.lexsort(keys), np.zeros(len(links), bool)
    alike = np.array([np.diff(each[order]) == 0 for each in keys])
    copies[order[1:]] = alike.all(0)
    sharing = np.count_nonzero(alike[-2:].all(0)) - copies.sum()
    if sharing > _MOST_CLASHES * np.count_nonzero(~copies):
        copies[order[1:]] &= np.diff(order) == 1
    return copies


def _held(values: Floats, links: Ints) -> Bools:
    """``[row]`` repeats of a link's last reading that chance does not explain.

    Noise repeats a value at most about as often as it moves it by one step of its resolution. That
    is often for whole decibels, and all but never for millimetres. Values that never change at all
    show no noise, and are taken as exact.
    """
    order, held = np.argsort(links, kind="stable"), np.zeros(len(values), bool)
    steps, within = np.abs(np.diff(values[order])), np.diff(links[order]) == 0
    same, changes = within & (steps == 0), steps[within & (steps > 0)]
    if not same.any() or not len(changes):
        return held
    chance = np.mean(changes < 1.5 * np.quantile(changes, _FINEST))
    run = np.cumsum(~same)
    too_long = len(values) * chance ** np.bincount(run, same)[run] < _CHANCE
    too_many = np.count_nonzero(same & ~too_long) > (2 * chance + 0.05) * within.sum()
    held[order[1:]] = same & (too_long | too_many)
    return held


def _check_instants(sheet: Sheet, rows: Ints, time_s: Floats) -> None:
    """Refuse more rows at one of these rising times than an epoch holds."""
    if len(full := np.flatnonzero(time_s[MAX_EPOCH_ROWS:] == time_s[:-MAX_EPOCH_ROWS])):
        raise _standstill(sheet, rows[time_s == time_s[full[0]]])


def _standstill(sheet: Sheet, rows: Ints) -> InputError:
    cause = f"time stands still for {len(rows)} rows: name a finer clock with --columns 'time=NAME'"
    return _refusal(sheet, rows[0], cause)


def _refusal(sheet: Sheet, row: int, cause: str) -> InputError:
    return InputError(f"{sheet.path}, {sheet.repairs.unit} {sheet.lines[row]}: {cause}")


def _note(sheet: Sheet, rows: Ints, what: str) -> None:
    sheet.repairs.note(np.asarray(sheet.lines)[rows], what)


def _without(sheet: Sheet, rows: Ints, dropped: Bools, what: str) -> Ints:
    _note(sheet, rows[dropped], what)
    return rows[~dropped]
