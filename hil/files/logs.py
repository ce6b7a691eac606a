"""Timed logs: a motion sensor's samples, and poses from a robot or from motion capture."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from hil.files.output import text_cell
from hil.files.tables import Sheet, read_sheet
from radiotrack.errors import InputError
from radiotrack.schema import Table
from radiotrack.types import Bools, Floats, Ints

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_METRES = {"mm": 1e-3, "cm": 1e-2}
_UNIX_S = (1e9, 4e9)
_GRAVITY_MPS2 = 9.80665
_FASTEST_TURN = 12.0
"""In rad/s. A log that goes beyond it, and names no unit, may well be in degrees."""

_LONGEST_GAP = 10
"""In the log's usual steps. Across a longer one, the truth is unknown."""

_TIME = r"(t|time|timestamp|stamp|sec|seconds)( .*)?"
_RATE = r"(w|g|gyr|gyro|gyroscope|omega|rate|ang|angular)( .*)? ?{}( .*)?"
_FORCE = r"(a|f|acc|accel|acceleration|accelerometer|force|linear)( .*)? ?{}( .*)?"
_POSITION = r"((p|t|pos|position|translation)( .*)? ?)?{}( .*)?"
_QUATERNION = r"(q|quat|quaternion|rot|rotation|orientation)( .*)? ?{}( .*)?"

_log = logging.getLogger(__name__)


class LogUnits(Table):
    """What a log's header may leave open."""

    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """Of its times. Left out, the header or their size says."""
    angle_unit: Literal["rad", "deg"] | None = None
    """Of its angles and rates. Left out, the header says."""
    quaternion_order: Literal["xyzw", "wxyz"] | None = None
    """Left out, the header says, or the TUM format does."""


class PoseLog(NamedTuple):
    """``[row]`` rising times, ``[row, 3]`` positions and ``[row, 4]`` orientations, perhaps NaN."""

    time_s: Floats
    position_m: Floats
    quaternion_xyzw: Floats

    def position_at(self, time_s: Floats) -> Floats:
        """``[time, 3]``, NaN where the log does not reach."""
        between = np.column_stack([np.interp(time_s, self.time_s, e) for e in self.position_m.T])
        return np.where(self._covers(time_s)[:, None], between, np.nan)

    def at(self, time_s: Floats) -> Floats:
        """``[time, 10]`` position, velocity and orientation, NaN where the log does not reach."""
        rows, known = np.full((len(time_s), 10), np.nan), self._covers(time_s)
        moving = np.hstack([self.position_m, np.gradient(self.position_m, self.time_s, axis=0)])
        rows[known, :6] = np.transpose([np.interp(time_s[known], self.time_s, e) for e in moving.T])
        turned, after = np.isfinite(self.quaternion_xyzw.sum(1)), self._after(time_s)
        known &= turned[after - 1] & turned[after]
        if known.any():
            between = Slerp(self.time_s[turned], Rotation.from_quat(self.quaternion_xyzw[turned]))
            rows[known, 6:] = between(time_s[known]).as_quat()
        return rows

    def moved(self, turn: Rotation, translation_m: Floats) -> "PoseLog":
        """In another world frame."""
        quaternions, turned = self.quaternion_xyzw.copy(), np.isfinite(self.quaternion_xyzw.sum(1))
        if turned.any():
            quaternions[turned] = (turn * Rotation.from_quat(quaternions[turned])).as_quat()
        position_m = self.position_m @ turn.as_matrix().T + translation_m
        return PoseLog(self.time_s, position_m, quaternions)

    def _after(self, time_s: Floats) -> Ints:
        return np.searchsorted(self.time_s, time_s).clip(1, len(self.time_s) - 1)

    def _covers(self, time_s: Floats) -> Bools:
        steps_s = np.diff(self.time_s)
        within = (self.time_s[0] <= time_s) & (time_s <= self.time_s[-1])
        return within & (steps_s[self._after(time_s) - 1] <= _LONGEST_GAP * np.median(steps_s))


def read_imu(path: str | Path, units: LogUnits | None = None) -> Floats:
    """``[sample, 7]`` time on the log's clock, body rate in rad/s, and specific force in m/s²."""
    sheet, units = read_sheet(path), units or LogUnits()
    rates, forces = _columns(sheet, _RATE, "xyz"), _columns(sheet, _FORCE, "xyz")
    if not (rates and forces):
        if sheet.width != 7:
            raise InputError(
                f"{path}: expected a time, three rates and three accelerations, "
                f"not {sheet.width} columns of other names"
            )
        rates, forces = [1, 2, 3], [4, 5, 6]
        pulls = [np.median(np.linalg.norm(sheet.numbers(c), axis=1)) for c in (rates, forces)]
        if abs(pulls[0] - _GRAVITY_MPS2) < 1 < abs(pulls[1] - _GRAVITY_MPS2):
            rates, forces = forces, rates
    rate, force = sheet.numbers(rates), sheet.numbers(forces)
    unit = units.angle_unit or _angle_unit(sheet, rates[0])
    if unit is None and np.abs(rate).max() > _FASTEST_TURN:
        raise InputError(
            f"{path}: rates of up to {np.abs(rate).max():.3g} may be degrees or radians a second: "
            "say which with --angle-unit, or angle_unit in a scenario"
        )
    if unit is None:
        _log.warning("%s names no unit for its rates, so they are read as rad/s", path)
    in_g = sheet.header and re.search(r"[\[(_ ]g[\])]?$", sheet.header[forces[0]])
    rate = np.radians(rate) if unit == "deg" else rate
    return np.column_stack([read_times(sheet, units), rate, force * (_GRAVITY_MPS2 if in_g else 1)])


def read_poses(
    path: str | Path, units: LogUnits | None = None, mover: str | None = None
) -> PoseLog:
    """Poses, body to world, from TUM or a table. Rows with no position are left out.

    Args:
        mover: Whose rows to take, if a column named ``mover`` tells several apart.
    """
    sheet, units = _rows_of(read_sheet(path), mover), units or LogUnits()
    axes = _columns(sheet, _POSITION, "xyz")
    if not axes and sheet.width not in (4, 7, 8):
        raise InputError(f"{path}: expected a time, x, y and z, and perhaps a quaternion")
    axes = axes or [1, 2, 3]
    scale = next((_METRES[word] for word in _words(sheet, axes[0]) if word in _METRES), 1.0)
    position_m = scale * sheet.numbers(axes, gaps=True)
    seen = np.isfinite(position_m).all(1)
    if seen.sum() < 2:
        raise InputError(f"{path}: expected at least two rows with a position")
    orientation = _orientations(sheet, units, axes == [1, 2, 3])
    return PoseLog(read_times(sheet, units)[seen], position_m[seen], orientation[seen])


def read_times(sheet: Sheet, units: LogUnits, column: int | None = None) -> Floats:
    """A column of rising times in seconds: the one so named, or else the first."""
    column = (_columns(sheet, _TIME, [""]) or [0])[0] if column is None else column
    times = sheet.numbers([column])[:, 0]
    if len(stalls := np.flatnonzero(np.diff(times) <= 0)):
        how = "runs backwards" if times[stalls[0] + 1] < times[stalls[0]] else "stands still"
        raise InputError(f"{sheet.path}, line {sheet.lines[stalls[0] + 1]}: time {how}")
    words = [re.sub("[µμ]", "u", word).replace("sec", "s") for word in _words(sheet, column)]
    named = next((word for word in words if word in _SECONDS), None)
    return times * _SECONDS[units.time_unit or named or _time_unit(sheet.path, times)]


def _time_unit(path: Path, times: Floats) -> str:
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    for unit, seconds in _SECONDS.items():
        if _UNIX_S[0] < times[0] * seconds < _UNIX_S[1] and step * seconds < 100:
            return unit
    if step < 1 or step >= 1e6:
        return "s" if step < 1 else "ns"
    raise InputError(
        f"{path}: the unit of times that step by {step:g} is unclear: "
        "give --time-unit, or time_unit in a scenario"
    )


def _words(sheet: Sheet, column: int) -> list[str]:
    return re.findall(r"[^\W_]+|°", sheet.header[column]) if sheet.header else []


def _columns(sheet: Sheet, pattern: str, parts: Sequence[str]) -> list[int]:
    """For each part, the first column whose name fits the pattern; none unless all are there."""
    names = [" ".join(_words(sheet, column)) for column in range(len(sheet.header))]
    found = [
        [column for column, name in enumerate(names) if re.fullmatch(pattern.format(part), name)]
        for part in parts
    ]
    return [columns[0] for columns in found] if all(found) else []


def _angle_unit(sheet: Sheet, column: int) -> str | None:
    words = " ".join(_words(sheet, column))
    return "deg" if re.search("deg|dps|°", words) else "rad" if "rad" in words else None


def angles_in(sheet: Sheet, columns: Sequence[int], units: LogUnits) -> Floats:
    """``[row, column]`` in radians. Without a unit, only values past a turn settle it."""
    values = sheet.numbers(columns, gaps=True)
    unit = units.angle_unit or _angle_unit(sheet, columns[0])
    if unit is None and not (np.abs(values) > 7).any():
        raise InputError(
            f"{sheet.path}: its angles may be degrees or radians: "
            "say which with --angle-unit, or angle_unit in a scenario"
        )
    return values if unit == "rad" else np.radians(values)


def _rows_of(sheet: Sheet, mover: str | None) -> Sheet:
    if "mover" not in sheet.header:
        return sheet
    names = [row[sheet.header.index("mover")] for row in sheet.rows]
    wanted = names[0] if len(set(names)) == 1 else text_cell(mover or "")
    if wanted not in names:
        raise InputError(f"{sheet.path} has no {mover!r}, only {', '.join(dict.fromkeys(names))}")
    kept = [index for index, name in enumerate(names) if name == wanted]
    return replace(sheet, lines=[sheet.lines[i] for i in kept], rows=[sheet.rows[i] for i in kept])


def _orientations(sheet: Sheet, units: LogUnits, in_tum_order: bool) -> Floats:
    """``[row, 4]``, NaN where the log has none."""
    quaternions = np.full((len(sheet.rows), 4), np.nan)
    if euler := _columns(sheet, r"{}( .*)?", ("yaw", "pitch", "roll")):
        angles = angles_in(sheet, euler, units)
        known = np.isfinite(angles).all(1)
        quaternions[known] = Rotation.from_euler("ZYX", angles[known]).as_quat()
        return quaternions
    columns = _columns(sheet, _QUATERNION, "xyzw")
    if not columns and in_tum_order and sheet.width == 8:
        tum = sheet.path.suffix.lower() in (".tum", ".txt") and not _columns(sheet, "q ?{}", "03")
        if not (order := units.quaternion_order or ("xyzw" if tum else None)):
            raise InputError(
                f"{sheet.path}: its quaternions may be xyzw or wxyz: "
                "say which with --quaternion-order, or quaternion_order in a scenario"
            )
        columns = [4 + order.index(part) for part in "xyzw"]
    if not columns:
        if sheet.width > 4:
            _log.warning(
                "%s names no quaternion, nor yaw, pitch and roll: positions only", sheet.path
            )
        return quaternions
    quaternions = sheet.numbers(columns, gaps=True)
    lengths = np.linalg.norm(quaternions, axis=1, keepdims=True)
    if len(wrong := np.flatnonzero(np.abs(lengths - 1) > 0.02)):
        raise InputError(f"{sheet.path}, line {sheet.lines[wrong[0]]}: not a unit quaternion")
    return quaternions / lengths
