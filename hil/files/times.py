"""The times of a log's rows: numbers in any unit, dates, or frame numbers with a rate."""

import logging
import re

import numpy as np

from hil.files.cells import MOMENT, moment, real
from hil.files.columns import Columns
from hil.files.tables import Sheet
from radiotrack.errors import InputError
from radiotrack.types import Floats

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIX_S = (1e9, 4e9)
_DAY_S = 86400
_RATE = re.compile(
    r"(?i)(?:frame.?rate|sampl\w+.rate|^\W*(?:rate|frequency|fps))(?:.?\(?hz\)?)?[\s:=,;\"]+"
    r"(\d+(?:[.,]\d+)?)(?![\d.]| ?khz)|(\d+(?:\.\d+)?) ?(?:fps|hz)\b"
)

_log = logging.getLogger(__name__)


def read_times(columns: Columns) -> Floats:
    """``[row]`` seconds on the log's own clock, in the order of the file. NaN in a bad row."""
    sheet = columns.sheet
    if "time" not in columns and "frame" in columns:
        return _from_frames(columns)
    index = columns["time"].index
    if any(MOMENT.fullmatch(row[index]) for row in sheet.rows[:5]):
        return _from_dates(sheet, index)
    if (scale := columns.scale("time")) is None:
        times = sheet.numbers([index])[:, 0]
        return (
            times
            * SECONDS[columns.options.time_unit or _unit_by_size(sheet, times[~np.isnan(times)])]
        )
    if SECONDS.get(columns.options.time_unit or "", scale) != scale:
        _log.warning("%s names the unit of its times, so --time-unit does not apply", sheet.path)
    time_s = columns.values(["time"])[:, 0]
    if "nanoseconds" in columns and columns["nanoseconds"].index != index:
        rest_s = columns.values(["nanoseconds"], 1e-9)[:, 0]
        if not (time_s % 1 > 0).any() and not (rest_s >= 1).any():  # a ROS stamp, in its two parts
            return time_s + rest_s
    return time_s


def check_rising(sheet: Sheet, time_s: Floats, *, strictly: bool) -> None:
    """Refuse a time that runs backwards, and with ``strictly`` one that repeats."""
    steps_s = np.diff(time_s)
    if len(wrong := np.flatnonzero(steps_s <= 0 if strictly else steps_s < 0)):
        how = "runs backwards" if steps_s[wrong[0]] < 0 else "stands still"
        raise InputError(f"{sheet.path}, line {sheet.lines[wrong[0] + 1]}: time {how}")


def _unit_by_size(sheet: Sheet, times: Floats) -> str:
    steps = np.diff(np.unique(times))
    step = float(np.median(steps)) if len(steps) else 0.0
    for unit, seconds in SECONDS.items():
        if _UNIX_S[0] < np.median(times) * seconds < _UNIX_S[1] and step * seconds < 100:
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
    return (frames - (np.nanmin(frames) == 1)) / rate_hz


def _from_dates(sheet: Sheet, column: int) -> Floats:
    cells = sheet.cells(column)
    match = next(filter(None, map(MOMENT.fullmatch, cells)))
    dated = bool(match[1])
    certain = not dated or len(match[1]) == 4 or match[2] == "."
    readings = [
        np.array([moment(cell, day_first) for cell in cells])
        for day_first in ([True] if certain else [True, False])
    ]
    most = max(np.isfinite(each).sum() for each in readings)
    time_s, *others = [each for each in readings if np.isfinite(each).sum() == most]
    bad = np.flatnonzero(np.isnan(time_s))
    if not sheet.repairs.can_spare(len(bad), len(cells)):
        raise sheet.refusal(int(bad[0]), column, "is not a date and time")
    sheet.repairs.note(np.asarray(sheet.lines)[bad], "left out for a time that is no date")
    if others and not np.array_equal(time_s, others[0], equal_nan=True):
        raise sheet.refusal(0, column, "may have its day or its month first: write 2026-01-31")
    if not dated:
        known = ~np.isnan(time_s)
        time_s[known] = np.unwrap(time_s[known], period=_DAY_S)
    return time_s
