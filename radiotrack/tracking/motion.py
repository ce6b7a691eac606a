"""Motion models over product states.

Each takes first the belief that it is to move. They know the parts "position" and "velocity" (world
frame), "orientation" (body to world), "turn_rate", "gyro_bias" and "accel_bias" (body frame), and
"pose" on SE(3) with its "twist" (body frame). Other parts pass through unchanged and without noise,
so a system can add its own. Noise is white and given as a density, one number or one per axis; a
zero holds that axis still.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from radiotrack.errors import InputError
from radiotrack.geometry import se3, so3
from radiotrack.geometry.manifolds import Product
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.models import Motion
from radiotrack.tracking.preintegration import Sensor, preintegrate
from radiotrack.types import Floats

GRAVITY_MPS2 = np.array([0.0, 0.0, -9.80665])

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_INERTIAL_PARTS = ("position", "velocity", "orientation", "gyro_bias", "accel_bias")


Model = TypeVar("Model", bound=Callable[..., Any])


def _taking_state(model: Model) -> Model:
    """Let the first argument also go by the keyword ``state``, as in release 0.1.0."""

    @wraps(model)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if "state" in keywords:
            return model(keywords.pop("state"), *arguments, **keywords)
        return model(*arguments, **keywords)

    return cast(Model, call)


@_taking_state
def constant_velocity(
    belief: Belief | Product,
    duration_s: float,
    acceleration_noise: ArrayLike,
    turn_noise: ArrayLike = 0.0,
) -> Motion:
    """Hold the velocity and the turn rate. The orientation may be on SO(3) or a circle.

    Args:
        belief: Its parts say what moves. Its ``Product`` alone will do too.
        duration_s: The step in time.
        acceleration_noise: In m/s²/√Hz, or in m/√s for a state with no velocity.
        turn_noise: In rad/s²/√Hz, or in rad/√s for a state with no turn rate.
    """
    state = belief if isinstance(belief, Product) else belief.product
    pairs = [("position", "velocity", acceleration_noise), ("orientation", "turn_rate", turn_noise)]
    return constant_rates(state, duration_s, [each for each in pairs if each[0] in state.parts])


def constant_rates(
    state: Product, duration_s: float, pairs: Sequence[tuple[str, str, ArrayLike]]
) -> Motion:
    """Move some parts at their rates. Each pair is a value, a rate and a :func:`drift_noise`."""
    noise, drift = np.zeros((state.dim, state.dim)), np.zeros((state.size, state.dim))
    for value, rate, density in pairs:
        _put_drift_noise(noise, state, value, rate, duration_s, density)
        if rate in state.parts:
            drift[state.stored[rate], state.tangent[value]] = duration_s * _eye(state, value)
    return Motion(lambda states: state.retract(states, states.dot(drift)), noise)


def constant_twist(
    belief: Belief, duration_s: float, acceleration_noise: ArrayLike, turn_noise: ArrayLike
) -> Motion:
    """Hold the velocity and the turn rate in the body frame, so that a pose follows a helix.

    Args:
        belief: With a pose and a twist.
        duration_s: The step in time.
        acceleration_noise: In m/s²/√Hz.
        turn_noise: In rad/s²/√Hz.
    """
    state = belief.product
    if missing := {"pose", "twist"} - state.parts.keys():
        raise InputError(f"a constant twist needs {sorted(missing)} in the state")
    _check_forwards(duration_s)
    pose, twist = state.tangent["pose"], state.tangent["twist"]
    drift = np.zeros((state.size, state.dim))
    np.fill_diagonal(drift[state.stored["twist"], pose], duration_s)
    # A change of twist acts on the pose for the time that is left, along the rest of the helix.
    left_s = duration_s * (1 + _NODES[:, None]) / 2
    effect = np.zeros((len(left_s), state.dim, 6))
    effect[:, pose] = left_s[..., None] * se3.right_jacobian(left_s * belief.part("twist"))
    effect[:, twist] = np.eye(6)
    effect *= np.concatenate([np.full(3, acceleration_noise), np.full(3, turn_noise)])
    noise = np.tensordot(_WEIGHTS * duration_s / 2, effect @ effect.mT, 1)
    return Motion(lambda states: state.retract(states, states @ drift), noise)


@_taking_state
def drift_noise(
    belief: Belief | Product, value: str, rate: str, duration_s: float, density: ArrayLike
) -> Floats:
    """``[dim, dim]`` process noise of an integrated random walk, ``q² [[t³/3, t²/2], [t²/2, t]]``.

    Args:
        belief: Its parts say where the noise goes. Its ``Product`` alone will do too.
        value: The part that is the integral of ``rate``.
        rate: The part that white noise drives. If there is none such, it drives ``value``.
        duration_s: The step in time, ``t``.
        density: Of that noise, ``q``, in the driven part's unit per √s.
    """
    state = belief if isinstance(belief, Product) else belief.product
    noise = np.zeros((state.dim, state.dim))
    _put_drift_noise(noise, state, value, rate, duration_s, density)
    return noise


def _put_drift_noise(
    noise: Floats, state: Product, value: str, rate: str, duration_s: float, density: ArrayLike
) -> None:
    _check_forwards(duration_s)
    level, spread = state.tangent[value], _eye(state, value) * (np.square(density) * duration_s)
    if rate not in state.parts:
        noise[level, level] = spread
        return
    slope = state.tangent[rate]
    noise[level, level] = spread * (duration_s**2 / 3)
    noise[level, slope] = noise[slope, level] = spread * (duration_s / 2)
    noise[slope, slope] = spread


def _eye(state: Product, part: str) -> Floats:
    return state.identity[state.tangent[part], state.tangent[part]]


def inertial(belief: Belief, imu: Floats, start_s: float, end_s: float, sensor: Sensor) -> Motion:
    """Dead reckoning from ``start_s`` to ``end_s``, for any kind of motion sensor.

    The samples are integrated once, with the biases that ``belief`` holds. Each state then gets
    that result corrected to first order for its own biases.

    Args:
        belief: At ``start_s``, with a position and an orientation, or a pose, and a velocity
            unless the sensor is an odometer. Biases that it does not hold are taken as zero.
        imu: ``[sample, 7]`` time, body rate, and the three values that ``sensor.kind`` names. Each
            is the mean since the sample before. The first and the last hold beyond their times.
        start_s: On the clock of the samples.
        end_s: Likewise.
        sensor: Its kind, and its noise densities.
    """
    state = belief.product
    odometer = sensor.kind == "odometry"
    needed = {"position", "orientation"} if odometer else {"position", "velocity", "orientation"}
    now = _unpacked(state, belief.mean)
    if missing := needed - now.keys():
        raise InputError(f"dead reckoning needs {sorted(missing)} in the state")
    bias = _biases(state, belief.mean)
    duration_s = end_s - start_s
    increment = preintegrate(imu, start_s, end_s, bias, sensor)
    gravity = GRAVITY_MPS2 * (sensor.kind == "inertial")

    def frame(orientations: Floats) -> Floats:
        """The rotation from the frame of the increment's translations to the world."""
        return np.eye(3) if sensor.kind == "world_acceleration" else so3.matrix(orientations)

    def step(states: Floats) -> Floats:
        parts = _unpacked(state, states)
        shift, boost, turn = increment.corrected(_biases(state, states) - bias)
        to_world = frame(parts["orientation"])
        shift, boost = (np.vecdot(to_world, each[..., None, :]) for each in (shift, boost))
        if not odometer:
            shift = shift + (parts["velocity"] + gravity * duration_s / 2) * duration_s
            boost = boost + parts["velocity"] + gravity * duration_s
        if "velocity" in parts:
            parts["velocity"] = boost
        parts["position"] = parts["position"] + shift
        parts["orientation"] = so3.multiply(parts["orientation"], turn)
        if "pose" in parts:
            parts["pose"] = np.concatenate([parts.pop("position"), parts.pop("orientation")], -1)
        return state.join(**parts)

    to_world = np.eye(15)
    to_world[:3, :3] = to_world[3:6, 3:6] = frame(now["orientation"])
    placement = _placement(state, _INERTIAL_PARTS)
    if "pose" in state.parts:  # whose steps are in the body frame where it arrives
        pose = placement[state.tangent["pose"]]
        pose[:3, :3] = so3.matrix(so3.multiply(now["orientation"], increment.turn)).T
        pose[3:, 6:9] = np.eye(3)
    placed = placement @ to_world
    return Motion(step, placed @ increment.covariance @ placed.T)


def _check_forwards(duration_s: float) -> None:
    if duration_s < 0:
        raise InputError(f"a motion cannot run backwards, by {duration_s} s")


def _unpacked(state: Product, states: Floats) -> dict[str, Floats]:
    """The parts, and the position and orientation of a pose beside them."""
    parts = state.split(states)
    if "pose" in parts:
        parts |= {"position": parts["pose"][..., :3], "orientation": parts["pose"][..., 3:]}
    return parts


def _biases(state: Product, states: Floats) -> Floats:
    """``[..., 6]`` gyro and linear biases, zero where the state has none."""
    parts, none = state.split(states), np.zeros((*states.shape[:-1], 3))
    return np.concatenate([parts.get("gyro_bias", none), parts.get("accel_bias", none)], axis=-1)


def _placement(state: Product, names: Sequence[str]) -> Floats:
    """``[dim, 3·name]`` puts 3-vectors at their parts, and drops those that the state lacks."""
    placement = np.zeros((state.dim, 3 * len(names)))
    for index, name in enumerate(names):
        if name in state.parts:
            placement[state.tangent[name], 3 * index : 3 * index + 3] = np.eye(3)
    return placement
