"""Work on large arrays a part at a time, so that memory stays bounded."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radiotrack.channel.aperture import Aperture, radiate
from radiotrack.types import Complexes

BLOCK = 2**22
"""Pairs of elements that are worked on at a time. Each takes up to some 100 bytes meanwhile."""


def blocks(count: int, pairs_each: int) -> Iterator[slice]:
    """Slices of ``count`` items, each of as many as fit in a block and at least one."""
    step = max(BLOCK // max(pairs_each, 1), 1)
    return (slice(first, first + step) for first in range(0, count, step))


def radiate_in_blocks(
    source: Aperture, weights: Complexes | None, target: Aperture, wavelength_m: float
) -> Complexes:
    """:func:`radiate`, to a few of the target's elements at a time."""
    poses = max(math.prod(end.position_m.shape[:-1]) for end in (source, target))
    parts = list(blocks(len(target.elements_m), poses * len(source.elements_m)))
    if len(parts) == 1:
        return radiate(source, weights, target, wavelength_m)
    targets = (replace(target, elements_m=target.elements_m[part]) for part in parts)
    return np.concatenate([radiate(source, weights, each, wavelength_m) for each in targets], -1)
