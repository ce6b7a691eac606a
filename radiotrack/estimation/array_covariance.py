"""The likelihood of an AoA from the correlations along a row of antennas, in noise and multipath.

The wave has an unknown gain in every capture, and the multipath is white across the antennas. With
both Gaussian, the log-likelihood of a phase ``φ`` from one antenna to the next is
``Re Σ c[lag] · exp(-j·lag·φ)``, where ``c`` is the weighted correlation of antennas ``lag`` apart.
"""

from typing import NamedTuple

import numpy as np

from radiotrack.types import Complexes, Floats

_SIGNAL_MEMORY_S = 0.15
_MULTIPATH_LOOKS = 30
"""How many independent looks the multipath's power is averaged over."""
_DETECTION = 2.0
"""Standard deviations of its estimate that are taken off a signal's power, so that noise alone is
not followed."""
_ALL_PHASES = np.linspace(-np.pi, np.pi, 64, endpoint=False)


class PhaseLikelihood(NamedTuple):
    """Of the phase from one antenna to the next, by its ``[lag]`` coefficients from a lag of one."""

    coefficients: Complexes

    def __call__(self, phases: Floats) -> Floats:
        """``[trial]`` log-likelihoods."""
        lags = np.arange(1, len(self.coefficients) + 1)
        return (np.exp(-1j * np.multiply.outer(phases, lags)) @ self.coefficients).real

    def peak(self) -> tuple[float, float, float]:
        """The likeliest phase, the log-likelihood there, and its curvature: one over a variance."""
        lags = np.arange(1, len(self.coefficients) + 1)
        best = _ALL_PHASES[self(_ALL_PHASES).argmax()]
        turned = self.coefficients * np.exp(-1j * lags * best)
        slope, bend = turned.imag @ lags, max(turned.real @ lags**2, 1e-300)
        return best + slope / bend, turned.real.sum() + slope**2 / (2 * bend), bend


class RowEstimator:
    """Learns the power of one wave and of its multipath, as the epochs go by.

    Neither is taken from the link budget, which a real rig knows only roughly.

    Args:
        repeats: For how many epochs the multipath stays alike, or zero if every slot has its own.

    Attributes:
        signal_w: At one antenna, had the transmitter given the stream its usual power.
        multipath_w: Likewise.
    """

    def __init__(self, antennas: int, interval_s: float, repeats: float) -> None:
        self._count, self._looks, self._repeats = antennas, 0, repeats
        self._signal_rate = min(1.0, interval_s / _SIGNAL_MEMORY_S / max(repeats, 1))
        self._shifts = np.array([np.eye(antennas, k=-lag).ravel() for lag in range(antennas)])
        self.signal_w = self.multipath_w = self.thermal_w = 0.0

    def look(self, values: Complexes, noise_w: float, boost: float = 1.0) -> PhaseLikelihood | None:
        """Take ``[antenna, capture, subcarrier]``, sent with this many times the usual power."""
        count, captures, subcarriers = values.shape
        flat = values.reshape(count, -1).astype(complex)
        sums = self._shifts @ (flat @ flat.conj().T).ravel() / flat.shape[1]

        # Subcarriers share their multipath but not their noise, so together they are one look.
        self._looks += 1
        slow = max(1 / self._looks, 1 / (_MULTIPATH_LOOKS * max(self._repeats, 1)))
        self.thermal_w += slow * (noise_w / subcarriers - self.thermal_w)
        energy = sums[0].real - count * noise_w * (1 - 1 / subcarriers)
        lags = 2 * sums[1:] / count

        # The best direction takes one and a half complex degrees of freedom out of the energy.
        left_w = (energy * (1 - 1 / count) - PhaseLikelihood(lags).peak()[1]) / (count - 1.5)
        self.multipath_w += slow * ((left_w - self.thermal_w) / boost - self.multipath_w)
        multipath_w = max(self.multipath_w, 0) * boost * (1 + 2 / self._looks)

        fast, floor_w = max(1 / self._looks, self._signal_rate), self.thermal_w + multipath_w
        self.signal_w += fast * ((energy / count - floor_w) / boost - self.signal_w)
        doubt_w = _DETECTION * floor_w * np.sqrt(fast / (2 - fast) / count / captures)
        signal_w = self.signal_w * boost - doubt_w
        if not signal_w > 0:
            return None
        disturbance_w = self.thermal_w / captures + multipath_w / (1 if self._repeats else captures)
        return PhaseLikelihood(
            lags * count * signal_w / (count * signal_w + floor_w) / disturbance_w
        )
