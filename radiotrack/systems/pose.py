"""Position and orientation on SE(3), from base stations with antenna arrays.

After Xu et al., "Intrinsic Cramér-Rao Bound based 6D Localization and Tracking for 5G/6G Systems".
Its own parts are the state on SE(3), and a filter that is given a snapshot of the pose.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from radiotrack.geometry.manifolds import Product
from radiotrack.measurement.base import Readings
from radiotrack.rig import Rig
from radiotrack.rig.settings import Settings
from radiotrack.schema import NonNegative
from radiotrack.systems.base import defaults
from radiotrack.systems.tracker import Tracker
from radiotrack.tracking import Belief, Filter, FusionFilter, Measurement, Motion, Update
from radiotrack.tracking.bodies import Agility, Body, Rigid
from radiotrack.tracking.search import Found
from radiotrack.tracking.state import StateSpace
from radiotrack.types import Floats

_UNKNOWN_CLOCK_S = 3e-7
_WIDE_M, _WIDE_RAD = 30.0, 1.0
_GAUSSIAN = 0.1
"""A snapshot passes for a Gaussian if its rotation is known to this share of the angle between the
array's plane and the steepest path. Closer to the plane, it merges with its mirror image."""


class PoseSettings(Settings):
    """What is known of the receiver's clock and its side, and what the filter is given."""

    clock: Literal["known", "unknown"] = "known"
    """Whether the receiver's clock is that of the base stations, or has a bias to be estimated."""
    clock_noise: NonNegative = 1e-11
    """Random walk of an unknown bias, in s/√s."""
    side: Literal["motion", "upright", "front"] | None = None
    """What settles between a pose and its mirror image: the motion sensor, a mover that starts
    more upright than upside down, or base stations that start in front of its array. Left out,
    `motion` with a sensor and `upright` without."""
    coupling: Literal["pose", "links"] = "pose"
    """What the filter is given: the snapshot pose wherever there is one, or always each base
    station's ToA, AoD and AoA."""


class Pose(Tracker):
    """One receiver with a planar array, which hears two or more base stations."""

    Settings = defaults(
        PoseSettings,
        planner="random",
        upright=False,
        speed_mps=1.0,
        acceleration_noise=0.01,
        turn_rate_deg_per_s=30.0,
        turn_noise=0.005,
        lost_std_m=3.0,
        max_paths=6,
    )
    trackers = ("fusion", "eskf", "ukf", "ekf")
    settings: PoseSettings

    @classmethod
    def check(cls, rig: Rig) -> None:
        """A side can only be settled by motion that is sensed."""
        super().check(rig)
        is_sensed = rig.imu or rig.settings.get("side") != "motion"
        cls.require({'rig.settings.side: "motion" needs a sensor in rig.imu': is_sensed})

    def as_known(self, rig: Rig) -> Rig:
        clock = {"clock_bias_std_s": _UNKNOWN_CLOCK_S, "clock_noise": self.settings.clock_noise}
        return (
            rig.with_defaults(dict.fromkeys(rig.receivers, clock))
            if self.settings.clock == "unknown"
            else rig
        )

    def body(self, mover: str, readings: Readings, agility: Agility) -> Body:
        return Rigid(agility, self.rig.imu)

    def choose(self, mover: str, found: Found) -> Found:
        """A flat array cannot tell front from back, so two stations leave a mirror image."""
        side, space = (
            self.settings.side or ("motion" if self.rig.imu else "upright"),
            self.spaces[mover],
        )
        if side == "motion" or len(found.beliefs) < 2:
            return found
        placement = space.at(np.array([each.mean for each in found.beliefs]), 0.0)
        favour = placement.body.rotation[:, 2, 2]
        if side == "front":
            favour = np.sum(
                [placement.geometry(e).arrival[:, 2] for e in self.readings_of(mover)], axis=0
            )
        return found.only(int(favour.argmax()))

    def filter(self) -> Filter:
        """A snapshot holds the pose and the clock alone, so it needs exact stations."""
        inner, (space, *others) = super().filter(), self.spaces.values()
        is_exact = all(each.quantity == "clock" for each in space.tolerances.values())
        return (
            SnapshotFirst(inner, space)
            if self.settings.coupling == "pose" and is_exact and not others
            else inner
        )


def snapshot(space: StateSpace, about: Floats, measurements: Sequence[Measurement]) -> Belief:
    """The maximum-likelihood pose and clock near a state, with the intrinsic CRB as covariance."""
    parts = {name: space.manifold.parts[name] for name in ("pose", *space.tolerances)}
    stored, rows = (
        np.r_[*(at[name] for name in parts)]
        for at in (space.manifold.stored, space.manifold.tangent)
    )
    stds = np.zeros(space.manifold.dim)
    stds[rows], stds[3:6] = _WIDE_M, _WIDE_RAD
    fitted = (
        FusionFilter(gate_probability=None)
        .update(Belief(space.manifold, about, np.diag(stds**2)), measurements)
        .belief
    )
    return Belief(Product(**parts), fitted.mean[stored], fitted.covariance[np.ix_(rows, rows)])


@dataclass(frozen=True)
class SnapshotFirst:
    """Gives another filter the snapshot in place of the links, wherever that is near Gaussian."""

    inner: Filter
    space: StateSpace

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        return self.inner.predict(belief, motion)

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        space = self.space
        if len(measurements) >= 2:
            found, placement = (
                snapshot(space, belief.mean, measurements),
                space.at(belief.mean, 0.0),
            )
            steepest = max(
                abs(placement.geometry(e.predict.link).arrival[2]) for e in measurements
            )
            if np.trace(found.covariance[3:6, 3:6]) < (_GAUSSIAN * steepest) ** 2:
                stored = np.r_[*(space.manifold.stored[name] for name in found.product.parts)]
                pose = Measurement(
                    "pose",
                    found.mean,
                    found.covariance,
                    lambda states: states[..., stored],
                    found.manifold,
                )
                return self.inner.update(belief, [pose])
        return self.inner.update(belief, measurements)
