"""A room's diffuse field, by room electromagnetics.

Between lossless antennas a distance ``d`` apart, its mean power gain is

    λ² c T / (8π V) · exp(−d / cT),

with ``T`` the reverberation time and ``V`` the volume. The first factor is Hill's, for a cavity,
and has the half that an antenna loses to a field of no one polarisation. The second is Steinböck's:
nothing arrives before the direct path. After it the power falls as ``exp(−delay / T)``.

The field is a sum of waves of equal power, which the seed draws once. Each reaches a place with the
phase of a plane wave, so the field stands still in the room, and its correlation over a distance
``r`` is ``sin(kr) / kr``. An array meets each wave through its elements' patterns and its weights.
So what counts is the power that it radiates in all, and not its directivity.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hil.emulator.blocks import blocks
from hil.emulator.interior import Interior
from hil.emulator.randomness import generator
from hil.emulator.stage import ArrayKey, Placed
from hil.scenarios.world import Room
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.paths import Paths, phasor
from radiotrack.rig import Rig
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

WAVES = 256
"""Places far apart keep a correlation of about one over its root."""
_RAYS = 64
"""The least number of directions in which a fixed array meets each wave. With those of all the
waves, some sixty lie in the beam of a 16 × 16 panel."""
_TAPS_PER_CELL = 4
"""Waves share a delay if they are closer than the band's resolution over this."""


class Coupled(NamedTuple):
    """An array in the diffuse field.

    Attributes:
        position_m: ``[slot, 3]`` of its centre.
        gain: ``[slot, chain, wave]``. Either slot axis may have length one.
    """

    position_m: Floats
    gain: Complexes


class DiffuseField:
    """The diffuse field of one room.

    An array that moves meets each wave in one direction. A fixed one meets it in many, as a beam
    that falls on a wall is spread over every wave. That is worked out once, for each element.
    """

    on_every_hop = True
    images = WAVES

    def __init__(self, room: Room, interior: Interior, rig: Rig, seed: int) -> None:
        self._interior, self._seed, self._wavelength_m = interior, seed, rig.waveform.wavelength_m
        self._decay_m = SPEED_OF_LIGHT_MPS * room.reverberation_s
        volume_m3 = float(np.prod(np.subtract(room.max_m, room.min_m)))
        power = self._wavelength_m**2 * self._decay_m / (8 * np.pi * volume_m3)
        rng = generator(seed, "reverberation")
        self._leaving, self._arriving = _sphere(WAVES, rng), _sphere(WAVES, rng)
        self._amplitude = phasor(rng.uniform(size=WAVES)) * np.float32(math.sqrt(power / WAVES))

        # The quantiles of the exponential, so that waves of equal power have that profile.
        self._excess_m = -self._decay_m * np.log1p(-(np.arange(WAVES) + 0.5) / WAVES)
        tap_m = min(self._decay_m, SPEED_OF_LIGHT_MPS / (_TAPS_PER_CELL * rig.bandwidth_hz))
        taps = self._excess_m // tap_m
        _, self._tap_starts, counts = np.unique(taps, return_index=True, return_counts=True)
        self._tap_excess_m = np.add.reduceat(self._excess_m, self._tap_starts) / counts
        self._fixed: dict[ArrayKey, Complexes] = {}
        self._fixed_taps: dict[tuple[ArrayKey, ArrayKey], Paths] = {}

    def sent(self, source: Placed, weights: Complexes | None) -> Coupled:
        """What ``[slot, stream, element]`` weights, or a stream per element, put into each wave."""
        return self._coupled(source, weights, self._leaving)

    def heard(self, sink: Placed, combiner: Complexes | None) -> Coupled:
        """What ``[slot, channel, element]`` weights, or a channel per element, take from each."""
        position_m, gain = self._coupled(sink, combiner, self._arriving)
        return Coupled(position_m, gain * self._amplitude)

    def taps(self, sent: Coupled, heard: Coupled) -> Paths:
        """The paths from one to the other, with waves that the band cannot tell apart as one."""
        direct_m, late = self._onset(sent, heard)
        waves = heard.gain[:, :, None] * sent.gain[:, None]
        taps: Complexes = np.add.reduceat(waves, self._tap_starts, axis=-1)
        return Paths(taps * late, direct_m + self._tap_excess_m)

    def between(
        self, source: Placed, weights: Complexes | None, sink: Placed, combiner: Complexes
    ) -> Paths:
        """As :meth:`taps`. Those from a fixed feed to a fixed array's elements are remembered."""
        is_feed = weights is None and len(source.aperture.elements_m) == 1
        if source.key is None or sink.key is None or not is_feed:
            return self.taps(self.sent(source, weights), self.heard(sink, combiner))
        pair = source.key, sink.key
        if pair not in self._fixed_taps:
            self._fixed_taps[pair] = self.taps(self.sent(source, None), self.heard(sink, None))
        taps = self._fixed_taps[pair]
        return Paths((combiner @ taps.gain[0, :, 0])[:, :, None], taps.length_m)

    def paths(
        self, source: Placed, weights: Complexes | None, sink: Placed, combiner: Complexes | None
    ) -> Paths:
        """As :meth:`Multipath.paths`, with a path for every wave."""
        sent, heard = self.sent(source, weights), self.heard(sink, combiner)
        direct_m, late = self._onset(sent, heard)
        return Paths(heard.gain[:, :, None] * sent.gain[:, None] * late, direct_m + self._excess_m)

    def _onset(self, sent: Coupled, heard: Coupled) -> tuple[Floats, Floats]:
        """``[slot, 1]`` direct lengths, and the ``[slot, 1, 1, 1]`` amplitude left by then."""
        span_m = heard.position_m - sent.position_m
        direct_m = np.sqrt(np.vecdot(span_m, span_m))[:, None]
        return direct_m, np.exp(direct_m / (-2 * self._decay_m))[..., None, None].astype(np.float32)

    def _coupled(self, array: Placed, weights: Complexes | None, directions: Floats) -> Coupled:
        aperture = array.aperture
        if array.key is not None:
            if array.key not in self._fixed:
                self._fixed[array.key] = self._spread(aperture)
            elements = self._fixed[array.key]
        elif aperture.position_m.ndim == 1:
            elements = self._spread(aperture)
        else:
            elements = self._plane_waves(aperture, directions)
        gain = elements if weights is None else _weighted(weights, elements)
        return Coupled(aperture.position_m.reshape(-1, 3), gain)

    def _plane_waves(self, array: Aperture, directions: Floats) -> Complexes:
        """``[slot, element, wave]`` for an array that moves, from ``[wave, 3]`` directions."""
        places_m = array.position_m[:, None] + array.offsets_m
        waves = phasor(places_m @ (directions.T / self._wavelength_m))
        size = _field_pattern(array, array.rotation[..., 2] @ directions.T)
        size = size * self._interior.holds(array.position_m)[:, None]
        return waves * size[:, None].astype(np.float32)

    def _spread(self, array: Aperture) -> Complexes:
        """``[1, element, wave]`` for an array that stands still.

        A plane wave over a grid is the outer product of a row and a column, so the sum over each
        wave's rays is a matrix product.
        """
        rays = max(_RAYS, len(array.elements_m) // _RAYS)
        rng = generator(self._seed, "reverberation", "rays")
        directions = _sphere(WAVES * rays, rng).reshape(WAVES, rays, 3)
        local = directions @ array.rotation
        cycles = (
            rng.uniform(size=(WAVES, rays)) + directions @ array.position_m / self._wavelength_m
        )
        centre = phasor(cycles) * _field_pattern(array, local[..., 2]).astype(np.float32)
        centre *= self._interior.holds(array.position_m) / math.sqrt(rays)
        (x, column), (y, row) = (
            np.unique(array.elements_m[:, axis] / self._wavelength_m, return_inverse=True)
            for axis in (0, 1)
        )
        elements = np.empty((1, len(column), WAVES), np.complex64)
        for at in blocks(WAVES, rays * (len(x) + len(y)) + len(column)):
            columns, rows = phasor(local[at, :, :1] * x), phasor(local[at, :, 1:2] * y)
            elements[0, :, at] = ((rows * centre[at, :, None]).mT @ columns)[:, row, column].T
        return elements


def _weighted(weights: Complexes, elements: Complexes) -> Complexes:
    """``weights @ elements``. For a fixed array that is one product, not one for each slot."""
    weights = weights.astype(np.complex64, copy=False)
    if len(elements) > 1:
        return weights @ elements
    return (weights.reshape(-1, weights.shape[-1]) @ elements[0]).reshape(*weights.shape[:-1], -1)


def _field_pattern(array: Aperture, cosine: Floats) -> Floats:
    """The root of an element's gain, scaled so that it radiates no more than it is fed.

    A dipole is described by its gain at the horizon, as if it had that in every direction.
    """
    mean = array.gain * (1 / (2 * array.exponent + 2) + array.back if array.exponent else 1)
    return np.sqrt(array.pattern(cosine) / max(mean, 1))


def _sphere(count: int, rng: np.random.Generator) -> Floats:
    """``[count, 3]`` directions spread evenly, as a Fibonacci lattice, turned and shuffled."""
    index = rng.permutation(count)
    z, azimuth = 1 - (2 * index + 1) / count, np.pi * (1 + math.sqrt(5)) * index
    level = np.sqrt(1 - z**2)
    lattice = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), z])
    return np.asarray(lattice @ Rotation.from_quat(rng.normal(size=4)).as_matrix())
