"""The search of the whole region, which starts a track and replaces one that has gone astray."""

from functools import cached_property

import numpy as np

from radiotrack.systems.nearfield.layout import Layout
from radiotrack.systems.nearfield.listening import Look
from radiotrack.systems.nearfield.settings import NearFieldSettings
from radiotrack.tracking import Belief
from radiotrack.types import Complexes, Floats

_CELLS = 96**2
_BEST_SNR = 100.0
"""The search takes each wave from a surface's centre, which is no truer than this."""
_CONTRADICTION = 15.0
"""The log-likelihood by which some other place must beat the track."""


class Search:
    """Adds up the likelihood of every place over the last moments, and that of the track."""

    def __init__(self, layout: Layout, settings: NearFieldSettings, interval_s: float) -> None:
        self._layout, self._settings = layout, settings
        self._kept = float(np.exp(-interval_s / settings.search_s))
        self._patience = max(1, round(settings.search_s / interval_s))
        self._coefficients = np.zeros((len(layout.names), layout.count - 1), complex)
        self._track_score, self._waited = 0.0, 0
        self._ground_m = layout.grid(_CELLS)

    @cached_property
    def _turns(self) -> Complexes:
        """``[place, surface · lag]``."""
        layout = self._layout
        phases = layout.turn * layout.cosines(self._ground_m, layout.centres_m)
        turns = np.exp(-1j * phases)[..., None] ** np.arange(1, layout.count)
        return turns.reshape(len(turns), -1).astype(np.complex64)

    def find(self, look: Look, belief: Belief | None) -> tuple[Floats, Floats] | None:
        """The ``[2]`` position and its covariance, if a track should start afresh from there."""
        layout, settings = self._layout, self._settings
        look = look._replace(coefficients=look.coefficients / (1 + look.snr / _BEST_SNR)[:, None])
        self._coefficients = self._kept * self._coefficients + look.coefficients
        if belief is not None:
            phases = layout.turn * layout.cosines(belief.mean, layout.centres_m)[:, None]
            self._track_score = self._kept * self._track_score + look.log_likelihood(phases).sum()
        self._waited += 1
        if self._waited < self._patience:
            return None
        self._waited = 0

        scores = (self._turns @ self._coefficients.ravel().astype(np.complex64)).real
        best = float(scores.max())
        if belief is not None and best < self._track_score + _CONTRADICTION:
            return None
        chances = np.exp((scores - best).astype(float))
        chances /= chances.sum()
        mean_m = chances @ self._ground_m
        offsets_m = self._ground_m - mean_m
        covariance = offsets_m.T * chances @ offsets_m
        if np.trace(covariance) > (settings.lost_std_m / 2) ** 2:
            return None
        self._track_score = best
        cell = (layout.high_m - layout.low_m) ** 2 / _CELLS
        return mean_m, covariance + np.diag(cell + (settings.speed_mps * settings.search_s) ** 2)
