"""A room that a ray tracer has worked out, between some pairs of places.

A hop takes the rays of the nearest pair, either way round. Each ray is a spherical wave about its
image, so at a traced length ``L``, with ``d`` and ``a`` pointing along it from the source and from
the sink, ends that are ``s`` and ``k`` from their traced places make its length::

    |L d − s| + |L a − k| − L

That is exact for specular reflections while one end stays put. The line of sight is left to the
emulator, which works it out element by element, and the file says only how much of it gets through.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hil.emulator.stage import ArrayKey, Placed
from hil.emulator.walls import Reflections, steering
from hil.files.rays import read_rays
from hil.scenarios.world import Rays
from radiotrack.channel.paths import Paths, phasor
from radiotrack.rig import Waveform
from radiotrack.types import Complexes, Floats, Ints

_log = logging.getLogger(__name__)

_STRAIGHT_M, _STRAIGHT_COSINE = 1e-3, 1 - 1e-5
"""A ray this near in length and direction to the line between its ends is the line of sight."""


class _Nearest(NamedTuple):
    """By slot: a hop of the file, ``[slot, 2, 3]`` shifts from its ends, and if it is in reach."""

    hop: Ints
    shifts_m: Floats
    is_covered: Floats


class TracedRoom:
    """The rays of a file, between the arrays of a rig."""

    on_every_hop = True

    def __init__(self, rays: Rays, waveform: Waveform) -> None:
        self._rays, self._wavelength_m = rays, waveform.wavelength_m
        traced = read_rays(rays.file, waveform.carrier_hz)
        span_m = np.diff(traced.ends_m, axis=1)
        distance_m = np.linalg.norm(span_m, axis=-1)
        is_straight = (np.abs(traced.length_m - distance_m) < _STRAIGHT_M) & (
            np.vecdot(traced.directions[:, 0], span_m) > _STRAIGHT_COSINE * distance_m
        )
        over_free_space = traced.gain * 4 * np.pi * distance_m / self._wavelength_m
        self._sight = np.tile((over_free_space * is_straight).sum(-1), 2)
        self._gain = np.tile(traced.gain * ~is_straight, (2, 1))
        self._length_m = np.tile(traced.length_m, (2, 1))
        self._ends_m, self._directions = (
            np.concatenate([each, each[:, ::-1]]) for each in (traced.ends_m, traced.directions)
        )
        self._tree = KDTree(self._ends_m.reshape(-1, 6))
        self.images = self._gain.shape[-1]
        self._fixed: dict[tuple[ArrayKey | None, ArrayKey | None], Reflections] = {}
        self._has_warned = False

    def sight(self, source: Placed, sink: Placed) -> Complexes:
        """``[slot]`` factor on the field along the line between them."""
        nearest = self._nearest(source, sink)
        if not (self._has_warned or nearest.is_covered.all()):
            self._has_warned, slot = True, nearest.is_covered.argmin()
            ends_m = (self._ends_m[nearest.hop] + nearest.shifts_m)[slot].round(2).tolist()
            _log.warning(
                "%s has no hop within %g m of that between %s and %s, so such hops are in free "
                "space: trace more places",
                self._rays.file, self._rays.reach_m, *ends_m,
            )  # fmt: skip
        return np.where(nearest.is_covered, self._sight[nearest.hop], 1)

    def paths(
        self, source: Placed, weights: Complexes | None, sink: Placed, combiner: Complexes | None
    ) -> Paths:
        """As :meth:`Multipath.paths`."""
        return self._reflections(source, sink).paths(weights, combiner)

    def between(self, hops: Sequence[tuple[Placed, Placed]]) -> list[Reflections]:
        """The rays of each hop. Those between arrays that stand still are remembered."""
        found = []
        for source, sink in hops:
            key = source.key, sink.key
            found.append(self._fixed.get(key) or self._reflections(source, sink))
            if None not in key:
                self._fixed[key] = found[-1]
        return found

    def _nearest(self, source: Placed, sink: Placed) -> _Nearest:
        places_m = (end.aperture.position_m.reshape(-1, 3) for end in (source, sink))
        ends_m = np.stack(np.broadcast_arrays(*places_m), axis=1)
        apart_m, hop = self._tree.query(ends_m.reshape(-1, 6))
        return _Nearest(hop, ends_m - self._ends_m[hop], apart_m <= self._rays.reach_m)

    def _reflections(self, source: Placed, sink: Placed) -> Reflections:
        hop, shifts_m, is_covered = self._nearest(source, sink)
        gain = self._gain[hop] * is_covered[:, None]
        kept = np.flatnonzero(gain.any(0))
        traced_m = self._length_m[hop][:, kept]
        images_m = traced_m[:, None, :, None] * self._directions[hop][:, :, kept]
        images_m -= shifts_m[:, :, None]
        reach_m = np.linalg.norm(images_m, axis=-1)
        length_m = np.maximum(reach_m.sum(1) - traced_m, self._wavelength_m)
        cycles = length_m / self._wavelength_m
        gain = gain[:, kept] * traced_m / length_m * phasor(-cycles)
        phases = []
        for end, array in enumerate((source.aperture, sink.aperture)):
            directions = (images_m[:, end] / reach_m[:, end, :, None]) @ array.rotation
            gain *= np.sqrt(array.pattern(directions[..., 2]))
            phases.append(steering(array, directions, cycles, self._wavelength_m))
        return Reflections(gain.astype(np.complex64), length_m, *phases)
