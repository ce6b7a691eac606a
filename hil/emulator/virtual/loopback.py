"""One unit with its transmitter cabled to its own receiver.

The emulator of a scenario takes each capture as a burst of a repeating signal. Other people's
programs need more: any samples, any two LOs, and buffers that follow each other without a gap.
"""

from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator
from scipy import fft
from scipy.linalg import blas

from hil.emulator.randomness import complex_normal, generator
from hil.emulator.virtual.ad936x import MODELS, Ad936x
from hil.emulator.virtual.context import ADC, DAC
from hil.emulator.virtual.dma import HISTORY, Playback
from radiotrack.channel.budget import noise_density, watts
from radiotrack.channel.paths import phasor
from radiotrack.rig.passband import ad936x_response
from radiotrack.schema import Table
from radiotrack.types import ADC_FULL_SCALE, DAC_FULL_SCALE, IQ, Complexes, Floats, Ints

NAME = "loopback"
"""What ``emulate`` calls it."""
RADIO = "pluto"
"""What ``--json`` and ``--fault`` call its unit."""

_FULL_SCALE_DBM = 0.0
"""Of a tone at a gain of 0 dB, at the transmitter's output and at the receiver's input alike."""
_CONVERTER_NOISE = 1.0
"""Its variance in counts, whatever the gain."""
_LEAKAGE_DB, _TRANSMIT_IMAGE_DB = -55.0, -50.0
_STRAY_LEAKAGE_DB = -80.0
"""What of the LO goes round the transmitter's attenuator, and so is the same at any gain."""
_LOOP_BANDWIDTH_HZ = 100e3
"""Of the synthesisers. Their phase noise is flat up to here, and then falls by 20 dB a decade."""
_UNUSED_BITS = 0b1111
"""Only the top 12 of a sample's 16 reach the DAC."""
_DC_DB, _RECEIVE_IMAGE_DB = -50.0, -40.0
"""With the receiver's tracking loops switched off."""
_SETTLING = HISTORY // 16
"""Samples within which the filters die away, on either side."""
_CHUNK = 2**14 - 2 * _SETTLING
"""Samples that are filtered at a time, which keeps them in the processor's cache."""
_FLAT = 0.45
"""The share of the sample rate, either side of the LO, that the digital filters pass whole."""


class Loopback(Table):
    """A unit whose TX1 is cabled to its RX1, and TX2 to RX2 if it has them."""

    hardware: str = "pluto-stock"
    """Its firmware profile."""
    loss_db: Annotated[float, Field(ge=0, le=300)] = 30.0
    """Of the attenuator."""
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] = 7.0
    """Of the receiver."""
    filter_scale: Annotated[float, Field(ge=0.1, le=1000)] = 0.97
    """The corners of its analogue filters, over the nominal ones."""
    phase_noise_deg: Annotated[float, Field(ge=0, le=30)] = 0.37
    """RMS of each of its two synthesisers, apart from what their one reference gives both."""
    compression_dbm: Annotated[float, Field(ge=-60, le=100)] = 2.0
    """The power that a linear transmitter would give where this one gives 1 dB less."""

    @field_validator("hardware")
    @classmethod
    def _is_known(cls, hardware: str) -> str:
        if hardware not in MODELS:
            raise ValueError(f"expected one of {', '.join(MODELS)}, not {hardware!r}")
        return hardware


class Cable:
    """What the receiver of a :class:`Loopback` hears."""

    def __init__(self, settings: Loopback, seed: int = 0) -> None:
        self._settings, self._seed = settings, seed
        self._rng = generator(seed, "noise", RADIO)
        self._turn = phasor(generator(seed, "unit", RADIO).uniform(size=(2, 1)))
        self._wander = generator(seed, "synthesisers", RADIO)
        self._phase = 0.0

    def serial(self) -> str:
        """The unit's serial number."""
        return f"emulated-{NAME}-{self._seed}"

    def radiate(self, chip: Ad936x, dac: Playback) -> None:
        """Nothing to do: the signal is worked out when it is listened to."""

    def hear(self, chip: Ad936x, dac: Playback, channels: list[int], start: int, size: int) -> IQ:
        """``[channel, sample, 2]`` from the chip's sample ``start`` on."""
        band_hz = min(chip.cores.rate_of(ADC), 2 * chip.bandwidth["INPUT"])
        noise_w = noise_density(self._settings.noise_figure_db) * band_hz
        noise = noise_w / watts(_FULL_SCALE_DBM)
        chunks = []
        for first in range(0, size, _CHUNK):
            count = min(_CHUNK, size - first)
            chunks.append(complex_normal(self._rng, (chip.model.channels, count), noise))
            if chip.lo_is_on and not chip.loopback:
                since = start + first * chip.cores.division[ADC]
                chunks[-1] += self._arrival(chip, dac, since, count)
        for channel in filter(chip.is_automatic, channels):
            peak = max(np.abs(chunk[channel]).max() for chunk in chunks)
            chip.regulate(channel, float(20 * np.log10(peak)) + chip.receive_gain[channel])
        return np.concatenate([self._digitise(chip, chunk) for chunk in chunks], axis=1)

    def _digitise(self, chip: Ad936x, signal: Complexes) -> IQ:
        signal *= _amplitude(np.array(chip.receive_gain))[:, None] * np.float32(ADC_FULL_SCALE)
        if not chip.tracks("quadrature"):
            signal += _amplitude(_RECEIVE_IMAGE_DB) * signal.conj()
        if not (chip.tracks("rf_dc_offset") and chip.tracks("bb_dc_offset")):
            signal += _amplitude(_DC_DB) * ADC_FULL_SCALE
        signal += complex_normal(self._rng, signal.shape, _CONVERTER_NOISE)
        counts = np.rint(signal.view(np.float32).reshape(*signal.shape, 2))
        return counts.clip(-ADC_FULL_SCALE - 1, ADC_FULL_SCALE).astype(np.int16)

    def _arrival(self, chip: Ad936x, dac: Playback, start: int, size: int) -> Complexes:
        """``[channel, sample]`` at the receiver's input, over its full scale at a gain of 0 dB."""
        up, down = chip.cores.division[DAC], chip.cores.division[ADC]
        settling = _SETTLING * max(up, down)
        played = dac.play(start // up, -(-size * down // up), 2 * settling // up)
        played &= ~_UNUSED_BITS
        sent = played.astype(np.float32).view(np.complex64)[..., 0] / np.float32(DAC_FULL_SCALE)
        sent += _amplitude(_TRANSMIT_IMAGE_DB) * sent.conj() + _amplitude(_LEAKAGE_DB)
        sent *= _amplitude(np.array(chip.transmit_gain))[:, None]
        sent = self._compressed(sent) + _amplitude(_STRAY_LEAKAGE_DB)

        length = 8 * fft.next_fast_len(-(-sent.shape[1] * up // 8))  # at the chip's rate
        beat_hz = chip.lo["OUTPUT"] - chip.lo["INPUT"]
        widths_hz = (self._settings.filter_scale * chip.bandwidth[w] for w in ("OUTPUT", "INPUT"))
        bins, response = _passed(length, chip.rate, up, down, beat_hz, *widths_hz)
        # What passes is narrower than the receiver's rate, so no two bins fold onto one.
        spectrum = np.zeros((len(sent), length // down), np.complex64)
        lines = fft.fft(sent, length // up, norm="forward").take(bins, axis=1) * response
        spectrum[:, bins % spectrum.shape[1]] = lines
        signal = fft.ifft(spectrum, norm="forward")[:, settling // down :][:, :size]

        signal *= _amplitude(-self._settings.loss_db) * self._turn[: len(signal)]
        if self._settings.phase_noise_deg:
            signal *= phasor(self._phase_noise(size, chip.cores.rate_of(ADC)))
        if beat_hz:
            signal *= phasor(beat_hz / chip.rate * (start + down * np.arange(size)))
        return signal

    def _compressed(self, sent: Complexes) -> Complexes:
        """Rapp's amplifier with a smoothness of 1: ``x / √(1 + |x|² / saturation)``."""
        saturation = watts(self._settings.compression_dbm) / watts(_FULL_SCALE_DBM) / (10**0.1 - 1)
        return sent / np.sqrt(1 + np.square(np.abs(sent)) / np.float32(saturation))

    def _phase_noise(self, size: int, rate_hz: float) -> Floats:
        """The next ``[sample]`` of one LO's phase less the other's, in cycles: Gauss-Markov."""
        kept = np.exp(-2 * np.pi * _LOOP_BANDWIDTH_HZ / rate_hz)
        step = self._settings.phase_noise_deg / 360 * np.sqrt(2 * (1 - kept**2))
        steps = self._wander.standard_normal(size, np.float32) * np.float32(step)
        steps[0] += kept * self._phase
        # The recursion as a bidiagonal system: scipy.signal takes longer to import than iiod waits.
        bands = np.full((2, size), -kept, np.float32, order="F")
        cycles = blas.stbsv(1, bands, steps, lower=1, diag=1)
        self._phase = float(cycles[-1])
        return cycles


@lru_cache(maxsize=4)
def _passed(
    length: int, rate_hz: int, up: int, down: int, beat_hz: int, tx_hz: float, rx_hz: float
) -> tuple[Ints, Complexes]:
    """The bins of what is sent that both sides' filters let through, and their response.

    Args:
        length: Of the FFT, in the chip's samples.
        up, down: The factors of the FPGA's resamplers.
        tx_hz, rx_hz: The analogue bandwidths.
    """
    bins = np.rint(fft.fftfreq(length // up, up / length)).astype(int)
    leaving_hz = bins * (rate_hz / length)
    arriving_hz = leaving_hz + beat_hz
    response = (
        _digital(leaving_hz * up / rate_hz)
        * ad936x_response("transmit", leaving_hz, tx_hz)
        * ad936x_response("receive", arriving_hz, rx_hz)
        * _digital(arriving_hz * down / rate_hz)
    )
    return bins[response != 0], response[response != 0].astype(np.complex64)


def _digital(cycles_per_sample: Floats) -> Floats:
    """Flat, and then a raised cosine down to nothing at half the rate."""
    along = np.clip((np.abs(cycles_per_sample) - _FLAT) / (0.5 - _FLAT), 0, 1)
    return (1 + np.cos(np.pi * along)) / 2


def _amplitude(level_db: Floats | float) -> Floats:
    return np.asarray(10 ** (level_db / 20), np.float32)
