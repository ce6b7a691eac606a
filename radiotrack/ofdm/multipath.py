"""The paths in one unbroken stretch of a capture, fitted together with the sample clock's drift."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.estimation import (
    Cosine,
    Delay,
    Doppler,
    Factor,
    Fit,
    Known,
    Path,
    PathModel,
    estimate_paths,
    synthesise,
)
from radiotrack.ofdm.demodulation import energy, signed_bins
from radiotrack.ofdm.frames import Stretch
from radiotrack.ofdm.windows import Windows
from radiotrack.types import Complexes, Floats, Ints

_MOST_SAMPLES = 2**19
_MOST_WINDOWS = 128
_MOST_PATHS = 12
_FALSE_ALARM = 1e-4
_FIRST_RANGES_DB = (12.0, 20.0)
"""A wrong drift can be mimicked by weak paths, so it is put right before those are looked for."""
_ROUNDS = 6
_NEGLIGIBLE_WALK = 0.005  # samples over the stretch
_BURST = 3.0  # a window's residual over the usual one


@dataclass(frozen=True)
class Multipath:
    """A fit, in which delays are in samples and Doppler shifts in cycles per sample.

    Attributes:
        windows: With the drift of the fit.
        starts: ``[window]`` those that were fitted.
        bins: ``[subcarrier]`` likewise.
        amplitudes: ``[window, antenna, bin]`` of every bin.
        spacing: Of the antennas in wavelengths. Without it a path has a gain at each antenna.
        drift_std: What the fit alone says of the drift's deviation.
    """

    windows: Windows
    starts: Ints
    bins: Ints
    amplitudes: Complexes
    spacing: float | None
    fit: Fit
    drift_std: float = np.inf

    @classmethod
    def of(
        cls, windows: Windows, stretch: Stretch, spacing: float | None, range_db: float
    ) -> "Multipath":
        """Fit the start of a stretch, at the drift of ``windows``."""
        period, bins = windows.waveform.period, windows.waveform.bins
        available = min(stretch.last - stretch.first, max(_MOST_SAMPLES, 3 * period)) // period
        windows = replace(windows, periods=-(-available // _MOST_WINDOWS))
        starts = windows.cover(stretch.first, stretch.first + available * period)
        amplitudes = np.concatenate([each for _, each in windows.blocks(starts)])
        # Removing the receiver's DC offset took a little of the subcarriers beside it too.
        bins = bins[np.abs(bins + windows.offset) > 1]
        unfitted = cls(windows, starts, bins, amplitudes, spacing, Fit((), 1.0, 1.0, amplitudes))
        first = unfitted.refit(range_db)
        left = energy(first.fit.residual).sum(axis=-1)
        calm = left < _BURST * np.median(left)
        if calm.all():
            return first
        return replace(first, starts=starts[calm], amplitudes=amplitudes[calm]).refit(range_db)

    @property
    def instants(self) -> Floats:
        """``[window]`` in samples from their middle."""
        return self.starts - self.starts.mean()

    def refit(self, range_db: float, drift: float | None = None) -> "Multipath":
        """Look for paths down to ``range_db`` below their sum, at a slightly different drift."""
        if drift is not None:
            period = self.windows.waveform.period
            gained = (drift - self.windows.drift) * self.instants[:, None] / period
            amplitudes = self.amplitudes * phasor(-gained * signed_bins(period))[:, None]
            windows = replace(self.windows, drift=drift)
            return replace(self, windows=windows, amplitudes=amplitudes).refit(range_db)
        fit = estimate_paths(
            self.amplitudes[..., self.bins],
            self._model(self.bins),
            false_alarm=_FALSE_ALARM,
            snapshot_axis=self._snapshot_axis,
            dynamic_range_db=range_db,
        )
        return replace(self, fit=fit)

    def snr(self) -> float:
        """The power of the paths over that of everything else in the samples but DC."""
        windows, model = self.windows, self._model(signed_bins(self.windows.waveform.period))
        paths = [Path(model, path.gain, path.values) for path in self.fit.paths]
        signal = synthesise(paths, self.amplitudes.shape, snapshot_axis=self._snapshot_axis)
        values = (windows.read(start, start + windows.length) for start in self.starts)
        total = sum(energy(each).sum(dtype=float) for each in values) / windows.length
        unrepeated = max(total - energy(self.amplitudes).sum(dtype=float), 0.0)
        return float(energy(signal).sum() / (unrepeated + energy(self.amplitudes - signal).sum()))

    def drift_error(self) -> tuple[float, float]:
        """A step of Gauss and Newton for the drift, and its deviation."""
        fitted = self.amplitudes[..., self.bins] - self.fit.residual
        weights = np.abs(self.windows.waveform.spectrum[self.bins]) ** 2
        cycles = (self.bins - np.average(self.bins, weights=weights)) / self.windows.waveform.period
        slope = 2j * np.pi * fitted * np.outer(self.instants, cycles)[:, None]
        curvature = float(np.vdot(slope, slope).real)
        if not curvature:
            return 0.0, np.inf
        step = np.vdot(slope, self.fit.residual).real / curvature
        return float(step), float(np.sqrt(self.fit.noise_variance / (2 * curvature)))

    @property
    def _snapshot_axis(self) -> int | None:
        return 1 if self.spacing is None else None

    def _model(self, bins: Ints | Floats) -> PathModel:
        waveform = self.windows.waveform
        factors: list[Factor] = [
            Doppler(self.instants, 0, reach=0.5 / self.windows.length),
            Delay(bins / waveform.period, 2),
            Known(waveform.spectrum[bins.astype(int)], 2),
        ]
        if self.spacing is not None:
            factors.append(Cosine(self.spacing * np.arange(self.amplitudes.shape[1]), 1.0, 1))
        return PathModel(factors, limit=_MOST_PATHS)


def fit_with_drift(
    windows: Windows, stretch: Stretch, spacing: float | None, range_db: float
) -> Multipath:
    """Fit paths and drift in turn, from a drift that is right to a fraction of a sample."""
    ranges_db = [min(each, range_db) for each in _FIRST_RANGES_DB] + [range_db] * _ROUNDS
    found = Multipath.of(windows, stretch, spacing, ranges_db[0])
    for before_db, next_db in pairwise(ranges_db):
        step, std = found.drift_error()
        settled = abs(step) < std or abs(step) * np.ptp(found.starts) < _NEGLIGIBLE_WALK
        if settled and before_db == range_db:
            break
        found = found.refit(next_db, found.windows.drift + step)
    return replace(found, drift_std=std)
