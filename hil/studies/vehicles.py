"""Section VI of the paper on users that carry a RIS, with our estimator beside its two.

The published estimators get the same slots as ours, as four times the profiles under codes a
quarter as long.
"""

import numpy as np
from matplotlib.figure import Figure

from hil.scenarios import load_scenario
from hil.studies import vehicles_trials as trial
from hil.studies.parts import (
    Case,
    Part,
    Row,
    Trials,
    curves,
    distributions,
    mean,
    rms,
    track_figures,
    where,
    with_claims,
)
from hil.studies.vehicles_claims import BANDWIDTHS_KHZ, CLAIMS, STARTS_M, SUBCARRIERS
from hil.studies.vehicles_trials import MAP_M, SWEEPS
from hil.views.style import BOUND, COLOURS, FAINT
from hil.views.tracks import draw_rig

_METHODS = ("likelihood", "published", "delay-only")
_LINES = (("x_m", 7), ("x_m", 9), ("y_m", 4), ("y_m", 7))
_ALONG_M = (3, 5, 7, 9)


def _by_path(trials: Trials) -> list[Row]:
    means = {f"path_{n}_mean_m": mean(e) for n, e in enumerate(trials("error_m").T, 1)}
    return [track_figures(trials) | means]


def _draw_paths(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(10, 6)
    grid = figure.subplots(2, 2, width_ratios=[1.5, 1])
    for (above, errors), track in zip(grid, (True, False), strict=True):
        own = [e for e in everything if e.case["track"] == track and "acceleration" not in e.case]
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


def _over_steps(trials: Trials) -> list[Row]:
    error_m = trials("error_m")
    figures = {"first_mean_m": mean(error_m[:, :3]), "last_mean_m": mean(error_m[:, -3:])}
    if "start_std_m" in trials.case:
        figures["start_mean_m"] = mean(trials("start_m"))
    return [track_figures(trials) | figures]


def _draw_steps(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    """The paper's Fig. 9."""
    axes = figure.subplots()
    for index, trials in enumerate(everything):
        case = trials.case
        name = "tracked" if case["track"] else "snapshots"
        axes.plot(
            mean(trials("error_m")[..., 0], 0),
            "-" if case["track"] else ":",
            color=COLOURS[index // 2],
            label=f"{name}, {case['power_dbm']} dBm, T = {case['code_length']}",
        )
    axes.set(xlabel="epoch", ylabel="mean error on path 1 (m)", ylim=(0, None))
    axes.locator_params("x", integer=True)
    figure.legend(loc="outside right upper")


def _draw_starts(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    """Its Fig. 10."""
    sets = {f"oracle start, σ = {e.case['start_std_m']} m": e("error_m") for e in everything}
    axes = figure.subplots()
    distributions(axes, sets, "position error on path 1 (m)")
    axes.set_xscale("linear")


def _first_vehicle(trials: Trials) -> list[Row]:
    error_m = trials("error_m")[..., 0]
    found = np.isfinite(error_m).mean()
    return [{"rmse_m": rms(error_m), "bound_m": rms(trials("bound_m")[..., 0]), "found": found}]


def _draw_sweeps(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    figure.set_size_inches(12, 7)
    for axes, (key, (label, _values, usual)) in zip(
        figure.subplots(2, 3).flat, SWEEPS.items(), strict=True
    ):
        own = [{key: usual} | row for row in rows if not row.keys() & SWEEPS.keys() - {key}]
        own.sort(key=lambda row: row[key])
        ours = where(own, method="likelihood")
        axes.plot([e[key] for e in ours], [e["bound_m"] for e in ours], label="bound", **BOUND)
        curves(axes, own, key, "rmse_m", "method")
        axes.set(xlabel=label, ylabel="position RMSE (m)")


def _draw_bandwidths(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    """Its Fig. 6."""
    for axes, band_khz in zip(figure.subplots(1, 2, sharey=True), BANDWIDTHS_KHZ, strict=True):
        own = [
            row | {"tick": f"{row['subcarriers']}\n{row['spacing_khz']} kHz"}
            for row in rows
            if row["subcarriers"] * row["spacing_khz"] == band_khz
        ]
        curves(axes, own, "tick", "rmse_m", "method")
        axes.set(title=f"{band_khz / 1e3:g} MHz", xlabel="subcarriers", ylabel="position RMSE (m)")


def _draw_places(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    """Its Fig. 7."""
    figure.set_size_inches(10, 7)
    for axes, (key, at_m) in zip(figure.subplots(2, 2, sharey=True).flat, _LINES, strict=True):
        other = "y_m" if key == "x_m" else "x_m"
        own = sorted(where(rows, **{key: at_m}), key=lambda row: row[other])
        curves(axes, own, other, "rmse_m", "method")
        axes.set(title=f"{key[0]} = {at_m} m", xlabel=f"{other[0]} (m)", ylabel="position RMSE (m)")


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
        figure.colorbar(axes.pcolormesh(*MAP_M, layer, norm="log"), label=f"bound on {label}")
        draw_rig(axes, load_scenario("vehicles").rig)


def _by_method(changes: list[Case]) -> list[Case]:
    return [{"method": method} | change for change in changes for method in _METHODS]


_PATHS: list[Case] = [
    *_by_method([{"track": True}, {"track": False}]),
    {"method": "published", "track": True, "acceleration": False},
]
_SWEPT = [{key: e} for key, (_, values, usual) in SWEEPS.items() for e in values if e != usual]
_BANDS = [
    {"subcarriers": e, "spacing_khz": khz // e} for khz in BANDWIDTHS_KHZ for e in SUBCARRIERS
]
_SPOTS = sorted({(at, e) if key == "x_m" else (e, at) for key, at in _LINES for e in _ALONG_M})
_PLACES = [{"x_m": x_m, "y_m": y_m} for x_m, y_m in _SPOTS]
_STEPS = [
    {"power_dbm": power_dbm, "code_length": length, "track": track}
    for power_dbm, length in ((25, 16), (15, 16), (25, 8))
    for track in (True, False)
]
_STARTS = [{"start_std_m": each} for each in STARTS_M]
_SCATTERERS = [{"scatterers": 0}, {"scatterers": 8}]
_PARTS = [
    Part("paths", _PATHS, trial.paths, 8, _by_path, _draw_paths),
    Part("scatterers", _SCATTERERS, trial.paths, 8, _by_path, _draw_scatterers),
    Part("steps", _STEPS, trial.first_path, 20, _over_steps, _draw_steps),
    Part("starts", _STARTS, trial.first_path, 20, _over_steps, _draw_starts),
    Part("sweeps", _by_method([{}, *_SWEPT]), trial.snapshot, 50, _first_vehicle, _draw_sweeps),
    Part("bandwidth", _by_method(_BANDS), trial.snapshot, 50, _first_vehicle, _draw_bandwidths),
    Part("places", _by_method(_PLACES), trial.snapshot, 50, _first_vehicle, _draw_places),
    Part("map", [{}], trial.bound_map, 1, _some_places, _draw_map, random=False),
]
PARTS = with_claims(_PARTS, CLAIMS)
