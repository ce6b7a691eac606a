"""The state of the receiver and of the clocks, and how it moves. Clocks are kept in metres."""

from dataclasses import replace
from typing import Any

import numpy as np

from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import SO3, Euclidean, Manifold, Product
from radiotrack.rig import Imu, Rig
from radiotrack.rig.movers import Guess
from radiotrack.systems.leo.settings import LeoSettings
from radiotrack.tracking import Belief, Motion, constant_velocity, inertial
from radiotrack.tracking.motion import drift_noise
from radiotrack.tracking.preintegration import preintegrate
from radiotrack.types import SPEED_OF_LIGHT_MPS, Bools, Floats


class Kinematics:
    """Position, velocity, orientation, any biases of the sensor, and a clock bias for each seat."""

    def __init__(self, rig: Rig, settings: LeoSettings) -> None:
        self._settings, self._sensor = settings, rig.imu
        parts: dict[str, Manifold] = {"position": Euclidean(3), "velocity": Euclidean(3)}
        if settings.state == "9d":
            parts["orientation"] = SO3()
        elif settings.state == "9d-matrix":
            parts["matrix"] = Euclidean(9)
        parts["biases"] = Euclidean(len(rig.satellites))
        if settings.clock_bias_std_s or settings.clock_drift_std or settings.clock_noise:
            parts |= {"clock": Euclidean(1), "clock_rate": Euclidean(1)}
        if rig.imu and settings.state == "9d" and rig.imu.is_biased:
            parts |= {"gyro_bias": Euclidean(3), "accel_bias": Euclidean(3)}
        self.state = Product(**parts)

    def start(self, guess: Guess) -> Belief:
        """The belief at time zero."""
        settings, sensor, light = self._settings, self._sensor or Imu(), SPEED_OF_LIGHT_MPS
        turn = so3.from_euler(np.radians(guess.yaw_pitch_roll_deg))
        priors: dict[str, tuple[Any, float]] = {
            "position": (guess.position_m, guess.position_std_m),
            "velocity": (guess.velocity_mps, guess.velocity_std_mps),
            "orientation": (turn, np.radians(guess.orientation_std_deg)),
            "matrix": (so3.matrix(turn).ravel(), np.radians(guess.orientation_std_deg)),
            "biases": (light * settings.satellite_bias_s, light * settings.satellite_bias_std_s),
            "clock": (0, light * settings.clock_bias_std_s),
            "clock_rate": (0, light * settings.clock_drift_std),
            "gyro_bias": (0, sensor.gyro_bias_std),
            "accel_bias": (0, sensor.linear_bias_std),
        }
        mean, std = np.empty(self.state.size), np.empty(self.state.dim)
        for name in self.state.parts:
            mean[self.state.stored[name]], std[self.state.tangent[name]] = priors[name]
        return Belief(self.state, mean, np.diag(std**2))

    def rotation(self, states: Floats) -> Floats | None:
        """``[..., 3, 3]`` body to world, if the state has it."""
        parts = self.state.split(states)
        if "matrix" in parts:
            return parts["matrix"].reshape(*states.shape[:-1], 3, 3)
        return so3.matrix(parts["orientation"]) if "orientation" in parts else None

    def clock(self, states: Floats, seat: int) -> tuple[Floats, Floats | float]:
        """``[...]`` what the clocks add to the length of a seat's paths, and to its rate."""
        parts = self.state.split(states)
        if "clock" not in parts:
            return parts["biases"][..., seat], 0.0
        return parts["biases"][..., seat] + parts["clock"][..., 0], parts["clock_rate"][..., 0]

    def motion(
        self, belief: Belief, start_s: float, end_s: float, imu: Floats, handed_over: Bools
    ) -> Motion:
        """A seat that is ``handed_over`` drops its satellite's bias, and takes a new one."""
        settings, state, duration_s = self._settings, self.state, end_s - start_s
        body = self._body(belief, start_s, end_s, imu)
        noise, fresh = body.noise.copy(), np.flatnonzero(handed_over)
        rows = state.tangent["biases"].start + fresh
        noise[rows, rows] = (SPEED_OF_LIGHT_MPS * settings.satellite_bias_std_s) ** 2
        if "clock" in state.parts:
            walk = SPEED_OF_LIGHT_MPS * settings.clock_noise
            noise += drift_noise(state, "clock", "clock_rate", duration_s, walk)

        def step(states: Floats) -> Floats:
            moved = body.step(states)
            parts = state.split(moved)
            parts["biases"][..., fresh] = SPEED_OF_LIGHT_MPS * settings.satellite_bias_s
            if "clock" in parts:
                parts["clock"] += duration_s * parts["clock_rate"]
            return moved

        return replace(body, step=step, noise=noise)

    def _body(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        settings = self._settings
        if self._sensor is None or not len(imu):
            densities = settings.acceleration_noise, settings.turn_noise
            return constant_velocity(self.state, end_s - start_s, *densities)
        if settings.state == "9d":
            return inertial(belief, imu, start_s, end_s, self._sensor)
        return self._flat(imu, start_s, end_s, self._sensor)

    def _flat(self, imu: Floats, start_s: float, end_s: float, sensor: Imu) -> Motion:
        """The baselines' (29), with the noise that (35) puts on each entry of the matrix."""
        state, increment = self.state, preintegrate(imu, start_s, end_s, np.zeros(6), sensor)
        noise = np.zeros((state.dim, state.dim))
        noise[:6, :6] = increment.covariance[:6, :6]
        if "matrix" in state.parts:
            each = np.linalg.norm(increment.covariance[6:9, 6:9]) / (2 * np.pi)
            noise[6:15, 6:15] = each * np.eye(9)

        def step(states: Floats) -> Floats:
            parts, rotation = state.split(states), self.rotation(states)
            coasted = parts["position"] + (end_s - start_s) * parts["velocity"]
            parts["position"] = coasted + increment.shift_m
            parts["velocity"] = parts["velocity"] + increment.boost_mps
            if rotation is not None:
                turned = rotation @ so3.matrix(increment.turn)
                parts["matrix"] = turned.reshape(parts["matrix"].shape)
            return state.join(**parts)

        return Motion(step, noise)
