"""A mover that is dead-reckoned from a sensor's log, with no word of how that sensor is turned.

Gravity shows the tilt at once. The heading shows only as the mover accelerates, or as an odometer
moves, and until then no one Gaussian can hold it. So it is split into a Gaussian sum, of which the
detections soon leave one part (Alspach and Sorenson, "Nonlinear Bayesian Estimation Using Gaussian
Sum Approximations").
"""

from dataclasses import replace

import numpy as np

from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Euclidean
from radiotrack.rig import Imu
from radiotrack.state.bodies import ANY_ANGLE, TILT_MEMORY_S, UP, Agility, Free
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.models import Motion
from radiotrack.tracking.motion import GRAVITY_MPS2, constant_velocity, inertial
from radiotrack.types import Floats, Ints

_HEADINGS = 4
_SPACING = 2 * np.pi / _HEADINGS
_WHEELS = 0.03
"""The deviation of an odometer's scale, as a tyre's wear and pressure leave it."""
_MISSING = 10
"""Samples in a row, beyond which a log has a gap."""


class Reckoned(Free):
    """It stays on the axes that its area fixes, and coasts where the log has a gap.

    An odometer cannot sense gravity. On an upright mover it is taken as level, and the slopes of
    the ground are noise.

    Args:
        arm_m: ``[3]`` from the sensor to the antenna, or ``None`` if the links show the heading.
    """

    def __init__(
        self, agility: Agility, sensor: Imu, tilt_std: float | None, arm_m: Floats | None
    ) -> None:
        super().__init__(agility, sensor, tilt_std)
        self.sensor, self._arm_m, self._is_odometer = sensor, arm_m, sensor.kind == "odometry"
        self._slope = tilt_std if self._is_odometer else None
        self._axes = np.ones(3) if self._slope is None else UP
        """Those that it may turn about."""
        self._is_free = agility.speed_mps > 0
        if arm_m is not None:
            self.attitude, self.turns = None, 0
            tilt_std = min(float(np.linalg.norm(agility.speed_mps / GRAVITY_MPS2[2])), 0.3)
            self.stds["orientation"] = tilt_std * self._axes  # its velocity may change in a second
        if sensor.is_biased:
            self.stds["gyro_bias"] = sensor.gyro_bias_std * self._axes
        if self._is_odometer:
            self.parts["wheels"], self.stds["wheels"] = Euclidean(1), _WHEELS
            if not (sensor.linear_bias_std or sensor.linear_bias_walk):
                self.parts.pop("accel_bias", None)
                self.stds.pop("accel_bias", None)

    def drives(self) -> dict[str, tuple[Ints, Ints]]:
        """As :class:`~radiotrack.tracking.process_noise.ProcessNoise` takes them."""
        moved, turned = np.arange(6), np.arange(6, 9)
        driven = moved[:3] if self._is_odometer else moved[3:]
        return {"linear_noise": (moved, driven), "gyro_noise": (turned, turned)}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        state, agility, duration_s = belief.product, self.agility, end_s - start_s
        if _longest_gap_s(imu[:, 0], start_s, end_s) * self.sensor.rate_hz > _MISSING:
            turning = agility.turn_rate * self._axes
            return constant_velocity(state, duration_s, agility.acceleration_noise, turning)
        moving = inertial(belief, imu * [1, *self._axes, 1, 1, 1], start_s, end_s, self.sensor)
        noise, kept, is_free = moving.noise, np.ones(state.dim), self._is_free
        if self._slope:
            climb_mps = self._slope * np.linalg.norm(belief.part("velocity"))
            noise[2, 2] += 2 * climb_mps**2 * TILT_MEMORY_S * duration_s
        if not self._is_odometer:
            noise[3:6, 3:6] += _rectified(belief, imu) * duration_s
        kept[:9] = *is_free, *is_free, *self._axes
        if "gyro_bias" in state.parts:
            kept[state.tangent["gyro_bias"]] = self._axes

        def step(states: Floats) -> Floats:
            moved, gain = moving.step(states), is_free
            if self._is_odometer:
                gain = is_free * (1 + states[..., state.stored["wheels"]])
            moved[..., :3] = states[..., :3] + gain * (moved[..., :3] - states[..., :3])
            moved[..., 3:6] *= gain
            return moved

        return Motion(step, noise * kept * kept[:, None])

    def levelled(self, belief: Belief, force: Floats = UP) -> Belief:
        """With any heading, and tilted so that the mean specific ``force`` of late points up."""
        turn = so3.IDENTITY
        if self.sensor.kind == "inertial":
            pitch, roll = np.arctan2(-force[0], np.hypot(*force[1:])), np.arctan2(*force[1:])
            turn = so3.from_euler(np.array([0.0, pitch, roll]))
        covariance = belief.covariance.copy()
        covariance[6:9], covariance[:, 6:9] = 0, 0
        covariance[6:9, 6:9] = np.diag(np.square(self.stds["orientation"]))
        return self._turned(replace(belief, covariance=covariance), turn, ANY_ANGLE)

    def stds_of(self, belief: Belief) -> tuple[float, float]:
        """The deviations of the heading and of the tilt."""
        up, turns = so3.matrix(belief.part("orientation"))[2], belief.covariance[6:9, 6:9]
        heading = float(up @ turns @ up)
        return abs(heading) ** 0.5, abs(float(turns.trace()) - heading) ** 0.5

    def split(self, belief: Belief) -> list[Belief]:
        """One for each heading, if that is too uncertain to linearise about."""
        if self._arm_m is None or self.stds_of(belief)[0] < _SPACING / 2:
            return [belief]
        turns = so3.exp(_SPACING * np.arange(_HEADINGS)[:, None] * UP)
        turns = so3.multiply(turns, belief.part("orientation"))
        return [self._turned(belief, each, _SPACING**2 / 12) for each in turns]

    def _turned(self, belief: Belief, turn: Floats, variance: float) -> Belief:
        """With the antenna where it was, and a heading of this variance that goes with nothing."""
        assert self._arm_m is not None
        mean, covariance, up = belief.mean.copy(), belief.covariance.copy(), so3.matrix(turn)[2]
        mean[:3] += (so3.matrix(mean[6:10]) - so3.matrix(turn)) @ self._arm_m * self._is_free
        mean[6:10], level = turn, np.eye(3) - np.outer(up, up)
        tilts = level @ covariance[6:9, 6:9] @ level
        covariance[6:9], covariance[:, 6:9] = 0, 0
        covariance[6:9, 6:9] = tilts + variance * np.outer(up, up)
        return replace(belief, mean=mean, covariance=covariance)


def _rectified(belief: Belief, imu: Floats) -> Floats:
    """``[3, 3]`` the density of the noise that vibration adds to the velocity, in the world.

    An accelerometer that is shaken by ``r`` RMS reads off by an amount that grows with ``r²``. That
    is taken as ``r² / g`` along each axis, and as lasting for a second.
    """
    squares = np.square(np.diff(imu[:, 4:], axis=0)).sum(0) / (2 * max(len(imu) - 1, 1))
    root = so3.matrix(belief.part("orientation")) * squares / GRAVITY_MPS2[2]
    return 2 * root @ root.T


def _longest_gap_s(time_s: Floats, start_s: float, end_s: float) -> float:
    """Between the samples that a step rests on, or beyond the first or the last of them."""
    if not len(time_s):
        return np.inf
    edges_s = np.concatenate([[min(start_s, time_s[0])], time_s, [max(end_s, time_s[-1])]])
    return float(np.diff(edges_s)[(edges_s[1:] > start_s) & (edges_s[:-1] < end_s)].max(initial=0))
