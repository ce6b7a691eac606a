"""Rigs that no preset was written for: tracked as far as each allows, or told why not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.emulator.core import Emulator
from hil.emulator.shortcut import Shortcut
from hil.studies.rooms import FURNISHED
from radiotrack.epoch import Epoch
from radiotrack.errors import InputError
from radiotrack.pipeline import Pipeline

RELEASED = Path(__file__).parents[1] / "release/scenarios/f8aceba"
PAIRS = RELEASED / "bench.toml"
RIGS = Path(__file__).parent / "rigs"
IN_PROCESS = hil.Wiring(in_process=True)


def said(summary):
    return {each["code"]: each["message"] for each in summary["warnings"]}


@pytest.mark.parametrize("name", ["one_panel", "stock_plutos_2g4", "no_panel_aoa"])
def test_an_open_axis_stays_wide_and_the_user_is_told_what_would_help(name):
    """The cart hardly moves in this time, so a run is one draw of the multipath."""
    nees = []
    for seed in range(4):
        result = hil.run(RIGS / f"{name}.toml", epochs=24, seed=seed, wiring=IN_PROCESS)
        summary = result.summary()
        nees.append(summary["nees"])
        assert summary["epochs_with_fix"] >= 10
        assert summary["misleading_fraction"] == 0
        assert np.linalg.eigvalsh(result.track.position_covariance_m2[-1, 0])[-1] > 0.15**2
        assert "one height" in said(summary)["unobservable"]
    assert np.mean(nees) < 2


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("three_panels_two_tx", "clocks", "the transmitters need one clock"),
        ("panels_32x32_clip", "clipping", "lower radios.rx.gain_db by"),
        ("walk_tuned", "too_fast", "too slow for a speed of 1.2 m/s"),
    ],
)
def test_plan_and_run_name_the_same_cause(name, code, words):
    planned = hil.plan(RIGS / f"{name}.toml").summary()
    assert not planned["can_get_a_fix"]
    assert np.isinf(planned["best_bound_m"])
    ran = hil.run(RIGS / f"{name}.toml", epochs=2, wiring=IN_PROCESS).summary()
    assert words in said(planned)[code] == said(ran)[code]
    assert "faulty_captures" not in said(ran)


def test_the_gain_that_plan_advises_stops_the_clipping():
    message = said(hil.plan(RIGS / "panels_32x32_clip.toml").summary())["clipping"]
    lowered = {"radios.rx.gain_db": float(message.split()[-1]), "world.room": None}
    summary = hil.run(
        RIGS / "panels_32x32_clip.toml", epochs=15, overrides=lowered, wiring=IN_PROCESS
    ).summary()
    assert summary["faults"]["clipped"] == 0
    assert summary["epochs_with_fix"] > 0


def test_plan_names_a_region_behind_a_panel_and_a_panel_that_faces_away():
    partly = hil.plan("bench", overrides={"movers.cart.region.min_m": [-0.5, -2.5, 0.8]}).summary()
    assert "lies behind" in said(partly)["behind_surface"]
    assert np.isinf(partly["worst_bound_m"])
    assert partly["best_bound_m"] < 0.05
    away = hil.plan("bench", overrides={"surfaces.left.azimuth_deg": 155}).summary()
    assert not away["can_get_a_fix"]
    assert "left faces away" in said(away)["faces_away"]


def test_a_rig_that_can_measure_nothing_is_refused_with_what_would_help():
    bare = {"surfaces": {}, "world.surfaces": {}, "world.misplaced": []}
    with pytest.raises(InputError, match=r"can measure nothing.*give it an array"):
        hil.simulate(hil.load_scenario(RELEASED / "one-panel.toml", bare))


def test_one_panel_places_a_cart_of_known_height():
    summary = hil.run("one-panel", epochs=60, wiring=IN_PROCESS).summary()
    assert summary["epochs_with_fix"] > 50
    assert summary["position_rmse_m"] < 0.1


def test_the_transmitter_may_be_the_one_that_moves():
    rig = hil.load_scenario("one-panel").rig
    feed, dipole = (rig.radios[name].antennas[0].model_dump() for name in ("tx", "rx"))
    swapped = {
        "radios.tx.mover": "cart", "radios.tx.antennas": [dipole],
        "radios.rx.mover": None, "radios.rx.antennas": [feed],
        "world.misplaced": [],
    }  # fmt: skip
    summary = hil.simulate(hil.load_scenario("one-panel", swapped), epochs=100).summary()
    assert summary["epochs_with_fix"] > 80
    assert summary["position_rmse_m"] < 0.1


def test_two_movers_take_turns_at_one_panel():
    tables = hil.load_scenario("one-panel").model_dump(mode="json")
    second = {
        "movers.other": tables["rig"]["movers"]["cart"],
        "radios.second": tables["rig"]["radios"]["rx"] | {"mover": "other"},
        "world.movers.other": tables["world"]["movers"]["cart"] | {"speed_mps": 0.1},
    }
    errors = hil.simulate(hil.load_scenario("one-panel", second), epochs=60).errors()
    assert np.linalg.norm(errors.position_m[-20:], axis=-1).max() < 0.25


def test_no_setting_but_the_motion_model_moves_the_bound():
    """The probes follow the track, so the two runs' plans differ a little."""
    bounds_m = [
        hil.simulate(hil.load_scenario("bench", changes), epochs=30)
        .truth.position_bound_m[-15:]
        .mean()
        for changes in ({}, {"settings.echo_db": -12, "settings.model_error_db": -25})
    ]
    assert bounds_m[1] == pytest.approx(bounds_m[0], rel=0.03)


def test_a_loop_of_one_s_own_tracks_on_its_own_clock():
    scenario = hil.load_scenario(
        "one-panel", {"world.movers.cart.rest_s": 99, "world.blockages": []}
    )
    emulator, pipeline = Emulator(scenario), Pipeline.for_rig(scenario.rig)
    radio = Shortcut(emulator)
    for index in range(14):
        plan, _ = radio.execute(pipeline.plan(50 + 0.16 * index, np.empty((0, 7))))
        response = radio("rx", Epoch(index, plan, {}), None)
        step = pipeline.update(plan, {"rx": response})
    assert np.linalg.norm(step.track.position_m - emulator.truth(52.0)[0].position_m) < 0.15
    assert step.track.trusted.all()
    with pytest.raises(InputError, match="expected the responses of rx"):
        pipeline.update(plan, {"other": response})


@pytest.mark.parametrize(("late_s", "predictions"), [(0.0, 1), (0.5, 2)])
def test_an_epoch_is_predicted_again_only_if_it_comes_late(late_s, predictions, monkeypatch):
    guess = {"movers.cart.guess": {"position_m": [0, 2, 1], "position_std_m": 0.1}}
    scenario = hil.load_scenario(RELEASED / "one-panel.toml", guess)
    pipeline, ends_s = Pipeline.for_rig(scenario.rig), []
    motion = pipeline.system.motion
    monkeypatch.setattr(pipeline.system, "motion", lambda *e: ends_s.append(e[2]) or motion(*e))
    plan, radio = pipeline.plan(0.0), Shortcut(Emulator(scenario))
    plan, _ = radio.execute(replace(plan, time_s=plan.time_s + late_s))
    pipeline.update(plan, {"rx": radio("rx", Epoch(0, plan, {}), None)})
    assert (len(ends_s), ends_s[-1]) == (predictions, plan.centre_s)


def test_plan_and_run_give_the_level_of_the_room_and_say_when_it_is_too_strong(coarse_map):
    planned, ran = hil.plan(PAIRS).summary(), hil.simulate(PAIRS, epochs=80).summary()
    assert ran["room_db"] == pytest.approx(planned["room_db"], abs=4)
    assert ran["top_speed_mps"] == planned["top_speed_mps"] == pytest.approx(0.34, abs=0.01)
    horns = [{"node": "tx", "antenna": each, "back_db": -12} for each in (0, 1)]
    hard = {"world.room.walls.min_x": "metal", "world.patterns": horns}
    assert "strong_room" in said(hil.plan(PAIRS, overrides=hard).summary())
    assert not hil.plan("bench-walk", overrides=hard).warnings


@pytest.mark.parametrize("is_furnished", [False, True])
def test_pairs_of_slots_say_within_two_seconds_that_a_room_is_too_strong(is_furnished):
    scenario = hil.load_scenario(PAIRS, FURNISHED if is_furnished else ())
    for seed in range(4):
        warned = said(hil.simulate(scenario, epochs=12, seed=seed).summary())
        assert ("timing.switched" in warned.get("strong_room", "")) == is_furnished


def test_a_rig_with_no_spare_measurement_learns_nothing_from_its_motion_model():
    """A smaller rig would make the cart slower, which the motion model finds likelier."""
    result = hil.simulate(hil.load_scenario("one-panel", {"world.misplaced": []}), epochs=150)
    summary = result.summary()
    assert summary["epochs_trusted"] + 2 == summary["epochs_with_fix"] > 130  # two are tentative
