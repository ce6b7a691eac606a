"""Carry any complex samples through a radio's cyclic buffer, and get them back.

::

    guard │ marker │ guard │ guard │ payload │ guard, up to a length that is quick to transform

Each guard continues its block cyclically, so the radio's filters multiply the block's spectrum.
The payload is interpolated by 2.5 and lies wholly above DC, which keeps the LO's leakage and the
mixers' images out of it. The marker gives the start, and the gain, phase and passband. The payload
is never used to correct itself, so whatever else the radio does to it stays in it.
"""

import numpy as np
from scipy import fft

from hil.playback.marker import CENTRE, MARKER, Passband, find_marker, marker
from radiotrack.channel.paths import phasor
from radiotrack.types import DAC_FULL_SCALE, IQ, TINY, Complexes

MOST_PAYLOAD = 2**17
"""Samples in a frame. It then lasts 17 ms at 20 MS/s, and fits any board's buffer."""
OVERLAP = 4096
"""Samples that are captured beyond one frame, and so twice."""

_LEAST_PAYLOAD = 256
_GUARD = 256
"""Samples within which an AD936x's filters die away, several times over."""
_ALIKE = 0.5
"""The correlation coefficient below which two stretches are not of the same samples."""


def to_counts(signal: Complexes, backoff_db: float) -> IQ:
    """``[1, sample, 2]`` for the DAC, from a signal with an RMS of 1. Peaks clip, as on a DAC."""
    scaled = signal.astype(np.complex64) * np.float32(DAC_FULL_SCALE * 10 ** (-backoff_db / 20))
    rails = np.rint(scaled.view(np.float32)).clip(-DAC_FULL_SCALE, DAC_FULL_SCALE)
    return rails.astype(np.int16).reshape(1, -1, 2)


class Frame:
    """One buffer, for a ``[sample]`` payload with an RMS of about 1.

    Attributes:
        signal: ``[sample]`` to repeat, at the payload's level.
    """

    def __init__(self, payload: Complexes) -> None:
        self._payload = payload
        size = 2 * fft.next_fast_len(-(-max(len(payload), _LEAST_PAYLOAD) // 2), real=True)
        self._span = 5 * size // 2
        self._bins = np.arange(size) - size // 2 + round(CENTRE * self._span)
        spectrum = np.zeros(self._span, np.complex64)
        spectrum[self._bins] = fft.fftshift(fft.fft(np.resize(payload, size), norm="forward"))
        block = fft.ifft(spectrum, norm="forward")
        length = 8 * fft.next_fast_len(-(-(MARKER + self._span + 4 * _GUARD) // 8), real=True)
        head = np.pad(marker(), _GUARD, mode="wrap")
        rest = length - len(head) - _GUARD - self._span
        self.signal = np.concatenate([head, np.pad(block, (_GUARD, rest), mode="wrap")])

    def recover(self, heard: Complexes, passband: Passband) -> Complexes | None:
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
        lines = spectrum[self._bins] / passband.now(period[:MARKER], self._bins, self._span)
        payload = fft.ifft(fft.ifftshift(lines), norm="forward")[: len(self._payload)]
        is_stale = self._payload.any() and _likeness(payload, self._payload) < _ALIKE
        return None if is_stale else payload


def _likeness(one: Complexes, other: Complexes) -> float:
    """The size of their correlation coefficient."""
    return float(abs(np.vdot(one, other)) / (np.linalg.norm(one) * np.linalg.norm(other) + TINY))
