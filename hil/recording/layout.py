"""What the writer and the reader of a recording agree on. docs/recording.md describes it."""

import json
import zlib
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.radios.base import Readback
from radiotrack.epoch import Epoch
from radiotrack.types import IQ

FORMAT = "radiotrack"
FORMAT_VERSION = 3
"""What is written. Each version only adds to the one before, so one reader takes them all."""

FILE_OPTIONS = {"libver": ("v110", "v110"), "alignment_threshold": 1, "alignment_interval": 8}
"""Structures that HDF5 1.10 reads, and an epoch count that never straddles two disk pages."""

COUNT = "epoch_count"
KIND_BYTES = 32
OPEN_LOOP = "open loop"
"""The kind of an epoch that no tracker planned."""
EPOCH_ROW = np.dtype(
    [
        ("index", "<i8"),
        ("kind", f"S{KIND_BYTES}"),
        ("first_slot", "<i8"),
        ("slots", "<i8"),
        ("first_imu_sample", "<i8"),
        ("imu_samples", "<i8"),
        ("first_note_byte", "<i8"),
        ("note_bytes", "<i8"),
        ("crc32", "<u4"),
    ]
)
CAPTURE_TYPES = {"iq": "<i2", "faults": "<i4", "host_time_s": "<f8"}
"""The fields of a capture, each a dataset under ``/captures/RECEIVER``."""
WEIGHTS = ("profiles", "beams", "before")
"""The fields of a plan that are stored once under ``/FIELD/NAME`` and referred to by slot."""


@dataclass(frozen=True)
class Header:
    """What holds for a whole run.

    Attributes:
        rig: The validated rig in JSON's types, with its calibrations.
        source: ``"emulator"``, ``"virtual-hardware"``, ``"hardware"``, ``"playback"``,
            ``"virtual-playback"`` or ``"imported"``.
        waveform: ``[stream, period, 2]`` as it was transmitted.
        readbacks: By radio, the settings that it reported.
        movers: Their names, in the order of the tracks.
        world: What the emulator simulated. It is stored under ``/truth``.
        seed: The emulator's. It is stored under ``/truth``.
    """

    rig: dict[str, Any]
    source: str
    waveform: IQ
    readbacks: dict[str, Readback] = field(default_factory=dict)
    movers: tuple[str, ...] = ()
    world: dict[str, Any] | None = None
    seed: int | None = None

    def write(self, root: h5py.File) -> None:
        """Start a recording of no epochs in an empty file."""
        root.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, source=self.source)
        root.attrs.update(package_version=version("radiotrack"), closed=0)
        root[COUNT] = np.int64(0)
        root.create_dataset("waveform", data=self.waveform, dtype="<i2", fletcher32=True)
        texts = {"rig": self.rig, "readbacks": self.readbacks, "movers": self.movers}
        truths = {"truth/world": self.world, "truth/seed": self.seed}
        for path, value in (texts | truths).items():
            if value is not None:
                root.create_dataset(path, data=as_text(value), fletcher32=True)


def as_text(value: Any) -> NDArray[np.bytes_]:
    """``[1]`` string of JSON."""
    return np.array([json.dumps(value).encode()])


def link_name(name: str) -> str:
    """A device's name as one step of an HDF5 path. ``urllib.parse.unquote`` undoes it."""
    return quote(name, safe="").replace(".", "%2E")


def checksum(epoch: Epoch, notes: bytes) -> int:
    """The CRC-32 of all that is stored of an epoch, given its notes as they are stored."""
    plan = epoch.plan
    parts: list[tuple[Any, str]] = [(epoch.index, "<i8"), (plan.time_s, "<f8"), (epoch.imu, "<f8")]
    for weights in (getattr(plan, name) for name in WEIGHTS):
        parts += [(weights[name], "<c16") for name in sorted(weights)]
    for _, capture in sorted(epoch.captures.items()):
        parts += [(getattr(capture, name), kind) for name, kind in CAPTURE_TYPES.items()]
    crc = zlib.crc32(plan.kind.encode() + notes)
    for values, kind in parts:
        crc = zlib.crc32(np.ascontiguousarray(values, kind).data, crc)
    return crc
