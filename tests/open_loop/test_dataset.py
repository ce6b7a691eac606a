"""Labelled responses."""

import h5py
import numpy as np
import pytest

import hil
from radiotrack.errors import InputError

WAVELENGTH_M = 299_792_458 / 3e9
TABLES = {
    "rig": {
        "waveform": {"carrier_hz": 3e9, "sample_rate_hz": 1e6, "period": 16, "subcarriers": 8},
        "timing": {"slots": 1, "slot_s": 0.01},
        "radios": {
            "tx": {"role": "transmit", "power_dbm": 30, "clock": "one"},
            "rx": {"role": "receive", "mover": "tag", "clock": "one"},
        },
        "surfaces": {"panel": {"position_m": [0, 1, 0], "phase_states": 2}},
        "movers": {"tag": {"region": {"min_m": [1, -1, 0], "max_m": [3, 1, 0]}}},
    },
    "world": {"movers": {"tag": {"kind": "legs", "position_m": [2, 0, 0]}}},
}


def made(path, *arguments, **options):
    hil.dataset(hil.load_scenario(TABLES), *arguments, path, **{"workers": 1} | options)
    with h5py.File(path) as file:
        names = "pose", "position_m", "profiles/panel", "response/rx"
        return [file[name][:] for name in names]


def free_space(first_m, second_m):
    distance_m = np.linalg.norm(np.subtract(first_m, second_m), axis=-1)
    return WAVELENGTH_M / (4 * np.pi * distance_m) * np.exp(-2j * np.pi * distance_m / WAVELENGTH_M)


def test_each_slot_has_the_response_of_its_labels(tmp_path):
    places_m = [[1, 0, 0], [2.5, 0.7, 0.2]]
    pose, position_m, profiles, response = made(tmp_path / "a.h5", places_m, [[1], [-1], [1]])
    assert pose.tolist() == [0, 0, 0, 1, 1, 1]
    np.testing.assert_array_equal(position_m[:, 0], np.repeat(places_m, 3, axis=0))
    np.testing.assert_allclose(profiles[:, 0], [1, -1, 1] * 2, atol=1e-6)
    reflected = free_space([0, 0, 0], [0, 1, 0]) * free_space([0, 1, 0], position_m[:, 0])
    expected = free_space([0, 0, 0], position_m[:, 0]) + profiles[:, 0] * reflected
    np.testing.assert_allclose(response.mean(axis=(1, 2, 3)), expected, rtol=1e-3)


def test_workers_change_nothing_and_no_two_poses_share_their_noise(tmp_path):
    same = np.tile([2.0, 0, 0], (130, 1))
    alone, spread = (made(tmp_path / f"{n}.h5", same, 2, workers=n) for n in (1, 2))
    for first, second in zip(alone, spread, strict=True):
        np.testing.assert_array_equal(first, second)
    assert len(np.unique(alone[3][:, 0, 0], axis=0)) == 260
    assert abs(alone[2].real.mean()) < 0.2


def test_an_interruption_keeps_what_was_done_and_marks_the_rest(tmp_path):
    def interrupt(done, total):
        assert (done, total) == (64, 100)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        made(tmp_path / "a.h5", 100, None, progress=interrupt)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["pose"][:].tolist() == [*range(64), *[-1] * 36]
        x_m = file["position_m"][:64, 0, 0]
    assert 1 < x_m.min() < 1.3 < 2.7 < x_m.max() < 3


@pytest.mark.parametrize("poses", [0, [[1, 2]], [[np.nan, 0, 0]], [[1] * 7], {"cart": [1, 0, 0]}])
def test_bad_poses_are_refused(poses, tmp_path):
    with pytest.raises(InputError, match="poses"):
        made(tmp_path / "a.h5", poses, None)
    assert not list(tmp_path.iterdir())
