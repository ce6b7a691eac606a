"""The rig that is written after a run is nearer to the world than the one that it started with."""

from pathlib import Path

import numpy as np
import pytest

import hil
from radiotrack.errors import JobError
from radiotrack.geometry.arrays import facing, facing_angles
from radiotrack.rig import Rig
from radiotrack.systems import system_for
from radiotrack.tracker.learnt import as_learnt

STATIONS = {"a": (0, 0, 1), "b": (6, 0, 1), "c": (6, 5, 1), "d": (0, 5, 1)}


def test_the_angles_of_an_array_come_back_from_its_rotation(rng):
    for angles in rng.uniform(-1, 1, (20, 3)) * [3, 1.5, 3]:
        assert facing_angles(facing(*angles)) == pytest.approx(angles)


def test_a_shift_a_turn_and_a_range_bias_are_written_with_their_signs(tmp_path, rng):
    radios = {n: {"role": "receive", "antennas": [{"position_m": p}]} for n, p in STATIONS.items()}
    radios["a"]["antennas"][0] |= {"position_m": (0.1, -0.08, 1), "position_std_m": 0.1}
    radios["b"]["antennas"][0] |= {"azimuth_deg": 3, "orientation_std_deg": 3}
    radios["c"] |= {"range_bias_m": 0.05, "range_bias_std_m": 0.2}
    radios["tag"] = {"role": "transmit", "mover": "cart"}
    floor = {"region": {"min_m": [0, 0, 1], "max_m": [6, 5, 1]}}
    lines = ["time_s,receiver,range_m,range_std_m,azimuth_deg,azimuth_std_deg"]
    for time_s in np.arange(40) / 4:
        for name, at in STATIONS.items():
            x, y = 3 + 2 * np.cos(time_s / 2) - at[0], 2.5 + 2 * np.sin(time_s / 2) - at[1]
            range_m = np.hypot(x, y) + 0.25 * (name == "c") + rng.normal(0, 0.01)
            azimuth_deg = np.degrees(np.arctan2(y, x)) + rng.normal(0, 0.5)
            lines.append(f"{time_s},{name},{range_m},0.01,{azimuth_deg},0.5")
    (data := tmp_path / "rows.csv").write_text("\n".join(lines))
    result = hil.track(Rig.model_validate({"radios": radios, "movers": {"cart": floor}}), data)
    hil.save_calibrated_rig(result, tmp_path / "learnt.toml")

    rig = hil.load_scenario(tmp_path / "learnt.toml").rig
    a, b, c, d = (rig.radios[name] for name in STATIONS)
    assert a.antennas[0].position_m[:2] == pytest.approx((0, 0), abs=0.015)
    assert b.antennas[0].azimuth_deg == pytest.approx(0, abs=0.3)
    assert c.range_bias_m == pytest.approx(0.25, abs=0.01)
    assert c.range_bias_std_m < 0.01
    assert d.antennas[0].position_m == STATIONS["d"]
    assert not rig.timing.is_stated


def test_a_replay_is_better_with_the_rig_that_an_earlier_drive_has_learnt(program):
    scenario = hil.load_scenario(
        Path(__file__).parents[1] / "release/scenarios/f8aceba/bench.toml",
        ['world.misplaced=[{node="left", turn_deg=[0, 2.5, 0]}]'],
    )
    for seed, name in enumerate(("earlier.h5", "later.h5"), 1):
        hil.run(scenario, epochs=24, seed=seed, record=name, wiring=hil.Wiring(in_process=True))
    doubt = "--set", "surfaces.left.orientation_std_deg=2"
    program("replay", "earlier.h5", *doubt, "--calibrated-rig", "learnt.toml")
    left = hil.load_scenario("learnt.toml").rig.surfaces["left"]
    assert left.elevation_deg == pytest.approx(2.5, abs=1)
    before, after = (
        program("replay", "later.h5", "--json", *rig).json for rig in ((), ("--rig", "learnt.toml"))
    )
    assert after["position_rmse_m"] < 0.05
    assert after["epochs_trusted"] > 2 * before["epochs_trusted"]


def test_a_feed_of_two_elements_is_written_by_its_centre():
    feed = {"position_m": [0.7, 0.3, 1.0], "azimuth_deg": 180, "shape": [2, 1]}
    rig = hil.load_scenario("one-panel", {"radios.tx.antennas": [feed]}).rig
    tracker = system_for(rig)
    (mover,) = tracker.spaces
    tracker.learnt[mover] = tracker.spaces[mover].prior(np.zeros(3))
    written = as_learnt(rig, tracker).radios["tx"].antennas[0]
    assert written.position_m == pytest.approx(feed["position_m"])


def test_nothing_is_written_from_a_run_with_no_trusted_fix(tmp_path):
    result = hil.run("bench", epochs=1, wiring=hil.Wiring(in_process=True))
    with pytest.raises(JobError, match="no fix was trusted"):
        hil.save_calibrated_rig(result, tmp_path / "learnt.toml")
    assert not list(tmp_path.iterdir())
