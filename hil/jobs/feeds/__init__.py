"""Other people's measurements as epochs for the loop, with the rig filled in from them."""

import logging
from pathlib import Path

from hil.files.matlab import read_arrays
from hil.files.options import LogUnits
from hil.files.text import split_part
from hil.jobs.feeds.base import Feed
from hil.jobs.feeds.channels import channel_feed
from hil.jobs.feeds.exports import export_feed
from hil.jobs.feeds.motion import read_sensor, with_samples
from hil.jobs.feeds.table import table_feed
from radiotrack.errors import InputError
from radiotrack.rig import Rig

__all__ = ["Feed", "open_feed"]

_log = logging.getLogger(__name__)


def open_feed(
    rig: Rig, path: str | Path, units: LogUnits | None = None, imu: str | Path | None = None
) -> Feed:
    """The data at ``path``, with the samples of a motion sensor if ``imu`` names their log."""
    if imu is not None:
        rig, samples = read_sensor(rig, imu, units)
        return with_samples(_data_feed(rig, path, units), samples, imu)
    if rig.imu and not _is_export(path):
        _log.warning("rig.imu is not used: give the log of its samples with --imu")
        rig = rig.model_copy(update={"imu": None})
    return _data_feed(rig, path, units)


def _is_export(path: str | Path) -> bool:
    """Whether it is that of a recording, which holds the samples of its own motion sensor."""
    is_arrays = split_part(path)[0].suffix.lower() in (".npz", ".mat")
    return is_arrays and "slot_epoch" in read_arrays(path)


def _data_feed(rig: Rig, path: str | Path, units: LogUnits | None) -> Feed:
    """Channel responses from ``.npz`` or ``.mat``, and a table of measurements from any other."""
    suffix = split_part(path)[0].suffix.lower()
    if suffix in (".h5", ".hdf5"):
        raise InputError(f"{path}: a recording is tracked by `radiotrack replay`")
    if suffix not in (".npz", ".mat"):
        return table_feed(rig, path, units)
    arrays = read_arrays(path)
    try:
        return export_feed(rig, arrays) if "slot_epoch" in arrays else channel_feed(rig, arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
