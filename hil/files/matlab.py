"""The arrays of a MATLAB or NumPy archive, with the axes that their author saw."""

import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.files.text import open_input
from radiotrack.errors import InputError
from radiotrack.limits import check_size

MAX_ARRAY_BYTES = 2**31
"""The arrays of an archive, which are held in memory whole."""

Arrays = dict[str, NDArray[Any]]

# What scipy, numpy and h5py raise when a file is not what it says.
_DAMAGE = (
    OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, ArithmeticError,
    MemoryError, UnboundLocalError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def read_arrays(path: str | Path) -> Arrays:
    """By name, from ``.npz`` or from ``.mat`` of any version.

    MATLAB's char arrays, and its cell arrays of them, come as arrays of strings. Structures are
    left out.
    """
    from scipy.io.matlab import MatReadError

    with open_input(path) as file:
        start = file.read(128)
        file.seek(0)
        try:
            if start.startswith(b"PK"):
                return _numpy(file)
            if start.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
                return _hdf5(file)
            if start.startswith(b"MATLAB") or start[126:] in (b"IM", b"MI"):
                return _classic(file)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (*_DAMAGE, MatReadError) as error:
            raise InputError(f"{path} is cut short or damaged: {error}") from None
    raise InputError(f"{path} is {'not a .npz or a .mat file' if start else 'empty'}")


def _numpy(file: BinaryIO) -> Arrays:
    with np.load(file, allow_pickle=False) as archive:
        _check_bytes(sum(each.file_size for each in archive.zip.infolist()))
        return {name: np.asarray(archive[name]) for name in archive}


def _classic(file: BinaryIO) -> Arrays:
    from scipy.io import loadmat, whosmat

    listed = [each for each in whosmat(file) if each[2] not in ("struct", "sparse")]
    _check_bytes(sum(16 * int(np.prod(shape, dtype=object)) for _, shape, _ in listed))
    file.seek(0)
    stored = loadmat(file, variable_names=[name for name, _, _ in listed])
    arrays = {name: np.asarray(stored[name]) for name, _, _ in listed if name in stored}
    return {name: _cells(each) if each.dtype == object else each for name, each in arrays.items()}


def _cells(cells: NDArray[Any]) -> NDArray[Any]:
    """As strings, if each holds one."""
    parts = [np.asarray(cell) for cell in cells.flat]
    if not all(part.dtype.kind == "U" and part.size <= 1 for part in parts):
        return cells
    return np.array(["".join(part.flat) for part in parts], str).reshape(cells.shape)


def _hdf5(file: BinaryIO) -> Arrays:
    with h5py.File(file, "r") as root:
        datasets = {name: each for name, each in root.items() if isinstance(each, h5py.Dataset)}
        _check_bytes(sum(each.nbytes for each in datasets.values()))
        return {name: _dataset(each) for name, each in datasets.items()}


def _dataset(stored: h5py.Dataset) -> NDArray[Any]:
    values, kind = np.asarray(stored[()]).T, stored.attrs.get("MATLAB_class")
    if stored.attrs.get("MATLAB_empty"):  # it holds its own shape
        return np.empty(0, str if kind == b"char" else float)
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    if kind == b"char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in values], str)
    if kind == b"cell" and values.dtype == object:
        parts = [stored.file[reference] for reference in values.flat]
        if all(part.attrs.get("MATLAB_class") == b"char" for part in parts):
            _check_bytes(sum(part.nbytes for part in parts))
            return np.array(["".join(_dataset(part)) for part in parts], str).reshape(values.shape)
    return values


def _check_bytes(size: int) -> None:
    check_size("bytes in its arrays", size, MAX_ARRAY_BYTES)
