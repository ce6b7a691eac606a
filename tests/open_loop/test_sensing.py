"""What moves, from the whole of a capture."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.sensing.doppler import range_doppler
from hil.sensing.snapshots import Snapshot
from hil.views.channel import draw_channel

SENSING = Path(__file__).parents[2] / "examples/sensing.toml"
HERE = hil.Wiring(in_process=True)
C_MPS = 299_792_458.0
BINS = np.r_[-24:0, 1:25]


def walked(tmp_path, speed_mps, changes, epochs):
    """The echoes of someone who keeps as far from both radios, and their true Doppler shifts."""
    course = {"kind": "legs", "position_m": [2, 0, 0]}
    course["legs"] = [{"duration_s": 9, "velocity_mps": [speed_mps, 0, 0]}]
    changes = changes | {"world.people": [{"course": course}]}
    hil.capture(SENSING, tmp_path / "a.h5", epochs=epochs, overrides=changes, wiring=HERE)
    found = hil.sound(tmp_path / "a.h5", remove_static=True)
    x_m = 2 + speed_mps * found.doppler.echoes[:, 0]
    return found, -2 * speed_mps * x_m / np.sqrt(x_m**2 + 1 + 0.125**2) * 3.7e9 / C_MPS


@pytest.mark.parametrize("speed_mps", [1.0, -1.3])
def test_a_walker_shows_at_its_doppler_shift_between_free_running_plutos(tmp_path, speed_mps):
    found, true_hz = walked(tmp_path, speed_mps, {}, 1)
    assert abs(found.cfo_hz) > 1e4
    assert len(true_hz) >= 2
    assert found.doppler.echoes[:, 1] == pytest.approx(true_hz, abs=1)
    assert not found.doppler.is_mirrored
    brightest_hz = found.doppler.doppler_hz[found.doppler.power.max(1).argmax()]
    assert brightest_hz == pytest.approx(true_hz.mean(), abs=3)


def test_brief_slots_give_the_size_of_the_shift_and_doubt_its_sign(tmp_path):
    brief = {"waveform.periods": 16, "timing.slot_s": 0.005, "timing.slots": 20}
    found, true_hz = walked(tmp_path, 1.0, brief, 6)
    assert len(true_hz) >= 1
    assert np.abs(found.doppler.echoes[:, 1]) == pytest.approx(np.abs(true_hz), abs=1)
    assert found.doppler.is_mirrored
    draw_channel(found, tmp_path / "a.png")


def by_hand(rng, samples, echo):
    """At 1 MS/s, with a CFO, a wandering phase, lost samples, and late on an echo 3 µs behind."""
    spectrum = np.zeros(64, complex)
    spectrum[BINS] = np.exp(2j * np.pi * rng.uniform(size=len(BINS)))
    pilot, time_s = np.fft.ifft(spectrum), np.arange(samples) / 1e6
    sent = np.resize(pilot, samples)
    late = echo * (time_s > 0.8) * np.roll(sent, 3) * np.exp(2j * np.pi * 60 * time_s)
    heard = (sent + late) * np.exp(2j * np.pi * (2e3 * time_s + 2 * time_s**2))
    heard += rng.normal(0, 0.007, 2 * samples).view(complex)
    return np.delete(heard, np.s_[300_000:300_021]), pilot


def test_an_echo_late_in_a_long_capture_is_found_under_the_direct_path(rng):
    capture, pilot = by_hand(rng, 1_280_000, 0.01)
    whole = hil.sound(capture, pilot, rate_hz=1e6)
    time_s, doppler_hz, delay_s, gain_db = whole.doppler.echoes.T
    assert time_s.min() > 0.65
    clear = time_s > 0.93
    assert clear.sum() >= 2
    assert doppler_hz[clear] == pytest.approx(60, abs=0.5)
    assert delay_s[clear] == pytest.approx(3e-6, abs=0.3e-6)
    assert gain_db[clear] == pytest.approx(-40, abs=1)
    assert whole.doppler.power.max() == pytest.approx(1, rel=0.05)
    assert whole.paths_span_s[1] < 0.9 < whole.doppler.duration_s


def test_a_capture_too_short_for_a_map_says_so(rng, caplog):
    capture, pilot = by_hand(rng, 320_000, 0)
    assert hil.sound(capture[:4000], pilot, rate_hz=1e6, remove_static=True).doppler is None
    assert "--max-doppler" in caplog.text


def test_the_maps_take_no_more_memory_for_a_longer_capture(rng):
    def peak_bytes(duration_s):
        noise = (rng.normal(0, 0.1, (1, 96)).view(complex) for _ in range(200 * duration_s))
        stream = (Snapshot(n / 200, 0, 1 + each) for n, each in enumerate(noise))
        tracemalloc.start()
        found = range_doppler(stream, BINS, 1e4, duration_s, 100, True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert not len(found.echoes)
        return peak

    assert peak_bytes(20) < 1.3 * peak_bytes(2)
