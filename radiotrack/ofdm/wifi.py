"""The legacy preamble that starts every OFDM packet of IEEE 802.11, in a 20 MHz channel."""

import numpy as np

from radiotrack.errors import InputError
from radiotrack.types import Complexes

_SPACING_HZ = 312.5e3
_LONG_GUARD_S = 1 / _SPACING_HZ / 2
_FIELD_S = _LONG_GUARD_S + 2 / _SPACING_HZ  # the guard and two symbols
_SHORT = "+-+--+0--++++"  # subcarriers -24 to 24, in fours
_LONG = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"  # -26 to 26
_RATES_HZ = (5e6, 1e9)


def legacy_preamble(rate_hz: float) -> Complexes:
    """``[sample]`` the L-STF and then the L-LTF, with the subcarriers that this rate can hold."""
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise InputError(f"Wi-Fi is 20 MHz wide: expected a rate such as 20M, not {rate_hz:g}")
    time_s = np.arange(round(2 * _FIELD_S * rate_hz)) / rate_hz

    def field(signs: str, stride: int, start_s: float) -> Complexes:
        frequency_hz = (np.arange(len(signs)) - len(signs) // 2) * stride * _SPACING_HZ
        symbols = np.array(["-0+".index(sign) - 1 for sign in signs])
        symbols = symbols * (np.abs(frequency_hz) < rate_hz / 2) / 64
        return np.exp(2j * np.pi * np.outer(time_s - start_s, frequency_hz)) @ symbols

    short = np.sqrt(13 / 6) * (1 + 1j) * field(_SHORT, 4, 0.0)
    return np.where(
        time_s < _FIELD_S * (1 - 1e-9), short, field(_LONG, 1, _FIELD_S + _LONG_GUARD_S)
    )
