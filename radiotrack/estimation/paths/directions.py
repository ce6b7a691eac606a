"""Factors for an array of any shape: the direction of a far source, the position of a near one."""

import math
from functools import cached_property

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.errors import InputError
from radiotrack.estimation.paths.factors import (
    GRID_STEP,
    Axis,
    Combiner,
    Factor,
    check_grid,
    finite,
    in_waves,
)
from radiotrack.geometry import sphere
from radiotrack.types import Complexes, Floats

_FLAT_WAVES = 1e-6
_RIM = 0.995
"""A flat array's response is stationary in its own plane, so no search starts quite there."""


class Direction(Factor):
    """``exp(+j2π element·direction / λ)`` for a unit vector in the array's frame.

    Errors are in :func:`radiotrack.geometry.sphere.tangent_basis`. A flat array cannot tell its
    two sides apart. It reports the side of ``around``, or else of +z, and names the mirror image
    unless the reach rules it out.

    Args:
        elements_m: ``[element, 3]``.
        wavelength_m: At the carrier.
        axis: The axis of the data that it lies along, or several in order.
        weights: ``[..., element]`` beams or profiles, applied without conjugation. Without them
            each element is an entry of the data.
        around: ``[3]`` the predicted direction.
        reach: The angle from it to search, in radians. Without one, the whole sphere.
        name: What its value is found under in a path.
    """

    def __init__(
        self,
        elements_m: Floats,
        wavelength_m: float,
        axis: Axis,
        *,
        weights: Complexes | None = None,
        around: Floats | None = None,
        reach: float | None = None,
        name: str = "direction",
    ) -> None:
        self._elements = in_waves(name, elements_m, wavelength_m)
        if self._elements.shape[1:] != (3,):
            raise InputError(f"{name}: elements must be [element, 3], not {self._elements.shape}")
        centre = finite(
            f"{name}: around", np.array([0, 0, 1.0]) if around is None else around, float
        )
        if centre.shape != (3,) or not centre.any() or not (reach is None or reach >= 0):
            raise InputError(f"{name}: cannot search within {reach} rad of {centre}")
        self.reach = np.pi if reach is None else min(reach, np.pi)
        self._combine = Combiner(name, len(self._elements), weights, axis)
        self.batch = self._combine.batch
        self._slopes = 2j * np.pi * self._elements.T
        super().__init__(name, axis, self._combine.shape, sphere.unit(centre), 1.0, np.pi)
        self.dim = 2

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        """``[3]`` grid steps per unit of cosine along ``[3, 3]`` rows of axes, widest first."""
        offsets = self._elements - self._elements.mean(axis=0)
        variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        widths, axes = np.sqrt(np.maximum(variances[::-1], 0)), axes.T[::-1].copy()
        widths[widths < _FLAT_WAVES * max(1.0, widths[0])] = 0
        if not widths[0]:
            axes[2] = self.centre
            axes[:2] = sphere.tangent_basis(self.centre).T
        elif not widths[1]:  # a line: search the half plane through it and the centre
            across = self.centre - axes[0] * (axes[0] @ self.centre)
            if across @ across > 1e-12:
                axes[2] = sphere.unit(across)
                axes[1] = np.cross(axes[2], axes[0])
        if axes[2] @ self.centre < 0:
            axes[2] *= -1
        return 2 * np.pi * widths / GRID_STEP, axes

    @property
    def _normal(self) -> Floats | None:
        densities, axes = self._principal
        return None if densities[2] else axes[2]

    def values(self, points: Floats) -> Complexes:
        return self._combine(np.exp(points @ self._slopes))

    def response(self, points: Floats) -> Complexes:
        signals = np.empty((*points.shape[:-1], 3, len(self._elements)), complex)
        np.exp(points @ self._slopes, out=signals[..., 0, :])
        signals[..., 1:, :] = sphere.tangent_basis(points).mT @ self._slopes * signals[..., :1, :]
        return self._combine(signals)

    @cached_property
    def atoms(self) -> Complexes:
        blocks = np.array_split(self.grid, -(-len(self.grid) // 512))
        values = [self._combine(phasor(block @ self._elements.T)) for block in blocks]
        return np.concatenate(values, dtype=np.complex64)

    def make_grid(self) -> Floats:
        densities, axes = self._principal
        if densities[2]:
            return self._spiral(1 / math.sqrt(densities[0] * densities[1]))
        # A flat array resolves the cosines along its plane evenly, whatever the angle.
        middle, chord = axes[:2] @ self.centre, 2 * math.sin(self.reach / 2)
        lines = []
        for density, start in zip(densities[:2], middle, strict=True):
            ends = np.clip([start - chord, start + chord], -1, 1) - start
            first, last = np.rint(ends * density)
            lines.append(start + np.arange(first, last + 1) / (density or 1.0))
        check_grid(self.name, len(lines[0]) * len(lines[1]))
        cosines = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
        slack = np.divide(0.5, densities[:2], out=np.zeros(2), where=densities[:2] > 0)
        near = cosines - np.clip(cosines - middle, -slack, slack)  # of each cell, to the centre
        keep = (near**2).sum(-1) <= 1 + 1e-9
        keep &= self._lift(near, 1.0) @ self.centre >= math.cos(self.reach) - 1e-9
        return self._lift(cosines[keep], _RIM)

    def _lift(self, cosines: Floats, rim: float) -> Floats:
        """Directions in front from ``[point, 2]`` cosines, drawn in to a radius of ``rim``."""
        axes = self._principal[1]
        cosines = cosines * (rim / np.maximum(np.hypot(*cosines.T), rim))[:, None]
        height = np.sqrt(np.maximum(1 - (cosines**2).sum(-1, keepdims=True), 0))
        return cosines @ axes[:2] + height * axes[2]

    def _spiral(self, step: float) -> Floats:
        """A Fibonacci lattice over the cap."""
        depth = 1 - math.cos(min(self.reach + step / 2, np.pi))
        count = max(math.ceil(2 * np.pi * depth / step**2), 12 if self.reach > 1 else 1)
        check_grid(self.name, count)
        index = np.arange(count)
        angle, turn = np.arccos(1 - depth * index / count), index * np.pi * (3 - math.sqrt(5))
        return sphere.exp(self.centre, (angle * [np.cos(turn), np.sin(turn)]).T)

    def move(self, points: Floats, errors: Floats) -> Floats:
        moved, normal = sphere.exp(points, errors), self._normal
        if normal is None:
            return moved
        return moved - 2 * np.minimum(moved @ normal, 0)[..., None] * normal

    def in_steps(self, points: Floats) -> Floats:
        densities, axes = self._principal
        return points @ axes.T * densities

    def twins(self, point: Floats) -> list[Floats]:
        normal = self._normal
        if normal is None:
            return []
        image = point - 2 * (point @ normal) * normal
        return [image] if image @ self.centre >= math.cos(self.reach) else []


class Position(Factor):
    """A spherical wave from a point in the array's frame: ``r/d · exp(-j2π (d - r) / λ)``.

    Here ``d`` is the point's distance from an element and ``r`` that from the origin, so a path's
    gain and delay are those at the origin. The arguments ``elements_m``, ``wavelength_m``,
    ``axis``, ``weights``, ``around``, ``reach`` and ``name`` are those of :class:`Direction`.

    Args:
        range_m: The least and the greatest distance to search.
    """

    def __init__(
        self,
        elements_m: Floats,
        wavelength_m: float,
        axis: Axis,
        *,
        range_m: tuple[float, float],
        weights: Complexes | None = None,
        around: Floats | None = None,
        reach: float | None = None,
        name: str = "position",
    ) -> None:
        if not 0 < range_m[0] <= range_m[1] < math.inf:
            raise InputError(f"{name}: cannot search ranges from {range_m[0]} to {range_m[1]} m")
        self._direction = Direction(
            elements_m, wavelength_m, axis, weights=weights, around=around, reach=reach, name=name
        )
        self.batch = self._direction.batch
        self._elements_m = np.asarray(elements_m, float)
        self._squares = (self._elements_m**2).sum(-1)
        self._wavenumber = 2 * np.pi / wavelength_m
        self._curvatures = (1 / range_m[1], 1 / range_m[0])
        # The phase of a wavefront's sag is linear in the inverse of the range.
        self._density = self._wavenumber * float(self._squares.std()) / 2 / GRID_STEP
        centre = self._direction.centre / np.mean(self._curvatures)
        super().__init__(name, axis, self._direction.shape, centre, wavelength_m, 2 * range_m[1])

    def _waves(self, points: Floats) -> tuple[Complexes, Floats, Floats]:
        """``[..., element]`` signals and distances, and ``[..., 1]`` ranges."""
        squared = (points**2).sum(-1, keepdims=True)
        excess = self._squares - 2 * points @ self._elements_m.T
        ranges, distances = np.sqrt(squared), np.sqrt(squared + excess)
        phase = self._wavenumber * excess / (distances + ranges)
        return ranges / distances * np.exp(-1j * phase), distances, ranges

    def values(self, points: Floats) -> Complexes:
        return self._direction._combine(self._waves(points)[0])

    def response(self, points: Floats) -> Complexes:
        signals, distances, ranges = (each[..., None, :] for each in self._waves(points))
        turn = 1j * self._wavenumber
        slopes = points[..., None] / ranges * (turn + 1 / ranges)
        slopes = slopes - (points[..., None] - self._elements_m.T) / distances * (
            turn + 1 / distances
        )
        return self._direction._combine(np.concatenate([signals, slopes * signals], axis=-2))

    def make_grid(self) -> Floats:
        low, high = self._curvatures
        count = max(math.ceil((high - low) * self._density), 1)
        check_grid(self.name, count * len(self._direction.grid))
        curvatures = low + (high - low) * (np.arange(count) + 0.5) / count
        return (self._direction.grid / curvatures[:, None, None]).reshape(-1, 3)

    def move(self, points: Floats, errors: Floats) -> Floats:
        moved, normal = points + errors, self._direction._normal
        if normal is None:
            return moved
        return moved - 2 * np.minimum((moved - self._elements_m[0]) @ normal, 0)[..., None] * normal

    def in_steps(self, points: Floats) -> Floats:
        ranges = np.linalg.norm(points, axis=-1, keepdims=True)
        return np.concatenate(
            [self._direction.in_steps(points / ranges), self._density / ranges], -1
        )

    def twins(self, point: Floats) -> list[Floats]:
        normal = self._direction._normal
        if normal is None or not self._direction.twins(sphere.unit(point)):
            return []
        return [point - 2 * ((point - self._elements_m[0]) @ normal) * normal]
