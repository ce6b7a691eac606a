"""The rigs that Plutos can run, from IQ: seed by seed, and against the speed."""

import numpy as np
from matplotlib.figure import Figure

from hil.devices.connect import Wiring
from hil.jobs.run import run
from hil.studies.parts import (
    Case,
    Outcome,
    Part,
    Row,
    Trials,
    curves,
    mean,
    rms,
    track_figures,
    tracked,
)
from hil.views.style import BOUND

_ROOMS: dict[str, dict[str, object]] = {
    "concrete": {},
    "metal wall, poor horn": {
        "world.room.walls.min_x": "metal",
        "world.patterns": [{"node": "tx", "antenna": each, "back_db": -15} for each in (0, 1)],
    },
}
_TEN_SECONDS = {"bench": 63, "bench-walk": 125}


def _trial(case: Case, seed: int) -> Outcome:
    changes = _ROOMS[case.get("room", "concrete")]
    if speed_mps := case.get("speed_mps"):
        changes = changes | {"world.movers.cart.speed_mps": speed_mps}
    wiring = Wiring(in_process=True)
    return tracked(
        run(
            case["scenario"], epochs=case.get("epochs"), seed=seed, overrides=changes, wiring=wiring
        )
    )


def _summarise(trials: Trials) -> list[Row]:
    error_m, heading_deg, nees = (trials(key)[..., 0] for key in ("error_m", "heading_deg", "nees"))
    by_seed = {
        "worst_rmse_m": rms(error_m, 1).max(),
        "heading_rmse_deg": rms(heading_deg),
        "worst_heading_rmse_deg": rms(heading_deg, 1).max(),
        "least_nees": mean(nees, 1).min(),
        "most_nees": mean(nees, 1).max(),
        "share_trusted": trials("trusted").sum() / max(np.isfinite(error_m).sum(), 1),
    }
    return [track_figures(trials) | by_seed]


def _draw(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    for axes, trials in zip(
        figure.subplots(1, len(everything), sharey=True), everything, strict=True
    ):
        runs = np.arange(len(trials.outcomes))
        axes.bar(runs, 100 * rms(trials("error_m")[..., 0], 1), label="error")
        axes.plot(runs, 100 * rms(trials("bound_m")[..., 0], 1), "o", label="bound", **BOUND)
        axes.set(
            title="\n".join(map(str, trials.case.values())),
            xlabel="run",
            ylabel="position RMSE (cm)",
        )
        axes.locator_params("x", integer=True)
        axes.legend(ncols=2)


def _draw_speeds(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    errors, fixes = figure.subplots(1, 2)
    curves(errors, rows, "speed_mps", "rmse_m", "scenario")
    curves(fixes, rows, "speed_mps", "share_with_fix", "scenario")
    errors.set(xlabel="speed (m/s)", ylabel="position RMSE (m)")
    fixes.set(
        xlabel="speed (m/s)", ylabel="share of epochs with a fix", yscale="linear", ylim=(0, 1)
    )


_RIGS: list[Case] = [
    {"scenario": each} for each in ("bench", "bench-cabled", "one-panel", "angles")
]
_WALKS: list[Case] = [
    {"scenario": "bench-walk"},
    {"scenario": "bench-walk", "speed_mps": 1.4},
    {"scenario": "bench-walk", "room": "metal wall, poor horn"},
]
_SPEEDS: list[Case] = [
    {"scenario": name, "speed_mps": speed_mps, "epochs": epochs}
    for name, epochs in _TEN_SECONDS.items()
    for speed_mps in (0.25, 0.5, 1.0, 1.4, 2.0)
]
PARTS = [
    Part("seeds", _RIGS, _trial, 20, _summarise, _draw),
    Part("walk", _WALKS, _trial, 20, _summarise, _draw),
    Part("speed", _SPEEDS, _trial, 4, lambda trials: [track_figures(trials)], _draw_speeds),
]
