"""Antenna arrays. An array's frame has z along its boresight and, seen from the front, x to the
right and y up."""

import numpy as np

from radiotrack.types import Complexes, Floats


def grid_elements(columns: int, rows: int, pitch_m: tuple[float, float]) -> Floats:
    """A centred rectangular grid, row by row from the top left as seen from the front.

    Args:
        pitch_m: Spacing along a row, and between rows.

    Returns:
        ``[element, 3]`` in the array's frame.
    """
    x = (np.arange(columns) - (columns - 1) / 2) * pitch_m[0]
    y = ((rows - 1) / 2 - np.arange(rows)) * pitch_m[1]
    return np.stack([np.tile(x, rows), np.repeat(y, columns), np.zeros(columns * rows)], axis=-1)


def facing(azimuth: float, elevation: float, roll: float = 0.0) -> Floats:
    """The rotation matrix, array to parent frame, of an array that looks this way.

    Azimuth turns from the parent's x axis towards its y axis, elevation rises towards its z axis,
    and roll turns about the boresight. Without roll, the array's rows are level.
    """
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
    ahead = np.array([np.cos(azimuth), np.sin(azimuth), 0.0]) * np.cos(elevation)
    ahead[2] = np.sin(elevation)
    up = np.cross(ahead, right)
    cos, sin = np.cos(roll), np.sin(roll)
    return np.stack([cos * right + sin * up, cos * up - sin * right, ahead], axis=-1)


def facing_angles(rotation: Floats) -> tuple[float, float, float]:
    """The azimuth, elevation and roll that :func:`facing` turns into this matrix."""
    x, y, z = rotation[:, 2]
    azimuth, elevation = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    cos, sin, _ = rotation[:, 0] @ facing(azimuth, elevation)
    return float(azimuth), float(elevation), float(np.arctan2(sin, cos))


def steering_vectors(elements_m: Floats, directions: Floats, wavelength_m: float) -> Complexes:
    """The phase of a plane wave across an array: ``exp(+j2π element·direction / λ)``.

    Args:
        elements_m: ``[element, 3]``.
        directions: ``[..., 3]`` unit vectors towards the other end, in the same frame.

    Returns:
        ``[..., element]``.
    """
    return np.exp(2j * np.pi * (directions @ elements_m.T) / wavelength_m)
