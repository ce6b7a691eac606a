"""The emulator's random numbers."""

import zlib

import numpy as np

from radiotrack.types import Complexes, Floats


def generator(seed: int, *purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that a change to one part of a world, or to the
    order in which radios capture, leaves the rest as it was."""
    return np.random.default_rng([seed, *(zlib.crc32(word.encode()) for word in purpose)])


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: Floats | float = 1.0
) -> Complexes:
    """Circular Gaussian samples, in single precision.

    Box and Muller's method runs on vector instructions, at twice the rate of numpy's own.
    """
    radius, angle = rng.random((2, *shape), dtype=np.float32)
    np.log(1 - radius, out=radius)
    radius *= -np.asarray(variance, np.float32)
    np.sqrt(radius, out=radius)
    angle *= np.float32(2 * np.pi)
    samples = np.empty(shape, np.complex64)
    np.multiply(radius, np.cos(angle), out=samples.real)
    np.multiply(radius, np.sin(angle, out=angle), out=samples.imag)
    return samples
