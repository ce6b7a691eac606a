"""The state of the receiver and how it moves, with a motion sensor and without."""

from typing import Protocol

import numpy as np

from radiotrack.geometry import so3, sphere
from radiotrack.geometry.manifolds import SO3, Circle, Euclidean, Manifold, Product
from radiotrack.rig import Imu
from radiotrack.systems.bench.settings import BenchSettings
from radiotrack.tracking import Belief, Motion
from radiotrack.tracking.motion import constant_velocity, drift_noise, inertial
from radiotrack.types import Floats

_UP = np.array([0.0, 0.0, 1.0])
_START_STD_M = 0.2
_START_HEADING_STD = np.radians(20)
_START_TURN_STD = np.radians(20)
_TILT_MEMORY_S = 3.0
_ANY_ANGLE = np.pi**2 / 3
"""The variance of an angle of which nothing is known."""


class Kinematics(Protocol):
    """A state with a ``position`` and a ``velocity``, and whatever stands for the orientation."""

    state: Product

    def start(self, position_m: Floats, heading: float) -> Belief:
        """A wide belief about a first fix."""

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """One step."""

    def orientation(self, states: Floats) -> Floats:
        """``[..., 4]`` quaternions."""

    def orientation_covariance(self, belief: Belief) -> Floats:
        """``[3, 3]`` in the body frame."""

    def turned(self, quaternion_xyzw: Floats) -> dict[str, Floats]:
        """The parts of the state that stand for an orientation."""


def _belief(state: Product, means: dict[str, Floats], stds: dict[str, Floats | float]) -> Belief:
    mean = state.join(
        **{name: means.get(name, np.zeros(part.size)) for name, part in state.parts.items()}
    )
    spread = np.concatenate([np.full(part.dim, stds[name]) for name, part in state.parts.items()])
    return Belief(state, mean, np.diag(spread**2))


def _start_stds(settings: BenchSettings) -> dict[str, Floats | float]:
    noise = np.array(settings.acceleration_noise)
    share = noise / (np.linalg.norm(noise) or 1)
    return {"position": _START_STD_M, "velocity": settings.speed_mps * share}


class Carried:
    """Moved smoothly and held about level, with no motion sensor.

    Two antennas see only where the line between them points, so the state holds just that: a
    heading and a tilt. Any turn about that line is reported as wholly unknown.

    Args:
        baseline: ``[3]`` that line in the body frame, or ``None`` if nothing sees the orientation.
    """

    def __init__(self, settings: BenchSettings, baseline: Floats | None) -> None:
        self._settings, self._baseline = settings, baseline
        parts: dict[str, Manifold] = {"position": Euclidean(3), "velocity": Euclidean(3)}
        if baseline is not None:
            parts |= {"heading": Circle(), "heading_rate": Euclidean(1), "tilt": Euclidean(1)}
            self._tilt_axis = sphere.unit(np.cross(baseline, _UP))
        self.state = Product(**parts)

    def start(self, position_m: Floats, heading: float) -> Belief:
        """A wide belief about a first fix."""
        stds = _start_stds(self._settings) | {
            "heading": _START_HEADING_STD,
            "heading_rate": _START_TURN_STD,
            "tilt": np.radians(self._settings.tilt_std_deg),
        }
        return _belief(self.state, {"position": position_m, "heading": np.array([heading])}, stds)

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """Steady velocity and turn, while the tilt relaxes towards level."""
        state, settings, duration_s = self.state, self._settings, end_s - start_s
        moving = constant_velocity(state, duration_s, settings.acceleration_noise)
        if self._baseline is None:
            return moving
        kept = np.exp(-duration_s / _TILT_MEMORY_S)

        def step(states: Floats) -> Floats:
            parts = state.split(moving.step(states))
            parts["heading"] = Circle().retract(
                parts["heading"], parts["heading_rate"] * duration_s
            )
            return state.join(**parts | {"tilt": parts["tilt"] * kept})

        noise = moving.noise + drift_noise(
            state, "heading", "heading_rate", duration_s, settings.turn_noise
        )
        tilt = state.tangent["tilt"]
        noise[tilt, tilt] = np.radians(settings.tilt_std_deg) ** 2 * (1 - kept**2)
        return Motion(step, noise)

    def orientation(self, states: Floats) -> Floats:
        """``[..., 4]`` quaternions."""
        if self._baseline is None:
            return np.broadcast_to(so3.IDENTITY, (*states.shape[:-1], 4))
        parts = self.state.split(states)
        return so3.multiply(
            so3.exp(parts["heading"] * _UP), so3.exp(parts["tilt"] * self._tilt_axis)
        )

    def orientation_covariance(self, belief: Belief) -> Floats:
        """``[3, 3]`` in the body frame."""
        if self._baseline is None:
            return np.full((3, 3), np.nan)
        up = so3.apply(so3.exp(-belief.part("tilt") * self._tilt_axis), _UP)
        axes = np.zeros((3, self.state.dim))
        axes[:, self.state.tangent["heading"]] = up[:, None]
        axes[:, self.state.tangent["tilt"]] = self._tilt_axis[:, None]
        return axes @ belief.covariance @ axes.T + _ANY_ANGLE * np.outer(
            self._baseline, self._baseline
        )

    def turned(self, quaternion_xyzw: Floats) -> dict[str, Floats]:
        """The heading and the tilt that point the baseline as this orientation does."""
        if self._baseline is None:
            return {}
        lines = np.stack([self._baseline, so3.apply(quaternion_xyzw, self._baseline)])
        return {
            "heading": np.diff(np.arctan2(lines[:, 1], lines[:, 0])),
            "tilt": np.diff(np.arcsin(lines[:, 2])),
        }


class Sensed:
    """Dead reckoning from a motion sensor whose biases are part of the state."""

    def __init__(self, settings: BenchSettings, sensor: Imu) -> None:
        self._settings, self._sensor = settings, sensor
        space = Euclidean(3)
        self.state = Product(
            position=space, velocity=space, orientation=SO3(), gyro_bias=space, accel_bias=space
        )

    def start(self, position_m: Floats, heading: float) -> Belief:
        """A wide belief about a first fix."""
        tilt = np.radians(self._settings.tilt_std_deg)
        stds: dict[str, Floats | float] = {
            **_start_stds(self._settings),
            "orientation": np.array([tilt, tilt, _START_HEADING_STD]),
            "gyro_bias": self._sensor.gyro_bias_std,
            "accel_bias": self._sensor.linear_bias_std,
        }
        return _belief(
            self.state, {"position": position_m, "orientation": so3.exp(heading * _UP)}, stds
        )

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """By the sensor, or steadily on while it has given nothing."""
        if len(imu):
            return inertial(belief, imu, start_s, end_s, self._sensor)
        settings = self._settings
        return constant_velocity(
            self.state, end_s - start_s, settings.acceleration_noise, settings.turn_noise
        )

    def orientation(self, states: Floats) -> Floats:
        """``[..., 4]`` quaternions."""
        return states[..., self.state.stored["orientation"]]

    def orientation_covariance(self, belief: Belief) -> Floats:
        """``[3, 3]`` in the body frame."""
        return belief.marginal("orientation").covariance

    def turned(self, quaternion_xyzw: Floats) -> dict[str, Floats]:
        """The orientation is a part as it is."""
        return {"orientation": quaternion_xyzw}
