"""Position and orientation on SE(3), from base stations with antenna arrays.

After Xu et al., "Intrinsic Cramér-Rao Bound based 6D Localization and Tracking for 5G/6G Systems".
Its own parts are the state on SE(3), and a filter that is given a snapshot of the pose.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from radiotrack.geometry import se3, so3
from radiotrack.geometry.manifolds import Product
from radiotrack.measurement.base import Readings
from radiotrack.measurement.models import AOA, LinkModel
from radiotrack.rig import Rig
from radiotrack.rig.settings import Settings
from radiotrack.schema import NonNegative
from radiotrack.state.bodies import Agility, Body, Rigid
from radiotrack.state.space import StateSpace
from radiotrack.tracker.search import Found
from radiotrack.tracker.system import defaults
from radiotrack.tracker.tracker import Tracker
from radiotrack.tracking import Belief, Filter, FusionFilter, Measurement, Motion, Update
from radiotrack.tracking.detection import Detection
from radiotrack.tracking.kalman import gate_limit
from radiotrack.types import Floats, Ints

_UNKNOWN_CLOCK_S = 3e-7
_ALIKE = 1 - 1e-5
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
    coupling: Literal["pose", "links"] = "links"
    """What the filter is given: each base station's ToA, AoD and AoA, or as in the paper the
    snapshot pose wherever there is one. Only the first can tell which station is misplaced."""
    snapshot_covariance: Literal["perturbation", "logarithm"] = "perturbation"
    """That of a small step in the body frame, which is what the filters take it for, or the paper's
    baseline: that of the logarithm of the whole pose, which depends on the origin."""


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
        if self.settings.clock == "known":
            return rig
        return rig.with_defaults(dict.fromkeys(rig.receivers, clock))

    def body(self, mover: str, readings: Readings, agility: Agility) -> Body:
        return Rigid(agility, self.rig.imu_of(mover))

    def has_watches(self) -> bool:
        """A snapshot says nothing of the stations."""
        return self.settings.coupling == "links" and super().has_watches()

    def choose(self, mover: str, found: Found) -> Found | None:
        """A flat array cannot tell front from back, so two stations leave a mirror image."""
        space = self.spaces[mover]
        side = self.settings.side or ("motion" if self.rig.imu_of(mover) else "upright")
        # A scatterer that every station lights up passes for a receiver whose clock runs late.
        is_late = any(each.quantity == "clock" for each in space.tolerances.values())
        if is_late and _arrive_alike(found.used):
            return None
        if side == "motion" or len(found.beliefs) < 2:
            return found
        placement = space.at(np.array([each.mean for each in found.beliefs]), 0.0)
        favour = placement.body.rotation[:, 2, 2]
        if side == "front":
            favour = np.sum([placement.geometry(e).arrival for e in self.readings_of(mover)], 0)[
                :, 2
            ]
        return found.only(int(favour.argmax()))

    def filter(self) -> Filter:
        """A snapshot holds the pose and the clock alone, so it needs exact stations."""
        inner, (space, *others) = super().filter(), self.spaces.values()
        is_exact = all(each.quantity == "clock" for each in space.tolerances.values())
        if self.settings.coupling == "pose" and is_exact and not others:
            return SnapshotFirst(inner, space, self.settings.snapshot_covariance == "logarithm")
        return inner


def _model(measurement: Measurement) -> LinkModel:
    assert isinstance(measurement.predict, LinkModel)
    return measurement.predict


def _arrive_alike(detections: Sequence[Detection]) -> bool:
    """Whether there are several AoAs, and they may all be one."""
    arrivals = []
    for each in detections:
        rows = [row for row, quantity in enumerate(_model(each).quantities) if quantity in AOA]
        if len(rows) == len(AOA) and each.periods is not None:
            arrivals.append(
                (each.value[rows], each.covariance[np.ix_(rows, rows)], each.periods[rows])
            )
    for (first, spread, periods), (second, other, _) in combinations(arrivals, 2):
        apart = (first - second + periods / 2) % periods - periods / 2
        if apart @ np.linalg.solve(spread + other, apart) > gate_limit(len(AOA), _ALIKE):
            return False
    return len(arrivals) > 1


def _places(at: Mapping[str, slice], names: Iterable[str]) -> Ints:
    return np.concatenate([np.r_[at[name]] for name in names])


def snapshot(space: StateSpace, about: Floats, measurements: Sequence[Measurement]) -> Belief:
    """The maximum-likelihood pose and clock near a state, with the intrinsic CRB as covariance."""
    state = space.manifold
    parts = {name: state.parts[name] for name in ("pose", *space.tolerances)}
    stored, rows = _places(state.stored, parts), _places(state.tangent, parts)
    stds = np.zeros(state.dim)
    stds[rows], stds[3:6] = _WIDE_M, _WIDE_RAD
    wide = Belief(state, about, np.diag(stds**2))
    fitted = FusionFilter(gate_probability=None).update(wide, measurements).belief
    return Belief(Product(**parts), fitted.mean[stored], fitted.covariance[np.ix_(rows, rows)])


def of_logarithm(pose: Floats, covariance: Floats) -> Floats:
    """The covariance that the paper's (47) and (48) give a snapshot.

    Its state is ``T = [R, Rp] = exp(ρ, r)``, with ``R`` from world to body. It takes the errors of
    the position and the rotation for those of ``J(r)·ρ`` and ``r``, and finds that of ``(ρ, r)``.
    Its filters take the result for the covariance of a step on the left of ``T``, which is our step
    in the body frame with the turn reversed.

    Args:
        pose: ``[7]``.
        covariance: Of a step in the body frame, and then of any clock.
    """
    to_body = so3.inverse(pose[3:])
    shift_m = so3.apply(to_body, pose[:3])
    left = se3.left_jacobian(se3.log(np.concatenate([shift_m, to_body])))
    by_turn = left[:3, 3:] - so3.hat(shift_m) @ left[:3, :3]
    mapping = np.eye(len(covariance))
    mapping[:3, :6] = np.linalg.solve(left[:3, :3], np.hstack([so3.matrix(pose[3:]), by_turn]))
    return mapping @ covariance @ mapping.T


@dataclass(frozen=True)
class SnapshotFirst:
    """Gives another filter the snapshot in place of the links, wherever that is near Gaussian."""

    inner: Filter
    space: StateSpace
    is_published: bool = False

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        """As the other filter does."""
        return self.inner.predict(belief, motion)

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        """With the snapshot, if there is one."""
        pose = self._pose(belief, measurements) if len(measurements) > 1 else None
        return self.inner.update(belief, [pose] if pose else measurements)

    def _pose(self, belief: Belief, measurements: Sequence[Measurement]) -> Measurement | None:
        found = snapshot(self.space, belief.mean, measurements)
        placement = self.space.at(belief.mean, 0.0)
        steepest = max(abs(placement.geometry(_model(e).link).arrival[2]) for e in measurements)
        if not np.trace(found.covariance[3:6, 3:6]) < (_GAUSSIAN * steepest) ** 2:
            return None
        stored = _places(self.space.manifold.stored, found.product.parts)
        covariance = found.covariance
        if self.is_published:
            covariance = of_logarithm(found.mean[:7], covariance)
        return Measurement(
            "pose", found.mean, covariance, lambda states: states[..., stored], found.manifold
        )
