"""Sum a motion sensor's samples into one increment that holds for any starting state."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.types import Floats


class Sensor(Protocol):
    """A motion sensor by its data sheet, as a rig's ``imu`` table describes one."""

    @property
    def kind(self) -> str: ...
    @property
    def rate_hz(self) -> float: ...
    @property
    def gyro_noise(self) -> float: ...
    @property
    def linear_noise(self) -> float: ...
    @property
    def gyro_bias_walk(self) -> float: ...
    @property
    def linear_bias_walk(self) -> float: ...


@dataclass(frozen=True)
class Increment:
    """What the samples add up to, in the body frame at the start, without gravity.

    Attributes:
        shift_m: ``[3]`` change of position, beyond what the starting velocity gives.
        boost_mps: ``[3]`` change of velocity. For an odometer, the final velocity.
        turn: ``[4]`` change of orientation.
        bias_jacobian: ``[9, 6]`` of those three by the gyro and the linear bias.
        covariance: ``[15, 15]`` of those three and the two biases.
    """

    shift_m: Floats
    boost_mps: Floats
    turn: Floats
    bias_jacobian: Floats
    covariance: Floats

    def corrected(self, bias_error: Floats) -> tuple[Floats, Floats, Floats]:
        """Shift, boost and turn, had the biases been larger by ``[..., 6]``."""
        change = bias_error @ self.bias_jacobian.T
        turn = so3.multiply(self.turn, so3.exp(change[..., 6:]))
        return self.shift_m + change[..., :3], self.boost_mps + change[..., 3:6], turn


def preintegrate(
    imu: Floats, start_s: float, end_s: float, bias: Floats, sensor: Sensor
) -> Increment:
    """Integrate ``[sample, 7]`` samples, less a ``[6]`` bias, by the midpoint rule."""
    edges_s, values = _resample(imu, start_s, end_s)
    values = values - bias
    steps_s = np.diff(edges_s)[:, None]
    left_s = end_s - edges_s[1:, None] + steps_s / 2
    rate, linear = values[:, :3], values[:, 3:]

    turns = _running_product(so3.exp(rate * steps_s))
    attitude = so3.matrix(so3.multiply(turns, so3.exp(-rate * steps_s / 2)))
    final = so3.matrix(turns[-1])
    in_body = sensor.kind != "world_acceleration"
    frames = attitude if in_body else np.broadcast_to(np.eye(3), attitude.shape)
    boosts = np.vecdot(frames, linear[:, None]) * steps_s
    shifts = boosts * left_s

    # effect[k]: what an error in the integral of interval k does to the increment. An error of
    # attitude swings everything that is summed after it.
    effect = np.zeros((len(steps_s), 9, 6))
    effect[:, :3, :3] = -so3.hat(_still_to_come(shifts)) @ attitude * in_body
    effect[:, 3:6, :3] = -so3.hat(_still_to_come(boosts)) @ attitude * in_body
    effect[:, 6:, :3] = final.T @ attitude
    effect[:, :3, 3:] = frames * left_s[..., None]
    effect[:, 3:6, 3:] = frames
    shift, boost = shifts.sum(axis=0), boosts.sum(axis=0)
    odometer = sensor.kind == "odometry"
    if odometer:  # one integration fewer, and the final velocity is the last sample
        shift, boost = boost, final @ values[-1, 3:]
        effect[:, :3] = effect[:, 3:6]
        effect[:, 3:6] = -so3.hat(boost) @ attitude @ np.eye(3, 6)

    by_bias = -effect * steps_s[..., None]
    by_bias[-1, 3:6, 3:] -= final * odometer
    covariance = _covariance(effect, by_bias, steps_s, sensor)
    covariance[3:6, 3:6] += sensor.linear_noise**2 * sensor.rate_hz * np.eye(3) * odometer
    return Increment(shift, boost, turns[-1], by_bias.sum(axis=0), covariance)


def _resample(imu: Floats, start_s: float, end_s: float) -> tuple[Floats, Floats]:
    """Cut the interval at the samples: ``[piece + 1]`` edges, and ``[piece, 6]`` values."""
    if imu.ndim != 2 or imu.shape[1] != 7 or not len(imu):
        raise InputError(f"IMU samples must have shape [sample, 7] with a sample, not {imu.shape}")
    time_s = imu[:, 0]
    if not np.isfinite(imu).all() or (np.diff(time_s) < 0).any():
        raise InputError("IMU samples must be finite and in order of time")
    if end_s < start_s:
        raise InputError(f"a motion cannot run backwards, from {start_s} s to {end_s} s")
    edges_s = np.concatenate([[start_s], time_s[(time_s > start_s) & (time_s < end_s)], [end_s]])
    return edges_s, imu[np.minimum(np.searchsorted(time_s, edges_s[1:]), len(imu) - 1), 1:]


def _running_product(turns: Floats) -> Floats:
    """``turns[0] · … · turns[k]`` for every k, in log₂ passes over the array."""
    span = 1
    while span < len(turns):
        turns = np.concatenate([turns[:span], so3.multiply(turns[:-span], turns[span:])])
        span *= 2
    return so3.normalise(turns)


def _still_to_come(terms: Floats) -> Floats:
    """For the middle of each interval, the sum of the terms from there to the end."""
    return np.cumsum(terms[::-1], axis=0)[::-1] - terms / 2


def _covariance(effect: Floats, by_bias: Floats, steps_s: Floats, sensor: Sensor) -> Floats:
    """White noise acts within its interval. A step of a bias's walk acts from then on."""
    roots = np.zeros((len(effect), 15, 12))
    roots[:, :9, :6] = effect * np.repeat([sensor.gyro_noise, sensor.linear_noise], 3)
    roots[:, :9, 6:] = _still_to_come(by_bias)
    roots[:, 9:, 6:] = np.eye(6)
    roots[..., 6:] *= np.repeat([sensor.gyro_bias_walk, sensor.linear_bias_walk], 3)
    root = (roots * np.sqrt(steps_s)[..., None]).transpose(1, 0, 2).reshape(15, -1)
    return root @ root.T
