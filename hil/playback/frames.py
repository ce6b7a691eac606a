"""Carry any complex samples through a radio's cyclic buffer, and get them back.

::

    guard │ marker │ guard │ guard │ payload │ guard, up to a length that is quick to transform

Each guard continues its block cyclically, so the radio's filters multiply the block's spectrum.
The payload is interpolated by 2.5 and lies wholly above DC, which keeps the LO's leakage and the
mixers' images out of it. The marker is a Zadoff-Chu sequence over a slightly wider band. It gives
the start, and the gain, phase and passband as one response. The payload is never used to correct
itself, so whatever else the radio does to it stays in it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from radiotrack.channel.paths import phasor
from radiotrack.types import DAC_FULL_SCALE, IQ, TINY, Complexes, Floats

MOST_PAYLOAD = 2**17
"""Samples in a frame. It then lasts 17 ms at 20 MS/s, and fits any board's buffer."""
MARKER = 8192
"""Samples in the marker: enough to average the synthesisers' phase noise down by 20 dB."""
OVERLAP = 4096
"""Samples that are captured beyond one frame, and so twice."""

_LEAST_PAYLOAD = 256
_GUARD = 256
"""Samples within which an AD936x's filters die away, several times over."""
_CENTRE, _HALF_BAND = 0.225, 0.21
"""Of the marker, in cycles per sample. The FIR filters are flat up to 0.44."""
_PASSBAND_TERMS = 14
"""Of the polynomial through the marker's response: the filters, and a cable's short echoes."""
_PEAK_SAMPLES = 8
"""To either side of the marker's correlation peak, over which the filters spread it."""
_DETECTED = 30.0
"""The peak over the correlation's mean power. Noise reaches that once in 10¹³ samples."""
_ALIKE = 0.5
"""The correlation coefficient below which two stretches are not of the same samples."""


class Found(NamedTuple):
    """Where a marker starts in a capture, and its RMS there."""

    start: int
    amplitude: float


@cache
def marker() -> Complexes:
    """``[sample]`` with an RMS of 1."""
    bins, spectrum = _marker_bins(), np.zeros(MARKER, np.complex64)
    spectrum[bins] = phasor(np.arange(len(bins)) ** 2 / (2 * len(bins))) / len(bins) ** 0.5
    return fft.ifft(spectrum, norm="forward")


def to_counts(signal: Complexes, backoff_db: float) -> IQ:
    """``[1, sample, 2]`` for the DAC, from a signal with an RMS of 1. Peaks clip, as on a DAC."""
    scaled = signal.astype(np.complex64) * np.float32(DAC_FULL_SCALE * 10 ** (-backoff_db / 20))
    rails = np.rint(scaled.view(np.float32)).clip(-DAC_FULL_SCALE, DAC_FULL_SCALE)
    return rails.astype(np.int16).reshape(1, -1, 2)


def find_marker(period: Complexes) -> Found | None:
    """The marker in one whole period of what a radio repeats, if it is there."""
    matched = fft.ifft(fft.fft(period) * fft.fft(marker(), len(period)).conj())
    power = np.square(np.abs(matched / MARKER))
    start = int(power.argmax())
    if not power[start] > _DETECTED * power.mean():
        return None
    peak = power.take(np.arange(-_PEAK_SAMPLES, _PEAK_SAMPLES + 1) + start, mode="wrap")
    return Found(start, float(np.sqrt(peak.sum() * 2 * _HALF_BAND)))


class Frame:
    """One buffer, for a ``[sample]`` payload with an RMS of about 1.

    Attributes:
        signal: ``[sample]`` to repeat, at the payload's level.
    """

    def __init__(self, payload: Complexes) -> None:
        self._payload = payload
        size = 2 * fft.next_fast_len(-(-max(len(payload), _LEAST_PAYLOAD) // 2), real=True)
        self._span = 5 * size // 2
        self._bins = np.arange(size) - size // 2 + round(_CENTRE * self._span)
        spectrum = np.zeros(self._span, np.complex64)
        spectrum[self._bins] = fft.fftshift(fft.fft(np.resize(payload, size), norm="forward"))
        block = fft.ifft(spectrum, norm="forward")
        length = 8 * fft.next_fast_len(-(-(MARKER + self._span + 4 * _GUARD) // 8), real=True)
        head = np.pad(marker(), _GUARD, mode="wrap")
        rest = length - len(head) - _GUARD - self._span
        self.signal = np.concatenate([head, np.pad(block, (_GUARD, rest), mode="wrap")])

    def recover(self, heard: Complexes) -> Complexes | None:
        """The payload in a frame and :data:`OVERLAP` more, captured from any start.

        ``None`` if samples were lost on the way, or if they are not this frame's.
        """
        length, heard = len(self.signal), heard - heard.mean()
        first, again = heard[:OVERLAP], heard[length:]
        if _likeness(first, again) < _ALIKE:
            return None
        # Two synthesisers may land a few hertz apart, which shows as a turn from frame to frame.
        turn = float(np.angle(np.vdot(first, again))) / (2 * np.pi)
        period = heard[:length] * phasor(np.arange(length, dtype=np.float32) * (-turn / length))
        if (found := find_marker(period)) is None:
            return None
        period = np.roll(period, -found.start)
        spectrum = fft.fft(period[MARKER + 2 * _GUARD :][: self._span], norm="forward")
        lines = spectrum[self._bins] / _response(period[:MARKER], self._bins / self._span)
        payload = fft.ifft(fft.ifftshift(lines), norm="forward")[: len(self._payload)]
        is_stale = self._payload.any() and _likeness(payload, self._payload) < _ALIKE
        return None if is_stale else payload


def _marker_bins() -> np.ndarray:
    half = round(_HALF_BAND * MARKER)
    return np.arange(-half, half) + round(_CENTRE * MARKER)


@cache
def _passband_fit() -> Complexes:
    """``[term, bin]`` from the marker's bins as heard to the response's Chebyshev series."""
    bins = _marker_bins()
    terms = chebyshev.chebvander((bins / MARKER - _CENTRE) / _HALF_BAND, _PASSBAND_TERMS - 1)
    return np.linalg.pinv(terms) / fft.fft(marker())[bins]


def _response(heard: Complexes, cycles_per_sample: Floats) -> Complexes:
    """Of the radio at some frequencies, from the marker as it was heard."""
    series = (_passband_fit() @ fft.fft(heard)[_marker_bins()]).astype(np.complex64)
    along = ((cycles_per_sample - _CENTRE) / _HALF_BAND).astype(np.float32)
    return chebyshev.chebval(along, series)


def _likeness(one: Complexes, other: Complexes) -> float:
    """The size of their correlation coefficient."""
    return float(abs(np.vdot(one, other)) / (np.linalg.norm(one) * np.linalg.norm(other) + TINY))
