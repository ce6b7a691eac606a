"""What a fed surface sends towards a receiver under each of its profiles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.estimation.paths.factors import GRID_STEP, Factor, check_grid
from radiotrack.estimation.paths.results import Caveat
from radiotrack.types import Bools, Complexes, Floats

MOST_LOBES = 8
"""How many peaks of a search are refined."""
_NEAREST = 4.0
"""The least range that is searched, in radii of the surface."""


@dataclass(frozen=True)
class Surface:
    """A fed surface and its codebook, in a frame with z its normal.

    A *place* is ``[3]``: the cosines of the direction to the x and y axes, and the inverse of the
    range. Unlike a position, it passes smoothly into the far field.

    Attributes:
        profiles: ``[profile, element]``.
        wavenumber: At the middle of the band, in radians per metre.
    """

    profiles: Complexes
    elements_m: Floats
    feed_m: Floats
    wavenumber: float

    @cached_property
    def _incident(self) -> tuple[Complexes, Floats]:
        """The profiles times the feed's taper, and ``[element]`` its way beyond the origin's."""
        distances = np.linalg.norm(self.feed_m - self.elements_m, axis=-1)
        return self.profiles * distances.mean() / distances, distances - np.linalg.norm(self.feed_m)

    @cached_property
    def _squares(self) -> Floats:
        return (self.elements_m**2).sum(-1)

    @cached_property
    def densities(self) -> Floats:
        """``[3]`` grid steps per unit of each coordinate of a place."""
        widths = [*self.elements_m[:, :2].std(axis=0), self._squares.std() / 2]
        return self.wavenumber * np.array(widths) / GRID_STEP

    @property
    def most_curvature(self) -> float:
        """The inverse of the least range."""
        return 1 / (_NEAREST * math.sqrt(self._squares.max()))

    @cached_property
    def seen(self) -> Bools:
        """``[2]`` whether the profiles can tell directions apart along x, and along y.

        They cannot if a turn along that axis scales the responses to all of them alike.
        """
        changes = self.profiles - self.profiles.mean(axis=0)
        cosines = np.array([-0.83, -0.47, -0.11, 0.03, 0.29, 0.61, 0.92])
        x, y = np.exp(1j * self.wavenumber * cosines[:, None] * self.elements_m.T[:2, None])
        beams = (x[:, None] * y) @ changes.T
        flat = np.stack([beams, beams.swapaxes(0, 1)]).reshape(2, len(cosines), -1)
        strengths = np.linalg.svd(flat, compute_uv=False)
        return strengths[:, 1] > 1e-3 * strengths[:, 0]

    def grid(self, near: bool, fineness: float = 1) -> Floats:
        """``[point, 3]`` places to search. Along an unseen axis, only where the beams point."""
        counts = np.ceil(self.densities * [fineness, fineness, self.most_curvature * near])
        check_grid("sweep", (2 * counts[0] + 1) * (2 * counts[1] + 1) * (counts[2] + 1))
        x, y = (np.arange(-count, count + 1) / max(count, 1) for count in counts[:2])
        places = np.stack(np.meshgrid(x, y, 0.0), axis=-1).reshape(-1, 3)
        places = places[np.hypot(*places.T[:2]) <= 1 + 0.5 / counts[:2].max()]
        for axis in np.flatnonzero(~self.seen):
            beams = self.beams(places, np.array([self.wavenumber]), ())[:, 0, :, 0]
            lines, index = np.unique(places[:, axis], return_inverse=True)
            places = places[
                places[:, axis] == lines[np.bincount(index, beams.var(axis=1)).argmax()]
            ]
        shells = np.linspace(0, self.most_curvature, int(counts[2]) + 1)
        return (places + shells[:, None, None] * [0, 0, 1]).reshape(-1, 3)

    def beams(self, places: Floats, wavenumbers: Floats, free: tuple[int, ...]) -> Complexes:
        """``[..., 1 + free, profile, wavenumber]`` responses, then slopes by some coordinates."""
        terms = self._waves(places, wavenumbers, free)
        summed = terms.reshape(-1, terms.shape[-1]) @ self._incident[0].T
        return summed.reshape(*terms.shape[:-1], -1).mT

    def _waves(self, places: Floats, wavenumbers: Floats, free: tuple[int, ...]) -> Complexes:
        """``[..., 1 + free, wavenumber, element]`` the same by way of each element alone."""
        fed = self._incident[1]
        cosines, curvature = places[..., :2], places[..., 2:]
        height = np.sqrt(np.maximum(1 - (cosines**2).sum(-1, keepdims=True), 1e-4))
        along = cosines @ self.elements_m.T[:2] + height * self.elements_m[:, 2]
        bulge = curvature * self._squares - 2 * along
        ratio = np.sqrt(np.maximum(1 + curvature * bulge, 1e-6))  # element's distance over range
        extra = bulge / (1 + ratio)
        slopes = [
            (cosines[..., at, None] / height * self.elements_m[:, 2] - self.elements_m[:, at])
            / ratio
            if at < 2
            else (self._squares - extra**2) / (2 * ratio)
            for at in free
        ]
        turn = -1j * wavenumbers[:, None]
        waves = phasor(wavenumbers[:, None] / (-2 * np.pi) * (fed + extra)[..., None, :])
        return np.stack([waves, *(waves * turn * slope[..., None, :] for slope in slopes)], -3)

    def distortions(self, place: Floats) -> Complexes:
        """``[term, profile]`` the response with the aperture times each monomial up to a cubic."""
        across = self.elements_m[:, :2] - self.elements_m[:, :2].mean(axis=0)
        x, y = across.T / np.abs(across).max()
        tapers = np.array([x**i * y**j for i in range(4) for j in range(4 - i) if i + j])
        return tapers * self._waves(place, np.array([self.wavenumber]), ())[0] @ self._incident[0].T


class Lobe(NamedTuple):
    """``[3]`` a place, and ``[3]`` its standard deviations."""

    place: Floats
    std: Floats


@dataclass(frozen=True)
class Location:
    """Where one row of a sweep puts the receiver.

    Attributes:
        place: ``[3]``.
        std: ``[3]`` of it, infinite for a coordinate that was not estimated.
        snr: The energy that the surface accounts for, over the noise variance.
        rivals: Other places that fit about as well.
    """

    place: Floats
    std: Floats
    snr: float
    caveats: Caveat
    rivals: tuple[Lobe, ...]
    delay_s: float = math.nan
    delay_std_s: float = math.nan


class Reflection(Factor):
    """The factor of a path through a surface, over ``[profile, frequency]`` data.

    Args:
        starts: ``[point, 3]`` places to search.
        near: Estimate the range as well. Otherwise it stays that of the first start.
        wavenumbers: ``[frequency]``, for a band so wide that the beams squint across it.
    """

    def __init__(
        self, surface: Surface, starts: Floats, near: bool, wavenumbers: Floats | None = None
    ) -> None:
        self.surface, self._starts = surface, starts
        self.free = tuple(np.flatnonzero([*surface.seen, near]).tolist())
        self._wavenumbers = np.array([surface.wavenumber]) if wavenumbers is None else wavenumbers
        axes = (0,) if wavenumbers is None else (0, 1)
        shape = (len(surface.profiles), len(self._wavenumbers))[: len(axes)]
        super().__init__("place", axes, shape, np.zeros(3), 1.0, max(2.0, surface.most_curvature))
        self.dim = len(self.free)

    def values(self, points: Floats) -> Complexes:
        return self.surface.beams(points, self._wavenumbers, ()).reshape(*points.shape[:-1], -1)

    def response(self, points: Floats) -> Complexes:
        beams = self.surface.beams(points, self._wavenumbers, self.free)
        return beams.reshape(*beams.shape[:-2], -1)

    def make_grid(self) -> Floats:
        return self._starts

    def deviations(self, covariance: Floats) -> Floats:
        """``[3]`` standard deviations of a place, from the covariance of its free coordinates."""
        std = np.full(3, np.inf)
        std[list(self.free)] = np.sqrt(covariance.diagonal()[: self.dim])
        return std

    def move(self, points: Floats, errors: Floats) -> Floats:
        moved = points.copy()
        moved[..., self.free] += errors
        moved[..., 2] = np.clip(moved[..., 2], 0, 2 * self.surface.most_curvature)
        return moved

    def in_steps(self, points: Floats) -> Floats:
        return points * self.surface.densities * [1, 1, 0]  # lobes differ in direction
