"""Section VI of the paper on users that carry a RIS, with our estimator beside its two.

The paths are tracked from IQ. The sweeps are single snapshots on channel responses. The published
estimators get the same slots as ours, as four times the profiles under codes a quarter as long.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.devices.connect import Wiring
from hil.emulator.core import Emulator
from hil.emulator.randomness import generator
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import Scenario, load_scenario
from hil.studies.parts import (
    Case,
    Outcome,
    Part,
    Row,
    Trials,
    curves,
    distributions,
    mean,
    rms,
    track_figures,
    tracked,
    where,
)
from hil.views.style import BOUND, COLOURS, FAINT
from hil.views.tracks import draw_rig
from radiotrack.bounds import cramer_rao_bound
from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.budget import from_db
from radiotrack.geometry import so3
from radiotrack.systems.vehicles import Vehicles

_METHODS = ("likelihood", "published", "delay-only")
_SWEEPS: dict[str, tuple[str, tuple[int, ...], int]] = {  # label, values, and the usual one
    "spacing_khz": ("subcarrier spacing (kHz)", (30, 60, 120, 240), 120),
    "subcarriers": ("subcarriers", (128, 256, 512, 1024), 512),
    "power_dbm": ("transmit power (dBm)", (15, 20, 30), 30),
    "receivers": ("receivers", (3, 5, 9), 3),
    "code_length": ("T", (16, 32, 64), 32),
    "profiles": ("N_T", (2, 4, 8), 2),
}
_MAP_M = np.linspace(-2, 30, 33), np.linspace(2, 12, 11)


def _with_method(scenario: Scenario, method: str) -> Scenario:
    if method == "likelihood":
        return scenario
    assert scenario.world is not None
    courses = scenario.world.model_dump()["movers"]
    return scenario.changed(
        {
            "settings.method": method,
            "settings.code_length": scenario.rig.settings["code_length"] // 4,
            "settings.headings_deg": {n: e["yaw_pitch_roll_deg"][0] for n, e in courses.items()},
            "tracker.name": "eskf",
        }
    )


def among_scatterers(scenario: Scenario, level_db: float, count: int, seed: int) -> Scenario:
    """With scatterers around the road, each this far above a vehicle in the middle of it."""
    rng, rig = generator(seed, "scatterers"), scenario.rig
    ends_m = np.array([each.antennas[0].position_m for each in rig.radios.values()])[[0, 2]]
    places_m = np.column_stack(
        [rng.uniform(-5, 25, count), rng.uniform(11, 20, count), np.zeros(count)]
    )
    places_m[1::2, 1] -= 25

    def spreading(place_m: Any) -> float:
        return float(np.prod(((place_m - ends_m) ** 2).sum(-1)))

    # A surface under a broad profile has the cross-section of its elements together.
    vehicle_m2 = next(iter(rig.surfaces.values())).size * rig.waveform.wavelength_m**2 / (4 * np.pi)
    per_spreading = from_db(level_db) * vehicle_m2 / spreading(np.array([10, 6.5, 0]))
    tables = [
        {"position_m": e.tolist(), "cross_section_m2": per_spreading * spreading(e)}
        for e in places_m
    ]
    return scenario.changed({"world.scatterers": tables})


def _paths(case: Case, seed: int) -> Outcome:
    loaded = load_scenario("vehicles", {"settings.track": case.get("track", True)})
    if "scatterers" in case:
        loaded = among_scatterers(loaded, 30, case["scatterers"], seed)
    loaded = _with_method(loaded, case.get("method", "likelihood"))
    result = run(loaded, seed=seed, wiring=Wiring(in_process=True))
    assert result.truth is not None
    return tracked(result) | {
        "position_m": result.track.position_m,
        "true_m": result.truth.position_m,
    }


def _by_path(trials: Trials) -> list[Row]:
    means = {f"path_{n}_mean_m": mean(e) for n, e in enumerate(trials("error_m").T, 1)}
    return [track_figures(trials) | means]


def _draw_paths(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(12, 7.5)
    grid = figure.subplots(2, 2, width_ratios=[1.5, 1])
    for (above, errors), track in zip(grid, (True, False), strict=True):
        own = [each for each in everything if each.case["track"] == track]
        draw_rig(above, load_scenario("vehicles").rig)
        above.plot(*own[0]("true_m")[0].transpose(2, 0, 1)[:2], color=FAINT, linewidth=4, alpha=0.5)
        for trials, colour in zip(own[::-1], COLOURS[2::-1], strict=True):
            x_m, y_m = trials("position_m")[0].reshape(-1, 3).T[:2]
            above.plot(x_m, y_m, ".", markersize=3, color=colour)
        above.set(title="tracked" if track else "snapshots", aspect="equal")
        sets = {each.case["method"]: each("error_m") for each in own}
        distributions(errors, sets | {"bound": own[0]("bound_m")}, "position error (m)")


def _draw_scatterers(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    sets = {f"{each.case['scatterers']} scatterers": each("error_m") for each in everything}
    distributions(
        figure.subplots(), sets | {"bound": everything[0]("bound_m")}, "position error (m)"
    )


def _parked(case: Case, seed: int) -> Scenario:
    """One vehicle by (7, 7) m and another anywhere, for one epoch.

    The first is not at that very spot, so that an FFT's grid is as often unlucky as lucky.
    """
    value = {key: case.get(key, usual) for key, (_, _, usual) in _SWEEPS.items()}
    rng, spacing_hz = generator(seed, "parked"), 1e3 * value["spacing_khz"]
    receiver = load_scenario("vehicles").rig.radios["rx1"].model_dump()
    period = value["subcarriers"] * 5 // 4
    changes: dict[str, Any] = {
        "waveform.period": period,
        "waveform.subcarriers": value["subcarriers"],
        "waveform.sample_rate_hz": period * spacing_hz,
        "timing.slot_s": 1.125 / spacing_hz,
        "timing.slots": value["code_length"] * value["profiles"],
        "timing.epochs": 1,
        "settings": {"code_length": value["code_length"], "track": False},
        "radios.tx.power_dbm": value["power_dbm"],
    }
    low_m, high_m = np.array([[[6.5, 6.5, 0], [0, 3, 0]], [[7.5, 7.5, 0], [20, 10, 0]]])
    places_m = rng.uniform(low_m, high_m, low_m.shape).tolist()
    for number, place_m in enumerate(places_m, 1):
        course = {"kind": "legs", "position_m": place_m, "yaw_pitch_roll_deg": [30, 0, 0]}
        changes[f"world.movers.car{number}"] = course
        gone = (
            f"world.movers.car{number + 2}",
            f"movers.car{number + 2}",
            f"surfaces.ris{number + 2}",
        )
        changes |= dict.fromkeys(gone)
    for number in range(4, value["receivers"] + 1):
        changes[f"radios.rx{number}"] = receiver | {
            "antennas": [{"position_m": [10 + 2 * number, 0, 0]}]
        }
    return load_scenario("vehicles", changes)


def _snapshot(case: Case, seed: int) -> Outcome:
    return tracked(simulate(_with_method(_parked(case, seed), case["method"]), seed=seed))


def _first_vehicle(trials: Trials) -> list[Row]:
    error_m = trials("error_m")[..., 0]
    found = np.isfinite(error_m).mean()
    return [{"rmse_m": rms(error_m), "bound_m": rms(trials("bound_m")[..., 0]), "found": found}]


def _draw_sweeps(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    figure.set_size_inches(12, 7)
    for axes, (key, (label, _values, usual)) in zip(
        figure.subplots(2, 3).flat, _SWEEPS.items(), strict=True
    ):
        own = [{key: usual} | row for row in rows if not row.keys() & _SWEEPS.keys() - {key}]
        own.sort(key=lambda row: row[key])
        ours = where(own, method="likelihood")
        axes.plot([e[key] for e in ours], [e["bound_m"] for e in ours], label="bound", **BOUND)
        curves(axes, own, key, "rmse_m", "method")
        axes.set(xlabel=label, ylabel="position RMSE (m)")


def _bounds(case: Case, seed: int) -> Outcome:
    """Of a snapshot with the profiles of a track, at a heading of 30° that is not known."""
    loaded = load_scenario("vehicles")
    system, conditions = Vehicles(loaded.rig), Emulator(loaded).truth(0.0)[1]
    space, (paths,) = system.spaces["car1"], system.observables
    heading = so3.from_euler(np.radians([30, 0, 0]))
    plan = system.plan(loaded.rig.timing.slot_times(0.0), {"car1": space.prior(np.zeros(3))})
    free = np.flatnonzero(space.prior(np.zeros(3)).covariance.diagonal())
    free = np.setdiff1d(free, np.r_[space.manifold.tangent["heading_rate"]])
    bounds = np.empty((len(_MAP_M[1]), len(_MAP_M[0]), 3))
    for row, column in np.ndindex(bounds.shape[:2]):
        there = space.prior(np.array([_MAP_M[0][column], _MAP_M[1][row], 0]), heading)
        ideal = paths.ideal("car1", plan, there, conditions)
        information = measurement_information(space.manifold, there.mean, ideal)
        position_m2 = cramer_rao_bound(information[np.ix_(free, free)]).diagonal()[:2].sum()
        length_m2, _, cosine = ideal[0].covariance.diagonal()
        bounds[row, column] = np.sqrt([position_m2, length_m2, cosine])
    return {"bounds": bounds}


def _some_places(trials: Trials) -> list[Row]:
    keys = "position_bound_m", "length_bound_m", "cosine_bound"
    return [
        {"x_m": x, "y_m": y} | dict(zip(keys, trials("bounds")[0, y - 2, x + 2], strict=True))
        for x, y in ((7, 7), (20, 8), (30, 8))
    ]


def _draw_map(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(9, 9)
    labels = "position (m)", "length to rx1 (m)", "cosine sum at rx1"
    layers = np.moveaxis(everything[0]("bounds")[0], -1, 0)
    for axes, layer, label in zip(figure.subplots(3), layers, labels, strict=True):
        figure.colorbar(axes.pcolormesh(*_MAP_M, layer, norm="log"), label=f"bound on {label}")
        draw_rig(axes, load_scenario("vehicles").rig)


PARTS = [
    Part(
        "paths",
        [{"method": method, "track": track} for track in (True, False) for method in _METHODS],
        _paths,
        4,
        _by_path,
        _draw_paths,
    ),
    Part(
        "scatterers", [{"scatterers": 0}, {"scatterers": 8}], _paths, 8, _by_path, _draw_scatterers
    ),
    Part(
        "sweeps",
        [
            {"method": method} | change
            for change in (
                {},
                *(
                    {key: e}
                    for key, (_, values, usual) in _SWEEPS.items()
                    for e in values
                    if e != usual
                ),
            )
            for method in _METHODS
        ],
        _snapshot,
        20,
        _first_vehicle,
        _draw_sweeps,
    ),
    Part("map", [{}], _bounds, 1, _some_places, _draw_map, random=False),
]
