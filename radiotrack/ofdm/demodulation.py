"""From samples to the amplitude of each FFT bin, given the offset between two clocks.

An *offset* is a carrier offset in subcarrier spacings, which is cycles per period. A *drift* is
the fraction by which the waveform runs fast. One crystal error gives both. Sample ``n`` of a
capture of ``L`` samples, with a period of ``N``, is the sum over bins ``k`` of::

    amplitude[k] · exp(j2π k n / N) · exp(j2π (offset + k drift) (n − L/2) / N)
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from radiotrack.channel.paths import phasor
from radiotrack.types import IQ, Complexes, Floats, Ints

_MAX_FOLDED_DRIFT = 0.15  # samples across the periods that are added before the FFT
_SERIES_TOLERANCE = 2e-3
_DC_RIDGE = 0.02
_BAND_GUARD = 64  # bins kept beside a sub-band that is cut out
_BAND_TOLERANCE = 1e-2  # whose mean square is a hundredth of what the cut leaves
WIDE_BAND = 2048
"""The fewest bins for which cutting a sub-band out leaves an error below −34 dB."""


def to_complex(iq: IQ) -> Complexes:
    """``[..., 2]`` integers as ``[...]`` complex64."""
    return iq.astype(np.float32, order="C").view(np.complex64)[..., 0]


def energy(values: Complexes) -> Floats:
    """Sum of squared magnitudes along the last axis."""
    return np.vecdot(values, values).real


@lru_cache(maxsize=16)
def signed_bins(period: int) -> Floats:
    """``[bin]`` in the order of the FFT."""
    bins = np.rint(fft.fftfreq(period) * period)
    bins.flags.writeable = False
    return bins


class Ramps:
    """Phase ramps over each stream's ``[stream, subcarrier]`` bins.

    A long ramp is the outer product of two short ones, which saves most of the sines.
    """

    def __init__(self, bins: Ints) -> None:
        first = bins.min(axis=-1, keepdims=True)
        stride = int(np.gcd.reduce(bins - first, axis=None)) or 1
        places = (bins - first) // stride
        self._side = side = math.isqrt(int(places.max())) + 1
        fine = np.tile(stride * np.arange(side, dtype=float), (len(bins), 1))
        self._steps = np.hstack([first + side * fine, fine])
        self._picks = places + side**2 * np.arange(len(bins))[:, None]

    def __call__(self, slope: Floats, start: Floats | None = None) -> Complexes:
        """``[..., stream, subcarrier]`` of ``exp(j2π (start + slope · bin))``.

        Args:
            slope: ``[..., stream]`` cycles per bin. One may serve every stream.
            start: Likewise, in cycles.
        """
        cycles, side = slope[..., None] * self._steps, self._side
        if start is not None:
            cycles[..., :side] += start[..., None]
        short = phasor(cycles)
        whole = short[..., :side, None] * short[..., None, side:]
        return whole.reshape(*slope.shape[:-1], -1).take(self._picks, axis=-1)


def dc_offset(periods: Complexes, offset: float) -> Complexes:
    """The receiver's DC offset, ``[slot, channel]``, of ``[slot, channel, period, sample]``.

    A carrier offset moves subcarriers onto DC, so the plain mean holds signal too. That part
    turns from one period to the next and is fitted beside the constant. Where it turns too
    slowly to be told apart, the mean over slots decides, as the signal's phase differs in each.
    """
    count, period = periods.shape[2:]
    means = periods @ np.full(period, 1 / period, np.complex64)
    common = means.sum(axis=(0, 2), keepdims=True) / (len(means) * count)
    turning = np.exp(-2j * np.pi * offset * np.arange(count))
    mean = complex(turning.sum()) / count
    weights = (1 - turning * mean.conjugate()) / (count * (1 - abs(mean) ** 2 + _DC_RIDGE))
    return common[..., 0] + (means - common) @ weights.astype(np.complex64)


def fold(periods: Complexes, offset: Floats) -> Complexes:
    """Remove the carrier offset and average the periods.

    Args:
        periods: ``[slot, ..., period, sample]``.
        offset: ``[slot]``.

    Returns:
        ``[slot, ..., sample]``, with the carrier's phase at the middle of the periods.
    """
    count, period = periods.shape[-2:]
    side, times = _fold_times(count, period)
    turns = phasor(offset.reshape(-1, *[1] * (periods.ndim - 2)) * times)
    ramp = turns[..., :side, None] * turns[..., None, side : 2 * side]
    ramp = ramp.reshape(*ramp.shape[:-2], -1)[..., :period]
    if count == 1:  # a matrix product would be several times slower
        return periods[..., 0, :] * ramp
    return (turns[..., None, 2 * side :] * (1 / count) @ periods)[..., 0, :] * ramp


@lru_cache(maxsize=16)
def _fold_times(count: int, period: int) -> tuple[int, Floats]:
    """Periods until the middle, as three terms: coarse and fine steps, and whole periods."""
    side = math.isqrt(period - 1) + 1
    fine = -np.arange(side) / period
    return side, np.r_[count / 2 + side * fine, fine, -np.arange(count)]


def demodulate(
    periods: Complexes, offset: Floats, drift: Floats, tolerance: float = _SERIES_TOLERANCE
) -> Complexes:
    """The amplitude of every bin, as the module's docstring defines it.

    Args:
        periods: ``[slot, channel, period, sample]``.
        offset: ``[slot]``.
        drift: ``[slot]``.
        tolerance: Of the relative error at the ends of a period, in the outermost bins.

    Returns:
        ``[slot, channel, bin]``.
    """
    slots, channels, count, period = periods.shape
    slip = max(map(abs, drift.tolist())) * period
    size = next(
        n for n in range(count, 0, -1) if count % n == 0 and (n - 1) * slip <= _MAX_FOLDED_DRIFT
    )
    groups = periods.reshape(slots, channels, count // size, size, period)
    slipping = drift.astype(np.float32)[:, None, None] * _single_bins(period)
    if (phase := np.pi * slip / 2) > 1:
        spectra = np.stack([*map(_chirp_z, fold(groups, offset), drift)])
    else:
        terms = next(n for n in range(1, 9) if phase**n / math.factorial(n) <= tolerance)
        spectra = _stretched_fft(fold(groups, offset), slipping, terms)
    if size < count:
        middles = np.arange(0, count, size) + (size - count) / 2
        spectra *= phasor(-(offset[:, None, None] + slipping) * middles[:, None])[:, None]
    amplitudes = spectra.mean(axis=2) if size < count else spectra[:, :, 0]
    if size > 1:  # the outer bins turn against each other within a fold, which costs amplitude
        amplitudes *= 1 + np.pi**2 * (size**2 - 1) / 6 * np.square(slipping)
    return amplitudes


def demodulate_band(spectra: Complexes, offset: Floats, drift: Floats, bins: Ints) -> Complexes:
    """The same for one sub-band, which is cut out and taken at a lower sample rate.

    Args:
        spectra: ``[slot, channel, period, bin]`` FFTs of the periods, scaled to amplitudes.
        bins: The signed ones that are wanted. They should span a :data:`WIDE_BAND`.
    """
    middle, shift = (int(bins.min()) + int(bins.max())) // 2, round(float(offset.mean()))
    width = fft.next_fast_len(int(np.ptp(bins)) + 2 * _BAND_GUARD)
    band = spectra.take(middle + shift + signed_bins(width).astype(int), axis=-1, mode="wrap")
    periods = fft.ifft(band, norm="forward", overwrite_x=True)
    # The drift of the middle is one more offset, and a whole bin is half a cycle in half a period.
    amplitudes = demodulate(periods, offset - shift + middle * drift, drift, _BAND_TOLERANCE)
    received = amplitudes.take(bins - middle, axis=-1)
    return -received if shift * spectra.shape[2] % 2 else received


@lru_cache(maxsize=16)
def _single_bins(period: int) -> Floats:
    return signed_bins(period).astype(np.float32)


def _stretched_fft(samples: Complexes, slipping: Floats, terms: int) -> Complexes:
    """The DFT of ``[slot, channel, group, sample]`` with each bin a little higher.

    ``slipping`` is by how much, as ``[slot, 1, bin]`` fractions of a bin. They need only the first
    terms of the exponential's series, at one FFT each.
    """
    if terms == 1:
        return fft.fft(samples, norm="forward", overwrite_x=True)
    *lower, highest = _series(samples.shape[-1], terms)
    total = fft.fft(samples * highest, overwrite_x=True)
    rate = slipping[:, None].astype(np.complex64)
    for term in reversed(lower):  # one at a time, so that memory does not grow with the drift
        total *= rate
        total += fft.fft(samples * term, overwrite_x=True)
    return total


@lru_cache(maxsize=8)
def _series(period: int, terms: int) -> Complexes:
    """``[term, sample]`` of ``exp(-j2π x t) / period`` in powers of x, with t about the middle."""
    angle = -2j * np.pi * (np.arange(period) / period - 0.5)
    return np.array([angle**n / (math.factorial(n) * period) for n in range(terms)], np.complex64)


def _chirp_z(samples: Complexes, drift: float) -> Complexes:
    from scipy.signal import zoom_fft  # slow to import and seldom needed

    period = samples.shape[-1]
    lowest = -(period // 2)
    edges = np.array([lowest, lowest + period]) * (1 + drift)
    spectra = fft.ifftshift(zoom_fft(samples, edges, fs=period), axes=-1) / period
    return (spectra * phasor(signed_bins(period) * drift / 2)).astype(np.complex64)
