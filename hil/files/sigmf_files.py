"""Find the samples and the metadata of a SigMF recording or archive.

The ``sigmf`` package reads a dataset into scaled floats. Its bytes are mapped here as they are.
"""

import atexit
import json
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from hil.files.inputs import note_input
from hil.files.text import MAX_TEXT_BYTES, open_input, read_text
from radiotrack.errors import InputError
from radiotrack.limits import check_size

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_PACKED = tuple(ARCHIVE + each for each in (".gz", ".xz", ".bz2", ".zip"))
_MAX_UNPACKED_BYTES = 2**34


class Dataset(NamedTuple):
    """``size`` bytes of samples from ``offset`` in the file at ``path``, and what they are."""

    path: Path
    offset: int
    size: int
    datatype: str
    channels: int
    rate_hz: float | None
    carrier_hz: float | None
    metadata: dict[str, Any]
    retuned_at: int | None = None
    """The first sample that was taken on another carrier."""


def find_sigmf(path: Path) -> Dataset | None:
    """The dataset that either file of a pair, their common stem or an archive stands for."""
    suffix = path.suffix.lower()
    stem = path.stem if suffix in (META, DATA) else path.name
    is_packed = path.name.lower().endswith(_PACKED)
    is_named = is_packed or suffix in (META, DATA, ARCHIVE)
    if not is_named and (path.exists() or not _beside(path, stem + META)):
        return None
    try:
        if is_packed:
            return _in_packed(path)
        if suffix == ARCHIVE:
            return _in_archive(path)
        metadata = json.loads(read_text(_required(path, stem + META)))
        data = _required(path, Path(metadata["global"].get("core:dataset", stem + DATA)).name)
        return _described(data, 0, data.stat().st_size, metadata)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path}: its SigMF metadata has no {error}") from None
    except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: its SigMF metadata is damaged: {error}") from None


def _beside(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder, in any letter case."""
    if path.with_name(name).exists():
        return path.with_name(name)
    others = path.parent.iterdir() if path.parent.is_dir() else iter(())
    return next((each for each in others if each.name.lower() == name.lower()), None)


def _required(path: Path, name: str) -> Path:
    found = _beside(path, name)
    if found is None:
        raise InputError(f"{path.with_name(name)}: no such file, and SigMF needs it")
    note_input(found)
    return found


def _in_archive(path: Path) -> Dataset:
    try:
        with open_input(path) as file, tarfile.open(fileobj=file, mode="r:") as archive:
            members = [each for each in archive.getmembers() if each.isfile()]
            metas, datas = ([m for m in members if m.name.endswith(end)] for end in (META, DATA))
            if len(metas) != 1 or len(datas) != 1:
                raise InputError(f"{path} holds {len(datas)} recordings: unpack it and name one")
            check_size(f"{path}: bytes of metadata", metas[0].size, MAX_TEXT_BYTES)
            file.seek(metas[0].offset_data)
            metadata = json.loads(file.read(metas[0].size))
    except tarfile.TarError as error:
        raise InputError(f"{path} is cut short, or is not a SigMF archive: {error}") from None
    return _described(path, datas[0].offset_data, datas[0].size, metadata)


def _in_packed(path: Path) -> Dataset:
    try:
        with open_input(path) as file:
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(file) as zipped:
                    sizes = {each.filename: each.file_size for each in zipped.infolist()}
                    return _unpacked(path, sizes, zipped.open)
            with tarfile.open(fileobj=file) as archive:
                sizes = {each.name: each.size for each in archive if each.isfile()}
                return _unpacked(path, sizes, archive.extractfile)
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} is cut short, or is not a SigMF archive: {reason}") from None


def _unpacked(path: Path, sizes: dict[str, int], member: Callable[[str], Any]) -> Dataset:
    """With its samples in a file that lasts as long as the process, so that they can be mapped."""
    names = [name for name in sizes if not Path(name).name.startswith("._")]  # macOS adds those
    metas, datas = ([name for name in names if name.endswith(end)] for end in (META, DATA))
    if len(metas) != 1 or len(datas) != 1:
        raise InputError(f"{path} holds {len(datas)} recordings: unpack it and name one")
    check_size(f"{path}: bytes of metadata", sizes[metas[0]], MAX_TEXT_BYTES)
    check_size(f"{path}: bytes to unpack", sizes[datas[0]], _MAX_UNPACKED_BYTES)
    metadata, folder = json.loads(member(metas[0]).read()), tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with (data := Path(folder, path.name)).open("wb") as copy:
        shutil.copyfileobj(member(datas[0]), copy)
    return _described(data, 0, sizes[datas[0]], metadata)


def _described(path: Path, offset: int, size: int, metadata: dict[str, Any]) -> Dataset:
    whole, segments = metadata["global"], metadata.get("captures") or [{}]
    first, *later = segments
    if any(each.get("core:header_bytes") for each in later):
        raise InputError(f"{path}: headers between its capture segments cannot be read")
    header, trailer = (
        int(first.get("core:header_bytes", 0)),
        int(whole.get("core:trailing_bytes", 0)),
    )
    channels = int(whole.get("core:num_channels", 1))
    rate_hz, carrier_hz = whole.get("core:sample_rate"), first.get("core:frequency")
    if channels < 1 or min(header, trailer) < 0 or header + trailer > size:
        raise ValueError("a count of channels or of bytes is out of range")
    retunes = (e for e in later if carrier_hz and e.get("core:frequency", carrier_hz) != carrier_hz)
    start = int(whole.get("core:offset", 0))
    return Dataset(
        path,
        offset + header,
        size - header - trailer,
        str(whole["core:datatype"]),
        channels,
        float(rate_hz) if rate_hz else None,
        float(carrier_hz) if carrier_hz else None,
        metadata,
        next((int(each["core:sample_start"]) - start for each in retunes), None),
    )
