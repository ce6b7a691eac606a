import csv
import shutil

import pytest

import hil
from hil.scenarios.loading import scenario_path
from hil.studies.own import own_part

POWER = "radios.station.power_dbm"
QUICK = {"epochs": 5, "csi": True, "workers": 1, "runs": 2}


def test_a_sweep_gives_what_the_runs_give_one_by_one(program, tmp_path):
    shutil.copy(scenario_path("nearfield"), tmp_path / "my.toml")
    options = ["--vary", f"{POWER}=-40,0", "--trackers", "ukf,eskf", "--epochs", 5, "--runs", 2]
    tables = program("study", "my.toml", *options, "--csi", "--workers", 1, "--json").json
    row = tables["sweep"][3]
    assert (row[POWER], row["tracker"], row["runs"]) == (0, "eskf", 2)
    scenario = hil.load_scenario("nearfield", {POWER: 0, "tracker.name": "eskf"})
    each = [hil.simulate(scenario, epochs=5, seed=e).summary()["position_rmse_m"] for e in (0, 1)]
    assert row["rmse_m_low"] < min(each) < row["rmse_m"] < max(each) < row["rmse_m_high"]
    assert row["rmse_m"] ** 2 == pytest.approx((each[0] ** 2 + each[1] ** 2) / 2)
    verdict = tables["sweep-verdicts"][2]
    assert verdict["claim"] == f"{POWER} = 0, tracker = eskf beats tracker = ukf"
    assert verdict["value"] == row["rmse_m"] / tables["sweep"][2]["rmse_m"]
    with (tmp_path / "study-my/sweep.csv").open() as file:
        assert float([*csv.DictReader(file)][3]["rmse_m_high"]) == row["rmse_m_high"]


def test_the_warnings_of_its_runs_go_to_the_table_and_not_to_the_terminal(tmp_path, caplog):
    (row,) = hil.study("bench", tmp_path, **QUICK | {"epochs": 2})["sweep"]
    assert row["warnings"] == "no_fix"
    assert not caplog.text
    hil.simulate("bench", epochs=2)
    assert "few fixes" in caplog.text


def test_a_changed_scenario_takes_up_no_trial_of_the_old_one(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.study("nearfield", tmp_path, progress=interrupt, **QUICK)
    counts = []
    changed = {"overrides": {POWER: 0}, "progress": lambda done, _: counts.append(done)}
    hil.study("nearfield", tmp_path, **changed, **QUICK)
    assert counts == [1, 2]


def test_values_may_be_lists_or_quantities_and_no_device_is_named():
    vary = ["movers.walker.guess.position_m=[3, 15, 1],[4,15,1]", "settings.renewal_s=900ms,3"]
    part = own_part("nearfield", vary, overrides={"radios.user.uri": "ip:127.0.0.1:1"})
    rigs = [each.rig for each in part.trial.scenarios.values()]
    swept = [(e.movers["walker"].guess.position_m[0], e.settings["renewal_s"]) for e in rigs]
    assert swept == [(3, 0.9), (3, 3), (4, 0.9), (4, 3)]
    assert not any(each.radios["user"].uri for each in rigs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", POWER], "expected --vary KEY=VALUE,VALUE"),
        (["--vary", f"{POWER}=1,,2"], "expected --vary KEY=VALUE,VALUE"),
        (["--vary", f"{POWER}=1,1.0"], "1.0 is given twice"),
        (["--vary", f"{POWER}=1,loud"], f"(with {POWER} = loud)"),
        (["--vary", "radios.station.power_db=1,2"], "did you mean 'power_dbm'"),
        (["--vary", f"{POWER}=1,2", "--vary", f"rig.{POWER}=3"], "each key once"),
        (["--vary", f"{POWER}=1,2", "--set", f"{POWER}=3"], "--set gives this key too"),
        (["--trackers", "ukf,fusion"], "expected a tracker that fits"),
        (["--trackers", "ukf,nowhere:Filter"], "cannot load"),
        (["--set", "world=none"], "needs a [world]"),
        (["--csi", "--only", "gain"], "expected one of sweep"),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(program, tmp_path, options, message):
    assert message in program("study", "nearfield", *options, status=2).err
    assert not [*tmp_path.iterdir()]
