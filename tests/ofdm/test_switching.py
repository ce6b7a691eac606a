"""Jumps in captures that are summed tone by tone, with none of the emulator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from radiotrack.epoch import Fault
from radiotrack.ofdm.pilots import design_pilot
from radiotrack.ofdm.switching import SwitchSounder
from radiotrack.rig import Waveform
from tests.ofdm.by_hand import digitise, noise

CARRIER_HZ, RATE_HZ, PERIOD = 5.53e9, 2.5e6, 128
WAVEFORM = Waveform(
    carrier_hz=CARRIER_HZ, sample_rate_hz=RATE_HZ, period=PERIOD, subcarriers=64, dc_gap=16
)
PILOT = design_pilot(RATE_HZ, PERIOD, WAVEFORM.bins(2))
TIME_S = np.arange(96 * PERIOD) / RATE_HZ
INSTANTS_S = (1.93e-3, 3.07e-3)
PATH = 4e-3
"""The gain of a panel's path, which is then about 80 counts."""
ANTENNAS = np.array([1, 0.8j])
"""What the second antenna has of that path. The room reaches it otherwise."""


def capture(
    rng, *, ppm=50.0, panels=(PATH, PATH), instants_s=INSTANTS_S, speed_mps=0.0, settling_s=1e-9,
    noise_power=10.0, slots=1, time_s=TIME_S,
):  # fmt: skip
    """Each stream has a panel's path that changes sign, and four of the room 10 dB above it."""
    clock_s = time_s * (1 + ppm * 1e-6) + rng.uniform(0, 1e-3)
    beat = np.exp(2j * np.pi * CARRIER_HZ * ppm * 1e-6 * time_s)
    doppler_hz = speed_mps * CARRIER_HZ / 299_792_458
    samples = np.zeros((2, len(time_s)), complex)
    for stream, (gain, instant_s) in enumerate(zip(panels, instants_s, strict=True)):
        waves = np.exp(2j * np.pi * np.outer(clock_s, PILOT.frequency_hz[stream]))
        sign = 1 - 2 * np.exp(-np.log(9) * (time_s - instant_s).clip(0) / settling_s)
        paths = [(gain * ANTENNAS[:, None] * sign, 12e-9, 1.0)]
        for delay_s, cosine in ((15e-9, -1.0), (24e-9, -0.8), (33e-9, 0.3), (50e-9, 1.0)):
            turns = np.exp(2j * np.pi * rng.random((2, 1)))
            paths.append((PATH * np.sqrt(10 / 4) * turns, delay_s, cosine))
        for amplitude, delay_s, cosine in paths:
            symbols = PILOT.symbols[stream] * np.exp(
                -2j * np.pi * PILOT.frequency_hz[stream] * delay_s
            )
            turning = np.exp(2j * np.pi * doppler_hz * cosine * time_s)
            samples += amplitude * turning * (waves @ symbols)
    return samples * beat + 30 - 20j + noise(rng, (slots, *samples.shape), noise_power)


def sound(samples, sounder=None):
    sounder = sounder or SwitchSounder(PILOT, CARRIER_HZ)
    return sounder.jumps(digitise(samples), 7 + 0.02 * np.arange(len(samples)))


def error_db(values, size=2 * PATH):
    """``[slot, channel, stream]``."""
    return 10 * np.log10(np.mean(np.abs(values / ANTENNAS[:, None, None] / size) ** 2, -1))


@pytest.mark.parametrize(
    ("ppm", "speed_mps", "settling_s"), [(50, 0, 1e-9), (-50, 1.4, 1e-9), (50, -1.4, 150e-6)]
)
def test_a_jump_is_found_under_a_stronger_room(rng, ppm, speed_mps, settling_s):
    jumps = sound(capture(rng, ppm=ppm, speed_mps=speed_mps, settling_s=settling_s, slots=2))
    response = jumps.response
    assert response.usable.all()
    assert np.abs(error_db(response.values)).max() < 0.3
    middles_s = np.add(INSTANTS_S, settling_s / np.log(9))
    assert_allclose(jumps.instant_s, [middles_s] * 2, atol=20e-6)
    assert_allclose(jumps.settling_s, settling_s, atol=60e-6)
    assert_allclose(response.time_s, np.add([7, 7.02], middles_s.mean()), rtol=0, atol=20e-6)
    assert_allclose(response.cfo_hz, CARRIER_HZ * ppm * 1e-6, atol=40)
    between = (response.values[:, 1] * response.values[:, 0].conj()).sum(-1)
    assert_allclose(np.angle(between), np.pi / 2, atol=0.03)


def test_the_streams_share_one_phase():
    def between_streams(right):
        values = sound(capture(np.random.default_rng(1), panels=(PATH, right))).response.values
        return np.vdot(values[0, 0, 0], values[0, 0, 1])

    assert np.angle(between_streams(1j * PATH) / between_streams(PATH)) == pytest.approx(
        np.pi / 2, abs=0.03
    )


@pytest.mark.parametrize("speed_mps", [0, 1.4])
def test_none_is_found_where_there_is_none(rng, speed_mps):
    jumps = sound(capture(rng, instants_s=(-1, 1), speed_mps=speed_mps, slots=12))
    assert (jumps.response.faults == Fault.NO_SWITCH).all()
    assert not jumps.response.values.any()
    assert np.isnan(jumps.instant_s).all()


@pytest.mark.parametrize("missed_s", [-1e-3, 0.1e-3, 4.85e-3, 6e-3])
def test_a_stream_whose_switch_missed_is_zero_and_the_other_is_kept(rng, missed_s):
    response = sound(capture(rng, instants_s=(missed_s, 2e-3), speed_mps=1)).response
    assert response.usable.all()
    assert not response.values[:, :, 0].any()
    assert np.abs(error_db(response.values[:, :, 1:])).max() < 0.3


def test_a_weak_jump_is_not_spoilt_by_a_strong_one_just_beside_it(rng):
    samples = capture(rng, panels=(PATH / 30, PATH), instants_s=(2e-3, 2.23e-3), noise_power=0.1)
    response = sound(samples).response
    assert np.abs(error_db(response.values, 2 * PATH / 30)[..., 0]).max() < 0.5


@pytest.mark.parametrize("noise_power", [30, 3000])
def test_the_noise_variance_is_that_of_the_jumps(rng, noise_power):
    samples = capture(rng, instants_s=(2.4e-3, 2.5e-3), noise_power=noise_power, slots=10)
    response = sound(samples).response
    # The panel's path is the same at both antennas but for a factor, so this is noise alone.
    left = response.values[:, 1] - ANTENNAS[1] * response.values[:, 0]
    expected = response.noise_variance @ np.abs(ANTENNAS[::-1]) ** 2
    assert np.mean(np.abs(left) ** 2 / expected[:, None, None]) == pytest.approx(1, abs=0.2)


def test_among_weak_jumps_one_that_is_lost_in_the_noise_is_kept(rng):
    sounder = SwitchSounder(PILOT, CARRIER_HZ)
    weak = sound(capture(rng, panels=(PATH / 4, PATH / 4), noise_power=5e3, slots=4), sounder)
    assert np.isfinite(weak.instant_s).all()
    faint = sound(capture(rng, panels=(PATH / 100, PATH / 100), noise_power=5e3, slots=4), sounder)
    response = faint.response
    assert response.usable.all()
    assert np.isnan(faint.instant_s).all()
    assert 0.6 < np.mean(np.abs(response.values) ** 2) / response.noise_variance.mean() < 1.3
    missed = digitise(capture(rng, instants_s=(6e-3, 6e-3), noise_power=5e3))
    late = sounder.jumps(missed, np.zeros(1), acknowledged_s=np.array([6.4e-3])).response
    assert late.faults.tolist() == [Fault.NO_SWITCH]


def test_a_short_burst_is_left_out_and_what_cannot_be_mended_is_flagged(rng):
    samples = capture(rng, slots=4)
    samples[0, :, 1000:2500] += noise(rng, (2, 1500), 1e6)
    samples[1, :, 1000:7000] += noise(rng, (2, 6000), 1e5)
    samples[2, :, 6000:] = np.roll(samples[2, :, 6000:], -37, axis=-1)
    samples[3] = noise(rng, samples[3].shape, 10)
    response = sound(samples).response
    assert response.faults.tolist() == [0, Fault.INTERFERENCE, Fault.LOST_SAMPLES, Fault.NO_FRAME]
    assert np.abs(error_db(response.values[:1])).max() < 0.3
    assert not response.values[1:].any()


def test_phase_noise_at_a_high_snr_is_neither_a_jump_nor_interference(rng):
    def jittery(**changes):
        samples = 4 * capture(rng, noise_power=0.01, speed_mps=1.4, slots=8, **changes)
        jitter_rad = np.radians(1.5) * rng.standard_normal((8, 1, len(TIME_S) // 16))
        return sound(samples * np.exp(1j * jitter_rad.repeat(16, axis=-1))).response

    response = jittery()
    assert response.usable.all()
    assert np.abs(error_db(response.values / 4)).max() < 0.3
    assert (jittery(instants_s=(-1, 1)).faults == Fault.NO_SWITCH).all()


def test_a_capture_of_many_periods_is_averaged_down(rng):
    time_s = np.arange(261 * PERIOD) / RATE_HZ
    jumps = sound(capture(rng, instants_s=(5e-3, 8e-3), speed_mps=1.4, time_s=time_s))
    assert np.abs(error_db(jumps.response.values)).max() < 0.3
    assert_allclose(jumps.instant_s, [[5e-3, 8e-3]], atol=50e-6)


def test_an_iq_image_that_passes_for_drift_counts_as_noise(rng):
    """Twice the carrier offset is then near a whole number of subcarriers."""
    ppm = 1e6 * 14.05 * RATE_HZ / PERIOD / CARRIER_HZ
    clean = capture(rng, ppm=ppm, noise_power=0.01, slots=4)
    exact, response = (sound(each).response for each in (clean, clean + 0.03 * clean.conj()))
    error = np.mean(np.abs(response.values - exact.values) ** 2)
    assert response.noise_variance.mean() > 5 * exact.noise_variance.mean()
    assert 0.3 < response.noise_variance.mean() / error < 3
