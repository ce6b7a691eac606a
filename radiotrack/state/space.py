"""The state of one mover, as its rig implies it."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Euclidean, Product
from radiotrack.rig import Guess, Rig
from radiotrack.state.area import Area, halton
from radiotrack.state.bodies import UP, Body
from radiotrack.state.placement import Staging
from radiotrack.state.seats import Seats
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.models import Motion
from radiotrack.tracking.motion import drift_noise
from radiotrack.types import Floats, Ints

_ANY_TURN = 1.5
"""The deviation of an orientation that is not known, in radians."""


class Gathered(NamedTuple):
    """Some tolerances, with one entry for each of their numbers.

    Attributes:
        rows: In a covariance.
        stored: In a state.
        mean: Of the prior.
        variance: Of the prior.
    """

    owners: list[Tolerance]
    rows: Ints
    stored: Ints
    mean: Floats
    variance: Floats


class StateSpace(Staging):
    """A body's parts, then one for each tolerance that is not zero.

    Attributes:
        manifold: The product of them all. Its first three numbers are the position.
        area: Where the mover may be.
        tolerances: By name, without the watches on numbers that are taken as exact.
    """

    def __init__(
        self, rig: Rig, mover: str, body: Body, area: Area, tolerances: Iterable[Tolerance] = ()
    ) -> None:
        self.mover, self.area = mover, area
        self._errors = {each.name: each for each in tolerances if each.std.any()}
        self.tolerances = {name: e for name, e in self._errors.items() if not e.is_watch}
        errors = {name: Euclidean(len(each.std)) for name, each in self._errors.items()}
        super().__init__(rig, body, Product(**body.parts, **errors))
        self.body_dim = sum(each.dim for each in body.parts.values())
        self._gathered: dict[object, Gathered] = {}
        self._seats: Seats | None = None

    def share(self, seats: Seats) -> None:
        """Let anchors take turns in its parts, which must be the tolerances of ``seats``."""
        self._seats = seats
        self.stored |= {name: self.stored[part] for name, part in seats.aliases.items()}

    def device(self, tolerance: Tolerance, time_s: float) -> str:
        """Whose a tolerance is at a time."""
        if self._seats is None or tolerance.seat is None:
            return tolerance.device
        return self._seats.holder(tolerance.seat, time_s)

    @cached_property
    def pose_rows(self) -> list[int]:
        """The free axes of the position and of the orientation, in a covariance."""
        attitude, count = self.body.attitude, self.body.turns
        turns = np.r_[self.manifold.tangent[attitude]][-count:].tolist() if attitude else []
        return [*np.flatnonzero(self.area.free).tolist(), *turns]

    @cached_property
    def drives(self) -> dict[str, tuple[Ints, Ints]]:
        """By the setting of each process noise, the rows that it reaches and those it drives."""
        rows = {name: np.r_[at] for name, at in self.manifold.tangent.items()}
        if "twist" in rows:
            rows["position"], rows["heading"] = np.split(rows["pose"], 2)
            rows["velocity"], rows["heading_rate"] = np.split(rows["twist"], 2)
        pairs = {"acceleration_noise": ("position", "velocity")}
        pairs["turn_noise"] = (
            ("heading", "heading_rate") if "heading" in rows else ("orientation",) * 2
        )
        return {
            name: (np.union1d(rows[value], rows[rate]), rows[rate])
            for name, (value, rate) in pairs.items()
            if value in rows and rate in rows
        }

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
        for name, each in self._errors.items():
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
        variances = belief.covariance.diagonal()
        if len(self._survey.rows):
            slopes, across = _regression(belief.covariance, self._survey.rows)
            variances = variances - np.vecdot(slopes.T, across.T)
        sizes = np.abs(variances).tolist()
        return sum(sizes[:3]) ** 0.5, sum(sizes[row] for row in self.pose_rows if row > 2) ** 0.5

    def as_reported(self, belief: Belief) -> Belief:
        """With the rig as it is stated, wherever a tolerance is only a default or cannot be seen.

        Such a tolerance widens the covariance. It does not move the estimate, which would let the
        multipath pull at a rig that has been surveyed better than the default. With no measurement
        to spare, the motion model alone would pull, towards a rig in which the mover is slower.
        One that is not credited moves the estimate, but leaves the covariance as wide as before.
        """
        assumed = self._assumed
        if not len(assumed.rows):
            return belief
        slopes, across = _regression(belief.covariance, assumed.rows)
        is_undone = [each.is_default or not each.is_visible for each in assumed.owners]
        moved = (assumed.mean - belief.mean[assumed.stored]) * is_undone
        learnt = np.diag(assumed.variance) - across[:, assumed.rows]
        mean = self.manifold.retract(belief.mean, moved.dot(slopes))
        return Belief(self.manifold, mean, belief.covariance + slopes.T.dot(learnt).dot(slopes))

    def rows_of(self, names: Iterable[str]) -> list[int]:
        """Of some parts, in a covariance."""
        places = (self.manifold.tangent[name] for name in names)
        return [row for each in places for row in range(each.start, each.stop)]

    def gather(self, is_wanted: Callable[[Tolerance], object]) -> Gathered:
        """Some of the tolerances, side by side. The answer is kept for each ``is_wanted``."""
        if is_wanted not in self._gathered:
            self._gathered[is_wanted] = self._gather(is_wanted)
        return self._gathered[is_wanted]

    def _gather(self, is_wanted: Callable[[Tolerance], object]) -> Gathered:
        own = [each for each in self._errors.values() if is_wanted(each)]
        rows = np.array(self.rows_of(each.name for each in own), int)
        return Gathered(
            [each for each in own for _ in each.std],
            rows,
            rows + self.manifold.size - self.manifold.dim,  # only the body's parts are curved
            np.array([each.mean for each in own for _ in each.std]),
            np.array([std**2 for each in own for std in each.std]),
        )

    @cached_property
    def watched(self) -> Gathered:
        """The numbers that are taken as exact."""
        return self.gather(lambda each: each.is_watch)

    @cached_property
    def _survey(self) -> Gathered:
        return self.gather(lambda e: e.quantity in ("position", "orientation") and not e.is_watch)

    @cached_property
    def _assumed(self) -> Gathered:
        return self.gather(lambda e: e.is_default or not (e.is_visible and e.is_credited))

    @cached_property
    def _fading(self) -> tuple[Gathered, Floats]:
        """The tolerances that come and go, and the memory of each."""
        own = self.gather(lambda each: each.memory_s and not each.is_fleeting)
        return own, np.array([each.memory_s for each in own.owners], float)

    @cached_property
    def _changing(self) -> list[Tolerance]:
        """Those that may change in any other way."""
        return [
            each
            for each in self._errors.values()
            if each.is_fleeting
            or each.seat is not None
            or each.quantity == "clock rate"
            or each.walk
        ]

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """The body's, while clocks drift and satellites hand over their seats."""
        moving = self.body.motion(belief, start_s, end_s, imu)
        fading, memory_s = self._fading
        if not self._changing and not fading.owners:
            return moving
        state, duration_s, noise = self.manifold, end_s - start_s, moving.noise.copy()
        kept, renewed, drifting = np.ones(state.size), [], []
        kept[fading.stored] = shares = np.exp(-duration_s / memory_s)
        noise[fading.rows, fading.rows] = fading.variance * (1 - shares**2)
        for each in self._changing:
            name = each.name
            if each.is_fleeting or (
                each.seat is not None and self._hands_over(each.seat, start_s, end_s)
            ):
                np.fill_diagonal(noise[state.tangent[name], state.tangent[name]], each.std**2)
                renewed.append((state.stored[name], each.mean))
            elif each.quantity == "clock rate":
                clock = f"{each.device} clock"
                noise += drift_noise(state, clock, name, duration_s, each.walk)
                drifting.append((state.stored[clock], state.stored[name]))
            elif each.walk:
                noise += drift_noise(state, name, "", duration_s, each.walk)

        def step(states: Floats) -> Floats:
            moved = moving.step(states) * kept
            for part, mean in renewed:
                moved[..., part] = mean
            for clock, rate in drifting:
                moved[..., clock] += duration_s * moved[..., rate]
            return moved

        return Motion(step, noise, moving.target)

    def _hands_over(self, seat: int, start_s: float, end_s: float) -> bool:
        if self._seats:
            return self._seats.holder(seat, start_s) != self._seats.holder(seat, end_s)
        orbits = self.rig.constellation()
        return bool(orbits.serving(start_s)[seat] != orbits.serving(end_s)[seat])


def _regression(covariance: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """``[row, dim]`` how the state goes with some of its own rows, and those of the covariance."""
    across = covariance.take(rows, 0)
    own = across.take(rows, 1)
    own.flat[:: len(own) + 1] = (1 + 1e-12) * own.diagonal() + 1e-30
    return lapack.dgesv(own, across)[2], across
