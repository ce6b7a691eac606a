"""Phase noise, first on a signal that is built by hand in the time domain."""

import numpy as np
import pytest

import hil
from radiotrack.estimation import Delay, Known, PathModel, estimate_paths
from radiotrack.estimation.paths.model import Interference
from radiotrack.estimation.paths.phase_noise import phase_noise_shapes

PERIOD, SLOTS, NOISE = 320, 32, 1e-7
BINS = np.r_[-128:0, 1:129]
CODE = np.resize([1.0, -1.0], SLOTS)
DELAY = 2.3
"""Of a path 50 dB below the room, in samples."""


def sounded(rng, phase_std, amplitude_std=0.0):
    """``[slot, subcarrier]`` responses and the pilot, under an oscillator of some slow sines."""
    symbols = np.exp(2j * np.pi * rng.uniform(size=len(BINS)))
    room, path = 1 + 0.3 * ramp(9.0), 3e-3 * np.outer(CODE, ramp(DELAY))
    tones = np.exp(2j * np.pi * np.outer(BINS, np.arange(PERIOD)) / PERIOD)
    angles = 2 * np.pi * np.outer(np.arange(6), np.arange(PERIOD)) / PERIOD
    sines = np.vstack([np.cos(angles), np.sin(angles)]) / np.sqrt(6)
    wobble = (1j * phase_std + amplitude_std) * rng.normal(size=(SLOTS, 12)) @ sines
    samples = (room + path) * symbols @ tones * np.exp(wobble)
    noise = rng.normal(size=(SLOTS, len(BINS), 2)).view(complex)[..., 0] * np.sqrt(NOISE / 2)
    return samples @ tones.conj().T / PERIOD / symbols + noise, symbols


def ramp(delay):
    return np.exp(-2j * np.pi * BINS * delay / PERIOD)


def test_a_weak_path_is_found_through_it_and_its_covariance_is_honest(rng):
    model = PathModel([Known(CODE, 0), Delay(BINS / PERIOD, 1, around=2, reach=1.5)], limit=1)
    errors, stds = [], []
    for _ in range(20):
        values, symbols = sounded(rng, np.radians(1))
        shapes = phase_noise_shapes(values, BINS, symbols) / np.sqrt(NOISE)
        changes = values - values.mean(0)
        plain, aware = (
            estimate_paths(changes, model, NOISE, model_error=0, interference=each).paths[0]
            for each in (None, Interference(1, shapes))
        )
        errors.append([plain["delay"] - DELAY, aware["delay"] - DELAY])
        stds.append(aware.std("delay"))
    plain, aware = np.sqrt(np.mean(np.square(errors), axis=0))
    assert aware < plain / 10
    assert 0.6 < aware / np.mean(stds) < 1.6


@pytest.mark.parametrize("amplitude_std", [0.0, 0.02])
def test_nothing_else_is_taken_for_it(rng, amplitude_std):
    values, symbols = sounded(rng, 0.0, amplitude_std)
    assert phase_noise_shapes(values, BINS, symbols) is None


def test_vehicles_keep_to_5_cm_with_a_pluto_s():
    noisy = {"world.radios.tx.phase_noise_deg": 0.7}
    result = hil.run("vehicles", epochs=6, overrides=noisy, wiring=hil.Wiring(in_process=True))
    assert result.track.trusted.all()
    assert result.summary()["position_rmse_m"] < 0.05
    assert 0.4 < result.summary()["nees"] < 2
