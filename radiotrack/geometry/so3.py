"""Rotations as unit ``xyzw`` quaternions. Leading axes broadcast.

A rotation takes body to world, and a perturbation acts on the right: ``q · exp(step)``.
"""

import math

import numpy as np

from radiotrack.types import Floats

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])
IDENTITY.flags.writeable = False

# numpy takes a third longer over an operation with a Python float than with one of its own.
_TINY, _HALF, _TWO = np.array(1e-60), np.array(0.5), np.array(2.0)
_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))


def _hamilton_table() -> Floats:
    """``[i, j, k]``: the part along basis quaternion k of the product of i and j."""
    table = np.zeros((4, 4, 4))
    table[:3, :3, :3] = _LEVI_CIVITA
    table[:3, :3, 3] = -np.eye(3)
    table[3] = table[:, 3] = np.eye(4)
    return table


# Products and matrices are bilinear in the quaternions. One matrix product with a table takes a
# fifth of the time of the written-out formulas on the few dozen sigma points of a filter.
_HAMILTON = _hamilton_table()
_PRODUCT = _HAMILTON.reshape(16, 4)
_SANDWICH = np.einsum("icm,mjr,j->ijrc", _HAMILTON, _HAMILTON, _CONJUGATE)
_MATRIX = _SANDWICH[..., :3, :3].reshape(16, 9)
_TIMES_LEFT = _HAMILTON.reshape(4, 16)
_FIRSTS, _SECONDS = np.divmod(np.arange(16), 4)
_HAT = -_LEVI_CIVITA.reshape(3, 9)


def _pairs(left: Floats, right: Floats) -> Floats:
    """``[..., 16]``. Broadcasting over rows of four takes half as long again."""
    return left.take(_FIRSTS, -1) * right.take(_SECONDS, -1)


def _length(vectors: Floats) -> Floats:
    """``[..., 1]``, never quite zero, so that ``sin(x) / x`` needs no special case."""
    return np.sqrt(np.vecdot(vectors, vectors)[..., None] + _TINY)


def exp(rotation_vectors: Floats) -> Floats:
    """``[..., 3]`` ``rotation_vectors``, axis times angle, to ``[..., 4]`` quaternions."""
    if rotation_vectors.ndim == 1:
        return _exp_of_one(*rotation_vectors.tolist())
    angle = _length(rotation_vectors)
    half = _HALF * angle
    return np.concatenate((rotation_vectors * (np.sin(half) / angle), np.cos(half)), axis=-1)


def log(quaternions: Floats) -> Floats:
    """``[..., 4]`` ``quaternions`` to ``[..., 3]`` rotation vectors no longer than π."""
    vector = quaternions[..., :3]
    sine = _length(vector)
    return vector * (_TWO * np.arctan(sine / (quaternions[..., 3:] + _TINY)) / sine)


def multiply(left: Floats, right: Floats) -> Floats:
    """The rotation that applies ``right`` and then ``left``."""
    if left.ndim == 1:
        return right.dot(left.dot(_TIMES_LEFT).reshape(4, 4))
    return _pairs(left, right) @ _PRODUCT


def advance(quaternions: Floats, steps: Floats) -> Floats:
    """``quaternions · exp(steps)``. A single quaternion is scaled back to unit length first."""
    if quaternions.ndim > 1:
        return multiply(quaternions, exp(steps))
    if steps.ndim > 1:
        return multiply(normalise(quaternions), exp(steps))
    return _advance_of_one(*quaternions.tolist(), *steps.tolist())


def inverse(quaternions: Floats) -> Floats:
    """The opposites of ``quaternions``, world to body."""
    return quaternions * _CONJUGATE


def normalise(quaternions: Floats) -> Floats:
    """Scale to unit length, which rounding wears away over many products."""
    if quaternions.ndim == 1:
        return quaternions / math.hypot(*quaternions.tolist())
    return quaternions / _length(quaternions)


def apply(quaternions: Floats, vectors: Floats) -> Floats:
    """Rotate ``[..., 3]`` ``vectors`` from the body frames of ``quaternions`` to the world."""
    return np.vecdot(matrix(quaternions), vectors[..., None, :])


def matrix(quaternions: Floats) -> Floats:
    """``[..., 3, 3]`` rotation matrices."""
    products = _pairs(quaternions, quaternions).reshape(-1, 16)
    return products.dot(_MATRIX).reshape(*quaternions.shape[:-1], 3, 3)


def from_matrix(matrices: Floats) -> Floats:
    """The rotations nearest to ``[..., 3, 3]`` matrices in the Frobenius norm, with ``w ≥ 0``.

    The matrices need not be orthonormal: ``Σ world bodyᵀ`` over pairs of directions gives the
    solution of Wahba's problem (Davenport's q-method).
    """
    batch = matrices.shape[:-2]
    gain = (matrices.reshape(*batch, 9) @ _MATRIX.T).reshape(*batch, 4, 4)
    best = np.linalg.eigh(gain + gain.mT)[1][..., -1]
    return best * np.copysign(1.0, best[..., 3:])


def hat(vectors: Floats) -> Floats:
    """``[..., 3, 3]`` cross-product matrices: ``hat(a) @ b == a × b``."""
    return (vectors @ _HAT).reshape(*vectors.shape[:-1], 3, 3)


def right_jacobian(rotation_vectors: Floats) -> Floats:
    """``[..., 3, 3]`` with ``exp(v + dv) ≈ exp(v) · exp(J dv)``, at ``v = rotation_vectors``."""
    if rotation_vectors.ndim == 1:
        return _right_jacobian_of_one(*rotation_vectors.tolist())
    angle = _length(rotation_vectors)[..., None]
    cross = hat(rotation_vectors / angle[..., 0])
    versine = 2 * np.sin(0.5 * angle) ** 2
    return np.eye(3) - versine / angle * cross + (1 - np.sin(angle) / angle) * (cross @ cross)


def left_jacobian(rotation_vectors: Floats) -> Floats:
    """``[..., 3, 3]`` with ``exp(v + dv) ≈ exp(J dv) · exp(v)``, at ``v = rotation_vectors``."""
    return right_jacobian(-rotation_vectors)


def right_jacobian_inverse(rotation_vectors: Floats) -> Floats:
    """The inverse of :func:`right_jacobian`, for ``rotation_vectors`` short of a full turn."""
    half = 0.5 * _length(rotation_vectors)[..., None]
    cross = hat(rotation_vectors / (2 * half[..., 0]))
    return np.eye(3) + half * cross + (1 - half / np.tan(half)) * (cross @ cross)


def left_jacobian_inverse(rotation_vectors: Floats) -> Floats:
    """The inverse of :func:`left_jacobian`, for ``rotation_vectors`` short of a full turn."""
    return right_jacobian_inverse(-rotation_vectors)


def from_euler(angles: Floats) -> Floats:
    """``Rz(yaw) · Ry(pitch) · Rx(roll)`` from ``[..., 3]`` yaw, pitch and roll."""
    yaw, pitch, roll = (exp(angles[..., i, None] * np.eye(3)[2 - i]) for i in range(3))
    return multiply(multiply(yaw, pitch), roll)


def euler(quaternions: Floats) -> Floats:
    """``[..., 3]`` yaw, pitch and roll, the inverse of :func:`from_euler`.

    Half-angle sums keep the rotation exact at 90° of pitch, where only yaw ∓ roll is defined.
    """
    x, y, z, w = np.moveaxis(quaternions, -1, 0)
    plus, minus = (w - y) + 1j * (z + x), (w + y) + 1j * (z - x)
    pitch = 2 * np.arctan2(np.abs(minus), np.abs(plus)) - np.pi / 2
    plus, minus = np.exp(1j * np.angle(plus)), np.exp(1j * np.angle(minus))
    return np.stack([np.angle(plus * minus), pitch, np.angle(plus / minus)], axis=-1)


# A filter moves its one mean at every step. On three numbers, plain floats beat numpy sixfold.


def _exp_of_one(x: float, y: float, z: float) -> Floats:
    angle = math.hypot(x, y, z, 1e-30)
    scale = math.sin(angle / 2) / angle
    return np.array([scale * x, scale * y, scale * z, math.cos(angle / 2)])


def _advance_of_one(x: float, y: float, z: float, w: float, a: float, b: float, c: float) -> Floats:
    angle, length = math.hypot(a, b, c, 1e-30), math.hypot(x, y, z, w)
    scale, d = math.sin(angle / 2) / angle / length, math.cos(angle / 2) / length
    a, b, c = scale * a, scale * b, scale * c
    return np.array(
        [
            w * a + x * d + y * c - z * b,
            w * b + y * d + z * a - x * c,
            w * c + z * d + x * b - y * a,
            w * d - x * a - y * b - z * c,
        ]
    )


def _right_jacobian_of_one(x: float, y: float, z: float) -> Floats:
    angle = math.hypot(x, y, z, 1e-30)
    x, y, z = x / angle, y / angle, z / angle
    sinc, twist = math.sin(angle) / angle, 2 * math.sin(angle / 2) ** 2 / angle
    rest = 1 - sinc
    return np.array(
        [
            [sinc + rest * x * x, rest * x * y + twist * z, rest * x * z - twist * y],
            [rest * x * y - twist * z, sinc + rest * y * y, rest * y * z + twist * x],
            [rest * x * z + twist * y, rest * y * z - twist * x, sinc + rest * z * z],
        ]
    )
