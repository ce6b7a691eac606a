"""The emulator's random numbers."""

import zlib

import numpy as np

from radiotrack.types import Complexes


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that a change to one part of a world, or to the
    order in which radios capture, leaves the rest as it was."""
    return np.random.default_rng([seed, *(zlib.crc32(word.encode()) for word in purpose)])


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Circular Gaussian samples of unit variance, in single precision."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)[..., 0]
