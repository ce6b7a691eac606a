"""How noisy a capture is, and whether it can be trusted."""

import math
from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from radiotrack.epoch import Fault
from radiotrack.ofdm.demodulation import energy
from radiotrack.types import TINY, Bools, Complexes, Floats, Ints

_NOISE_PERIODS = 8
FEWEST_FOR_NOISE = 16
"""Bins whose median gives a usable level of noise."""
_OFFSET_WANDER = 0.003  # subcarriers by which a slot's offset is expected to leave the last one
_DISTORTION = 0.02  # share of the signal that phase noise and IQ imbalance may keep from repeating
_FLOOR_MEMORY = 15  # epochs


@dataclass(frozen=True)
class Repetition:
    """How alike successive periods are, which needs no knowledge of the waveform.

    Attributes:
        power: ``[slot, channel, period]`` per sample.
        correlation: ``[slot, channel, period − 1]`` per sample, of each with the one before.
        samples: In a period.
    """

    power: Floats
    correlation: Complexes
    samples: int

    @classmethod
    def of(cls, periods: Complexes) -> "Repetition":
        """Measure ``[slot, channel, period, sample]``, with two periods or more and no DC."""
        samples = periods.shape[-1]
        correlation = np.vecdot(periods[:, :, :-1], periods[:, :, 1:])
        return cls(energy(periods) / samples, correlation / samples, samples)

    def offset_near(self, expected: float) -> Floats:
        """``[slot]`` carrier offsets in subcarriers. Weak slots stay close to ``expected``."""
        _, channels, pairs = self.correlation.shape
        total = self.correlation.sum(axis=(1, 2)) * np.exp(-2j * np.pi * expected)
        shared = (np.abs(total) * (pairs + 1) / pairs) ** 2
        apart = np.maximum(self.power.sum(axis=(1, 2)) ** 2 - shared, TINY)
        shared *= 2 * self.samples * channels * pairs * (2 * np.pi * _OFFSET_WANDER) ** 2
        return expected + np.angle(total) / (2 * np.pi) * shared / (shared + apart)

    def unrepeated(self, offset: Floats) -> tuple[Floats, Floats]:
        """``[slot, channel, period − 1]`` power that repeats and that does not, for each pair."""
        repeated = (self.correlation * np.exp(-2j * np.pi * offset)[:, None, None]).real
        return repeated, (self.power[..., 1:] + self.power[..., :-1]) / 2 - repeated


class Watchdog:
    """Flags bursts and breaks. It remembers the noise floor, to see a burst that fills an epoch.

    A floor that rises for good is accepted after eight epochs.
    """

    def __init__(self) -> None:
        self._floors: deque[Floats] = deque(maxlen=_FLOOR_MEMORY)

    def louder(self, noise: Floats, signal: Floats, terms: int, slip: float = 0.0) -> Bools:
        """Where noise stands above the floor by more than chance and distortion allow.

        Args:
            noise: ``[slot, channel, part]`` power.
            signal: ``[slot, channel]`` power.
            terms: Independent values in each power.
            slip: Drift in samples between the periods that were compared.
        """
        quietest = noise.min(axis=-1)
        if self._floors and len(self._floors[0]) != noise.shape[1]:
            self._floors.clear()
        self._floors.append(np.sort(quietest, axis=0)[(len(noise) - 1) // 2])
        usual = np.sort(self._floors, axis=0)[(len(self._floors) - 1) // 2]
        chance = 2 * math.exp(7 / math.sqrt(terms))
        allowed = chance * np.minimum(quietest, usual) + (_DISTORTION + 2 * slip**2) * signal
        return noise > allowed[..., None] + 1  # less than an ADC count is no burst

    def faults(self, repetition: Repetition, offset: Floats, kept: Floats, slip: float) -> Ints:
        """``[slot]`` bit masks for captures of several periods.

        Args:
            repetition: Of the captures.
            offset: ``[slot]`` in subcarriers.
            kept: ``[slot, channel]`` power that is left in the mean of the periods.
            slip: Drift over one period, in samples.
        """
        repeated, noise = repetition.unrepeated(offset)
        pairs = noise.shape[-1]
        signal = repeated.sum(axis=-1) / pairs
        loud = self.louder(noise, np.abs(signal), repetition.samples, slip)
        # Below the noise a break shows only as signal that the mean of the periods has lost.
        level = noise.sum(axis=-1) / pairs
        lost = signal + level / (pairs + 1) - kept
        chance = 6 * level / np.sqrt(2 * repetition.samples * pairs)
        broken = (lost > (0.1 + 2 * slip**2) * signal + chance + 1).any(axis=1)
        if not loud.any():
            return broken * int(Fault.LOST_SAMPLES)
        # A burst adds power. A break adds none, and spoils only the pairs that hold it.
        excess = (noise - noise.min(axis=-1, keepdims=True)).sum(axis=-1)
        level_stays = np.ptp(repetition.power, axis=-1) < excess / 3
        jumps = level_stays & (loud.sum(axis=-1) <= max(2, pairs // 2)) & (excess > 0.05 * signal)
        burst = (loud.any(axis=-1) & ~jumps).any(axis=1)
        broken |= loud.any(axis=(1, 2))
        return np.where(burst, int(Fault.INTERFERENCE), broken * int(Fault.LOST_SAMPLES))


def noise_between_periods(periods: Complexes, offset: Floats, bins: Ints) -> Floats:
    """``[slot, channel]`` noise variance in a bin's amplitude, from what does not repeat.

    It is taken in the ``bins`` that are used, as a receiver's filter makes the others quieter.
    """
    count = periods.shape[2]
    weights = _cancelling_weights(min(count, _NOISE_PERIODS))
    across = weights * np.exp(-2j * np.pi * offset[:, None] * np.arange(len(weights)))
    residue = across.astype(np.complex64)[:, None, None] @ periods[:, :, : len(weights)]
    spectrum = fft.fft(residue[:, :, 0], norm="forward", overwrite_x=True)
    moved = bins + round(float(offset[0]))  # noise needs the offset removed no more finely
    return energy(spectrum.take(moved, axis=-1, mode="wrap")) / (len(bins) * count)


@lru_cache(maxsize=_NOISE_PERIODS)
def _cancelling_weights(count: int) -> Floats:
    """Unit weights under which a constant cancels and, given three periods, a steady drift."""
    trend, _ = np.linalg.qr(np.vander(np.arange(count), min(count - 1, 2)))
    weights = (-1.0) ** np.arange(count)
    weights -= trend @ (weights @ trend)
    return weights / np.linalg.norm(weights)


class NoiseBins:
    """Where to take the noise from, without a second period to compare.

    That is the empty bins or, where they are few, the delays at which nothing arrives. Medians
    keep spurs and paths out.

    Args:
        subcarriers: ``[stream, subcarrier]``.
        symbols: ``[stream, subcarrier]``.

    Attributes:
        terms: The number of independent values that a variance is worth.
    """

    def __init__(self, period: int, subcarriers: Ints, symbols: Complexes) -> None:
        self._bins = np.setdiff1d(np.arange(1, period), subcarriers % period)
        self._weights: Complexes | None = None
        self.terms = max(len(self._bins) // 2, 1)
        if len(self._bins) < min(FEWEST_FOR_NOISE, subcarriers.shape[1]):
            order = np.argsort(subcarriers[0])
            self._bins = subcarriers[0, order]
            self._weights = np.sign(symbols[0, order]).conj() * _taper(self._bins)
            self.terms = max(len(self._bins) // 8, 1)

    def variance(self, amplitudes: Complexes) -> Floats:
        """``[slot, channel]`` of ``[slot, channel, bin]``, with the first stream in place."""
        cells = amplitudes.take(self._bins, axis=-1)
        if self._weights is not None:
            cells = fft.ifft(cells * self._weights, norm="forward")
        return _robust_power(np.abs(cells) ** 2)


def _taper(subcarriers: Ints) -> Floats:
    """A unit-energy window on each evenly spaced run, so that the gap at DC does not leak."""
    steps = np.diff(subcarriers)
    runs = np.split(subcarriers, 1 + np.flatnonzero(steps != steps.min(initial=2**31)))
    taper = np.concatenate([np.kaiser(len(run), 10) for run in runs])
    return taper / np.linalg.norm(taper)


def _robust_power(power: Floats) -> Floats:
    """The mean of exponential values along the last axis, less the few that are far larger."""
    cut = 5.0
    power, count = np.sort(power), power.shape[-1]
    level = (power[..., count // 2] + power[..., (count - 1) // 2]) / (2 * math.log(2))
    for _ in range(2):
        kept = (power <= cut * level[..., None]).astype(power.dtype)
        level = np.vecdot(power, kept) / (kept.sum(axis=-1) * (1 - cut / math.expm1(cut)))
    return level


def pool_noise(noise: Floats, terms: int) -> Floats:
    """Replace ``[slot, channel]`` estimates by their mean, except where one differs from it."""
    middle = np.sort(noise, axis=0)[(len(noise) - 1) // 2]
    margin = math.exp(5 / math.sqrt(terms))
    alike = (noise <= middle * margin) & (noise >= middle / margin)
    return np.where(alike, (noise * alike).sum(axis=0) / alike.sum(axis=0), noise)
