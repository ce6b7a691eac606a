import numpy as np
import pytest
from scipy.io import savemat

import hil
from radiotrack.geometry.arrays import grid_elements
from tests.ofdm.by_hand import noise


def degrees_apart(ours, theirs):
    return np.degrees(np.arccos(np.clip(np.vecdot(ours, theirs), -1, 1)))


@pytest.mark.parametrize("coherent", [True, False])
def test_a_sweep_built_by_hand_is_located(program, rng, coherent):
    elements_m, feed_m = grid_elements(8, 8, (0.025, 0.025)), np.array([0.2, -0.3, 0.6])
    frequency_hz, place_m = 5.5e9 + 1e6 * np.arange(16), np.array([-2.0, 1.0, 5.0])
    profiles = 1j ** rng.integers(4, size=(120, 64))
    hops_m = np.linalg.norm(elements_m - [[feed_m], [place_m]], axis=-1)
    waves = np.exp(-2j * np.pi * np.outer(hops_m.sum(0), frequency_hz) / 299_792_458)
    response = profiles @ (waves / hops_m[0, :, None]) + 3 + noise(rng, (120, 16), 1)
    if not coherent:
        response *= np.exp(2j * np.pi * rng.random((120, 1)))
    arrays = {"frequency_hz": frequency_hz, "elements_m": elements_m, "feed_m": feed_m}
    savemat(
        "sweep.mat", arrays | {"response": response, "profiles": profiles, "coherent": coherent}
    )
    found = program("locate", "sweep.mat", "--json", "--plot", "a.png").json
    assert degrees_apart(found["directions"][0], place_m / np.linalg.norm(place_m)) < 1
    if coherent:
        length_m = np.linalg.norm(feed_m) + np.linalg.norm(place_m)
        assert found["delays_s"][0] == pytest.approx(length_m / 299_792_458, abs=0.5e-9)


def test_the_real_sweep_is_located_and_y_is_unknown(real_data):
    found = hil.locate(real_data / "openris/sweep_tx120.npz")
    errors = np.abs(found.angles_deg[:, 0] - np.loadtxt(real_data / "openris/truth_deg.txt"))
    assert np.median(errors) <= 0.8
    assert np.percentile(errors, 90) <= 2.5
    assert list(found.unknown_axes) == ["y"]


@pytest.mark.parametrize("scenario", ["bench", "bench-cabled"])
def test_sweep_and_locate_find_the_receiver_on_virtual_hardware(
    libiio, program, tmp_path, scenario
):
    swept = program("sweep", scenario, "--virtual-hardware", "--span", 45, "--json").json
    assert swept["coherent"] == (scenario == "bench-cabled")
    assert (tmp_path / "sweep.png").exists()
    found = program("locate", "sweep.npz", "--json").json
    assert degrees_apart(found["directions"][0], swept["true_directions"][0]) < 3  # of a 15° beam


def test_the_cabled_bench_keeps_to_three_centimetres_on_virtual_hardware(libiio):
    summary = hil.run("bench-cabled", epochs=40, wiring=hil.Wiring(virtual_hardware=True)).summary()
    assert summary["epochs_with_fix"] >= 30
    assert summary["position_rmse_m"] < 0.03


def test_the_cabled_bench_takes_no_echo_for_a_blocked_beam():
    """This room has an echo that leads the track away while the blockage from 18 s lasts."""
    result = hil.run("bench-cabled", epochs=126, seed=6, wiring=hil.Wiring(in_process=True))
    error_m = np.linalg.norm(result.errors().position_m[:, 0], axis=-1)
    assert error_m[112] < 0.03
    assert np.isnan(error_m[115:122]).all()


def test_a_file_that_is_no_sweep_is_refused(program):
    np.savez("a.npz", response=np.ones(3))
    assert "no frequency_hz" in program("locate", "a.npz", status=2).err
