"""The motion sensor on the first mover."""

import math

import numpy as np

from hil.devices.imu import LoggedImu, ReadImu
from hil.emulator.poses import Trajectory
from hil.emulator.randomness import generator
from hil.emulator.stage import Stage
from hil.files.inertial import read_imu
from hil.files.poses import read_poses
from hil.scenarios.trajectories import Logged
from hil.scenarios.world import World
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.rig import Imu, Rig
from radiotrack.tracking.motion import GRAVITY_MPS2
from radiotrack.types import Floats


def motion_sensor(rig: Rig, world: World, stage: Stage, seed: int) -> ReadImu | None:
    """The log that the world names, or else an emulated unit, from time zero."""
    if rig.imu is None:
        return None
    mover, trajectory = next(iter(stage.trajectories.items()))
    course = world.movers[mover]
    if not isinstance(course, Logged) or course.imu is None:
        return EmulatedImu(rig.imu, trajectory, generator(seed, "imu")).read
    samples = read_imu(course.imu, course, rig.imu.kind)
    samples[:, 0] += course.enter_s - read_poses(course.poses, course).time_s[0]
    if abs(samples[:, 0] - course.enter_s).min() > 1:
        raise InputError(f"{course.imu} has no sample at the start of {course.poses}")
    return LoggedImu(samples, course.imu)


class EmulatedImu:
    """Samples of a trajectory, with the noise and biases of a data sheet.

    A sample is the mean over the interval that ends at its time, as a real unit's filter gives.
    """

    def __init__(self, sheet: Imu, trajectory: Trajectory, rng: np.random.Generator) -> None:
        self._sheet, self._trajectory, self._rng = sheet, trajectory, rng
        self._taken = 0
        self._bias = rng.normal(size=6) * np.repeat([sheet.gyro_bias_std, sheet.linear_bias_std], 3)

    def read(self, until_s: float) -> Floats:
        """``[sample, 7]`` since the last call."""
        sheet = self._sheet
        last = math.floor(until_s * sheet.rate_hz + 1e-6)
        if last <= self._taken:
            return np.empty((0, 7))
        edges_s = np.arange(self._taken, last + 1) / sheet.rate_hz
        self._taken = last
        exact = self._exact(edges_s)
        walk = np.repeat([sheet.gyro_bias_walk, sheet.linear_bias_walk], 3) / np.sqrt(sheet.rate_hz)
        biases = self._bias + np.cumsum(self._rng.normal(size=exact.shape) * walk, axis=0)
        self._bias = biases[-1]
        spread = np.repeat([sheet.gyro_noise, sheet.linear_noise], 3) * np.sqrt(sheet.rate_hz)
        noise = self._rng.normal(size=exact.shape) * spread
        return np.column_stack([edges_s[1:], exact + biases + noise])

    def _exact(self, edges_s: Floats) -> Floats:
        position_m, velocity_mps, quaternion = self._trajectory.at(edges_s)
        turn = so3.log(so3.multiply(so3.inverse(quaternion[:-1]), quaternion[1:]))
        to_body = so3.inverse(so3.multiply(quaternion[:-1], so3.exp(turn / 2)))
        rate_hz = self._sheet.rate_hz
        acceleration = np.diff(velocity_mps, axis=0) * rate_hz
        if self._sheet.kind == "odometry":
            linear = so3.apply(to_body, np.diff(position_m, axis=0) * rate_hz)
        elif self._sheet.kind == "inertial":
            linear = so3.apply(to_body, acceleration - GRAVITY_MPS2)
        else:
            linear = acceleration
        return np.column_stack([turn * rate_hz, linear])
