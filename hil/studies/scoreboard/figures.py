"""The columns of a row, pooled over its runs, and how they differ from those of a saved row."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtri

from hil.studies.intervals import interval, resamples, share_interval
from hil.studies.parts import Outcome, Row, mean, percentile, rms
from radiotrack.scoring import MISLEADING_SIGMAS
from radiotrack.types import Floats, Ints

_LISTS = ("error", "stated", "sigmas", "freedoms", "trusted", "moved")
_OUTSIDE = 0.05
"""The share of the truths that the ellipse should leave out."""


class _Pool:
    """The runs of a row, from which any may be drawn."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self._runs = [self._arrays(each) for each in outcomes]

    @staticmethod
    def _arrays(outcome: Outcome) -> dict[str, Floats]:
        fixes = {key: np.array(outcome[key], float) for key in _LISTS}
        keys = ("chances", "cpu_s", "tracker_s", "orientation_rmse_deg")
        return {
            **fixes,
            **{key: np.array([outcome.get(key)], float) for key in keys},
            "covered": fixes["sigmas"] ** 2 < chdtri(fixes["freedoms"], _OUTSIDE),
            "rmse": np.array([rms(fixes["error"])]),
        }

    def figures(self, runs: Ints) -> dict[str, float]:
        """Over these runs, each as often as it is named."""
        of = {key: np.concatenate([self._runs[run][key] for run in runs]) for key in self._runs[0]}
        error, trusted, moved = of["error"], of["trusted"] > 0, of["moved"] > 0
        figures = {
            "rmse": rms(error),
            "median": percentile(error, 50),
            "median_run_rmse": percentile(of["rmse"], 50),
            "worst_run_rmse": percentile(of["rmse"], 100),
            "orientation_rmse_deg": rms(of["orientation_rmse_deg"]),
            "share_with_fix": len(error) / of["chances"].sum(),
            "share_trusted": mean(of["trusted"]),
            "share_epochs_trusted": trusted.sum() / of["chances"].sum(),
            "share_misleading": mean(1.0 * (of["sigmas"][trusted] > MISLEADING_SIGMAS)),
            "share_covered": mean(of["covered"]),
            "stated_over_error": rms(of["stated"][moved]) / rms(error[moved]),
            "median_stated_over_error": percentile(of["stated"][moved], 50)
            / percentile(error[moved], 50),
            "cpu_s": mean(of["cpu_s"]),
            "tracker_s": mean(of["tracker_s"]),
        }
        return {key: float(value) for key, value in figures.items()}

    def bootstrap(self) -> dict[str, Floats]:
        """``[1 + resample]`` each figure of the runs as they are, and then of each resample."""
        count = len(self._runs)
        every = np.vstack([np.arange(count), np.sort(resamples(count))])
        ways, drawn = np.unique(every, axis=0, return_inverse=True)
        rows = [self.figures(runs) for runs in ways]
        return {key: np.array([row[key] for row in rows])[drawn.ravel()] for key in rows[0]}


def summary(runs: Mapping[str, Outcome]) -> Row:
    """Each figure, with its 95% interval as ``NAME_low`` and ``NAME_high``."""
    row: Row = {"runs": len(runs)}
    for key, values in _Pool(list(runs.values())).bootstrap().items():
        ends_of = share_interval if key.startswith("share_") else interval
        low, high = ends_of(values[0], values[1:], len(runs))
        row |= {key: float(values[0]), f"{key}_low": float(low), f"{key}_high": float(high)}
    return row


def change(runs: Mapping[str, Outcome], saved: Mapping[str, Outcome]) -> Row:
    """Likewise over the runs that both have: the difference of a share, else the ratio."""
    paired = [label for label in runs if label in saved]
    row: Row = {"runs": len(paired)}
    if not paired:
        return row
    now, then = (_Pool([each[label] for label in paired]).bootstrap() for each in (runs, saved))
    for key in now:
        # As the logarithm of a ratio, a difference gets Student's interval whatever its sign.
        is_share = key.startswith("share_")
        ratios = np.exp(now[key] - then[key]) if is_share else now[key] / then[key]
        ends = np.array([ratios[0], *interval(ratios[0], ratios[1:], len(paired))])
        names = key, f"{key}_low", f"{key}_high"
        row |= zip(names, (np.log(ends) if is_share else ends).tolist(), strict=True)
    return row
