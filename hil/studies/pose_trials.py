"""The trials of the ``pose`` study. Paths are found once, and every tracker is given the same."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from radiotrack.systems.pose.association import Paths, acquire
from radiotrack.systems.pose.information import ErrorBounds, error_bounds, sight_information
from radiotrack.systems.pose.stations import MEASURED, Link, Station

from hil.emulator.core import Emulator
from hil.emulator.randomness import generator
from hil.emulator.shortcut import UNREAD
from hil.scenarios import Scenario
from hil.scenarios.loading import parse_scenario
from radiotrack.bounds import cramer_rao_bound
from radiotrack.epoch import Capture, Epoch, Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import se3, so3, sphere
from radiotrack.geometry.arrays import facing
from radiotrack.pipeline import Pipeline
from radiotrack.receiver import Receivers, rig_pilot
from radiotrack.rig import Rig
from radiotrack.scoring import PosteriorBound, errors
from radiotrack.systems import Conditions
from radiotrack.systems.pose import Pose
from radiotrack.track import Poses, Track
from radiotrack.tracking import Belief, Filter, Measurement, Motion, Update
from radiotrack.tracking.belief import square_root
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

_DETECTED_SNR = 30.0
"""About where the path estimator starts to find a path."""


class Heard(NamedTuple):
    """One epoch's paths, and its truth."""

    epoch: Epoch
    paths: Paths
    poses: Poses
    conditions: Conditions

    @property
    def pose(self) -> Floats:
        """``[7]`` the true one."""
        return np.concatenate([self.poses.position_m[0, 0], self.poses.quaternion_xyzw[0, 0]])


def listen(scenario: Scenario, seed: int, epochs: int, *, drawn: bool) -> Iterator[Heard]:
    """The epochs of one run.

    Args:
        drawn: Draw each direct path from its Cramér-Rao bound about the truth, as the paper does,
            in place of estimating all the paths from IQ.
    """
    rig, emulator = scenario.rig, Emulator(scenario, seed)
    system, pilot, rng = Pose(rig), rig_pilot(rig), generator(seed, "drawn")
    sounding, (receiver,) = Receivers(rig, pilot), rig.receivers
    for name in rig.transmitters:
        emulator.transmit(name, pilot.iq[rig.streams_of(name)])
    for index in range(epochs):
        plan = system.plan(rig.timing.slot_times(index * rig.timing.interval_s), {})
        epoch = Epoch(index, plan, {}, emulator.imu(float(plan.time_s[-1])))
        heard = Heard(epoch, [], *emulator.truth(plan.centre_s))
        if drawn:
            offsets_s = [
                emulator.clock_offset_s(name, receiver, np.array(plan.centre_s))
                for name in rig.transmitters
            ]
            pairs = zip(system.stations, offsets_s, strict=True)
            yield heard._replace(paths=[_drawn(*pair, heard, rng) for pair in pairs])
            continue
        for name, beams in plan.beams.items():
            emulator.steer(name, beams)
        iq = emulator.capture(receiver, rig.waveform.samples, plan.time_s)
        captures = {receiver: Capture(iq, np.zeros(len(iq), np.uint8), plan.time_s)}
        response = sounding(receiver, Epoch(index, plan, captures), None)
        yield heard._replace(paths=system.paths(plan, {receiver: response}))


def _drawn(
    station: Station, offset_s: Floats, heard: Heard, rng: np.random.Generator
) -> list[Link]:
    information = sight_information(station, heard.epoch.plan, heard.conditions, heard.pose)
    per_metre = 2 * np.pi * station.frequency_hz.std() / SPEED_OF_LIGHT_MPS
    noise = rng.normal(size=5)
    if information[0, 0] < 2 * _DETECTED_SNR * per_metre**2:
        return []
    sight = station.sight_of(np.append(heard.pose, SPEED_OF_LIGHT_MPS * offset_s))
    to_cosines = np.eye(5)
    to_cosines[1:3, 1:3], to_cosines[3:, 3:] = sphere.tangent_basis(sight[1:].reshape(2, 3))[:, :2]
    inverse = np.linalg.inv(to_cosines)
    covariance = cramer_rao_bound(inverse.T @ information @ inverse)
    return [Link(station, sight[MEASURED] + square_root(covariance) @ noise, covariance)]


def snapshot_error(system: Pose, heard: Heard) -> Floats:
    """``[3]`` of the position, the angle and the matrix, on the true side. NaN without a pose."""
    found = acquire(heard.paths, system.kinematics.space)
    misses = [_miss(each.belief.mean, heard.pose) for each in found]
    position_m, angle = min(misses, key=lambda miss: miss[1], default=(np.nan, np.nan))
    return np.array([position_m, angle, np.sqrt(8) * np.sin(angle / 2)])


def snapshot_bounds(system: Pose, heard: Heard) -> ErrorBounds:
    """The bounds on those three."""
    space = system.kinematics.space
    point = np.pad(heard.pose, (0, space.size - 7))
    return error_bounds(system.stations, heard.epoch.plan, heard.conditions, space, point)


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
        right, _, ahead = (turn @ facing(*np.radians([array[key] for key in keys]))).T
        azimuth, elevation = np.arctan2(ahead[1], ahead[0]), np.arcsin(np.clip(ahead[2], -1, 1))
        level, up, _ = right @ facing(azimuth, elevation)
        angles = np.degrees([azimuth, elevation, np.arctan2(up, level)])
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


def follow(rig: Rig, run: Sequence[Heard], tracker: str, *, bound: bool = False) -> Followed:
    """Track through paths that have been found already."""
    system = _Told(rig, tracker, run)
    pipeline, posterior = Pipeline(system, lambda *_: UNREAD), PosteriorBound(system)
    tracks, (snapshots, bounds) = [], np.full((2, len(run), 2), np.nan)
    for index, heard in enumerate(run):
        step = pipeline.process(heard.epoch)
        tracks.append(step.track)
        given = step.evidence[system.mover].measurements
        if len(given) == 1 and given[0].manifold is not None:
            snapshots[index] = _miss(given[0].value, heard.pose)
        if bound:
            posterior.add(step, heard.poses, heard.conditions)
            for belief in posterior.beliefs.values():
                bounds[index] = np.sqrt(belief.covariance.diagonal()[:6].reshape(2, 3).sum(-1))
    error = errors(Track.concatenate(tracks), Poses.concatenate([each.poses for each in run]))
    lengths = np.linalg.norm(np.hstack([error.position_m, error.orientation_rad]), axis=-1)
    bounds[np.isnan(lengths)] = np.nan
    return Followed(lengths, error.nees[:, 0], snapshots, bounds, system.timed.spent_s / len(run))


def _miss(pose: Floats, truth: Floats) -> Floats:
    relative = se3.multiply(se3.inverse(truth), pose[:7])
    return np.linalg.norm([relative[:3], so3.log(relative[3:])], axis=-1)


class _Timed:
    """A filter that keeps count of its processor time."""

    def __init__(self, inner: Filter) -> None:
        self._inner, self.spent_s = inner, 0.0

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        started_s = time.thread_time()
        predicted = self._inner.predict(belief, motion)
        self.spent_s += time.thread_time() - started_s
        return predicted

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        started_s = time.thread_time()
        update = self._inner.update(belief, measurements)
        self.spent_s += time.thread_time() - started_s
        return update


class _Told(Pose):
    """The system, with the paths of each epoch handed to it."""

    def __init__(self, rig: Rig, tracker: str, run: Sequence[Heard]) -> None:
        super().__init__(rig)
        self.tracker = tracker
        self.timed = _Timed(super().filter())
        self._paths = {heard.epoch.plan.centre_s: heard.paths for heard in run}

    def filter(self) -> Filter:
        return self.timed

    def paths(self, plan: Plan, responses: Mapping[str, Response]) -> Paths:
        return self._paths[plan.centre_s]
