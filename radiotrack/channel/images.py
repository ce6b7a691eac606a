"""Specular reflections in a box along the world's axes, by the method of images.

Mirror the box in its walls again and again, and it tiles space. A reflected ray is then a straight
line from the source's image in one tile to the target, and it reflects wherever it crosses from
tile to tile.
"""

import itertools
from typing import NamedTuple

import numpy as np

from radiotrack.channel.materials import fresnel
from radiotrack.types import Complexes, Floats, Ints

_GRAZING = 1e-9
"""Keeps a ray that runs along a wall, or straight at one, from dividing by zero."""


class Rays(NamedTuple):
    """One ray for each image. The first is the line of sight.

    Attributes:
        length_m: ``[..., image]``.
        departure: ``[..., image, 3]`` unit vectors along which they leave the source.
        arrival: ``[..., image, 3]`` unit vectors from the target towards where they come from.
    """

    length_m: Floats
    departure: Floats
    arrival: Floats


class Shoebox:
    """A room's images up to some order.

    Args:
        corners_m: ``[2, 3]`` the lowest corner, then the highest.
        permittivity: ``[2, 3]`` of the wall through each corner, across each axis. At 1 there is
            no wall.
        order: The most reflections in a ray.
        thickness: As for :func:`fresnel`.
    """

    def __init__(
        self, corners_m: Floats, permittivity: Complexes, order: int, thickness: float | None = None
    ) -> None:
        low_m, side_m = corners_m[0], corners_m[1] - corners_m[0]
        crossings = {
            tile: crossed
            for tile in itertools.product(sorted(range(-order, order + 1), key=abs), repeat=3)
            if len(crossed := _planes(tile)) <= order
            and all(permittivity[plane % 2, axis] != 1 for axis, plane in crossed)
        }
        tiles = np.array(list(crossings))
        self.size = len(tiles)
        self._thickness = thickness
        self._sign = np.where(tiles % 2, -1.0, 1.0)
        self._shift_m = np.where(tiles % 2, 2 * low_m + (tiles + 1) * side_m, tiles * side_m)

        # [image, bounce], filled up with bounces that do nothing where an image has fewer.
        padded = [each + [(0, 0)] * (order - len(each)) for each in crossings.values()]
        self._axis, plane = np.moveaxis(np.array(padded), -1, 0)
        self._plane_m = low_m[self._axis] + plane * side_m[self._axis]
        self._permittivity = permittivity[plane % 2, self._axis].astype(np.complex64)
        self._real = np.arange(order) < np.abs(tiles).sum(-1, keepdims=True)

    def rays(self, source_m: Floats, target_m: Floats) -> Rays:
        """Between ``[..., 3]`` places inside the room."""
        span_m = self._sign * source_m[..., None, :] + self._shift_m - target_m[..., None, :]
        length_m = np.sqrt(np.einsum("...i,...i", span_m, span_m))
        arrival = span_m / length_m[..., None]
        return Rays(length_m, -self._sign * arrival, arrival)

    def reflection(
        self, images: Ints, target_m: Floats, arrival: Floats, jones: Floats | None = None
    ) -> Complexes:
        """``[ray]`` what the walls multiply the field of some rays by, in single precision.

        Along the straight line the field keeps one basis, θ (vertical) and φ (level). A wall
        multiplies the part of it in the plane of incidence by −TM and the rest by TE. So an
        oblique bounce off a side wall turns some of θ into φ, and the next may turn it back.

        Args:
            images: ``[ray]`` indices.
            target_m: ``[ray, 3]`` where each ends.
            arrival: ``[ray, 3]`` from :meth:`rays`.
            jones: ``[2, 2, ray]`` the θ and φ parts of the source's field along the departure, then
                of the target's along the arrival. Left out, both are vertically polarised.
        """
        ray, axis = np.arange(len(images))[:, None], self._axis[images]
        cosine = (np.abs(arrival[ray, axis]) + _GRAZING).astype(np.float32)
        te, tm = fresnel(self._permittivity[images], cosine, self._thickness)
        real = self._real[images]
        te, split = np.where(real, te, 1), np.where(real, -tm - te, 0)

        # The part of each wall's normal along θ and φ is the direction of its plane of incidence.
        x, y, z = arrival.T.astype(np.float32)
        azimuth = np.arctan2(y, x)
        east, north = np.cos(azimuth), np.sin(azimuth)
        theta = np.array([z * east, z * north, -np.hypot(x, y)])[axis, ray]
        phi = np.array([-north, east, 0 * z])[axis, ray]
        split /= theta**2 + phi**2 + _GRAZING

        before_target_m = np.abs(self._plane_m[images] - target_m[ray, axis]) / cosine
        in_turn = (np.argsort(-before_target_m) + ray * axis.shape[1]).T
        sent, heard = np.array([[1, 0]] * 2, np.float32) if jones is None else jones
        flip_x, flip_y, flip_z = self._sign[images].T.astype(np.float32)  # as the image is mirrored
        vertical, level = flip_z * sent[0], -flip_x * flip_y * sent[1]
        steps = (each.take(in_turn) for each in (te, split, theta, phi))
        for te, split, theta, phi in zip(*steps, strict=True):
            in_plane = split * (theta * vertical + phi * level)
            vertical, level = te * vertical + in_plane * theta, te * level + in_plane * phi
        return np.asarray(heard[0] * vertical + heard[1] * level)


def _planes(tile: tuple[int, ...]) -> list[tuple[int, int]]:
    """The ``(axis, plane)`` of each wall between a tile and the room, which is tile zero.

    Plane ``n`` lies ``n`` sides above the lowest corner. The even ones are images of its wall.
    """
    return [
        (axis, plane)
        for axis, index in enumerate(tile)
        for plane in range(min(index, 0) + 1, max(index, 0) + 1)
    ]
