"""Other people's measurements as epochs for the loop, with the rig filled in from them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hil.files.bags import is_bag
from hil.files.channels import channels_of
from hil.files.csi import joined_channels, named_after, read_csi
from hil.files.csi_tools import find_reader
from hil.files.matlab import read_arrays
from hil.files.options import LogUnits
from hil.files.text import split_part
from hil.jobs.feeds.base import Feed, named
from hil.jobs.feeds.channels import channel_feed
from hil.jobs.feeds.exports import export_feed
from hil.jobs.feeds.motion import read_sensor, with_samples
from hil.jobs.feeds.table import table_feed
from radiotrack.errors import InputError
from radiotrack.rig import Rig

__all__ = ["Data", "Feed", "open_feed"]

Data = str | Path | Sequence[str | Path]
"""A file, or several on one clock."""

_log = logging.getLogger(__name__)


def open_feed(
    rig: Rig, data: Data, units: LogUnits | None = None, imu: str | Path | None = None
) -> Feed:
    """The data in some files, with the samples of a motion sensor if ``imu`` names their log."""
    paths = [data] if isinstance(data, str | Path) else list(data)
    if not paths or len({Path(each).resolve() for each in paths}) < len(paths):
        raise InputError("expected at least one file of data, and each only once")
    if imu is not None:
        rig, samples = read_sensor(rig, imu, units)
        return with_samples(_data_feed(rig, paths, units), samples, imu)
    if rig.imu and not _is_export(paths[0]):
        _log.warning("rig.imu is not used: give the log of its samples with --imu")
        rig = rig.model_copy(update={"imu": None})
    return _data_feed(rig, paths, units)


def _is_export(path: str | Path) -> bool:
    """Whether it is that of a recording, which holds the samples of its own motion sensor."""
    return _is_arrays(path) and "slot_epoch" in read_arrays(path)


def _is_arrays(path: str | Path) -> bool:
    return split_part(path)[0].suffix.lower() in (".npz", ".mat")


def _data_feed(rig: Rig, paths: Sequence[str | Path], units: LogUnits | None) -> Feed:
    """Channel responses from arrays or a CSI tool's files, and measurements from any others."""
    files, parts = [split_part(each)[0] for each in paths], []
    for file in (each for each in files if each.suffix.lower() in (".h5", ".hdf5")):
        raise InputError(f"{file}: a recording is tracked by `radiotrack replay`")
    for path, file in zip(paths, files, strict=True):
        if _is_arrays(path):
            arrays = read_arrays(path)
            with _about([path]):
                if "slot_epoch" in arrays and len(paths) == 1:
                    return export_feed(rig, arrays)
            parts.append(named_after(file, channels_of(arrays, file, units), rig))
        elif not is_bag(file) and (reader := find_reader(file)):
            parts.append(read_csi(file, reader, rig, is_alone=len(paths) == 1))
    if not parts:
        return table_feed(rig, paths, units)
    with _about(paths):
        if len(parts) < len(paths):
            raise InputError("channel responses and tables cannot be tracked together")
        return channel_feed(rig, joined_channels(parts, rig))


@contextmanager
def _about(paths: Sequence[str | Path]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{named(paths)}: {error}") from None
