"""The design of a profile, and the cost of further vehicles and of larger surfaces."""

from collections.abc import Iterator

import numpy as np

import hil
from benchmarks.harness import Row, Work, duration, growth, seconds
from radiotrack.planners.fan import Fan
from radiotrack.ris.design import ProfileDesign
from radiotrack.ris.reflector import uncertainty_region
from radiotrack.systems.nearfield import NearField


def design(rows: int) -> Work:
    """OPT-AO for 80 columns, over three seconds of a walk."""
    scenario = hil.load_scenario("nearfield", {"surfaces.west.shape": [80, rows]})
    planner = NearField(scenario.rig).planner
    assert isinstance(planner, Fan)
    reflector, ahead_s = planner.reflectors[0], np.linspace(0, 3, 100)[:, None]
    spreads = (0.01 + ahead_s**3 / 6)[..., None] * np.eye(2)
    ground_m, weights = uncertainty_region([6, 13] + ahead_s * [0, 1], spreads, 400)
    places_m = np.column_stack([ground_m, np.ones(len(ground_m))])
    return lambda: ProfileDesign(reflector, places_m, weights, "opt-ao").finish()


def vehicles(count: int) -> float:
    """Seconds of processing for an epoch, over a track of 40."""
    tables = hil.load_scenario("vehicles").model_dump(mode="json")
    rig, course = tables["rig"], tables["world"]["movers"]["car1"]
    names = [f"car{number}" for number in range(count)]
    changes = {
        "movers": dict.fromkeys(names, rig["movers"]["car1"]),
        "surfaces": {f"on {e}": rig["surfaces"]["ris1"] | {"mover": e} for e in names},
        "world.movers": {
            e: course | {"position_m": [2 + n, 3 + n / 2, 0]} for n, e in enumerate(names)
        },
    }
    return hil.simulate(hil.load_scenario("vehicles", changes), epochs=40).processing_s / 40


def scaling() -> Iterator[Row]:
    def bench(epochs: int, shape: tuple[int, int]) -> object:
        # The same area, so that the beams and the sweep stay as they are.
        panel = {"shape": shape, "pitch_m": (0.32 / shape[0], 0.208 / shape[1])}
        overrides = {
            f"surfaces.{name}.{key}": value
            for name in ("left", "right")
            for key, value in panel.items()
        }
        return hil.simulate(hil.load_scenario("bench", overrides), epochs=epochs)

    usual = (16, 16)
    yield from growth("`bench`", "elements", lambda: bench(20, usual), lambda: bench(20, (64, 40)))


def rows() -> Iterator[Row]:
    (taken_s,) = seconds(design(5))
    yield Row("OPT-AO for 400 elements", "", 1e3 * taken_s, 50, "400 places", "ms", at_most=True)
    yield from growth("OPT-AO", "elements", design(5), design(50))
    two_s, eight_s = vehicles(2), vehicles(8)
    detail = f"{duration(two_s)} to {duration(eight_s)} an epoch"
    yield Row("Eight vehicles", "two", eight_s / two_s, 4 * 1.25, detail, at_most=True)
    yield from scaling()
