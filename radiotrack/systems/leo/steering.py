"""The precoders, the combiner and the profiles of an epoch."""

from collections.abc import Sequence

import numpy as np

from radiotrack.channel.aperture import Aperture
from radiotrack.epoch import Plan
from radiotrack.geometry.arrays import steering_vectors
from radiotrack.rig import Rig
from radiotrack.systems.leo.routes import SPACE, Route, Sky
from radiotrack.systems.leo.settings import LeoSettings
from radiotrack.types import Complexes, Floats

_SATELLITE_SQUINT = 0.5
"""Of the others'. A departure from orbit says little, so it is given little of the power."""


class Steering:
    """Random phases, or beams on a ring about each predicted direction."""

    def __init__(self, rig: Rig, settings: LeoSettings, sky: Sky) -> None:
        self._rig, self._settings, self._sky = rig, settings, sky
        self._rng = np.random.default_rng(settings.beam_seed)

    def plan(self, time_s: Floats, routes: Sequence[Route], state: Floats) -> Plan:
        """Whatever no route calls for stays random."""
        rig, slots = self._rig, len(time_s)
        sizes = {name: radio.antennas[0].size for name, radio in rig.radios.items()}
        sizes |= {name: surface.size for name, surface in rig.surfaces.items()}
        phases = {name: self._turns((slots, size)) for name, size in sizes.items()}
        if self._settings.beams == "steered" and routes:
            phases |= self._steered(slots, routes, state)
        return Plan(
            time_s,
            profiles={name: phases[name] for name in rig.surfaces},
            beams={name: phases[name][:, None] / np.sqrt(sizes[name]) for name in rig.radios},
        )

    def _steered(self, slots: int, routes: Sequence[Route], state: Floats) -> dict[str, Complexes]:
        sky, phases, arrivals = self._sky, {}, []
        # A surface's beam is narrow, so it takes the satellite that lights it best.
        by_source = {e.surface or e.satellite: e for e in sorted(routes, key=_illumination)}
        for name, route in by_source.items():
            seen = SPACE.split(sky.predict(route, state))
            arrivals.append(seen["arrival"])
            share = 1.0 if route.surface else _SATELLITE_SQUINT
            phases[name] = self._ring(route.source, np.tile(seen["departure"], (slots, 1)), share)
            if route.surface:
                towards = route.source.direction(route.sender.position_m)
                phases[name] /= steering_vectors(route.source.elements_m, towards, sky.wavelength_m)
        if self._settings.state != "6d":
            turns = self._rng.permutation(slots) % len(arrivals)
            phases[sky.receiver_name] = self._ring(sky.receiver, np.array(arrivals)[turns], 1.0)
        return phases

    def _ring(self, array: Aperture, directions: Floats, share: float) -> Complexes:
        """``[slot, element]`` beams, each off its ``[slot, 3]`` direction to another side."""
        slots, wavelength_m = len(directions), self._sky.wavelength_m
        null = wavelength_m / (np.sqrt(12) * array.elements_m[:, :2].std(0))
        around = 2 * np.pi * (self._rng.permutation(slots) + self._rng.uniform()) / slots
        ring = np.column_stack([np.cos(around), np.sin(around)]) * null
        aims = directions + np.pad(share * self._settings.squint * ring, ((0, 0), (0, 1)))
        beams = steering_vectors(array.elements_m, aims, wavelength_m).conj()
        # A phase of its own in each slot keeps a surface's path apart from the direct one.
        return beams * self._turns((slots, 1))

    def _turns(self, shape: tuple[int, int]) -> Complexes:
        return np.exp(2j * np.pi * self._rng.uniform(size=shape))


def _illumination(route: Route) -> float:
    if route.surface is None:
        return 0.0
    cosine = route.source.direction(route.sender.position_m)[2]
    return float(route.source.pattern(cosine)) / route.before_m**2
