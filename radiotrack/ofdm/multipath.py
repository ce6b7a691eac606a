"""The paths in one unbroken stretch of a capture, fitted together with the sample clock's drift."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.estimation import Doppler, Fit, Path, PathModel, estimate_paths, synthesise
from radiotrack.estimation.significance import FALSE_ALARM
from radiotrack.ofdm.demodulation import energy, signed_bins
from radiotrack.ofdm.frames import Stretch
from radiotrack.ofdm.paths import Spacings, within_filters
from radiotrack.ofdm.taps import DELAY_SPREAD, Burst, circular_taps
from radiotrack.ofdm.windows import Windows
from radiotrack.types import Complexes, Floats, Ints

_MOST_SAMPLES = 2**19
_FEW_WINDOWS, _MOST_WINDOWS = 2, 128
_FIRST_RANGES_DB = (12.0, 20.0)
"""A wrong drift can be mimicked by weak paths, so it is put right before those are looked for."""
_ROUNDS = 6
_FILTERED = 0.9  # the noise that taps leave over that which paths do, for them to be believed


@dataclass(frozen=True)
class Multipath:
    """A fit, in which delays are in samples and Doppler shifts in cycles per sample.

    Attributes:
        windows: With the drift of the fit.
        starts: ``[window]`` those that were fitted.
        bins: ``[subcarrier]`` likewise.
        amplitudes: ``[window, antenna, bin]`` of every bin.
        drift_std: What the fit alone says of the drift's deviation.
    """

    windows: Windows
    starts: Ints
    bins: Ints
    amplitudes: Complexes
    spacings: Spacings
    fit: Fit
    drift_std: float = np.inf

    @classmethod
    def of(
        cls, windows: Windows, stretch: Stretch, spacings: Spacings, range_db: float
    ) -> "Multipath":
        """Fit the start of a stretch, at the drift of ``windows``."""
        period, bins = windows.waveform.period, windows.waveform.all_bins
        available = min(stretch.last - stretch.first, max(_MOST_SAMPLES, 3 * period)) // period
        windows = replace(windows, periods=-(-available // _MOST_WINDOWS))
        # The radios' filters ring for a while after a break.
        first = stretch.first + min((stretch.last - stretch.first) % period // 2, DELAY_SPREAD)
        starts = windows.cover(first, first + available * period)
        amplitudes = np.concatenate([each for _, each in windows.blocks(starts)])
        # Removing the receiver's DC offset took a little of the subcarriers beside it too.
        bins = bins[np.abs(bins + windows.offset) > 1]
        powers = energy(amplitudes.reshape(-1, period).T), energy(windows.waveform.spectra.T)
        bins = bins[within_filters(*(each[bins] for each in powers))]
        unfitted = cls(windows, starts, bins, amplitudes, spacings, Fit((), 1.0, 1.0, amplitudes))
        return unfitted.refit(range_db)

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
            self._models(self.bins),
            false_alarm=FALSE_ALARM,
            snapshot_axis=self.spacings.snapshot_axis,
            dynamic_range_db=range_db,
        )
        return replace(self, fit=fit)

    def snr(self) -> float:
        """The power of the waveform over that of everything else in the samples but DC."""
        windows = self.windows
        models = {each.name: each for each in self._models(signed_bins(windows.waveform.period))}
        paths = [Path(models[path.model.name], path.gain, path.values) for path in self.fit.paths]
        signal = synthesise(paths, self.amplitudes.shape, snapshot_axis=self.spacings.snapshot_axis)
        values = (windows.read(start, start + windows.length) for start in self.starts)
        total = sum(energy(each).sum(dtype=float) for each in values) / windows.length
        unrepeated = max(total - energy(self.amplitudes).sum(dtype=float), 0.0)
        power, left = float(energy(signal).sum()), float(energy(self.amplitudes - signal).sum())
        # What the paths miss at the delays beside them is the radios' filters, and no noise.
        spectra, lags = windows.waveform.spectra, self._lags()
        soaked = min(len(spectra) * len(lags) / windows.waveform.period, 0.9)  # of noise, at most
        for base in (signal, 0):
            taps = circular_taps(self.amplitudes - base, spectra, lags)
            fitted = base + (taps * spectra).sum(axis=-2)
            rest = float(energy(self.amplitudes - fitted).sum()) / (1 - soaked)
            if rest < _FILTERED * left:
                power, left = float(energy(self.amplitudes).sum()) - rest, rest
        return power / (unrepeated + left)

    def _lags(self) -> Ints:
        """``[lag]`` the whole delays about the paths, few beside the bins that show them."""
        streams, period = self.windows.waveform.spectra.shape
        delays = np.rint([path["delay"] for path in self.fit.paths]).astype(int)
        reach = int(np.clip(period // (8 * streams), 1, DELAY_SPREAD))
        return np.unique((delays[:, None] + np.arange(-reach, reach + 1)) % period)

    def drift_error(self) -> tuple[float, float]:
        """A step of Gauss and Newton for the drift, and its deviation."""
        fitted = self.amplitudes[..., self.bins] - self.fit.residual
        weights = energy(self.windows.waveform.spectra.T)[self.bins]
        cycles = (self.bins - np.average(self.bins, weights=weights)) / self.windows.waveform.period
        slope = 2j * np.pi * fitted * np.outer(self.instants, cycles)[:, None]
        curvature = float(np.vdot(slope, slope).real)
        if not curvature:
            return 0.0, np.inf
        step = np.vdot(slope, self.fit.residual).real / curvature
        return float(step), float(np.sqrt(self.fit.noise_variance / (2 * curvature)))

    def cfo(self, stretch: Stretch) -> tuple[float, float]:
        """Of the strongest path and its deviation, in cycles per sample."""
        windows, period = self.windows, self.windows.waveform.period
        cfo = windows.offset / period
        if not self.fit.paths:
            return cfo, np.inf
        strongest = self.fit.paths[0]
        if len(self.starts) > _FEW_WINDOWS:
            return cfo + strongest["doppler"], strongest.std("doppler")
        # So few windows say less than their samples do, with those beside them.
        rows = np.arange(stretch.first, min(stretch.last, stretch.first + 3 * windows.length))
        reach = int(np.clip(len(rows) // (8 * len(windows.waveform.spectra)), 1, DELAY_SPREAD))
        lags = round(strongest["delay"]) + np.arange(-reach, reach + 1)
        rows = rows[reach:-reach]
        burst = Burst(np.roll(windows.waveform.streams, -rows[0], axis=-1), lags, rows - rows[0])
        return burst.fit(windows.read(rows[0], rows[-1] + 1), cfo)[:2]

    def responses(self) -> Complexes:
        """``[window, stream, antenna, subcarrier]``.

        Streams may share subcarriers, and are then told apart by being short in delay.
        """
        spectra = self.windows.waveform.spectra
        if len(spectra) == 1:
            return self.amplitudes[:, None, :, self.bins] / spectra[0, self.bins]
        return circular_taps(self.amplitudes, spectra, self._lags()).swapaxes(1, 2)[..., self.bins]

    def _models(self, bins: Ints | Floats) -> list[PathModel]:
        waveform, antennas = self.windows.waveform, self.amplitudes.shape[1]
        doppler = Doppler(self.instants, 0, reach=0.5 / self.windows.length)
        sent = waveform.spectra[:, bins.astype(int)]
        along_time = [doppler] if len(self.starts) > 1 else []
        return self.spacings.models(antennas, bins / waveform.period, sent, along_time)


def fit_with_drift(
    windows: Windows, stretch: Stretch, spacings: Spacings, range_db: float
) -> Multipath:
    """Fit paths and drift in turn, from a drift that is right to a fraction of a sample."""
    ranges_db = [min(each, range_db) for each in _FIRST_RANGES_DB] + [range_db] * _ROUNDS
    found = Multipath.of(windows, stretch, spacings, ranges_db[0])
    if len(found.starts) <= _FEW_WINDOWS:  # too few for the steps between them to have set it
        windows = replace(windows, offset=found.cfo(stretch)[0] * windows.waveform.period)
        found = Multipath.of(windows, stretch, spacings, ranges_db[0])
    for before_db, next_db in pairwise(ranges_db):
        step, std = found.drift_error()
        if abs(step) < std and before_db == range_db:
            break
        found = found.refit(next_db, found.windows.drift + step)
    return replace(found, drift_std=std)
