"""The radios' analogue filters: their model, and taking them out."""

import numpy as np
import pytest
from scipy import signal

import hil
from hil.calibration import calibrate_channels
from hil.devices.connect import connect
from radiotrack.epoch import Epoch, Plan
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.pilots import design_pilot
from radiotrack.ofdm.receiver import Receivers
from radiotrack.rig.passband import ad936x_response

HERE = hil.Wiring(in_process=True)
PILOT = design_pilot(20e6, 256, np.r_[-101:-5, 6:102][None]).iq[0] @ [1, 1j]
FREQUENCY_HZ = np.fft.fftfreq(256, 1 / 20e6)


def analogue(order, corner_hz):
    return signal.freqs(*signal.butter(order, corner_hz, analog=True), FREQUENCY_HZ)[1]


def captured(rng, response):
    period = np.fft.ifft(np.fft.fft(PILOT) * response)
    return np.tile(period, 24) + rng.normal(0, 50, (24 * 256, 2)) @ [1, 1j]


def test_the_model_is_that_of_the_data_sheet():
    for way, (third, first) in {"transmit": (1.6, 5), "receive": (1.4, 2.5)}.items():
        expected = analogue(3, third * 9e6) * analogue(1, first * 9e6)
        np.testing.assert_allclose(ad936x_response(way, FREQUENCY_HZ, 18e6), expected)


@pytest.mark.parametrize("scale", [0.85, 1.0, 1.2, 100])
def test_first_light_shows_one_path_whatever_the_units_corners(loopback, scale):
    (path,) = hil.sound(loopback(filter_scale=scale).uri, transmit=True, samples=8192).paths
    assert not path.caveats


def test_a_cabled_capture_calibrates_any_radios(rng, tmp_path):
    radios, saved = analogue(5, 9e6) * analogue(1, 12e6), tmp_path / "radios.toml"
    echo = 1 + 0.1j * np.exp(-2j * np.pi * FREQUENCY_HZ * 120e-9)
    cable, room = captured(rng, radios), captured(rng, radios * echo)
    assert len(hil.sound(cable, PILOT, rate_hz=20e6, save_calibration=saved).paths) == 1
    first, second = hil.sound(room, PILOT, rate_hz=20e6, calibration=saved).paths
    assert (second.delay_s * 1e9, second.gain_db) == pytest.approx((120, -20), abs=0.3)
    assert not first.caveats
    with pytest.raises(InputError, match="for 20 MS/s"):
        hil.sound(room, PILOT, rate_hz=10e6, calibration=saved)
    with pytest.raises(JobError, match="multipath"):
        hil.sound(room, PILOT, rate_hz=20e6, save_calibration=tmp_path / "wrong.toml")
    assert list(tmp_path.iterdir()) == [saved]


@pytest.mark.parametrize("channels", [1, 2])
def test_calibrate_measures_the_filters_and_a_run_takes_them_out(plain_scenario, channels):
    def ripple_db(scenario):
        with connect(scenario, HERE) as devices:
            epoch = Epoch(0, *devices.execute(Plan(np.arange(8) * 0.02)))
            values = Receivers(devices.rig, devices.pilot)("rx", epoch, None).values
        return np.ptp(10 * np.log10(np.mean(np.abs(values) ** 2, axis=(0, 1))))

    unit = {"hardware": "pluto-2r2t"}
    radios = {
        "tx": unit | {"role": "transmit", "antennas": [{}, {"position_m": [0, 0.01, 0]}]},
        "rx": unit | {"role": "receive", "mover": "cart", "antennas": [{"shape": [channels, 1]}]},
    }
    scenario = plain_scenario(radios).changed(
        {
            "rig.radios.rx.gain_db": 40,
            "rig.waveform.layout": "subbands",
            "rig.waveform.subband_gap": 9,
            "world.radios": {"tx": {"filter_scale": 1.05}, "rx": {"filter_scale": 0.9}},
        }
    )
    calibrated = calibrate_channels(scenario, HERE).scenario
    assert ripple_db(scenario) > 1.5
    assert ripple_db(calibrated) < 0.25
    assert ripple_db(calibrated.changed({"rig.waveform.sample_rate_hz": 10e6})) > 1.5
