"""Changes to the structure of an HDF5 file that happen completely or not at all.

libhdf5 rewrites its metadata in place, so a kill at the wrong instant ruins the file, and it
crashes when the disk is full. Here it only ever writes to a :class:`Draft` in memory, which then
reaches the disk in four steps:

1. new pages go past the end of the HDF5 data, where nothing refers to them yet;
2. a checksummed redo record of the pages that change in place goes at the very end of the file;
3. those pages are written;
4. the record is wiped.

Until the record is complete the old file is untouched. From then on, laying the record over the
file gives the new one, and a reader can do that without writing.
"""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO

import h5py

from hil.recording.layout import FILE_OPTIONS

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

PAGE = 1024
SPARE = 2**16
"""Bytes kept for the record between changes, so that a file can be closed on a full disk."""

_MAGIC = b"RT-REDO1"
_FOOTER = struct.Struct("<II8s")  # length and CRC-32 of the record, magic
_ENTRY = struct.Struct(f"<Q{PAGE}s")  # a page's number and its bytes
_SUPERBLOCK = struct.Struct("<8sBB18xQ")  # signature, version, size of offsets, end of the data

Pages = dict[int, bytearray]


@contextmanager
def editing(file: BinaryIO, *, last: bool) -> Iterator[h5py.File]:
    """Yield ``file`` as HDF5, and commit what the block did to it unless the block raises.

    Args:
        file: Unbuffered and open for reading and writing.
        last: Leave no spare room after the HDF5 data.
    """
    draft = Draft(file)
    if draft.pages:
        draft.apply_record()
    with h5py.File(draft, "r+", **FILE_OPTIONS) as root:
        yield root
    draft.commit(last=last)


def write_at(file: BinaryIO, offset: int, data: "ReadableBuffer") -> None:
    """Hand all of ``data`` to the operating system."""
    file.seek(offset)
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[file.write(rest) :]


class Draft(io.RawIOBase):
    """A file as h5py sees it: the bytes on disk, under the pages that have not reached it yet.

    Attributes:
        pages: By number, those of an interrupted change, or those written since.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = 0
        self._size = self._stored_size = file.seek(0, os.SEEK_END)
        self._record_bytes = 0
        self.pages: Pages = {}
        self._load_record()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._stored(self._position, len(view))
        for number, in_page, in_view in self._advance(len(view)):
            if number in self.pages:
                view[in_view] = self.pages[number][in_page]
        return len(view)

    def write(self, data: "ReadableBuffer") -> int:
        view = memoryview(data).cast("B")
        for number, in_page, in_view in self._advance(len(view)):
            if number not in self.pages:
                self.pages[number] = bytearray(self._stored(number * PAGE, PAGE))
            self.pages[number][in_page] = view[in_view]
        self._size = max(self._size, self._position)
        return len(view)

    def commit(self, *, last: bool) -> None:
        """Make the file on disk equal to this draft."""
        old_pages, new_pages = _page_count(self._end_of_data()), _page_count(self._size)
        self.pages = {
            number: page
            for number, page in sorted(self.pages.items())
            if number < new_pages and page != self._stored(number * PAGE, PAGE)
        }
        fresh = {n: self.pages.pop(n) for n in list(self.pages) if n >= old_pages}
        try:
            self._write_pages(fresh)
            self._write_record(max(old_pages, new_pages) * PAGE, 0 if last else SPARE)
        except OSError:
            self._file.truncate(self._stored_size)
            raise
        self.apply_record()
        if last:
            self._file.truncate(self._size)

    def apply_record(self) -> None:
        """Write the pages of the record in place, and wipe it."""
        self._write_pages(self.pages)
        write_at(self._file, self._stored_size - self._record_bytes, bytes(self._record_bytes))
        self.pages = {}

    def _write_pages(self, pages: Pages) -> None:
        for number, page in pages.items():
            write_at(self._file, number * PAGE, page)

    def _write_record(self, earliest: int, spare: int) -> None:
        record = zlib.compress(b"".join(_ENTRY.pack(*each) for each in self.pages.items()), 1)
        record += _FOOTER.pack(len(record), zlib.crc32(record), _MAGIC)
        padded = record.rjust(spare, b"\0")
        start = max(earliest, self._stored_size - len(padded))
        write_at(self._file, start, padded)
        self._stored_size, self._record_bytes = start + len(padded), len(record)

    def _load_record(self) -> None:
        end = max(self._stored_size - _FOOTER.size, 0)
        length, crc, magic = _FOOTER.unpack(self._stored(end, _FOOTER.size))
        if magic == _MAGIC and 0 < length <= end:
            record = self._stored(end - length, length)
            if zlib.crc32(record) == crc:
                entries = _ENTRY.iter_unpack(zlib.decompress(record))
                self.pages = {number: bytearray(page) for number, page in entries}
                self._record_bytes = length + _FOOTER.size

    def _end_of_data(self) -> int:
        """Where the HDF5 data on disk ends, or the whole file if another tool has repacked it."""
        signature, version, offset_bytes, end = _SUPERBLOCK.unpack(
            self._stored(0, _SUPERBLOCK.size)
        )
        ours = signature == b"\x89HDF\r\n\x1a\n" and version in (2, 3) and offset_bytes == 8
        return end if ours else self._stored_size

    def _advance(self, length: int) -> Iterator[tuple[int, slice, slice]]:
        """Step over ``length`` bytes. For each page, give the part of it and of those bytes."""
        start, self._position = self._position, self._position + length
        for number in range(start // PAGE, _page_count(self._position)):
            low, high = max(start, number * PAGE), min(self._position, (number + 1) * PAGE)
            in_page = slice(low - number * PAGE, high - number * PAGE)
            yield number, in_page, slice(low - start, high - start)

    def _stored(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(length).ljust(length, b"\0")


def _page_count(size: int) -> int:
    return -(-size // PAGE)
