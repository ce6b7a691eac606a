"""The noise of channel responses that come with no figure for it."""

from functools import lru_cache

import numpy as np

from radiotrack.measurement.timing import strongest_lengths_m
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_FEWEST, _MOST = 8, 128
"""Subcarriers. With fewer the paths may fill every delay, and more add little."""
_SPREAD = 0.15
"""How far the paths may lie from the strongest, as a share of the unambiguous delay."""
_ASSUMED = 1e-2
"""The noise over the power, where it cannot be measured."""
_LEAST = 1e-8
"""Likewise the least that is believed."""


def noise_floor(values: Complexes, frequency_hz: Floats) -> Floats:
    """``[...]`` variance of one entry of ``[..., subcarrier]``, at rising frequencies.

    With the delay of the strongest taken out, the paths span only the leading prolate spheroidal
    sequences of the subcarriers. The others hold noise alone.
    """
    power = np.mean(np.abs(values) ** 2, axis=-1)
    if len(frequency_hz) < _FEWEST or not values.size:
        return _ASSUMED * power
    first = max(len(frequency_hz) - _MOST, 0) // 2
    values, frequency_hz = values[..., first : first + _MOST], frequency_hz[first : first + _MOST]
    waves_per_m, rows = frequency_hz / SPEED_OF_LIGHT_MPS, values.reshape(-1, len(frequency_hz))
    lengths_m = strongest_lengths_m(rows[:, None], waves_per_m)
    level = rows * np.exp(2j * np.pi * np.outer(lengths_m, waves_per_m))
    steps = frequency_hz / np.median(np.diff(frequency_hz))
    rest = level.reshape(values.shape) @ _pathless(steps.tobytes())
    return np.maximum(np.mean(np.abs(rest) ** 2, axis=-1), _LEAST * power)


@lru_cache(maxsize=4)
def _pathless(places: bytes) -> Floats:
    """``[subcarrier, sequence]`` the third of the sequences that paths reach least."""
    steps = np.frombuffer(places)
    sequences = np.linalg.eigh(np.sinc(2 * _SPREAD * np.subtract.outer(steps, steps)))[1]
    return sequences[:, : len(steps) // 3]
