"""Section V of Xu et al., with the paths estimated from IQ and also drawn from their bound."""

import numpy as np
from matplotlib.figure import Figure

from hil.scenarios import load_scenario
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
)
from hil.studies.pose_trials import follow, listen, snapshot_bounds, snapshot_error
from hil.views.style import BOUND, COLOURS
from radiotrack.systems.pose import Pose

_NAMES = ("snapshot", *Pose.trackers)


def _snapshot(case: Case, seed: int) -> Outcome:
    """At the start of the course."""
    powers = {f"radios.{name}.power_dbm": case["power_dbm"] for name in ("bs1", "bs2")}
    (heard,) = listen(load_scenario("pose", powers), seed, 1, drawn=False)
    return {"errors": snapshot_error(heard), "bounds": list(snapshot_bounds(heard))}


def _against_bounds(trials: Trials) -> list[Row]:
    errors, bounds = (rms(trials(key), 0) * [1, 180 / np.pi, 1] for key in ("errors", "bounds"))
    keys = ("position_{}_m", "rotation_{}_deg", "matrix_{}")
    row = {"found": np.isfinite(trials("errors")[:, 0]).mean()}
    for key, error, bound in zip(keys, errors, bounds, strict=True):
        row |= {key.format("rmse"): error, key.format("bound"): bound}
    return [row]


def _draw_power(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    figure.set_size_inches(12, 4)
    panels = {
        "position_{}_m": ("position RMSE (m)", "beside the intrinsic bound"),
        "rotation_{}_deg": ("rotation RMSE (°)", "beside the intrinsic bound"),
        "matrix_{}": ("RMSE of the matrix (Frobenius norm)", "beside the constrained bound"),
    }
    for axes, (key, (label, title)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        curves(axes, rows, "power_dbm", key.format("rmse"), bound=key.format("bound"))
        axes.set(xlabel="transmit power (dBm)", ylabel=label, title=title)


def _filters(case: Case, seed: int) -> Outcome:
    loaded = load_scenario("pose")
    run = list(listen(loaded, seed, loaded.rig.timing.epochs, drawn=case["paths"] == "drawn"))
    first, *others = (follow(run, e, bound=e == Pose.trackers[0]) for e in Pose.trackers)
    followed = [first, *others]
    return {
        "errors": [first.snapshot, *(each.errors for each in followed)],
        "bound": first.bound,
        "nees": [np.nan, *(mean(each.nees) for each in followed)],
        "step_ms": [np.nan, *(1e3 * each.step_s for each in followed)],
    }


def _by_filter(trials: Trials) -> list[Row]:
    bound_m, bound_rad = rms(trials("bound").reshape(-1, 2), 0)
    return [
        {
            "filter": name,
            "position_rmse_m": rms(errors[..., 0]),
            "position_bound_m": bound_m,
            "rotation_rmse_deg": np.degrees(rms(errors[..., 1])),
            "rotation_bound_deg": np.degrees(bound_rad),
            "nees": mean(nees),
            "step_ms": mean(step_ms),
        }
        for name, errors, nees, step_ms in zip(
            _NAMES, *(trials(e).swapaxes(0, 1) for e in ("errors", "nees", "step_ms")), strict=True
        )
    ]


def _draw_filters(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(12, 7)
    (trials,), interval_s = everything, load_scenario("pose").rig.timing.interval_s
    errors, bound = (trials(key) * [1, 180 / np.pi] for key in ("errors", "bound"))
    time_s, labels = interval_s * np.arange(bound.shape[1]), ("position {} (m)", "rotation {} (°)")
    for part, (over_time, spread) in enumerate(figure.subplots(2, 2, width_ratios=[1.6, 1])):
        sets = {name: errors[:, index, :, part] for index, name in enumerate(_NAMES)}
        for (name, values), colour in zip(sets.items(), COLOURS, strict=False):
            over_time.plot(time_s, rms(values, 0), label=name, color=colour, linewidth=1)
        over_time.plot(time_s, rms(bound[..., part], 0), label="posterior bound", **BOUND)
        over_time.set(xlabel="time (s)", ylabel=labels[part].format("RMSE"), yscale="log")
        over_time.legend(ncols=3)
        distributions(spread, sets, labels[part].format("error"))


PARTS = [
    Part(
        "power",
        [{"power_dbm": power_dbm} for power_dbm in (-18, -6, 6, 18)],
        _snapshot,
        500,
        _against_bounds,
        _draw_power,
    ),
    Part("filters", [{"paths": "drawn"}], _filters, 100, _by_filter, _draw_filters),
    Part("iq", [{"paths": "from IQ"}], _filters, 20, _by_filter, _draw_filters),
]
