"""What a radio's oscillator, mixers and converters do to a signal."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from hil.emulator.randomness import complex_normal, generator
from hil.radios.base import Tuning
from hil.scenarios.world import Impairments, World
from radiotrack.channel.budget import from_db, noise_density, watts
from radiotrack.channel.paths import phasor
from radiotrack.ofdm.demodulation import to_complex
from radiotrack.rig import Rig
from radiotrack.rig.passband import ad936x_response
from radiotrack.types import IQ, Complexes, Floats

_LOOP_BANDWIDTH_HZ = 100e3
_JITTER_HOLD = 16
"""Samples over which phase noise is held."""
_BURST_BANDWIDTH_HZ = 16.6e6
"""That of a 20 MHz Wi-Fi channel."""
_GAINS_DB = np.arange(-10, 74)
_RESAMPLING_ERROR = 3e-4


def synthesise(spectrum: Complexes, drift: Floats, samples: int) -> Complexes:
    """Sample a periodic signal with a clock that runs off its rate.

    Each period gets its exact mean delay in the frequency domain, and the stretch within the
    period from a Taylor series.

    Args:
        spectrum: ``[slot, channel, bin]`` FFT of one period, as delayed in mid-capture, or
            ``[slot, channel, period, bin]`` of each period.
        drift: ``[slot]`` growth of that delay, in samples per sample.

    Returns:
        ``[slot, channel, sample]``.
    """
    period = spectrum.shape[-1]
    periods = -(-samples // period)
    within = np.arange(period, dtype=np.float32) - period / 2
    cycles_per_sample = fft.fftfreq(period).astype(np.float32)
    middles = (np.arange(periods) + 0.5) * period - samples / 2
    lags = (drift[:, None] * middles).astype(np.float32)
    each = spectrum if spectrum.ndim == 4 else spectrum[:, :, None]
    term = each * phasor(lags[..., None] * -cycles_per_sample)[:, None]
    signal = fft.ifft(term)
    stretch = (drift[:, None] * -within).astype(np.float32)[:, None, None]
    reach, order = np.pi * float(np.abs(stretch).max()), 1
    while reach**order / math.factorial(order) > _RESAMPLING_ERROR:
        term *= np.complex64(2j * np.pi / order) * cycles_per_sample
        change = fft.ifft(term)
        change *= (stretch**order).astype(np.complex64)
        signal += change
        order += 1
    return signal.reshape(*spectrum.shape[:2], -1)[..., :samples]


class FrontEnd:
    """One radio as it truly is. Its errors are drawn once, from the seed."""

    def __init__(self, name: str, rig: Rig, world: World, seed: int) -> None:
        self._radio = radio = rig.radios[name]
        self._flaws = flaws = world.impairments(name)
        self._interference = world.interference
        self._rig_carrier_hz = rig.waveform.carrier_hz
        self.rng = generator(seed, "noise", name)

        owner = next(n for n, r in rig.radios.items() if n == name or (r.clock or 0) == radio.clock)
        crystal = world.impairments(owner)
        ppm = generator(seed, "crystal", owner).uniform(-1, 1) * crystal.crystal_ppm
        unit = generator(seed, "unit", name)
        self.rate_error = 1e-6 * (ppm + crystal.crystal_offset_ppm)
        """How fast its clock runs, in seconds per second."""
        self.rate_error += unit.normal() * flaws.clock_drift_std
        self.bias_s = unit.normal() * flaws.clock_bias_std_s
        """What its clock reads at time zero."""

        figure_db = (
            radio.noise_figure_db if flaws.noise_figure_db is None else flaws.noise_figure_db
        )
        self.noise_density = noise_density(figure_db)
        """At its input, in watts per hertz."""
        self._dc = _flaw(flaws.dc_db, radio.channels, unit)
        self._image = _flaw(flaws.image_db, radio.channels, unit)
        self._phase_deg = _phase_by_gain(flaws, radio.gain_db, unit)
        self.second_channel = lru_cache(maxsize=1)(self._second_channel)
        """``[bin]`` of a period: the response of the second receive channel against the first."""

    def modulate(self, iq: IQ) -> Complexes:
        """``[channel, bin]`` spectrum of one period as it leaves the mixer, in DAC counts."""
        signal = to_complex(iq)
        level = np.sqrt(np.mean(np.abs(signal) ** 2, axis=-1, keepdims=True))
        count = len(signal)
        return fft.fft(signal + self._image[:count] * signal.conj() + self._dc[:count] * level)

    def passband(self, frequency_hz: Floats, tuning: Tuning) -> Complexes:
        """The response of its analogue filters, at offsets from its LO."""
        if self._flaws.filter_scale is None:
            return np.ones(1, np.complex64)
        bandwidth_hz = self._flaws.filter_scale * tuning.bandwidth_hz
        return ad936x_response(self._radio.role, frequency_hz, bandwidth_hz).astype(np.complex64)

    @property
    def is_flat(self) -> bool:
        """Whether it has no such filters."""
        return self._flaws.filter_scale is None

    def rotation(
        self, sender: "FrontEnd", cycles_per_sample: Floats, samples: int, rate_hz: float
    ) -> Complexes:
        """``[slot, sample]`` beat of two LOs about mid-capture: their offset and phase noise."""
        held, speed = -(-samples // _JITTER_HOLD), cycles_per_sample[:, None]
        cycles = speed * (_JITTER_HOLD * np.arange(held) - samples / 2)
        jitter_deg = math.hypot(self._flaws.phase_noise_deg, sender._flaws.phase_noise_deg)
        if jitter_deg:
            # Twice the length, so that the end of a capture is not tied to its start.
            frequency_hz = fft.fftfreq(2 * held, _JITTER_HOLD / rate_hz)
            power = 1 / (1 + (frequency_hz / _LOOP_BANDWIDTH_HZ) ** 2)
            lines = complex_normal(self.rng, (len(cycles), 2 * held), 2 * power / power.sum())
            cycles += fft.fft(lines).real[:, :held] * (jitter_deg / 360)
        turns = phasor(cycles)[..., None] * phasor(speed * np.arange(_JITTER_HOLD))[:, None]
        return turns.reshape(len(turns), -1)[:, :samples]

    def _second_channel(self, period: int, tuning: Tuning) -> Complexes:
        flaws, frequency_hz = self._flaws, fft.fftfreq(period, 1 / tuning.sample_rate_hz)
        offset_hz = frequency_hz + (tuning.carrier_hz - self._rig_carrier_hz)
        phase_deg = np.interp(tuning.receive_gain_db, _GAINS_DB, self._phase_deg)
        turn = phasor(phase_deg / 360 - offset_hz * flaws.channel_delay_s)
        return turn * from_db(flaws.channel_imbalance_db / 2)

    def digitise(self, signal: Complexes, extra_density: Floats, tuning: Tuning) -> IQ:
        """Add noise and interference to ``[slot, channel, sample]`` in √W, and convert it."""
        noise_w = (self.noise_density + extra_density[..., None]) * tuning.sample_rate_hz
        signal += complex_normal(self.rng, signal.shape, noise_w)
        self._interfere(signal, tuning.sample_rate_hz)
        full_scale = self._radio.adc_full_scale
        signal *= float(self._radio.counts_per_root_watt(tuning.receive_gain_db))
        if self._flaws.image_db is not None:
            signal += self._image * signal.conj()
        signal += self._dc * full_scale
        counts = signal.view(np.float32).reshape(*signal.shape, 2)
        np.rint(counts, out=counts).clip(-full_scale - 1, full_scale, out=counts)
        return counts.astype(np.int16)

    def _interfere(self, signal: Complexes, rate_hz: float) -> None:
        if self._interference is None:
            return
        _, channels, samples = signal.shape
        for slot in np.flatnonzero(
            self.rng.uniform(size=len(signal)) < self._interference.probability
        ):
            length = math.ceil(samples * self.rng.uniform(0.2, 1))
            first = self.rng.integers(samples - length + 1)
            inside = np.abs(fft.fftfreq(length, 1 / rate_hz)) < _BURST_BANDWIDTH_HZ / 2
            burst = fft.fft(complex_normal(self.rng, (length,)) * inside) / np.sqrt(inside.sum())
            arrival = phasor(self.rng.uniform(size=(channels, 1))) * np.sqrt(
                watts(self._interference.power_dbm)
            )
            signal[slot, :, first : first + length] += arrival * burst


def _flaw(level_db: float | None, channels: int, rng: np.random.Generator) -> Complexes:
    """``[channel, 1]`` amplitudes at this level, each with a phase of its own."""
    amplitude = 0.0 if level_db is None else from_db(level_db / 2)
    return amplitude * phasor(rng.uniform(size=(channels, 1)))


def _phase_by_gain(flaws: Impairments, rig_gain_db: float, rng: np.random.Generator) -> Floats:
    """The phase between the receive channels at each gain, in degrees."""
    steps = rng.uniform(-0.5, 0.5, len(_GAINS_DB)) * flaws.channel_step_deg
    nominal = flaws.channel_phase_deg + rng.normal() * flaws.channel_phase_std_deg
    return nominal + steps - np.interp(rig_gain_db, _GAINS_DB, steps)
