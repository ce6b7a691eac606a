"""Columns of latitude, longitude and height, or of ECEF, in the rig's frame."""

import logging

import numpy as np

from hil.files.columns import Columns
from radiotrack.rig.origin import Origin
from radiotrack.types import Floats

_GEODETIC = ("latitude", "longitude", "altitude")
_NEAR_M = 1e6
"""A position this close to the origin's own ECEF is in ECEF: no rig's frame reaches so far."""

_log = logging.getLogger(__name__)


def is_on_earth(columns: Columns, prefix: str = "") -> bool:
    """Whether the table places something by latitude and longitude, or in ECEF."""
    return any(prefix + role in columns for role in ("latitude", "longitude", "ecef_x"))


def positions_m(columns: Columns, origin: Origin | None, height_m: float | None = None) -> Floats:
    """``[row, 3]`` of a table that :func:`is_on_earth`, NaN where it has no fix.

    Args:
        height_m: Above the origin, of a log that has no height.
    """
    origin = _required(columns, origin)
    above_m = None if height_m is None else origin.height_m + height_m
    return origin.frame().from_ecef(_ecef_m(columns, "", above_m))


def local_m(columns: Columns, position_m: Floats, origin: Origin | None) -> Floats:
    """``[row, 3]`` from a bare x, y and z, which receivers also use for ECEF."""
    if origin is None:
        return position_m
    converted_m = origin.frame().from_ecef(position_m)
    if np.mean(np.linalg.norm(converted_m, axis=1) < _NEAR_M) < 0.5:
        return position_m
    _log.warning("%s: its x, y and z are read as ECEF", columns.sheet.path)
    return np.where(position_m.any(1, keepdims=True), converted_m, np.nan)


def transmitters(
    columns: Columns, origin: Origin | None, read: dict[str, Floats]
) -> dict[str, Floats]:
    """What takes the place of the transmitters' vectors in ``read``, if they are on the Earth."""
    keys, given = ("transmitter_position_m", "transmitter_velocity_mps"), read
    if keys[0] not in read and is_on_earth(columns, "transmitter_"):
        origin = _required(columns, origin)
        given = {keys[0]: _ecef_m(columns, "transmitter_", None)}
        if any(f"transmitter_ecef_v{axis}" in columns for axis in "xyz"):
            given[keys[1]] = columns.values([f"transmitter_ecef_v{a}" for a in "xyz"], gaps=True)
        elif keys[1] in read and "transmitter_ecef_x" in columns:
            given[keys[1]] = read[keys[1]]
    elif origin and keys[0] in read and _fits_ecef(read[keys[0]], read.get("range_m"), origin):
        _log.warning("%s: its transmitters' x, y and z are read as ECEF", columns.sheet.path)
    else:
        return {}
    ecef_m = given[keys[0]]
    local = origin.frame().at_reception(ecef_m, given.get(keys[1], np.zeros_like(ecef_m)))
    return {key: each for key, each in zip(keys, local, strict=True) if key in given}


def _fits_ecef(position_m: Floats, range_m: Floats | None, origin: Origin) -> bool:
    """Whether ECEF alone fits the ranges but for a clock, or keeps the transmitters in sight."""
    known = np.isfinite(position_m).all(1)
    if not known.any() or np.median(np.linalg.norm(position_m[known], axis=1)) < _NEAR_M:
        return False
    readings_m = position_m[known], origin.frame().from_ecef(position_m[known])
    if range_m is not None and np.isfinite(range_m[known]).any():
        misses_m = (range_m[known] - np.linalg.norm(each, axis=1) for each in readings_m)
        as_local, as_ecef = (np.nanmedian(np.abs(e - np.nanmedian(e))) for e in misses_m)
    else:
        as_local, as_ecef = (np.mean(each[:, 2] < -_NEAR_M / 10) for each in readings_m)
    return bool(10 * as_ecef < as_local)


def _required(columns: Columns, origin: Origin | None) -> Origin:
    if origin is None:
        raise columns.refusal(
            "positions on the Earth need rig.origin, with latitude_deg, longitude_deg and "
            "height_m. If it has them in the rig's frame too",
            "x=NAME,y=NAME,z=NAME",
        )
    return origin


def _ecef_m(columns: Columns, prefix: str, height_m: float | None) -> Floats:
    """``[row, 3]``. Zeros are what a receiver writes while it has no fix."""
    from radiotrack.geometry.earth import ecef_of

    if prefix + "ecef_x" in columns:
        ecef_m = columns.values([f"{prefix}ecef_{axis}" for axis in "xyz"], gaps=True)
        return np.where(ecef_m.any(1, keepdims=True), ecef_m, np.nan)
    *level, up = (prefix + role for role in _GEODETIC)
    unit = 1.0 if columns.options.angle_unit == "rad" and _may_be_radians(columns, level) else None
    degrees = np.degrees(columns.values(level, unit or np.pi / 180, gaps=True))
    if len(wrong := np.argwhere(np.abs(degrees) > [90.001, 360.001])):
        row, part = wrong[0]
        raise columns.sheet.refusal(row, columns[level[part]].index, "is not in decimal degrees")
    degrees[~degrees.any(1)] = np.nan
    if height_m is None:
        up = "z" if up not in columns and "z" in columns else up  # as "height" is taken to be
        heights_m = columns.values([up], gaps=True)[:, 0]
    else:
        heights_m = np.full(len(degrees), height_m)
    return ecef_of(np.column_stack([degrees, heights_m]))


def _may_be_radians(columns: Columns, roles: list[str]) -> bool:
    """``--angle-unit rad`` is as likely meant for a yaw beside a latitude in degrees."""
    values = columns.sheet.numbers([columns[role].index for role in roles], gaps=True)
    return not (np.abs(values) > [np.pi / 2, 2 * np.pi]).any()
