"""A track against the truth. Nothing here feeds back into a tracker."""

from dataclasses import dataclass, replace

import numpy as np

from radiotrack.bounds.posterior import next_bound
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import wrap
from radiotrack.pipeline import Step
from radiotrack.track import Poses, Track, Truth
from radiotrack.tracker.system import Conditions, System
from radiotrack.tracking.belief import Belief
from radiotrack.types import Floats

MISLEADING_SIGMAS = 5.0
_FIXED_AXIS = 1e-14
"""A variance this small against the largest belongs to an axis that is not estimated."""


@dataclass(frozen=True)
class Errors:
    """Estimate minus truth, NaN where either is missing.

    Attributes:
        position_m: ``[epoch, mover, 3]``.
        orientation_rad: ``[epoch, mover, 3]`` in the body frame, without the turn about a blind
            axis.
        heading_rad: ``[epoch, mover]`` about the vertical.
        nees: ``[epoch, mover]`` normalised squared error of position and orientation, per degree
            of freedom.
    """

    position_m: Floats
    orientation_rad: Floats
    heading_rad: Floats
    nees: Floats


def errors(track: Track, truth: Poses, blind_axis: Floats | None = None) -> Errors:
    """How far a track is from the truth at the same times."""
    position_m = track.position_m - truth.position_m
    relative = so3.multiply(so3.inverse(truth.quaternion_xyzw), track.quaternion_xyzw)
    covariance = track.orientation_covariance_rad2
    if blind_axis is None:
        orientation_rad, pointer = so3.log(relative), np.array([1.0, 0.0, 0.0])
    else:
        seen = so3.apply(so3.inverse(relative), blind_axis)
        normal = np.cross(seen, blind_axis)
        angle = np.arctan2(np.linalg.norm(normal, axis=-1), seen @ blind_axis)
        orientation_rad, pointer = normal / np.sinc(angle / np.pi)[..., None], blind_axis
        across = np.eye(3) - np.outer(blind_axis, blind_axis)
        covariance = across @ covariance @ across

    def bearing(poses: Poses) -> Floats:
        pointing = so3.apply(poses.quaternion_xyzw, pointer)
        return np.arctan2(pointing[..., 1], pointing[..., 0])

    squares, freedoms = np.add(
        normalised_squares(position_m, track.position_covariance_m2),
        normalised_squares(orientation_rad, covariance),
    )
    nees = squares / np.where(freedoms > 0, freedoms, np.nan)
    return Errors(position_m, orientation_rad, wrap(bearing(track) - bearing(truth)), nees)


def normalised_squares(error: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The squared Mahalanobis length of each error and its degrees of freedom, or zeros."""
    known = np.isfinite(error.sum(-1) + covariance.sum((-2, -1)))
    variances, axes = np.linalg.eigh(np.where(known[..., None, None], covariance, 0))
    free = variances > _FIXED_AXIS * variances[..., -1:]
    along = (np.where(known[..., None], error, 0)[..., None, :] @ axes)[..., 0, :]
    return (along**2 / np.where(free, variances, np.inf)).sum(-1), free.sum(-1).astype(float)


def mean_of_known(values: Floats) -> float | None:
    """The mean of the values that are not NaN, if there are any."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else None


def rms_of_known(lengths: Floats) -> float | None:
    """Their root mean square."""
    mean = mean_of_known(lengths**2)
    return None if mean is None else mean**0.5


def misleading_fraction(track: Track, error: Errors) -> float | None:
    """The share of the epochs with a trusted fix whose position is over 5σ out, by Mahalanobis."""
    squares, _ = normalised_squares(error.position_m, track.position_covariance_m2)
    return mean_of_known(((squares > MISLEADING_SIGMAS**2) & track.trusted).any(1).astype(float))


def score(
    track: Track, truth: Truth | None, blind_axis: Floats | None = None
) -> dict[str, float | None]:
    """The figures of a run, over every epoch that has a fix. What cannot be known is ``None``."""
    names = (
        "position_rmse_m",
        "position_bound_m",
        "orientation_rmse_deg",
        "heading_rmse_deg",
        "nees",
        "misleading_fraction",
    )
    if truth is None:
        return dict.fromkeys(names)
    error = errors(track, truth, blind_axis)
    distance_m = np.linalg.norm(error.position_m, axis=-1)
    figures = (
        rms_of_known(distance_m),
        rms_of_known(truth.position_bound_m[np.isfinite(distance_m)]),
        rms_of_known(np.degrees(np.linalg.norm(error.orientation_rad, axis=-1))),
        rms_of_known(np.degrees(error.heading_rad)),
        mean_of_known(error.nees),
        misleading_fraction(track, error),
    )
    return dict(zip(names, figures, strict=True))


class PosteriorBound:
    """The posterior Cramér-Rao bound along the true trajectory, for the plans that were applied.

    It starts from the system's prior as soon as a mover is there, and uses its motion model. What
    the tracker makes of the epochs does not move it.

    Attributes:
        beliefs: By mover, the latest true state with the whole bound as its covariance.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.beliefs = dict(system.start())

    def add(self, step: Step, poses: Poses, conditions: Conditions) -> Truth:
        """The truth of the next epoch, with the bound at that time."""
        bound_m = np.full((1, len(poses.movers)), np.nan)
        before, self.beliefs = self.beliefs, {}
        for index, mover in enumerate(poses.movers):
            pose = [
                each[0, index]
                for each in (poses.position_m, poses.velocity_mps, poses.quaternion_xyzw)
            ]
            if np.isfinite(pose[0]).all() and (
                bound := self._next(mover, step, before.get(mover), pose, conditions)
            ):
                self.beliefs[mover] = bound
                bound_m[0, index] = np.sqrt(
                    np.trace(self._system.estimate(bound).position_covariance_m2)
                )
        return Truth(poses.movers, **poses.arrays(), position_bound_m=bound_m)

    def _next(
        self,
        mover: str,
        step: Step,
        before: Belief | None,
        pose: list[Floats],
        conditions: Conditions,
    ) -> Belief | None:
        system, motion = self._system, None
        # A system of the user's own may start a track afresh, in a state of another kind.
        prior = step.evidence[mover].start if mover in step.evidence else None
        if prior is None and before is not None and system.policy(mover).is_filtered:
            prior, motion = (
                before,
                system.motion(before, step.since_s, step.epoch.plan.centre_s, step.imu),
            )
        if (prior := prior or system.prior(mover, pose[0])) is None:
            return None
        now = step.beliefs.get(mover) if motion and motion.target else prior
        if now is None:
            return None
        truth = Belief(now.manifold, system.true_state(now, *pose), now.covariance)
        if (information := system.information(mover, step.epoch.plan, truth, conditions)) is None:
            return None
        return replace(
            truth,
            covariance=next_bound(
                prior.manifold, prior.covariance, prior.mean, motion, information
            ),
        )
