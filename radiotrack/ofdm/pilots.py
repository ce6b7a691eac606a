"""The OFDM symbol that a transmitter repeats without end, so that it is its own cyclic prefix.

Phases are found by the time-frequency swapping of Van der Ouderaa, Schoukens and Renneboog, "Peak
factor minimization using a time-frequency domain swapping algorithm". They start from random
values: a chirp has a low peak too, but a carrier offset turns it into a delayed copy of itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from radiotrack.errors import InputError
from radiotrack.limits import MAX_PERIOD, check_size
from radiotrack.types import DAC_FULL_SCALE, IQ, Complexes, Floats, Ints

_PEAK = 0.9 * DAC_FULL_SCALE
_OVERSAMPLING = 4  # the peaks that saturate an interpolation filter lie between the samples
_CLIP_OVER_RMS = 1.2
_SWAPS = 100


@dataclass(frozen=True, eq=False)
class Pilot:
    """One period of what each stream (transmit chain) sends.

    Attributes:
        iq: ``[stream, period, 2]`` as it goes to the DAC.
        sample_rate_hz: Nominal rate of both converters.
        subcarriers: ``[stream, subcarrier]`` signed FFT bins.
    """

    iq: IQ
    sample_rate_hz: float
    subcarriers: Ints

    @property
    def period(self) -> int:
        """Samples in one symbol."""
        return int(self.iq.shape[1])

    @property
    def frequency_hz(self) -> Floats:
        """``[stream, subcarrier]`` offsets from the carrier."""
        return self.subcarriers * (self.sample_rate_hz / self.period)

    @cached_property
    def symbols(self) -> Complexes:
        """``[stream, subcarrier]`` amplitudes in DAC counts.

        Sample ``n`` of a stream is the sum of ``symbol · exp(+j2π subcarrier n / period)``.
        """
        spectrum = fft.fft(self.iq[..., 0] + 1j * self.iq[..., 1], norm="forward")
        return np.take_along_axis(spectrum, self.subcarriers % self.period, axis=-1)


def design_pilot(sample_rate_hz: float, period: int, subcarriers: Ints) -> Pilot:
    """A pilot with a flat spectrum, a low peak and the same power in every stream.

    The same arguments give the same pilot.

    Args:
        sample_rate_hz: Nominal rate of both converters.
        period: Samples in one symbol.
        subcarriers: ``[stream, subcarrier]`` signed FFT bins, none used twice and none at DC.
    """
    subcarriers = np.asarray(subcarriers)
    _check_subcarriers(period, subcarriers)
    bins = (np.arange(len(subcarriers))[:, None], subcarriers)
    spectrum = np.zeros((len(subcarriers), _OVERSAMPLING * period), np.complex128)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(0).random(subcarriers.shape))
    ceiling = _CLIP_OVER_RMS * np.sqrt(subcarriers.shape[1])
    for _ in range(_SWAPS):
        envelope = fft.ifft(spectrum, norm="forward")
        envelope *= ceiling / np.maximum(np.abs(envelope), ceiling)
        clipped = fft.fft(envelope)[bins]
        spectrum[bins] = clipped / np.abs(clipped)
    envelope = fft.ifft(spectrum, norm="forward")
    iq = to_iq(envelope[:, ::_OVERSAMPLING] * (_PEAK / np.abs(envelope).max()))
    return Pilot(iq, float(sample_rate_hz), subcarriers)


def for_dac(samples: Complexes) -> IQ:
    """``[...]`` of any scale as ``[..., 2]`` integers whose peak is just under full scale."""
    return to_iq(samples * (_PEAK / (np.abs(samples).max() or 1)))


def to_iq(counts: Complexes) -> IQ:
    """``[...]`` as the nearest ``[..., 2]`` integers."""
    return np.rint(np.stack([counts.real, counts.imag], axis=-1)).astype(np.int16)


def _check_subcarriers(period: int, subcarriers: Ints) -> None:
    check_size("samples in a period", period, MAX_PERIOD)
    if subcarriers.ndim != 2 or subcarriers.size == 0 or subcarriers.dtype.kind != "i":
        raise InputError("subcarriers: expected signed integers, [stream, subcarrier]")
    if 2 * subcarriers.min() < -period or 2 * subcarriers.max() >= period:
        raise InputError(
            f"subcarriers {subcarriers.min()} to {subcarriers.max()} "
            f"do not fit a period of {period} samples"
        )
    if not subcarriers.all():
        raise InputError("subcarrier 0 must stay empty: it holds the radios' DC offset")
    if np.unique(subcarriers).size < subcarriers.size:
        raise InputError("a subcarrier is used twice")
