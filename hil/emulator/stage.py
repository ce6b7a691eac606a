"""Where every antenna and surface truly stands."""

from typing import NamedTuple

import numpy as np

from hil.emulator.poses import Trajectory
from hil.scenarios.world import World
from radiotrack.channel.aperture import Aperture
from radiotrack.geometry import so3
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Array
from radiotrack.types import Floats

ArrayKey = tuple[str, int]
"""A node's name, and which of its antennas. A surface is its own antenna 0."""


class Placed(NamedTuple):
    """An array over the slots of an epoch. ``key`` is set if it never moves."""

    aperture: Aperture
    velocity_mps: Floats
    key: ArrayKey | None


class Stage:
    """The rig's arrays, misplaced as the world says and carried along by the movers."""

    def __init__(self, rig: Rig, world: World, seed: int) -> None:
        self._rig, self._nodes = rig, rig.nodes
        self.trajectories = {
            name: Trajectory(world.movers[name], seed, name) for name in rig.movers
        }
        arrays: dict[ArrayKey, Array] = {(name, 0): each for name, each in rig.surfaces.items()}
        for name, radio in rig.radios.items():
            arrays |= {(name, index): each for index, each in enumerate(radio.antennas)}
        for error in world.misplaced:
            array = arrays[error.node, error.antenna]
            angles = zip(("azimuth_deg", "elevation_deg", "roll_deg"), error.turn_deg, strict=True)
            moved = {key: getattr(array, key) + turn for key, turn in angles}
            moved["position_m"] = tuple(np.add(array.position_m, error.shift_m))
            arrays[error.node, error.antenna] = array.model_copy(update=moved)
        self.mounted = {
            key: each.aperture(rig.waveform.wavelength_m) for key, each in arrays.items()
        }
        """Each array in the frame of what carries it."""

    def place(self, key: ArrayKey, time_s: Floats) -> Placed:
        """One array at ``[slot]`` times."""
        mover = self._nodes[key[0]].mover
        if key[0] in self._rig.satellites:
            orbits, seat = self._rig.constellation(), self._rig.satellites.index(key[0])
            flight = orbits.flight(orbits.serving(float(time_s.mean()))[seat, None], time_s)
            aloft = self.mounted[key].carried(flight.position_m[0], flight.rotation[0])
            return Placed(aloft, flight.velocity_mps[0], None)
        if mover is None:
            return Placed(self.mounted[key], np.zeros(3), key)
        pose = self.trajectories[mover].at(time_s)
        carried = self.mounted[key].carried(pose.position_m, so3.matrix(pose.quaternion_xyzw))
        return Placed(carried, pose.velocity_mps, None)

    def present(self, node: str, time_s: float) -> bool:
        """Whether a node is there, which it is unless its mover has left or is yet to come."""
        mover = self._nodes[node].mover
        return mover is None or bool(self.trajectories[mover].present(np.array(time_s)))
