"""The scatterers of a world: those that it lists, and those of its room."""

from typing import NamedTuple

import numpy as np

from hil.emulator.stage import ArrayKey, Stage
from hil.scenarios.world import Room, World
from radiotrack.channel.aperture import Aperture, hop
from radiotrack.channel.budget import from_db
from radiotrack.channel.paths import reflectivity, through_surface
from radiotrack.rig import Rig
from radiotrack.ris.codebook import focus
from radiotrack.types import Complexes, Floats

_PROBES = 64
"""Places in the mover's region over which the room's level is averaged."""


class Scatterers(NamedTuple):
    """Isotropic points.

    Attributes:
        points: Their places.
        reflectivity: By transmit antenna, ``[scatterer]`` factors on the two hops.
    """

    points: Aperture
    reflectivity: dict[ArrayKey, Complexes]


def scatter(rig: Rig, world: World, stage: Stage, rng: np.random.Generator) -> Scatterers | None:
    """Every scatterer of a world, if it has any."""
    wavelength_m = rig.waveform.wavelength_m
    listed_m = np.array([each.position_m for each in world.scatterers]).reshape(-1, 3)
    listed = reflectivity(
        np.array([each.cross_section_m2 for each in world.scatterers]), wavelength_m
    )
    walls_m = _on_walls(world.room, rng) if world.room else np.empty((0, 3))
    places_m = np.vstack([listed_m, walls_m])
    if not len(places_m):
        return None
    phases = np.exp(2j * np.pi * rng.uniform(size=len(places_m)))
    factors = {}
    for key in stage.mounted:
        if key[0] in rig.transmitters:
            wall = _wall_reflectivity(rig, world.room, stage, key, walls_m) if world.room else 0
            factors[key] = phases * np.concatenate([listed, np.full(len(walls_m), wall)])
    return Scatterers(Aperture.points(places_m), factors)


def _on_walls(room: Room, rng: np.random.Generator) -> Floats:
    """``[scatterer, 3]`` places, spread evenly over the six faces."""
    low, high = np.array(room.min_m), np.array(room.max_m)
    places_m = rng.uniform(low, high, (room.scatterers, 3))
    areas = np.roll(high - low, 1) * np.roll(high - low, 2) + 1e-12
    axis = rng.choice(3, room.scatterers, p=areas / areas.sum())
    side = rng.integers(2, size=room.scatterers)
    places_m[np.arange(room.scatterers), axis] = np.where(side, high[axis], low[axis])
    return places_m


def _wall_reflectivity(rig: Rig, room: Room, stage: Stage, key: ArrayKey, walls_m: Floats) -> float:
    """The factor that puts the room at its stated level, for one transmit antenna."""
    wavelength_m = rig.waveform.wavelength_m
    region = next(mover.region for mover in rig.movers.values() if mover.region)
    probes = Aperture.points(
        np.random.default_rng(0).uniform(region.min_m, region.max_m, (_PROBES, 3))
    )
    source, walls = stage.place(key, np.zeros(1)).aperture, Aperture.points(walls_m)

    def from_source(target: Aperture) -> Complexes:
        return hop(source, target, wavelength_m).reshape(-1, len(target.elements_m))[:1]

    beams = []
    for name, surface in rig.surfaces.items():
        if surface.mover is None:
            incident = from_source(stage.mounted[name, 0])
            collected = hop(probes, stage.mounted[name, 0], wavelength_m)
            profiles = focus(incident * collected, surface.states(rig.waveform.carrier_hz))
            beams.append(through_surface(incident, profiles, collected[:, None])[:, 0, 0])
    wanted = np.max(np.abs(beams or from_source(probes)) ** 2, axis=0)
    scattered = np.abs(from_source(walls)[0]) ** 2 @ np.abs(hop(walls, probes, wavelength_m)) ** 2
    share = np.mean(scattered / wanted)
    return float(np.sqrt(from_db(room.level_db) / share)) if share > 0 else 0.0
