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
    assert len(program(*asked, *more).out.split("angle (°)")[1].strip().splitlines()) == 3
    assert (tmp_path / "a.png").stat().st_size > 10_000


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
