"""A receiver's clock, from the direct path."""

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.estimation import Delay, Known, PathModel, estimate_paths
from radiotrack.types import Complexes, Floats

_DYNAMIC_RANGE_DB = 85.0
_MOST_SCATTERERS = 16
_RIVAL_DB = 6.0
"""The direct path is the first to arrive of those within this of the strongest."""
_CHANGED = 1e-5
"""The share of a room's power that has to change before it is fitted anew."""


class DirectPath:
    """Finds the direct path among the scatterers once, and from then on matches the whole room.

    Args:
        waves_per_m: ``[subcarrier]`` offsets from the carrier, over the speed of light.
    """

    def __init__(self, waves_per_m: Floats) -> None:
        self._waves_per_m = waves_per_m
        self._length = Delay(waves_per_m, 0, name="length")
        self._room: PathModel | None = None
        self.variance_m2 = 0.0
        """Of the direct path's place in the room's response."""

    def find(self, still: Complexes, noise_variance: float) -> float | None:
        """The length at which it appears in the ``[subcarrier]`` response of what stands still."""
        if self._room is not None:
            fit = estimate_paths(still, self._room, noise_variance)
            allowed = _CHANGED * np.mean(np.abs(still) ** 2) + 3 * noise_variance
            if fit.paths and fit.noise_variance < allowed:
                return float(fit.paths[0]["length"])
        model = PathModel([self._length], limit=_MOST_SCATTERERS + 1)
        paths = estimate_paths(
            still, model, noise_variance, dynamic_range_db=_DYNAMIC_RANGE_DB
        ).paths
        if not paths:
            return None
        rivals = [each for each in paths if each.snr > paths[0].snr * 10 ** (-_RIVAL_DB / 10)]
        period = self._length.period
        direct = min(rivals, key=lambda e: (e["length"] - paths[0]["length"] + period / 2) % period)
        room = Known(still * phasor(self._waves_per_m * direct["length"]), 0)
        self._room = PathModel([room, self._length], limit=1)
        self.variance_m2 = direct.std("length") ** 2
        return float(direct["length"])
