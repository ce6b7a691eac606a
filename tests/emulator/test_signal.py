"""The emulator's IQ, measured with plain FFTs and not with our own sounder."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from hil.emulator.core import Emulator
from hil.emulator.randomness import complex_normal
from hil.scenarios import load_scenario
from hil.scenarios.loading import parse_scenario
from radiotrack.channel.aperture import hop
from radiotrack.channel.links import feed_of
from radiotrack.ofdm.receiver import rig_pilot
from radiotrack.ris.codebook import focus
from radiotrack.ris.reflector import Reflector

RATE_HZ, CARRIER_HZ, SAMPLES = 20e6, 5.53e9, 2**15
NOW = np.array([0.5])
PLAIN_BENCH = Path(__file__).parents[1] / "release/scenarios/bench.toml"
"""With a room of point scatterers, and every part where the rig says."""


def ideal_bench(**changes):
    """The bench with nothing wrong but ``changes``, where ``__`` stands for a dot."""
    tables = load_scenario(PLAIN_BENCH).model_dump(mode="json")
    tables["world"] |= {"radios": {}, "room": None, "blockages": []}
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return Emulator(parse_scenario(tables, "test", overrides), seed=1)


def tone(bin_, level=8000):
    wave = level * np.exp(2j * np.pi * bin_ * np.arange(256) / 256)
    return np.rint(np.stack([[wave.real, wave.imag], np.zeros((2, 256))])).mT.astype(np.int16)


def cascades(rig, name, places_m):
    panel, wavelength_m = (
        rig.surfaces[name].aperture(rig.waveform.wavelength_m),
        rig.waveform.wavelength_m,
    )
    incident = hop(feed_of(rig, name).mounted, panel, wavelength_m)[0]
    return Reflector(panel, incident, wavelength_m).cascade(places_m)


def beam(rig, name, place_m):
    return focus(cascades(rig, name, place_m), rig.surfaces[name].states(rig.waveform.carrier_hz))[
        0
    ]


def steer(emulator):
    place_m = emulator.truth(0.5)[0].position_m[0]
    for name in emulator.rig.surfaces:
        emulator.apply(name, beam(emulator.rig, name, place_m))


def hear(emulator, iq, time_s=NOW):
    steer(emulator)
    emulator.transmit("tx", iq)
    return emulator.capture("rx", SAMPLES, time_s) @ [1, 1j]


def frequency_hz(signal):
    return (
        np.polyfit(np.arange(len(signal)), np.unwrap(np.angle(signal)), 1)[0] * RATE_HZ / 2 / np.pi
    )


def level_db(signal, bin_):
    turns = np.exp(-2j * np.pi * bin_ * np.arange(SAMPLES) / 256)
    return 20 * np.log10(abs(np.mean(signal * turns)))


@pytest.mark.parametrize(("tx_ppm", "rx_ppm"), [(20, -25), (-10, 15)])
def test_one_crystal_moves_carrier_and_sample_clock_alike(tx_ppm, rx_ppm):
    crystals = {
        "world__radios__tx__crystal_offset_ppm": tx_ppm,
        "world__radios__rx__crystal_offset_ppm": rx_ppm,
    }
    for bin_ in (-90, 90):
        sent_hz = bin_ * RATE_HZ / 256
        expected_hz = sent_hz + (CARRIER_HZ + sent_hz) * (tx_ppm - rx_ppm) * 1e-6
        heard = hear(ideal_bench(**crystals), tone(bin_))[0, 0]
        assert frequency_hz(heard) == pytest.approx(expected_hz, abs=10)  # the clock gives ±300


def test_silence_leaves_thermal_noise():
    emulator = ideal_bench(radios__rx__gain_db=62)
    noise = emulator.capture("rx", SAMPLES, NOW) @ [1, 1j]
    dbfs = 10 * np.log10(np.mean(np.abs(noise) ** 2) / 2047**2)
    assert dbfs == pytest.approx(-174 + 10 * np.log10(RATE_HZ) + 7 + 62, abs=0.15)


def test_the_noise_is_circular_and_gaussian(rng):
    samples = complex_normal(rng, (100_000,))
    for part in (samples.real, samples.imag):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.01
    assert abs(np.mean(samples**2)) < 0.02


def test_what_is_received_follows_what_was_sent():
    quiet, loud = (hear(ideal_bench(), tone(37, level))[0, 0] for level in (2000, 8000))
    assert level_db(loud, 37) - level_db(quiet, 37) == pytest.approx(12.04, abs=0.1)
    assert level_db(loud, 37) > level_db(loud, 38) + 50


def test_each_capture_has_its_own_phase():
    heard = hear(ideal_bench(), tone(1), 0.5 + 0.02 * np.arange(16))[:, 0, :256]
    phases = np.angle(np.fft.fft(heard)[:, 1])
    assert abs(np.exp(1j * np.diff(phases)).mean()) < 0.6


def test_a_strong_signal_clips_at_twelve_bits():
    heard = hear(ideal_bench(radios__tx__gain_db=0, radios__rx__gain_db=62), tone(9, 30000))
    assert (heard.real.min(), heard.real.max()) == (-2048, 2047)


def test_dc_and_image_stand_at_their_levels():
    flaws = {"world__radios__rx__dc_db": -30, "world__radios__rx__image_db": -25}
    heard = hear(ideal_bench(**flaws), tone(20))[0, 0]
    assert level_db(heard, 0) - 20 * np.log10(2047) == pytest.approx(-30, abs=0.2)
    assert level_db(heard, -20) - level_db(heard, 20) == pytest.approx(-25, abs=0.2)


@pytest.mark.parametrize("phase_deg", [140, -35])
def test_the_second_channel_is_offset(phase_deg):
    plain = hear(ideal_bench(), tone(20))[0]
    offset = hear(ideal_bench(world__radios__rx__channel_phase_deg=phase_deg), tone(20))[0]
    turn = np.vdot(*offset) / np.vdot(*plain)
    assert np.degrees(np.angle(turn)) == pytest.approx(phase_deg, abs=0.2)


def test_phase_noise_has_its_size():
    emulator = ideal_bench(world__radios__tx__phase_noise_deg=5, radios__tx__gain_db=-12)
    heard = hear(emulator, tone(0), 0.5 + 0.02 * np.arange(8))[:, 0]
    wander = np.log(heard / heard.mean(-1, keepdims=True))
    # Thermal noise spreads the amplitude as much as the phase.
    assert np.degrees(np.sqrt(wander.imag.var() - wander.real.var())) == pytest.approx(5, rel=0.1)


def test_the_room_is_ten_decibels_below_a_steered_beam():
    scenario, shares = load_scenario(PLAIN_BENCH, {"world.blockages": []}), []
    for seed in range(6):
        emulator = Emulator(scenario, seed)
        for time_s in np.arange(3.0, 30, 3):
            place_m = emulator.truth(time_s)[0].position_m[0]
            emulator.apply("left", beam(emulator.rig, "left", place_m))
            gains = emulator.links("rx", np.array([time_s]))[0][0].paths.gain[0, :, 0]
            steered, rest = gains[:, 1], gains.sum(-1) - gains[:, 1]
            shares.append(np.sum(np.abs(rest) ** 2) / np.sum(np.abs(steered) ** 2))
    assert 10 * np.log10(np.mean(shares)) == pytest.approx(-10, abs=1.5)
    assert np.ptp(10 * np.log10(shares)) > 10


def test_a_beam_is_strongest_where_it_was_aimed():
    rig = load_scenario(PLAIN_BENCH).rig
    places_m = np.array([[3, y, 1.3] for y in np.linspace(-1, 1, 41)])
    fields = cascades(rig, "left", places_m) @ beam(rig, "left", places_m[[12]])
    assert abs(np.abs(fields).argmax() - 12) <= 1


def test_the_seed_chooses_path_room_and_crystals():
    scenario = load_scenario(PLAIN_BENCH)

    def world(seed):
        emulator = Emulator(scenario, seed)
        emulator.transmit("tx", rig_pilot(scenario.rig).iq)
        return (
            emulator.truth(9.0)[0].position_m,
            emulator.links("rx", NOW)[0][0].paths.length_m[0, 3:],
            emulator.ends["rx"].rate_error,
            emulator.capture("rx", 512, NOW),
        )

    for first, again, other in zip(world(3), world(3), world(4), strict=True):
        np.testing.assert_array_equal(first, again)
        assert not np.array_equal(first, other)


def test_the_cart_keeps_its_speed_and_range():
    emulator = Emulator(load_scenario(PLAIN_BENCH), 5)
    pose = emulator.scene.stage.trajectories["cart"].at(np.arange(3.5, 32, 0.05))
    stepped = np.gradient(pose.position_m, 0.05, axis=0)
    np.testing.assert_allclose(stepped[1:-1], pose.velocity_mps[1:-1], atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(pose.velocity_mps[:, :2], axis=-1), 0.25, rtol=0.01)
    assert 1.8 < pose.position_m[:, 0].min() < pose.position_m[:, 0].max() < 3.6
    assert np.ptp(pose.position_m[:, 2]) > 0.2
