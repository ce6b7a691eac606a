"""Which subcarriers of some channel responses carry no channel: guards, DC and scaled pilots."""

import numpy as np

from radiotrack.types import Bools, Complexes, Floats

_MOST_ROWS = 2**11
_FEWEST_ROWS, _FEWEST_SUBCARRIERS = 16, 8
_COHERENT = 0.8
"""Of a subcarrier with its neighbour. Where most are above it, one at half of it is noise."""
_SPIKE = 4.0
"""In power, over the subcarriers on both sides. No channel that they sample peaks so sharply."""


def dead_subcarriers(response: Complexes, frequency_hz: Floats) -> Bools:
    """``[subcarrier]`` for ``[capture, antenna, subcarrier]`` responses.

    Tools fill those with NaN, zeros, a constant or noise. None of these follows its neighbours
    from capture to capture, as a channel does.
    """
    rows = response[:: -(-len(response) // _MOST_ROWS)]
    dead = ~(np.isfinite(rows) & (rows != 0)).any((0, 1))
    rows = rows[np.isfinite(rows[..., ~dead]).all((1, 2))]
    if dead.all() or not len(rows):
        return np.zeros_like(dead)
    constant = (rows == rows[0]).all((0, 1)) & ~dead
    if 2 * constant.sum() < (~dead).sum():
        dead |= constant
    live = np.array([each for each in np.argsort(frequency_hz) if not dead[each]])
    values = rows[..., live].reshape(-1, len(live)).astype(complex)
    if len(values) < _FEWEST_ROWS or len(live) < _FEWEST_SUBCARRIERS:
        return dead
    power = np.mean(np.abs(values) ** 2, 0)
    phases = values / np.maximum(np.abs(values), np.finfo(float).tiny)
    pairs = np.abs(np.mean(phases[:, 1:] * phases[:, :-1].conj(), 0))
    if np.median(pairs) > _COHERENT:
        is_noise = np.maximum(np.r_[0, pairs], np.r_[pairs, 0]) < _COHERENT / 2
        is_spike = power > _SPIKE * np.maximum(np.r_[0, power[:-1]], np.r_[power[1:], 0])
        dead[live] = is_noise | is_spike
    return dead
