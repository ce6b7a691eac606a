"""Numbers with a prefix and a unit, as people type them: ``5.53GHz``, ``20M``, ``27mm``."""

import math
import re

from radiotrack.errors import InputError

_EXPONENTS = {
    "": 0, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2,
    "k": 3, "K": 3, "M": 6, "G": 9, "g": 9, "T": 12,
}  # fmt: skip
_SPELLINGS = {"Hz": ("hz", "sps", "s/s", "sa/s"), "m": ("m",), "s": ("sec", "s")}
_EXAMPLES = {"Hz": "5.53GHz, 20M or 5.53e9", "m": "27mm or 0.027", "s": "160ms or 0.16"}
_QUANTITY = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eE]([+-]?\d{1,4}))?\s*(\S*)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def quantity(text: str | float, unit: str) -> float:
    """The value of ``text`` in ``unit``, which is ``"Hz"``, ``"m"`` or ``"s"``."""
    match = _QUANTITY.fullmatch(str(text).strip().replace("−", "-"))
    exponent = _exponent(match[3], unit) if match else None
    if match is None or exponent is None:
        raise InputError(f"cannot read {text!r} in {unit}: write it like {_EXAMPLES[unit]}")
    if _THOUSANDS.fullmatch(match[1]):
        raise InputError(f"the comma in {text!r} is ambiguous: use a decimal point or leave it out")
    # One decimal conversion, so that 5.53G is exactly 5.53e9.
    value = float(f"{match[1].replace(',', '.')}e{int(match[2] or 0) + exponent}")
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


def hertz(text: str | float) -> float:
    """A frequency or a sample rate, above zero."""
    return _positive(text, "Hz")


def metres(text: str | float) -> float:
    """A length, above zero."""
    return _positive(text, "m")


def seconds(text: str | float) -> float:
    """A time, of either sign."""
    return quantity(text, "s")


def _positive(text: str | float, unit: str) -> float:
    value = quantity(text, unit)
    if value <= 0:
        raise InputError(f"{text!r} must be above zero")
    return value


def _exponent(suffix: str, unit: str) -> int | None:
    for spelling in _SPELLINGS[unit]:
        if suffix.lower().endswith(spelling):
            suffix = suffix[: -len(spelling)]
            break
    # Nobody tunes a radio in millihertz or spaces antennas in megametres.
    if suffix in ("m", "M"):
        return 6 if unit == "Hz" else -3
    return _EXPONENTS.get(suffix)
