"""Write a recording, one epoch at a time."""

import json
import logging
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.files.output import new_file
from hil.recording import layout
from hil.recording.appender import Appender
from hil.recording.layout import Header
from radiotrack.epoch import Epoch
from radiotrack.errors import InputError, JobError
from radiotrack.track import Track, Truth
from radiotrack.tracker.alert import Alert
from radiotrack.types import Complexes, Floats

SLOW_APPEND_S = 1.0
"""An epoch that takes longer than this to reach the operating system is reported."""

_REMEMBERED_BYTES = 2**23

_log = logging.getLogger(__name__)
_link_name = cache(layout.link_name)


class Recorder:
    """A new recording at ``path``. An existing file is refused unless ``force`` is set.

    Writing is synchronous: a slow disk holds up the caller, with a warning, and drops nothing.
    """

    def __init__(self, path: str | Path, header: Header, *, force: bool = False) -> None:
        self.path = Path(path)
        image = BytesIO()
        with h5py.File(image, "w", **layout.FILE_OPTIONS) as root:
            header.write(root)
        with new_file(path, force=force) as draft:
            draft.write_bytes(image.getvalue())
        self._file = open_locked(self.path, alone=False)
        self._appender = Appender(self._file)
        self._codebooks: dict[str, _Codebook] = {}
        self._whole: dict[str, NDArray[Any]] = {}
        self._sound = True

    def append(self, epoch: Epoch, track: Track | None, truth: Truth | None = None) -> None:
        """Add an epoch with its track and truth, both of length one.

        Once this returns, the epoch survives the death of the process. Once it has raised, the
        recording can only be closed.
        """
        if not self._sound:
            raise JobError(f"{self.path} takes no more epochs")
        self._sound = False
        start = time.monotonic()
        rows = self._rows(epoch)
        for group, poses in (("track", track), ("truth", truth)):
            for name, values in poses.arrays().items() if poses is not None else ():
                stored = np.asarray(values, "u1" if name == "trusted" else "<f8")
                rows[f"{group}/{name}"] = (self._appender.epochs, stored)
        with self._reporting():
            self._appender.append(rows)
        self._sound = True
        if (took_s := time.monotonic() - start) > SLOW_APPEND_S:
            _log.warning("the disk held up epoch %d for %.1f s", epoch.index, took_s)

    def conclude(self, warnings: Sequence[Alert], nis: Mapping[str, Floats]) -> None:
        """Have the run's warnings, and by link its ``[epoch]`` NIS, stored as the file closes."""
        self._whole["track/warnings"] = layout.as_text([each._asdict() for each in warnings])
        self._whole["track/links"] = layout.as_text(list(nis))
        if nis:
            self._whole["track/nis"] = np.stack(list(nis.values()), 1).astype("<f8")

    def close(self) -> None:
        """Finish the file. Safe to call twice."""
        if not self._file.closed:
            self._sound = False
            with self._reporting(), self._file:
                self._appender.close(self._whole)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise JobError(
                f"cannot write {self.path}: {error.strerror or error}; "
                f"its first {self._appender.epochs} epochs are safe"
            ) from error

    def _rows(self, epoch: Epoch) -> dict[str, tuple[int, NDArray[Any]]]:
        plan, lengths = epoch.plan, self._appender.lengths
        kind, notes = plan.kind.encode(), _encode_notes(plan.notes)
        if len(kind) > layout.KIND_BYTES:
            raise ValueError(f"the kind {plan.kind!r} is longer than {layout.KIND_BYTES} bytes")
        slot, imu, note = (lengths.get(path, 0) for path in ("slots/time_s", "imu", "notes"))
        by_slot = {"slots/time_s": np.asarray(plan.time_s, "<f8")}
        for receiver, capture in epoch.captures.items():
            for name, stored in layout.CAPTURE_TYPES.items():
                path = f"captures/{_link_name(receiver)}/{name}"
                by_slot[path] = np.asarray(getattr(capture, name), stored)
        extents = (slot, len(plan.time_s), imu, len(epoch.imu), note, len(notes))
        entry = (epoch.index, kind, *extents, layout.checksum(epoch, notes))
        rows = {
            "epochs": (self._appender.epochs, np.array([entry], layout.EPOCH_ROW)),
            "imu": (imu, np.asarray(epoch.imu, "<f8")),
            "notes": (note, np.frombuffer(notes, np.uint8)),
        }
        for field in layout.WEIGHTS:
            for name, weights in getattr(plan, field).items():
                path = f"{field}/{_link_name(name)}"
                first = lengths.get(path, 0)
                codebook = self._codebooks.setdefault(path, _Codebook())
                by_slot[f"slots/{path}"], fresh = codebook.enter(weights, first)
                rows[path] = (first, fresh)
        for path, values in by_slot.items():
            if len(values) != len(plan.time_s):
                raise ValueError(f"/{path} has {len(values)} slots, the plan {len(plan.time_s)}")
            rows[path] = (slot, values)
        return rows


class _Codebook:
    """The rows at which one device's recent profiles or beams are stored."""

    def __init__(self) -> None:
        self._rows: dict[bytes, int] = {}

    def enter(self, weights: Complexes, stored: int) -> tuple[NDArray[np.int32], Complexes]:
        """The row of each slot's weights, and those to add to the ``stored`` rows."""
        weights = np.asarray(weights, "<c16")
        if len(self._rows) * (weights[0].nbytes + 128) > _REMEMBERED_BYTES:
            self._rows.clear()
        rows: list[int] = []
        fresh: list[int] = []
        for slot, each in enumerate(weights):
            rows.append(self._rows.setdefault(each.tobytes(), stored + len(fresh)))
            if rows[-1] == stored + len(fresh):
                fresh.append(slot)
        return np.array(rows, "<i4"), weights[fresh]


def open_locked(path: Path, *, alone: bool) -> BinaryIO:
    """Open a recording for writing, under the lock that libhdf5 honours.

    A recorder shares it with readers, which keeps out editors. An editor must be ``alone``.
    """
    try:
        file = path.open("r+b", buffering=0)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
        except BlockingIOError:
            file.close()
            raise InputError(f"{path} is in use by another program") from None
        except OSError:
            _log.debug("the file system of %s has no locks", path)
    return file


def _encode_notes(notes: Mapping[str, Floats]) -> bytes:
    """JSON, whose decimal numbers give every float64 back exactly."""
    entries = {
        name: {"shape": np.shape(values), "values": np.ravel(values).tolist()}
        for name, values in notes.items()
    }
    return json.dumps(entries, separators=(",", ":")).encode() if entries else b""
