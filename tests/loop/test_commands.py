import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hil
from hil.scenarios.loading import builtin_scenarios


def track_in(path):
    return np.genfromtxt(path, delimiter=",", skip_header=1, usecols=(0, 2, 3, 4))


def test_replay_gives_the_live_track_without_truth_or_track(program):
    live = program(
        "run", "bench", "--epochs", 16, "--record", "a.h5", "--track", "a.csv", "--jsonl"
    )
    assert [json.loads(line)["epoch"] for line in live.out.splitlines()] == list(range(16))
    with h5py.File("a.h5", "a") as file:
        del file["truth"], file["track"]
    before = Path("a.h5").read_bytes()
    summary = program("replay", "a.h5", "--track", "b.csv", "--json").json
    assert (summary["epochs"], summary["position_rmse_m"], summary["nees"]) == (16, None, None)
    assert np.isnan(track_in("a.csv")[0, 1])
    assert np.isfinite(track_in("a.csv")[-1]).all()
    assert_allclose(track_in("b.csv"), track_in("a.csv"), rtol=0, atol=1e-6)
    assert Path("a.h5").read_bytes() == before
    assert "no truth" in Path(program("report", "a.h5").out.strip()).read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "bensh"], "did you mean 'bench'"),
        (["run", "bench", "--set", "timing.epocs=3"], "rig.timing.epocs: unknown key"),
        (["run", "bench", "--tracker", "lkf"], "ukf, eskf"),
        (["run", "bench", "--track", "a.xls"], ".csv or .tum"),
        (["run", "bench", "--record", "no/a.h5"], "no folder"),
        (["run", "bench", "--time-unit", "h"], "time_unit"),
        (["replay", "."], "holds no recording"),
        (["study", "poes"], "did you mean 'pose'"),
        (["study", "pose", "--only", "x"], "power, filters"),
        (["new", "a", "--from", "x"], "expected one of angles, bench"),
        (["import", "a.npy"], "name the recording"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(program, arguments, cause):
    (line,) = program(*arguments, status=2).err.splitlines()
    assert cause in line


def test_a_folder_is_replayed_and_a_bad_file_does_not_stop_it(program, bench_run):
    shutil.copy(bench_run[1], "a.h5")
    Path("b.H5").write_text("not a recording")
    summaries = program("replay", ".", "--json", "--workers", 1, status=1).json
    assert summaries["a.h5"]["position_rmse_m"] == bench_run[0].summary()["position_rmse_m"]
    assert "not HDF5" in summaries["b.H5"]["error"]


@pytest.mark.parametrize("name", builtin_scenarios())
def test_a_new_scenario_is_its_template_with_comments(program, name):
    program("new", "my room", "--from", name)
    assert hil.load_scenario("my room.toml") == hil.load_scenario(name)
    assert "# The LO of every radio." in Path("my room.toml").read_text("utf-8")
    assert "--force" in program("new", "my room", status=2).err


def test_the_plan_of_the_bench(program):
    facts = program("plan", "bench", "--json").json
    bound_m = np.array(facts["map"]["bound_m"])
    assert (bound_m[:, -1] > 1.3 * bound_m[:, 0]).all()  # further from the panels
    assert 0.01 < facts["median_bound_m"] < 0.05
    assert facts["update_rate_hz"] == 12.5
    assert facts["data_rate_bytes_per_s"] == 4 * 2 * 96 * 128 * 4 * 12.5
    assert facts["pluto_profiles"] == {"tx": "pluto-2r2t", "rx": "pluto-2r2t"}
    assert not facts["pluto_objections"]
    assert any("share no time" in each for each in facts["unobservable"])


def test_the_plan_gains_nothing_from_slots_that_share_their_fading(monkeypatch):
    """Where fading is all the noise, four fresh draws halve the bound."""
    monkeypatch.setattr("hil.jobs.plan.coverage._CELLS", 1)
    loud = {"radios.station.power_dbm": 10, "radios.user.full_scale_dbm": 0}
    held, fresh = (
        hil.plan("nearfield", overrides=loud | {"world.fading.held": each}).bound_m
        for each in (True, False)
    )
    assert held / fresh == pytest.approx(2, rel=0.1)


def test_the_plan_of_the_road_gives_friis_and_says_why_no_pluto_will_do(program, coarse_map):
    said = program("plan", "vehicles").out
    friis_dbm = 30 + 20 * np.log10(299_792_458 / 6e9 / (4 * np.pi * 12))
    assert f"tx → rx1         {friis_dbm:.2f}" in said
    assert "no: it cannot take a sample rate" in said
