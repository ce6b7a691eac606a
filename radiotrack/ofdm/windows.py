"""A long capture of any repeating waveform, read a few periods at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import fft

from radiotrack.channel.paths import phasor
from radiotrack.errors import InputError
from radiotrack.limits import MAX_PERIOD, check_size
from radiotrack.ofdm.demodulation import demodulate, signed_bins
from radiotrack.ofdm.sync import MatchedFilter
from radiotrack.types import Complexes, Ints

BLOCK = 2**18
"""Samples, over all antennas, that are held at a time."""
_OCCUPIED = 0.02  # of the mean power in a bin
_FEWEST_BINS = 8


class Samples(Protocol):
    """``[antenna, sample]`` complex values: an array, or a file that is read slice by slice."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Antennas and samples."""

    def __getitem__(self, index: tuple[slice, slice], /) -> Complexes:
        """Every antenna, over a range of samples."""


@dataclass(frozen=True, eq=False)
class Repeating:
    """One period of the waveform that was sent.

    Attributes:
        spectrum: ``[bin]`` in the order of the FFT, with unit power in all.
    """

    spectrum: Complexes

    @classmethod
    def of(cls, waveform: Complexes) -> "Repeating":
        """From ``[sample]`` values at any scale. What repeats within them is taken once."""
        if waveform.ndim != 1 or not np.isfinite(waveform).all() or not waveform.any():
            raise InputError("the waveform must be one period of one channel, finite and not zero")
        check_size("samples in the waveform", len(waveform), MAX_PERIOD)
        spectrum = fft.fft(waveform.astype(np.complex128) / np.abs(waveform).max())
        spectrum /= np.linalg.norm(spectrum)
        present = np.flatnonzero(np.abs(spectrum) ** 2 > 1e-6 / len(spectrum))
        repeating = cls(spectrum[:: np.gcd.reduce(present, initial=len(spectrum))])
        if len(repeating.bins) < _FEWEST_BINS:
            raise InputError("the waveform is a few tones, too narrow to time a frame by")
        return repeating

    @property
    def period(self) -> int:
        """In samples."""
        return len(self.spectrum)

    @cached_property
    def bins(self) -> Ints:
        """``[subcarrier]`` signed bins that hold power, rising. DC is left to the radios."""
        occupied = np.abs(self.spectrum) ** 2 > _OCCUPIED / self.period
        bins = np.sort(signed_bins(self.period)[occupied]).astype(int)
        return bins[(bins != 0) & (2 * bins != -self.period)]

    @property
    def symbols(self) -> Complexes:
        """``[subcarrier]``."""
        return self.spectrum[self.bins]

    @cached_property
    def equaliser(self) -> Complexes:
        """``[subcarrier]`` the conjugate symbols, with the strong ones held to the mean.

        A preamble puts its power into a few lines, which would give a matched filter false peaks.
        """
        size = np.abs(self.symbols)
        return (self.symbols.conj() / np.maximum(size, size.mean())).astype(np.complex64)

    @cached_property
    def filter(self) -> MatchedFilter:
        """The detector."""
        return MatchedFilter(self.period, self.bins[None], self.equaliser.conj()[None])


@dataclass(frozen=True)
class Windows:
    """How a capture is cut up and demodulated.

    Attributes:
        periods: In a window.
        offset: Of the carrier, in subcarrier spacings.
        drift: The fraction by which the waveform runs fast.
        dc: ``[antenna, 1]`` taken from the samples as they are read.
        scale: What they are then divided by, so that single precision holds their powers.
    """

    samples: Samples
    waveform: Repeating
    periods: int
    offset: float = 0.0
    drift: float = 0.0
    dc: Complexes | float = 0.0
    scale: float = 1.0

    @property
    def length(self) -> int:
        """Samples in a window."""
        return self.periods * self.waveform.period

    def cover(self, first: int, last: int) -> Ints:
        """The starts of windows side by side, within these samples."""
        return np.arange(first, last - self.length + 1, self.length)

    def read(self, first: int, last: int) -> Complexes:
        """``[antenna, sample]``."""
        dc = np.asarray(self.dc, np.complex64)
        return ((self.samples[:, first:last] - dc) / self.scale).astype(np.complex64, copy=False)

    def blocks(self, starts: Ints) -> Iterator[tuple[Ints, Complexes]]:
        """Some rising starts at a time, with their ``[window, antenna, bin]`` amplitudes."""
        size = max(1, BLOCK // (self.length * self.samples.shape[0]))
        for index in range(0, len(starts), size):
            some = starts[index : index + size]
            values = self.read(int(some[0]), int(some[-1]) + self.length)
            views = np.lib.stride_tricks.sliding_window_view(values, self.length, axis=-1)
            yield some, self._amplitudes(views.swapaxes(0, 1)[some - some[0]], some)

    def synthesise(self, amplitudes: Complexes, first: int, last: int) -> Complexes:
        """``[antenna, sample]`` that ``[antenna, bin]`` amplitudes give over a short range."""
        period, instants = self.waveform.period, np.arange(first, last)
        ahead = signed_bins(period) * self.drift * (first + last) / 2 / period
        one_period = fft.ifft(amplitudes * phasor(ahead), norm="forward")
        return one_period[:, instants % period] * phasor(self.offset * instants / period)

    def _amplitudes(self, values: Complexes, starts: Ints) -> Complexes:
        """They are as of sample 0, so that a steady channel gives steady values."""
        period, same = self.waveform.period, np.ones(len(starts))
        periods = values.reshape(*values.shape[:2], self.periods, period)
        amplitudes = demodulate(periods, self.offset * same, self.drift * same)
        bins, starts = signed_bins(period), starts[:, None]
        gained = (self.offset + bins * self.drift) * (starts + self.length / 2)
        return amplitudes * phasor((bins * (starts % period) + gained) / -period)[:, None]
