"""Tables of measurements from several files as one, such as a file for each anchor."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.files.measurements import MeasurementTable, read_measurements
from hil.files.options import LogUnits
from hil.files.radio_names import joined_names
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.types import Floats


def read_tables(paths: Sequence[str | Path], units: LogUnits | None, rig: Rig) -> MeasurementTable:
    """Their rows in the order of time. They must be on one clock."""
    tables = [read_measurements(path, units, rig) for path in paths]
    if len(tables) == 1:
        return tables[0]
    _check_one_clock(paths, tables)
    time_s, counts = np.concatenate([e.time_s for e in tables]), [len(e.time_s) for e in tables]
    order = np.argsort(time_s, kind="stable")
    shapes = {key: each.shape[1:] for table in tables for key, each in table.columns.items()}

    def column(key: str) -> Floats:
        parts = [e.columns.get(key, np.full((len(e.time_s), *shapes[key]), np.nan)) for e in tables]
        return np.concatenate(parts)[order]

    return MeasurementTable(
        time_s[order],
        joined_names([e.transmitter for e in tables], counts, list(rig.transmitters), order),
        joined_names([e.receiver for e in tables], counts, list(rig.receivers), order),
        {key: column(key) for key in shapes},
        joined_names([e.reference for e in tables], counts, [""], order),
    )


def _check_one_clock(paths: Sequence[str | Path], tables: Sequence[MeasurementTable]) -> None:
    """Files may follow one another, as rotated logs do, but then they have links in common."""
    links = [
        set(zip(*(e.tolist() for e in (t.transmitter, t.receiver) if e is not None), strict=True))
        for t in tables
    ]
    spans_s = np.array([each.time_s[[0, -1]] for each in tables])
    for index, (first_s, last_s) in enumerate(spans_s):
        overlaps = (spans_s[:, 0] <= last_s) & (first_s <= spans_s[:, 1])
        if overlaps.sum() == 1 == sum(e == links[index] or bool(e & links[index]) for e in links):
            raise InputError(
                f"{paths[index]} runs from {first_s:.3f} to {last_s:.3f} s, when no other file "
                "does: they must be on one clock"
            )
