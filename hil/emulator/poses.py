"""Where a mover truly is, at any time."""

from typing import NamedTuple

import numpy as np

from hil.emulator.randomness import generator
from hil.emulator.trajectories import Knots, lay_out
from hil.scenarios.trajectories import Presence
from radiotrack.errors import InputError
from radiotrack.types import Bools, Floats

_FIRST_HORIZON_S = 8.0


class Pose(NamedTuple):
    """``[time, 3]`` position and velocity, and ``[time, 4]`` orientation."""

    position_m: Floats
    velocity_mps: Floats
    quaternion_xyzw: Floats


class Trajectory:
    """A trajectory without end: it is laid out further as later times are asked for."""

    def __init__(self, course: Presence, seed: int, mover: str) -> None:
        self._course, self._seed, self._mover = course, seed, mover
        self._knots = self._lay_out(_FIRST_HORIZON_S)

    def _lay_out(self, duration_s: float) -> Knots:
        return lay_out(self._course, duration_s, generator(self._seed, "course", self._mover))

    def present(self, time_s: Floats) -> Bools:
        """Whether the mover is there at each time."""
        return (time_s >= self._course.enter_s) & (time_s < (self._course.leave_s or np.inf))

    def at(self, time_s: Floats) -> Pose:
        """The pose at ``[time]``. Position is a cubic between knots, so velocity is its slope."""
        since_s = np.maximum(time_s - self._course.enter_s, 0)
        if since_s.max() >= self._knots.time_s[-1]:
            self._knots = self._lay_out(2 * float(since_s.max()))
        knots = self._knots
        if since_s.max() >= knots.time_s[-1]:
            raise InputError(
                f"the trajectory of {self._mover} ends after {knots.time_s[-1]:.4g} s: "
                "run fewer epochs"
            )
        after = np.searchsorted(knots.time_s, since_s, side="right")
        before = after - 1
        span = (knots.time_s[after] - knots.time_s[before])[:, None]
        share = (since_s - knots.time_s[before])[:, None] / span

        first, last = knots.velocity_mps[before], knots.velocity_mps[after]
        mean = (knots.position_m[after] - knots.position_m[before]) / span
        square, cube = (3 * mean - 2 * first - last) * share, (first + last - 2 * mean) * share**2
        position_m = knots.position_m[before] + (first + square + cube) * share * span

        start, end = knots.quaternion_xyzw[before], knots.quaternion_xyzw[after]
        blend = start * (1 - share) + end * np.copysign(share, (start * end).sum(-1, keepdims=True))
        blend /= np.sqrt((blend**2).sum(-1, keepdims=True))
        return Pose(position_m, first + 2 * square + 3 * cube, blend)


class Standing(Trajectory):
    """One pose, for ever."""

    def __init__(self, position_m: Floats, quaternion_xyzw: Floats) -> None:
        self._course, self._pose = Presence(), (position_m, np.zeros(3), quaternion_xyzw)

    def at(self, time_s: Floats) -> Pose:
        """The same at every ``[time]``."""
        return Pose(*(np.tile(each, (len(time_s), 1)) for each in self._pose))
