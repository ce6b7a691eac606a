"""The paper's profiles and its estimator: a 2D FFT, and the phase of one differenced element.

Two things are put right. The paper's (12) needs the phase of the path's gain, so here the pairs of
profiles flip the first and the second element by turns, and the cosine comes from the phase between
the two. Its Algorithm 1 needs two like pairs to see Doppler at all.
"""

import numpy as np
from scipy import fft

from radiotrack.ris.codes import chirp
from radiotrack.systems.vehicles.geometry import Echo, Vehicle
from radiotrack.systems.vehicles.likelihood import Block
from radiotrack.types import Complexes

_DELAY_PADDING, _DOPPLER_POINTS = 16, 1024
_LEAST_SNR = 20.0


def differenced_profiles(elements: int, count: int) -> Complexes:
    """``[count, element]`` in pairs that differ in one element."""
    profiles, pairs = np.tile(chirp(elements), (count, 1)), np.arange(count // 2)
    profiles[2 * pairs + 1, pairs % 2] *= -1
    return profiles


def estimate(
    vehicle: Vehicle, receiver: int, block: Block, profiles: Complexes, length: int
) -> Echo | None:
    """The length and the cosine of one path, neglecting what Doppler leaks between codes.

    Args:
        block: With every subcarrier on its own.
        profiles: ``[slot, element]`` as applied, in runs of ``length`` under one code.
    """
    usable = np.isfinite(block.noise_variance)
    code = profiles[:, -1:] / profiles[0, -1]
    despread = block.values * usable * code.conj()

    def differences(values: Complexes) -> Complexes:
        """``[pair, element, ...]``, of (5) and (6)."""
        means = values.reshape(-1, 2, 2, length, *values.shape[1:]).mean(3)
        return means[:, :, 0] - means[:, :, 1]

    pitch = np.diff(block.waves_per_m).min()
    bins = np.rint(block.waves_per_m / pitch).astype(int)
    padded = np.zeros((len(code) // (4 * length), 2, _DELAY_PADDING * len(bins)), complex)
    padded[..., bins] = differences(despread)
    by_delay = fft.ifft(padded)
    # Only the strongest delays can hold the peak of the 2D FFT.
    delays = np.argsort((np.abs(by_delay) ** 2).sum((0, 1)))[-_DELAY_PADDING:]
    power = (np.abs(fft.fft(by_delay[..., delays], _DOPPLER_POINTS, axis=0)) ** 2).sum(1)
    row, column = np.unravel_index(power.argmax(), power.shape)
    step_m = 1 / (pitch * padded.shape[-1])
    doppler_hz = fft.fftfreq(_DOPPLER_POINTS, block.since_s[4 * length] - block.since_s[0])[row]
    length_m = delays[column] * step_m

    flat = despread @ np.exp(2j * np.pi * block.waves_per_m * length_m) / len(bins)
    elements = differences(flat * np.exp(-2j * np.pi * doppler_hz * block.since_s)).mean(0)
    first, second = elements / profiles[0, :2]
    snr = np.abs(first * second) / 4 * block.values.size / 2 / np.median(block.noise_variance)
    if not snr > _LEAST_SNR:
        return None
    per_cosine = 2 * np.pi * np.diff(vehicle.mounted.elements_m[:2, 0])[0] / vehicle.wavelength_m
    per_metre = 2 * np.pi * block.waves_per_m.std()
    variances = [step_m**2 / 12 + 1 / (4 * snr * per_metre**2), np.inf, 1 / (snr * per_cosine**2)]
    value = np.array([length_m, 0.0, np.angle(second / first) / per_cosine])
    return Echo(receiver, value, np.diag(variances))
