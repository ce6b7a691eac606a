"""A room of image sources, between the arrays of a rig."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hil.emulator.interior import Interior
from hil.emulator.polarisation import jones
from hil.emulator.stage import ArrayKey, Placed
from hil.scenarios.world import Room
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.images import Shoebox
from radiotrack.channel.materials import permittivity
from radiotrack.channel.paths import Paths, phasor
from radiotrack.rig import Waveform
from radiotrack.types import Complexes, Floats

_WEAKEST = 0.01
"""A ray is dropped at this share of the amplitude of the strongest, which may be the direct one."""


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

    def __init__(self, room: Room, interior: Interior, waveform: Waveform) -> None:
        self._interior, self._wavelength_m = interior, waveform.wavelength_m
        corners_m = np.array([room.min_m, room.max_m])
        walls = [
            [permittivity(each, waveform.carrier_hz) for each in row] for row in room.materials
        ]
        thickness = room.thickness_m and room.thickness_m / self._wavelength_m
        self._box = Shoebox(corners_m, np.array(walls), room.order, thickness)
        self.images = self._box.size
        self._fixed: dict[tuple[ArrayKey | None, ArrayKey | None], Reflections] = {}

    def paths(
        self, source: Placed, weights: Complexes | None, sink: Placed, combiner: Complexes | None
    ) -> Paths:
        """As :meth:`Multipath.paths`."""
        return self.between([(source, sink)])[0].paths(weights, combiner)

    def between(self, hops: Sequence[tuple[Placed, Placed]]) -> list[Reflections]:
        """The rays that matter, from the source to the sink of each hop.

        Those between arrays that stand still are remembered. The rest are traced together, since
        the cost of so little work is in the number of calls.
        """
        keys = [(source.key, sink.key) for source, sink in hops]
        new = [at for at, key in enumerate(keys) if key not in self._fixed]
        ends = [hops[at] for at in new]
        traced = dict(zip(new, self._trace(ends) if new else (), strict=True))
        self._fixed |= {keys[at]: each for at, each in traced.items() if None not in keys[at]}
        return [traced.get(at) or self._fixed[key] for at, key in enumerate(keys)]

    def _trace(self, ends: Sequence[tuple[Placed, Placed]]) -> Iterator[Reflections]:
        hops = [(source.aperture, sink.aperture) for source, sink in ends]
        # Every slot of every hop is one row.
        counts = [max(end.position_m.size // 3 for end in hop) for hop in hops]
        rows = [slice(last - n, last) for n, last in zip(counts, accumulate(counts), strict=True)]
        ends_m = np.empty((2, sum(counts), 3))
        for at, (source, sink) in zip(rows, hops, strict=True):
            ends_m[0, at], ends_m[1, at] = source.position_m, sink.position_m
        rays = self._box.rays(*ends_m)

        unreflected = np.logical_and(*self._interior.holds(ends_m))[:, None] / rays.length_m
        directions = []
        for at, (source, sink) in zip(rows, hops, strict=True):
            leaving, arriving = (
                rays.departure[at] @ source.rotation,
                rays.arrival[at] @ sink.rotation,
            )
            patterns = source.pattern(leaving[..., 2]) * sink.pattern(arriving[..., 2])
            unreflected[at] *= np.sqrt(patterns)
            directions.append((leaving, arriving))
        row, image = lit = np.nonzero(unreflected > _WEAKEST * unreflected[:, :1])
        fields = None
        if any(end.polarisation is not None for hop in ends for end in hop):
            by_hop = [
                [jones(source, rays.departure[at]), jones(sink, rays.arrival[at])]
                for at, (source, sink) in zip(rows, ends, strict=True)
            ]
            fields = np.concatenate(by_hop, axis=2)[:, :, row, image]
        field = np.zeros(unreflected.shape, np.complex64)
        field[lit] = unreflected[lit] * self._box.reflection(
            image, ends_m[1, row], rays.arrival[lit], fields
        )

        # Each slot decides for itself, so that it does not matter which are captured together.
        amplitude = np.abs(field)
        strong = amplitude > _WEAKEST * amplitude.max(-1, keepdims=True)
        strong[:, 0] = False  # the line of sight is not the room's
        cycles = rays.length_m / self._wavelength_m
        gain = field * strong * phasor(-cycles) * (self._wavelength_m / (4 * np.pi))
        for at, (source, sink), (leaving, arriving) in zip(rows, hops, directions, strict=True):
            kept = np.flatnonzero(strong[at].any(0))
            yield Reflections(
                gain[at, kept],
                rays.length_m[at, kept],
                steering(source, leaving[:, kept], cycles[at, kept], self._wavelength_m),
                steering(sink, arriving[:, kept], cycles[at, kept], self._wavelength_m),
            )


def steering(array: Aperture, directions: Floats, cycles: Floats, wavelength_m: float) -> Complexes:
    """``[slot, element, ray]`` phases against the centre, of waves from ``cycles`` away.

    With ``e`` an element and ``p`` a point, ``|p| − |p − e| = (2 e·p − e²) / (|p − e| + |p|)``,
    which loses nothing in single precision.
    """
    if not array.elements_m.any():
        return np.ones((1, 1, cycles.shape[-1]), np.complex64)
    elements = (array.elements_m / wavelength_m).astype(np.float32)
    reach = cycles.astype(np.float32)[..., None]
    nearer = (directions.astype(np.float32) * (2 * reach)) @ elements.T
    nearer -= np.einsum("ei,ei->e", elements, elements)
    nearer /= np.sqrt(np.abs(reach**2 - nearer)) + reach
    return phasor(nearer).mT


def _weighted(weights: Complexes | None, steering: Complexes) -> Complexes:
    return steering if weights is None else weights.astype(np.complex64) @ steering
