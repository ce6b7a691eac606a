"""Rigid motions. Leading axes broadcast.

A pose is ``[..., 7]``: the body's position in the world, then its ``xyzw`` quaternion. A twist is
``[..., 6]``: translation, then rotation. A perturbation acts on the right: ``pose · exp(twist)``.
The Jacobians are the closed forms, not their first-order approximations.
"""

import numpy as np

from radiotrack.geometry import so3
from radiotrack.types import Floats

IDENTITY = np.concatenate([np.zeros(3), so3.IDENTITY])
IDENTITY.flags.writeable = False

_SERIES_BELOW_RAD = 0.1


def exp(twists: Floats) -> Floats:
    """The poses reached by holding ``twists``, body-frame velocities and turn rates, for 1 s."""
    translation, rotation = twists[..., None, :3], twists[..., 3:]
    position = np.vecdot(so3.left_jacobian(rotation), translation)
    return np.concatenate([position, so3.exp(rotation)], axis=-1)


def log(poses: Floats) -> Floats:
    """The twists, turning by at most π, whose :func:`exp` are ``poses``."""
    rotation = so3.log(poses[..., 3:])
    translation = np.vecdot(so3.left_jacobian_inverse(rotation), poses[..., None, :3])
    return np.concatenate([translation, rotation], axis=-1)


def multiply(left: Floats, right: Floats) -> Floats:
    """The motion that applies ``right`` and then ``left``."""
    rotation = so3.multiply(left[..., 3:], right[..., 3:])
    return np.concatenate([apply(left, right[..., :3]), rotation], axis=-1)


def inverse(poses: Floats) -> Floats:
    """The opposites of ``poses``, world to body."""
    rotation = so3.inverse(poses[..., 3:])
    return np.concatenate([-so3.apply(rotation, poses[..., :3]), rotation], axis=-1)


def apply(poses: Floats, points: Floats) -> Floats:
    """Take ``[..., 3]`` ``points`` from the body frames of ``poses`` to the world frame."""
    return so3.apply(poses[..., 3:], points) + poses[..., :3]


def matrix(poses: Floats) -> Floats:
    """``[..., 4, 4]`` homogeneous matrices."""
    matrices = np.zeros((*poses.shape[:-1], 4, 4))
    matrices[..., :3, :3] = so3.matrix(poses[..., 3:])
    matrices[..., :3, 3] = poses[..., :3]
    matrices[..., 3, 3] = 1.0
    return matrices


def from_matrix(matrices: Floats) -> Floats:
    """Poses from ``[..., 4, 4]`` homogeneous matrices."""
    return np.concatenate([matrices[..., :3, 3], so3.from_matrix(matrices[..., :3, :3])], axis=-1)


def adjoint(poses: Floats) -> Floats:
    """``[..., 6, 6]`` such that ``poses · exp(twist) == exp(adjoint @ twist) · poses``."""
    rotation = so3.matrix(poses[..., 3:])
    return _triangular(rotation, so3.hat(poses[..., :3]) @ rotation)


def left_jacobian(twists: Floats) -> Floats:
    """``[..., 6, 6]`` such that ``exp(v + dv) ≈ exp(J dv) · exp(v)``, at ``v = twists``."""
    return _triangular(so3.left_jacobian(twists[..., 3:]), _coupling(twists))


def right_jacobian(twists: Floats) -> Floats:
    """``[..., 6, 6]`` such that ``exp(v + dv) ≈ exp(v) · exp(J dv)``, at ``v = twists``."""
    return left_jacobian(-twists)


def left_jacobian_inverse(twists: Floats) -> Floats:
    """The inverse of :func:`left_jacobian`, for ``twists`` short of a full turn."""
    diagonal = so3.left_jacobian_inverse(twists[..., 3:])
    return _triangular(diagonal, -diagonal @ _coupling(twists) @ diagonal)


def right_jacobian_inverse(twists: Floats) -> Floats:
    """The inverse of :func:`right_jacobian`, for ``twists`` short of a full turn."""
    return left_jacobian_inverse(-twists)


def _triangular(diagonal: Floats, corner: Floats) -> Floats:
    blocks = np.zeros((*diagonal.shape[:-2], 6, 6))
    blocks[..., :3, :3] = blocks[..., 3:, 3:] = diagonal
    blocks[..., :3, 3:] = corner
    return blocks


def _coupling(twists: Floats) -> Floats:
    """The block of the left Jacobian that turns a change of rotation into translation."""
    shift, turn = so3.hat(twists[..., :3]), so3.hat(twists[..., 3:])
    first, second, third = _coupling_coefficients(np.linalg.norm(twists[..., 3:], axis=-1))
    before, after = turn @ shift, shift @ turn
    both = before @ turn
    return (
        0.5 * shift
        + first * (before + after + both)
        + second * (turn @ before + after @ turn - 3 * both)
        + third * (both @ turn + turn @ both)
    )


def _coupling_coefficients(angle: Floats) -> Floats:
    """``[3, ..., 1, 1]``. The closed forms cancel to nothing at small angles; series take over."""
    square = angle**2
    series = [
        1 / 6 - square * (1 / 120 - square * (1 / 5040 - square / 362880)),
        1 / 24 - square * (1 / 720 - square * (1 / 40320 - square / 3628800)),
        1 / 120 - square * (1 / 2520 - square * (1 / 120960 - square / 9979200)),
    ]
    safe = np.maximum(angle, _SERIES_BELOW_RAD)
    sin, cos = np.sin(safe), np.cos(safe)
    closed = [
        (safe - sin) / safe**3,
        (safe**2 + 2 * cos - 2) / (2 * safe**4),
        (2 * safe - 3 * sin + safe * cos) / (2 * safe**5),
    ]
    return np.where(angle < _SERIES_BELOW_RAD, series, closed)[..., None, None]
