"""The known sequence ahead of each payload, and the radio's response as it shows it."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from radiotrack.channel.paths import phasor
from radiotrack.types import Complexes, Ints

MARKER = 8192
"""Samples in the marker: enough to average the synthesisers' phase noise down by 20 dB."""
CENTRE = 0.225
"""Of its band, in cycles per sample. That ends short of 0.44, where the FIR filters fall."""

_LENGTH, _ROOT = 3449, 1317
"""Of its Zadoff-Chu sequence: a prime, and that over the golden ratio squared. A root of 1 is a
chirp, which turns phase noise into ripple of the passband, and so into paths that are not there."""
_BINS = np.arange(_LENGTH) - _LENGTH // 2 + round(CENTRE * MARKER)
_HALF_BAND = _LENGTH / MARKER / 2
_TERMS = 96
"""Of the polynomial for the filters and the cable. It holds echoes of up to 60 samples."""
_PEAK_SAMPLES = 8
"""To either side of the correlation's peak, over which the filters spread it."""
_DETECTED = 30.0
"""The peak over the correlation's mean power. Noise reaches that once in 10¹³ samples."""


class Found(NamedTuple):
    """Where a marker starts in a capture, and its RMS there."""

    start: int
    amplitude: float


@cache
def marker() -> Complexes:
    """``[sample]`` with an RMS of 1."""
    order, spectrum = np.arange(_LENGTH), np.zeros(MARKER, np.complex64)
    spectrum[_BINS] = phasor(_ROOT * order * (order + 1) / (2 * _LENGTH)) / _LENGTH**0.5
    return fft.ifft(spectrum, norm="forward")


def find_marker(period: Complexes) -> Found | None:
    """The marker in one whole period of what a radio repeats, if it is there."""
    matched = fft.ifft(fft.fft(period) * fft.fft(marker(), len(period)).conj())
    power = np.square(np.abs(matched / MARKER))
    start = int(power.argmax())
    if not power[start] > _DETECTED * power.mean():
        return None
    peak = power.take(np.arange(-_PEAK_SAMPLES, _PEAK_SAMPLES + 1) + start, mode="wrap")
    return Found(start, float(np.sqrt(peak.sum() * 2 * _HALF_BAND)))


class Passband:
    """A radio's response. Its shape is measured once, and its gain, phase and delay in each frame.

    One marker is too short to give a shape: its noise would pass for paths beside a strong one.

    Args:
        heard: ``[sample]`` the mean of many markers, from their start.
    """

    def __init__(self, heard: Complexes) -> None:
        terms, sent = chebyshev.chebvander(_along(_BINS, MARKER), _TERMS - 1), _lines(marker())
        self._series = np.linalg.solve(terms.T @ terms, terms.T @ (_lines(heard) / sent))
        self._expected = sent * (terms @ self._series)
        self._shapes: dict[tuple[int, int, int], Complexes] = {}

    def now(self, heard: Complexes, bins: Ints, size: int) -> Complexes:
        """At consecutive ``bins`` of an FFT of that ``size``, given one frame's marker as heard."""
        along, key = _along(bins, size), (int(bins[0]), len(bins), size)
        if key not in self._shapes:
            self._shapes = {key: chebyshev.chebval(along, self._series).astype(np.complex64)}
        change, own = _lines(heard) / self._expected, _along(_BINS, MARKER)
        half = len(change) // 2
        # A delay shows as a turn between the two halves of the band.
        slope = np.angle(change[-half:].sum() / change[:half].sum()) / (own[-half] - own[0])
        gain = np.complex64(np.mean(change * np.exp(-1j * slope * own)))
        return self._shapes[key] * gain * phasor(slope / (2 * np.pi) * along)


def _lines(samples: Complexes) -> Complexes:
    return fft.fft(samples)[_BINS]


def _along(bins: Ints, size: int) -> np.ndarray:
    """From −1 to 1 across the marker's band."""
    return (bins / size - CENTRE) / _HALF_BAND
