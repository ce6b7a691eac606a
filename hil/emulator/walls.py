"""A room of image sources, between the arrays of a rig."""

import logging
from typing import NamedTuple

import numpy as np

from hil.emulator.stage import ArrayKey, Placed
from hil.scenarios.world import Room
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.images import Shoebox
from radiotrack.channel.materials import permittivity
from radiotrack.channel.paths import Paths, phasor
from radiotrack.rig import Waveform
from radiotrack.types import Bools, Complexes, Floats

_log = logging.getLogger(__name__)

_WEAKEST = 0.01
"""A ray is dropped at this share of the amplitude of the strongest, which may be the direct one."""
_IN_THE_WALL_M = 0.1
"""How far behind a wall an array may be, as a misplaced one that hangs on it is."""


class Reflections(NamedTuple):
    """The rays between two arrays. The slot axis has length one if neither moves.

    Attributes:
        gain: ``[slot, ray]`` between their centres.
        length_m: ``[slot, ray]``.
        departure: ``[slot, element, ray]`` the phase at each element of the source.
        arrival: ``[slot, element, ray]`` likewise at the sink.
    """

    gain: Complexes
    length_m: Floats
    departure: Complexes
    arrival: Complexes

    def paths(self, weights: Complexes | None, combiner: Complexes | None) -> Paths:
        """Behind ``[slot, chain, element]`` weights at each end, or a chain per element."""
        sent, heard = _weighted(weights, self.departure), _weighted(combiner, self.arrival)
        return Paths((heard * self.gain[:, None])[:, :, None] * sent[:, None], self.length_m)


class ImageRoom:
    """Walls, floor and ceiling that reflect as their materials do, at absolute levels.

    A ray is a spherical wave across each array, about the image of the other's centre.
    """

    on_every_hop = True

    def __init__(self, room: Room, waveform: Waveform) -> None:
        self._wavelength_m = waveform.wavelength_m
        self._corners_m = np.array([room.min_m, room.max_m])
        walls = [
            [permittivity(each, waveform.carrier_hz) for each in row] for row in room.materials
        ]
        thickness = room.thickness_m and room.thickness_m / self._wavelength_m
        self._box = Shoebox(self._corners_m, np.array(walls), room.order, thickness)
        self.size = self._box.size
        self._fixed: dict[tuple[ArrayKey, ArrayKey], Reflections] = {}
        self._strays: set[str] = set()

    def paths(
        self, source: Placed, weights: Complexes | None, sink: Placed, combiner: Complexes | None
    ) -> Paths:
        """As :meth:`Multipath.paths`."""
        return self.between(source, sink).paths(weights, combiner)

    def between(self, source: Placed, sink: Placed) -> Reflections:
        """The rays that matter. Those between arrays that stand still are remembered."""
        if source.key is None or sink.key is None:
            return self._trace(source.aperture, sink.aperture)
        pair = source.key, sink.key
        if pair not in self._fixed:
            self._fixed[pair] = self._trace(source.aperture, sink.aperture)
        return self._fixed[pair]

    def report_stray(self, node: str, array: Aperture) -> None:
        """Warn, once for each node, if it is outside the room."""
        if node not in self._strays and not self._holds(array).all():
            self._strays.add(node)
            _log.warning("%s is outside world.room, so no wall reflects to it or from it", node)

    def _holds(self, array: Aperture) -> Bools:
        """``[slot, 1]``: whether its centre is in the room."""
        low_m, high_m = self._corners_m
        place_m = array.position_m.reshape(-1, 3)
        outside_m = np.maximum(low_m - place_m, place_m - high_m).max(-1, keepdims=True)
        return outside_m <= _IN_THE_WALL_M

    def _trace(self, source: Aperture, sink: Aperture) -> Reflections:
        source_m, sink_m = source.position_m.reshape(-1, 3), sink.position_m.reshape(-1, 3)
        rays = self._box.rays(source_m, sink_m)
        leaving, arriving = rays.departure @ source.rotation, rays.arrival @ sink.rotation
        patterns = source.pattern(leaving[..., 2]) * sink.pattern(arriving[..., 2])
        unreflected = np.sqrt(patterns) / rays.length_m * (self._holds(source) & self._holds(sink))

        slot, image = lit = np.nonzero(unreflected > _WEAKEST * unreflected[:, :1])
        ends_m = sink_m[slot % len(sink_m)]
        field = np.zeros(unreflected.shape, np.complex64)
        field[lit] = unreflected[lit] * self._box.reflection(image, ends_m, rays.arrival[lit])

        # Each slot decides for itself, so that it does not matter which are captured together.
        amplitude = np.abs(field)
        strong = amplitude > _WEAKEST * amplitude.max(-1, keepdims=True)
        kept = 1 + np.flatnonzero(strong[:, 1:].any(0))
        length_m = rays.length_m[:, kept]
        gain = (field * strong)[:, kept] * phasor(-length_m / self._wavelength_m)
        return Reflections(
            gain * (self._wavelength_m / (4 * np.pi)),
            length_m,
            self._steering(source, leaving[:, kept], length_m),
            self._steering(sink, arriving[:, kept], length_m),
        )

    def _steering(self, array: Aperture, directions: Floats, length_m: Floats) -> Complexes:
        """``[slot, element, ray]`` phases against the centre, of waves from points that far off.

        With ``e`` an element and ``p`` a point, ``|p − e| − |p| = (e² − 2 e·p) / (|p − e| + |p|)``,
        which loses nothing in single precision.
        """
        if len(array.elements_m) == 1 and not array.elements_m.any():
            return np.ones((1, 1, length_m.shape[-1]), np.complex64)
        elements = (array.elements_m / self._wavelength_m).astype(np.float32)
        reach = (length_m / self._wavelength_m).astype(np.float32)[:, None]
        nearer = elements @ (directions.mT.astype(np.float32) * (2 * reach))
        nearer -= np.vecdot(elements, elements)[:, None]
        nearer /= np.sqrt(np.abs(reach**2 - nearer)) + reach
        return phasor(nearer)


def _weighted(weights: Complexes | None, steering: Complexes) -> Complexes:
    return steering if weights is None else weights.astype(np.complex64) @ steering
