import tracemalloc

import numpy as np
import pytest

from radiotrack.epoch import Fault
from radiotrack.errors import InputError
from radiotrack.ofdm.demodulation import demodulate
from radiotrack.ofdm.pilots import Pilot, design_pilot
from radiotrack.ofdm.reference import divide_by_reference
from radiotrack.ofdm.sounder import Sounder
from tests.ofdm.by_hand import digitise, noise, tones

CARRIER_HZ = 5.53e9
PILOT = design_pilot(20e6, 256, np.r_[-100:0, 1:101].reshape(-1, 2).T)
RMS = np.sqrt(np.sum(np.abs(PILOT.symbols[0]) ** 2))
GAIN = 300 / RMS
GAINS = GAIN * np.array([[1, 0.5j], [-0.8, 0.3 + 0.4j]])


def slots(rng, ppm, gains=GAINS, count=4, periods=8, pilot=PILOT, delay_s=0.0):
    """``[slot, channel, sample]`` with a random start and phase each, and no noise."""
    time_s = np.arange(periods * pilot.period) / pilot.sample_rate_hz
    result = []
    for _ in range(count):
        start_s, phase = rng.random(), np.exp(2j * np.pi * rng.random())
        streams = [
            tones(pilot, CARRIER_HZ, time_s, [(stream, phase, delay_s)], ppm, start_s)
            for stream in range(gains.shape[1])
        ]
        result.append(gains @ streams)
    return np.array(result)


def sound(samples, sounder=None):
    sounder = sounder or Sounder(PILOT, CARRIER_HZ)
    return sounder.free(digitise(samples), 0.02 * np.arange(len(samples)))


def spread(values):
    """Variance over subcarriers, which is all noise for one path with no delay."""
    return np.var(values, axis=-1).mean()


@pytest.mark.parametrize("ppm", [-50, -28.25, -7.06, 0, 0.4, 14.13, 33, 50])
def test_free_gives_the_gains_the_offset_and_an_honest_noise_level(rng, ppm):
    samples = slots(rng, ppm) + (25 - 12j)
    response = sound(samples + noise(rng, samples.shape, 900))
    assert response.usable.all()
    assert response.cfo_hz == pytest.approx(ppm * 1e-6 * CARRIER_HZ, abs=60)
    gains = response.values.mean(axis=-1)
    np.testing.assert_allclose(gains * np.sign(gains[:, :1, :1]).conj() - GAINS, 0, atol=GAIN / 80)
    expected = 900 / 2048 / np.abs(PILOT.symbols[0, 0]) ** 2
    assert response.noise_variance.mean() == pytest.approx(expected, rel=0.1)
    assert spread(response.values) < 1.25 * expected
    assert response.time_s[1] == pytest.approx(0.02 + 1024 / 20e6)


@pytest.mark.parametrize(("period", "periods"), [(256, 1), (256, 2), (256, 45), (16384, 2)])
def test_free_takes_short_and_long_captures(rng, period, periods):
    pilot = design_pilot(20e6, period, np.r_[-40:0, 1:41][None] * (period // 100))
    gains = np.array([[GAIN]])
    samples = slots(rng, -44, gains, 2, periods, pilot)
    response = sound(samples + noise(rng, samples.shape, 9), Sounder(pilot, CARRIER_HZ))
    assert response.usable.all()
    assert np.abs(response.values.mean(axis=-1)) == pytest.approx(GAIN, rel=0.015)


def test_a_weak_stream_is_measured_beside_a_strong_one_and_an_absent_one_is_empty(rng):
    gains = GAIN * np.array([[1, 10 ** (-25 / 20)], [1, 0]])
    samples = slots(rng, 48, gains)
    response = sound(samples + noise(rng, samples.shape, 4))
    assert response.usable.all()
    assert np.abs(response.values[:, 0, 1]) == pytest.approx(gains[0, 1], rel=0.1)
    assert np.mean(np.abs(response.values[:, 1, 1]) ** 2) < 2 * response.noise_variance.mean()


def test_a_later_path_has_a_falling_phase(rng):
    time_s = np.arange(2048) / 20e6
    paths = [(0, GAIN, 0), (1, GAIN / 20, 30e-9)]
    values = sound(tones(PILOT, CARRIER_HZ, time_s, paths, 20, 0.3)[None, None]).values[0, 0, 1]
    slope = np.polyfit(PILOT.frequency_hz[1], np.unwrap(np.angle(values)), 1)[0]
    assert -slope / (2 * np.pi) == pytest.approx(30e-9, abs=0.5e-9)


def test_frames_are_found_15_db_under_the_noise(rng):
    samples = slots(rng, 37, GAINS[:, :1] / 30, count=8)
    response = sound(samples + noise(rng, samples.shape, 82 * 10**1.5))
    assert response.usable.all()
    assert response.cfo_hz == pytest.approx(37e-6 * CARRIER_HZ, abs=2000)


@pytest.mark.parametrize("shared", [False, True])
def test_false_alarms_stay_under_the_stated_rate(rng, shared):
    sounder = Sounder(PILOT, CARRIER_HZ, false_alarm=0.1)
    samples = noise(rng, (600, 1 if shared else 2, 512), 900) * np.ones((2, 1))
    rate = np.mean(sound(samples, sounder).faults & Fault.NO_FRAME == 0)
    assert (0.005 if shared else 0) <= rate < 0.1


def test_silence_tones_and_another_pilot_are_no_frame(rng):
    other = Pilot(PILOT.iq[:, ::-1], 20e6, -PILOT.subcarriers)
    tone = 500 * np.exp(2j * np.pi * 17 / 256 * np.arange(2048)) * np.ones((2, 2, 1))
    for samples in (0 * tone, tone, slots(rng, 3, pilot=other)):
        response = sound(samples)
        assert (response.faults & Fault.NO_FRAME).all()
        assert np.isfinite(response.values).all()
        assert (response.noise_variance > 0).all()


def test_it_searches_again_when_the_offset_jumps_and_repeats_itself_exactly(rng):
    epochs = [slots(rng, ppm, count=2) for ppm in (10, 10.5, -31, -31 + 14.127)]
    runs = []
    for _ in range(2):
        sounder = Sounder(PILOT, CARRIER_HZ)
        runs.append([sound(samples, sounder) for samples in epochs])
    found = [response.cfo_hz[0] / CARRIER_HZ * 1e6 for response in runs[0]]
    assert found == pytest.approx([10, 10.5, -31, -16.873], abs=0.02)
    for first, second in zip(*runs, strict=True):
        assert first.usable.all()
        np.testing.assert_array_equal(first.values, second.values)


@pytest.mark.parametrize("burst", [slice(0, 150), slice(700, 1500), slice(0, 2048)])
@pytest.mark.parametrize("power", [3e4, 1e6])
def test_a_burst_is_flagged_in_its_slot_alone(rng, burst, power):
    samples = slots(rng, -22)
    samples += noise(rng, samples.shape, 400)
    samples[2, :, burst] += noise(rng, burst.stop - burst.start, power)
    assert list(sound(samples).faults) == [0, 0, Fault.INTERFERENCE, 0]


def test_a_burst_over_a_whole_epoch_is_flagged_but_a_lasting_rise_is_accepted(rng):
    sounder, clean = Sounder(PILOT, CARRIER_HZ), slots(rng, 5, count=1)
    powers = [400] * 3 + [4e4] * 12
    faults = [sound(clean + noise(rng, clean.shape, p), sounder).faults[0] for p in powers]
    assert faults[:4] == [0, 0, 0, Fault.INTERFERENCE]
    assert faults[-1] == 0


@pytest.mark.parametrize("snr_db", [25, -2])
@pytest.mark.parametrize(("at", "lost"), [(1024, 77), (600, 1), (1400, 300)])
def test_a_break_is_flagged_as_lost_samples(rng, at, lost, snr_db):
    long = slots(rng, 31, periods=10)
    samples = long[..., :2048].copy()
    samples[1, :, at:] = long[1, :, at + lost : 2048 + lost]
    response = sound(samples + noise(rng, samples.shape, 1e5 / 10 ** (snr_db / 10)))
    assert list(response.faults) == [0, Fault.LOST_SAMPLES, 0, 0]


def test_phase_noise_and_iq_imbalance_raise_no_flag(rng):
    samples = slots(rng, 41, count=8) * np.logspace(0.5, -1.5, 8)[:, None, None]
    walk = np.cumsum(rng.normal(0, np.radians(2) / 16, (8, 1, 2048)), axis=-1)
    samples *= np.exp(1j * walk)
    response = sound(samples + 0.02 * samples.conj() + noise(rng, samples.shape, 9))
    assert response.usable.all()


def test_a_cabled_reference_makes_slots_coherent(rng):
    samples = slots(rng, -18, count=8)
    response = divide_by_reference(sound(samples + noise(rng, samples.shape, 900)), 0)
    error = response.values - (GAINS[1] / GAINS[0])[:, None]
    assert response.values.shape == (8, 1, 2, 100)
    assert np.mean(np.abs(error) ** 2) == pytest.approx(response.noise_variance.mean(), rel=0.1)


def test_an_unplugged_reference_is_no_frame(rng):
    samples = slots(rng, 9, GAINS * [[0], [1]], count=2)
    response = divide_by_reference(sound(samples + noise(rng, samples.shape, 9)), 0)
    assert (response.faults == Fault.NO_FRAME).all()


@pytest.mark.parametrize("used", [100, 127])
def test_timed_keeps_delay_and_phase_and_finds_the_noise_in_one_period(rng, used):
    pilot = design_pilot(20e6, 256, np.r_[-used:0, 1 : used + 1][None])
    starts_s = 3.0 + 1.23456e-3 * np.arange(24)
    paths = [(0, GAIN, 410e-9), (0, 0.3j * GAIN, 520e-9)]
    samples = np.array(
        [tones(pilot, CARRIER_HZ, start + np.arange(256) / 20e6, paths) for start in starts_s]
    )[:, None]
    capture = digitise(samples + 30 + noise(rng, samples.shape, 25))
    response = Sounder(pilot, CARRIER_HZ).timed(capture, starts_s)
    radio_hz = CARRIER_HZ + pilot.frequency_hz
    truth = sum(gain * np.exp(-2j * np.pi * radio_hz * delay) for _, gain, delay in paths)
    expected = 25 / 256 / np.abs(pilot.symbols[0, 0]) ** 2
    assert np.mean(np.abs(response.values - truth) ** 2) == pytest.approx(expected, rel=0.1)
    assert response.noise_variance == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("period", "bands", "rms", "worst"),
    [
        (3000, [(-1400, -1300), (900, 1000)], 0.006, 0.01),
        (6000, [(-2700, -600), (500, 2600)], 0.02, 0.1),  # cut out, so they err at their edges
    ],
)
def test_timed_removes_a_satellites_delay_and_doppler(period, bands, rms, worst):
    rate_hz, carrier_hz = 80e3 * period, 12.7e9
    pilot = design_pilot(rate_hz, period, np.array([np.arange(*band) for band in bands]))
    starts_s = 41.0 + 1e-3 * np.arange(2)
    doppler_hz, first_s = np.array([3e5, -2.1e5]), np.array([2.3e-3, 3.9e-3])

    def delay_s(stream, time_s):
        return first_s[stream] - doppler_hz[stream] / carrier_hz * (time_s - 41)

    paths = [(n, GAIN * 1j**n, lambda t, n=n: delay_s(n, t)) for n in range(2)]
    samples = [tones(pilot, carrier_hz, t + np.arange(period) / rate_hz, paths) for t in starts_s]
    middle_s = starts_s + period / 2 / rate_hz
    response = Sounder(pilot, carrier_hz).timed(
        digitise(np.array(samples)[:, None]),
        starts_s,
        delay_s=np.stack([delay_s(n, middle_s) for n in range(2)], axis=1),
        doppler_hz=np.tile(doppler_hz, (2, 1)),
    )
    errors = response.values[:, 0] / GAIN - [[1], [1j]]
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) < rms
    assert np.abs(errors.mean(axis=-1)).max() < 0.002
    assert np.abs(errors).max() < worst


@pytest.mark.parametrize(
    ("ppm", "interval_s", "periods"), [(-43, 1 / 120e3, 1), (17.3, 2.07e-4, 1), (49, 1e-3, 2)]
)
def test_a_sequence_stays_coherent(rng, ppm, interval_s, periods):
    pilot = design_pilot(61.44e6, 512, np.r_[-200:0, 1:201][None])
    starts_s, doppler_hz = (
        7.0 + interval_s * np.arange(16),
        0.3 / interval_s / 10 ** (interval_s < 1e-5),
    )
    paths = [(0, GAIN, 50e-9), (0, 0.4 * GAIN, 160e-9)]
    paths.append((0, 0.03 * GAIN, lambda t: 450e-9 - doppler_hz / 6e9 * (t - 7)))
    time_s = starts_s[:, None] + np.arange(512 * periods) / 61.44e6
    samples = np.array([tones(pilot, 6e9, t, paths, ppm, 0.123) for t in time_s])[:, None]
    capture = digitise(samples + (9 - 4j) + noise(rng, samples.shape, 100))
    response = Sounder(pilot, 6e9).sequence(capture, starts_s)
    assert response.usable.all()
    assert response.cfo_hz == pytest.approx(ppm * 6e3, abs=2e-4 / interval_s)
    taper = np.hanning(400) / np.hanning(400).sum()
    direct, mover = (
        response.values[:, 0, 0] @ (taper * np.exp(2j * np.pi * pilot.frequency_hz[0] * delay_s))
        for delay_s in (0, 400e-9)
    )
    assert direct == pytest.approx(direct[0] / abs(direct[0]) * GAIN, rel=0.02)
    mover = np.diff(mover)  # the static paths leak into its delay
    turn = np.angle(np.vdot(mover[:-1], mover[1:])) / (2 * np.pi)
    assert turn == pytest.approx(doppler_hz * interval_s, abs=0.005)


@pytest.mark.parametrize("change", [0.0, 0.01, -0.2, 1 / 3, 1.0])
def test_a_sequence_follows_a_change_of_offset_between_epochs(rng, change):
    """In subcarriers. A third of one does not show in the phases of slots three periods apart."""
    pilot = design_pilot(61.44e6, 512, np.r_[-100:0, 1:101][None])
    sounder, starts_s = Sounder(pilot, 6e9), 3 / 120e3 * np.arange(12)
    for ppm in (-11.0, -11.0 + 20 * change):
        time_s = starts_s[:, None] + np.arange(512) / 61.44e6
        samples = np.array([tones(pilot, 6e9, t, [(0, GAIN, 50e-9)], ppm, 0.123) for t in time_s])
        samples[5] = 0
        capture = digitise((samples + noise(rng, samples.shape, 100))[:, None])
        response = sounder.sequence(capture, starts_s)
        assert np.flatnonzero(~response.usable).tolist() == [5]
        assert response.cfo_hz == pytest.approx(ppm * 6e3, abs=10)


def test_a_capture_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match="whole number of periods"):
        sound(np.zeros((1, 1, 300), complex))
    with pytest.raises(InputError, match="a time for each slot"):
        Sounder(PILOT, CARRIER_HZ).timed(digitise(np.zeros((2, 1, 256), complex)), np.zeros(3))


def test_a_faster_drift_takes_no_more_memory():
    periods, peaks = np.ones((8, 2, 1, 2048), np.complex64), []
    for drift in (1e-5, 2.5e-4):  # two terms of the series, and six
        arguments = periods, np.zeros(8), np.full(8, drift)
        demodulate(*arguments)
        tracemalloc.start()
        demodulate(*arguments)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
