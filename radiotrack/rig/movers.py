"""What is known of the things to be tracked."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from radiotrack.schema import NonNegative, Positive, Table, Vector


class Box(Table):
    """A box along the world's axes. A side of zero length fixes that coordinate."""

    min_m: Vector
    """Its lowest corner."""
    max_m: Vector
    """Its highest corner."""

    @model_validator(mode="after")
    def _corners_are_in_order(self) -> Self:
        if any(low > high for low, high in zip(self.min_m, self.max_m, strict=True)):
            raise ValueError("min_m must not exceed max_m along any axis")
        return self


class Guess(Table):
    """The prior of a mover at time zero. Each deviation is per axis."""

    position_m: Vector
    """Where it is thought to be."""
    position_std_m: NonNegative
    """How well that is known."""
    velocity_mps: Vector = (0.0, 0.0, 0.0)
    """How it is thought to move."""
    velocity_std_mps: NonNegative = 1.0
    """How well that is known."""
    yaw_pitch_roll_deg: Vector = (0.0, 0.0, 0.0)
    """How it is thought to be turned: about z, then the new y, then the new x."""
    orientation_std_deg: NonNegative = 10.0
    """How well that is known."""


class Mover(Table):
    """Something to be tracked. Its frame has x forward, y to the left and z up."""

    region: Box | None = None
    """Where to look for it."""
    guess: Guess | None = None
    """Where the track starts. Left out, the system searches."""


class Imu(Table):
    """A motion sensor on the first mover, by its data sheet."""

    kind: Literal["inertial", "odometry", "world_acceleration"] = "inertial"
    """What it gives beside the body's rate: body-frame specific force, body-frame velocity, or
    world-frame acceleration without gravity."""
    rate_hz: Annotated[Positive, Field(le=1e5)] = 200.0
    """Samples per second."""
    gyro_noise: NonNegative = 1.7e-4
    """Noise density of the rate, in rad/s/√Hz."""
    linear_noise: NonNegative = 2e-3
    """Noise density of the other three axes, in m/s²/√Hz (m/s/√Hz for odometry)."""
    gyro_bias_std: NonNegative = 0.0
    """Spread of the rate's bias at switch-on, in rad/s."""
    linear_bias_std: NonNegative = 0.0
    """Spread of the other bias at switch-on, in m/s²."""
    gyro_bias_walk: NonNegative = 0.0
    """Random walk of the rate's bias, in rad/s/√s."""
    linear_bias_walk: NonNegative = 0.0
    """Random walk of the other bias, in m/s²/√s."""

    @property
    def is_biased(self) -> bool:
        """Whether a filter has biases to estimate."""
        walks = self.gyro_bias_walk, self.linear_bias_walk
        return any((self.gyro_bias_std, self.linear_bias_std, *walks))
