"""Where every antenna and surface truly stands."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hil.emulator.orbits import TrueOrbits
from hil.emulator.poses import Trajectory
from hil.emulator.randomness import generator
from hil.scenarios.world import Misplacement, World
from radiotrack.channel.aperture import Aperture
from radiotrack.geometry import so3
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Array
from radiotrack.types import Floats

ArrayKey = tuple[str, int]
"""A node's name, and which of its antennas. A surface is its own antenna 0."""


class Placed(NamedTuple):
    """An array over the slots of an epoch.

    Attributes:
        key: Set if it never moves.
        polarisation: ``[..., 3]`` the axis of its field in the world. ``None`` is upright.
    """

    aperture: Aperture
    velocity_mps: Floats
    key: ArrayKey | None
    polarisation: Floats | None = None


class Stage:
    """The rig's arrays, with the world's poses and patterns, carried along by the movers."""

    def __init__(self, rig: Rig, world: World, seed: int) -> None:
        self._rig, self._nodes = rig, rig.nodes
        self.trajectories = {
            name: Trajectory(world.movers[name], seed, name) for name in rig.movers
        }
        arrays: dict[ArrayKey, Array] = {(name, 0): each for name, each in rig.surfaces.items()}
        for name, radio in rig.radios.items():
            arrays |= {(name, index): each for index, each in enumerate(radio.antennas)}
        drawn: Counter[ArrayKey] = Counter()
        for error in world.misplaced:
            key = error.node, error.antenna
            rng = generator(seed, "misplaced", error.node, f"{error.antenna}/{drawn[key]}")
            drawn[key] += any((*error.shift_std_m, *error.turn_std_deg))
            arrays[key] = _misplaced(arrays[key], error, rng)
        self._field_axes: dict[ArrayKey, int] = {}
        for pattern in world.patterns:
            key = pattern.node, pattern.antenna
            if pattern.polarisation:
                self._field_axes[key] = ("horizontal", "vertical").index(pattern.polarisation)
            true = pattern.model_dump(
                exclude={"node", "antenna", "polarisation"}, exclude_none=True
            )
            arrays[key] = arrays[key].model_copy(update=true)
        self._orbits = TrueOrbits(rig, world.outdoors, seed) if rig.sky else None
        self.mounted = {
            key: each.aperture(rig.waveform.wavelength_m) for key, each in arrays.items()
        }
        """Each array in the frame of what carries it."""

    def place(self, key: ArrayKey, time_s: Floats, now_s: float | None = None) -> Placed:
        """One array at ``[slot]`` times. A seat is as taken at ``now_s``, or in their middle."""
        mover = self._nodes[key[0]].mover
        if self._orbits and key[0] in self._rig.satellites:
            now_s = float(time_s.mean()) if now_s is None else now_s
            position_m, velocity_mps, rotation = self._orbits.flight(key[0], time_s, now_s)
            return self._placed(key, self.mounted[key].carried(position_m, rotation), velocity_mps)
        if mover is None:
            return self._placed(key, self.mounted[key], None)
        pose = self.trajectories[mover].at(time_s)
        carried = self.mounted[key].carried(pose.position_m, so3.matrix(pose.quaternion_xyzw))
        return self._placed(key, carried, pose.velocity_mps)

    def _placed(self, key: ArrayKey, aperture: Aperture, velocity_mps: Floats | None) -> Placed:
        """With no velocity, the array never moves."""
        axis = self._field_axes.get(key)
        polarisation = None if axis is None else aperture.rotation[..., axis]
        if velocity_mps is None:
            return Placed(aperture, np.zeros(3), key, polarisation)
        return Placed(aperture, velocity_mps, None, polarisation)

    def present(self, node: str, time_s: float) -> bool:
        """Whether a node is there, which it is unless its mover has left or is yet to come."""
        mover = self._nodes[node].mover
        return mover is None or bool(self.trajectories[mover].present(np.array(time_s)))


def _misplaced(array: Array, error: Misplacement, rng: np.random.Generator) -> Array:
    shift_m = rng.normal(error.shift_m, error.shift_std_m)
    turn_deg = rng.normal(error.turn_deg, error.turn_std_deg).tolist()
    angles = zip(("azimuth_deg", "elevation_deg", "roll_deg"), turn_deg, strict=True)
    moved = {key: getattr(array, key) + turn for key, turn in angles}
    return array.model_copy(update=moved | {"position_m": tuple(array.position_m + shift_m)})
