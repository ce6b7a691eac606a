"""Locate a receiver from a sweep file."""

import logging
from pathlib import Path

import numpy as np

from hil.files.output import PICTURES, check_output
from hil.files.sweeps import read_sweep
from radiotrack.errors import InputError, JobError
from radiotrack.estimation import sweep as sweeps
from radiotrack.estimation.sweep import Locations

logger = logging.getLogger(__name__)


def locate(path: str | Path, *, plot: str | Path | None = None, force: bool = False) -> Locations:
    """Read a sweep and locate the receiver at each of its positions.

    Args:
        path: A ``.npz`` or ``.mat`` file, as :func:`sweep` saves it.
        plot: Where to draw the angle spectrum.
        force: Overwrite that picture if it exists.
    """
    if plot is not None:
        check_output(plot, force=force, suffixes=PICTURES)
    sweep = read_sweep(path)
    try:
        found = sweeps.locate(sweep)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    missing = np.flatnonzero(np.isnan(found.snr_db))
    if len(missing) == len(found.snr_db):
        advice = "; if its captures share no phase, set coherent = False" * bool(sweep.coherent)
        raise JobError(f"{path}: no path through the surface stands above the noise{advice}")
    if len(missing):
        logger.warning("no path through the surface at position %s", ", ".join(map(str, missing)))
    if plot is not None:
        from hil.views.angles import draw_angle_spectra

        draw_angle_spectra(sweep, found, plot, force=force)
    return found
