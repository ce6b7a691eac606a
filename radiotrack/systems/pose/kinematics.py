"""The state of the receiver, and how it moves.

A state starts with the parts of a snapshot: the pose, then any clock bias in metres. Until motion
has settled the side, a belief holds two such states, "first" and "second", which know nothing of
each other. Once the orientation is lost, the state is *adrift*: its points start with the same
numbers, but the rotation in them is frozen and means nothing.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import SO3, Euclidean, Product
from radiotrack.rig import Guess, Imu
from radiotrack.systems.pose.settings import PoseSettings
from radiotrack.systems.pose.snapshot import snapshot_space, wide_belief
from radiotrack.tracking import Belief, Motion
from radiotrack.tracking.motion import constant_twist, constant_velocity, drift_noise, inertial
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

SIDES = ("first", "second")


class Kinematics:
    """Dead reckoning from a motion sensor, or a constant twist that is itself estimated.

    Attributes:
        space: That of a snapshot.
        state: That of the filter.
    """

    def __init__(self, settings: PoseSettings, sensor: Imu | None) -> None:
        self._settings, self._sensor = settings, sensor
        self.space = snapshot_space(settings.clock == "unknown")
        self._usual_twist = np.repeat(
            [settings.speed_mps, np.radians(settings.turn_rate_deg_per_s)], 3
        )
        self._stds = {"twist": self._usual_twist}
        if sensor is not None:
            self._stds = {"velocity": self._usual_twist[:3]}
            if sensor.gyro_bias_std or sensor.gyro_bias_walk:
                self._stds["gyro_bias"] = np.full(3, sensor.gyro_bias_std)
            if sensor.linear_bias_std or sensor.linear_bias_walk:
                self._stds["accel_bias"] = np.full(3, sensor.linear_bias_std)
        rest = {name: Euclidean(len(stds)) for name, stds in self._stds.items()}
        self.state = Product(**self.space.parts, **rest)
        clock = {name: part for name, part in self.space.parts.items() if name == "clock"}
        self._unturned = Product(position=Euclidean(3), orientation=SO3(), **clock)

    def start(self, point: Floats) -> Belief:
        """A wide belief about a point of :attr:`space`."""
        stds = np.concatenate(list(self._stds.values()))
        covariance = block_diag(wide_belief(self.space, point).covariance, np.diag(stds**2))
        return Belief(self.state, np.concatenate([point, 0 * stds]), covariance)

    def guessed(self, guess: Guess) -> Belief:
        """The belief that a rig states."""
        turn = so3.from_euler(np.radians(guess.yaw_pitch_roll_deg))
        belief = self.start(np.concatenate([guess.position_m, turn, np.zeros(self.space.dim - 6)]))
        mean, stds = belief.mean, np.sqrt(np.diagonal(belief.covariance))
        stds[:6] = np.repeat([guess.position_std_m, np.radians(guess.orientation_std_deg)], 3)
        velocity = np.array(guess.velocity_mps)
        mean[self.space.size :][:3] = velocity if self._sensor else velocity @ so3.matrix(turn)
        stds[self.space.dim :][:3] = guess.velocity_std_mps
        return Belief(self.state, mean, np.diag(stds**2))

    def adrift(self, belief: Belief) -> Belief:
        """What is left of a belief without its orientation."""
        seen = self.seen(belief)
        to_world = np.eye(self.space.dim)
        to_world[:3, :3], to_world[3:6, 3:6] = so3.matrix(seen.mean[3:7]), 0
        return Belief(
            Product(**self._unturned.parts, velocity=Euclidean(3)),
            np.concatenate([seen.mean, self.velocity_mps(belief)]),
            block_diag(
                to_world @ seen.covariance @ to_world.T, np.diag(self._usual_twist[:3] ** 2)
            ),
        )

    def seen(self, belief: Belief) -> Belief:
        """The parts that a snapshot measures."""
        size, dim = self.space.size, self.space.dim
        space = self._unturned if is_adrift(belief) else self.space
        return Belief(space, belief.mean[:size], belief.covariance[:dim, :dim])

    def velocity_mps(self, belief: Belief) -> Floats:
        """In the world frame."""
        if "velocity" in belief.product.parts:
            return belief.part("velocity")
        return so3.apply(belief.mean[3:7], belief.part("twist")[:3])

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """Of one state, or of both sides."""
        if is_paired(belief):
            first, second = (self.motion(each, start_s, end_s, imu) for each in sides(belief))
            size = self.state.size
            return Motion(
                lambda both: np.concatenate(
                    [first.step(both[..., :size]), second.step(both[..., size:])], axis=-1
                ),
                block_diag(first.noise, second.noise),
            )
        settings, duration_s = self._settings, end_s - start_s
        if is_adrift(belief):  # the usual speed may come or go within a second
            motion = constant_velocity(belief.product, duration_s, settings.speed_mps)
        elif self._sensor is None:
            motion = constant_twist(
                belief, duration_s, settings.acceleration_noise, settings.turn_noise
            )
        elif len(imu):
            motion = inertial(belief, imu, start_s, end_s, self._sensor)
        else:  # the sensor has yet to give a sample
            stds = np.pad(self._usual_twist * duration_s, (0, self.state.dim - 6))
            motion = Motion(lambda states: states, np.diag(stds**2))
        if "clock" not in self.state.parts:
            return motion
        walk = SPEED_OF_LIGHT_MPS * settings.clock_noise
        return replace(
            motion, noise=motion.noise + drift_noise(belief.product, "clock", "", duration_s, walk)
        )

    def after_manoeuvre(self, predicted: Belief, duration_s: float) -> Belief:
        """A prediction over ``duration_s``, had the twist changed by its usual size on the way."""
        density = self._usual_twist / np.sqrt(duration_s)
        jump = constant_twist(predicted, duration_s, density[:3], density[3:]).noise
        return replace(predicted, covariance=predicted.covariance + jump)


def paired(first: Belief, second: Belief) -> Belief:
    """One belief that holds both sides."""
    return Belief(
        Product(first=first.manifold, second=second.manifold),
        np.concatenate([first.mean, second.mean]),
        block_diag(first.covariance, second.covariance),
    )


def is_paired(belief: Belief) -> bool:
    """Whether the side is still open."""
    return tuple(belief.product.parts) == SIDES


def is_adrift(belief: Belief) -> bool:
    """Whether the orientation is lost."""
    return "position" in belief.product.parts


def sides(belief: Belief) -> list[Belief]:
    """The one or two states that a belief holds."""
    return [belief.marginal(side) for side in SIDES] if is_paired(belief) else [belief]
