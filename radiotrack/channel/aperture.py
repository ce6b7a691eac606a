"""Free space between two arrays, with spherical waves.

This is the one propagation model. The emulator builds its channels from it, and systems predict
what they will receive with it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.limits import CACHE_BLOCK
from radiotrack.types import Complexes, Floats

_PLANE_WAVE_CYCLES = 1e-3
"""Phase error below which a hop is taken to have rank one."""


@dataclass(frozen=True)
class Aperture:
    """An array of like elements, somewhere in the world. Leading axes of its pose broadcast.

    An element's power gain at an angle θ from boresight is ``gain · (cos^exponent θ + back)``.

    Attributes:
        position_m: ``[..., 3]`` its centre.
        rotation: ``[..., 3, 3]`` from its frame to the world.
        elements_m: ``[element, 3]`` in its frame.
        gain: Power gain on boresight.
        exponent: Zero for an isotropic element.
        back: What leaks in every direction, relative to ``gain``.
    """

    position_m: Floats
    rotation: Floats
    elements_m: Floats
    gain: float = 1.0
    exponent: float = 0.0
    back: float = 0.0

    @classmethod
    def points(cls, positions_m: Floats) -> "Aperture":
        """Isotropic elements at ``[element, 3]`` places in the world."""
        return cls(np.zeros(3), np.eye(3), positions_m)

    @classmethod
    def probes(cls, positions_m: Floats) -> "Aperture":
        """A single isotropic element, at each of ``[..., 3]`` places in turn."""
        return cls(positions_m, np.eye(3), np.zeros((1, 3)))

    def carried(self, position_m: Floats, rotation: Floats) -> "Aperture":
        """This array, given in a body's frame, when the body has this pose."""
        offset = (rotation @ self.position_m[..., None])[..., 0]
        return replace(self, position_m=position_m + offset, rotation=rotation @ self.rotation)

    @cached_property
    def radius_m(self) -> float:
        """Distance from the centre to the farthest element."""
        return float(np.sqrt((self.elements_m**2).sum(-1).max()))

    @cached_property
    def offsets_m(self) -> Floats:
        """``[..., element, 3]`` from the centre to each element, in the world's axes."""
        return self.elements_m @ self.rotation.mT

    def distance_m(self, other: "Aperture") -> Floats:
        """``[...]`` between the centres."""
        apart_m = other.position_m - self.position_m
        return np.sqrt(np.vecdot(apart_m, apart_m))

    def direction(self, position_m: Floats) -> Floats:
        """``[..., 3]`` unit vectors towards places in the world, in the array's frame."""
        local = ((position_m - self.position_m)[..., None, :] @ self.rotation)[..., 0, :]
        return local / np.sqrt((local**2).sum(-1, keepdims=True))

    def pattern(self, cosine: Floats) -> Floats:
        """An element's power gain, from the cosine of the angle to boresight."""
        if self.exponent == 0:
            return np.full(np.shape(cosine), self.gain)
        return self.gain * (np.maximum(cosine, 0) ** self.exponent + self.back)


def hop(
    source: Aperture, target: Aperture, wavelength_m: float, *, single: bool = False
) -> Complexes:
    """The gain between each pair of elements, ``√(G G') λ / (4π d) · exp(-j2π d / λ)``.

    It is reciprocal: swapping the ends transposes it.

    Args:
        single: Give single precision, several times faster. Distances keep double precision.

    Returns:
        ``[..., source element, target element]``.
    """
    # In the target's frame its elements stand still, so all the pairs take one matrix product.
    world_m = (source.position_m - target.position_m)[..., None, :] + source.offsets_m
    near, far = world_m @ target.rotation, target.elements_m.T
    squares = (-2 * near) @ far
    squares += np.vecdot(near, near)[..., None]
    squares += np.square(far).sum(0)
    distance = np.sqrt(squares, out=squares)
    real: type[np.floating] = np.float32 if single else np.float64
    inverse = 1 / distance.astype(real, copy=False)
    gain: Floats | float = math.prod(end.gain for end in (source, target) if not end.exponent)
    if source.exponent:
        boresight = source.rotation[..., None, :, 2] @ target.rotation
        ahead = (boresight @ far).astype(real) - (near @ boresight.mT).astype(real)
        gain = gain * source.pattern(ahead * inverse)
    if target.exponent:
        gain = gain * target.pattern((near[..., 2:].astype(real) - far[2].astype(real)) * inverse)
    size, cycles = inverse * gain**0.5 * float(wavelength_m / (4 * np.pi)), distance / wavelength_m
    if single:
        return size.astype(real, copy=False) * phasor(-cycles)
    return size * np.exp(-2j * np.pi * (cycles - np.rint(cycles)))


def hop_from(places_m: Floats, array: Aperture, wavelength_m: float) -> Complexes:
    """``[place, element]`` :func:`hop` from isotropic antennas at many places, in single precision.

    It goes a block at a time, so that what is in double precision stays in the cache.
    """
    gains = np.empty((len(places_m), len(array.elements_m)), np.complex64)
    step = max(CACHE_BLOCK // gains.shape[1], 1)
    for block in (slice(first, first + step) for first in range(0, len(gains), step)):
        gains[block] = hop(Aperture.points(places_m[block]), array, wavelength_m, single=True)
    return gains


def radiate(
    source: Aperture, weights: Complexes | None, target: Aperture, wavelength_m: float
) -> Complexes:
    """The gain from each chain of one array to each element of another, to single precision.

    By reciprocity this is also what a receiver's chains collect from those elements.

    Args:
        weights: ``[..., chain, source element]``, or ``None`` for a chain per element.

    Returns:
        ``[..., chain, target element]``.
    """
    if weights is None:
        return hop(source, target, wavelength_m, single=True)
    distance = source.distance_m(target)
    if source.radius_m * target.radius_m >= _PLANE_WAVE_CYCLES * wavelength_m * distance.min():
        return weights @ hop(source, target, wavelength_m, single=True)
    # Far apart, every element of the target sees the same beam, so the cost is a sum of the two
    # sizes and not their product.
    at_centre = weights @ hop(source, replace(target, elements_m=np.zeros((1, 3))), wavelength_m)
    spans_m = (target.position_m - source.position_m)[..., None, :] + target.offsets_m
    farther = np.sqrt((spans_m**2).sum(-1)) - distance[..., None]
    return at_centre * np.exp(-2j * np.pi / wavelength_m * farther)[..., None, :]
