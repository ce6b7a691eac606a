"""What linearly polarised arrays lose to each other.

Towards any direction an array's field is the part of its axis that lies across the ray, scaled to
one, since its pattern already has the gain. That is given as a Jones vector: the parts along −θ,
which is as near to upright as can be, and along −φ, which is level.
"""

import numpy as np

from hil.emulator.stage import Placed
from radiotrack.types import Floats

_END_ON = 1e-12
"""Keeps a ray along the axis from dividing by zero."""


def jones(array: Placed, directions: Floats) -> Floats:
    """``[2, slot, ray]`` towards ``[slot, ray, 3]`` directions in the world, of any length."""
    if array.polarisation is None:
        return np.stack([np.ones(directions.shape[:-1]), np.zeros(directions.shape[:-1])])
    x, y, z = np.moveaxis(directions, -1, 0)
    azimuth, elevation = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east, north, up = array.polarisation.reshape(-1, 3).T[..., None]
    ahead = east * np.cos(azimuth) + north * np.sin(azimuth)
    upright = up * np.cos(elevation) - ahead * np.sin(elevation)
    level = east * np.sin(azimuth) - north * np.cos(azimuth)
    return np.stack([upright, level]) / (np.hypot(upright, level) + _END_ON)


def match(first: Placed, second: Placed) -> Floats:
    """``[slot, 1]`` factor on the field along the line between their centres: ``cos ψ``, with ψ
    the angle between their fields."""
    if first.polarisation is None and second.polarisation is None:
        return np.ones((1, 1))
    span_m = (second.aperture.position_m - first.aperture.position_m).reshape(-1, 1, 3)
    sent, heard = jones(first, span_m), jones(second, span_m)
    return np.asarray((sent * heard).sum(0))


def match_by_way_of(first: Placed, places_m: Floats, second: Placed) -> Floats:
    """``[slot, point]`` likewise, off points at ``[slot, point, 3]``.

    A point reflects as a metal ball does in a level plane: an upright field stays upright, and a
    level one level.
    """
    if first.polarisation is None and second.polarisation is None:
        return np.ones((1, 1))
    sent, heard = (
        jones(end, places_m - end.aperture.position_m.reshape(-1, 1, 3)) for end in (first, second)
    )
    return np.asarray((sent * heard).sum(0))
