"""One HDF5 file that holds all that is needed to redo a run, and survives a crash."""

from hil.recording.layout import Header
from hil.recording.reader import DamagedEpochError, Recording
from hil.recording.recorder import Recorder

__all__ = ["DamagedEpochError", "Header", "Recorder", "Recording"]
