"""The rigs that Plutos can run, from IQ: seed by seed, against the speed, and with no survey."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from hil.devices.connect import Wiring
from hil.jobs.replay import replay
from hil.jobs.run import run
from hil.scenarios import load_scenario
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
    trust_figures,
)
from hil.views.style import BOUND

_ROOMS: dict[str, dict[str, object]] = {
    "furnished": {},
    "metal wall, poor horn": {
        "world.room.walls.min_x": "metal",
        "world.patterns": [{"node": "tx", "antenna": each, "back_db": -15} for each in (0, 1)],
    },
}
_EXACT: dict[str, object] = {
    "world.misplaced": [],
    **{f"radios.tx.antennas.{each}.position_std_m": 0 for each in (0, 1)},
    **{
        f"surfaces.{name}.{key}": 0
        for name in ("left", "right")
        for key in ("position_std_m", "orientation_std_deg")
    },
}
_UNSURVEYED: dict[str, object] = {
    "world.misplaced": [
        {"node": name, "shift_std_m": 0.02 / 3**0.5, "turn_std_deg": 2 / 3**0.5}
        for name in ("left", "right")
    ],
    **{f"surfaces.{name}.position_std_m": 0.02 for name in ("left", "right")},
    **{f"surfaces.{name}.orientation_std_deg": 2 for name in ("left", "right")},
}
"""Each panel is 2 cm and 2° off, in the root mean square, and the rig says that it may be."""


def _epochs(name: str, duration_s: float) -> int:
    return round(duration_s / load_scenario(name).rig.timing.interval_s)


def _trial(case: Case, seed: int) -> Outcome:
    changes = _ROOMS[case.get("room", "furnished")]
    if speed_mps := case.get("speed_mps"):
        changes = changes | {"world.movers.cart.speed_mps": speed_mps}
    scenario = load_scenario(case["scenario"], changes | (_EXACT if "poses" in case else {}))
    result = run(scenario, epochs=case.get("epochs"), seed=seed, wiring=Wiring(in_process=True))
    time_s, is_fixed = result.track.time_s, np.isfinite(result.track.position_m[:, 0, 0])
    assert scenario.world is not None
    spans_s = [(e.start_s, e.start_s + (e.duration_s or np.inf)) for e in scenario.world.blockages]
    is_clear = np.all([(time_s < start) | (time_s > end) for start, end in [(0, 0), *spans_s]], 0)

    def wait_s(since_s: float) -> float:
        return float(time_s[is_fixed & (time_s > since_s)].min(initial=time_s[-1]) - since_s)

    return tracked(result) | {
        "first_fix_s": wait_s(0),
        "return_s": max((wait_s(end) for _, end in spans_s if end < time_s[-1]), default=np.nan),
        "clear_with_fix": is_fixed[is_clear].mean(),
    }


def _unsurveyed_trial(case: Case, seed: int) -> Outcome:
    scenario, wiring = load_scenario(case["scenario"], _UNSURVEYED), Wiring(in_process=True)
    with TemporaryDirectory() as folder:
        drive = Path(folder, "drive.h5")
        live = run(
            scenario, epochs=_epochs(case["scenario"], 60), seed=seed, wiring=wiring, record=drive
        )
        smoothed = tracked(replay(drive, smooth=True))
    return tracked(live) | {"smoothed_m": smoothed["error_m"]}


def _summarise_unsurveyed(trials: Trials) -> list[Row]:
    smoothed = {"smoothed_rmse_m": rms(trials("smoothed_m"))}
    return [track_figures(trials) | trust_figures(trials) | smoothed]


def _draw_unsurveyed(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    axes, (trials,) = figure.subplots(), everything
    time_s = trials("time_s")[0]
    axes.plot(time_s, 100 * rms(trials("error_m")[..., 0], 0), label="live")
    axes.plot(time_s, 100 * rms(trials("smoothed_m")[..., 0], 0), label="smoothed")
    axes.plot(time_s, 100 * rms(trials("bound_m")[..., 0], 0), label="bound, live", **BOUND)
    axes.set(xlabel="time (s)", ylabel="position RMSE (cm)", ylim=(0, None))
    axes.legend(ncols=3)


def _summarise(trials: Trials) -> list[Row]:
    error_m, heading_deg, nees = (trials(key)[..., 0] for key in ("error_m", "heading_deg", "nees"))
    by_seed = {
        "worst_rmse_m": rms(error_m, 1).max(),
        "heading_rmse_deg": rms(heading_deg),
        "worst_heading_rmse_deg": rms(heading_deg, 1).max(),
        "least_nees": mean(nees, 1).min(),
        "most_nees": mean(nees, 1).max(),
        "least_clear_with_fix": trials("clear_with_fix").min(),
        "latest_first_fix_s": trials("first_fix_s").max(),
        "latest_return_s": trials("return_s").max(),
    }
    return [track_figures(trials) | trust_figures(trials) | by_seed]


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
    {"scenario": "bench-walk", "poses": "exact"},
    {"scenario": "bench-walk", "speed_mps": 1.4},
    {"scenario": "bench-walk", "room": "metal wall, poor horn"},
]
_SPEEDS: list[Case] = [
    {"scenario": name, "speed_mps": speed_mps, "epochs": _epochs(name, 10)}
    for name in ("bench", "bench-walk")
    for speed_mps in (0.25, 0.5, 1.0, 1.4, 2.0)
]
PARTS = [
    Part("seeds", _RIGS, _trial, 20, _summarise, _draw),
    Part("walk", _WALKS, _trial, 20, _summarise, _draw),
    Part("speed", _SPEEDS, _trial, 4, lambda trials: [track_figures(trials)], _draw_speeds),
    Part("unsurveyed", _RIGS[:1], _unsurveyed_trial, 10, _summarise_unsurveyed, _draw_unsurveyed),
]
