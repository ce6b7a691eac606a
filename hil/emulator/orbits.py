"""Where the satellites truly are, against where their elements put them."""

import numpy as np

from hil.emulator.randomness import generator
from hil.scenarios.world import Outdoors
from radiotrack.rig import Rig
from radiotrack.types import Floats

_STEP_S = 1e-3
"""Over this the turn of a satellite's frame is differenced."""


class TrueOrbits:
    """Each satellite keeps one offset in its own frame, as a TLE's error nearly does in a pass."""

    def __init__(self, rig: Rig, outdoors: Outdoors | None, seed: int) -> None:
        self._rig, self._outdoors, self._seed = rig, outdoors or Outdoors(), seed

    def flight(self, seat: str, time_s: Floats, now_s: float) -> tuple[Floats, Floats, Floats]:
        """``[time, ...]`` position, velocity and rotation of what has a seat at ``now_s``."""
        orbits = self._rig.constellation()
        satellite = orbits.serving(now_s)[self._rig.satellites.index(seat), None]
        position_m, velocity_mps, rotation = (part[0] for part in orbits.flight(satellite, time_s))
        offset_m = self._offset_m(seat, orbits.names[satellite[0]])
        if not offset_m.any():
            return position_m, velocity_mps, rotation
        turning = (orbits.flight(satellite, time_s + _STEP_S).rotation[0] - rotation) / _STEP_S
        return position_m + rotation @ offset_m, velocity_mps + turning @ offset_m, rotation

    def _offset_m(self, seat: str, satellite: str) -> Floats:
        """Along the track, across it and radially."""
        stated_m = np.array(self._outdoors.orbit_offsets_m.get(seat, (0.0, 0.0, 0.0)))
        if (errors := self._outdoors.orbit_errors) is None:
            return stated_m
        spread_m = errors.along_track_std_m, errors.cross_track_std_m, errors.radial_std_m
        return generator(self._seed, "orbit", satellite).normal(stated_m, spread_m)
