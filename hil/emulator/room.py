"""The fixed point scatterers of a world: those it lists, and those of a room with no material."""

from typing import NamedTuple

import numpy as np

from hil.emulator.blocks import radiate_in_blocks
from hil.emulator.levels import Multipath, link_levels
from hil.emulator.polarisation import match_by_way_of
from hil.emulator.stage import ArrayKey, Placed, Stage
from hil.scenarios.world import Room, World
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.budget import from_db
from radiotrack.channel.paths import Paths, reflectivity
from radiotrack.rig import Rig
from radiotrack.types import Complexes, Floats


class Scatterers(NamedTuple):
    """Isotropic points.

    Attributes:
        points: Their places.
        reflectivity: By transmit antenna, ``[scatterer]`` factors on the two hops.
    """

    points: Aperture
    reflectivity: dict[ArrayKey, Complexes]


def places_of(points: Aperture) -> Floats:
    """``[slot, point, 3]`` in the world."""
    return points.position_m.reshape(-1, 1, 3) + points.offsets_m


def reach_m(points: Aperture, array: Aperture) -> Floats:
    """``[slot, point]`` distances from the centre of an array."""
    offsets = places_of(points) - array.position_m.reshape(-1, 1, 3)
    return np.sqrt(np.vecdot(offsets, offsets))


class _WallPoints(NamedTuple):
    """A room's points as a :class:`Multipath`, with one factor on the two hops of each."""

    points: Aperture
    wavelength_m: float
    factor: float = 1.0
    on_every_hop: bool = False
    images: int = 0

    def paths(
        self, source: Placed, weights: Complexes | None, sink: Placed, combiner: Complexes | None
    ) -> Paths:
        lit = radiate_in_blocks(source.aperture, weights, self.points, self.wavelength_m)
        heard = radiate_in_blocks(sink.aperture, combiner, self.points, self.wavelength_m)
        gain = self.factor * heard[..., None, :] * lit[..., None, :, :]
        gain = gain * match_by_way_of(source, places_of(self.points), sink)[:, None, None]
        length_m = reach_m(self.points, source.aperture) + reach_m(self.points, sink.aperture)
        return Paths(gain, length_m)


def scatter(
    rig: Rig, world: World, stage: Stage, rng: np.random.Generator
) -> tuple[Scatterers | None, dict[ArrayKey, Multipath]]:
    """A world's fixed scatterers if it has any, and by transmit antenna those of its room alone."""
    wavelength_m, room = rig.waveform.wavelength_m, None if world.rays else world.room
    fixed = [each for each in world.scatterers if each.course is None]
    listed_m = np.array([each.position_m for each in fixed]).reshape(-1, 3)
    listed = reflectivity(np.array([each.cross_section_m2 for each in fixed]), wavelength_m)
    walls_m = _on_walls(room, rng) if room and not room.material else np.empty((0, 3))
    places_m = np.vstack([listed_m, walls_m])
    if not len(places_m):
        return None, {}
    phases = np.exp(2j * np.pi * rng.uniform(size=len(places_m)))
    walls = _WallPoints(Aperture.points(walls_m), wavelength_m)
    rooms: dict[ArrayKey, Multipath] = {}
    factors = {}
    for key in stage.mounted:
        if key[0] in rig.transmitters:
            factor = 0.0
            if room and len(walls_m):
                factor = _wall_reflectivity(rig, room, stage, key, walls)
                rooms[key] = walls._replace(factor=factor)
            factors[key] = phases * np.concatenate([listed, np.full(len(walls_m), factor)])
    return Scatterers(Aperture.points(places_m), factors), rooms


def _on_walls(room: Room, rng: np.random.Generator) -> Floats:
    """``[scatterer, 3]`` places, spread evenly over the six faces."""
    low, high = np.array(room.min_m), np.array(room.max_m)
    places_m = rng.uniform(low, high, (room.scatterers, 3))
    areas = np.roll(high - low, 1) * np.roll(high - low, 2) + 1e-12
    axis = rng.choice(3, room.scatterers, p=areas / areas.sum())
    side = rng.integers(2, size=room.scatterers)
    places_m[np.arange(room.scatterers), axis] = np.where(side, high[axis], low[axis])
    return places_m


def _wall_reflectivity(
    rig: Rig, room: Room, stage: Stage, key: ArrayKey, walls: _WallPoints
) -> float:
    """The factor that puts the room at its stated level, for one transmit antenna.

    One that stands still is heard in the mover's region, and any other by the receivers.
    """
    in_region = rig.movers and not rig.radios[key[0]].mover
    sinks = [None] if in_region else [(name, 0) for name in rig.receivers]
    share = np.mean([link_levels(rig, stage, [walls], key, sink).clutter for sink in sinks])
    return float(np.sqrt(from_db(room.level_db) / share)) if share > 0 else 0.0
