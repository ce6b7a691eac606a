"""Beams from one array to several surfaces, and how they share its power.

After Palmucci et al., "Two-Timescale Joint Precoding Design and RIS Optimization for User Tracking
in Near-Field MIMO Systems".
"""

from collections.abc import Sequence

import numpy as np

from radiotrack.errors import InputError
from radiotrack.types import Complexes, Floats

_LEAKAGE = 1e-4
"""The most power that a beam may give another channel, relative to that channel's best beam."""


def block_diagonalise(channels: Sequence[Complexes]) -> Complexes:
    """For each channel, the strongest beam among those that miss all the others.

    In the near field no beam misses a surface exactly, so the null space needs a tolerance.

    Args:
        channels: Each ``[transmit element, target element]``.

    Returns:
        ``[channel, transmit element]`` weights of unit norm, to be applied without conjugation.
    """
    grams = [each.conj() @ each.T for each in channels]
    grams = [gram / (np.linalg.norm(gram, 2) or 1) for gram in grams]
    beams = []
    for index, own in enumerate(grams):
        leaks, directions = np.linalg.eigh(np.sum(grams, axis=0) - own)
        free = directions[:, leaks <= _LEAKAGE]
        gains, mixes = np.linalg.eigh(free.conj().T @ own @ free)
        if not gains.size or gains[-1] <= 10 * _LEAKAGE:
            raise InputError(f"no beam reaches target {index + 1} and misses the others")
        beams.append(free @ mixes[:, -1])
    return np.array(beams)


def split_power(costs: Floats) -> Floats:
    """The ``[beam]`` shares of the power that minimise ``Σ cost / share``."""
    roots = np.sqrt(costs)
    total = roots.sum()
    return roots / total if 0 < total < np.inf else np.full(len(roots), 1 / len(roots))


def capacity(channel: Complexes, snr: float) -> Floats:
    """``[...]`` bit/s/Hz of ``[..., receive, transmit]`` channels, by water-filling.

    Args:
        snr: The transmit power in all, over the noise at one receive element.
    """
    gains = np.maximum(snr * np.linalg.svd(channel, compute_uv=False).astype(float) ** 2, 1e-300)
    levels = (1 + np.cumsum(1 / gains, axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.log2(np.maximum(levels.min(axis=-1, keepdims=True) * gains, 1)).sum(-1)
