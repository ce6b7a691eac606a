"""The bench, end to end. `radiotrack study bench` holds it to the same figures on many seeds."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import hil
from hil.devices.connect import Wiring
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import load_scenario
from radiotrack.geometry import so3
from radiotrack.track import Track

RELEASED = Path(__file__).parents[1] / "release/scenarios"


@pytest.fixture(scope="module")
def result():
    return simulate("bench", epochs=280)


def test_it_tracks_to_five_centimetres_with_an_honest_covariance(result):
    summary = result.summary()
    assert summary["epochs_with_fix"] > 150
    assert 0.7 * summary["position_bound_m"] < summary["position_rmse_m"] <= 0.05
    assert summary["heading_rmse_deg"] <= 5
    assert summary["nees"] <= 2
    assert summary["epochs_trusted"] > 0.85 * summary["epochs"]


@pytest.mark.xfail(reason="NEES is 0.46: an unknown coupling leaves wrong poses open", strict=True)
def test_its_covariance_is_no_wider_than_it_need_be(result):
    assert result.summary()["nees"] >= 0.5


def test_it_starts_with_no_fix_and_finds_the_cart_again_after_the_blockage(result):
    time_s, fixed = result.track.time_s, np.isfinite(result.track.position_m[:, 0, 0])
    assert not fixed[0]
    assert fixed[(time_s > 5) & (time_s < 18)].all()
    assert not fixed[(time_s > 18.7) & (time_s < 19.5)].any()
    assert fixed[time_s > 20.5].all()


def test_the_turn_about_the_baseline_is_shown_as_unknown(result):
    variances, axes = np.linalg.eigh(result.track.orientation_covariance_rad2[-1, 0])
    assert np.degrees(np.sqrt(variances[2])) > 90
    assert np.degrees(np.sqrt(variances[1])) < 5
    assert abs(axes[1, 2]) == pytest.approx(1)


def test_without_a_calibration_it_warns_and_gives_no_heading(caplog):
    uncalibrated = {"radios.rx.calibrations": []}
    result = run("bench", epochs=40, overrides=uncalibrated, wiring=Wiring(in_process=True))
    assert "radiotrack calibrate" in caplog.text
    assert result.summary()["heading_rmse_deg"] is None
    assert result.summary()["position_rmse_m"] < 0.08


def test_a_room_that_stays_dark_never_gives_a_fix():
    dark = load_scenario("bench", {"world.blockages": [{"loss_db": 60}]})
    assert simulate(dark, epochs=60).summary()["epochs_with_fix"] == 0


@pytest.mark.parametrize("tracker", ["eskf", "fusion", "ekf"])
def test_the_other_trackers_follow_too(tracker):
    summary = simulate(load_scenario("bench", {"tracker.name": tracker}), epochs=40).summary()
    assert summary["epochs_with_fix"] > 25
    assert summary["position_rmse_m"] < 0.08


def test_an_imu_shows_the_third_axis():
    sensor = {"gyro_bias_std": 0.01, "linear_bias_std": 0.05}
    result = simulate(load_scenario("bench", {"imu": sensor}), epochs=100)
    turn = so3.multiply(so3.inverse(result.truth.quaternion_xyzw), result.track.quaternion_xyzw)
    assert np.degrees(np.linalg.norm(so3.log(turn[-1, 0]))) < 3
    assert result.summary()["position_rmse_m"] < 0.05
    assert 0.5 <= result.summary()["nees"] <= 2


def test_smoothing_lowers_the_error():
    exact = load_scenario(RELEASED / "bench.toml")  # what a survey leaves does not smooth away
    tracks = []
    smoothed = simulate(
        exact, epochs=50, smooth=True, observers=[lambda e, _: tracks.append(e.track)]
    )
    filtered = replace(smoothed, track=Track.concatenate(tracks))
    assert smoothed.summary()["position_rmse_m"] < 0.85 * filtered.summary()["position_rmse_m"]


def test_a_track_that_starts_fast_is_not_given_up_for_its_predicted_spread():
    track = simulate(load_scenario("bench", {"settings.speed_mps": 1}), epochs=20).track
    has_fix = np.isfinite(track.position_m[:, 0, 0])
    assert track.time_s[has_fix][0] < 1.5
    assert has_fix[has_fix.argmax() :].all()


def test_at_walking_pace_the_jumps_track_from_iq_and_replay_without_the_truth(tmp_path):
    path, blocked = tmp_path / "walk.h5", [{"start_s": 2.0, "duration_s": 0.6}]
    changes = {"world.movers.cart.rest_s": 0, "world.blockages": blocked}
    live = run(
        "bench-walk", epochs=50, overrides=changes, record=path, wiring=Wiring(in_process=True)
    )
    time_s, fixed = live.track.time_s, np.isfinite(live.track.position_m[:, 0, 0])
    assert fixed[(time_s > 1.5) & (time_s < 2)].all()
    assert fixed[time_s > 3.6].all()
    assert live.summary()["position_rmse_m"] < 0.06
    with h5py.File(path, "a") as file:
        del file["truth"]
    np.testing.assert_allclose(hil.replay(path).track.position_m, live.track.position_m, atol=1e-6)


@pytest.mark.parametrize("seed", [0, 3])  # whose first Doppler shift is past half its period
def test_a_track_that_starts_at_a_brisk_walk_takes_no_alias_of_its_speed(seed):
    brisk = {"world.movers.cart.speed_mps": 1.4, "world.movers.cart.rest_s": 0}
    early = {"world.blockages": [{"duration_s": 1.0}]}
    result = hil.simulate(
        hil.load_scenario(RELEASED / "f8aceba/bench-walk.toml", brisk | early), epochs=28, seed=seed
    )
    distance_m = np.linalg.norm(result.errors().position_m, axis=-1)
    assert np.isfinite(distance_m[-3:]).all()
    assert np.nanmax(distance_m) < 0.15
