"""Free clocks, gaps, absurd keys, wrong anchors and very many of them. The inputs are made up."""

from pathlib import Path

import numpy as np
import pytest

import hil
from radiotrack.errors import InputError
from tests.real.kits import (
    ROOM_M,
    circle_m,
    codes,
    distances_m,
    long_rows,
    rig_of,
    rmse_m,
    tracked,
    write,
)

CASES, LOGS = Path(__file__).parent / "cases", Path(__file__).parents[1] / "files" / "logs"
RANGES = "time_s,transmitter,range_m"
FREE = {"clock_bias_std_s": 1e-3, "clock_drift_std": 2e-5, "clock_noise": 1e-9}


def test_a_clock_that_may_be_a_second_off_does_as_well_as_one_within_a_microsecond():
    near, far = (
        hil.track(
            CASES / "room_six_anchors.toml",
            CASES / "pseudoranges.csv",
            truth=LOGS / "truth.csv",
            overrides={"radios.tag.clock_bias_std_s": each},
        )
        for each in (1e-6, 1)
    )
    assert rmse_m(far) == pytest.approx(rmse_m(near), rel=0.02)
    assert rmse_m(far) < 0.05
    assert far.track.trusted.all()


def test_a_free_clock_is_found_at_once_at_250_rounds_a_second(tmp_path, rng):
    time_s = np.arange(100) / 250
    true_m = circle_m(time_s)
    rows = long_rows(time_s, rng.normal(distances_m(true_m) + 1e5 - 3e3 * time_s[:, None], 0.05))
    result = tracked(tmp_path, rig_of(tag=FREE), RANGES, rows, time_s, true_m)
    assert result.track.trusted.all()
    assert rmse_m(result, 0.2) < 0.03  # which no one round could give


def test_pseudoranges_with_metres_of_noise_need_no_deviations(tmp_path, rng):
    time_s, anchors_m = np.arange(80) / 5, ROOM_M * [50, 50, 1]
    true_m = circle_m(time_s, 50)
    rows = long_rows(time_s, rng.normal(distances_m(true_m, anchors_m) + 3e4, 4))
    result = tracked(tmp_path, rig_of(anchors_m, tag=FREE), RANGES, rows, time_s, true_m)
    assert result.track.trusted.mean() > 0.9
    assert rmse_m(result) < 4
    assert result.summary()["misleading_fraction"] <= 0.05


@pytest.mark.parametrize("is_in_degrees", [True, False])
def test_ranges_that_cannot_fit_between_the_anchors_give_no_trusted_fix(tmp_path, is_in_degrees):
    time_s = np.arange(12) / 5
    if is_in_degrees:
        start = "\n".join((LOGS / "clean.csv").read_text().splitlines()[:61])
        result = hil.track(CASES / "anchors_in_degrees.toml", write(tmp_path / "a.csv", start, []))
    else:
        rows = long_rows(time_s, distances_m(circle_m(time_s)))
        result = tracked(tmp_path, rig_of(ROOM_M * 100), RANGES, rows, time_s, circle_m(time_s))
    assert not result.track.trusted.any()
    assert "do not fit between the anchors" in result.warnings[0].message


def test_a_first_round_long_before_the_others_is_a_track_of_its_own():
    assert hil.track(LOGS / "room.toml", CASES / "first_round_at_zero.csv").track.trusted.all()


@pytest.mark.parametrize("has_region", [True, False])
def test_a_session_30_days_later_starts_a_new_track(tmp_path, rng, has_region):
    time_s = np.r_[:25, 13_000_000:13_000_025] / 5
    true_m, rig = circle_m(time_s), rig_of(ROOM_M + np.outer([0, 3, 0, 3, -2, 0], [0, 0, 1]))
    anchors_m = np.array([e["antennas"][0]["position_m"] for e in [*rig["radios"].values()][:6]])
    rig["movers"] = rig["movers"] if has_region else {"cart": {}}
    rows = long_rows(time_s, rng.normal(distances_m(true_m, anchors_m), 0.03))
    result = tracked(tmp_path, rig, RANGES, rows, time_s, true_m, smooth=True)
    assert result.track.trusted[25:].all()
    assert rmse_m(result) < 0.1


def test_a_mover_is_found_where_it_has_gone_during_a_pause():
    result = hil.track(LOGS / "room.toml", CASES / "pause.csv", truth=CASES / "pause_truth.csv")
    assert np.linalg.norm(result.errors().position_m, axis=-1).max() < 0.2


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("radios.tag.clock_drift_std", 20),
        ("settings.range_walk_std_m", 1e30),
        ("radios.a1.range_bias_std_m", 1e30),
        ("radios.a1.antennas.0.position_std_m", 1e30),
        ("settings.range_wander_std_m", 1e30),
        ("settings.acceleration_noise", 1e30),
    ],
)
def test_an_absurd_tolerance_is_refused_by_its_key(key, value):
    with pytest.raises(InputError, match=key.rpartition(".")[2]):
        hil.track(LOGS / "room.toml", LOGS / "clean.csv", overrides={key: value})


@pytest.mark.parametrize("blunder_m", [0.0, 1.5])
def test_the_state_holds_only_the_anchors_in_earshot(tmp_path, rng, blunder_m):
    """Out along a corridor and back, so that anchors come again to seats that others have had."""
    listed_m = np.array([[5 * x, 5 * y, 3.0] for x in range(200) for y in range(2)])
    anchors_m, time_s = rng.normal(listed_m, 0.05), np.arange(200) / 2
    anchors_m[41, 1] += blunder_m
    true_m = np.column_stack(
        [65 - 60 * np.cos(time_s / 16), 2.5 + np.sin(time_s / 2), np.ones(200)]
    )
    ranges_m = rng.normal(distances_m(true_m, anchors_m), 0.03)
    ranges_m[ranges_m > np.sort(ranges_m)[:, 5:6]] = np.nan
    rig = rig_of(listed_m, anchor={"position_std_m": 0.05}, speed_mps=2)
    result = tracked(tmp_path, rig, RANGES, long_rows(time_s, ranges_m), time_s, true_m)
    assert result.system.spaces["cart"].manifold.dim < np.isfinite(ranges_m).any(0).sum()
    assert result.summary()["misleading_fraction"] == 0
    blamed = {e.subject for e in result.warnings if e.code == "out_of_tolerance"}
    assert blamed <= ({"a41"} if blunder_m else set())
    assert blunder_m or rmse_m(result) < 0.1


def test_a_mover_that_is_too_fast_misleads_nobody_and_is_told_so_first():
    result = hil.run(CASES / "own_lab.toml", epochs=60)
    assert not result.summary()["misleading_fraction"]
    first = next(each for each in result.warnings if each.distrusts)
    assert "speed" in first.message.split(". ")[0]


def test_a_panel_of_no_known_make_stays_the_emulators_beside_virtual_radios():
    result = hil.run(CASES / "own_lab.toml", epochs=16, wiring=hil.Wiring(virtual_hardware=True))
    assert result.source == "virtual-hardware"
    assert rmse_m(result) < 0.5


def test_a_region_behind_a_panel_has_a_plan_and_a_warning(program):
    region = "movers.cart.region.min_m=[-0.4,-2.8,0.5]"
    done = program("plan", "bench", "--set", region)
    assert "lies behind" in done.out + done.err


def test_antennas_that_couple_are_not_blamed_on_a_panel():
    coupling = {"world.radios.rx.coupling_db": -15, "world.radios.rx.coupling_deg": 67}
    result = hil.run("bench", seed=2, epochs=100, overrides=coupling)
    assert rmse_m(result) < 0.05
    assert "out_of_tolerance" not in codes(result)
