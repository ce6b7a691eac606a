"""The way down from the satellites: its losses, delay and multipath, and their clocks."""

import math

import numpy as np

from hil.emulator.randomness import generator
from hil.emulator.room import Scatterers
from hil.emulator.stage import Stage
from hil.scenarios.world import Outdoors
from radiotrack.channel import troposphere
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.budget import from_db
from radiotrack.channel.satellite import SURROUNDINGS, Surroundings, gas_loss_db, scintillation_db
from radiotrack.rig import Rig
from radiotrack.types import Floats

_SCATTERERS = 12
_SCATTERERS_LAST_S = 5
_SCATTERER_RANGE_M = (10.0, 80.0)
_SCATTERER_ELEVATION = (0.0, math.radians(30))


class Downlinks:
    """Everything is drawn from the seed and the time alone, so it can be asked for in any order.

    Shadow fading is drawn afresh every second.
    """

    def __init__(self, rig: Rig, outdoors: Outdoors, stage: Stage, seed: int) -> None:
        self._rig, self._outdoors, self._stage, self._seed = rig, outdoors, stage, seed
        self._seats = {name: seat for seat, name in enumerate(rig.satellites)}
        self._surfaces = {name: len(self._seats) + at for at, name in enumerate(rig.surfaces)}
        self._constellation = rig.constellation()
        self._latest: tuple[float, dict[tuple[str, str | None], float]] = (math.nan, {})
        self._height_m = rig.sky.height_m if rig.sky else 0.0
        self._weather = 0.0
        """The true zenith delay over the standard one."""
        if air := outdoors.troposphere:
            standard_m = float(troposphere.zenith_delay_m(self._height_m))
            mean_m = standard_m if air.zenith_delay_m is None else air.zenith_delay_m
            zenith_m = generator(seed, "troposphere").normal(mean_m, air.zenith_std_m)
            self._weather = max(zenith_m, 0.0) / standard_m

    def transmission(self, node: str, time_s: float, surface: str | None = None) -> float:
        """The share of the power left after all but free space, to the receivers or a surface."""
        if self._latest[0] != time_s:
            self._latest = time_s, self._transmissions(time_s)
        return self._latest[1].get((node, surface), 1.0)

    def _transmissions(self, time_s: float) -> dict[tuple[str, str | None], float]:
        around, carrier_hz = self._surroundings(time_s), self._rig.waveform.carrier_hz
        shadows = generator(self._seed, "shadow", str(math.floor(time_s))).normal(
            size=(1 + len(self._surfaces), len(self._seats) + 1)
        )
        shares: dict[tuple[str, str | None], float] = {
            (name, None): from_db(-around.shadow_db * shadow)
            for name, shadow in zip(self._surfaces, shadows[1:, 0].tolist(), strict=True)
        }
        serving = self._constellation.serving(time_s)
        places_m = self._constellation.flight(serving, np.array([time_s])).position_m[:, 0]
        for name, seat in self._seats.items():
            elevation = math.atan2(places_m[seat, 2], math.hypot(*places_m[seat, :2]))
            air_db = gas_loss_db(carrier_hz, elevation) + scintillation_db(elevation)
            losses_db = air_db + around.shadow_std_db(elevation) * shadows[:, 1 + seat]
            for end, loss_db in zip((None, *self._surfaces), losses_db.tolist(), strict=True):
                shares[name, end] = from_db(-loss_db) if serving[seat] >= 0 else 0.0
            shares[name, None] *= around.line_of_sight(elevation) ** 2
        return shares

    def air_m(self, satellite_m: Floats, ground_m: Floats) -> Floats | None:
        """``[slot]`` length that the troposphere adds between two places, if there is one."""
        if not self._weather:
            return None
        x, y, z = (satellite_m - ground_m).T
        elevation, height_m = np.arctan2(z, np.hypot(x, y)), self._height_m + ground_m[..., 2]
        return self._weather * troposphere.slant_delay_m(elevation, height_m)

    def diffuse(self, node: str, time_s: float) -> float:
        """The power of the white multipath that comes with a signal, relative to it."""
        if node not in self._seats or self._outdoors.multipath != "white":
            return 0.0
        return from_db(-self._surroundings(time_s).rice_factor_db)

    def scatterers(self, time_s: float) -> Scatterers | None:
        """Points about the first mover, which together have the power that the Rice factor says."""
        if self._outdoors.multipath != "scatterers":
            return None
        spell = math.floor(time_s / _SCATTERERS_LAST_S)
        rng = generator(self._seed, "scatterers", str(spell))
        course = next(iter(self._stage.trajectories.values()))
        first_m, now_m = course.at(np.array([spell * _SCATTERERS_LAST_S, time_s])).position_m
        azimuth, phase = rng.uniform(0, 2 * np.pi, (2, _SCATTERERS))
        rise = np.tan(rng.uniform(*_SCATTERER_ELEVATION, _SCATTERERS))
        reach_m = rng.uniform(*_SCATTERER_RANGE_M, (_SCATTERERS, 1))
        places_m = first_m + reach_m * np.column_stack([np.cos(azimuth), np.sin(azimuth), rise])
        last_hop = self._rig.waveform.wavelength_m / np.linalg.norm(places_m - now_m, axis=-1)
        share = from_db(-self._surroundings(time_s).rice_factor_db) / _SCATTERERS
        factors = 4 * np.pi / last_hop * np.exp(1j * phase)
        return Scatterers(
            Aperture.points(places_m),
            {
                key: factors * np.sqrt(share * self.transmission(key[0], time_s))
                for key in self._stage.mounted
                if key[0] in self._rig.transmitters
            },
        )

    def clock_bias_s(self, node: str, time_s: float) -> float:
        """What the clock of the satellite in a radio's seat adds to every delay."""
        if node not in self._seats:
            return 0.0
        satellite = self._constellation.serving(time_s)[self._seats[node]]
        rng = generator(self._seed, "clock", self._constellation.names[satellite])
        return float(np.interp(rng.random(), (0, 1), sorted(self._outdoors.clock_bias_s)))

    def _surroundings(self, time_s: float) -> Surroundings:
        begun = [each for each in self._outdoors.stretches if each.start_s <= time_s]
        latest = max(begun, key=lambda each: each.start_s, default=None)
        return SURROUNDINGS[latest.surroundings if latest else "rural"]
