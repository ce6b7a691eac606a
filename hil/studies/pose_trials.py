"""The trials of the ``pose`` study. A run is sounded once, and every tracker is given the same."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.emulator.core import Emulator
from hil.emulator.shortcut import UNREAD
from hil.scenarios import Scenario
from hil.scenarios.loading import parse_scenario
from hil.studies.drawn import Drawn, true_belief
from hil.studies.pose_bounds import ErrorBounds, error_bounds
from radiotrack.epoch import Capture, Epoch, Response
from radiotrack.errors import InputError
from radiotrack.geometry import se3, so3
from radiotrack.geometry.arrays import facing, facing_angles
from radiotrack.ofdm.receiver import Receivers, rig_pilot
from radiotrack.pipeline import Pipeline
from radiotrack.rig import Rig
from radiotrack.scoring import PosteriorBound, errors
from radiotrack.systems.pose import Pose, SnapshotFirst
from radiotrack.track import Poses, Track
from radiotrack.tracking import Belief, Filter, Measurement, Motion, Update
from radiotrack.types import Floats

_PUBLISHED = {"settings.snapshot_covariance": "logarithm", "tracker.gate_probability": 1}
_DETECTED_SNR = 30.0
"""About where the path estimator starts to find a path."""


class Heard(NamedTuple):
    """One epoch, its response unless its paths are to be drawn, and the world that it is of."""

    epoch: Epoch
    response: Response
    emulator: Emulator

    @property
    def pose(self) -> Floats:
        """``[7]`` the true one."""
        poses = self.emulator.truth(self.epoch.plan.centre_s)[0]
        return np.concatenate([poses.position_m[0, 0], poses.quaternion_xyzw[0, 0]])


def listen(scenario: Scenario, seed: int, epochs: int, *, drawn: bool) -> Iterator[Heard]:
    """The epochs of one run.

    Args:
        drawn: Draw each direct path from its Cramér-Rao bound about the truth, as the paper does,
            in place of estimating all the paths from IQ.
    """
    rig, emulator = scenario.rig, Emulator(scenario, seed)
    system, pilot = Pose(rig), rig_pilot(rig)
    sounding, (receiver,) = Receivers(rig, pilot), rig.receivers
    for name in rig.transmitters:
        emulator.transmit(name, pilot.iq[rig.streams_of(name)])
    for index in range(epochs):
        plan = system.plan(rig.timing.slot_times(index * rig.timing.interval_s), {})
        epoch, response = Epoch(index, plan, {}, emulator.imu(float(plan.time_s[-1]))), UNREAD
        if not drawn:
            for name, beams in plan.beams.items():
                emulator.steer(name, beams)
            iq = emulator.capture(receiver, rig.waveform.samples, plan.time_s)
            captures = {receiver: Capture(iq, np.zeros(len(iq), np.uint8), plan.time_s)}
            response = sounding(receiver, Epoch(index, plan, captures), None)
        yield Heard(epoch, response, emulator)


def snapshot_error(heard: Heard) -> Floats:
    """``[3]`` of the position, the angle and the matrix, on the true side. NaN without a pose."""
    position_m, angle = follow([heard], Pose.trackers[0]).snapshot[0]
    return np.array([position_m, angle, np.sqrt(8) * np.sin(angle / 2)])


def snapshot_bounds(heard: Heard) -> ErrorBounds:
    """The bounds on those three."""
    system, plan = Pose(heard.emulator.rig), heard.epoch.plan
    (space,), (paths,) = system.spaces.values(), system.observables
    truth = true_belief(space, heard.emulator, plan.centre_s)
    ideal = paths.ideal(space.mover, plan, truth, heard.emulator.truth(plan.centre_s)[1])
    return error_bounds(space, truth.mean, ideal)


def moved(scenario: Scenario, motion: Floats) -> Scenario:
    """The same stations, course and scatterers, all carried by one ``[7]`` rigid motion."""
    tables = scenario.model_dump(mode="json")
    world, turn = tables["world"], so3.matrix(motion[3:])
    (course,) = world["movers"].values()
    if course["kind"] != "legs" or world["room"] or world["misplaced"]:
        raise InputError("only a course of legs, with no room and nothing misplaced, can be moved")
    arrays = [tables["rig"]["radios"][name]["antennas"][0] for name in scenario.rig.transmitters]
    for each in (*arrays, course, *world["scatterers"]):
        each["position_m"] = se3.apply(motion, np.array(each["position_m"])).tolist()
    keys = "azimuth_deg", "elevation_deg", "roll_deg"
    for array in arrays:
        turned = turn @ facing(*np.radians([array[key] for key in keys]))
        angles = np.degrees(facing_angles(turned))
        array.update(zip(keys, angles.tolist(), strict=True))
    start = so3.multiply(motion[3:], so3.from_euler(np.radians(course["yaw_pitch_roll_deg"])))
    course["yaw_pitch_roll_deg"] = np.degrees(so3.euler(start)).tolist()
    return parse_scenario(tables, "scenario")


class Followed(NamedTuple):
    """One tracker in one run. Each array is NaN where there is no figure.

    Attributes:
        errors: ``[epoch, 2]`` in metres and radians.
        nees: ``[epoch]``.
        snapshot: ``[epoch, 2]`` errors of the poses that it was given.
        bound: ``[epoch, 2]`` the posterior bound, if it was asked for.
        step_s: Processor time of a prediction and an update.
    """

    errors: Floats
    nees: Floats
    snapshot: Floats
    bound: Floats
    step_s: float


def follow(
    run: Sequence[Heard], tracker: str, *, bound: bool = False, published: bool = False
) -> Followed:
    """Track through the epochs of a run.

    Args:
        published: With the paper's covariance of a snapshot and, as there, with no gate.
    """
    emulator, responses = run[0].emulator, {each.epoch.index: each.response for each in run}
    rig = Scenario(rig=emulator.rig).changed(_PUBLISHED).rig if published else emulator.rig
    system = _Watched(rig, tracker, emulator if run[0].response is UNREAD else None)
    pipeline = Pipeline(system, lambda _, epoch, __: responses[epoch.index])
    posterior, tracks, truths = PosteriorBound(system), [], []
    snapshots, bounds = np.full((2, len(run), 2), np.nan)
    for index, heard in enumerate(run):
        system.timed.poses.clear()
        step = pipeline.process(heard.epoch)
        poses, conditions = emulator.truth(heard.epoch.plan.centre_s)
        tracks.append(step.track)
        truths.append(poses)
        if misses := [_miss(each, heard.pose) for each in system.timed.poses]:
            snapshots[index] = min(misses, key=lambda miss: miss[1])
        if bound:
            posterior.add(step, poses, conditions)
            for belief in posterior.beliefs.values():
                bounds[index] = np.sqrt(belief.covariance.diagonal()[:6].reshape(2, 3).sum(-1))
    error = errors(Track.concatenate(tracks), Poses.concatenate(truths))
    lengths = np.linalg.norm(np.hstack([error.position_m, error.orientation_rad]), axis=-1)
    bounds[np.isnan(lengths)] = np.nan
    return Followed(lengths, error.nees[:, 0], snapshots, bounds, system.timed.spent_s / len(run))


def _miss(pose: Floats, truth: Floats) -> Floats:
    relative = se3.multiply(se3.inverse(truth), pose[:7])
    return np.linalg.norm([relative[:3], so3.log(relative[3:])], axis=-1)


class _Timed:
    """A filter that keeps count of its processor time, and notes the snapshots that it is given."""

    def __init__(self, inner: Filter) -> None:
        self._inner, self.spent_s = inner, 0.0
        self.poses: list[Floats] = []

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        started_s = time.thread_time()
        predicted = self._inner.predict(belief, motion)
        self.spent_s += time.thread_time() - started_s
        return predicted

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        self.poses += [each.value for each in measurements if each.manifold is not None]
        started_s = time.thread_time()
        update = self._inner.update(belief, measurements)
        self.spent_s += time.thread_time() - started_s
        return update


class _Watched(Pose):
    """The system, with its filter timed, and with drawn paths if it is given their world."""

    def __init__(self, rig: Rig, tracker: str, drawn_from: Emulator | None) -> None:
        super().__init__(rig)
        self.tracker = tracker
        if drawn_from:
            Drawn.into(self, drawn_from, _DETECTED_SNR)
        whole = super().filter()
        self.timed = _Timed(whole.inner if isinstance(whole, SnapshotFirst) else whole)
        self._filter: Filter = (
            replace(whole, inner=self.timed) if isinstance(whole, SnapshotFirst) else self.timed
        )

    def filter(self) -> Filter:
        return self._filter
