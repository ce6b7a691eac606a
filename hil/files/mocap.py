"""The text that OptiTrack Motive, Vicon and Qualisys export, with its headers of several rows."""

import logging
import re
from collections.abc import Sequence
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hil.files.cells import NUMBER, filled, real, split
from hil.files.options import LogUnits
from hil.files.pose_log import PoseLog, quaternions_of
from hil.files.repairs import Repairs
from hil.files.tables import MAX_CELLS, Sheet, filled_lines
from hil.files.text import choose
from hil.files.units import ANGLE, LENGTH, Dimension, parse_unit
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.types import Floats

_OPENING = re.compile(
    r'(?i)[\s,;"]*(?:(?P<motive>format\sversion)"?[,;\t]|(?P<qualisys>no_of_frames)"?[,;\t]'
    r'|(?P<vicon>objects|segments|trajectories)[\s,;"]*$)'
)
_MOST_ABOVE = 8
"""Lines of titles. Only Nexus has more above its poses: a section of events, or of devices."""

_log = logging.getLogger(__name__)


class Export(NamedTuple):
    """One body's poses, a row for each of the sheet's."""

    sheet: Sheet
    poses: PoseLog
    from_motive: bool = False


def read_export(path: Path, part: str | None, mover: str | None, units: LogUnits) -> Export | None:
    """The body named ``part``, or else ``mover``, or the only one. ``None`` for any other file."""
    if not path.is_file():
        return None  # a pipe can be read only once
    lines = filled_lines(path)
    for index, (_, line) in enumerate(lines):
        if opening := _OPENING.match(line):
            break
        if index == 0:
            nexus = re.fullmatch(r'(?i)(events|devices|joints|model outputs)[\s,;"]*', line)
        if index >= _MOST_ABOVE and not nexus:
            return None
    else:
        return None
    probe = [(0, line), *islice(lines, 50)]
    delimiter = next((d for d in "\t;" if sum(d in e for _, e in probe) > len(probe) / 2), ",")
    table = _Table(path, [], [], part, mover, units)
    cells = 0
    for number, line in chain(probe, lines):
        row = split(line, delimiter)
        check_size(f"{path}: cells", cells := cells + len(row), MAX_CELLS)
        table.lines.append(number)
        table.rows.append(row)
    try:
        return {"motive": _motive, "vicon": _vicon, "qualisys": _qualisys}[str(opening.lastgroup)](
            table
        )
    except (LookupError, StopIteration):
        raise InputError(
            f"{path} starts as an export of {str(opening.lastgroup).title()} does, "
            "but its header is cut short or lacks a column"
        ) from None


class _Table(NamedTuple):
    """Every line from the opening one on, and what the user asked for."""

    path: Path
    lines: list[int]
    rows: list[list[str]]
    part: str | None
    mover: str | None
    units: LogUnits

    def lowered(self, index: int, width: int = 0) -> list[str]:
        cells = [" ".join(cell.lower().split()) for cell in self.rows[index]]
        return cells + [""] * (width - len(cells))

    def find(self, name: str) -> int:
        """The first line that has this cell."""
        return next(i for i in range(len(self.rows)) if name in self.lowered(i))

    def body(self, start: int, width: int) -> Sheet:
        """The rows from there to the next section. A lost body's cells may be left off."""
        section = takewhile(lambda row: filled(row) > 1 or real(row[0]) >= 0, self.rows[start:])
        rows: list[Sequence[str]] = [
            [c if c.lower() != "null" else "" for c in r] + [""] * (width - len(r)) for r in section
        ]
        if not rows:
            raise InputError(f"{self.path} holds no frames")
        return Sheet(
            self.path,
            (),
            self.lines[start : start + len(rows)],
            rows,
            repairs=Repairs(lenient=True),
        )

    def choose(self, names: Sequence[str]) -> str:
        return choose(self.path, "body", names, self.part, self.mover)

    def scale(self, unit: str, dimension: Dimension) -> float:
        if (scale := parse_unit(unit, dimension)) is None:
            raise InputError(f"{self.path}: the unit {unit!r} is not understood")
        return scale

    def times(self, frames: Floats, rate: str) -> Floats:
        rate_hz = self.units.frame_rate_hz or real(rate)
        if not 0 < rate_hz < np.inf:
            raise InputError(f"{self.path} has no frame rate: give --frame-rate")
        return frames / rate_hz


def _unturned(sheet: Sheet) -> Floats:
    return np.full((len(sheet.rows), 4), np.nan)


def _motive(table: _Table) -> Export:
    """Settings in pairs; rows of each column's type, name and quantity; then X, Y, Z and W."""
    first = table.lowered(0)
    settings = dict(pairwise(first))
    header = table.find("frame")
    axes = table.lowered(header)
    quantities, sheet = table.lowered(header - 1, len(axes)), table.body(header + 1, len(axes))
    kinds, names = table.lowered(1, len(axes)), table.rows[2] + [""] * len(axes)
    placed = [c for c, each in enumerate(quantities) if each == "position" and names[c]]
    bodies = [names[c] for c in placed if kinds[c] == "rigid body"]
    name = table.choose(bodies if bodies and not table.part else [names[c] for c in placed])
    own = {
        (quantities[c], axis): c for c, axis in reversed(list(enumerate(axes))) if names[c] == name
    }
    scale = table.scale(settings.get("length units", "m"), LENGTH)
    position_m = scale * sheet.numbers([own["position", axis] for axis in "xyz"], gaps=True)
    turn = _unturned(sheet)
    if ("rotation", "w") in own:
        turn = sheet.numbers([own["rotation", axis] for axis in "xyzw"], gaps=True)
    elif ("rotation", "x") in own:
        _log.warning("%s: positions only. For orientations, export quaternions", table.path)
    if clock := [c for c, each in enumerate(axes) if each in ("time", "time (seconds)")]:
        time_s = sheet.numbers(clock)[:, 0]
    else:
        frames = sheet.numbers([axes.index("frame")])[:, 0]
        time_s = table.times(frames, settings.get("export frame rate", ""))
    return Export(sheet, PoseLog(time_s, position_m, turn), from_motive=True)


def _vicon(table: _Table) -> Export:
    """The rate; each body's name over its first column; RX, RY, RZ, TX, TY and TZ; their units."""
    header = table.find("frame")
    axes = table.lowered(header)
    units, sheet = table.lowered(header + 1, len(axes)), table.body(header + 2, len(axes))
    starts = {c: cell for c, cell in enumerate(table.rows[header - 1]) if cell}
    names = {_vicon_name(cell): c for c, cell in reversed(starts.items())}
    first = names[table.choose(list(names)[::-1])]
    last = min((c for c in starts if c > first), default=len(axes))
    own = {axes[c]: c for c in range(first, last)}

    def values(labels: Sequence[str], dimension: Dimension) -> Floats:
        columns = [own[label] for label in labels]
        return sheet.numbers(columns, gaps=True) * [
            table.scale(units[c], dimension) for c in columns
        ]

    turn = _unturned(sheet)
    if "rw" in own:
        turn = sheet.numbers([own["r" + axis] for axis in "xyzw"], gaps=True)
    elif own.keys() & {"rx", "ry", "rz"}:
        helical = values(("rx", "ry", "rz"), ANGLE)
        if _may_be_euler(helical):
            _log.warning("%s: positions only, as its angles may not be helical", table.path)
        else:
            turn = quaternions_of(helical, Rotation.from_rotvec)
    position_m = values(("tx", "ty", "tz") if "tx" in own else "xyz", LENGTH)
    frames = sheet.numbers([axes.index("frame")])[:, 0] - 1
    rate = next(filter(None, table.rows[1]))
    return Export(sheet, PoseLog(table.times(frames, rate), position_m, turn))


def _may_be_euler(angles: Floats) -> bool:
    """Whether ``[row, 3]`` go past half a turn together, as Euler angles do, but never alone.

    Helical angles that are kept continuous go past it too. About one axis the two are the same.
    """
    past = angles[np.linalg.norm(angles, axis=1) > 1.001 * np.pi]
    return bool(len(past)) and np.abs(past).max() <= 1.001 * np.pi


def _vicon_name(cell: str) -> str:
    """``Global Angle cart:cart`` is ``cart``."""
    name = re.sub(r"(?i)^global angle( \(\w+\))? ", "", cell)
    subject, _, segment = name.partition(":")
    return subject if segment == subject else name


def _qualisys(table: _Table) -> Export:
    """A setting on each line; then X, Y, Z, three angles, a residual and a matrix for each body."""
    start = next(i for i, row in enumerate(table.rows) if NUMBER.fullmatch(row[0]))
    settings = {row[0].lower(): list(filter(None, row[1:])) for row in table.rows[:start]}
    rigid = "body_names" in settings
    names, size = (settings["body_names"], 16) if rigid else (settings["marker_names"], 3)
    labels = table.lowered(start - 1)
    firsts = [c for c, label in enumerate(labels) if label.rpartition(" ")[2] == "x"]
    if len(firsts) != len(names):  # the row of labels is optional
        whole = [c for c, cell in enumerate(max(table.rows[start:], key=_cells)) if cell]
        lead = len(whole) - size * len(names)
        if lead not in (0, 2):
            raise InputError(f"{table.path}: export it again, with the column header")
        firsts, labels = whole[lead::size], ["frame", "time"][:lead]
    first = firsts[names.index(table.choose(names))]
    sheet = table.body(start, first + 3)
    position_m = 1e-3 * sheet.numbers(range(first, first + 3), gaps=True)
    position_m[~position_m.any(1)] = np.nan  # zeros stand for a lost body
    turn = _qualisys_turn(table.body(start, first + size), first) if rigid else _unturned(sheet)
    if "time" in labels:
        time_s = sheet.numbers([labels.index("time")])[:, 0]
    else:
        time_s = table.times(np.arange(len(sheet.rows), dtype=float), settings["frequency"][0])
    return Export(sheet, PoseLog(time_s, position_m, turn))


def _cells(row: list[str]) -> int:
    return sum(map(bool, row))


def _qualisys_turn(sheet: Sheet, first: int) -> Floats:
    """From the matrix, since a project may define the angles as it likes."""
    angles = sheet.numbers(range(first + 3, first + 6), gaps=True)
    standard = quaternions_of(angles, lambda each: Rotation.from_euler("XYZ", each, degrees=True))
    matrices = sheet.numbers(range(first + 7, first + 16), gaps=True)
    sound = np.abs(np.linalg.det(np.nan_to_num(matrices).reshape(-1, 3, 3)) - 1) < 0.02
    if not sound.any():
        return standard
    matrices[~sound] = np.nan
    by_rows = quaternions_of(matrices, lambda each: Rotation.from_matrix(each.reshape(-1, 3, 3)))
    by_columns = by_rows * [-1, -1, -1, 1]
    # It is written column by column, unless the standard angles show otherwise.
    misses = [np.nansum(1 - (each * standard).sum(1) ** 2) for each in (by_rows, by_columns)]
    return by_rows if misses[0] < misses[1] / 10 else by_columns
