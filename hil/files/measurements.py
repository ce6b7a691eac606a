"""A table of what other equipment measured: ranges, delays, Doppler shifts and angles."""

import logging
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from hil.files.columns import Columns, angle_scale
from hil.files.options import LogUnits
from hil.files.tables import read_sheet
from hil.files.times import read_times
from radiotrack.errors import InputError
from radiotrack.types import Floats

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


def read_measurements(path: str | Path, units: LogUnits | None = None) -> MeasurementTable:
    """Read a table with a time and at least one measurement in its columns."""
    table = Columns(read_sheet(path), "data", units)
    if not any(name in table for name in _UNITS):
        raise table.lacking(["range"], "a time and a column such as range_m or doppler_hz")
    columns: dict[str, Floats] = {}
    for name, unit in _UNITS.items():
        if name in table:
            roles = [role for role in (name, f"{name}_std") if role in table]
            values = _measured(table, roles).T
            columns |= {f"{role}_{unit}": each for role, each in zip(roles, values, strict=True)}
    if all(np.isnan(values).all() for values in columns.values()):
        raise InputError(f"{path}: every cell of its measurements is empty")
    for key, roles in _VECTORS.items():
        if any(role in table for role in roles):
            columns[key] = table.values(roles, gaps=True)
    time_s = read_times(table)
    order = np.argsort(time_s, kind="stable")
    transmitter, receiver = (
        _names(table, end)[order] if end in table else None for end in ("transmitter", "receiver")
    )
    reference = None
    if "tdoa" in table:
        cells = table.sheet.cells(table["reference"].index)
        reference = np.array([normalize("NFC", name) for name in cells])[order]
    if unused := [table.name(c) for c in table.unused() if any(table.sheet.header[c : c + 1])]:
        _log.warning("%s: not used, unless --columns names them: %s", path, ", ".join(unused[:12]))
    columns = {key: each[order] for key, each in columns.items()}
    return MeasurementTable(time_s[order], transmitter, receiver, columns, reference)


def _measured(table: Columns, roles: list[str]) -> Floats:
    """``[row, role]`` a measurement, and perhaps its deviation."""
    name, sheet = roles[0], table.sheet
    default = 1.0
    if _UNITS[name] == "rad" and not all(table.scale(role) for role in roles):
        unnamed = [table[role].index for role in roles if not table.scale(role)]
        default = angle_scale(sheet, sheet.numbers(unnamed, gaps=True), table.options)
    values = table.values(roles, default, gaps=True)
    if name == "delay" and not table.scale(name) and (np.abs(values) > _LONGEST_DELAY_S).any():
        raise table.refusal("its delays name no unit, and are too long for seconds", "delay=[ns]")
    if name == "tdoa" and not table.scale(name) and not (np.abs(values) > 1e-3).any():
        raise table.refusal("its TDoAs name no unit, and are too short for metres", "tdoa=[s]")
    if name == "elevation" and len(
        wrong := np.flatnonzero(np.abs(values[:, 0]) > 1.001 * np.pi / 2)
    ):
        raise sheet.refusal(wrong[0], table[name].index, "is past the zenith or the nadir")
    if len(wrong := np.flatnonzero((values[:, 1:] < 0).any(1))):
        raise sheet.refusal(wrong[0], table[roles[1]].index, "is negative, and so no deviation")
    return values


def _names(table: Columns, end: str) -> NDArray[np.str_]:
    column = table[end]
    names = table.sheet.cells(column.index)
    if "" in names:
        raise table.sheet.refusal(names.index(""), column.index, f"names no {end}")
    return np.array([normalize("NFC", name) for name in names])
