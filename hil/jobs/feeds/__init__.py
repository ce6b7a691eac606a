"""Other people's measurements as epochs for the loop, with the rig filled in from them."""

from pathlib import Path

from hil.files.matlab import read_arrays
from hil.files.options import LogUnits
from hil.files.text import split_part
from hil.jobs.feeds.base import Feed
from hil.jobs.feeds.channels import channel_feed
from hil.jobs.feeds.exports import export_feed
from hil.jobs.feeds.table import table_feed
from radiotrack.errors import InputError
from radiotrack.rig import Rig

__all__ = ["Feed", "open_feed"]


def open_feed(rig: Rig, path: str | Path, units: LogUnits | None = None) -> Feed:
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
