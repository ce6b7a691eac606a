"""Section V of Xu et al., with the paths estimated from IQ and also drawn from their bound."""

import numpy as np
from matplotlib.figure import Figure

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
    with_claims,
)
from hil.studies.pose_claims import CLAIMS
from hil.studies.pose_trials import follow, listen, moved, snapshot_bounds, snapshot_error
from hil.views.style import BOUND, COLOURS
from radiotrack.geometry import so3
from radiotrack.systems.pose import Pose

_OURS = {name: (name, False) for name in Pose.trackers}
_PUBLISHED = {f"published {name}": (name, True) for name in ("fusion", "eskf")}
_FILTERS = _OURS | _PUBLISHED  # the tracker, and whether it takes the paper's covariance
_EPOCHS_FROM_ORIGIN = 40


def scenario() -> Scenario:
    """With the paper's snapshots, and its stations' arrays in the planes of yaws 0° and −30°."""
    return load_scenario(
        "pose", {"radios.bs2.antennas.0.azimuth_deg": 150, "settings.coupling": "pose"}
    )


def _snapshot(case: Case, seed: int) -> Outcome:
    """At the start of the course."""
    powers = {f"radios.{name}.power_dbm": case["power_dbm"] for name in ("bs1", "bs2")}
    (heard,) = listen(scenario().changed(powers), seed, 1, drawn=False)
    return {"errors": snapshot_error(heard), "bounds": list(snapshot_bounds(heard))}


def _against_bounds(trials: Trials) -> list[Row]:
    errors, bounds = (rms(trials(key), 0) * [1, 180 / np.pi, 1] for key in ("errors", "bounds"))
    keys = ("position_{}_m", "rotation_{}_deg", "matrix_{}")
    row = {"found": np.isfinite(trials("errors")[:, 0]).mean()}
    for key, error, bound in zip(keys, errors, bounds, strict=True):
        row |= {key.format("rmse"): error, key.format("bound"): bound}
    return [row | {"constrained_bound_deg": np.degrees(bounds[2])}]


def _draw_power(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    """As the paper's Fig. 6 has it, with both bounds beside the geodesic error."""
    position, rotation = figure.subplots(1, 2)
    powers_dbm, constrained = (
        [e[key] for e in rows] for key in ("power_dbm", "constrained_bound_deg")
    )
    rotation.plot(powers_dbm, constrained, ":", color=COLOURS[1], label="constrained bound")
    curves(position, rows, "power_dbm", "position_rmse_m", bound="position_bound_m")
    curves(rotation, rows, "power_dbm", "rotation_rmse_deg", bound="rotation_bound_deg")
    position.set(xlabel="transmit power (dBm)", ylabel="position RMSE (m)")
    rotation.set(xlabel="transmit power (dBm)", ylabel="geodesic RMSE of the rotation (°)")


def _names(case: Case) -> list[str]:
    if "shift_m" in case:
        return ["fusion", *_PUBLISHED]
    return [*(_FILTERS if case["paths"] == "drawn" else _OURS)]


def _filters(case: Case, seed: int) -> Outcome:
    loaded = scenario()
    epochs = loaded.rig.timing.epochs
    if "shift_m" in case:
        loaded = moved(loaded, np.array([-case["shift_m"], 0, 0, *so3.IDENTITY]))
        epochs = _EPOCHS_FROM_ORIGIN
    run = list(listen(loaded, seed, epochs, drawn=case["paths"] == "drawn"))
    followed = [
        follow(run, _FILTERS[name][0], bound=index == 0, published=_FILTERS[name][1])
        for index, name in enumerate(_names(case))
    ]
    return {
        "errors": [followed[0].snapshot, *(each.errors for each in followed)],
        "bound": followed[0].bound,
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
            ["snapshot", *_names(trials.case)],
            *(trials(e).swapaxes(0, 1) for e in ("errors", "nees", "step_ms")),
            strict=True,
        )
    ]


def _draw_filters(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(10, 6)
    (trials,), interval_s = everything, load_scenario("pose").rig.timing.interval_s
    errors, bound = (trials(key) * [1, 180 / np.pi] for key in ("errors", "bound"))
    time_s, labels = interval_s * np.arange(bound.shape[1]), ("position {} (m)", "rotation {} (°)")
    for part, (over_time, spread) in enumerate(figure.subplots(2, 2, width_ratios=[1.6, 1])):
        names = ["snapshot", *_names(trials.case)]
        sets = {name: errors[:, index, :, part] for index, name in enumerate(names)}
        for (name, values), colour in zip(sets.items(), COLOURS, strict=False):
            over_time.plot(time_s, rms(values, 0), label=name, color=colour, linewidth=1)
        over_time.plot(time_s, rms(bound[..., part], 0), label="posterior CRB", **BOUND)
        over_time.set(xlabel="time (s)", ylabel=labels[part].format("RMSE"), yscale="log")
        distributions(spread, sets, labels[part].format("error"))
        spread.legend().remove()
    figure.legend(*over_time.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _draw_origin(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    labels = {"position_rmse_m": "position RMSE (m)", "rotation_rmse_deg": "rotation RMSE (°)"}
    for axes, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        curves(axes, rows, "shift_m", key, "filter")
        axes.set(xlabel="shift of the whole scene from the origin (m)", ylabel=label)


_PARTS = [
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
    Part(
        "origin",
        [{"paths": "drawn", "shift_m": each} for each in (0, 30, 100)],
        _filters,
        20,
        _by_filter,
        _draw_origin,
    ),
]
PARTS = with_claims(_PARTS, CLAIMS)
