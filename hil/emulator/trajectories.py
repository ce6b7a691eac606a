"""From the description of a trajectory to poses along it."""

import math
from dataclasses import dataclass
from functools import singledispatch

import numpy as np
from scipy.spatial.transform import Rotation

from hil.files.poses import read_poses
from hil.scenarios.trajectories import Hand, Leg, Legs, Logged, Presence, RandomWalk, Wander
from radiotrack.types import Floats

_STEP_S = 0.01
_RAMP_S = 1.0
"""How long a wanderer takes to get up to speed."""
_STEERING_S = 0.5
"""How long it takes to respond to the helm."""
_HALT_S = 0.4
"""How long someone on foot takes to stop, or to set off again."""
_STRIDE_S = 0.03
_STRIDES = 400
"""A random walk is chosen this many strides at a time."""
_CANDIDATES, _BATCHES = 16, 256


@dataclass(frozen=True)
class Knots:
    """Poses close enough together to interpolate. A time may repeat, where the velocity jumps.

    Attributes:
        time_s: ``[knot]`` from zero.
        position_m: ``[knot, 3]``.
        velocity_mps: ``[knot, 3]``.
        quaternion_xyzw: ``[knot, 4]``.
    """

    time_s: Floats
    position_m: Floats
    velocity_mps: Floats
    quaternion_xyzw: Floats


@singledispatch
def lay_out(course: Presence, duration_s: float, rng: np.random.Generator) -> Knots:
    """Knots for at least ``duration_s``. From the same ``rng``, more of them start the same."""
    raise TypeError(f"no way to lay out a {type(course).__name__}")


@lay_out.register
def _wander(course: Wander, duration_s: float, rng: np.random.Generator) -> Knots:
    time_s = np.arange(0, duration_s + 2 * _STEP_S, _STEP_S)
    return _roam(course, time_s, _ease((time_s - course.rest_s) / _RAMP_S), rng)


@lay_out.register
def _hand(course: Hand, duration_s: float, rng: np.random.Generator) -> Knots:
    time_s = np.arange(0, duration_s + 2 * _STEP_S, _STEP_S)
    # The stops have their own stream, since their number depends on the duration.
    count = math.ceil(2 * duration_s / course.walk_s) + 2
    walks, turns = rng.spawn(1)[0].uniform(-1, 1, (count, 2)).T
    ends_s = course.rest_s + np.cumsum(course.walk_s * (1 + walks / 2) + course.stop_s)
    stop = np.searchsorted(ends_s, time_s)
    walked_s = time_s - np.append(course.rest_s, ends_s)[stop]
    stood_s = time_s - (ends_s[stop] - course.stop_s)
    pace = _ease(walked_s / _HALT_S) * _ease(-stood_s / _HALT_S)
    turned = np.append(0, np.cumsum(turns))[stop] + turns[stop] * _ease(stood_s / course.stop_s)

    steps = 2 * np.pi * (course.step_hz * time_s[:, None] + rng.uniform(size=2))
    sway_m, bob_m = course.bob_m * pace * np.sin(steps).T
    smooth = _roam(course, time_s, pace, rng)
    turn = Rotation.from_euler("z", course.turn_deg * turned[:, None], degrees=True)
    orientation = turn * Rotation.from_quat(smooth.quaternion_xyzw)
    position_m = smooth.position_m + orientation.apply(np.column_stack([0 * pace, sway_m, bob_m]))
    return Knots(time_s, position_m, np.gradient(position_m, time_s, axis=0), orientation.as_quat())


def _ease(share: Floats) -> Floats:
    """From 0 to 1 as ``share`` does, with no slope at either end."""
    ramp = np.clip(share, 0, 1)
    return ramp**2 * (3 - 2 * ramp)


def _roam(course: Wander, time_s: Floats, pace: Floats, rng: np.random.Generator) -> Knots:
    """A wanderer that goes at a ``[knot]`` share of its speed."""
    moving_s = np.cumsum(pace) * _STEP_S

    # Height, yaw, pitch and roll each sway within ±1, as a slow and a quicker sine.
    period_s = rng.uniform([14, 7], [24, 11], (4, 2))
    cycles = moving_s[:, None, None] / period_s + rng.uniform(size=(4, 2))
    height, yaw, pitch, roll = (np.sin(2 * np.pi * cycles) @ [0.7, 0.3]).T

    low, high = np.array(course.region.min_m), np.array(course.region.max_m)
    ground_m = _drive(course, pace, rng)
    position_m = np.column_stack([ground_m, low[2] + (high[2] - low[2]) * (1 + height) / 2])
    angles_deg = np.column_stack([yaw * course.swing_deg + course.heading_deg, pitch, roll])
    angles_deg[:, 1:] *= course.tilt_deg
    orientation = Rotation.from_euler("ZYX", angles_deg, degrees=True)
    return Knots(time_s, position_m, np.gradient(position_m, time_s, axis=0), orientation.as_quat())


def _drive(course: Wander, pace: Floats, rng: np.random.Generator) -> Floats:
    """``[knot, 2]`` places of a cart that steers for one random goal after another."""
    low, high = np.array(course.region.min_m[:2]), np.array(course.region.max_m[:2])
    radius = course.turn_radius_m
    margin = np.minimum(radius, (high - low) / 2)

    def somewhere() -> complex:
        return complex(*rng.uniform(low + margin, high - margin + 1e-9))

    place, goal = somewhere(), somewhere()
    bearing, rate = math.atan2((goal - place).imag, (goal - place).real), 0.0
    fastest = course.speed_mps / radius
    places = []
    for share in pace.tolist():
        ahead = complex(math.cos(bearing), math.sin(bearing))
        to_goal = (goal - place) / ahead
        # A goal inside the turning circle would be orbited for ever.
        if abs(to_goal) ** 2 < radius * max(radius, 2 * abs(to_goal.imag)):
            goal = somewhere()
        wanted = fastest * math.tanh(2 * math.atan2(to_goal.imag, to_goal.real))
        rate += (wanted - rate) * share * _STEP_S / _STEERING_S
        bearing += rate * share * _STEP_S
        place += ahead * course.speed_mps * share * _STEP_S
        places.append((place.real, place.imag))
    return np.array(places)


@lay_out.register
def _legs(course: Legs, duration_s: float, rng: np.random.Generator) -> Knots:
    orientation = Rotation.from_euler("ZYX", course.yaw_pitch_roll_deg, degrees=True)
    start_s, position_m, body_mps = 0.0, np.array(course.position_m), np.zeros(3)
    stretches = []
    for leg in (*course.legs, Leg.model_construct(duration_s=duration_s)):
        if leg.velocity_mps is not None:
            body_mps = np.array(leg.velocity_mps)
        # Knots and the midpoints between them, for Simpson's rule.
        steps = math.ceil(leg.duration_s / _STEP_S)
        since_s = np.linspace(0, leg.duration_s, 2 * steps + 1)[:, None]
        turned = orientation * Rotation.from_rotvec(since_s * leg.rate_deg_per_s, degrees=True)
        velocity = turned.apply(body_mps + since_s * leg.acceleration_mps2)
        moves = (velocity[:-1:2] + 4 * velocity[1::2] + velocity[2::2]) * leg.duration_s / steps / 6
        places = position_m + np.cumsum(np.vstack([np.zeros(3), moves]), axis=0)
        stretches.append((start_s + since_s[::2, 0], places, velocity[::2], turned.as_quat()[::2]))
        start_s, position_m, orientation = start_s + leg.duration_s, places[-1], turned[-1]
        body_mps = body_mps + leg.duration_s * np.array(leg.acceleration_mps2)
        if start_s >= duration_s:
            break
    return Knots(*(np.concatenate(column) for column in zip(*stretches, strict=True)))


@lay_out.register
def _logged(course: Logged, duration_s: float, rng: np.random.Generator) -> Knots:
    """The whole log, however long that is. Without orientations, the mover stays level."""
    time_s, position_m, quaternions = read_poses(course.poses, course)
    quaternions = np.where(np.isnan(quaternions), [0, 0, 0, 1], quaternions)
    time_s = time_s - time_s[0]
    return Knots(time_s, position_m, np.gradient(position_m, time_s, axis=0), quaternions)


@lay_out.register
def _random_walk(course: RandomWalk, duration_s: float, rng: np.random.Generator) -> Knots:
    low, high = np.array(course.region.min_m), np.array(course.region.max_m)
    stretches, headings = [_stretch(course, None, rng)], [rng.normal(size=_STRIDES + 1)]
    while len(stretches) * _STRIDES * _STRIDE_S <= duration_s:
        stretches.append(_stretch(course, stretches[-1][-1], rng)[1:])
        headings.append(rng.normal(size=_STRIDES))
    states = np.pad(np.concatenate(stretches), ((0, 0), (0, 0), (0, 1)))
    states[:, 0, 2] = (low[2] + high[2]) / 2
    yaw_deg = course.heading_deg + course.heading_jitter_deg * np.concatenate(headings)
    orientation = Rotation.from_euler("z", yaw_deg[:, None], degrees=True).as_quat()
    return Knots(np.arange(len(states)) * _STRIDE_S, states[:, 0], states[:, 1], orientation)


def _stretch(course: RandomWalk, start: Floats | None, rng: np.random.Generator) -> Floats:
    """``[knot, 2, 2]`` position and velocity on the ground, from such a ``start`` if there is one.

    Walks are drawn until one stays inside and ends with room to stop. Failing that, the one that
    strays least is taken.
    """
    low, high = np.array(course.region.min_m[:2]), np.array(course.region.max_m[:2])
    best, least_m = np.empty(0), np.inf
    for _ in range(_BATCHES):
        if start is None:
            position = rng.uniform(low, high, (_CANDIDATES, 2))
            position = position if course.position_m is None else np.array(course.position_m[:2])
            bearing = rng.uniform(0, 2 * np.pi, _CANDIDATES)
            velocity = course.speed_mps * np.column_stack([np.cos(bearing), np.sin(bearing)])
        else:
            position, velocity = start
        kicks, within = rng.standard_normal((2, _STRIDES + 1, _CANDIDATES, 2))
        kicks[0], scale = 0, course.acceleration_noise * _STRIDE_S**0.5
        velocity = velocity + scale * np.cumsum(kicks, axis=0)
        moves = (velocity + scale * (within / 12**0.5 - kicks / 2)) * _STRIDE_S
        moves[0] = 0
        position = position + np.cumsum(moves, axis=0)
        # It brakes at about the acceleration that its noise gives over a second.
        braking = np.abs(velocity[-1]) * velocity[-1] / (2 * course.acceleration_noise)
        reached = np.concatenate([position, [position[-1] + braking]])
        strays_m = np.maximum(low - reached.min(0), reached.max(0) - high).max(-1).clip(0)
        if strays_m.min() < least_m:
            pick = strays_m.argmin()
            best, least_m = np.stack([position[:, pick], velocity[:, pick]], axis=1), strays_m[pick]
        if not least_m:
            break
    return best
