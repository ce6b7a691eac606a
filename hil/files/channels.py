"""Channel responses (CSI) that other equipment measured, as ``.npz`` or ``.mat``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.matlab import Arrays
from radiotrack.errors import InputError
from radiotrack.types import Complexes, Floats

_REQUIRED = ("time_s", "response", "frequency_hz")
_ENDS = ("transmitter", "receiver")
_PROFILES = "profiles_"


@dataclass(frozen=True)
class Channels:
    """Captures in the order of their times.

    Attributes:
        time_s: ``[capture]`` on the data's own clock.
        response: ``[capture, antenna, subcarrier]``.
        frequency_hz: ``[subcarrier]``, absolute, in the order of the file.
        transmitter: ``[capture]`` names, if the file has them.
        receiver: Likewise.
        reverse: As ``response``: the reply, measured at the other end.
        profiles: By surface, ``[capture, element]`` as the file has them.
    """

    time_s: Floats
    response: Complexes
    frequency_hz: Floats
    transmitter: NDArray[np.str_] | None
    receiver: NDArray[np.str_] | None
    reverse: Complexes | None
    profiles: dict[str, NDArray[np.number[Any]]]


def channels_of(stored: Arrays) -> Channels:
    """From arrays named as the attributes are, and ``profiles_NAME``. Others are ignored.

    An axis of length one may be missing, as MATLAB leaves it.
    """
    arrays = {name.lower(): each for name, each in stored.items()} | stored
    if missing := [name for name in _REQUIRED if name not in arrays]:
        held = ", ".join(stored) or "nothing"
        raise InputError(f"expected channel responses, with {', '.join(missing)}; it has {held}")
    time_s, frequency_hz = _vector(arrays, "time_s"), _vector(arrays, "frequency_hz")
    if frequency_hz.min() <= 0 or np.ptp(frequency_hz) > 10 * frequency_hz.min():
        raise InputError("frequency_hz: expected absolute frequencies, not offsets from a carrier")
    if frequency_hz.max() < 1e4:
        raise InputError(f"frequency_hz: expected hertz, not values up to {frequency_hz.max():g}")
    if len(np.unique(frequency_hz)) < len(frequency_hz):
        raise InputError("frequency_hz: a frequency is there twice")
    captures, order = len(time_s), np.argsort(time_s, kind="stable")
    response = _response(arrays, "response", captures, len(frequency_hz))[order]
    reverse = None
    if "reverse" in arrays:
        reverse = _response(arrays, "reverse", captures, len(frequency_hz))[order]
        if reverse.shape != response.shape:
            raise InputError(
                f"reverse: expected {list(response.shape)} as response is, "
                f"not {list(reverse.shape)}"
            )
    transmitter, receiver = (
        _names(arrays, end, captures)[order] if end in arrays else None for end in _ENDS
    )
    profiles = {
        name[len(_PROFILES) :]: _profiles(arrays, name, captures)[order]
        for name in stored
        if name.lower().startswith(_PROFILES)
    }
    return Channels(time_s[order], response, frequency_hz, transmitter, receiver, reverse, profiles)


def _numbers(arrays: Arrays, name: str, kinds: str, what: str) -> NDArray[Any]:
    values = arrays[name]
    if values.dtype.kind not in kinds or not values.size:
        raise InputError(f"{name}: expected {what}, not {values.dtype} {list(values.shape)}")
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0].tolist()
        raise InputError(f"{name}: the entry at {where} is NaN or infinite")
    return values


def _vector(arrays: Arrays, name: str) -> Floats:
    values = _numbers(arrays, name, "iuf", "real numbers")
    if values.squeeze().ndim > 1:
        raise InputError(f"{name}: expected one axis, not {list(values.shape)}")
    return values.ravel().astype(float)


def _response(arrays: Arrays, name: str, captures: int, subcarriers: int) -> Complexes:
    values = _numbers(arrays, name, "c", "complex numbers")
    shape = (captures, max(1, values.size // (captures * subcarriers)), subcarriers)
    if values.squeeze().shape != tuple(length for length in shape if length > 1):
        raise InputError(
            f"{name}: expected [capture, antenna, subcarrier] with {captures} captures as in "
            f"time_s and {subcarriers} subcarriers as in frequency_hz, not {list(values.shape)}"
        )
    return values.reshape(shape)


def _names(arrays: Arrays, name: str, captures: int) -> NDArray[np.str_]:
    """One for each capture, or one for all. Whole numbers serve as names too."""
    values = np.atleast_1d(arrays[name].squeeze())
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    elif values.dtype.kind in "iuf" and np.isfinite(values).all() and not (values % 1).any():
        values = values.astype(np.int64).astype(str)
    if values.dtype.kind != "U" or values.shape not in ((1,), (captures,)):
        raise InputError(
            f"{name}: expected a name for each of {captures} captures, as text or a cell array of "
            f"char, not {values.dtype} {list(arrays[name].shape)}"
        )
    return np.broadcast_to(np.char.strip(values), captures)


def _profiles(arrays: Arrays, name: str, captures: int) -> NDArray[np.number[Any]]:
    values = _numbers(arrays, name, "biufc", "numbers")
    if values.ndim > 2 or (captures > 1 and values.shape[:1] != (captures,)):
        raise InputError(
            f"{name}: expected [capture, element] with {captures} captures, "
            f"not {list(values.shape)}"
        )
    return values.reshape(captures, -1).astype(np.result_type(values, np.uint8))
