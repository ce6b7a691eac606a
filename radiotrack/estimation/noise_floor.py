"""The noise of channel responses that come with no figure for it."""

from functools import lru_cache

import numpy as np

from radiotrack.types import Complexes, Floats

_FEWEST, _MOST = 8, 128
"""Subcarriers. With fewer the paths may fill every delay, and more add little."""
_SPREAD = 0.15
"""How far the paths may lie from their mean delay, as a share of the unambiguous delay."""
_ASSUMED = 1e-2
"""The noise over the power, where it cannot be measured."""
_LEAST = 1e-8
"""Likewise the least that is believed."""


def noise_floor(values: Complexes, frequency_hz: Floats) -> Floats:
    """``[...]`` variance of one entry of ``[..., subcarrier]``, at rising frequencies.

    With their mean delay taken out, the paths span only the leading prolate spheroidal sequences
    of the subcarriers. The others hold noise alone.
    """
    power = np.mean(np.abs(values) ** 2, axis=-1)
    if len(frequency_hz) < _FEWEST:
        return _ASSUMED * power
    first = max(len(frequency_hz) - _MOST, 0) // 2
    values, frequency_hz = values[..., first : first + _MOST], frequency_hz[first : first + _MOST]
    places = (frequency_hz - frequency_hz[0]) / np.quantile(
        np.diff(frequency_hz), 0.5, method="lower"
    )
    lags = values[..., 1:] * values[..., :-1].conj()
    slope = np.angle(lags[..., np.abs(np.diff(places) - 1) < 0.1].sum(-1, keepdims=True))
    rest = (values * np.exp(-1j * slope * places)) @ _pathless(places.tobytes())
    return np.maximum(np.mean(np.abs(rest) ** 2, axis=-1), _LEAST * power)


@lru_cache(maxsize=4)
def _pathless(places: bytes) -> Floats:
    """``[subcarrier, sequence]`` the third of the sequences that paths reach least."""
    steps = np.frombuffer(places)
    sequences = np.linalg.eigh(np.sinc(2 * _SPREAD * np.subtract.outer(steps, steps)))[1]
    return sequences[:, : len(steps) // 3]
