"""IQ in the files that other software writes. A long file is read a stretch at a time."""

import logging
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.iq_text import read_iq_text
from hil.files.matlab import read_arrays
from hil.files.options import LogUnits
from hil.files.sigmf_files import find_sigmf
from hil.files.text import open_input, split_part
from hil.files.wav import read_wav
from radiotrack.errors import InputError
from radiotrack.limits import MAX_PERIOD, check_size
from radiotrack.types import Complexes

MAX_CHANNELS = 256

_RAW_TYPES = {
    ".cf32": "cf32", ".fc32": "cf32", ".cfile": "cf32", ".cf64": "cf64", ".fc64": "cf64",
    ".cs16": "ci16", ".sc16": "ci16", ".ci16": "ci16", ".cs8": "ci8", ".sc8": "ci8", ".cu8": "cu8",
}  # fmt: skip
_TEXT = (".csv", ".tsv", ".txt")
_SAMPLE_TYPE = re.compile(r"c(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_OTHER_KINDS = (b"\x93NUMPY", b"\x89HDF", b"\x89PNG", b"MATLAB", b"PK\x03\x04", b"%PDF", b"RIFF")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CaptureFile:
    """``[channel, sample]`` IQ. A slice of it is read from the file, as complex numbers.

    Attributes:
        name: What messages call it.
        stored: ``[channel, sample]`` complex, or ``[channel, sample, 2]`` real.
        rate_hz: The sample rate, if the file says.
        carrier_hz: Likewise.
        metadata: All that a SigMF file says of it.
    """

    name: str
    stored: NDArray[Any]
    rate_hz: float | None = None
    carrier_hz: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.stored.size:
            raise InputError(f"{self.name} holds no samples")
        check_size(f"{self.name}: channels", len(self.stored), MAX_CHANNELS)

    @property
    def shape(self) -> tuple[int, ...]:
        """Channels and samples."""
        return self.stored.shape[:2]

    def __getitem__(self, index: tuple[slice, slice], /) -> Complexes:
        values = self.stored[index]
        if values.ndim == 3:
            middle = np.iinfo(values.dtype).max / 2 if values.dtype.kind == "u" else 0
            pairs = np.ascontiguousarray(values, np.result_type(values.dtype, np.float32))
            values = (pairs - middle).view(f"c{2 * pairs.itemsize}")[..., 0]
        if not np.isfinite(values).all():
            sample = (index[1].start or 0) + np.argmin(np.isfinite(values).all(0))
            raise InputError(f"{self.name}: sample {sample} is NaN or infinite")
        return np.asarray(values)


def open_capture(
    path: str | Path,
    *,
    sample_type: str | None = None,
    channels: int = 1,
    units: LogUnits | None = None,
) -> CaptureFile:
    """Open SigMF, ``.npy``, ``.npz``, ``.mat``, WAV, raw samples or text.

    Args:
        path: ``FILE:NAME`` picks one variable of an archive that has several.
        sample_type: Of raw samples whose extension does not say, such as ``cf32`` or ``ci16_be``.
        channels: How many are interleaved in raw samples.
        units: What the header of a text file leaves open.
    """
    path, variable = split_part(path)
    suffix = path.suffix.lower()
    if sample_type is None and (found := find_sigmf(path)):
        kind = _dtype(found.datatype, f"{path}: core:datatype")
        stored = _mapped(found.path, kind, found.channels, found.offset, found.size)
        if found.retuned_at is not None and found.retuned_at < stored.shape[1]:
            left = stored.shape[1] - found.retuned_at
            message = "%s retunes at sample %d, so the %d samples from there on are left out"
            _log.warning(message, path, found.retuned_at, left)
            stored = stored[:, : found.retuned_at]
        return CaptureFile(str(path), stored, found.rate_hz, found.carrier_hz, found.metadata)
    with open_input(path) as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{path} is empty")
    if sample_type is None and suffix == ".wav":
        return CaptureFile(str(path), *read_wav(path))
    if sample_type is None and suffix in _TEXT and not start.startswith(_OTHER_KINDS):
        samples, rate_hz = read_iq_text(path, units)
        return CaptureFile(str(path), _arranged(samples, str(path)), rate_hz)
    if sample_type is None and suffix not in _RAW_TYPES:
        return CaptureFile(str(path), _arranged(_array(path, start, variable), str(path)))
    if start.startswith(_OTHER_KINDS):
        raise InputError(f"{path} is a file of another kind, not raw samples")
    kind = _dtype(sample_type or _RAW_TYPES[suffix], "--sample-type")
    return CaptureFile(str(path), _mapped(path, kind, channels, 0, path.stat().st_size))


def read_waveform(
    path: str | Path, *, sample_type: str | None = None, units: LogUnits | None = None
) -> Complexes:
    """``[stream, sample]`` one period of what was sent.

    The arguments are those of the capture, and apply only if this file needs them too.
    """
    described = Path(path).suffix.lower() in (*_RAW_TYPES, *_TEXT, ".npy", ".npz", ".mat", ".wav")
    raw = not described and ":" not in Path(path).name and not find_sigmf(Path(path))
    try:
        opened = open_capture(path, sample_type=sample_type if raw else None)
    except InputError:
        if not (units and units.columns and described):
            raise
        opened = open_capture(path, units=units)
    check_size(f"{path}: samples in a period", opened.shape[1], MAX_PERIOD)
    return opened[:, :]


def _dtype(name: str, origin: str) -> np.dtype[Any]:
    """That of I or Q alone."""
    match = _SAMPLE_TYPE.fullmatch(name.lower().replace("cs", "ci"))
    if match is None:
        raise InputError(f"{origin}: expected a complex type such as cf32 or ci16_be, not {name!r}")
    return np.dtype(f"{'>' if match[2] == 'b' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def _mapped(path: Path, kind: np.dtype[Any], channels: int, offset: int, size: int) -> NDArray[Any]:
    check_size(f"{path}: channels", channels, MAX_CHANNELS)
    samples, rest = divmod(size, 2 * channels * kind.itemsize)
    if rest or not samples or offset + size > path.stat().st_size:
        raise InputError(
            f"{path} is cut short: {size} bytes are not whole samples of "
            f"{2 * channels * kind.itemsize} bytes"
        )
    return np.memmap(path, kind, "r", offset, (samples, channels, 2)).swapaxes(0, 1)


def _array(path: Path, start: bytes, variable: str | None) -> NDArray[Any]:
    suffix = path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.load(path, mmap_mode="r", allow_pickle=False)
        except Exception as error:  # its header is parsed as Python, which can raise anything
            raise InputError(f"{path} is cut short, or is no array of numbers: {error}") from None
    if suffix in (".mat", ".npz") or start.startswith(b"MATLAB"):
        return _variable(path, variable)
    if suffix == ".npy" or start.startswith(_OTHER_KINDS):
        raise InputError(f"{path} is a file of another kind, not a capture")
    raise InputError(
        f"{path}: the type of its samples is unknown: give --sample-type, such as cf32"
    )


def _variable(path: Path, name: str | None) -> NDArray[Any]:
    arrays = {k: v for k, v in read_arrays(path).items() if v.dtype.kind in "iufc" and v.size > 1}
    chosen = [k for k, v in arrays.items() if v.dtype.kind == "c"] or list(arrays)
    if name is not None:
        chosen = [name] if name in arrays else []
    if len(chosen) != 1:
        held = ", ".join(arrays) or "no array of numbers"
        raise InputError(f"{path} holds {held}: name the samples as {path.name}:NAME")
    return arrays[chosen[0]]


def _arranged(array: NDArray[Any], name: str) -> NDArray[Any]:
    """With channels first, and I and Q last if they are apart. Samples are the longest axis."""
    real = array.dtype.kind in "iuf"
    if not real and array.dtype.kind != "c":
        raise InputError(f"{name}: expected numbers, not {array.dtype}")
    shape, array = list(array.shape), array.squeeze()
    if real and array.ndim > 1 and array.shape[-1] != 2 and array.shape[0] == 2:
        array = np.moveaxis(array, 0, -1)
    if not 0 < array.ndim - real <= 2 or (real and array.shape[-1] != 2):
        raise InputError(
            f"{name}: expected complex [sample] or [antenna, sample], or I and Q columns, "
            f"not {array.dtype} {shape}"
        )
    if array.ndim - real == 1:
        return array[None]
    return array.swapaxes(0, 1) if array.shape[0] > array.shape[1] else array
