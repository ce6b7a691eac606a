"""Read poses from a table, from motion capture or from a bag, and hold them against the rig."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hil.files import bags, mocap, places
from hil.files.cleaning import clean_samples, hidden
from hil.files.columns import Columns
from hil.files.options import LogUnits
from hil.files.output import text_cell
from hil.files.pose_log import PoseLog, quaternions_of
from hil.files.tables import Sheet, read_log
from hil.files.text import choose, split_part
from hil.files.times import read_times
from radiotrack.errors import InputError
from radiotrack.rig.movers import Box
from radiotrack.rig.origin import Origin
from radiotrack.types import Floats

_LAYOUTS = (("time", "x", "y", "z"), ("time", "x", "y", "z", "q0", "q1", "q2", "q3"))
_STRAY_M = 0.25
_FAR = 10
"""In diagonals of a mover's region. A log this far from it has another unit or another origin."""

_log = logging.getLogger(__name__)


def read_poses(
    path: str | Path,
    units: LogUnits | None = None,
    mover: str | None = None,
    region: Box | None = None,
    origin: Origin | None = None,
) -> PoseLog:
    """Poses, body to world, with z up. Rows with no position, or a repeated time, are left out.

    Args:
        path: ``FILE:NAME`` picks one of several bodies or topics.
        mover: The one to pick otherwise.
        region: Where the rig expects it, if the log is in the rig's frame.
        origin: Of the rig's frame, for a log of latitude and longitude, or of ECEF.
    """
    (path, part), units = split_part(path), units or LogUnits()
    motive = False
    if bags.is_bag(path):
        sheet, log = bags.read_poses(path, part, mover, origin)
    elif export := mocap.read_export(path, part, mover, units):
        sheet, log, motive = export
    else:
        sheet, log = _table(path, part, mover, units, region, origin)
    log = _tidied(sheet, log)
    if units.up == "y" or (not units.up and _seems_y_up(path, log, region, motive)):
        log = _from_y_up(log)
    if region is not None:
        _check_near(path, log, region)
    return log


def _table(
    path: Path,
    part: str | None,
    mover: str | None,
    units: LogUnits,
    region: Box | None,
    origin: Origin | None,
) -> tuple[Sheet, PoseLog]:
    columns = Columns(read_log(path), "truth", units, _LAYOUTS, part or mover or "")
    if "mover" in columns:
        names = columns.sheet.cells(columns["mover"].index)
        wanted = choose(path, "body", names, *(e and text_cell(e) for e in (part, mover)))
        columns.sheet = columns.sheet.only([i for i, name in enumerate(names) if name == wanted])
    level = ("x", "z") if units.up == "y" else ("x", "y")
    if not columns.has(level) and places.is_on_earth(columns):
        has_height = any(role in columns for role in ("ecef_x", "altitude", "z"))
        fixed_m = None if has_height or not origin else _height_m(columns, region)
        position_m = places.positions_m(columns, origin, fixed_m)
    elif not columns.has(level):
        raise columns.lacking(("time", *level), "a time, x, y and z, and perhaps a quaternion")
    elif columns.has("xyz"):
        position_m = places.local_m(columns, columns.values("xyz", gaps=True), origin)
    else:
        ground_m, height_m = columns.values(level, gaps=True), _height_m(columns, region)
        position_m = np.insert(ground_m, 1 if units.up == "y" else 2, height_m, axis=1)
    return columns.sheet, PoseLog(read_times(columns), position_m, _orientations(columns))


def _height_m(columns: Columns, region: Box | None) -> float:
    if columns.options.height_m is not None:
        return columns.options.height_m
    if region is not None and region.min_m[2] == region.max_m[2] and not columns.unused():
        return region.min_m[2]
    raise columns.refusal(
        "it has no z: give the height of a level log with --height, or if it has one", "z=NAME"
    )


def _orientations(columns: Columns) -> Floats:
    """``[row, 4]``, NaN where the log has none."""
    sheet, euler = columns.sheet, ("yaw", "pitch", "roll")
    if columns.has(named := ("qx", "qy", "qz", "qw")):
        return columns.values(named, gaps=True)
    for numbered in (("q0", "q1", "q2", "q3"), ("q1", "q2", "q3", "q4")):
        if columns.has(numbered):
            order = _quaternion_order(columns)
            return columns.values([numbered[order.index(part)] for part in "xyzw"], gaps=True)
    if (order := columns.options.quaternion_order or "") and len(rest := columns.unused()) == 4:
        return sheet.numbers([rest[order.index(part)] for part in "xyzw"], gaps=True)
    angles = [role for role in euler if role in columns]
    # About which axes they turn is anyone's guess, once y is up.
    if columns.options.up != "y" and (len(angles) == 3 or _has_yaw_alone(columns, angles)):
        values = np.pad(columns.angles(angles), ((0, 0), (0, 3 - len(angles))))
        return quaternions_of(values, lambda each: Rotation.from_euler("ZYX", each))
    if sheet.width > 4 + ("mover" in columns) or angles:
        _log.warning(
            "%s: positions only. For orientations, --columns can name qx, qy, qz and qw, "
            "or yaw, pitch and roll with their unit",
            sheet.path,
        )
    return np.full((len(sheet.rows), 4), np.nan)


def _has_yaw_alone(columns: Columns, angles: Sequence[str]) -> bool:
    """In a known unit, and with no column left that might be its pitch or its roll."""
    level = "z" not in columns or not columns.unused() or {"pitch", "roll"} <= columns.dropped
    if list(angles) != ["yaw"] or not level:
        return False
    return bool(columns.options.angle_unit or columns.names_unit(angles))


def _quaternion_order(columns: Columns) -> str:
    sheet = columns.sheet
    tum = sheet.path.suffix.lower() in (".tum", ".txt") and not sheet.header
    if order := columns.options.quaternion_order or ("xyzw" if tum else None):
        return order
    raise InputError(
        f"{sheet.path}: its quaternions may be xyzw or wxyz: "
        "say which with --quaternion-order or --columns, or quaternion_order in a scenario"
    )


def _tidied(sheet: Sheet, log: PoseLog) -> PoseLog:
    """With rising times, a position in every row, and quaternions of unit length."""
    lengths = np.linalg.norm(log.quaternion_xyzw, axis=1, keepdims=True)
    lengths[lengths == 0] = np.nan  # as trackers write a body that they have lost
    wrong = np.flatnonzero(np.abs(lengths - 1) > 0.02)
    if not sheet.repairs.can_spare(len(wrong), len(lengths)):
        raise InputError(f"{sheet.path}, line {sheet.lines[wrong[0]]}: not a unit quaternion")
    lost = (~log.position_m.any(1) & ~log.quaternion_xyzw.any(1)) | hidden(log.position_m)
    lines, time_s = np.asarray(sheet.lines), log.time_s.copy()
    sheet.repairs.note(lines[wrong], "left out for no unit quaternion")
    sheet.repairs.note(lines[lost], "left out for zeros that stand for a hidden body")
    time_s[lost] = time_s[wrong] = np.nan
    rows, time_s = clean_samples(sheet, time_s, log.position_m)
    sheet.repairs.warn(sheet.path)
    if len(rows) < 2:
        raise InputError(f"{sheet.path}: expected at least two rows with a position")
    return PoseLog(time_s, log.position_m[rows], (log.quaternion_xyzw / lengths)[rows])


def _from_y_up(log: PoseLog) -> PoseLog:
    """The body's own axes turn with the world's, since a body at rest has its y up too."""
    quaternions = log.quaternion_xyzw[:, [0, 2, 1, 3]] * [1, -1, 1, 1]
    return PoseLog(log.time_s, log.position_m[:, [0, 2, 1]] * [1, -1, 1], quaternions)


def _outside_m(log: PoseLog, region: Box) -> Floats:
    """``[row]`` distances from the region."""
    nearest_m = np.clip(log.position_m, region.min_m, region.max_m)
    return np.linalg.norm(log.position_m - nearest_m, axis=1)


def _seems_y_up(path: Path, log: PoseLog, region: Box | None, motive: bool) -> bool:
    """Motive has y up unless it is told otherwise, and its files do not say."""
    fits_z, fits_y = (
        region is not None and np.median(_outside_m(each, region)) <= limit_m
        for each, limit_m in ((log, _STRAY_M), (_from_y_up(log), 0))
    )
    if fits_y and not fits_z:
        if not motive:
            raise InputError(f"{path} is in the rig's region only with y up: give --up y or --up z")
        _log.warning("%s is read with y up, which alone puts it in the rig's region", path)
        return True
    if motive and (fits_y or not fits_z):
        _log.warning("%s is read with z up: give --up y if it has Motive's usual axes", path)
    return False


def _check_near(path: Path, log: PoseLog, region: Box) -> None:
    size_m = max(float(np.linalg.norm(np.subtract(region.max_m, region.min_m))), 1.0)
    outside_m = float(np.median(_outside_m(log, region)))
    complaint = (
        f"{path} lies {outside_m:.3g} m outside the mover's region: give its unit with "
        "--columns 'position=[mm]', its vertical with --up, or fit its frame with --fit-truth"
    )
    if outside_m > _FAR * size_m:
        raise InputError(complaint)
    if outside_m > size_m / 4:
        _log.warning("%s", complaint)
