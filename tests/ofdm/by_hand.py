"""Captures summed tone by tone from the physics, with no FFT and none of the emulator."""

import numpy as np

from radiotrack.epoch import Capture


def tones(pilot, carrier_hz, time_s, paths, ppm=0.0, start_s=0.0):
    """What one antenna receives at ``time_s`` on its own clock, as the transmitter runs ppm fast.

    ``paths`` holds ``(stream, gain, delay_s)``; a delay may be a function of time.
    """
    clock_s = time_s * (1 + ppm * 1e-6) + start_s
    samples = np.zeros(len(time_s), complex)
    for stream, gain, delay in paths:
        delay_s = delay(time_s) if callable(delay) else delay
        waves = np.exp(2j * np.pi * np.outer(clock_s - delay_s, pilot.frequency_hz[stream]))
        carrier = np.exp(2j * np.pi * carrier_hz * (ppm * 1e-6 * time_s - delay_s))
        samples += gain * carrier * (waves @ pilot.symbols[stream])
    return samples


def noise(rng, shape, power):
    return np.sqrt(power / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def digitise(samples):
    """A capture of ``[slot, channel, sample]`` samples in ADC counts."""
    iq = np.rint(np.stack([samples.real, samples.imag], axis=-1)).astype(np.int16)
    return Capture(iq, np.zeros(len(iq), np.uint8), np.zeros(len(iq)))
