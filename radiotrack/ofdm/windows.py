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
from radiotrack.ofdm.demodulation import demodulate, energy, signed_bins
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
        spectra: ``[stream, bin]`` in the order of the FFT, with unit power in all.
        lead: The stream that frames are detected and timed by.
    """

    spectra: Complexes
    lead: int = 0

    @classmethod
    def of(cls, waveform: Complexes) -> "Repeating":
        """From ``[stream, sample]`` values at any scale. What repeats within them is taken once."""
        check_size("samples in the waveform", waveform.shape[1], MAX_PERIOD)
        spectra = fft.fft(waveform.astype(np.complex128) / np.abs(waveform).max())
        spectra /= np.linalg.norm(spectra)
        present = np.flatnonzero(energy(spectra.T) > 1e-6 / spectra.shape[1])
        repeating = cls(spectra[:, :: np.gcd.reduce(present, initial=spectra.shape[1])])
        if min(len(each.bins) for each in repeating.leads()) < _FEWEST_BINS:
            raise InputError("the waveform is a few tones, too narrow to time a frame by")
        return repeating

    def leads(self) -> list["Repeating"]:
        """The same, led by each stream in turn."""
        return [Repeating(self.spectra, lead) for lead in range(len(self.spectra))]

    @property
    def period(self) -> int:
        """In samples."""
        return int(self.spectra.shape[1])

    @cached_property
    def streams(self) -> Complexes:
        """``[stream, sample]``."""
        return fft.ifft(self.spectra, norm="forward")

    @cached_property
    def spectrum(self) -> Complexes:
        """``[bin]`` of the leading stream, with unit power."""
        return self.spectra[self.lead] / np.linalg.norm(self.spectra[self.lead])

    @cached_property
    def bins(self) -> Ints:
        """``[subcarrier]`` signed bins that hold its power, rising. DC is left to the radios."""
        occupied = np.abs(self.spectrum) ** 2 > _OCCUPIED / self.period
        bins = np.sort(signed_bins(self.period)[occupied]).astype(int)
        return bins[(bins != 0) & (2 * bins != -self.period)]

    @property
    def all_bins(self) -> Ints:
        """``[subcarrier]`` likewise, of any stream."""
        return np.unique(np.concatenate([each.bins for each in self.leads()]))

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
