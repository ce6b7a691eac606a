"""``sound`` on captures that were built by hand, and on other people's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hil
from tests.ofdm.by_hand import noise, qpsk_symbol, repeated

RATE_HZ, CARRIER_HZ = 20e6, 5.5e9
PATHS = [(0, 0, 0, 12), (-6, 60, 40, -31), (-15, 210, -75, 48)]  # dB, ns, Hz, degrees


def three_paths(rng, ppm):
    waveform = qpsk_symbol(rng)
    paths = [
        (
            10 ** (gain / 20) * np.exp(2j * np.pi * rng.random()),
            delay * 1e-9 * RATE_HZ,
            doppler / RATE_HZ,
            np.sin(np.radians(angle)),
        )
        for gain, delay, doppler, angle in PATHS
    ]
    clean = repeated(waveform, 74_000, paths, ppm=ppm, start=rng.uniform(0, 256), antennas=2)
    noisy = clean + noise(rng, clean.shape, np.mean(np.abs(clean) ** 2) / 100)
    return np.round(300 * noisy + (25 - 14j)), waveform


@pytest.mark.parametrize(("ppm", "tied"), [(-45, True), (0.3, True), (45, True), (-17, False)])
def test_three_paths_are_found_through_any_crystal_error(rng, ppm, tied):
    spacing_m = 299_792_458 / CARRIER_HZ / 2
    known = {"carrier_hz": CARRIER_HZ, "spacing_m": spacing_m} if tied else {}
    channel = hil.sound(*three_paths(rng, ppm), rate_hz=RATE_HZ, **known)
    found = [(e.gain_db, e.delay_s * 1e9, e.doppler_hz, e.angle_deg) for e in channel.paths]
    assert len(found) == 3
    errors = np.abs(np.array(found, float) - PATHS)
    assert (errors < [0.3, 0.5, 2, 0.3])[:, : 3 + tied].all()
    assert channel.drift_ppm == pytest.approx(ppm, abs=0.05)
    assert channel.cfo_hz == pytest.approx(ppm * 5500, abs=2)
    assert channel.snr_db == pytest.approx(20, abs=0.5)


def test_the_command_prints_paths_and_draws_them(program, rng, tmp_path):
    capture, waveform = three_paths(rng, 20)
    np.save("capture.npy", capture * 1e-9)
    np.save("pilot.npy", waveform)
    asked = "sound", "capture.npy", "--waveform", "pilot.npy"
    assert "--rate" in program(*asked, status=2).err
    more = "--rate", "20M", "--carrier", "5.5GHz", "--spacing", "27.25mm", "--plot", "a.png"
    assert len(program(*asked, *more).out.split("AoA (°)")[1].strip().splitlines()) == 3
    assert (tmp_path / "a.png").stat().st_size > 10_000


def two_streams(rng, samples, aod_deg):
    """Both on the same subcarriers, from antennas λ/2 apart, by way of two paths."""
    waveform = np.array([qpsk_symbol(rng), qpsk_symbol(rng)])
    turns = np.exp(1j * np.pi * np.sin(np.radians(aod_deg)))
    clean = sum(
        repeated(
            each, samples, [(turns[0] ** at, 0, 0, 0.2), (0.4 * turns[1] ** at, 4, 0, -0.5)],
            ppm=10, start=40, antennas=2,
        )
        for at, each in enumerate(waveform)
    )  # fmt: skip
    return clean + noise(rng, clean.shape, np.mean(np.abs(clean) ** 2) / 300), waveform


@pytest.mark.parametrize("aod_deg", [(25, -40), (-10, 55)])
def test_two_streams_give_each_path_its_aod(rng, aod_deg):
    half_m = 299_792_458 / CARRIER_HZ / 2
    channel = hil.sound(
        *two_streams(rng, 4000, aod_deg), rate_hz=RATE_HZ, carrier_hz=CARRIER_HZ,
        spacing_m=half_m, transmit_spacing_m=half_m,
    )  # fmt: skip
    assert_allclose([each.aod_deg for each in channel.paths], aod_deg, atol=0.5)
    assert_allclose([each.angle_deg for each in channel.paths], [11.54, -30], atol=0.5)
    assert channel.snr_db == pytest.approx(24.8, abs=0.5)
    assert abs(channel.cfo_hz - 55_000) < 4 * channel.cfo_std_hz < 40


def test_without_their_spacing_each_stream_has_paths_of_its_own(rng):
    channel = hil.sound(*two_streams(rng, 4000, (25, -40)), rate_hz=RATE_HZ)
    found = sorted(
        (each.stream, round(each.delay_s * 1e8), round(each.gain_db)) for each in channel.paths
    )
    assert found == [(0, 0, 0), (0, 20, -8), (1, 0, 0), (1, 20, -8)]


def test_one_frame_has_a_cfo_and_no_doppler(program, rng):
    capture, waveform = two_streams(rng, 500, (25, -40))
    np.save("capture.npy", capture)
    np.save("pilot.npy", waveform)
    asked = "sound", "capture.npy", "--waveform", "pilot.npy", "--rate", "20M"
    found = program(*asked, "--json").json
    assert abs(found["cfo_hz"] - 55_000) < 4 * found["cfo_std_hz"] < 400
    assert [each["doppler_hz"] for each in found["paths"]].count(None) == 3
    assert program(*asked, "--plot", "a.png").out.count("unknown") == 4  # with the drift


def test_the_snr_of_a_signal_far_under_the_noise(rng):
    waveform = qpsk_symbol(rng)
    capture = repeated(waveform, 8000, [(1, 0, 0, 0)], ppm=5) + noise(rng, (1, 8000), 30)
    assert hil.sound(capture, waveform, rate_hz=RATE_HZ).snr_db == pytest.approx(-14.8, abs=1)


def test_the_edge_of_a_filter_is_no_train_of_paths(rng):
    waveform = qpsk_symbol(rng, used=250)
    passed = np.fft.ifft(np.fft.fft(waveform) * (np.abs(np.fft.fftfreq(256)) < 0.35))
    capture = repeated(passed, 3000, [(1, 0, 0, 0)], start=30.3) + noise(rng, (1, 3000), 1e-3)
    assert len(hil.sound(capture, waveform, rate_hz=RATE_HZ).paths) == 1


def test_a_real_capture_of_two_streams(real_data):
    folder = real_data / "ad9361_mimo"
    channel = hil.sound(folder / "RX.mat", folder / "waveform.npy", rate_hz=20e6)
    assert_allclose([*channel.frame_starts, *channel.breaks], [1939, 1177], atol=3)
    assert channel.cfo_hz == pytest.approx(640, abs=30)
    assert channel.snr_db == pytest.approx(27, abs=1)
    assert {each.stream for each in channel.paths} == {0, 1}
    assert max(abs(each.delay_s) for each in channel.paths) < 100e-9


@pytest.mark.parametrize("tones", [0, 1, 5])
def test_noise_and_tones_hold_no_frame(program, rng, tones):
    cycles = np.outer(rng.uniform(-0.4, 0.4, tones), np.arange(10_000))
    np.save("capture.npy", noise(rng, 10_000, 1) + 30 * np.exp(2j * np.pi * cycles).sum(0))
    np.save("pilot.npy", qpsk_symbol(rng))
    said = program("sound", "capture.npy", "--waveform", "pilot.npy", "--rate", "1M", status=1)
    assert "no frame" in said.err


@pytest.mark.parametrize("snr_db", [None, 5])
def test_a_real_pluto_capture(real_data, rng, snr_db):
    capture = np.load(real_data / "pluto_ofdm/recorded_signal_strong.npy")
    if snr_db is not None:
        capture = capture + noise(rng, capture.shape, np.var(capture) / 10 ** (snr_db / 10))
    channel = hil.sound(capture, real_data / "pluto_ofdm/tx_signal.npy", rate_hz=1e6)
    assert channel.cfo_hz == pytest.approx(1606, abs=10)
    assert_allclose(channel.frame_starts[:3], [39, 2539, 5039], atol=1)


def test_real_ad9361_captures_and_their_break(real_data):
    folder = real_data / "ad9361_ofdm"
    whole, broken = (
        hil.sound(folder / name, folder / "TX_signal.mat", rate_hz=20e6)
        for name in ("RX2.mat", "RX.mat")
    )
    assert_allclose(whole.frame_starts[:2], [441, 1413], atol=2)
    assert_allclose(whole.breaks, [176], atol=8)  # its phase steps by 108° there
    assert np.abs(broken.frame_starts - 1395).min() <= 2
    assert np.abs(broken.frame_starts - 839).min() > 100
    assert len(broken.breaks) == 1
    assert 839 < broken.breaks[0] <= 1397
