"""The benches from IQ, seed by seed."""

import numpy as np
from matplotlib.figure import Figure

from hil.devices.connect import Wiring
from hil.jobs.run import run
from hil.studies.parts import Case, Outcome, Part, Row, Trials, mean, rms, track_figures, tracked
from hil.views.style import BOUND


def _trial(case: Case, seed: int) -> Outcome:
    return tracked(run(case["scenario"], seed=seed, wiring=Wiring(in_process=True)))


def _summarise(trials: Trials) -> list[Row]:
    error_m, heading_deg, nees = (trials(key)[..., 0] for key in ("error_m", "heading_deg", "nees"))
    by_seed = {
        "worst_rmse_m": rms(error_m, 1).max(),
        "heading_rmse_deg": rms(heading_deg),
        "worst_heading_rmse_deg": rms(heading_deg, 1).max(),
        "least_nees": mean(nees, 1).min(),
        "most_nees": mean(nees, 1).max(),
    }
    return [track_figures(trials) | by_seed]


def _draw(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    for axes, trials in zip(figure.subplots(1, 2, sharey=True), everything, strict=True):
        runs = np.arange(len(trials.outcomes))
        axes.bar(runs, 100 * rms(trials("error_m")[..., 0], 1), label="error")
        axes.plot(runs, 100 * rms(trials("bound_m")[..., 0], 1), "o", label="bound", **BOUND)
        axes.set(title=trials.case["scenario"], xlabel="run", ylabel="position RMSE (cm)")
        axes.locator_params("x", integer=True)
        axes.legend(ncols=2)


PARTS = [
    Part(
        "seeds",
        [{"scenario": "bench"}, {"scenario": "bench-cabled"}],
        _trial,
        20,
        _summarise,
        _draw,
    )
]
