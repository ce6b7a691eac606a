"""Paths between a transmit array and a receive array, and the response that they add up to.

A path adds ``gain · exp(-j2π f delay)`` at an offset ``f`` from the carrier. Its gain holds the
carrier phase, so a path that shortens from slot to slot shows a positive Doppler shift. An array
is taken to be small against the resolution in range, so one delay serves all of its elements.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints


@dataclass(frozen=True)
class Paths:
    """Some paths over the slots of an epoch. Either slot axis may have length one.

    Attributes:
        gain: ``[slot, channel, stream, path]``.
        length_m: ``[slot, path]``.
    """

    gain: Complexes
    length_m: Floats

    @classmethod
    def join(cls, parts: Sequence["Paths"], slots: int) -> "Paths":
        """All the paths of ``parts``, over ``slots`` slots."""
        edges = np.cumsum([0, *(part.length_m.shape[-1] for part in parts)])
        gain = np.empty((slots, *parts[0].gain.shape[1:3], edges[-1]), np.complex128)
        length_m = np.empty((slots, edges[-1]))
        for part, first, last in zip(parts, edges[:-1], edges[1:], strict=True):
            gain[..., first:last] = part.gain
            length_m[:, first:last] = part.length_m
        return cls(gain, length_m)

    def response(self, stream: int, bins: Ints, spacing_hz: float, delay_s: Floats) -> Complexes:
        """``[slot, channel, bin]`` for one stream, with ``[slot]`` of further delay.

        A path's ramp over the bins is the outer product of a coarse and a fine one, so the sum
        over paths is a matrix product, and few exponentials are taken.
        """
        first = int(bins.min())
        side = math.isqrt(int(bins.max()) - first) + 1
        slope = (self.length_m / SPEED_OF_LIGHT_MPS + delay_s[:, None]) * -spacing_hz
        steps = np.arange(side)
        ramps = phasor(slope[:, None] * np.concatenate([first + side * steps, steps])[:, None])
        coarse = self.gain[:, :, None, stream].astype(np.complex64) * ramps[:, None, :side]
        grid = coarse.reshape(len(ramps), -1, ramps.shape[-1]) @ ramps[:, side:].mT
        return grid.reshape(*coarse.shape[:2], -1)[..., bins - first]


def through_surface(incident: Complexes, profiles: Complexes, collected: Complexes) -> Complexes:
    """The gain of the path that a surface reflects.

    Args:
        incident: ``[..., stream, element]`` from the transmitter to each element.
        profiles: ``[..., element]`` reflection coefficients.
        collected: ``[..., channel, element]`` from each element to the receiver.

    Returns:
        ``[..., channel, stream]``.
    """
    return collected @ (incident * profiles[..., None, :]).mT


def reflectivity(cross_section_m2: Floats, wavelength_m: float) -> Floats:
    """What a point scatterer multiplies its two hops by, so that they obey the radar equation."""
    return np.sqrt(4 * np.pi * cross_section_m2) / wavelength_m


def phasor(cycles: Floats) -> Complexes:
    """``exp(j2π cycles)`` in single precision, several times faster than ``np.exp``.

    Whole cycles are dropped first, in the argument's own precision.
    """
    angle = (cycles - np.rint(cycles)).astype(np.float32, copy=False)
    angle *= np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result
