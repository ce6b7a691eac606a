"""A table of what other equipment measured: ranges, delays, Doppler shifts and angles."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.files.logs import LogUnits
from hil.files.tables import read_sheet
from hil.files.units import ANGLE, FREQUENCY, LENGTH, SPEED, TIME, parse_unit
from radiotrack.errors import InputError
from radiotrack.types import Floats

_MEASURED = {
    "range": ("m", LENGTH),
    "delay": ("s", TIME),
    "range_rate": ("mps", SPEED),
    "doppler": ("hz", FREQUENCY),
    "azimuth": ("rad", ANGLE),
    "elevation": ("rad", ANGLE),
}


@dataclass(frozen=True)
class MeasurementTable:
    """Rows in the order of their times.

    Attributes:
        time_s: ``[row]`` on the data's own clock.
        transmitter: ``[row]`` names, if the file has them.
        receiver: Likewise.
        columns: Those that the file has, in SI units and radians, with NaN for an empty cell.
            ``[row]``: ``range_m``, ``delay_s``, ``range_rate_mps``, ``doppler_hz``,
            ``azimuth_rad``, ``elevation_rad``, and deviations such as ``range_std_m``.
            ``[row, 3]``: ``transmitter_position_m`` and ``transmitter_velocity_mps``.
    """

    time_s: Floats
    transmitter: NDArray[np.str_] | None
    receiver: NDArray[np.str_] | None
    columns: dict[str, Floats]


def read_measurements(path: str | Path, units: LogUnits | None = None) -> MeasurementTable:
    """Read a table with a time and at least one measurement in its columns."""
    sheet = read_sheet(path)

    def column(name: str, dimension: tuple[int, int, int]) -> Floats | None:
        for index, label in enumerate(sheet.header):
            match = re.fullmatch(name + "_(.+)", label)
            if match and (scale := parse_unit(match[1], dimension)):  # type: ignore[arg-type]
                return scale * sheet.numbers([index], gaps=name != "time")[:, 0]
        return None

    found = {
        f"{name}{part}_{unit}": column(name + part, dimension)
        for name, (unit, dimension) in _MEASURED.items()
        for part in ("", "_std")
    }
    columns = {key: values for key, values in found.items() if values is not None}
    if (time_s := column("time", TIME)) is None or not columns:
        raise InputError(f"{path}: expected time_s, and a column such as range_m or doppler_hz")
    for key, prefix, dimension in (("position_m", "", LENGTH), ("velocity_mps", "v", SPEED)):
        axes = [column(f"transmitter_{prefix}{axis}", dimension) for axis in "xyz"]
        if len(known := [each for each in axes if each is not None]) == 3:
            columns[f"transmitter_{key}"] = np.column_stack(known)
    order = np.argsort(time_s, kind="stable")
    transmitter, receiver = (
        np.array([row[sheet.header.index(end)] for row in sheet.rows])[order]
        if end in sheet.header
        else None
        for end in ("transmitter", "receiver")
    )
    return MeasurementTable(
        time_s[order], transmitter, receiver, {key: each[order] for key, each in columns.items()}
    )
