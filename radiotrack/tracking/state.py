"""The state of one mover, as its rig implies it, and where every link runs in any such state."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from radiotrack.channel.links import Link, LinkGeometry, Pose, Terminal
from radiotrack.channel.troposphere import mapping
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Euclidean, Product
from radiotrack.rig import Guess, Rig
from radiotrack.tracking.area import Area, halton
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.bodies import UP, Body
from radiotrack.tracking.models import Motion
from radiotrack.tracking.motion import drift_noise
from radiotrack.tracking.tolerances import Tolerance
from radiotrack.types import Floats

_ANY_TURN = 1.5
"""The deviation of an orientation that is not known, in radians."""


class StateSpace:
    """A body's parts, then one for each tolerance that is not zero.

    Attributes:
        manifold: The product of them all. Its first three numbers are the position.
        area: Where the mover may be.
    """

    def __init__(
        self, rig: Rig, mover: str, body: Body, area: Area, tolerances: Iterable[Tolerance] = ()
    ) -> None:
        self.rig, self.mover, self.body, self.area = rig, mover, body, area
        self.tolerances = {each.name: each for each in tolerances if each.std.any()}
        errors = {name: Euclidean(len(each.std)) for name, each in self.tolerances.items()}
        self.manifold = Product(**body.parts, **errors)
        self._latest: Placement | None = None
        self._flights: dict[tuple[int, float, bytes], tuple[Pose, Floats]] = {}

    @cached_property
    def pose_rows(self) -> list[int]:
        """The free axes of the position and of the orientation, in a covariance."""
        attitude, count = self.body.attitude, self.body.turns
        turns = np.r_[self.manifold.tangent[attitude]][-count:].tolist() if attitude else []
        return [*np.flatnonzero(self.area.free).tolist(), *turns]

    def at(self, states: Floats, time_s: float, since_s: Floats | None = None) -> "Placement":
        """Of ``[..., size]`` states at a time, or of one as it coasts on for ``[slot]`` times."""
        if since_s is not None:
            return Placement(self, states, time_s, since_s)
        # A filter asks each of its measurements about the same array in turn.
        if not (self._latest and self._latest.states is states and self._latest.time_s == time_s):
            self._latest = Placement(self, states, time_s, None)
        return self._latest

    def posed(
        self, base: Floats, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats
    ) -> Floats:
        """``[..., size]`` copies of a state, in other poses."""
        position_m = np.where(self.area.free, position_m, self.area.centre_m)
        parts = self.body.placed(position_m, velocity_mps, quaternion_xyzw)
        return self.manifold.join(**self.manifold.split(base) | parts)

    def prior(self, position_m: Floats, quaternion_xyzw: Floats = so3.IDENTITY) -> Belief:
        """At rest in a pose, and as uncertain as the area leaves it."""
        state, stds = self.manifold, np.zeros(self.manifold.dim)
        mean = np.zeros(state.size)
        for name, std in self.body.stds.items():
            stds[state.tangent[name]] = std
        for name, each in self.tolerances.items():
            mean[state.stored[name]], stds[state.tangent[name]] = each.mean, each.std
        stds[self.pose_rows] = _ANY_TURN
        stds[:3] = self.area.std_m
        return Belief(
            state, self.posed(mean, position_m, np.zeros(3), quaternion_xyzw), np.diag(stds**2)
        )

    def guessed(self, guess: Guess) -> Belief:
        """The belief that a rig states."""
        turn = so3.from_euler(np.radians(guess.yaw_pitch_roll_deg))
        prior, free = self.prior(np.array(guess.position_m), turn), self.area.free
        stds, tangent = np.sqrt(prior.covariance.diagonal()), self.manifold.tangent
        if self.body.attitude:
            stds[tangent[self.body.attitude]] = np.radians(guess.orientation_std_deg)
        stds[:3] = guess.position_std_m * free
        stds[tangent.get("velocity") or tangent["twist"]][:3] = guess.velocity_std_mps * free
        mean = self.posed(prior.mean, np.array(guess.position_m), guess.velocity_mps * free, turn)
        return Belief(self.manifold, mean, np.diag(stds**2))

    def samples(self, base: Floats, count: int, area: Area | None = None) -> Floats:
        """``[count, size]`` copies of a state, at rest and spread evenly over places and turns."""
        shares = halton(count, 6)
        if self.body.turns == 1:
            turns = so3.exp(2 * np.pi * shares[:, :1] * UP)
        else:  # Shoemake, "Uniform Random Rotations"
            sizes = np.sqrt([1 - shares[:, 0], shares[:, 0]]).T
            turns = (sizes * np.exp(2j * np.pi * shares[:, 4:])).view(float)
        places_m = (area or self.area).places(shares[:, 1:4])
        return self.posed(base, places_m, np.zeros((count, 3)), turns)

    def spread(self, belief: Belief) -> tuple[float, float]:
        """The deviations of the position and of the orientation, were the rig's poses known.

        They say how well a mover is followed. A survey's errors add to them, but lose no track.
        """
        rows = self._survey_rows
        slopes = _regression(belief.covariance, rows)
        variances = np.abs(
            belief.covariance.diagonal() - np.vecdot(slopes, belief.covariance[:, rows])
        )
        turns = [row for row in self.pose_rows if row > 2]
        return float(np.sqrt(variances[:3].sum())), float(np.sqrt(variances[turns].sum()))

    def as_reported(self, belief: Belief) -> Belief:
        """With the rig as it is stated, wherever a tolerance is only a default or cannot be seen.

        Such a tolerance widens the covariance. It does not move the estimate, which would let the
        multipath pull at a rig that has been surveyed better than the default. With no measurement
        to spare, the motion model alone would pull, towards a rig in which the mover is slower.
        """
        assumed = [e for e in self.tolerances.values() if e.is_default or not e.is_visible]
        if not assumed:
            return belief
        rows = self.rows_of(each.name for each in assumed)
        slopes = _regression(belief.covariance, rows)
        moved = np.concatenate([belief.part(each.name) - each.mean for each in assumed])
        prior = np.diag(np.concatenate([each.std**2 for each in assumed]))
        unlearnt = slopes @ (prior - belief.covariance[np.ix_(rows, rows)]) @ slopes.T
        mean = self.manifold.retract(belief.mean, -slopes @ moved)
        return Belief(self.manifold, mean, belief.covariance + unlearnt)

    def rows_of(self, names: Iterable[str]) -> list[int]:
        """Of some parts, in a covariance."""
        places = (self.manifold.tangent[name] for name in names)
        return [row for each in places for row in range(each.start, each.stop)]

    @cached_property
    def _survey_rows(self) -> list[int]:
        poses = (e for e in self.tolerances.values() if e.quantity in ("position", "orientation"))
        return self.rows_of(each.name for each in poses)

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """The body's, while clocks drift and satellites hand over their seats."""
        moving = self.body.motion(belief, start_s, end_s, imu)
        state, duration_s, noise = self.manifold, end_s - start_s, moving.noise.copy()
        renewed, drifting, fading = [], [], []
        for name, each in self.tolerances.items():
            if each.is_fleeting or (
                each.seat is not None and self._hands_over(each.seat, start_s, end_s)
            ):
                rows = np.r_[state.tangent[name]]
                noise[rows, rows] = each.std**2
                renewed.append((state.stored[name], each.mean))
            elif each.quantity == "clock rate":
                clock = f"{each.device} clock"
                noise += drift_noise(state, clock, name, duration_s, each.walk)
                drifting.append((state.stored[clock], state.stored[name]))
            elif each.memory_s:
                row, kept = state.tangent[name].start, np.exp(-duration_s / each.memory_s)
                noise[row, row] = each.std[0] ** 2 * (1 - kept**2)
                fading.append((state.stored[name], kept))
            elif each.walk:
                noise += drift_noise(state, name, "", duration_s, each.walk)

        def step(states: Floats) -> Floats:
            moved = moving.step(states).copy()
            for part, mean in renewed:
                moved[..., part] = mean
            for clock, rate in drifting:
                moved[..., clock] += duration_s * moved[..., rate]
            for part, share in fading:
                moved[..., part] *= share
            return moved

        changes = renewed or drifting or fading
        return replace(moving, step=step if changes else moving.step, noise=noise)

    def _hands_over(self, seat: int, start_s: float, end_s: float) -> bool:
        orbits = self.rig.constellation()
        return bool(orbits.serving(start_s)[seat] != orbits.serving(end_s)[seat])

    def flight(self, seat: int, time_s: float, since_s: Floats | None) -> tuple[Pose, Floats]:
        """The pose of the satellite that has a seat at a time, and the rate of its rotation."""
        key = seat, time_s, b"" if since_s is None else since_s.tobytes()
        if key not in self._flights:
            if len(self._flights) > 8 * len(self.rig.satellites):
                self._flights.clear()
            orbits = self.rig.constellation()
            times = time_s + np.append([0.0, 0.01], [] if since_s is None else since_s)
            flight = orbits.flight(orbits.serving(time_s)[seat, None], times)
            when = 0 if since_s is None else slice(2, None)
            position_m, velocity_mps, rotation = (each[0, when] for each in flight)
            turning = (flight.rotation[0, 1] - flight.rotation[0, 0]) / 0.01
            self._flights[key] = Pose(position_m, rotation, velocity_mps), turning
        return self._flights[key]


def _regression(covariance: Floats, rows: list[int]) -> Floats:
    """``[dim, row]`` how the state goes with some of its own rows."""
    across = covariance[rows]
    own = across[:, rows]
    return np.linalg.solve(own + np.diag(1e-12 * own.diagonal() + 1e-30), across).T


class Placement:
    """Where the terminals stand in some states, with the rig's errors as those states have them."""

    def __init__(
        self, space: StateSpace, states: Floats, time_s: float, since_s: Floats | None
    ) -> None:
        self.space, self.states, self.time_s, self._since_s = space, states, time_s, since_s
        self._parts = space.manifold.split(states)
        self.body = space.body.pose(self._parts, since_s)
        self._poses: dict[Terminal, Pose] = {}
        self._geometries: dict[Link, LinkGeometry] = {}

    def error(self, device: str, quantity: str) -> Floats | float:
        """``[...]`` a tolerance of one number, which is zero if the state has no such part."""
        part = self._parts.get(f"{device} {quantity}")
        return 0.0 if part is None else part[..., 0]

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

    def added_rate_mps(self, link: Link) -> Floats | float:
        """``[...]`` what the clocks add to the rate of a link's length."""
        sent, received = link.transmitter.node, link.receiver.node
        return self.error(received, "clock rate") - self.error(sent, "clock rate")

    def added_length_m(self, link: Link) -> Floats | float:
        """``[...]`` what clocks, cables and the air add to a link's length."""
        sent, received, radios = link.transmitter.node, link.receiver.node, self.space.rig.radios
        added_m = (
            radios[sent].range_bias_m
            + radios[received].range_bias_m
            + self.error(sent, "range")
            + self.error(received, "range")
            + self.error(link.name, "wander")
            + self.error(received, "clock")
            - self.error(sent, "clock")
            + self.error(f"{link.transmitter.name} to {received}", "cable")
            + self.error(f"{sent} to {received}", "start")
        )
        if "range walk" in self._parts:
            added_m = added_m + self.error("range", "walk") * np.log2(self.geometry(link).length_m)
        if self._since_s is not None:
            added_m = added_m + self._since_s * self.added_rate_mps(link)
        if link.transmitter.seat is not None and "zenith delay" in self._parts:
            geometry = self.geometry(link)
            height_m = (geometry.poses[0].position_m - geometry.poses[1].position_m)[..., 2]
            slant = mapping(np.arcsin(height_m / geometry.hops_m[0]))
            added_m = added_m + slant * self.error("zenith", "delay")
        return added_m

    def _place(self, terminal: Terminal) -> Pose:
        mounted, shift_m = terminal.mounted, self._parts.get(f"{terminal.name} position")
        if (turn := self._parts.get(f"{terminal.name} orientation")) is not None:
            mounted = replace(mounted, rotation=mounted.rotation @ so3.matrix(so3.exp(turn)))
        if terminal.seat is not None:
            carrier, turning = self.space.flight(terminal.seat, self.time_s, self._since_s)
            if shift_m is not None:  # it turns with the orbit
                carrier = carrier._replace(velocity_mps=carrier.velocity_mps + shift_m @ turning.T)
        elif terminal.mover is not None:
            carrier = self.body
            if not self.space.body.is_oriented:  # its arm may point any way
                mounted = replace(mounted, position_m=mounted.position_m * UP)
        else:
            position_m = mounted.position_m if shift_m is None else mounted.position_m + shift_m
            return Pose(position_m, mounted.rotation)
        pose = carrier.carrying(mounted)
        if shift_m is None:
            return pose
        return pose._replace(
            position_m=pose.position_m + (carrier.rotation @ shift_m[..., None])[..., 0]
        )
