"""IQ as text: I and Q, magnitude and phase, or complex numbers, perhaps with a column of times."""

import logging
import tempfile
from collections.abc import Callable
from itertools import chain
from pathlib import Path

import numpy as np

from hil.files.cells import COMPLEX, MOMENT, complex_number, real
from hil.files.columns import Columns
from hil.files.options import LogUnits
from hil.files.tables import Sheet, read_blocks
from hil.files.times import read_times
from radiotrack.types import Complexes, Floats

_EVEN = 0.01
"""How far the steps of a column of times may differ, for it to give the sample rate."""

_log = logging.getLogger(__name__)


def read_iq_text(path: Path, units: LogUnits | None = None) -> tuple[Complexes, float | None]:
    """``[row, column]`` samples, and the rate if a column of times gives it.

    They go by way of a nameless file, so that their number does not matter.
    """
    blocks = read_blocks(path)
    first = next(blocks)
    timed = first.width == 3 and _is_ramp(first)
    columns = Columns(first, "iq", units, [("time", "i", "q") if timed else ("i", "q")])
    read, rate_hz = _reader(columns), _rate_hz(columns)
    with tempfile.TemporaryFile() as spool:
        for block in chain([first], blocks):
            if "time" in columns and not MOMENT.fullmatch(block.rows[0][columns["time"].index]):
                block.numbers([columns["time"].index])  # a row of totals is no sample
            spool.write((samples := read(block)).tobytes())
        spool.flush()
        return np.memmap(spool, complex, "r").reshape(-1, samples.shape[1]), rate_hz


def _is_ramp(sheet: Sheet) -> bool:
    steps = np.diff([real(cell) for cell in sheet.cells(0)])
    return len(steps) > 8 and bool((steps > 0).all())


def _reader(columns: Columns) -> Callable[[Sheet], Complexes]:
    """What gives ``[row, column]`` of each block, as the first one shows."""
    first = columns.sheet
    whole = [c for c in range(first.width) if any(map(COMPLEX.fullmatch, first.cells(c)[:100]))]
    if whole:
        whole = list(range(first.width)) if len(first.rows) < first.width else whole
        return lambda sheet: _complex_cells(sheet, whole)
    polar = columns.has(("magnitude", "phase")) and not columns.has("iq")
    if not polar and not columns.has("iq"):
        raise columns.lacking("iq", "I and Q, a magnitude and a phase, or complex numbers")
    if not polar and columns["i"].units != columns["q"].units:
        raise columns.refusal("I and Q have different units", "i=[1],q=[1]")
    phase_scale = _phase_scale(columns) if polar else 1.0

    def read(sheet: Sheet) -> Complexes:
        columns.sheet = sheet
        if not polar:
            return columns.values("iq").view(complex)
        return _magnitudes(columns) * np.exp(1j * columns.values(["phase"], phase_scale))

    return read


def _complex_cells(sheet: Sheet, columns: list[int]) -> Complexes:
    values = np.array([[complex_number(row[c]) for c in columns] for row in sheet.rows], complex)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise sheet.refusal(row, columns[column], "is not a finite complex number")
    return values


def _magnitudes(columns: Columns) -> Floats:
    values, column = columns.values(["magnitude"]), columns["magnitude"]
    unit = "".join(column.units).lower()
    if unit.startswith("db"):
        return 10 ** (values / 20)
    if unit not in ("", "1", "v", "mv", "uv", "counts", "lsb", "a.u", "au", "lin", "linear"):
        cause = f"the unit of {columns.name(column.index)} is not understood as that of a magnitude"
        raise columns.refusal(cause, "magnitude=[linear]")
    if (values < 0).any():
        raise columns.refusal("a magnitude is negative, as if in decibels", "magnitude=[dB]")
    return values


def _phase_scale(columns: Columns) -> float:
    """The phases of a signal go all the way round, so their span shows their unit."""
    if columns.options.angle_unit or columns.names_unit(["phase"]):
        return np.pi / 180 if columns.options.angle_unit == "deg" else 1.0
    phases = columns.values(["phase"])
    for scale in (1.0, np.pi / 180):
        wraps = np.abs(np.diff(scale * phases, axis=0)).max(initial=0) > np.pi
        if wraps and scale * np.ptp(phases) < 2.001 * np.pi:
            return scale
    raise columns.refusal("its phases may be degrees or radians", "phase=[rad]")


def _rate_hz(columns: Columns) -> float | None:
    """Only from times that name their unit, or whose steps are too small to be any but seconds."""
    if "time" not in columns or len(columns.sheet.rows) < 2 or not columns.sheet.header:
        return None
    steps = np.diff([real(cell) for cell in columns.sheet.cells(columns["time"].index)])
    if not np.median(steps) > 0:
        return None  # dates, or too few digits
    if np.abs(steps / np.median(steps) - 1).max() > _EVEN:
        _log.warning(
            "%s: its times are uneven, and its samples are taken as even", columns.sheet.path
        )
        return None
    if not (columns.scale("time") or columns.options.time_unit or steps[0] < 1e-4):
        return None
    return float(f"{len(steps) / np.ptp(read_times(columns)):.9g}")
