"""The likelihood of an AoA from the correlations along a row of antennas, in noise and multipath.

The wave has an unknown gain in every capture, and the multipath is white across the antennas. With
both Gaussian, the log-likelihood of a phase ``φ`` from one antenna to the next is
``Re Σ c[lag] · exp(-j·lag·φ)``, where ``c`` is the weighted correlation of antennas ``lag`` apart.
"""

import cmath
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from radiotrack.types import Complexes, Floats

_SIGNAL_MEMORY_S = 0.15
_LOOKS = 30
"""How many independent looks the powers of noise and fading are averaged over."""
_ROOM_LOOKS = 5
"""Likewise for a room's multipath, whose power changes within a few wavelengths."""
_USUAL_MULTIPATH = 0.1
"""Indoors, relative to the line of sight. It is assumed until enough places have shown less."""
_CHANGE = 2 * np.pi / np.sqrt(6)
"""RMS change of an amplitude per wavelength of travel, over that of the multipath, for waves from
all directions alike."""
_CHANGE_RATE = 0.3
"""The weight of one epoch in the mean change of the amplitudes."""
_DETECTION = 2.0
"""Standard deviations of its estimate that are taken off a signal's power, so that noise alone is
not followed."""


class Peak(NamedTuple):
    """The likeliest phase, the log-likelihood there, and its curvature: one over a variance."""

    phase: float
    height: float
    curvature: float


class PhaseLikelihood:
    """Of the phase from one antenna to the next, by its ``[lag]`` coefficients from a lag of 1."""

    def __init__(self, coefficients: Complexes) -> None:
        self.coefficients = coefficients
        self._lags = np.arange(1.0, len(coefficients) + 1)

    def __call__(self, phases: Floats) -> Floats:
        """``[trial]`` log-likelihoods."""
        return (np.exp(-1j * phases[:, None] * self._lags) @ self.coefficients).real

    def scaled(self, factor: float) -> "PhaseLikelihood":
        """With this many times the information."""
        scaled = PhaseLikelihood(factor * self.coefficients)
        scaled.peak = Peak(self.peak.phase, factor * self.peak.height, factor * self.peak.curvature)
        return scaled

    @cached_property
    def peak(self) -> Peak:
        """From the best of a grid, by Newton's steps."""
        phases, turns = _grid(len(self._lags))
        phase = float(phases[(turns @ self.coefficients).real.argmax()])
        terms = list(enumerate(self.coefficients.tolist(), 1))
        for _ in range(2):
            height = slope = curvature = 0.0
            for lag, coefficient in terms:  # too few for numpy to pay
                turned = coefficient * cmath.exp(-1j * phase * lag)
                height += turned.real
                slope += turned.imag * lag
                curvature += turned.real * lag**2
            curvature = max(curvature, 1e-300)
            phase += slope / curvature
        return Peak(phase, height + slope * slope / (2 * curvature), curvature)


@cache
def _diagonals(count: int) -> Complexes:
    """``[lag, entry]`` ones where a flattened square matrix holds antennas that far apart."""
    return np.array([np.eye(count, k=-lag, dtype=complex).ravel() for lag in range(count)])


@cache
def _grid(lags: int) -> tuple[Floats, Complexes]:
    """``[trial]`` phases, several to a beamwidth, and the ``[trial, lag]`` turns that undo them."""
    phases = np.linspace(-np.pi, np.pi, max(64, 8 * lags), endpoint=False)
    return phases, np.exp(-1j * np.outer(phases, np.arange(1, lags + 1)))


class RowEstimator:
    """Learns the power of one wave and of its multipath, as the epochs go by.

    Neither is taken from the link budget, which a real rig knows only roughly. The multipath is
    what the best direction leaves of the energy. One place shows only one draw of it, however long
    it is listened to, so epochs count by how much of theirs is new.

    Args:
        is_lasting: Whether the multipath comes from a room. If not, every capture has its own.
        is_steady: Whether the wave's power changes only slowly, unless it is blocked.

    Attributes:
        signal_w: At one antenna, had the transmitter given the stream its usual power.
        multipath_w: Likewise.
        thermal_w: The noise of one antenna in one capture, over all its subcarriers.
        least_travel: Wavelengths that the ends have moved in an epoch, as the fading shows it. It
            is zero at rest, and says no more than about a half.
    """

    def __init__(self, antennas: int, interval_s: float, is_lasting: bool, is_steady: bool) -> None:
        self._count, self._is_lasting, self._is_steady = antennas, is_lasting, is_steady
        self._signal_rate = min(1.0, interval_s / _SIGNAL_MEMORY_S)
        self._epochs, self._looks = 0, 0.0
        self.signal_w = self.multipath_w = self.thermal_w = self.least_travel = 0.0
        self._amplitudes: Floats | None = None
        self._change_w = self._mean_w = 0.0

    def update(
        self, values: Complexes, noise_w: float, boost: float = 1.0, novelty: float = 1.0
    ) -> tuple[PhaseLikelihood, float] | None:
        """Take one epoch.

        Args:
            values: ``[antenna, capture, subcarrier]``.
            boost: The power that they were sent with, over the usual one.
            novelty: The share of the multipath that is new since the epoch before.

        Returns:
            The likelihood, and the share of its variance that the multipath causes. ``None`` if
            no wave stands out.
        """
        count, captures, subcarriers = values.shape
        flat = values.reshape(count, -1).astype(complex)
        sums = _diagonals(count).dot(flat.dot(flat.conj().T).ravel()) / flat.shape[1]
        beam = PhaseLikelihood(2 / count * sums[1:])
        # Subcarriers share their multipath but not their noise, so together they are one look.
        energy = float(sums[0].real) - count * noise_w * (1 - 1 / subcarriers)

        self._epochs += 1
        rate = max(1 / self._epochs, 1 / _LOOKS)
        self.thermal_w += rate * (noise_w / subcarriers - self.thermal_w)
        # The best direction takes one and a half complex degrees of freedom out of the energy.
        left_w = (energy * (1 - 1 / count) - beam.peak.height) / (count - 1.5)
        multipath_w = boost * self._learn((left_w - self.thermal_w) / boost, novelty)

        floor_w = self.thermal_w + multipath_w
        rate = max(1 / self._epochs, self._signal_rate)
        self.signal_w += rate * ((energy / count - floor_w) / boost - self.signal_w)
        doubt_w = _DETECTION * floor_w * (rate / (2 - rate) / count / captures) ** 0.5
        signal_w = self.signal_w * boost - doubt_w
        if not signal_w > 0:
            return None
        if self._is_lasting:
            self._watch(np.abs(values[:, 0]) / boost**0.5, noise_w / boost)
            freedom = self._looks * (2 * count - 3)
            usual_w = _USUAL_MULTIPATH * signal_w * np.exp((1 - freedom) / 2)
            multipath_w = max(multipath_w, usual_w)
            if self._is_steady:
                multipath_w = max(multipath_w, self._missing(energy / count, novelty))
        else:
            multipath_w /= captures
        disturbance_w = self.thermal_w / captures + multipath_w
        weight = count * signal_w / (count * signal_w + floor_w)
        return beam.scaled(weight / disturbance_w), multipath_w / disturbance_w

    def _watch(self, amplitudes: Floats, noise_w: float) -> None:
        """Follow how fast the ``[antenna, subcarrier]`` amplitudes change, beyond their noise."""
        if self._amplitudes is not None:
            floor_w = self.thermal_w + max(self.multipath_w, 0)
            change_w = float(np.mean((amplitudes - self._amplitudes) ** 2)) - noise_w
            self._change_w += _CHANGE_RATE * (min(change_w, 2 * floor_w) - self._change_w)
            self.least_travel = min(max(self._change_w, 0.0) / floor_w, 1.0) ** 0.5 / _CHANGE
        self._amplitudes = amplitudes

    def _missing(self, power_w: float, novelty: float) -> float:
        """The power of the least wave that would cancel the usual one down to this.

        When the line of sight is blocked that is more than is left, and the AoA is worth nothing.
        """
        rate = novelty / min(self._looks, _LOOKS) if self._mean_w else 1.0
        self._mean_w += rate * (max(power_w, 0.0) - self._mean_w)
        return max(self._mean_w**0.5 - max(power_w, 0.0) ** 0.5, 0.0) ** 2

    def _learn(self, multipath_w: float, novelty: float) -> float:
        """The power to allow for, which is higher while few looks stand behind it."""
        novelty = novelty if self._looks else 1.0
        self._looks += novelty
        rate = novelty / min(self._looks, _ROOM_LOOKS if self._is_lasting else _LOOKS)
        self.multipath_w += rate * (multipath_w - self.multipath_w)
        return max(self.multipath_w, 0) * (1 + 1 / self._looks)
