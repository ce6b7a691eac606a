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


def fold(periods: Complexes, offset: Floats, weights: Floats) -> Complexes:
    """Remove the carrier offset and add the periods up with weights.

    Args:
        periods: ``[slot, ..., period, sample]``.
        offset: ``[slot]``.
        weights: ``[period]``.

    Returns:
        ``[slot, ..., sample]``, with the carrier's phase at the middle of the periods.
    """
    count, period = periods.shape[-2:]
    offset = offset.reshape(-1, *[1] * (periods.ndim - 2))
    across = phasor(offset * (count / 2 - np.arange(count))) * weights.astype(np.float32)
    if count == 1:  # a matrix product would be several times slower
        folded = across * periods[..., 0, :]
    else:
        folded = (across[..., None, :] @ periods)[..., 0, :]
    # A long ramp is the outer product of two short ones, which saves most of the sines.
    side = math.isqrt(period - 1) + 1
    cycles = -offset * np.arange(side) / period
    ramp = phasor(side * cycles)[..., :, None] * phasor(cycles)[..., None, :]
    folded *= ramp.reshape(*ramp.shape[:-2], -1)[..., :period]
    return folded


def demodulate(
    periods: Complexes, offset: Floats, drift: Floats, bins: Ints | None = None
) -> Complexes:
    """The amplitude of every bin, as the module's docstring defines it.

    Args:
        periods: ``[slot, channel, period, sample]``.
        offset: ``[slot]``.
        drift: ``[slot]``.
        bins: The only signed ones that are wanted. A narrow band of them takes fewer FFTs.

    Returns:
        ``[slot, channel, bin]``.
    """
    slots, channels, count, period = periods.shape
    slip = float(np.abs(drift).max()) * period
    picks: Ints | slice = slice(None) if bins is None else bins
    apart = signed_bins(period)[picks]
    if bins is not None and np.pi * slip / 2 <= 1:  # the drift of their middle is one more offset
        middle = (apart.min() + apart.max()) / 2
        offset, apart = offset + middle * drift, apart - middle
    size = next(
        n for n in range(count, 0, -1) if count % n == 0 and (n - 1) * slip <= _MAX_FOLDED_DRIFT
    )
    groups = periods.reshape(slots, channels, count // size, size, period)
    slipping = drift[:, None, None] * apart
    folded = fold(groups, offset, np.full(size, 1 / size))
    if np.pi * slip / 2 > 1:
        spectra = np.stack([_chirp_z(*slot) for slot in zip(folded, drift, strict=True)])[
            ..., picks
        ]
    else:
        spectra = _stretched_fft(folded, slipping, picks)
    if size < count:
        middles = np.arange(0, count, size) + (size - count) / 2
        spectra *= phasor(-(offset[:, None, None] + slipping) * middles[:, None])[:, None]
    amplitudes = spectra.mean(axis=2) if size < count else spectra[:, :, 0]
    if size > 1:  # the outer bins turn against each other within a fold, which costs amplitude
        amplitudes *= 1 + np.pi**2 * (size**2 - 1) / 6 * np.square(slipping, dtype=np.float32)
    return amplitudes


def _stretched_fft(samples: Complexes, slipping: Floats, picks: Ints | slice) -> Complexes:
    """Some bins of the DFT of ``[slot, channel, group, sample]``, each a little higher.

    ``slipping`` is by how much, as ``[slot, 1, bin]`` fractions of a bin. They need only the first
    terms of the exponential's series, at one FFT each.
    """
    phase = np.pi * float(np.abs(slipping).max())
    terms = next(n for n in range(1, 9) if phase**n / math.factorial(n) <= _SERIES_TOLERANCE)
    if terms == 1:
        return fft.fft(samples, norm="forward")[..., picks]
    rate = slipping[:, None].astype(np.float32)
    *lower, highest = _series(samples.shape[-1], terms)
    total = fft.fft(samples * highest, overwrite_x=True)[..., picks]
    for term in reversed(lower):
        total *= rate
        total += fft.fft(samples * term, overwrite_x=True)[..., picks]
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
