"""The reflection states that a surface's elements can really take."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from radiotrack.limits import CACHE_BLOCK
from radiotrack.types import Complexes, Ints


@dataclass(frozen=True)
class Panel:
    """A product's geometry and its two states.

    Attributes:
        shape: Columns and rows.
        pitch_m: Spacing along a row, and between rows.
        band_hz: The carriers at which it works.
        loss_db: Reflection loss when off and when on.
        contrast_deg: Phase between the states at some carriers, as ``(hertz, degrees)``.
        update_s: The shortest time in which it takes a profile.
    """

    shape: tuple[int, int]
    pitch_m: tuple[float, float]
    band_hz: tuple[float, float]
    loss_db: tuple[float, float]
    contrast_deg: tuple[tuple[float, float], ...]
    update_s: float

    @lru_cache(maxsize=16)  # noqa: B019 (the panels last as long as the program)
    def states(self, carrier_hz: float) -> Complexes:
        """``[2]`` reflection coefficients, off and on."""
        contrast = np.radians(np.interp(carrier_hz, *np.transpose(self.contrast_deg)))
        states = 10 ** (-np.array(self.loss_db) / 20) * np.exp([0, 1j * contrast])
        states.flags.writeable = False
        return states


PANELS = {
    # Its makers give the contrast at 5.53 GHz and at the upper band edge. The lower edge is taken
    # to be as poor as the upper one.
    "opensourceris": Panel(
        shape=(16, 16),
        pitch_m=(0.020, 0.013),
        band_hz=(5.15e9, 5.875e9),
        loss_db=(5.2, 4.8),
        contrast_deg=((5.15e9, 92.0), (5.53e9, 180.0), (5.875e9, 92.0)),
        update_s=6.3e-3,
    ),
    # Nominal states over the band of its published sweep; its update time is not stated.
    "openris": Panel(
        shape=(16, 16),
        pitch_m=(0.030, 0.030),
        band_hz=(3.50e9, 3.65e9),
        loss_db=(0.0, 0.0),
        contrast_deg=((3.58e9, 180.0),),
        update_s=1e-3,
    ),
}


def nearest_states(profile: Complexes, states: Complexes) -> Ints:
    """The index of the state nearest to each wanted coefficient.

    Args:
        profile: ``[..., element]``.
        states: ``[state]``.
    """
    if len(states) == 2:  # which side of the line between them, many times faster
        across = np.conj(states[1] - states[0])
        return ((profile * across).real > (states.mean() * across).real).astype(int)
    flat, step = profile.ravel(), max(CACHE_BLOCK // len(states), 1)
    nearest = np.empty(len(flat), int)
    for block in (slice(first, first + step) for first in range(0, len(flat), step)):
        nearest[block] = np.abs(flat[block, None] - states).argmin(-1)
    return nearest.reshape(profile.shape)


def quantise(profile: Complexes, states: Complexes | None) -> Complexes:
    """The nearest profile that the elements can take. No states means that they take any."""
    return profile if states is None else states[nearest_states(profile, states)]
