"""Run the `angles` rig on the emulator's IQ: print the figures of angles.md, and draw its plot."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hil
from hil.views.style import BOUND, COLOURS, FAINT, save, styled
from hil.views.words import table

SEEDS = range(9000, 9010)
KEYS = ("position_rmse_m", "position_bound_m", "nees", "misleading_fraction")


@styled()
def draw(results: list[hil.Result]) -> None:
    """The run with the median RMSE from above, and the error of them all over time."""
    figure = Figure((9.6, 3.8))
    above, over_time = figure.subplots(1, 2, width_ratios=[2, 3])
    errors_m = np.array([np.linalg.norm(e.errors().position_m[:, 0], axis=-1) for e in results])
    typical = results[np.argsort(np.nanmean(errors_m**2, axis=1))[len(results) // 2]]
    above.plot(*typical.truth.position_m[:, 0, :2].T, color=FAINT, linewidth=3, label="truth")
    above.plot(*typical.track.position_m[:, 0, :2].T, label="track")
    above.set(title="The median run", xlabel="x (m)", ylabel="y (m)")
    above.set_aspect("equal", adjustable="datalim")
    above.legend()

    time_s, fixed = typical.track.time_s, np.isfinite(errors_m).any(axis=0)
    bounds_m = np.array([each.truth.position_bound_m[:, 0] for each in results])
    over_time.plot(time_s, errors_m.T, color=COLOURS[0], alpha=0.2, linewidth=0.6)
    for values_m, style in (
        (errors_m, {"color": COLOURS[0], "label": "RMSE"}),
        (bounds_m, BOUND | {"label": "posterior CRB"}),
    ):
        over_time.plot(time_s[fixed], np.nanmean(values_m[:, fixed] ** 2, axis=0) ** 0.5, **style)
    for each in hil.load_scenario("angles").world.blockages:
        span_s = each.start_s, each.start_s + each.duration_s
        over_time.axvspan(*span_s, color=FAINT, alpha=0.2, linewidth=0, label="blocked")
    over_time.set(title=f"{len(results)} runs", xlabel="time (s)", ylabel="position error (m)")
    over_time.set_ylim(0, 0.8)
    over_time.legend()
    save(figure, Path(__file__).with_name("img") / "angles.png", force=True)


if __name__ == "__main__":
    runs = [hil.run("angles", seed=seed, wiring=hil.Wiring(in_process=True)) for seed in SEEDS]
    rows = [
        {"seed": seed, **{key: each[key] for key in KEYS}}
        | {"trusted": each["epochs_trusted"] / each["epochs_with_fix"]}
        for seed, each in zip(SEEDS, (run.summary() for run in runs), strict=True)
    ]
    # Lengths are averaged in their squares.
    powers = {key: 2 if key.endswith("_m") else 1 for key in (*KEYS, "trusted")}
    means = {key: np.mean([row[key] ** n for row in rows]) ** (1 / n) for key, n in powers.items()}
    print(table([*rows, {"seed": "all"} | means]))
    draw(runs)
