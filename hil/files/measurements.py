"""A table of what other equipment measured: ranges, delays, Doppler shifts and angles."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.files import places
from hil.files.cleaning import clean_readings, link_numbers, without_placeholders
from hil.files.columns import Columns, angle_scale
from hil.files.layouts import long_sheet
from hil.files.options import LogUnits
from hil.files.radio_names import Names, cells_of, ends_of, listed
from hil.files.times import read_times
from radiotrack.errors import InputError
from radiotrack.limits import MAX_RADIOS, check_size
from radiotrack.rig import Rig
from radiotrack.types import SPEED_OF_LIGHT_MPS, Bools, Floats

_UNITS = {
    "range": "m", "delay": "s", "range_rate": "mps", "doppler": "hz", "azimuth": "rad",
    "elevation": "rad", "tdoa": "m", "rss": "dbm",
}  # fmt: skip
_VECTORS = {
    "transmitter_position_m": [f"transmitter_{axis}" for axis in "xyz"],
    "transmitter_velocity_mps": [f"transmitter_v{axis}" for axis in "xyz"],
}
_LONGEST_DELAY_S = 1.0
"""Far past a satellite's. One beyond it that names no unit is not in seconds."""
_REACH, _OPEN_REACH = 5, 100
"""The longest usual range in sizes of the rig: with a region for every mover, and without."""
_RARE = 20
"""How many times rarer than unreadable cells the values that cannot be must be."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MeasurementTable:
    """Rows in the order of their times.

    Attributes:
        time_s: ``[row]`` on the data's own clock.
        transmitter: ``[row]`` names, if the file has them.
        receiver: Likewise.
        columns: Those that the file has, in SI units and radians, with NaN for an empty cell.
            ``[row]``: ``range_m``, ``delay_s``, ``range_rate_mps``, ``doppler_hz``,
            ``azimuth_rad``, ``elevation_rad``, ``tdoa_m``, ``rss_dbm``, and deviations such as
            ``range_std_m``.
            ``[row, 3]``: ``transmitter_position_m`` and ``transmitter_velocity_mps``.
        reference: ``[row]`` names of the anchors that TDoAs are taken against, or empty.
    """

    time_s: Floats
    transmitter: NDArray[np.str_] | None
    receiver: NDArray[np.str_] | None
    columns: dict[str, Floats]
    reference: NDArray[np.str_] | None = None


def read_measurements(
    path: str | Path, units: LogUnits | None = None, rig: Rig | None = None
) -> MeasurementTable:
    """Read and clean a table or a bag's topic, with a time and at least one measurement.

    Args:
        rig: Gives the names of the radios and the origin. Rows of other radios are left out.
    """
    sheet, label = long_sheet(path, rig, units)
    table = Columns(sheet, "data", units)
    if not any(name in table for name in _UNITS):
        raise table.lacking(
            ["range"], "a time and a column such as range_m, or one for each anchor"
        )
    columns: dict[str, Floats] = {}
    for name, unit in _UNITS.items():
        if name in table:
            roles = [role for role in (name, f"{name}_std") if role in table]
            values = _measured(table, roles).T
            columns |= {f"{role}_{unit}": each for role, each in zip(roles, values, strict=True)}
    readings = [each for key, each in columns.items() if "_std_" not in key]
    if all(np.isnan(values).all() for values in readings):
        raise InputError(f"{path}: every cell of its measurements is empty")
    for key, roles in _VECTORS.items():
        if any(role in table for role in roles):
            columns[key] = table.values(roles, gaps=True)
    columns |= places.transmitters(table, rig.origin if rig else None, columns)
    places_m = columns.get("transmitter_position_m")
    if rig and places_m is None and "range" in table and not table.scale("range"):
        _check_metres(table, columns["range_m"], rig)
    names, usable = _radios(table, rig, label, columns)
    unnamed = places_m.T if places_m is not None and names[0] is None else ()
    links = link_numbers(len(usable), [*names, *unnamed])
    rows, time_s = clean_readings(sheet, read_times(table), links, readings, usable)
    sheet.repairs.warn(path)
    if unused := [table.name(c) for c in table.unused() if any(table.sheet.header[c : c + 1])]:
        _log.warning("%s: not used, unless --columns names them: %s", path, ", ".join(unused[:12]))
    transmitter, receiver, reference = (None if each is None else each[rows] for each in names)
    columns = {key: each[rows] for key, each in columns.items()}
    return MeasurementTable(time_s, transmitter, receiver, columns, reference)


def _radios(
    table: Columns, rig: Rig | None, label: str, columns: dict[str, Floats]
) -> tuple[list[Names | None], Bools]:
    """``[row]`` transmitters, receivers and references, and whether all of a row's are known."""
    sheet, nowhere = table.sheet, np.zeros(len(table.sheet.rows), bool)
    places_m, usable = columns.get("transmitter_position_m"), ~nowhere
    placed = nowhere if places_m is None else np.isfinite(places_m.sum(1))
    names = [*ends_of(table, rig, label), None]
    for each, is_placed in zip(names, (placed, nowhere), strict=False):
        if each is not None:
            usable &= listed(sheet, each, rig, is_placed) != ""
    if names[0] is not None and placed.any():
        check_size(f"{sheet.path}: transmitters", len(np.unique(names[0][usable])), MAX_RADIOS)
    if "tdoa" in table:
        names[2] = reference = cells_of(table, "reference", rig)
        if len(pairs := np.flatnonzero(np.isfinite(columns["tdoa_m"]))):
            own = replace(sheet, lines=np.asarray(sheet.lines)[pairs].tolist())
            usable[pairs] &= listed(own, reference[pairs], rig, nowhere[pairs]) != ""
    return names, usable


def _check_metres(table: Columns, range_m: Floats, rig: Rig) -> None:
    """Refuse ranges that name no unit and are far too long for the rig, unless a clock is free."""
    radios, regions = rig.radios.values(), [each.region for each in rig.movers.values()]
    points_m = [a.position_m for radio in radios if not radio.mover for a in radio.antennas]
    points_m += [corner for each in regions if each for corner in (each.min_m, each.max_m)]
    points_m += [each.guess.position_m for each in rig.movers.values() if each.guess]
    if len(points_m) < 2 or np.isnan(range_m).all():
        return
    size_m = float(np.linalg.norm(np.ptp(points_m, axis=0))) + 3 * max(
        abs(e.range_bias_m) + e.range_bias_std_m + SPEED_OF_LIGHT_MPS * e.clock_bias_std_s
        for e in radios
    )
    usual = float(np.nanmedian(range_m))
    if usual > (_REACH if all(regions) else _OPEN_REACH) * size_m > 0:
        unit = "cm" if usual < 100 * size_m else "mm"
        raise table.refusal(
            f"its ranges name no unit, and {usual:.5g} is too long for metres in a rig of "
            f"{size_m:.3g} m. They may be in {unit}",
            f"range=[{unit}]",
        )


def _measured(table: Columns, roles: list[str]) -> Floats:
    """``[row, role]`` a measurement, and perhaps its deviation."""
    name, sheet = roles[0], table.sheet
    default = 1.0
    if _UNITS[name] == "rad" and not all(table.scale(role) for role in roles):
        unnamed = [table[role].index for role in roles if not table.scale(role)]
        default = angle_scale(sheet, sheet.numbers(unnamed, gaps=True), table.options)
    values = table.values(roles, default, gaps=True)
    values[:, 0] = without_placeholders(sheet, name, values[:, 0], table.scale(name) or 1.0)
    if name == "delay" and not table.scale(name) and (np.abs(values) > _LONGEST_DELAY_S).any():
        raise table.refusal("its delays name no unit, and are too long for seconds", "delay=[ns]")
    if name == "tdoa" and not table.scale(name) and not (np.abs(values) > 1e-3).any():
        raise table.refusal("its TDoAs name no unit, and are too short for metres", "tdoa=[s]")
    is_steep = (name == "elevation") & (np.abs(values[:, 0]) > 1.001 * np.pi / 2)
    for is_wrong, role, flaw in (
        (is_steep, name, "past the zenith or the nadir"),
        (
            (values[:, 1:] < 0).any(1) & ~np.isnan(values[:, 0]),
            roles[-1],
            "negative, and so no deviation",
        ),
    ):
        wrong = np.flatnonzero(is_wrong)
        # Many such elevations are from the zenith, which makes the others wrong too.
        if not sheet.repairs.can_spare(len(wrong) * _RARE, len(values)):
            raise sheet.refusal(wrong[0], table[role].index, f"is {flaw}")
        sheet.repairs.note(np.asarray(sheet.lines)[wrong], f"left out for a value {flaw}")
        values[wrong] = np.nan
    return values
