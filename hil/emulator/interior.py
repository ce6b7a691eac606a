"""What is inside a room, and so meets its multipath."""

import logging

import numpy as np

from hil.scenarios.world import Room
from radiotrack.channel.aperture import Aperture
from radiotrack.types import Bools, Floats

_log = logging.getLogger(__name__)

_IN_THE_WALL_M = 0.1
"""How far behind a wall an array may be, as a misplaced one that hangs on it is."""


class Interior:
    """The space between a room's faces."""

    def __init__(self, room: Room) -> None:
        self._centre_m = np.add(room.min_m, room.max_m) / 2
        self._reach_m = room.max_m - self._centre_m + _IN_THE_WALL_M
        self._strays: set[str] = set()

    def holds(self, places_m: Floats) -> Bools:
        """Whether each of ``[..., 3]`` places is in the room."""
        return np.asarray((np.abs(places_m - self._centre_m) <= self._reach_m).all(-1))

    def report_stray(self, node: str, array: Aperture) -> None:
        """Warn, once for each node, if it is outside the room."""
        if node not in self._strays and not self.holds(array.position_m).all():
            self._strays.add(node)
            _log.warning("%s is outside world.room, so no wall reflects to it or from it", node)
