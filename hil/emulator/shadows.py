"""The shadow of a person, by Fresnel diffraction at knife edges.

A body is an absorbing screen across the ray, with two sides and a top. By Babinet's principle it
leaves ``1 − (F(ν₂) − F(ν₁)) (F(ν₃) − F(−∞))`` of the field, with

    F(ν) = (1 + j) / 2 · ∫₀^ν exp(−jπ t² / 2) dt,    ν = h √(2 (d₁ + d₂) / (λ d₁ d₂)),

for an edge that is ``h`` from the ray, ``d₁`` from one end of it and ``d₂`` from the other.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from radiotrack.channel.aperture import Aperture
from radiotrack.types import Bools, Complexes, Floats

_PLUMB_M = 1e-9
"""Keeps a ray that goes straight up from dividing by zero."""


class Body(NamedTuple):
    """A person over the slots of an epoch.

    Attributes:
        head_m: ``[slot, 3]`` the middle of the screen's top edge.
        present: ``[slot]``.
    """

    head_m: Floats
    width_m: float
    present: Bools

    def shadow(self, source: Aperture, target: Aperture, wavelength_m: float) -> Complexes | None:
        """``[slot, element]`` factors from the centre of one array to the elements of another, or
        ``None`` if the body is beyond their ends."""
        start_m = source.position_m.reshape(-1, 1, 3)
        rays_m = target.position_m.reshape(-1, 1, 3) - start_m + target.offsets_m
        x, y, z = rays_m.transpose(2, 0, 1)
        east, north, up = (self.head_m[:, None] - start_m).transpose(2, 0, 1)
        level_m2 = x**2 + y**2 + _PLUMB_M**2
        share = (east * x + north * y) / level_m2
        between = (share > 0) & (share < 1) & self.present[:, None]
        if not between.any():
            return None
        share = np.where(between, share, 0.5)
        level_m, length_m = np.sqrt(level_m2), np.sqrt(level_m2 + z**2)
        per_m = np.sqrt(2 / (wavelength_m * length_m * share * (1 - share)))
        aside_m, above_m = (north * x - east * y) / level_m, (up - share * z) * level_m / length_m
        edges_m = np.array([aside_m - self.width_m / 2, aside_m + self.width_m / 2, above_m])
        sine, cosine = special.fresnel((edges_m * per_m).astype(np.float32))
        left, right, top = (cosine - 1j * sine) * (0.5 + 0.5j)
        return np.asarray(1 - between * (right - left) * (top + 0.5))
