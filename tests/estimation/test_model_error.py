"""The estimator on arrays that are not what it was told, and in diffuse multipath."""

import numpy as np
import pytest
from scipy.special import chdtri

from hil.studies.estimators_trials import trial
from radiotrack.errors import InputError
from radiotrack.estimation import (
    Caveat,
    Cosine,
    Delay,
    Direction,
    PathModel,
    estimate_paths,
    estimate_subspace,
)
from tests.ofdm.by_hand import noise

FREQUENCY_HZ = np.arange(-16, 16) * 1e6


def model(antennas):
    return PathModel([Cosine(np.arange(antennas) / 2, 1.0, 0), Delay(FREQUENCY_HZ, 1)])


def wave(antennas, cosine, delay_s):
    return np.exp(2j * np.pi * (cosine * np.arange(antennas)[:, None] / 2 - FREQUENCY_HZ * delay_s))


def test_element_errors_are_no_paths_and_a_weak_path_still_is(rng):
    gains = 1 + noise(rng, (8, 1), 0.05**2)
    data = gains * (wave(8, 0.3, 0) + 0.01 * wave(8, -0.5, 200e-9)) + noise(rng, (8, 32), 1e-5)
    assert len(estimate_paths(data, model(8), model_error=0).paths) > 3
    strong, weak = estimate_paths(data, model(8)).paths
    assert weak["delay"] == pytest.approx(200e-9, abs=2e-9)
    assert strong.caveats == Caveat.NONE
    # The CRB of a line whose elements each have an SNR of 1 / 0.05².
    expected = 0.05 / np.sqrt(2 * 8 * np.var(np.pi * np.arange(8)))
    assert 0.5 < strong.std("cosine") / expected < 2


def test_two_antennas_cannot_show_their_error_so_it_is_assumed(rng):
    data = wave(2, 0.3, 0) + noise(rng, (2, 32), 1e-6)
    path = estimate_paths(data, model(2), model_error=0.1).paths[0]
    assert path.std("cosine") == pytest.approx(0.1 / np.pi, rel=0.1)


def test_two_antennas_still_find_a_weak_path_beside_a_strong_one(rng):
    data = wave(2, 0.3, 0) + 0.08 * wave(2, -0.6, 45e-9) + noise(rng, (2, 32), 1e-5)
    delays_s = [path["delay"] for path in estimate_paths(data, model(2)).paths]
    assert delays_s == pytest.approx([0, 45e-9], abs=1e-9)


def test_an_array_that_is_far_off_keeps_its_paths_at_other_delays(rng):
    data = np.array([[1], [0.3]]) * (wave(2, 0.3, 0) + 0.5 * wave(2, -0.6, 300e-9))
    delays_s = [
        each["delay"] for each in estimate_paths(data + noise(rng, (2, 32), 1e-4), model(2)).paths
    ]
    assert delays_s == pytest.approx([0, 300e-9], abs=3e-9)


def test_a_tilted_band_is_no_cancelling_pair(rng):
    data = wave(4, 0.3, 0) * (1 + FREQUENCY_HZ / 40e6) + noise(rng, (4, 32), 1e-6)
    assert abs(estimate_paths(data, model(4), model_error=0).paths[0].gain) > 3
    assert [round(abs(path.gain)) for path in estimate_paths(data, model(4)).paths] == [1]


@pytest.mark.parametrize("scene", ["uncalibrated", "diffuse"])
def test_intervals_hold_where_the_model_does_not(rng, scene):
    outcomes = [each for _ in range(12) for each in trial(scene, 40, rng)]
    assert np.mean([each.squared_error / each.bound for each in outcomes]) > 3
    assert np.mean([each.distance < chdtri(1, 0.05) for each in outcomes]) > 0.8
    assert np.mean([each.distance for each in outcomes]) > 0.4


@pytest.mark.parametrize("model_error", [-0.1, 5, np.nan])
def test_a_model_error_that_is_no_fraction_is_refused(model_error):
    with pytest.raises(InputError, match="model_error"):
        estimate_paths(wave(2, 0, 0), model(2), model_error=model_error)


def test_real_arrays_give_gains_that_the_data_bear_and_beat_bartlett(real_data):
    links = np.load(real_data / "espargos/links.npz")
    array = Direction(links["elements_m"], 299_792_458 / 2.472e9, 0)
    cosines = []
    for csi in links["csi"]:
        paths = estimate_paths(csi, PathModel([array, Delay(links["frequency_hz"], 1)])).paths
        assert 0.3 < abs(paths[0].gain) / np.sqrt(np.mean(np.abs(csi) ** 2)) < 1.5
        plain = estimate_subspace(csi, array, "bartlett", count=1).paths
        cosines.append([paths[0]["direction"][0], plain[0]["direction"][0]])
    errors = np.abs(np.arcsin(cosines) - np.arcsin(links["true_cosine_x"])[:, None])
    ours, bartlett = np.median(errors, axis=0)
    assert ours <= bartlett
