import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import hil
from docs.real_data import holds
from radiotrack.errors import InputError
from radiotrack.estimation import Caveat
from radiotrack.estimation.sweep import Sweep, locate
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
    truths_deg = np.loadtxt(real_data / "openris/truth_deg.txt")
    errors = np.abs(found.angles_deg[:, 0] - truths_deg)
    assert np.mean(holds(found, truths_deg)) >= 0.85
    assert np.median(found.angle_std_deg[:, 0]) < 1.5
    assert np.isnan(found.ranges_m).all()
    assert np.median(errors) <= 0.8
    assert np.percentile(errors, 90) <= 2.5
    assert list(found.unknown_axes) == ["y"]


def test_a_real_sweep_with_a_mirror_lobe_has_intervals_that_hold_and_no_range(real_data):
    found = hil.locate(real_data / "openris/sweep_tx90.npz")
    held = holds(found, np.loadtxt(real_data / "openris/truth_tx90_deg.txt"))
    assert np.mean(held) >= 0.85
    assert held[6]  # whose answer is the mirror lobe
    assert np.isnan(found.ranges_m).all()
    assert sum(Caveat.POOR_FIT in each for each in found.caveats) < 8


def beam_sweep(rng, coherent, flaws, range_m):
    """An 8×8 panel under 625 beams. A flawed one has a taper, bad elements and a misplaced feed."""
    elements_m, feed_m = grid_elements(8, 8, (0.025, 0.025)), np.array([0, -0.5, 0.9])
    wavenumber, line = 2 * np.pi * 6e9 / 299_792_458, np.linspace(-0.7, 0.7, 25)
    aims = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    feed_ways_m = np.linalg.norm(feed_m - elements_m, axis=-1)
    profiles = np.exp(1j * wavenumber * (feed_ways_m - aims @ elements_m.T[:2]))
    truths = np.radians([65.0, 85, 120])
    places_m = range_m * np.column_stack([np.cos(truths), 0 * truths, np.sin(truths)])
    ways_m = np.linalg.norm(feed_m + flaws * np.array([0.01, 0, 0]) - elements_m, axis=-1)
    ways_m = ways_m + np.linalg.norm(places_m[:, None] - elements_m, axis=-1)
    gains = 1 + flaws * (noise(rng, 64, 0.04) - 40 * (elements_m**2).sum(-1))
    response = np.exp(-1j * wavenumber * ways_m) * gains / feed_ways_m @ profiles.T
    response = (response + noise(rng, response.shape, 0.1))[..., None]
    sweep = Sweep(response, np.array([6e9]), profiles, elements_m, feed_m, coherent)
    return locate(sweep), np.degrees(truths)


@pytest.mark.parametrize("coherent", [True, False])
def test_many_profiles_do_not_average_a_panels_flaws_away(rng, coherent):
    found, truths_deg = beam_sweep(rng, coherent, flaws=1, range_m=8)
    assert (np.abs(found.angles_deg[:, 0] - truths_deg) < 1.96 * found.angle_std_deg[:, 0]).all()
    assert (found.angle_std_deg < 3).all()
    assert np.isnan(found.ranges_m).all()


@pytest.mark.parametrize("coherent", [True, False])
def test_a_sound_panel_keeps_narrow_intervals_and_a_near_range(rng, coherent):
    found, truths_deg = beam_sweep(rng, coherent, flaws=0, range_m=0.6)
    assert (np.abs(found.angles_deg[:, 0] - truths_deg) < 4 * found.angle_std_deg[:, 0]).all()
    assert (found.angle_std_deg < 0.1).all()
    assert found.ranges_m == pytest.approx(0.6, abs=0.03)


def one_tone(rng, turn=(0, 0, 0), shift_m=(0, 0, 0), **tolerances):
    """The error of the cosines and its deviation, with the panel or its feed out of place."""
    elements_m, feed_m = grid_elements(8, 8, (0.025, 0.025)), np.array([0.5, -0.3, 0.9])
    profiles, towards = 1j ** rng.integers(4, size=(100, 64)), np.array([0.36, 0.48, 0.8])
    true_m = Rotation.from_rotvec(turn).apply(elements_m)
    ways_m = np.linalg.norm(feed_m + shift_m - true_m, axis=-1)
    waves = np.exp(-2j * np.pi * 6e9 / 299_792_458 * (ways_m - true_m @ towards)) / ways_m
    response = profiles @ waves + noise(rng, 100, 1e-3)
    arrays = response[None, :, None], np.array([6e9]), profiles, elements_m, feed_m
    found = locate(Sweep(*arrays, **tolerances))
    return found.directions[0, :2] - towards[:2], found.cosine_std[0]


@pytest.mark.parametrize(
    ("key", "std", "tolerance"),
    [("turn", np.radians(1), {"orientation_std_deg": 1}), ("shift_m", 0.01, {"feed_std_m": 0.01})],
)
def test_a_tolerance_states_the_error_that_it_allows(rng, key, std, tolerance):
    errors = [one_tone(rng, **{key: step})[0] for step in std * np.eye(3)]
    stated = one_tone(rng, **tolerance)[1]
    assert stated == pytest.approx(np.linalg.norm(errors, axis=0), rel=0.05)


@pytest.mark.parametrize("bad", [-1, np.nan, "wide", [1, 2]])
def test_a_tolerance_that_is_no_deviation_is_refused(rng, bad):
    with pytest.raises(InputError, match="feed_std_m"):
        one_tone(rng, feed_std_m=bad)


def test_a_room_does_not_widen_the_interval_beyond_twice_the_error():
    keys = "position_std_m", "orientation_std_deg"
    exact = {"world.misplaced": [], "radios.tx.antennas.0.position_std_m": 0}
    exact |= {f"surfaces.left.{key}": 0 for key in keys}
    swept = hil.sweep("bench-cabled", positions=6, span_deg=50, seed=3, overrides=exact)
    found = locate(swept.sweep)
    errors_deg = found.angles_deg - np.degrees(np.arccos(swept.true_directions[:, :2]))
    assert 0.5 < np.linalg.norm(found.angle_std_deg) / np.linalg.norm(errors_deg) < 2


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
    """With every part where the rig says, since a survey's errors alone give about as much."""
    exact = hil.load_scenario("bench-cabled", {"world.misplaced": []})
    summary = hil.run(exact, epochs=40, wiring=hil.Wiring(virtual_hardware=True)).summary()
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
