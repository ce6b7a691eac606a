"""Finding a known repeating waveform: whether it is there, when it starts and its carrier offset.

Offsets are in subcarrier spacings. The detector is Rayleigh's test on the phases of the matched
filter's bins. It is normalised by those bins' own power, so its false-alarm rate holds for
coloured noise, for tones, for other people's signals and for channels that share their noise.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, special

from radiotrack.channel.paths import phasor
from radiotrack.estimation.peaks import AROUND, interpolated_peak, vertex
from radiotrack.ofdm.demodulation import energy, fold
from radiotrack.types import TINY, Complexes, Floats, Ints

MAX_DRIFT = 60e-6
"""Between two radios' clocks: a fifth beyond crystals that are 50 ppm apart."""

_OVERSAMPLING = 2
_SEARCH_BUDGET = 2**16  # samples of matched filtering that one search spends on its candidates
_FEWEST_CANDIDATES = 12


@dataclass(frozen=True)
class Match:
    """The peak of the matched filter. Each attribute has the leading shape of the input.

    Attributes:
        start: Where a period begins, in samples, within ``[-0.5, repeat)``.
        score: Of the peak. Without the waveform a cell's score is at most gamma-distributed,
            with the number of streams as its shape.
    """

    start: Floats
    score: Floats


@dataclass(frozen=True)
class Lock:
    """A carrier offset at which the waveform was found.

    Attributes:
        offset: In subcarrier spacings.
        score: As in :class:`Match`.
        ambiguous: An offset whole subcarriers away fits as well, as it does for a chirp. The
            smallest of them was taken.
    """

    offset: float
    score: float
    ambiguous: bool


@dataclass(frozen=True, eq=False)
class MatchedFilter:
    """Correlates with every stream of a waveform and adds their powers.

    Attributes:
        period: In samples.
        subcarriers: ``[stream, subcarrier]`` signed bins.
        symbols: ``[stream, subcarrier]`` what was sent on them.
    """

    period: int
    subcarriers: Ints
    symbols: Complexes

    def threshold(self, false_alarm: float, trials: int = 1) -> float:
        """The score that noise passes with at most this probability in so many matches."""
        cells = _OVERSAMPLING * self.period * trials
        return _gamma_quantile(len(self.symbols), false_alarm / cells)

    def pick(self, amplitudes: Complexes) -> Complexes:
        """``[..., stream, subcarrier]`` out of ``[..., bin]``."""
        return amplitudes.take(self._bins, axis=-1)

    @cached_property
    def repeat(self) -> int:
        """The delay, in samples, that changes nothing but the phase of each stream."""
        stride = np.gcd.reduce(np.diff(self.subcarriers), axis=None, initial=self.period)
        return self.period // int(stride)

    def delay_power(self, values: Complexes) -> Floats:
        """``[..., stream, cell]`` power against delay, in half samples over one :attr:`repeat`.

        Args:
            values: ``[..., channel, stream, subcarrier]``, of which the channels' powers add.
        """
        cells = _OVERSAMPLING * self.repeat
        grid = np.zeros((*values.shape[:-2], len(self.subcarriers) * cells), np.complex64)
        grid[..., self._cells] = values
        grid = grid.reshape(*values.shape[:-1], cells)
        power = np.abs(fft.ifft(grid, norm="forward", overwrite_x=True))
        return np.square(power, out=power).sum(axis=-3)

    def match(self, received: Complexes) -> Match:
        """Find the strongest arrival in ``[..., channel, stream, subcarrier]`` amplitudes."""
        products = received * self._conjugate
        power = self.delay_power(products)
        cell, start = find_peak(power.sum(axis=-2))
        rows = power.reshape(-1, *power.shape[-2:])
        peak = rows[np.arange(len(rows)), :, cell.ravel()].reshape(power.shape[:-1])
        return Match(start, rayleigh_score(peak, products))

    def search(self, periods: Complexes, limit: float, false_alarm: float) -> Lock | None:
        """Find the waveform at any offset within ``±limit``, or return None.

        Args:
            periods: ``[channel, period, sample]`` without DC, short enough for drift not to smear.
            limit: In subcarrier spacings.
            false_alarm: Probability of a lock without the waveform.
        """
        channels, count, period = periods.shape
        steps = 2 * count  # candidates to a subcarrier
        spectrum = fft.fft(periods.reshape(channels, -1), steps * period, norm="forward")
        spectrum = self._without_tones(spectrum)
        reach = min(int(np.ceil(limit * steps)), steps * period // 2 - 1)
        candidates = np.arange(-reach, reach + 1)
        threshold = self.threshold(false_alarm, len(candidates))
        affordable = max(_FEWEST_CANDIDATES, _SEARCH_BUDGET // (period * channels))
        if len(candidates) > affordable:
            promise = self._differential_match(spectrum, steps)[candidates]
            # Near-equals are ranked by size, so that the smallest of a chirp's is among them.
            rank = np.minimum(promise, 0.8 * promise.max())
            best = np.lexsort((np.abs(candidates), -rank))[: affordable - 1]
            candidates = candidates[np.union1d(best, promise.argmax())]
        bins = (self.subcarriers * steps + candidates[:, None, None]) % (steps * period)
        received = spectrum[:, bins].swapaxes(0, 1)
        scores = self.match(received).score
        if scores.max() < threshold:
            return None
        peaks = self._peak_power(received) * (scores >= threshold)
        best = candidates[peaks.argmax()]
        rivals = candidates[((candidates - best) % steps == 0) & (peaks > 0.9 * peaks.max())]
        offset = rivals[np.abs(rivals).argmin()] / steps
        return Lock(self._polish(periods, offset), float(scores.max()), len(rivals) > 1)

    def _peak_power(self, received: Complexes) -> Floats:
        """The filter's output power at its peak between the cells."""
        start = self.match(received).start
        aligned = self._conjugate * phasor(self.subcarriers * start[:, None, None] / self.period)
        return (np.abs((received * aligned[:, None]).sum(axis=-1)) ** 2).sum(axis=(1, 2))

    def _polish(self, periods: Complexes, offset: float) -> float:
        count = periods.shape[1]
        for step in (0.3 / count, 0.05 / count):
            trials = offset + step * AROUND
            folded = fold(periods[None], trials)
            power = self._peak_power(self.pick(fft.fft(folded, norm="forward")))
            offset += step * float(vertex(np.log(power + TINY)))
        return offset

    def _without_tones(self, spectrum: Complexes) -> Complexes:
        """Limit the few bins that stand far above the rest, which would drown the test."""
        magnitude = np.abs(spectrum)
        strongest = max(magnitude.shape[-1] * self.symbols.size // (50 * self.period), 1)
        ceiling = 3 * np.partition(magnitude, -strongest)[:, -strongest, None] + TINY
        return spectrum * (ceiling / np.maximum(magnitude, ceiling))

    def _differential_match(self, spectrum: Complexes, steps: int) -> Floats:
        """A cheap score for every offset at once, from the phase between nearby subcarriers.

        A delay turns all such products alike, so it needs no search.
        """
        sent = np.zeros((len(self.symbols), self.period), np.complex64)
        np.put_along_axis(sent, self._bins, self._conjugate.conj(), axis=-1)
        overlap = fft.ifft(np.abs(fft.fft(np.abs(sent))) ** 2).real.sum(axis=0)[1:]
        gap = 1 + int(np.argmax(overlap > 0.9 * overlap.max()))
        expected = fft.fft(sent * np.roll(sent, gap, -1).conj())
        products = (spectrum * np.roll(spectrum, gap * steps, -1).conj()).sum(axis=0)
        seen = fft.fft(products.reshape(self.period, steps), axis=0)
        correlation = fft.ifft(seen * expected.conj()[..., None], axis=1)
        return np.abs(correlation).sum(axis=0).ravel()

    @cached_property
    def _bins(self) -> Ints:
        return self.subcarriers % self.period

    @cached_property
    def _cells(self) -> Ints:
        cells, streams = _OVERSAMPLING * self.repeat, np.arange(len(self.subcarriers))
        return self.subcarriers // (self.period // self.repeat) % cells + cells * streams[:, None]

    @cached_property
    def _conjugate(self) -> Complexes:
        return (self.symbols.conj() / np.abs(self.symbols).max()).astype(np.complex64)


def rayleigh_score(peak: Floats, products: Complexes) -> Floats:
    """``[...]`` of ``[..., stream]`` powers, summed from ``[..., channel, stream, subcarrier]``."""
    count = products.shape[-1]
    share = peak / (count * energy(products).sum(axis=-2) + TINY)
    return (1 - count) * np.log1p(-np.minimum(share, 1 - 1e-6)).sum(axis=-1)


def find_peak(power: Floats) -> tuple[Ints, Floats]:
    """The highest cell of ``[..., cell]`` powers in half samples, and its delay in samples."""
    cell, place = interpolated_peak(power)
    return cell, place / _OVERSAMPLING


def wrap_delay(delay: Floats, period: int) -> Floats:
    """The alias of each ``delay`` that is nearest to zero."""
    return (delay + period / 2) % period - period / 2


@lru_cache(maxsize=64)
def _gamma_quantile(shape: int, tail: float) -> float:
    return float(special.gammainccinv(shape, tail))
