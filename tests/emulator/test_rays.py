"""A traced room, against rays that are worked out by hand."""

import numpy as np
import pytest
from scipy.io import savemat

import hil
from hil.emulator.core import Emulator
from radiotrack.errors import InputError

C_MPS, CARRIER_HZ = 299_792_458.0, 3e9
WAVELENGTH_M = C_MPS / CARRIER_HZ
SOURCE_M, SINK_M, IMAGE_M = np.array([[0.0, 0, 1], [4, 0, 1], [0, 3, 1]])
"""The wall is at y = 1.5, so the reflected ray is 5 m long."""
WALL = 0.5j


def traced(sight=1.0):
    return {
        "carrier_hz": CARRIER_HZ,
        "source_m": [SOURCE_M],
        "sink_m": [SINK_M],
        "gain": np.array([[sight / 4, WALL / 5, np.nan]]) * WAVELENGTH_M / (4 * np.pi),
        "delay_s": np.array([[4, 5, np.nan]]) / C_MPS,
        "departure": [[[1, 0, 0], [0.8, 0.6, 0], [0, 0, 0]]],
        "arrival": [[[-1, 0, 0], [-0.8, 0.6, 0], [0, 0, 0]]],
    }


def heard(path, place_m, roles=("transmit", "receive")):
    """The gains between the source and two elements, 4 cm apart along y, that stand at a place."""
    pair = {"shape": [2, 1], "pitch_m": [0.04, 0.04], "position_m": list(place_m)}
    radios = {
        "one": {"role": roles[0], "antennas": [{"position_m": list(SOURCE_M)}]},
        "pair": {"role": roles[1], "antennas": [pair]},
    }
    waveform = {"carrier_hz": CARRIER_HZ, "sample_rate_hz": 1e6, "period": 16, "subcarriers": 8}
    rig = {"waveform": waveform, "timing": {"slots": 1, "slot_s": 1}, "radios": radios}
    emulator = Emulator(hil.load_scenario({"rig": rig, "world": {"rays": {"file": str(path)}}}))
    (link,), _ = emulator.links(next(iter(emulator.rig.receivers)), np.zeros(1))
    return link.paths.gain.sum(-1).ravel(), link.paths.length_m[0]


def wave(from_m, place_m):
    distance_m = np.linalg.norm(place_m + np.outer([-0.02, 0.02], [0, 1, 0]) - from_m, axis=-1)
    return WAVELENGTH_M / (4 * np.pi * distance_m) * np.exp(-2j * np.pi * distance_m / WAVELENGTH_M)


@pytest.mark.parametrize("sight", [1.0, 0.0, -0.3j])
@pytest.mark.parametrize("roles", [("transmit", "receive"), ("receive", "transmit")])
@pytest.mark.parametrize("shift_m", [(0, 0, 0), (0.21, -0.17, 0.13)])
def test_the_field_is_that_of_the_source_and_its_image(tmp_path, sight, roles, shift_m):
    np.savez(tmp_path / "a.npz", **traced(sight))
    place_m = SINK_M + shift_m
    gain, length_m = heard(tmp_path / "a.npz", place_m, roles)
    expected = sight * wave(SOURCE_M, place_m) + WALL * wave(IMAGE_M, place_m)
    np.testing.assert_allclose(gain, expected, atol=4e-6)
    assert length_m == pytest.approx(np.linalg.norm(place_m - [SOURCE_M, IMAGE_M], axis=-1))


def test_a_hop_that_was_not_traced_is_in_free_space_with_a_warning(tmp_path, caplog):
    savemat(tmp_path / "a.mat", traced(0.0))
    place_m = np.array([2.0, 0, 1])
    np.testing.assert_allclose(heard(tmp_path / "a.mat", place_m)[0], wave(SOURCE_M, place_m), 1e-5)
    assert "trace more places" in caplog.text


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"carrier_hz": 28e9}, "trace again"),
        ({"gain": [[-60, -70, 0]]}, "not in dB"),
        ({"delay_s": [[0, 3e-9, 0]]}, "straight line"),
        ({"arrival": np.ones((1, 3, 2))}, r"arrival as \[1, 3, 3\]"),
        ({"departure": np.ones((1, 3, 3))}, "unit vectors"),
        ({"sink_m": "rx"}, "numbers named sink_m"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, changed, message):
    np.savez(tmp_path / "a.npz", **traced() | changed)
    with pytest.raises(InputError, match=message):
        heard(tmp_path / "a.npz", SINK_M)
