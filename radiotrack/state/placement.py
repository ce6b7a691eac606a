"""Where every link runs in some states of a mover, and what clocks, cables and the air add."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radiotrack.channel.links import Link, LinkGeometry, Pose, Terminal
from radiotrack.channel.troposphere import mapping_along
from radiotrack.geometry import so3
from radiotrack.state.bodies import UP
from radiotrack.types import Floats

if TYPE_CHECKING:
    from radiotrack.state.space import StateSpace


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


class Placement:
    """Where the terminals stand in some states, with the rig's errors as those states have them."""

    def __init__(
        self, space: "StateSpace", states: Floats, time_s: float, since_s: Floats | None
    ) -> None:
        self.space, self.states, self.time_s, self._since_s = space, states, time_s, since_s
        parts = {name: states[..., space.manifold.stored[name]] for name in space.body.parts}
        self.body = space.body.pose(parts, since_s)
        self._poses: dict[Terminal, Pose] = {}
        self._geometries: dict[Link, LinkGeometry] = {}
        self._slants: dict[Link, tuple[Floats, Floats]] = {}

    def is_of(self, states: Floats, time_s: float, since_s: Floats | None) -> bool:
        """Whether it was made for the same numbers."""
        return (
            time_s == self.time_s and _same(states, self.states) and _same(since_s, self._since_s)
        )

    def error(self, device: str, quantity: str, index: int = 0) -> Floats | float:
        """``[...]`` one number of a tolerance, which is zero if the state has no such part."""
        part = self.space.manifold.stored.get(f"{device} {quantity}")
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

    def position_m(self, terminal: Terminal) -> Floats:
        """That of :meth:`pose`, for much less work."""
        arm_m = self._arm_m(terminal)
        return arm_m if terminal.is_fixed else self._carrier(terminal).place_m(arm_m)

    def added_rate_mps(self, link: Link) -> Floats:
        """``[...]`` what the clocks and the air add to the rate of a link's length."""
        added_mps = self.states.dot(self.space.biases(link).rate)
        if self._has_air(link):  # a satellite that sets sinks into more of it
            added_mps = added_mps + self._air(link)[1]
        return added_mps

    def added_length_m(self, link: Link) -> Floats:
        """``[...]`` what clocks, cables and the air add to a link's length."""
        added_m = self.bias_m(self.space.biases(link), self.geometry(link), self._since_s)
        return added_m + self._air(link)[0] if self._has_air(link) else added_m

    def _has_air(self, link: Link) -> bool:
        return link.transmitter.seat is not None and "zenith delay" in self.space.manifold.parts

    def _air(self, link: Link) -> tuple[Floats, Floats]:
        """``[...]`` the troposphere's slant delay in metres, and its rate."""
        if link not in self._slants:
            satellite, ground = self.geometry(link).poses[:2]
            factor, rate = mapping_along(
                satellite.position_m - ground.position_m, satellite.velocity_mps
            )
            zenith_m = self.error("zenith", "delay")
            self._slants[link] = factor * zenith_m, rate * zenith_m
        return self._slants[link]

    def bias_m(self, biases: Biases, geometry: LinkGeometry, since_s: Floats | None) -> Floats:
        """The same without the air, for one link or for several, some time after the states."""
        added_m = biases.stated_m + self.states @ biases.length
        if since_s is not None:
            added_m = added_m + since_s * (self.states @ biases.rate)
        if scale := self.space.manifold.stored.get("kit scale"):
            per_metre = self.states[..., scale if biases.stated_m.ndim else scale.start]
            added_m = added_m + per_metre * geometry.length_m
        if walk := self.space.manifold.stored.get("range walk"):
            per_octave_m = self.states[..., walk if biases.stated_m.ndim else walk.start]
            added_m = added_m + per_octave_m * np.log2(geometry.length_m)
        return added_m

    @cached_property
    def _turns(self) -> dict[str, Floats]:
        """By array, ``[..., 3, 3]`` the error of its orientation."""
        turned = self.space.turned
        if not turned.owners:
            return {}
        every = so3.matrix(so3.exp(self.states.take(turned.stored.reshape(-1, 3), -1)))
        return {each.device: every[..., at, :, :] for at, each in enumerate(turned.owners[::3])}

    def _place(self, terminal: Terminal) -> Pose:
        rotation = terminal.mounted.rotation
        if terminal.name in self._turns:
            rotation = rotation @ self._turns[terminal.name]
        mounted = Pose(self._arm_m(terminal), rotation)
        return mounted if terminal.is_fixed else self._carrier(terminal).carrying(mounted)

    def _shift_m(self, terminal: Terminal) -> Floats | None:
        part = self.space.manifold.stored.get(f"{terminal.name} position")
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
