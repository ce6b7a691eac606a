"""IQ as the WAV files of SDR#, SDR++ and their like: I on the left, and Q on the right."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.quantities import quantity
from hil.files.text import open_input
from radiotrack.errors import InputError

_TYPES = {(1, 8): "u1", (1, 16): "<i2", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}
"""By format, which is 1 for integers and 3 for floats, and by bits."""
_EXTENSIBLE = 0xFFFE
_CARRIER = re.compile(r"(?<![\d.])\d+(?:\.\d+)?[kMG]?Hz")


def read_wav(path: Path) -> tuple[NDArray[Any], float, float | None]:
    """``[1, sample, 2]`` mapped from the file, the rate, and any carrier that its name gives.

    scipy's reader would refuse a recording that was never closed, or that is past 4 GiB.
    """
    try:
        form, offset, size = _chunks(path)
        tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", form)
        tag = struct.unpack_from("<H", form, 24)[0] if tag == _EXTENSIBLE else tag
    except struct.error:
        raise InputError(f"{path} is cut short, or is not a WAV file") from None
    if channels != 2:
        raise InputError(f"{path}: expected two channels, I and Q, not {channels}")
    if (tag, bits) not in _TYPES:
        raise InputError(
            f"{path}: expected integers of 8, 16 or 32 bits or floats, not {bits} bits"
        )
    if not (samples := size // (bits // 4)):
        raise InputError(f"{path} holds no samples")
    named = _CARRIER.findall(path.stem)
    carrier_hz = quantity(named[0], "Hz") if len(named) == 1 else None
    return np.memmap(path, _TYPES[tag, bits], "r", offset, (1, samples, 2)), rate_hz, carrier_hz


def _chunks(path: Path) -> tuple[bytes, int, int]:
    """The chunk that gives the format, and the offset and size of the samples."""
    form = b""
    with open_input(path) as file:
        if not re.fullmatch(rb"(?s)(RIFF|RF64|BW64)....WAVE", file.read(12)):
            raise InputError(f"{path} is not a WAV file")
        while True:
            name, size = struct.unpack("<4sI", file.read(8))
            start = file.tell()
            if name == b"data":
                break
            form = file.read(min(size, 40)) if name == b"fmt " else form
            file.seek(start + size + size % 2)
    rest = path.stat().st_size - start
    if size in (0, 2**32 - 1) or rest >= 2**32:  # never filled in, or too large to be
        return form, start, rest
    if size > rest:
        raise InputError(f"{path} is cut short: it has {rest} bytes of samples of {size}")
    return form, start, size
