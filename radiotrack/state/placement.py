"""Where every link runs in some states of a mover, and what clocks, cables and the air add."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radiotrack.channel.cascade import wavefront
from radiotrack.channel.links import Link, LinkGeometry, Pose, Terminal
from radiotrack.channel.troposphere import mapping_along
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Product
from radiotrack.rig import Rig
from radiotrack.state.bodies import UP, Body
from radiotrack.types import Complexes, Floats

if TYPE_CHECKING:
    from radiotrack.geometry.orbits import Flight


class Biases(NamedTuple):
    """What clocks and cables add to a link, as linear functions of a state.

    Those of several links have a further, last axis.

    Attributes:
        stated_m: What the rig says is added to the length.
        length: ``[size]`` what each number of a state adds to that.
        rate: ``[size]`` likewise for the rate.
    """

    stated_m: Floats
    length: Floats
    rate: Floats


def _same(first: Floats | None, second: Floats | None) -> bool:
    if first is second or first is None or second is None:
        return first is second
    return first.shape == second.shape and first.tobytes() == second.tobytes()


class Staging:
    """Places the terminals of a rig in the states of one mover, which are on ``manifold``."""

    def __init__(self, rig: Rig, body: Body, manifold: Product) -> None:
        self.rig, self.body, self.manifold = rig, body, manifold
        self.stored = dict(manifold.stored)
        """Where a state holds each part, and each tolerance that takes turns in one."""
        self.turned = {
            name.removesuffix(" orientation"): np.r_[at]
            for name, at in manifold.stored.items()
            if name.endswith(" orientation")
        }
        """By array, where a state holds the error of its orientation."""
        self._latest: dict[tuple[int, bool], Placement] = {}
        self._biases: dict[Link, Biases] = {}
        self._flights: dict[tuple[float, bytes], Flight] = {}

    def at(self, states: Floats, time_s: float, since_s: Floats | None = None) -> "Placement":
        """Of ``[..., size]`` states at a time, or of one as it coasts on for ``[slot]`` times."""
        # Each measurement asks about the same states in turn, for the gate and for the filter.
        kind = states.ndim, since_s is None
        latest = self._latest.get(kind)
        if latest and latest.states is states and latest.time_s == time_s and since_s is None:
            return latest
        if latest is None or not latest.is_of(states, time_s, since_s):
            latest = self._latest[kind] = Placement(self, states, time_s, since_s)
        latest.states = states  # so that the next to ask need not compare the numbers
        return latest

    def biases(self, link: Link) -> Biases:
        """Of one link."""
        if link not in self._biases:
            sent, received, radios = link.transmitter.node, link.receiver.node, self.rig.radios

            def error(name: str) -> Floats:
                picked = np.zeros(self.manifold.size)
                picked[self.stored.get(name, slice(0))] = 1
                return picked

            self._biases[link] = Biases(
                np.array(radios[sent].range_bias_m + radios[received].range_bias_m),
                error(f"{sent} range")
                + error(f"{received} range")
                + error(f"{link.name} wander")
                + error("kit offset")
                + error(f"{received} clock")
                - error(f"{sent} clock")
                + error(f"{link.transmitter.name} to {received} cable")
                + error(f"{sent} to {received} start"),
                error(f"{received} clock rate") - error(f"{sent} clock rate"),
            )
        return self._biases[link]

    def flight(self, seat: int, time_s: float, since_s: Floats | None) -> tuple[Pose, Floats]:
        """The pose of the satellite that has a seat at a time, and the rate of its rotation."""
        key = time_s, b"" if since_s is None else since_s.tobytes()
        if key not in self._flights:
            if len(self._flights) > 8:
                self._flights.clear()
            orbits = self.rig.constellation()
            times = time_s + np.append([0.0, 0.01], [] if since_s is None else since_s)
            self._flights[key] = orbits.flight(orbits.serving(time_s), times)
        flight, when = self._flights[key], 0 if since_s is None else slice(2, None)
        position_m, velocity_mps, rotation = (each[seat, when] for each in flight)
        turning = (flight.rotation[seat, 1] - flight.rotation[seat, 0]) / 0.01
        return Pose(position_m, rotation, velocity_mps), turning


class Placement:
    """Where the terminals stand in some states, with the rig's errors as those states have them."""

    def __init__(
        self, space: Staging, states: Floats, time_s: float, since_s: Floats | None
    ) -> None:
        self.space, self.states, self.time_s, self._since_s = space, states, time_s, since_s
        parts = {name: states[..., space.manifold.stored[name]] for name in space.body.parts}
        self.body = space.body.pose(parts, since_s)
        self._poses: dict[Terminal, Pose] = {}
        self._geometries: dict[Link, LinkGeometry] = {}
        self._bundles: dict[tuple[Link, ...], Bundle] = {}
        self._waves: dict[tuple[Terminal, Terminal], Complexes] = {}

    def is_of(self, states: Floats, time_s: float, since_s: Floats | None) -> bool:
        """Whether it was made for the same numbers."""
        return (
            time_s == self.time_s and _same(states, self.states) and _same(since_s, self._since_s)
        )

    def error(self, device: str, quantity: str, index: int = 0) -> Floats | float:
        """``[...]`` one number of a tolerance, which is zero if the state has no such part."""
        part = self.space.stored.get(f"{device} {quantity}")
        return 0.0 if part is None else self.states[..., part.start + index]

    def pose(self, terminal: Terminal) -> Pose:
        """Of one array in the world."""
        if terminal not in self._poses:
            self._poses[terminal] = self._place(terminal)
        return self._poses[terminal]

    def geometry(self, link: Link) -> LinkGeometry:
        """Of one link."""
        if link not in self._geometries:
            self._geometries[link] = LinkGeometry([self.pose(each) for each in link.terminals])
        return self._geometries[link]

    def bundle(self, links: tuple[Link, ...]) -> "Bundle":
        """Of several links of one kind at once."""
        if links not in self._bundles:
            batch = self.states.shape[:-1] if self._since_s is None else self._since_s.shape
            self._bundles[links] = Bundle(self, links, batch, self._since_s)
        return self._bundles[links]

    def wave(self, array: Terminal, source: Terminal) -> Complexes:
        """``[..., element]`` the spherical wave from one terminal at another."""
        if (array, source) not in self._waves:
            self._waves[array, source] = wavefront(
                array.at(self.pose(array)),
                self.pose(source).position_m,
                self.space.rig.waveform.wavelength_m,
            )
        return self._waves[array, source]

    def position_m(self, terminal: Terminal) -> Floats:
        """That of :meth:`pose`, for much less work."""
        arm_m = self._arm_m(terminal)
        return arm_m if terminal.is_fixed else self._carrier(terminal).place_m(arm_m)

    def added_rate_mps(self, link: Link) -> Floats:
        """``[...]`` what the clocks and the air add to the rate of a link's length."""
        return self.bundle((link,)).added_mps[..., 0]

    def added_length_m(self, link: Link) -> Floats:
        """``[...]`` what clocks, cables and the air add to a link's length."""
        return self.bundle((link,)).added_m[..., 0]

    def bias_m(self, biases: Biases, geometry: LinkGeometry, since_s: Floats | None) -> Floats:
        """``[..., link]`` what clocks and cables add to lengths, some time after the states."""
        added_m = biases.stated_m + self.states @ biases.length
        if since_s is not None:
            added_m = added_m + since_s * (self.states @ biases.rate)
        if scale := self.space.manifold.stored.get("kit scale"):
            added_m = added_m + self.states[..., scale] * geometry.length_m
        if walk := self.space.manifold.stored.get("range walk"):
            added_m = added_m + self.states[..., walk] * np.log2(geometry.length_m)
        return added_m

    @cached_property
    def _turns(self) -> dict[str, Floats]:
        """By array, ``[..., 3, 3]`` the error of its orientation."""
        turned = self.space.turned
        if not turned:
            return {}
        every = so3.matrix(so3.exp(self.states.take(list(turned.values()), -1)))
        return {name: every[..., at, :, :] for at, name in enumerate(turned)}

    def _place(self, terminal: Terminal) -> Pose:
        rotation = terminal.mounted.rotation
        if terminal.name in self._turns:
            rotation = rotation @ self._turns[terminal.name]
        mounted = Pose(self._arm_m(terminal), rotation)
        return mounted if terminal.is_fixed else self._carrier(terminal).carrying(mounted)

    def _shift_m(self, terminal: Terminal) -> Floats | None:
        part = self.space.stored.get(f"{terminal.name} position")
        return None if part is None else self.states[..., part]

    def _arm_m(self, terminal: Terminal) -> Floats:
        """Its position in the frame of what carries it."""
        arm_m, shift_m = terminal.mounted.position_m, self._shift_m(terminal)
        if terminal.mover is not None and not self.space.body.is_oriented:
            arm_m = arm_m * UP  # it may point any way
        return arm_m if shift_m is None else arm_m + shift_m

    def _carrier(self, terminal: Terminal) -> Pose:
        if terminal.seat is None:
            return self.body
        satellite, turning = self.space.flight(terminal.seat, self.time_s, self._since_s)
        if (shift_m := self._shift_m(terminal)) is None:
            return satellite
        swing_mps = shift_m @ turning.T  # it turns with the orbit
        return satellite._replace(velocity_mps=satellite.velocity_mps + swing_mps)


class Bundle:
    """Links of one kind in a placement, as one further axis after those of the states.

    Links are of one kind if all or none pass a surface, and all or none start in orbit.

    Attributes:
        geometry: Of them all. A terminal that they share is not repeated along their axis.
        added_m: ``[..., link]`` what clocks, cables and the air add to each length.
        added_mps: The same for its rate.
        readings: What has been read of them so far, for the reader to keep under its own key.
    """

    def __init__(
        self,
        placement: Placement,
        links: Sequence[Link],
        batch: tuple[int, ...],
        since_s: Floats | None,
    ) -> None:
        space, self.shape = placement.space, (*batch, len(links))
        places = zip(*[link.terminals for link in links], strict=True)
        self.geometry = LinkGeometry([self._stacked(placement, each) for each in places])
        biases = Biases(*[np.array(e).T for e in zip(*map(space.biases, links), strict=True)])
        self.added_m = placement.bias_m(
            biases, self.geometry, None if since_s is None else since_s[:, None]
        )
        self.added_mps = placement.states @ biases.rate
        if links[0].transmitter.seat is not None and "zenith delay" in space.manifold.parts:
            satellite, ground = self.geometry.poses[:2]
            factor, rate = mapping_along(
                satellite.position_m - ground.position_m, satellite.velocity_mps
            )
            zenith_m = placement.states[..., space.manifold.stored["zenith delay"]]
            self.added_m = self.added_m + factor * zenith_m
            self.added_mps = self.added_mps + rate * zenith_m  # a satellite that sets sinks deeper
        self.readings: dict[Hashable, Floats] = {}

    def towards(self, here: int, there: int) -> Floats:
        """``[..., link, 3]`` as :meth:`LinkGeometry.towards` gives it, but once for each link."""
        if (here, there) not in self.readings:
            self.readings[here, there] = np.zeros((*self.shape, 3))
            self.readings[here, there] += self.geometry.towards(here, there)
        return self.readings[here, there]

    def _stacked(self, placement: Placement, terminals: Sequence[Terminal]) -> Pose:
        if terminals.count(terminals[0]) == len(terminals):
            position_m, rotation, velocity_mps = placement.pose(terminals[0])
            rotation = rotation[..., None, :, :] if rotation.ndim > 2 else rotation
            return Pose(position_m[..., None, :], rotation, velocity_mps[..., None, :])
        position_m, velocity_mps = np.empty((2, *self.shape, 3))
        rotation = np.empty((*self.shape, 3, 3))
        for at, each in enumerate(map(placement.pose, terminals)):
            position_m[..., at, :], rotation[..., at, :, :], velocity_mps[..., at, :] = each
        return Pose(position_m, rotation, velocity_mps)
