"""Directions as unit vectors, with errors in their tangent planes. Leading axes broadcast."""

import numpy as np

from radiotrack.types import Floats

# A height that no scene is drawn at. At z = 0, rounding would pick the basis of every level path.
_SEAM_Z = -0.7390851


def unit(vectors: Floats) -> Floats:
    """``[..., 3]`` ``vectors`` scaled to length one."""
    return vectors / np.sqrt(np.vecdot(vectors, vectors))[..., None]


def tangent_basis(directions: Floats) -> Floats:
    """``[..., 3, 2]`` orthonormal columns that make right-handed frames with ``directions``.

    They are the x and y axes at +z, and vary smoothly everywhere except across one circle around
    −z. No choice is smooth over the whole sphere, so a covariance means something only together
    with the direction whose basis it is in.
    """
    x, y, z = directions[..., 0], directions[..., 1], directions[..., 2]
    side = np.where(z < _SEAM_Z, -1.0, 1.0)
    scale = -1 / (side + z)
    mixed = x * y * scale
    entries = [1 + side * x * x * scale, mixed, side * mixed, side + y * y * scale, -side * x, -y]
    return np.stack(entries, axis=-1).reshape(*directions.shape, 2)


def exp(base: Floats, steps: Floats) -> Floats:
    """Go from ``base`` along great circles by ``[..., 2]`` radians in its tangent basis."""
    angle = np.sqrt(np.vecdot(steps, steps) + 1e-60)[..., None]
    tangent = np.vecdot(tangent_basis(base), steps[..., None, :])
    return np.cos(angle) * base + np.sin(angle) / angle * tangent


def log(base: Floats, directions: Floats) -> Floats:
    """The ``[..., 2]`` steps from ``base`` to ``directions``, the inverse of :func:`exp`."""
    across = np.vecdot(tangent_basis(base).mT, directions[..., None, :])
    across[..., 0] += 1e-30  # the antipode is π away along any great circle: pick one
    sine = np.sqrt(np.vecdot(across, across))
    return across * (np.arctan2(sine, np.vecdot(base, directions)) / sine)[..., None]


def exp_jacobian(base: Floats, steps: Floats) -> Floats:
    """``[..., 2, 2]`` derivative of :func:`exp` by ``steps``, in the basis where it arrives."""
    angle = np.sqrt(np.vecdot(steps, steps) + 1e-60)[..., None, None]
    heading = steps[..., None, :] / angle
    along = heading.mT @ heading
    stretch = np.cos(angle) * along + np.sin(angle) / angle * (np.eye(2) - along)
    moved = tangent_basis(base) @ stretch - np.sin(angle) * base[..., None] * heading
    return tangent_basis(exp(base, steps)).mT @ moved
