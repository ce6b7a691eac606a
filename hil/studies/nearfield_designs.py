"""The parts of the ``nearfield`` study that judge a surface's profile with no tracker."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.emulator.randomness import generator
from hil.scenarios import load_scenario
from hil.studies.parts import Case, Outcome, Part, Row, Trials, curves, rms
from hil.views.style import COLOURS, decibels
from radiotrack.planners.fan import Fan
from radiotrack.rig import Guess
from radiotrack.ris.design import ProfileDesign
from radiotrack.ris.reflector import uncertainty_region
from radiotrack.systems.nearfield import NearField
from radiotrack.types import Floats

_MAP_M = np.linspace(0.5, 8, 76), np.linspace(11, 22, 111)
_STAGES = ("start", "opt-ao", "opt")
_PLACES = 400


def _planned(design: str) -> tuple[NearField, Fan]:
    system = NearField(load_scenario("nearfield", {"settings.design": design}).rig)
    assert isinstance(system.planner, Fan)
    return system, system.planner


def _power_map(case: Case, _: int) -> Outcome:
    """The west surface's power over the floor, for a walk from (3, 15) m at 1 m/s along y."""
    system, planner = _planned(case["design"])
    walking = Guess(
        position_m=(3, 15, 1), velocity_mps=(0, 1, 0), position_std_m=0, velocity_std_mps=0
    )
    beliefs = {"walker": system.spaces["walker"].guessed(walking)}
    profile = system.plan(np.zeros(1), beliefs).profiles["west"][0]

    def power_dbm(ground_m: Any) -> Any:
        places_m = np.insert(ground_m.reshape(-1, 2), 2, walking.position_m[2], axis=1)
        field = planner.reflectors[0].cascade(places_m) @ profile
        return decibels(np.abs(field.astype(complex)) ** 2).reshape(ground_m.shape[:-1]) + 30

    walk_m = np.column_stack([np.full(100, 3), np.linspace(15, 18, 100)])
    return {"map_dbm": power_dbm(np.stack(np.meshgrid(*_MAP_M), -1)), "walk_dbm": power_dbm(walk_m)}


def _draw_maps(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(12, 4.2)
    for axes, trials in zip(figure.subplots(1, 4, sharey=True), everything, strict=True):
        shades = axes.pcolormesh(
            *_MAP_M, trials("map_dbm")[0], vmin=-135, vmax=-90, rasterized=True
        )
        axes.plot([3, 3], [15, 18], color=COLOURS[3], label="the walk")
        axes.set(title=trials.case["design"], xlabel="x (m)", aspect="equal")
    figure.axes[0].set_ylabel("y (m)")
    figure.axes[0].legend()
    figure.colorbar(shades, ax=figure.axes, label="power at one antenna (dBm)")


def _along_walk(trials: Trials) -> list[Row]:
    return [{"least_dbm": trials("walk_dbm").min(), "most_dbm": trials("walk_dbm").max()}]


def _ahead(place_m: Floats, velocity_mps: Floats) -> tuple[Floats, Floats]:
    """``[place, 3]`` where the paper's walker may be in the next 3 s, and their probabilities."""
    ahead_s = np.linspace(0, 3, _PLACES)[:, None]
    spreads_m2 = (0.3**2 + (0.5 * ahead_s) ** 2 + 0.5 * ahead_s**3 / 3)[..., None] * np.eye(2)
    ground_m, weights = uncertainty_region(place_m + ahead_s * velocity_mps, spreads_m2, _PLACES)
    return np.insert(ground_m, 2, 1.0, axis=1), weights


def _descent(case: Case, seed: int) -> Outcome:
    """One renewal of the west surface's profile, for a walk through the middle of the hall.

    An AoA's variance goes as the inverse power, so each profile is scored by the root of its mean
    inverse power, over that of our own design.
    """
    rng, reflector = generator(seed, "descent"), _planned("opt")[1].reflectors[0]
    place_m, velocity_mps = rng.uniform([9, 8], [16, 22]), rng.normal(0, 0.7, 2)
    places_m, weights = _ahead(place_m, velocity_mps)
    start = reflector.fan(places_m, weights)
    if case["start"] == "last profile":
        start = ProfileDesign(reflector, *_ahead(place_m - 3 * velocity_mps, velocity_mps)).finish()
    design = partial(ProfileDesign, reflector, places_m, weights)
    ends = (design(method, start=start).finish() for method in ("opt-ao", "opt"))
    fields = reflector.cascade(places_m) @ np.transpose([design("fan").finish(), start, *ends])
    scores = np.sqrt(weights @ np.abs(fields) ** -2.0)
    return {"scores": scores[1:] / scores[0]}


def _by_stage(trials: Trials) -> list[Row]:
    scores = rms(trials("scores"), 0)
    return [{"design": name, "over_ours": e} for name, e in zip(_STAGES, scores, strict=True)]


def _draw_descent(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    axes = figure.subplots()
    curves(axes, rows, "design", "over_ours", "start")
    axes.set_ylabel("root of the mean inverse power, over that of ours")


_STARTS = [{"start": each} for each in ("fan", "last profile")]
_DESIGNS = [{"design": each} for each in ("fan", "opt-ao", "ropt", "focus")]
PARTS = [
    Part("descent", _STARTS, _descent, 100, _by_stage, _draw_descent),
    Part("maps", _DESIGNS, _power_map, 1, _along_walk, _draw_maps, random=False),
]
