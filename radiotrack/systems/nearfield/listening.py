"""The likelihood of each surface's direction, from all the antennas, in noise and multipath.

A surface's wave has an unknown gain, and the multipath is white across the antennas. With both
Gaussian, the log-likelihood of a direction cosine ``u`` is ``Re Σ c[lag] · exp(-j·lag·turn·u)``,
where ``c`` is the weighted correlation between antennas that lie ``lag`` apart.
"""

from typing import NamedTuple

import numpy as np

from radiotrack.epoch import Response
from radiotrack.systems.nearfield.layout import Layout
from radiotrack.types import Complexes, Floats

_SIGNAL_MEMORY_S = 0.15
_MULTIPATH_LOOKS = 30
"""How many independent looks the multipath's power is averaged over."""
_DETECTION = 2.0
"""Standard deviations of its estimate that are taken off a signal's power, so that noise alone is
not followed."""
_ALL_PHASES = np.linspace(-np.pi, np.pi, 64, endpoint=False)


class Look(NamedTuple):
    """What one epoch says of the directions.

    Attributes:
        coefficients: ``[surface, lag]`` of the log-likelihood, from a lag of one.
        snr: ``[surface]`` of one antenna, against noise and multipath together.
    """

    coefficients: Complexes
    snr: Floats

    def log_likelihood(self, phases: Floats) -> Floats:
        """``[surface, trial]``, for such trials of the phase from one antenna to the next."""
        return _series(self.coefficients, phases)


class Listener:
    """Learns the power of each surface's wave and of its multipath, as the epochs go by.

    Neither is taken from the link budget, which a real rig knows only roughly.

    Attributes:
        signal_w: ``[surface]`` at one antenna, had the power been shared equally.
        multipath_w: Likewise.
    """

    def __init__(self, layout: Layout, interval_s: float, multipath_memory_s: float) -> None:
        self._count, self._looks = layout.count, 0
        self._repeats = max(1.0, multipath_memory_s / interval_s)
        self._signal_rate = min(1.0, interval_s / _SIGNAL_MEMORY_S / self._repeats)
        self._shifts = np.array([np.eye(self._count, k=-lag).ravel() for lag in range(self._count)])
        self._lags = np.arange(1, self._count)
        self._turns = np.exp(-1j * self._lags[:, None] * _ALL_PHASES)
        self.signal_w, self.multipath_w = np.zeros((2, len(layout.names)))
        self.thermal_w = 0.0

    def look(self, response: Response, boosts: Floats) -> Look:
        """Take the usable slots of an epoch, sent with ``[surface]`` times an equal share."""
        count, usable = self._count, response.usable
        values = response.values[usable].astype(complex).transpose(2, 1, 0, 3)
        surfaces, _, slots, subcarriers = values.shape
        values = values.reshape(surfaces, count, -1)
        products = (values @ values.conj().mT).reshape(surfaces, -1) / (slots * subcarriers)
        sums = products @ self._shifts.T

        # Subcarriers share their multipath but not their noise, so together they are one look.
        self._looks += 1
        slow = max(1 / self._looks, 1 / (_MULTIPATH_LOOKS * self._repeats))
        noise_w = float(response.noise_variance[usable].mean())
        self.thermal_w += slow * (noise_w / subcarriers - self.thermal_w)
        energy = sums[:, 0].real - count * noise_w * (1 - 1 / subcarriers)
        lags = 2 * sums[:, 1:] / count

        # The best direction takes one and a half complex degrees of freedom out of the energy.
        beam = (lags @ self._turns).real
        best = _ALL_PHASES[beam.argmax(-1), None]
        turned = lags * np.exp(-1j * self._lags * best)
        slope, bend = turned.imag @ self._lags, turned.real @ self._lags**2
        peak = turned.real.sum(-1) + slope**2 / (2 * np.where(bend > 0, bend, np.inf))
        left_w = (energy * (1 - 1 / count) - peak) / (count - 1.5)
        self.multipath_w += slow * ((left_w - self.thermal_w) / boosts - self.multipath_w)
        multipath_w = np.maximum(self.multipath_w, 0) * boosts * (1 + 2 / self._looks)

        fast = max(1 / self._looks, self._signal_rate)
        floor_w = self.thermal_w + multipath_w
        self.signal_w += fast * ((energy / count - floor_w) / boosts - self.signal_w)
        doubt_w = _DETECTION * floor_w * np.sqrt(fast / (2 - fast) / count / slots)
        signal_w = np.maximum(self.signal_w * boosts - doubt_w, 0)
        disturbance_w = self.thermal_w / slots + multipath_w * max(
            self._repeats * (self._repeats > 1), 1 / slots
        )
        weights = count * signal_w / (count * signal_w + floor_w) / disturbance_w
        return Look(lags * weights[:, None], signal_w / disturbance_w)


def _series(coefficients: Complexes, phases: Floats) -> Floats:
    turns, total = np.exp(-1j * phases), np.zeros(1, complex)
    for column in coefficients.T[::-1]:
        total = (total + column[:, None]) * turns
    return total.real
