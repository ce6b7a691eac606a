"""The part of a state that says where a mover is and how it is turned, and how that part moves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from radiotrack.channel.links import Pose
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import SE3, SO3, Circle, Euclidean, Manifold
from radiotrack.rig import Imu
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.models import Motion
from radiotrack.tracking.motion import (
    constant_rates,
    constant_twist,
    constant_velocity,
    drift_noise,
    inertial,
)
from radiotrack.types import Floats

Parts = dict[str, Floats]

UP = np.array([0.0, 0.0, 1.0])
_SPACE = Euclidean(3)
TILT_MEMORY_S = 3.0
_SUDDEN_TURN = 4.0
"""In rad/s. A person can turn about in under a second."""
ANY_ANGLE = np.pi**2 / 3
"""The variance of an angle of which nothing is known."""


@dataclass(frozen=True)
class Agility:
    """How a mover is expected to move. Each is ``[3]`` along the world's axes, or a number.

    Attributes:
        speed_mps: The deviation of its velocity before anything is measured.
        acceleration_noise: In m/s²/√Hz.
        turn_rate: The deviation of its rate of turn, in rad/s.
        turn_noise: In rad/s²/√Hz.
    """

    speed_mps: Floats
    acceleration_noise: Floats
    turn_rate: float
    turn_noise: float


class Body(ABC):
    """Named parts of a product state.

    Attributes:
        parts: Their manifolds.
        stds: By part, the deviation of its prior, for all but the position and ``attitude``.
        attitude: The part that holds an orientation which has to be searched for, if any does.
        turns: How many of that part's last axes have to be.
        blind_axis: A body axis about which the state holds no turn.
    """

    parts: dict[str, Manifold]
    stds: dict[str, Floats | float]
    attitude: str | None = None
    turns = 0
    blind_axis: Floats | None = None
    is_oriented = True
    """Whether :meth:`pose` gives the rotation, be it estimated or known."""

    def __init__(self, agility: Agility) -> None:
        self.agility = agility

    @abstractmethod
    def pose(self, parts: Parts, since_s: Floats | None = None) -> Pose:
        """Of ``[..., size]`` parts, or of one state as it coasts for ``[slot]`` times."""

    @abstractmethod
    def placed(self, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats) -> Parts:
        """The parts that stand for a pose. Leading axes broadcast."""

    @abstractmethod
    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """One step of these parts. The others of the belief pass through."""

    def position_covariance(self, belief: Belief) -> Floats:
        """``[3, 3]`` in the world's axes."""
        return belief.covariance[:3, :3]

    def orientation(self, belief: Belief) -> tuple[Floats, Floats] | None:
        """The ``[4]`` quaternion and its ``[3, 3]`` covariance, if it is estimated."""
        return None

    def manoeuvre(self, belief: Belief, duration_s: float) -> Floats:
        """``[dim, dim]`` further noise of a step in which the velocity jumped."""
        density = self.agility.speed_mps / np.sqrt(duration_s)
        return drift_noise(belief.product, "position", "velocity", duration_s, density)


def _coasted(parts: Parts, since_s: Floats | None) -> Floats:
    if since_s is None:
        return parts["position"]
    return parts["position"] + since_s[:, None] * parts["velocity"]


def _about_vertical(heading: Floats) -> Floats:
    """``[..., 3, 3]`` from ``[...]`` angles."""
    rotation = np.zeros((*heading.shape, 3, 3))
    rotation[..., 0, 0] = rotation[..., 1, 1] = np.cos(heading)
    rotation[..., 1, 0] = np.sin(heading)
    rotation[..., 0, 1], rotation[..., 2, 2] = -rotation[..., 1, 0], 1
    return rotation


class Point(Body):
    """A position and a velocity. Its heading is given, or does not matter.

    Args:
        heading: If it is known. A report then leaves it out all the same.
        heading_std: The deviation of the error in that, which the state then holds.
        memory_s: How long that error lasts.
    """

    def __init__(
        self,
        agility: Agility,
        heading: float | None = None,
        heading_std: float = 0.0,
        memory_s: float = 0.0,
    ) -> None:
        super().__init__(agility)
        self.is_oriented, self._memory_s = heading is not None, memory_s
        self._heading, self._rotation = heading or 0.0, _about_vertical(np.array(heading or 0.0))
        self.parts = {"position": _SPACE, "velocity": _SPACE}
        self.stds = {"velocity": agility.speed_mps}
        if heading_std:
            self.parts["heading_error"], self.stds["heading_error"] = Circle(), heading_std

    def pose(self, parts: Parts, since_s: Floats | None = None) -> Pose:
        rotation = self._rotation
        if "heading_error" in parts:
            rotation = _about_vertical(self._heading + parts["heading_error"][..., 0])
        return Pose(_coasted(parts, since_s), rotation, parts["velocity"])

    def placed(self, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats) -> Parts:
        return {"position": position_m, "velocity": velocity_mps}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        state, duration_s = belief.product, end_s - start_s
        moving = constant_velocity(state, duration_s, self.agility.acceleration_noise)
        if "heading_error" not in self.parts:
            return moving
        return fading(
            moving, belief, "heading_error", self.stds["heading_error"], duration_s, self._memory_s
        )


def fading(
    motion: Motion,
    belief: Belief,
    part: str,
    std: Floats | float,
    duration_s: float,
    memory_s: float,
) -> Motion:
    """``motion``, with a part that relaxes towards zero and keeps its variance (Gauss-Markov)."""
    state, kept = belief.product, np.exp(-duration_s / memory_s) if memory_s else 0.0
    factors, noise, rows = np.ones(state.size), motion.noise.copy(), state.tangent[part]
    factors[state.stored[part]] = kept
    np.fill_diagonal(noise[rows, rows], np.square(std) * (1 - kept**2))
    return Motion(lambda states: motion.step(states) * factors, noise)


class Upright(Body):
    """Moved smoothly and held about level: a heading, its rate, and perhaps a tilt.

    Args:
        tilt_axes: The level body axes about which a tilt shows.
        tilt_std: How far it tilts.
        blind_axis: A line of antennas sees only where it points. A turn about it is reported as
            wholly unknown.
    """

    attitude, turns = "heading", 1

    def __init__(
        self,
        agility: Agility,
        tilt_axes: Sequence[Floats] = (),
        tilt_std: float = 0.0,
        blind_axis: Floats | None = None,
    ) -> None:
        super().__init__(agility)
        self.blind_axis, self._tilt_axes = blind_axis, np.reshape(tilt_axes, (-1, 3))
        self.parts = {"position": _SPACE, "velocity": _SPACE}
        self.parts |= {"heading": Circle(), "heading_rate": Euclidean(1)}
        self.stds = {"velocity": agility.speed_mps, "heading_rate": agility.turn_rate}
        if len(tilt_axes):
            self.parts["tilt"], self.stds["tilt"] = Euclidean(len(tilt_axes)), tilt_std

    def pose(self, parts: Parts, since_s: Floats | None = None) -> Pose:
        heading = parts["heading"][..., 0]
        if since_s is not None:
            heading = heading + since_s * parts["heading_rate"]
        rotation = _about_vertical(heading)
        if "tilt" in parts:
            rotation = rotation @ so3.matrix(so3.exp(parts["tilt"] @ self._tilt_axes))
        return Pose(_coasted(parts, since_s), rotation, parts["velocity"])

    def placed(self, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats) -> Parts:
        pointer = np.array([1.0, 0.0, 0.0]) if self.blind_axis is None else self.blind_axis
        pointing = so3.apply(quaternion_xyzw, pointer)
        heading = np.arctan2(pointing[..., 1:2], pointing[..., :1]) - np.arctan2(*pointer[1::-1])
        parts = {"position": position_m, "velocity": velocity_mps, "heading": heading}
        if "tilt" in self.parts:
            up = so3.apply(so3.inverse(quaternion_xyzw), UP)
            parts["tilt"] = np.cross(up, UP) @ self._tilt_axes.T
        return parts

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        duration_s = end_s - start_s
        pairs: list[tuple[str, str, ArrayLike]] = [
            ("position", "velocity", self.agility.acceleration_noise),
            ("heading", "heading_rate", self.agility.turn_noise),
        ]
        motion = constant_rates(belief.product, duration_s, pairs)
        if "tilt" not in self.parts:
            return motion
        return fading(motion, belief, "tilt", self.stds["tilt"], duration_s, TILT_MEMORY_S)

    def manoeuvre(self, belief: Belief, duration_s: float) -> Floats:
        density = _SUDDEN_TURN / np.sqrt(duration_s)
        turned = drift_noise(belief.product, "heading", "heading_rate", duration_s, density)
        return super().manoeuvre(belief, duration_s) + turned

    def orientation(self, belief: Belief) -> tuple[Floats, Floats]:
        state, turn = belief.product, so3.exp(belief.part("heading") * UP)
        axes, up = np.zeros((3, state.dim)), UP
        if "tilt" in self.parts:
            tilt = so3.exp(belief.part("tilt") @ self._tilt_axes)
            turn, up = so3.multiply(turn, tilt), so3.matrix(tilt)[2]
            axes[:, state.tangent["tilt"]] = self._tilt_axes.T
        axes[:, state.tangent["heading"].start] = up
        covariance = axes.dot(belief.covariance).dot(axes.T)
        if self.blind_axis is not None:
            covariance += ANY_ANGLE * self.blind_axis[:, None] * self.blind_axis
        return turn, covariance


class Free(Body):
    """An orientation on SO(3), dead-reckoned if there is a motion sensor.

    Args:
        tilt_std: How far from level it starts. Left out, it may start turned in any way.
    """

    attitude, turns = "orientation", 3

    def __init__(self, agility: Agility, sensor: Imu | None, tilt_std: float | None = None) -> None:
        super().__init__(agility)
        self._sensor = sensor
        self.parts = {"position": _SPACE, "velocity": _SPACE, "orientation": SO3()}
        self.stds = {"velocity": agility.speed_mps}
        if tilt_std is not None:
            self.turns, self.stds["orientation"] = 1, tilt_std
        self._add_biases()

    def _add_biases(self) -> None:
        if self._sensor and self._sensor.is_biased:
            self.parts |= {"gyro_bias": _SPACE, "accel_bias": _SPACE}
            self.stds["gyro_bias"] = self._sensor.gyro_bias_std
            self.stds["accel_bias"] = self._sensor.linear_bias_std

    def pose(self, parts: Parts, since_s: Floats | None = None) -> Pose:
        return Pose(_coasted(parts, since_s), so3.matrix(parts["orientation"]), parts["velocity"])

    def placed(self, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats) -> Parts:
        return {"position": position_m, "velocity": velocity_mps, "orientation": quaternion_xyzw}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        if self._sensor and len(imu):
            return inertial(belief, imu, start_s, end_s, self._sensor)
        densities = self.agility.acceleration_noise, self.agility.turn_noise
        return constant_velocity(belief.product, end_s - start_s, *densities)

    def orientation(self, belief: Belief) -> tuple[Floats, Floats]:
        return belief.part("orientation"), belief.marginal("orientation").covariance


class Rigid(Free):
    """A pose on SE(3). With no motion sensor it holds a twist, and so follows a helix."""

    attitude = "pose"

    def __init__(self, agility: Agility, sensor: Imu | None) -> None:
        super().__init__(agility, sensor)
        self._usual_twist = np.append(agility.speed_mps, [agility.turn_rate] * 3)
        if sensor is None:
            self.parts, self.stds = (
                {"pose": SE3(), "twist": Euclidean(6)},
                {"twist": self._usual_twist},
            )
        else:
            self.parts = {"pose": SE3(), "velocity": _SPACE}
            self._add_biases()

    def pose(self, parts: Parts, since_s: Floats | None = None) -> Pose:
        rotation, velocity_mps = so3.matrix(parts["pose"][..., 3:]), parts.get("velocity")
        if velocity_mps is None:
            velocity_mps = (rotation @ parts["twist"][..., :3, None])[..., 0]
        moving = {"position": parts["pose"][..., :3], "velocity": velocity_mps}
        return Pose(_coasted(moving, since_s), rotation, velocity_mps)

    def placed(self, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats) -> Parts:
        parts = {"pose": np.concatenate([position_m, quaternion_xyzw], axis=-1)}
        if "velocity" in self.parts:
            return parts | {"velocity": velocity_mps}
        ahead_mps = so3.apply(so3.inverse(quaternion_xyzw), velocity_mps)
        return parts | {"twist": np.concatenate([ahead_mps, 0 * ahead_mps], axis=-1)}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        agility, duration_s = self.agility, end_s - start_s
        if self._sensor is None:
            return constant_twist(
                belief, duration_s, agility.acceleration_noise, agility.turn_noise
            )
        if len(imu):
            return inertial(belief, imu, start_s, end_s, self._sensor)
        stds = np.pad(self._usual_twist * duration_s, (0, belief.manifold.dim - 6))
        return Motion(lambda states: states, np.diag(stds**2))

    def position_covariance(self, belief: Belief) -> Floats:
        rotation = so3.matrix(belief.mean[3:7])
        return rotation @ belief.covariance[:3, :3] @ rotation.T

    def orientation(self, belief: Belief) -> tuple[Floats, Floats]:
        return belief.mean[3:7], belief.covariance[3:6, 3:6]

    def manoeuvre(self, belief: Belief, duration_s: float) -> Floats:
        density = self._usual_twist / np.sqrt(duration_s)
        return constant_twist(belief, duration_s, density[:3], density[3:]).noise
