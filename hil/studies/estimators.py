"""Each estimator's error beside the Cramér-Rao bound, on signals built without the emulator."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chdtri

from hil.studies.estimators_trials import LIKELIHOOD, SCENES, false_alarm, trial
from hil.studies.parts import Case, Outcome, Part, Row, Trials, curves, mean, where
from hil.views.style import BOUND

_UNITS = {"delay": "s", "doppler": "Hz", "cosine": "cosine", "position": "m"}


def _errors(case: Case, seed: int) -> Outcome:
    rng = np.random.default_rng([seed, case["snr_db"]])
    paths = trial(case["scene"], case["snr_db"], rng)
    return {"labels": [each[:3] for each in paths], "figures": [each[3:] for each in paths]}


def _against_bound(trials: Trials) -> list[Row]:
    groups: dict[tuple[str, str, int], list[int]] = {}
    for index, (estimator, parameter, dim) in enumerate(trials.outcomes[0]["labels"]):
        groups.setdefault((estimator, parameter, dim), []).append(index)
    rows = []
    for (estimator, parameter, dim), group in groups.items():
        squares, bounds, distances = trials("figures")[:, group].T
        found = ~np.isnan(squares)
        rmse, bound = math.sqrt(mean(squares)), math.sqrt(bounds.mean())
        rows.append(
            {
                "estimator": estimator,
                "parameter": parameter,
                "unit": _UNITS.get(parameter, "rad"),
                "rmse": rmse,
                "bound": bound,
                "over_bound": rmse / bound,
                "within_95": mean(np.where(found, distances < chdtri(dim, 0.05), np.nan)),
                "found": found.mean(),
            }
        )
    return rows


def _draw_errors(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    panels = list(dict.fromkeys((row["scene"], row["parameter"], row["unit"]) for row in rows))
    figure.set_size_inches(14, 3 * math.ceil(len(panels) / 4))
    for index, (scene, parameter, unit) in enumerate(panels, 1):
        axes = figure.add_subplot(math.ceil(len(panels) / 4), 4, index)
        own = where(rows, scene=scene, parameter=parameter)
        best = where(own, estimator=LIKELIHOOD)
        axes.plot([e["snr_db"] for e in best], [e["bound"] for e in best], label="CRB", **BOUND)
        curves(axes, own, "snr_db", "rmse", "estimator")
        axes.set(title=f"{scene}: {parameter}", ylabel=f"RMSE ({unit})")
        axes.set_xlabel("integrated SNR of each path (dB)")


def _noise(case: Case, seed: int) -> Outcome:
    return {"alarm": false_alarm(case["scene"], np.random.default_rng(seed))}


def _draw_alarms(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    axes = figure.subplots()
    axes.bar([row["scene"] for row in rows], [100 * row["false_alarms"] for row in rows])
    axes.axhline(0.1, label="the rate asked for", **BOUND)
    axes.set(xlabel="scene", ylabel="trials with a path in noise alone (%)", ylim=(0, None))
    figure.legend(loc="outside upper right")


PARTS = [
    Part(
        "errors",
        [{"scene": scene, "snr_db": snr_db} for scene in SCENES for snr_db in (10, 15, 20, 30, 40)],
        _errors,
        500,
        _against_bound,
        _draw_errors,
    ),
    Part(
        "noise",
        [{"scene": scene} for scene in SCENES],
        _noise,
        500,
        lambda trials: [{"false_alarms": trials("alarm").mean()}],
        _draw_alarms,
    ),
]
