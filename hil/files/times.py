"""The times of a log's rows: numbers in any unit, dates, or frame numbers with a rate."""

import logging
import re

import numpy as np

from hil.files.cells import MOMENT, moment, real
from hil.files.columns import Columns
from hil.files.tables import Sheet
from radiotrack.errors import InputError
from radiotrack.types import Floats, Ints

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIX_S = (1e9, 4e9)
_DAY_S = 86400
_RATE = re.compile(
    r"(?i)(?:frame.?rate|sampl\w+.rate|^\W*(?:rate|frequency|fps))(?:.?\(?hz\)?)?[\s:=,;\"]+"
    r"(\d+(?:[.,]\d+)?)(?![\d.]| ?khz)|(\d+(?:\.\d+)?) ?(?:fps|hz)\b"
)
_MOST_CLASHES = 0.1
"""The share of rows that may repeat a time with other values, before the clock is too coarse."""
_MOST_LATE, _LATEST_STEPS = 0.01, 20
"""The share of the rows that may be stamped late, and by how many usual steps."""

_log = logging.getLogger(__name__)


def read_times(columns: Columns) -> Floats:
    """``[row]`` seconds on the log's own clock, in the order of the file."""
    sheet = columns.sheet
    if "time" not in columns and "frame" in columns:
        return _from_frames(columns)
    index = columns["time"].index
    if MOMENT.fullmatch(sheet.rows[0][index]):
        return _from_dates(sheet, index)
    if (scale := columns.scale("time")) is None:
        times = sheet.numbers([index])[:, 0]
        return times * _SECONDS[columns.options.time_unit or _unit_by_size(sheet, times)]
    if _SECONDS.get(columns.options.time_unit or "", scale) != scale:
        _log.warning("%s names the unit of its times, so --time-unit does not apply", sheet.path)
    time_s = columns.values(["time"])[:, 0]
    if "nanoseconds" in columns and columns["nanoseconds"].index != index:
        rest_s = columns.values(["nanoseconds"], 1e-9)[:, 0]
        if not (time_s % 1).any() and (rest_s < 1).all():  # a ROS stamp, in its two parts
            return time_s + rest_s
    return time_s


def check_rising(sheet: Sheet, time_s: Floats, *, strictly: bool) -> None:
    """Refuse a time that runs backwards, and with ``strictly`` one that repeats."""
    steps_s = np.diff(time_s)
    if len(wrong := np.flatnonzero(steps_s <= 0 if strictly else steps_s < 0)):
        how = "runs backwards" if steps_s[wrong[0]] < 0 else "stands still"
        raise InputError(f"{sheet.path}, line {sheet.lines[wrong[0] + 1]}: time {how}")


def distinct_rows(sheet: Sheet, time_s: Floats, values: Floats) -> Ints:
    """The first row at each time, given the ``[row, column]`` values of a log that only goes on.

    A host that stalls stamps a row later than the next few. A rare one of those is left out.
    """
    overshoot_s = time_s - np.minimum.accumulate(time_s[::-1])[::-1]
    late = np.flatnonzero(overshoot_s > 0)
    is_rare = 0 < len(late) <= _MOST_LATE * len(time_s)
    if is_rare and overshoot_s.max() < _LATEST_STEPS * np.median(np.diff(time_s)):
        line = sheet.lines[late[0]]
        _log.warning("%s, line %d is stamped later than the next: left out", sheet.path, line)
    else:
        check_rising(sheet, time_s, strictly=False)
    rows = np.flatnonzero(~(overshoot_s > 0))
    repeats = np.diff(time_s[rows]) == 0
    clashes = rows[1:][repeats & (np.abs(np.diff(values[rows], axis=0)) > 0).any(1)]
    if len(clashes) > max(2, _MOST_CLASHES * len(time_s)):
        raise InputError(
            f"{sheet.path}, line {sheet.lines[clashes[0]]}: time stands still, in "
            f"{len(clashes)} rows that differ: name a finer clock, or the column that tells movers "
            "apart, with --columns 'time=NAME' or 'mover=NAME'"
        )
    if len(clashes):
        line = sheet.lines[clashes[0]]
        _log.warning("%s, line %d repeats a time with other values: left out", sheet.path, line)
    return rows[np.r_[True, ~repeats]]


def _unit_by_size(sheet: Sheet, times: Floats) -> str:
    steps = np.diff(np.unique(times))
    step = float(np.median(steps)) if len(steps) else 0.0
    for unit, seconds in _SECONDS.items():
        if _UNIX_S[0] < times.min() * seconds < _UNIX_S[1] and step * seconds < 100:
            return unit
    if step < 1 or step >= 1e6:
        return "s" if step < 1 else "ns"
    raise InputError(
        f"{sheet.path}: the unit of times that step by {step:g} is unclear: "
        "give --time-unit or --columns 'time=[ms]', or time_unit in a scenario"
    )


def _from_frames(columns: Columns) -> Floats:
    """Frame 0 is time zero, or frame 1 in a log that starts there."""
    stated = {
        real(match[1] or match[2])
        for line in columns.sheet.preamble
        for match in _RATE.finditer(line)
    }
    rate_hz = columns.options.frame_rate_hz or (stated.pop() if len(stated) == 1 else None)
    if not rate_hz:
        raise columns.refusal(
            "it has frame numbers for times: give --frame-rate, or if it has a time", "time=NAME"
        )
    frames = columns.values(["frame"])[:, 0]
    return (frames - (frames.min() == 1)) / rate_hz


def _from_dates(sheet: Sheet, column: int) -> Floats:
    cells = sheet.cells(column)
    match = MOMENT.fullmatch(cells[0])
    dated = bool(match and match[1])
    certain = not match or not dated or len(match[1]) == 4 or match[2] == "."
    readings = [
        np.array([moment(cell, day_first) for cell in cells])
        for day_first in ([True] if certain else [True, False])
    ]
    time_s, *others = [each for each in readings if np.isfinite(each).all()] or readings[:1]
    if not np.isfinite(time_s).all():
        raise sheet.refusal(int(np.argmin(np.isfinite(time_s))), column, "is not a date and time")
    if others and not np.array_equal(time_s, others[0]):
        raise sheet.refusal(0, column, "may have its day or its month first: write 2026-01-31")
    return time_s if dated else np.unwrap(time_s, period=_DAY_S)
