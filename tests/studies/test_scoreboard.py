import json

import numpy as np
import pytest
from scipy.stats import t as student
from typer.testing import CliRunner

import hil
from hil.studies.scoreboard import emulated
from hil.studies.scoreboard.__main__ import application
from hil.studies.scoreboard.entry import outcome, track_outcome
from hil.studies.scoreboard.figures import change, summary
from radiotrack.errors import InputError
from radiotrack.track import Track

ANCHORS_M = {"a": (0, 0, 1), "b": (10, 0, 1), "c": (0, 10, 1), "d": (10, 10, 1)}


def along_x(errors_m, trusted=None):
    """Fixes that state 1 m along each of two axes."""
    count = len(errors_m)
    errors = np.column_stack([errors_m, np.zeros(count)])
    trusted = np.array(trusted or [True] * count, bool)
    return outcome(errors, np.tile(np.eye(2), (count, 1, 1)), trusted, np.ones(count, bool))


def test_the_columns_are_pooled_over_the_fixes():
    # The 95% circle has a radius of 2.448.
    runs = {"0": along_x([2.4, 2.5, 6, 7, np.nan], [1, 1, 1, 0, 0]), "1": along_x([4.9])}
    row, rmse_m = summary(runs), np.sqrt(np.mean(np.square([2.4, 2.5, 6, 7, 4.9])))
    expected = {
        "rmse": rmse_m,
        "median": 4.9,
        "share_with_fix": 5 / 6,
        "share_trusted": 4 / 5,
        "share_epochs_trusted": 4 / 6,
        "share_misleading": 1 / 4,
        "share_covered": 1 / 5,
        "stated_over_error": 2**0.5 / rmse_m,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-4)


def test_a_row_with_no_fix_has_no_error():
    row = summary({"0": along_x([np.nan]), "1": along_x([np.nan])})
    assert row["share_with_fix"] == 0
    assert np.isnan([row["rmse"], row["share_misleading"], row["stated_over_error"]]).all()


def test_width_is_judged_once_the_mover_has_moved_and_a_level_error_has_no_height():
    true_m = np.array([[[x_m, 0, 0]] for x_m in (np.nan, 0, 0.4, 0.6, 0)])
    covariances = np.array([[np.eye(3) * std**2] for std in (9, 9, 9, 0.1, 0.1)])
    blank = np.zeros((5, 1, 4))
    places_m = true_m + np.array([0.1, 0.1, 5])
    track = Track(("m",), np.arange(5.0), places_m, blank[..., :3], blank, covariances, covariances)
    row = summary({"0": track_outcome(track, true_m, level=True)})
    assert (row["rmse"], row["stated_over_error"]) == pytest.approx((0.02**0.5, 1), rel=1e-4)
    assert row["share_with_fix"] == 1


def test_pairing_settles_a_change_that_is_small_beside_the_spread_of_the_runs():
    sizes_m = {"0": 0.1, "1": 1.0, "2": 3.0, "3": 0.5}
    saved = {seed: along_x([size]) for seed, size in sizes_m.items()}
    now = {seed: along_x([0.9 * sizes_m[seed]]) for seed in "321"} | {"4": along_x([50])}
    row = change(now, saved)
    assert row["runs"] == 3
    assert [row["rmse"], row["rmse_low"], row["rmse_high"]] == pytest.approx([0.9] * 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_difference_of_shares_has_students_interval(sign):
    gains = np.array([1, 2, 9])
    saved = {seed: along_x([1] * 20, [1] * 10 + [0] * 10) for seed in range(3)}
    now = {
        seed: along_x([1] * 20, [each < 10 + sign * gain for each in range(20)])
        for seed, gain in enumerate(gains)
    }
    row, reach = change(now, saved), student.ppf(0.975, 2) * np.std(gains / 20, ddof=1) / 3**0.5
    ends = [row["share_trusted_low"], row["share_trusted_high"]]
    assert ends == pytest.approx([sign * 0.2 - reach, sign * 0.2 + reach], abs=0.05)


def write_run(folder, rng, offset_m=0.0):
    """A tag that goes along x, and whose truth is logged ``offset_m`` to its side."""
    folder.mkdir(parents=True, exist_ok=True)
    radios = "".join(
        f'[rig.radios.{name}]\nrole = "transmit"\nantennas = [{{ position_m = {list(at)} }}]\n'
        for name, at in ANCHORS_M.items()
    )
    (folder / "rig.toml").write_text(
        "[rig.movers.tag.region]\nmin_m = [0, 0, 1]\nmax_m = [10, 10, 1]\n"
        f'[rig.radios.rx]\nrole = "receive"\nmover = "tag"\n{radios}'
    )
    ranges, truth = ["time_s,transmitter,range_m,range_std_m"], ["time_s,x_m,y_m,z_m"]
    for time_s in np.arange(60) / 10:
        place_m = np.array([2 + 0.5 * time_s, 4, 1])
        truth.append(f"{time_s},{place_m[0]},{4 + offset_m},1")
        for name, at in ANCHORS_M.items():
            ranges.append(
                f"{time_s},{name},{np.linalg.norm(place_m - at) + rng.normal(0, 0.1)},0.1"
            )
    (folder / "measurements.csv").write_text("\n".join(ranges))
    (folder / "truth.csv").write_text("\n".join(truth))


def board(*arguments, data=""):
    words = [*map(str, arguments), "--jobs", "1"]
    return CliRunner().invoke(application, words, env={"RADIOTRACK_REAL_DATA": str(data)})


def test_real_runs_are_found_by_folder_and_a_broken_one_fails_only_its_row(tmp_path, rng):
    for run in ("uwb_outdoors/bad", "plaza/one", "plaza/two"):
        write_run(tmp_path / run, rng)
    (tmp_path / "uwb_outdoors/bad/rig.toml").write_text("[rig")
    path, rows = tmp_path / "board.json", ("real/uwb_outdoors", "real/pl*", "real/gnss_city")
    result = board(*rows, "--save", path, data=tmp_path)
    saved = json.loads(path.read_text())["rows"]
    assert result.exit_code == 1
    assert "FAILED 1 of 1; run bad" in result.output
    assert "skipped" in saved["real/gnss_city"]
    assert list(saved["real/plaza"]["runs"]) == ["one", "two"]
    live, smoothed = (saved[e]["figures"]["rmse"] for e in ("real/plaza", "real/plaza/smoothed"))
    assert smoothed < 0.8 * live < 0.1

    for run in ("plaza/one", "plaza/two"):
        write_run(tmp_path / run, rng, offset_m=2)
    result = board("real/plaza", "--against", path, data=tmp_path)
    assert result.exit_code == 0
    assert "+100.0 [+100.0, +100.0]*" in result.output  # every trusted fix now misleads


def test_real_rows_are_skipped_without_their_folder():
    result = board("real/iridium")
    assert result.exit_code == 0
    assert "skipped: RADIOTRACK_REAL_DATA is not set" in result.output


def test_a_comparison_takes_the_saved_seeds(tmp_path):
    path, row = tmp_path / "board.json", ("flaw/one-panel/turn-5", "--runs", 1)
    assert board(*row, "--seed", 7, "--save", path).exit_code == 0
    assert board(*row, "--against", path).output.splitlines()[-1].split()[1:3] == ["1", "same"]
    assert isinstance(board(*row, "--against", path, "--save", path).exception, InputError)
    assert isinstance(board("no/such").exception, InputError)


def test_a_row_has_its_room_and_its_seconds_whatever_the_scenario_has():
    furnished = hil.load_scenario("bench", emulated.room_keys("bench", "furnished"))
    assert furnished.world.room.reverberation_s > 0
    assert furnished.world.radios["rx"].coupling_db == -15
    empty = emulated.room_keys("bench", "empty")
    assert furnished.changed(empty).world == hil.load_scenario("bench", empty).world
    (run,) = emulated.trial("one-panel", {"timing.epoch_s": 0.25}, 1.0, 0, {})
    assert run["chances"] == 4
