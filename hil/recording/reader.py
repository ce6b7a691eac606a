"""Read a recording, finished or not, without ever writing to it."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import unquote

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.files.text import open_input
from hil.recording import layout
from hil.recording.journal import Draft
from hil.recording.layout import Header
from hil.views.display import Shown, rig_facts
from hil.views.words import SOURCES
from radiotrack.epoch import Capture, Epoch, Plan
from radiotrack.errors import InputError
from radiotrack.limits import MAX_EPOCH_SAMPLES, MAX_SLOTS, check_size
from radiotrack.rig import Rig
from radiotrack.track import Poses, Track, Truth
from radiotrack.tracker.alert import Alert
from radiotrack.types import Complexes, Floats

MAX_READ_BYTES = 4 * MAX_EPOCH_SAMPLES
"""One array of a recording that is read at once."""

_BLOCK_BYTES, _BLOCKS_KEPT = 2**16, 4
_ROW_SHAPES = {
    "position_m": (3,),
    "velocity_mps": (3,),
    "quaternion_xyzw": (4,),
    "position_covariance_m2": (3, 3),
    "orientation_covariance_rad2": (3, 3),
    "position_bound_m": (),
    "trusted": (),
}
# What h5py, numpy and json raise when a file is not what it says.
_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)

_log = logging.getLogger(__name__)
_P = TypeVar("_P", bound=Poses)


class DamagedEpochError(InputError):
    """One epoch cannot be read or fails its checksum. The others may be sound."""


class _Rows:
    """Reads stretches of a dataset, and short ones from blocks that are kept.

    A call into libhdf5 costs as much as a block, and slicing through h5py several times that.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._id, self._space = dataset.id, dataset.id.get_space()
        self._length, *self._shape = dataset.shape
        self._dtype, self._type = dataset.dtype, h5py.h5t.py_create(dataset.dtype)
        self.row_bytes = self._dtype.itemsize * math.prod(self._shape)
        self._block_rows = max(_BLOCK_BYTES // max(self.row_bytes, 1), 1)
        self._read_block = lru_cache(_BLOCKS_KEPT)(self._read)

    def read(self, first: int, rows: int) -> NDArray[Any]:
        skipped = first % self._block_rows
        if first >= 0 and 0 <= rows <= self._block_rows - skipped:
            with suppress(*_DAMAGE):  # which may be in other rows of the block
                block = self._read_block(first - skipped, self._block_rows)
                return block[skipped : skipped + rows].copy()
        return self._read(first, rows)

    def _read(self, first: int, rows: int) -> NDArray[Any]:
        shape = (max(min(rows, self._length - first), 0), *self._shape)
        values = np.zeros(shape, self._dtype)
        if values.size:
            self._space.select_hyperslab((first, *(0 for _ in self._shape)), shape)
            self._id.read(h5py.h5s.create_simple(shape), self._space, values, self._type)
        return values


class Recording(Shown):
    """The recording at ``path``. Iterating gives its epochs, and names and skips damaged ones.

    Attributes:
        header: What holds for the whole run.
        format_version: Of the file.
        package_version: Of the radiotrack that wrote it.
        closed: False if the recorder was killed or is still running.
        damaged: The numbers of the epochs that the latest iteration skipped.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.damaged: list[int] = []
        with ExitStack() as stack:
            self._root = self._open(stack)
            with self._refusing():
                self._check_format()
                self.package_version = str(self._root.attrs["package_version"])
                self.closed = bool(self._root.attrs["closed"])
                self.header = self._header()
                self._length = self._count()
                self._receivers = self._names("captures")
                self._devices = {field: self._names(field) for field in layout.WEIGHTS}
            self._stack = stack.pop_all()

    def __len__(self) -> int:
        return self._length

    def _facts(self) -> dict[str, object]:
        source = SOURCES.get(self.header.source, self.header.source)
        facts: dict[str, object] = {"file": self.path, "source": source, "epochs": str(len(self))}
        with suppress(ValueError):  # a damaged rig is for whatever uses it to report
            facts |= rig_facts(Rig.model_validate(self.header.rig))
        return facts

    def __iter__(self) -> Iterator[Epoch]:
        self.damaged = []
        for number in range(len(self)):
            try:
                epoch = self.epoch(number)
            except DamagedEpochError as error:
                self.damaged.append(number)
                _log.warning("%s, so it is skipped", error)
            else:
                yield epoch

    def epoch(self, number: int) -> Epoch:
        """Epoch ``number``, from 0 or from the end. A damaged one is a ``DamagedEpochError``."""
        number = range(len(self))[number]
        try:
            entry = self._read("epochs", number, 1)[0]
            notes = self._read("notes", entry["first_note_byte"], entry["note_bytes"]).tobytes()
            epoch = self._assemble(entry, notes)
            if layout.checksum(epoch, notes) == entry["crc32"]:
                return epoch
            reason = "its checksum is wrong"
        except _DAMAGE:
            reason = "it cannot be read"
        raise DamagedEpochError(f"{self.path}: epoch {number} is damaged ({reason})")

    @cached_property
    def track(self) -> Track | None:
        """The track of the run that made the recording, with a row for every epoch."""
        return self._poses("track", Track)

    @cached_property
    def truth(self) -> Truth | None:
        """What really happened, with a row for every epoch."""
        return self._poses("truth", Truth)

    @cached_property
    def warnings(self) -> tuple[Alert, ...] | None:
        """Those of the run, or ``None`` if it was cut short or the format is older than 3."""
        with self._refusing():
            if "track/warnings" not in self._root:
                return None
            return tuple(
                Alert(**each | {"spans_s": tuple((start, end) for start, end in each["spans_s"])})
                for each in self._json("track/warnings")
            )

    @cached_property
    def nis(self) -> dict[str, Floats]:
        """By link, ``[epoch]`` NIS per degree of freedom. It is stored with the warnings."""
        with self._refusing():
            if "track/nis" not in self._root:
                return {}
            links, stored = self._json("track/links"), self._read("track/nis", 0, len(self))
            values = np.full((len(self), len(links)), np.nan)
            values[: len(stored)] = stored
            return dict(zip(map(str, links), values.T, strict=True))

    @cached_property
    def is_open_loop(self) -> bool:
        """Whether ``capture`` made it, so that no tracker chose its profiles."""
        with self._refusing():
            return bool(
                len(self) and self._read("epochs", 0, 1)[0]["kind"] == layout.OPEN_LOOP.encode()
            )

    @cached_property
    def truth_fit(self) -> dict[str, Any] | None:
        """The frame and the clock offset of the truth, if they were fitted to the track."""
        with self._refusing():
            if "truth/fit" not in self._root:
                return None
            return dict(self._json("truth/fit"))

    def close(self) -> None:
        """Let go of the file."""
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, stack: ExitStack) -> h5py.File:
        self._datasets: dict[str, _Rows] = {}
        draft = Draft(stack.enter_context(open_input(self.path)))
        try:
            root = h5py.File(draft if draft.pages else self.path, "r", rdcc_nbytes=0)
        except BlockingIOError:
            raise InputError(f"{self.path} is open for writing in another program") from None
        except _DAMAGE as error:
            if not self.path.stat().st_size:
                raise InputError(f"{self.path} is empty") from None
            if not h5py.is_hdf5(self.path):
                raise InputError(f"{self.path} is not a recording: it is not HDF5") from None
            if "truncated" in str(error):
                raise InputError(f"{self.path} is truncated: copy it again") from None
            raise InputError(f"{self.path} is damaged: {error}") from None
        return stack.enter_context(root)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.path} is damaged: {error}") from None

    def _check_format(self) -> None:
        if str(np.asarray(self._root.attrs.get("format", "")).astype(str)) != layout.FORMAT:
            raise InputError(f"{self.path} is HDF5, but not a radiotrack recording")
        self.format_version = int(self._root.attrs["format_version"])
        if not 1 <= self.format_version <= layout.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {self.format_version}, and this radiotrack "
                f"reads versions 1 to {layout.FORMAT_VERSION}: upgrade radiotrack"
            )

    def _json(self, path: str) -> Any:
        return json.loads(self._read(path, 0, 1)[0])

    def _header(self) -> Header:
        text = self._json
        world, seed = (text(p) if p in self._root else None for p in ("truth/world", "truth/seed"))
        waveform = self._read("waveform", 0, len(self._root["waveform"]))
        source, movers = str(self._root.attrs["source"]), tuple(map(str, text("movers")))
        rig, readbacks = dict(text("rig")), dict(text("readbacks"))
        return Header(rig, source, waveform, readbacks, movers, world, seed)

    def _count(self) -> int:
        rows = len(self._root["epochs"]) if "epochs" in self._root else 0
        check_size(f"{self.path}: epochs", rows, self.path.stat().st_size)
        return rows if self.closed else min(rows, max(0, int(self._root[layout.COUNT][()])))

    def _names(self, group: str) -> dict[str, str]:
        return {unquote(link): f"{group}/{link}" for link in self._root.get(group, ())}

    def _dataset(self, path: str) -> _Rows:
        if path not in self._datasets:
            self._datasets[path] = _Rows(self._root[path])
        return self._datasets[path]

    def _read(self, path: str, first: int, rows: int) -> NDArray[Any]:
        """Up to ``rows`` rows: fewer where the dataset ends."""
        dataset = self._dataset(path)
        check_size(f"{self.path}: bytes of /{path}", int(rows) * dataset.row_bytes, MAX_READ_BYTES)
        return dataset.read(int(first), int(rows))

    def _assemble(self, entry: np.void, notes: bytes) -> Epoch:
        slots = int(entry["first_slot"]), int(entry["slots"])
        check_size("slots", slots[1], MAX_SLOTS)
        weights = {field: self._weights(field, *slots) for field in layout.WEIGHTS}
        arrays = {
            name: np.array(note["values"], float).reshape(note["shape"])
            for name, note in json.loads(notes or b"{}").items()
        }
        time_s = self._read("slots/time_s", *slots)
        captures = {
            receiver: Capture(*(self._read(f"{path}/{n}", *slots) for n in layout.CAPTURE_TYPES))
            for receiver, path in self._receivers.items()
        }
        # A receiver that sat this epoch out has no rows here, or rows that were never written.
        captures = {r: c for r, c in captures.items() if len(c.faults) and c.faults[0] >= 0}
        imu = self._read("imu", entry["first_imu_sample"], entry["imu_samples"])
        plan = Plan(time_s, kind=entry["kind"].decode(), notes=arrays, **weights)
        return Epoch(int(entry["index"]), plan, captures, imu)

    def _weights(self, field: str, first_slot: int, slots: int) -> dict[str, Complexes]:
        weights = {}
        for name, path in self._devices[field].items():
            rows = self._read(f"slots/{path}", first_slot, slots)
            if len(rows) and rows[0] >= 0:
                size = slots * self._dataset(path).row_bytes
                check_size("bytes of weights", size, MAX_READ_BYTES)
                unique = sorted(set(rows.tolist()))
                runs = groupby(enumerate(unique), lambda each: each[1] - each[0])
                spans = [[row for _, row in run] for _, run in runs]
                stored = [self._read(path, each[0], len(each)) for each in spans]
                weights[name] = np.concatenate(stored)[np.searchsorted(unique, rows)]
        return weights

    def _poses(self, group: str, kind: type[_P]) -> _P | None:
        """Rows or whole arrays that the file lacks are NaN, and such a fix is trusted."""
        movers = self.header.movers
        arrays: dict[str, NDArray[Any]] = {}
        with self._refusing():
            if f"{group}/position_m" not in self._root:
                return None
            for name in (each.name for each in fields(kind) if each.name != "movers"):
                shape = (len(movers), *_ROW_SHAPES[name]) if name != "time_s" else ()
                arrays[name] = np.full((len(self), *shape), True if name == "trusted" else np.nan)
                if f"{group}/{name}" in self._root:
                    stored = self._read(f"{group}/{name}", 0, len(self))
                    arrays[name][: len(stored)] = stored
        return kind(movers, **arrays)
