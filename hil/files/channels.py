"""Channel responses (CSI) that other equipment measured, as ``.npz`` or ``.mat``."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.cleaning import clean_readings, link_numbers
from hil.files.matlab import Arrays
from hil.files.options import LogUnits
from hil.files.repairs import Repairs
from hil.files.subcarriers import dead_subcarriers
from hil.files.tables import Sheet
from hil.files.times import SECONDS
from radiotrack.errors import InputError
from radiotrack.types import Bools, Complexes, Floats

_REQUIRED = ("time_s", "response", "frequency_hz")
_ENDS = ("transmitter", "receiver")
_PROFILES = "profiles_"
_BY_CAPTURE = ("time_s", "response", "reverse")
"""A NaN in these costs its capture."""
_LONGEST_STEP_S, _LONGEST_COUNT = 30, 5
"""A usual step between captures that is not in seconds: any, and one in whole numbers."""

_log = logging.getLogger(__name__)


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


def channels_of(
    stored: Arrays, path: Path = Path("CSI"), units: LogUnits | None = None
) -> Channels:
    """From arrays named as the attributes are, and ``profiles_NAME``. Others are ignored.

    An axis of length one may be missing, as MATLAB leaves it.
    """
    try:
        channels = _as_stored(stored, units or LogUnits())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    count = len(channels.time_s)
    sheet = Sheet(path, (), range(count), [], repairs=Repairs(True, "capture"))
    return cleaned(channels, sheet, np.ones(count, bool))


def cleaned(channels: Channels, sheet: Sheet, usable: Bools) -> Channels:
    """In the order of time, without bad captures or the subcarriers that carry no channel."""
    ways = {"response": channels.response, "reverse": channels.reverse}
    parts = {name: each for name, each in ways.items() if each is not None}
    dead = np.any([dead_subcarriers(each, channels.frequency_hz) for each in parts.values()], 0)
    if dead.any():
        message = "%s: %d subcarriers are left out, as they carry no channel (first at %.6g MHz)"
        _log.warning(message, sheet.path, dead.sum(), channels.frequency_hz[dead][0] / 1e6)
        parts = {name: each[..., ~dead] for name, each in parts.items()}
    for name, values in {"time_s": channels.time_s, **parts}.items():
        bad = np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(1))
        if not sheet.repairs.can_spare(len(bad), len(values)):
            raise InputError(f"{sheet.path}: {name}: capture {bad[0]} has a NaN or an infinity")
        sheet.repairs.note(np.asarray(sheet.lines)[bad], "left out for a NaN or an infinity")
        usable[bad] = False
    # One number stands for a capture, to tell its copies by. Profiles count by their places.
    rows = parts["response"].reshape(len(usable), -1)
    weights = np.exp(1j * np.arange(rows.shape[1]) ** 2)
    marks = [] if channels.profiles else [np.where(usable, (rows * weights).real.sum(1), 0.0)]
    links = link_numbers(len(usable), [channels.transmitter, channels.receiver])
    order, time_s = clean_readings(sheet, channels.time_s, links, marks, usable)
    if marks:
        is_new = np.isfinite(marks[0][order])
        order, time_s = order[is_new], time_s[is_new]
    sheet.repairs.warn(sheet.path)
    return Channels(
        time_s,
        parts["response"][order],
        channels.frequency_hz[~dead],
        None if channels.transmitter is None else channels.transmitter[order],
        None if channels.receiver is None else channels.receiver[order],
        parts["reverse"][order] if "reverse" in parts else None,
        {name: each[order] for name, each in channels.profiles.items()},
    )


def _as_stored(stored: Arrays, units: LogUnits) -> Channels:
    arrays = {name.lower(): each for name, each in stored.items()} | stored
    if missing := [name for name in _REQUIRED if name not in arrays]:
        held = ", ".join(stored) or "nothing"
        raise InputError(f"expected channel responses, with {', '.join(missing)}; it has {held}")
    time_s, frequency_hz = (
        _seconds(_vector(arrays, "time_s"), units),
        _vector(arrays, "frequency_hz"),
    )
    if frequency_hz.min() <= 0 or np.ptp(frequency_hz) > 10 * frequency_hz.min():
        raise InputError("frequency_hz: expected absolute frequencies, not offsets from a carrier")
    if frequency_hz.max() < 1e4:
        raise InputError(f"frequency_hz: expected hertz, not values up to {frequency_hz.max():g}")
    if len(np.unique(frequency_hz)) < len(frequency_hz):
        raise InputError("frequency_hz: a frequency is there twice")
    captures = len(time_s)
    response = _response(arrays, "response", captures, len(frequency_hz))
    reverse = None
    if "reverse" in arrays:
        reverse = _response(arrays, "reverse", captures, len(frequency_hz))
        if reverse.shape != response.shape:
            raise InputError(
                f"reverse: expected {list(response.shape)} as response is, "
                f"not {list(reverse.shape)}"
            )
    transmitter, receiver = (
        _names(arrays, end, captures) if end in arrays else None for end in _ENDS
    )
    profiles = {
        name[len(_PROFILES) :]: _profiles(arrays, name, captures)
        for name in stored
        if name.lower().startswith(_PROFILES)
    }
    return Channels(time_s, response, frequency_hz, transmitter, receiver, reverse, profiles)


def _seconds(times: Floats, units: LogUnits) -> Floats:
    """Times that step as the counts of a clock do are refused, unless their unit is given."""
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    step = float(np.median(steps)) if len(steps) else 0.0
    if not units.time_unit and step >= (_LONGEST_STEP_S if (steps % 1).any() else _LONGEST_COUNT):
        unit = "ns" if step >= 1e6 else "us" if step >= 1e3 else "ms"
        raise InputError(
            f"time_s steps by {step:g}, so its unit may be {unit} and not seconds: "
            f"say which with --time-unit {unit}, or --time-unit s"
        )
    return times * SECONDS[units.time_unit or "s"]


def _numbers(arrays: Arrays, name: str, kinds: str, what: str) -> NDArray[Any]:
    values = arrays[name]
    if values.dtype.kind not in kinds or not values.size:
        raise InputError(f"{name}: expected {what}, not {values.dtype} {list(values.shape)}")
    if name not in _BY_CAPTURE and not np.isfinite(values).all():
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
