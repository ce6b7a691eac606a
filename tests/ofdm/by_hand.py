"""Captures summed tone by tone from the physics, with no FFT and none of the emulator."""

import numpy as np

from radiotrack.epoch import Capture


def tones(pilot, carrier_hz, time_s, paths, ppm=0.0, start_s=0.0):
    """What one antenna receives at ``time_s`` on its own clock, as the transmitter runs ppm fast.

    ``paths`` holds ``(stream, gain, delay_s)``; a delay may be a function of time.
    """
    clock_s = time_s * (1 + ppm * 1e-6) + start_s
    samples, spacing_hz = np.zeros(len(time_s), complex), pilot.sample_rate_hz / pilot.period
    for stream, gain, delay in paths:
        delay_s = delay(time_s) if callable(delay) else delay
        cycles, bins = (clock_s - delay_s) * spacing_hz % 1, pilot.subcarriers[stream]
        # The tones are powers of the first, so Horner's rule adds them up.
        symbols = np.zeros(np.ptp(bins) + 1, complex)
        symbols[bins.max() - bins] = pilot.symbols[stream]
        waves = np.polyval(symbols, np.exp(2j * np.pi * cycles))
        waves *= np.exp(2j * np.pi * cycles * bins.min())
        carrier = np.exp(2j * np.pi * carrier_hz * (ppm * 1e-6 * time_s - delay_s))
        samples += gain * carrier * waves
    return samples


def noise(rng, shape, power):
    return np.sqrt(power / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def digitise(samples):
    """A capture of ``[slot, channel, sample]`` samples in ADC counts."""
    iq = np.rint(np.stack([samples.real, samples.imag], axis=-1)).astype(np.int16)
    return Capture(iq, np.zeros(len(iq), np.uint8), np.zeros(len(iq)))


def qpsk_symbol(rng, period=256, used=200):
    """One period of somebody else's OFDM, with unit power."""
    bins = np.r_[-used // 2 : 0, 1 : used // 2 + 1]
    symbols = np.exp(2j * np.pi * (rng.integers(4, size=used) + 0.5) / 4) / np.sqrt(used)
    return np.exp(2j * np.pi * np.outer(np.arange(period), bins) / period) @ symbols


def repeated(waveform, samples, paths, *, ppm=0.0, carrier=275.0, start=0.0, antennas=1):
    """``[antenna, sample]`` of a waveform on a crystal that is ppm fast, in units of samples.

    ``paths`` holds ``(gain, delay, doppler, sine of the angle)``; antennas are λ/2 apart. Each tone
    is the outer product of a ramp over rows and one over columns, which saves exponentials.
    """
    period, side = len(waveform), int(np.sqrt(samples)) + 1
    bins = np.fft.fftfreq(period)
    symbols = np.exp(-2j * np.pi * np.outer(bins, np.arange(period))) @ waveform / period
    received = np.zeros((antennas, samples), complex)
    for gain, delay, doppler, sine in paths:
        rates = bins * (1 + ppm * 1e-6) + carrier * ppm * 1e-6 + doppler
        amplitudes = gain * symbols * np.exp(-2j * np.pi * bins * (start + delay))
        rows = np.exp(2j * np.pi * np.outer(side * np.arange(side), rates)) * amplitudes
        wave = (rows @ np.exp(2j * np.pi * np.outer(rates, np.arange(side)))).ravel()[:samples]
        received += np.exp(1j * np.pi * sine * np.arange(antennas))[:, None] * wave
    return received
