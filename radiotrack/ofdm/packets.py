"""Find a known preamble at any times in a capture, each time with its CFO and its channel.

A bank of matched filters, half a cycle of CFO apart over the preamble, proposes starts. Each must
then bear a fit of a short channel over the whole of the preamble.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from radiotrack.errors import InputError
from radiotrack.limits import CACHE_BLOCK, MAX_PERIOD, check_size
from radiotrack.ofdm.demodulation import energy, signed_bins
from radiotrack.ofdm.taps import Burst, occupancy
from radiotrack.ofdm.windows import Samples
from radiotrack.types import Complexes, Floats, Ints

logger = logging.getLogger(__name__)

_FEWEST_VALUES = 48  # independent ones, in each stream of a preamble
_MOST_TAPS = 256
_SETTLING = 0.1
_WEAKEST_BIN = 0.1  # its information, over that of a typical one


class Packet(NamedTuple):
    """One arrival of the preamble, in samples and cycles per sample.

    Attributes:
        start: By its strongest path.
        snr: Over the whole sample rate.
        response: ``[antenna, stream, subcarrier]`` with delays from ``start``, and the carrier's
            phase at the middle of the preamble.
        noise: ``[antenna]`` the variance of a sample.
    """

    start: int
    cfo: float
    cfo_std: float
    snr: float
    response: Complexes
    noise: Floats


@dataclass(frozen=True, eq=False)
class Preamble:
    """``[stream, sample]`` what starts every packet, with unit power."""

    sent: Complexes

    @classmethod
    def of(cls, waveform: Complexes) -> "Preamble":
        """From ``[stream, sample]`` values at any scale. Silence at its end is left off."""
        check_size("samples in the preamble", waveform.shape[1], MAX_PERIOD)
        sent = waveform[:, : np.flatnonzero(waveform.any(axis=0))[-1] + 1].astype(complex)
        sent /= np.abs(sent).max()
        preamble = cls(sent / np.sqrt(energy(sent.T).mean()))
        if preamble.values < _FEWEST_VALUES * len(sent):
            raise InputError(
                "the preamble is too short or too narrow to tell from noise: its length times its "
                f"share of the band is {preamble.values:.0f}, not {_FEWEST_VALUES} for each stream"
            )
        return preamble

    @property
    def length(self) -> int:
        """In samples."""
        return int(self.sent.shape[1])

    @cached_property
    def values(self) -> float:
        """How many independent ones it has."""
        return self.length * occupancy(self.sent)

    @cached_property
    def _long(self) -> Burst:
        """For Wi-Fi, one tap for each subcarrier of its own FFT."""
        taps = min(self.length // (5 * len(self.sent)), _MOST_TAPS // len(self.sent))
        return Burst.within(self.sent, taps // 4, taps - 1 - taps // 4, _SETTLING)

    @cached_property
    def _short(self) -> Burst:
        taps = len(self._long.lags)
        return Burst.within(self.sent, max(taps // 10, 2), max(taps // 5, 2))

    @cached_property
    def _subcarriers(self) -> tuple[Floats, Complexes, Floats]:
        burst = self._long
        frequency = np.sort(signed_bins(len(burst.lags))) / len(burst.lags)
        transform = np.exp(-2j * np.pi * np.outer(burst.lags, frequency))
        gains = burst.solver.reshape(len(burst.rows), len(self.sent), -1) @ transform
        variance = (np.abs(gains) ** 2).sum(axis=0)
        # The fit gives nothing where nothing was sent, and seems sure of it.
        own = burst.copies.reshape(len(self.sent), len(burst.lags), -1).mT @ transform.conj()
        information = np.minimum(
            1 / variance, (np.abs(own) ** 2).sum(1) / len(burst.lags) ** 2
        ).min(0)
        kept = information > _WEAKEST_BIN * (information @ information) / information.sum()
        kept &= frequency != 0
        if kept.sum() < 4:
            raise InputError("the preamble's streams cannot be told apart, or it is a few tones")
        return frequency[kept], transform[:, kept], variance[:, kept]

    @property
    def frequency(self) -> Floats:
        """``[subcarrier]`` in cycles per sample, at which the preamble shows the channel."""
        return self._subcarriers[0]

    @property
    def noise_gain(self) -> Floats:
        """``[stream, subcarrier]`` the variance of a response over that of a sample."""
        return self._subcarriers[2]

    def packet_at(self, samples: Samples, start: int, cfo: float) -> Packet | None:
        """The packet that a matched filter proposes, unless only a part of it is there."""
        values = np.asarray(samples[:, start : start + self.length], complex)
        rough = self._short.fit(values[:, self._short.rows], cfo)
        if not self._short.is_whole(rough.model, rough.received):
            return None
        fit = self._long.fit_robustly(values, rough.cfo)
        noise = float(fit.noise.sum())
        signal = max(float(energy(fit.received.T).mean()) - noise, 1e-3 * noise)
        response = fit.taps @ self._subcarriers[1]
        return Packet(start, fit.cfo, fit.cfo_std, signal / noise, response, fit.noise)


def find_packets(
    samples: Samples, preamble: Preamble, max_cfo: float, false_alarm: float
) -> list[Packet]:
    """Every packet whose preamble is whole, in order.

    Args:
        max_cfo: In cycles per sample.
        false_alarm: Upper limit on the probability of a packet in a capture of noise.
    """
    found: dict[int, Packet] = {}
    reach = int(0.9 * preamble.length)
    for _, start, cfo in sorted(_proposals(samples, preamble, max_cfo, false_alarm), reverse=True):
        neighbours = (found.get(start // reach + step) for step in (-1, 0, 1))
        if any(each and abs(each.start - start) < reach for each in neighbours):
            continue
        if packet := preamble.packet_at(samples, start, cfo):
            found[start // reach] = packet
    return [found[key] for key in sorted(found)]


def _proposals(
    samples: Samples, preamble: Preamble, max_cfo: float, false_alarm: float
) -> Iterator[tuple[float, int, float]]:
    """The peaks of the bank: each one's share of the samples' energy, its start and its CFO."""
    total, length, streams = samples.shape[1], preamble.length, len(preamble.sent)
    size = fft.next_fast_len(max(min(CACHE_BLOCK, total), 4 * length))
    unit = preamble.sent / np.sqrt(energy(preamble.sent))[:, None]
    kernels = fft.fft(unit, size).conj().astype(np.complex64)
    shifts = _shifts(kernels, length, max_cfo)
    chances = 2 * total * len(shifts) * streams / false_alarm
    least = -math.expm1(-math.log(chances) / (preamble.values - 1))
    for first in range(0, total - length + 1, size - length + 1):
        values = np.asarray(samples[:, first : first + size], complex)
        if not np.isfinite(values).all():
            bad = first + int(np.isfinite(values).all(axis=0).argmin())
            raise InputError(f"the capture holds NaN or infinity, at sample {bad}")
        values = values - values.mean(axis=-1, keepdims=True)
        values /= np.abs(values).max() or 1.0
        sums = np.cumsum(np.append(0, energy(values.T)))
        powers = sums[length:] - sums[:-length] + 1e-10 * sums[-1] + 1e-30
        spectrum = fft.fft(values.astype(np.complex64), size)
        best, chosen = np.zeros(len(powers), np.float32), np.zeros(len(powers), int)
        for shift in shifts:
            outputs = fft.ifft(
                spectrum[:, None] * np.roll(kernels, shift, axis=-1), overwrite_x=True
            )
            power = (np.abs(outputs[..., : len(powers)]) ** 2).sum(axis=0).max(axis=0)
            chosen[power > best] = shift
            np.maximum(best, power, out=best)
        shares = best / powers
        peaks = (shares > least) & (shares == ndimage.maximum_filter1d(shares, length // 2))
        for index in np.flatnonzero(peaks).tolist():
            yield float(shares[index]), first + index, chosen[index] / size


def _shifts(kernels: Complexes, length: int, max_cfo: float) -> Ints:
    """The CFO of each filter, in bins of the kernels' FFT."""
    size = kernels.shape[-1]
    step = size // (2 * length)
    count = math.ceil(min(max_cfo, 0.5) * size / step)
    # A chirp with a CFO is the same chirp a little later.
    for shift in step * np.arange(2, min(count, 16) + 1):
        if np.abs(fft.ifft(kernels.conj() * np.roll(kernels, shift, axis=-1))).max() > 0.93:
            logger.warning(
                "this preamble cannot tell a CFO from a delay, so the smallest was taken"
            )
            count = min(count, 1)
            break
    return step * np.arange(-count, count + 1)
