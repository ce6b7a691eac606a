"""The system on the common loop. Long tracks use paths drawn from the bound, which are quick."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.jobs.replay import replay
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import load_scenario
from hil.studies.pose_trials import follow, listen, moved
from radiotrack.errors import InputError
from radiotrack.estimation.paths.search import Search
from radiotrack.geometry import so3

MANIFOLD_FILTERS = ("fusion", "eskf", "ukf")
QUICK_LEGS = {f"world.movers.user.legs.{leg}.duration_s": 5 for leg in range(6)}
UPSIDE_DOWN = {"world.movers.user.yaw_pitch_roll_deg": [20, -30, 170]}

SNAPSHOTS = {"settings.coupling": "pose"}


def tracked(overrides=(), epochs=60, tracker="fusion", bound=False):
    scenario = load_scenario("pose", overrides)
    heard = list(listen(scenario, 0, epochs, drawn=True))
    return follow(heard, tracker, bound=bound)


def rms(values):
    return np.sqrt(np.nanmean(values**2, axis=0))


def blocked(start_s, duration_s=10, nodes=("bs2",)):
    blockage = {"start_s": start_s, "duration_s": duration_s, "nodes": nodes, "loss_db": 60}
    return {"world.blockages": [blockage]}


def test_a_run_from_iq_replays_without_its_truth(tmp_path):
    path = tmp_path / "pose.h5"
    live = run("pose", epochs=3, record=path, overrides={"settings.max_paths": 2})
    summary = live.summary()
    assert summary["epochs_with_fix"] == 3
    assert summary["position_rmse_m"] < 2.5 * summary["position_bound_m"] < 0.06
    assert summary["orientation_rmse_deg"] < 1
    with h5py.File(path, "a") as file:
        del file["truth"]
    again = replay(path)
    assert again.truth is None
    for name, values in live.track.arrays().items():
        assert_allclose(again.track.arrays()[name], values, atol=1e-9)
    other = replay(path, tracker="ekf", smooth=True)
    assert other.system.tracker == "ekf"
    assert_allclose(other.track.position_m[-1], live.track.position_m[-1], atol=1e-3)
    with pytest.raises(InputError, match="fusion, eskf, ukf, ekf"):
        replay(path, tracker="lkf")


def test_every_manifold_filter_is_honest_beats_the_snapshot_and_meets_the_bound():
    scenario = load_scenario("pose", SNAPSHOTS)
    heard = list(listen(scenario, 0, 120, drawn=True))
    bound = rms(follow(heard, "eskf", bound=True).bound)
    for tracker in MANIFOLD_FILTERS:
        followed = follow(heard, tracker)
        assert np.isfinite(followed.errors[1:]).all()
        assert 0.5 < followed.nees.mean() < 2
        assert (rms(followed.errors) < 0.6 * rms(followed.snapshot)).all()
        assert rms(followed.errors) / bound == pytest.approx([1, 1], abs=0.3)


def test_only_euler_angles_care_where_the_scene_stands():
    """It is moved by 1 km, and turned so that the receiver stays at 90° of pitch."""
    scenario = load_scenario(
        "pose", SNAPSHOTS | {"world.movers.user.legs.0.rate_deg_per_s": [0, 0, 0]}
    )
    upwards, start = so3.from_euler(np.radians([[70, 90, 0], [20, -30, 0]]))
    motion = np.concatenate([[600, 0, -800], so3.multiply(upwards, so3.inverse(start))])
    scenes = [scenario, moved(scenario, motion)]
    runs = [list(listen(each, 0, 16, drawn=True)) for each in scenes]
    assert so3.euler(runs[1][9].pose[3:])[1] == pytest.approx(np.pi / 2, abs=1e-6)
    for tracker in MANIFOLD_FILTERS:
        here, there = (follow(each, tracker).errors for each in runs)
        assert_allclose(there, here, rtol=1e-4)
    here, there = (rms(follow(each, "ekf").errors) for each in runs)
    assert there[1] > 1.2 * here[1]


@pytest.mark.parametrize("sensor", [{}, {"imu": None}], ids=["odometry", "no sensor"])
def test_a_loop_is_followed_where_both_paths_graze_the_array(sensor):
    loop = {"duration_s": 99, "velocity_mps": [0.5, 0, 0], "rate_deg_per_s": [0, 15, 0]}
    course = {"world.movers.user.yaw_pitch_roll_deg": [20, 0, 0], "world.movers.user.legs": [loop]}
    followed = tracked(course | sensor, epochs=25)
    assert followed.errors[1:, 1].max() < np.radians(3)
    assert 0.5 < followed.nees.mean() < 2


def test_the_track_holds_through_ten_seconds_with_one_station():
    followed = tracked(blocked(5), epochs=34, bound=True)
    inside = slice(10, 30)
    assert np.isnan(followed.snapshot[inside]).all()
    assert np.isfinite(followed.errors[1:]).all()
    assert (rms(followed.errors[inside]) < 1.5 * rms(followed.bound[inside])).all()
    assert 0.5 < followed.nees[inside].mean() < 2


def test_an_echo_is_not_taken_for_a_blocked_path():
    used = []

    def note(step, _):
        given = {each.name for each in step.evidence["user"].measurements}
        used.append(sorted(given - set(step.rejected)))

    scenario = load_scenario("pose", blocked(0.9) | {"world.scatterers.2": None})
    result = simulate(scenario, epochs=5, observers=[note])
    assert used == [["bs1 → ue", "bs2 → ue"]] * 2 + [["bs1 → ue"]] * 3
    assert result.summary()["nees"] < 2


def test_without_odometry_the_velocity_is_estimated_through_manoeuvres():
    scenario = load_scenario("pose", {"imu": None} | QUICK_LEGS | SNAPSHOTS)
    followed = tracked({"imu": None} | QUICK_LEGS | SNAPSHOTS)
    assert 0.5 < followed.nees.mean() < 2
    assert (rms(followed.errors) < rms(followed.snapshot)).all()
    result = simulate(scenario.changed({"world.scatterers": []}), epochs=8)
    assert_allclose(result.track.velocity_mps[-1], result.truth.velocity_mps[-1], atol=0.04)


def test_a_manoeuvre_seen_by_one_station_widens_the_fix_until_the_other_is_back():
    followed = tracked({"imu": None} | QUICK_LEGS | blocked(7, 6), epochs=32)
    assert np.flatnonzero(np.isnan(followed.errors[:, 1])).tolist() == [23, 24, 25]
    assert followed.errors[:22, 0].max() < 0.15
    assert followed.errors[26:, 0].max() < 0.15
    assert followed.nees.max() < 5


def test_a_track_ends_in_silence_and_starts_again():
    followed = tracked({"imu": None, "settings.lost_std_m": 0.1} | blocked(1, 3, ()), epochs=11)
    assert np.isnan(followed.errors[7]).all()
    assert followed.errors[8:].max() < 0.08


@pytest.mark.parametrize(
    "overrides",
    [
        {"settings.clock": "unknown", "world.radios.ue.clock_bias_std_s": 3e-7},
        {"settings.coupling": "links"},
        {"imu.kind": "inertial", "imu.gyro_bias_std": 0.02, "imu.linear_bias_std": 0.1},
        {"radios.ue.antennas.0.position_m": [0.2, 0.1, 0.3]},
        {"movers.user.guess": {"position_m": [9, 9, 9], "position_std_m": 0.1}},
        UPSIDE_DOWN,
        UPSIDE_DOWN | {"settings.side": "front"},
    ],
    ids=["bias", "links", "inertial", "lever arm", "wrong guess", "motion", "front"],
)
def test_other_rigs_are_tracked_on_the_right_side(overrides):
    followed = tracked(overrides, epochs=16)
    first = 2 if "movers.user.guess" in overrides else 0
    assert followed.errors[2:, 1].max() < np.radians(2)
    assert 0.4 < followed.nees[first:].mean() < 2.5


def test_at_rest_the_side_stays_open_unless_the_rig_says():
    resting = {"world.movers.user.legs": []}
    followed = tracked(resting, epochs=30)
    assert np.isnan(followed.errors[:, 1]).all()
    assert followed.errors[:, 0].max() < 0.06
    guess = {"position_m": [-5.3, -5, 0], "position_std_m": 0.5, "yaw_pitch_roll_deg": [25, -25, 0]}
    for said in ({"settings.side": "upright"}, {"movers.user.guess": guess}):
        assert tracked(resting | said, epochs=2).errors.max() < 0.06


@pytest.mark.parametrize(
    "overrides",
    [
        {"radios.bs2": None},
        {"radios.ue.antennas.0.chains": None, "radios.ue.antennas.0.shape": [2, 2]},
        {"radios.bs1.antennas.0.shape": [8, 1]},
        {"radios.bs1.mover": "user"},
        {"radios.ue.clock": "own"},
        {"timing.slots": 4},
    ],
    ids=["one station", "digital", "a line", "a station aboard", "own clock", "four slots"],
)
def test_a_rig_unlike_the_paper_s_is_tracked_honestly_or_gets_no_fix(overrides):
    result = simulate(load_scenario("pose", overrides | {"world.scatterers": []}), epochs=3)
    assert not (result.errors().nees > 4).any()


def test_a_side_cannot_be_settled_by_motion_that_is_not_sensed():
    with pytest.raises(InputError, match="needs a sensor"):
        load_scenario("pose", {"imu": None, "settings.side": "motion"})


@pytest.mark.parametrize("turn_deg", [[0.5, 0, 0], [0, -0.5, 0]])
def test_a_turned_station_is_soon_distrusted_or_else_within_its_tolerance(turn_deg):
    turned = {"world.misplaced": [{"node": "bs1", "turn_deg": turn_deg}], "world.scatterers": []}
    blind = simulate(load_scenario("pose", turned), epochs=12)
    assert blind.summary()["position_rmse_m"] > 1.5 * blind.summary()["position_bound_m"]
    assert blind.summary()["misleading_fraction"] == 0
    assert not blind.track.trusted[7:].any()
    assert "orientation_std_deg" in str(blind.summary()["warnings"])
    stated = {f"radios.{name}.antennas.0.orientation_std_deg": 0.5 for name in ("bs1", "bs2")}
    aware = simulate(load_scenario("pose", turned | stated), epochs=12)
    assert aware.track.trusted.all()
    assert aware.summary()["nees"] < 2
    assert aware.summary()["position_rmse_m"] < 0.08


def test_a_standing_track_needs_no_search(monkeypatch):
    searches, starts = [], Search.starts
    monkeypatch.setattr(Search, "starts", lambda *given: searches.append(1) or starts(*given))
    counts, resting = [], load_scenario("pose", {"world.movers.user.legs": []})
    simulate(resting, epochs=4, observers=[lambda *_: counts.append(len(searches))])
    assert 0 < counts[1] == counts[-1]
