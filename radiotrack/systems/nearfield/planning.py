"""The two timescales: profiles every few seconds, and shares of the power in every epoch."""

import numpy as np

from radiotrack.ris.design import ProfileDesign
from radiotrack.ris.precoding import split_power
from radiotrack.ris.reflector import uncertainty_region
from radiotrack.systems.nearfield.layout import Layout
from radiotrack.systems.nearfield.settings import NearFieldSettings
from radiotrack.tracking import Belief
from radiotrack.types import Complexes, Floats

_PLACES = 400
_WIDENING = 1.4
"""How much further into the tails of the prediction our design looks than the paper's."""
_ON_TIME_S = 1e-6


class Renewal:
    """Keeps the profiles in force, and designs the next ones a little in each epoch."""

    def __init__(self, layout: Layout, settings: NearFieldSettings, interval_s: float) -> None:
        self._layout, self._settings, self._interval_s = layout, settings, interval_s
        self._profiles: list[Complexes] = []
        self._designs: list[ProfileDesign] = []
        self._due_s = 0.0

    def profiles(self, time_s: float, belief: Belief | None) -> list[Complexes]:
        """For each surface, ``[element]`` for the epoch at this time."""
        settings = self._settings
        left_s = max(self._due_s - time_s, 0.0) if self._profiles else 0.0
        if left_s <= settings.lead_s + _ON_TIME_S and not self._designs:
            self._designs = self._begin(belief, left_s)
        if left_s < self._interval_s / 2:
            self._profiles = [design.finish() for design in self._designs]
            self._designs, self._due_s = [], time_s + settings.renewal_s
        elif self._designs:
            lead_s = min(settings.lead_s, settings.renewal_s)
            share = 1 - left_s / (lead_s + self._interval_s)
            for index, design in enumerate(self._designs):
                design.advance(share * len(self._designs) - index)
        return self._profiles

    def _begin(self, belief: Belief | None, wait_s: float) -> list[ProfileDesign]:
        layout = self._layout
        ground_m, weights = self._anywhere() if belief is None else self._ahead(belief, wait_s)
        places_m, method = layout.places(ground_m), self._settings.design
        return [
            ProfileDesign(reflector, places_m, weights, method, layout.symbol_noise_w)
            for reflector in layout.reflectors
        ]

    def _ahead(self, belief: Belief, wait_s: float) -> tuple[Floats, Floats]:
        """``[place, 2]`` where the mover may be while the next profiles last, with weights."""
        layout, settings = self._layout, self._settings
        if settings.design == "focus":
            return (belief.mean[:2] + wait_s * belief.mean[2:4])[None], np.ones(1)
        span_s = max(settings.renewal_s - self._interval_s, 0.0)
        ahead_s = wait_s + np.linspace(0, span_s, _PLACES)[:, None, None]
        onward = np.eye(2, len(belief.mean)) + ahead_s * np.eye(2, len(belief.mean), 2)
        drift = settings.acceleration_noise**2 * ahead_s**3 / 3 * np.eye(2)
        ground_m, weights = uncertainty_region(
            onward @ belief.mean,
            onward @ belief.covariance @ onward.mT + drift,
            _PLACES,
            _WIDENING if settings.design == "fan" else 1.0,
        )
        inside = ((ground_m >= layout.low_m) & (ground_m <= layout.high_m)).all(-1)
        return (ground_m[inside], weights[inside]) if inside.any() else self._anywhere()

    def _anywhere(self) -> tuple[Floats, Floats]:
        ground_m = self._layout.grid(_PLACES)
        return ground_m, np.ones(len(ground_m))


def power_shares(layout: Layout, belief: Belief, variances: Floats, weaknesses: Floats) -> Floats:
    """The ``[surface]`` shares that let the least noise into the state, for a fixed Kalman gain.

    Args:
        variances: ``[surface]`` of the last cosines, had the power been shared equally.
        weaknesses: ``[surface]`` the inverse of the power to be expected then.
    """
    slopes = layout.slopes(belief.mean)
    across = slopes @ belief.covariance
    gain = np.linalg.solve(across @ slopes.T + np.diag(variances), across)[:, :4]
    return split_power(np.vecdot(gain, gain) * weaknesses)
