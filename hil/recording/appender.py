"""Append rows to the datasets of an HDF5 file at the speed of plain writes.

libhdf5 only lays out the file: now and then it extends the datasets by some chunks, in one
journalled change. Rows go straight into those chunks, which touches no metadata, and one aligned
eight-byte write of the epoch count makes them part of the recording. Closing cuts every dataset
down to the rows that count.
"""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.recording.journal import editing, write_at
from hil.recording.layout import COUNT

Rows = Mapping[str, tuple[int, NDArray[Any]]]
"""By dataset, the first row to write and the ``[row, ...]`` values, in the type to store."""

_CHUNK_BYTES = (2**11, 2**19)
_MAX_RESERVE_BYTES = 2**26


@dataclass
class _Room:
    """The chunks of one dataset that are laid out and not yet full."""

    row_shape: tuple[int, ...]
    row_bytes: int
    chunk_rows: int
    capacity: int = 0
    offsets: dict[int, int] = field(default_factory=dict)


class Appender:
    """Grows the datasets of ``file``, an unbuffered HDF5 file with a contiguous epoch count.

    Attributes:
        epochs: How many have been appended.
        lengths: By dataset, the rows that they fill.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._rooms: dict[str, _Room] = {}
        self._count_offset = 0
        self._done: tuple[int, dict[str, int]] = (0, {})
        # Ctrl-C is raised in the main thread only, and must not land in a callback from libhdf5.
        self._editor = ThreadPoolExecutor(1, "recording")

    @property
    def epochs(self) -> int:
        return self._done[0]

    @property
    def lengths(self) -> Mapping[str, int]:
        return self._done[1]

    def append(self, rows: Rows) -> None:
        """Write one epoch's rows, and then count the epoch."""
        ends = {path: first + len(values) for path, (first, values) in rows.items()}
        rooms = self._rooms
        if any(path not in rooms or end > rooms[path].capacity for path, end in ends.items()):
            self._editor.submit(self._grow, rows).result()
        for path, (first, values) in rows.items():
            self._write(path, first, values)
        write_at(self._file, self._count_offset, (self.epochs + 1).to_bytes(8, "little"))
        self._done = (self.epochs + 1, {**self.lengths, **ends})

    def close(self, whole: Mapping[str, NDArray[Any]]) -> None:
        """Give back the rows laid out ahead, add some ``whole`` datasets, and wait for the disk."""
        with self._editor:
            self._editor.submit(self._trim, whole).result()

    def _write(self, path: str, first: int, values: NDArray[Any]) -> None:
        room = self._rooms[path]
        if values.shape[1:] != room.row_shape:
            raise ValueError(f"/{path} has rows of shape {room.row_shape}, not {values.shape[1:]}")
        data = np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
        chunk, row = divmod(first, room.chunk_rows)
        while data:
            fits = (room.chunk_rows - row) * room.row_bytes
            write_at(self._file, room.offsets[chunk] + row * room.row_bytes, data[:fits])
            chunk, row, data = chunk + 1, 0, data[fits:]

    def _grow(self, rows: Rows) -> None:
        """Make room for ``rows``, and for as many epochs again as there are so far."""
        epoch_bytes = sum(values.nbytes for _, values in rows.values())
        ahead = min(self.epochs, _MAX_RESERVE_BYTES // epoch_bytes)
        with editing(self._file, last=False) as root:
            self._count_offset = self._count_offset or root[COUNT].id.get_offset()
            # The largest go last, where the file can be cut short again.
            for path, (first, values) in sorted(rows.items(), key=lambda each: each[1][1].nbytes):
                if path not in self._rooms:
                    self._rooms[path] = _create(root, path, values)
                wanted = first + len(values) * (1 + ahead)
                if wanted > self._rooms[path].capacity:
                    _extend(root[path], self._rooms[path], first, wanted)

    def _trim(self, whole: Mapping[str, NDArray[Any]]) -> None:
        with editing(self._file, last=True) as root:
            root[COUNT][()] = self.epochs
            root.attrs.modify("closed", 1)
            for path in filter(root.__contains__, self._rooms):
                root[path].resize(self.lengths.get(path, 0), axis=0)
            for path, values in whole.items():
                root.create_dataset(path, data=values, fletcher32=True)
        os.fsync(self._file.fileno())


def _create(root: h5py.File, path: str, values: NDArray[Any]) -> _Room:
    """An empty dataset whose chunks take their place in the file as soon as it is extended."""
    row_shape = values.shape[1:]
    row_bytes = values.itemsize * int(np.prod(row_shape))
    chunk_rows = max(1, int(np.clip(8 * values.nbytes, *_CHUNK_BYTES)) // row_bytes)
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_chunk((chunk_rows, *row_shape))
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_obj_track_times(False)
    if values.dtype in (np.float64, np.int32):
        layout.set_fill_value(np.array(np.nan if values.dtype == np.float64 else -1, values.dtype))
    else:
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    space = h5py.h5s.create_simple((0, *row_shape), (h5py.h5s.UNLIMITED, *row_shape))
    parent, _, name = f"/{path}".rpartition("/")
    if parent and parent not in root:
        root.create_group(parent)
    kind = h5py.h5t.py_create(values.dtype)
    h5py.h5d.create(root[parent or "/"].id, name.encode(), kind, space, layout)
    return _Room(row_shape, row_bytes, chunk_rows)


def _extend(dataset: h5py.Dataset, room: _Room, first: int, rows: int) -> None:
    chunks = range(first // room.chunk_rows, -(-rows // room.chunk_rows))
    room.capacity = chunks.stop * room.chunk_rows
    dataset.id.set_extent((room.capacity, *room.row_shape))
    corner = (0,) * len(room.row_shape)
    room.offsets = {
        chunk: dataset.id.get_chunk_info_by_coord((chunk * room.chunk_rows, *corner)).byte_offset
        for chunk in chunks
    }
