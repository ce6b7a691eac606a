"""The ways from each satellite to the receiver in one epoch: direct, and off each surface.

What is measured of a route is a point of ``SPACE``: its length and the rate of that, both with the
clocks' errors, and its directions in the frames of the receiver's array and of the array that it
last left.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from radiotrack.channel.aperture import Aperture
from radiotrack.geometry import sphere
from radiotrack.geometry.arrays import steering_vectors
from radiotrack.geometry.manifolds import Euclidean, Product, Sphere
from radiotrack.rig import Rig
from radiotrack.systems.leo.kinematics import Kinematics
from radiotrack.types import Complexes, Floats

SPACE = Product(length=Euclidean(1), rate=Euclidean(1), arrival=Sphere(), departure=Sphere())
ZENITH = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Route:
    """One way down, as of the middle of an epoch.

    Attributes:
        satellite: The transmitter whose seat it starts from.
        surface: What it bounces off, if anything.
        source: The array that its last hop leaves.
        source_mps: ``[3]`` the velocity of that array.
        before_m: The length up to there.
        before_mps: The rate of that.
        curve_m: ``[slot]`` what the orbit adds to the length at each slot, beyond a steady rate.
        sender: The satellite's array.
    """

    satellite: str
    seat: int
    surface: str | None
    source: Aperture
    source_mps: Floats
    before_m: float
    before_mps: float
    curve_m: Floats
    sender: Aperture

    @property
    def name(self) -> str:
        """As ``Conditions`` has it."""
        return f"{self.satellite}/{self.surface}" if self.surface else self.satellite

    def weights(
        self, beams: Mapping[str, Complexes], profiles: Mapping[str, Complexes], wavelength_m: float
    ) -> Complexes:
        """``[slot, element]`` the field that leaves the source's elements, up to a common gain."""
        precoder = beams[self.satellite][:, 0]
        if self.surface is None:
            return precoder
        down, up = (
            steering_vectors(here.elements_m, here.direction(there.position_m), wavelength_m)
            for here, there in ((self.sender, self.source), (self.source, self.sender))
        )
        return (precoder @ down)[:, None] * up * profiles[self.surface]


class Sky:
    """The routes of a rig, and what each would measure in any state."""

    def __init__(self, rig: Rig, kinematics: Kinematics) -> None:
        self._rig, self._kinematics = rig, kinematics
        self.wavelength_m = rig.waveform.wavelength_m
        ((self.receiver_name, receiver),) = rig.receivers.items()
        self.receiver = receiver.antennas[0].aperture(self.wavelength_m)
        self.surfaces = {n: each.aperture(self.wavelength_m) for n, each in rig.surfaces.items()}
        self._mounted = {
            name: rig.radios[name].antennas[0].aperture(self.wavelength_m)
            for name in rig.satellites
        }

    def routes(self, centre_s: float, since_s: Floats, place_m: Floats) -> list[Route]:
        """For each satellite that is up, the direct one and one off each surface that faces it.

        Args:
            since_s: ``[slot]`` from the centre.
            place_m: ``[3]`` about where the receiver is.
        """
        orbits, routes = self._rig.constellation(), []
        serving = orbits.serving(centre_s)
        flight = orbits.flight(serving, centre_s + np.append(0, since_s))
        for seat, (name, mounted) in enumerate(self._mounted.items()):
            if serving[seat] < 0:
                continue
            path = mounted.carried(flight.position_m[seat], flight.rotation[seat])
            sender = replace(path, position_m=path.position_m[0], rotation=path.rotation[0])
            orbit_mps = flight.velocity_mps[seat, 0]
            for surface, panel in [(None, None), *self.surfaces.items()]:
                offsets_m = path.position_m - (panel.position_m if panel else place_m)
                lengths_m = np.linalg.norm(offsets_m, axis=-1)
                rate = float(offsets_m[0] @ orbit_mps / lengths_m[0])
                curve_m = lengths_m[1:] - lengths_m[0] - rate * since_s
                if panel is None:
                    routes.append(Route(name, seat, None, sender, orbit_mps, 0, 0, curve_m, sender))
                elif panel.pattern(panel.direction(sender.position_m)[2]) > 0:
                    first_hop = float(lengths_m[0]), rate, curve_m
                    routes.append(
                        Route(name, seat, surface, panel, np.zeros(3), *first_hop, sender)
                    )
        return routes

    def predict(self, route: Route, states: Floats) -> Floats:
        """``[..., 8]`` points of ``SPACE``. With no orientation, arrival is along the boresight."""
        parts = self._kinematics.state.split(states)
        back_m = route.source.position_m - parts["position"]
        distance_m = np.sqrt(np.vecdot(back_m, back_m))
        back = back_m / distance_m[..., None]
        clock_m, clock_mps = self._kinematics.clock(states, route.seat)
        rate_mps = np.vecdot(route.source_mps - parts["velocity"], back)
        return SPACE.join(
            length=(route.before_m + distance_m + clock_m)[..., None],
            rate=(route.before_mps + rate_mps + clock_mps)[..., None],
            arrival=self._arrival(back, states),
            departure=-back @ route.source.rotation,
        )

    def _arrival(self, back: Floats, states: Floats) -> Floats:
        rotation = self._kinematics.rotation(states)
        if rotation is None:
            return ZENITH
        return sphere.unit((back[..., None, :] @ rotation)[..., 0, :] @ self.receiver.rotation)

    def over_slots(self, route: Route, state: Floats, since_s: Floats) -> Floats:
        """``[slot, 8]`` as the receiver coasts from one ``state`` and the satellite flies on."""
        states = np.tile(state, (len(since_s), 1))
        parts = self._kinematics.state.split(states)
        parts["position"] += since_s[:, None] * parts["velocity"]
        centre, points = self.predict(route, state), self.predict(route, states)
        # The satellite stood still in those, so its part of the rate is added, with the clock's.
        back = sphere.unit(route.source.position_m - state[:3])
        points[:, 0] += (centre[1] + back @ state[3:6]) * since_s + route.curve_m
        if route.surface is None:  # the two motions are not quite apart, over a turning line
            across = route.source_mps - back * (back @ route.source_mps)
            points[:, 0] -= across @ state[3:6] * since_s**2 / centre[0]
        return points
