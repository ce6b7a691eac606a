"""What moves in a world and is no part of its rig: people, and scatterers with a course."""

from typing import NamedTuple

import numpy as np

from hil.emulator.poses import Trajectory
from hil.emulator.randomness import generator
from hil.emulator.shadows import Body
from hil.scenarios.world import World
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.paths import reflectivity
from radiotrack.geometry import so3
from radiotrack.types import Complexes, Floats


class MovingPoint(NamedTuple):
    """A scatterer over the slots of an epoch.

    Attributes:
        point: One element, at ``[slot, 3]`` places.
        reflectivity: ``[slot]`` factor on its two hops, which is zero while it is away.
        nearest_m: From within this range it reflects no more than a mirror would, although the
            radar equation grows without bound.
    """

    point: Aperture
    reflectivity: Complexes
    nearest_m: float


class Passing(NamedTuple):
    """The traffic over the slots of an epoch."""

    bodies: list[Body]
    points: list[MovingPoint]


class Traffic:
    """The people and the moving scatterers of a world."""

    def __init__(self, world: World, wavelength_m: float, seed: int) -> None:
        self._wavelength_m = wavelength_m
        self._floor_m = world.room.min_m[2] if world.room else 0.0
        self._people = [
            (each, Trajectory(each.course, seed, f"world.people.{index}"))
            for index, each in enumerate(world.people)
        ]
        self._scatterers = [
            (each, Trajectory(each.course, seed, f"world.scatterers.{index}"))
            for index, each in enumerate(world.scatterers)
            if each.course
        ]
        self._turns = [
            np.exp(2j * np.pi * generator(seed, "traffic", kind).uniform(size=len(members)))
            for kind, members in (("people", self._people), ("scatterers", self._scatterers))
        ]

    def bodies(self, time_s: Floats) -> list[Body]:
        """The people at ``[slot]`` times."""
        bodies = []
        for person, trajectory in self._people:
            head_m = trajectory.at(time_s).position_m
            head_m[:, 2] = self._floor_m + person.height_m
            bodies.append(Body(head_m, person.width_m, trajectory.present(time_s)))
        return bodies

    def at(self, time_s: Floats) -> Passing:
        """Everything at ``[slot]`` times."""
        bodies = self.bodies(time_s)
        points = [
            self._point(
                body.head_m - [0, 0, person.height_m / 2],
                person.cross_section_m2,
                turn * body.present,
            )
            for (person, _), body, turn in zip(self._people, bodies, self._turns[0], strict=True)
            if person.cross_section_m2
        ]
        for (each, trajectory), turn in zip(self._scatterers, self._turns[1], strict=True):
            places_m = _carried_m(trajectory, np.array(each.position_m), time_s)
            factor = turn * trajectory.present(time_s)
            points.append(self._point(places_m, each.cross_section_m2, factor))
        return Passing(bodies, points)

    def fastest_mps(self, start_s: float, end_s: float) -> float:
        """The greatest mean speed of anything, between two times."""
        ends_s = np.array([start_s, end_s])
        places_m = [body.head_m for body in self.bodies(ends_s)]
        for each, trajectory in self._scatterers:
            places_m.append(_carried_m(trajectory, np.array(each.position_m), ends_s))
        moves_m = [float(np.linalg.norm(last - first)) for first, last in places_m]
        return max(moves_m, default=0.0) / (end_s - start_s)

    def _point(self, places_m: Floats, cross_section_m2: float, factor: Complexes) -> MovingPoint:
        size = reflectivity(np.array(cross_section_m2), self._wavelength_m)
        nearest_m = (cross_section_m2 / (4 * np.pi)) ** 0.5
        return MovingPoint(Aperture.probes(places_m), size * factor, nearest_m)


def _carried_m(trajectory: Trajectory, offset_m: Floats, time_s: Floats) -> Floats:
    """``[slot, 3]`` places of a point in a trajectory's frame."""
    pose = trajectory.at(time_s)
    return pose.position_m + so3.apply(pose.quaternion_xyzw, offset_m)
