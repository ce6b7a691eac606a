"""The shape that every study has, and the statistics and plots that they share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hil.loop import Result
from hil.studies.claims import Claim
from hil.views.style import BOUND, COLOURS
from radiotrack.scoring import misleading_fraction
from radiotrack.types import Floats, Ints

Case = dict[str, Any]
"""The settings of one point of an experiment, in JSON's types."""
Outcome = dict[str, Any]
"""Numbers and arrays from one trial."""
Row = dict[str, Any]


@dataclass(frozen=True)
class Trials:
    """Every run of one case."""

    case: Case
    outcomes: list[Outcome]
    _origin: "tuple[Trials, Ints] | None" = None
    _arrays: dict[str, Floats] = field(default_factory=dict)

    def __call__(self, key: str) -> Floats:
        """``[run, ...]`` one of the outcomes' entries."""
        if key not in self._arrays:
            self._arrays[key] = (
                self._origin[0](key)[self._origin[1]]
                if self._origin
                else np.array([outcome[key] for outcome in self.outcomes], float)
            )
            self._arrays[key].flags.writeable = False
        return self._arrays[key]

    def resampled(self, runs: Ints) -> "Trials":
        """These runs, each as often as it is named."""
        return Trials(self.case, [self.outcomes[run] for run in runs], (self, runs))


@dataclass(frozen=True)
class Part:
    """One experiment of a study. It gives a CSV and a figure.

    Attributes:
        trial: One run of a case from a seed. It is a module's function, so that workers find it.
        runs: Of each case, unless the user says.
        summarise: The rows of the CSV for a case, to which its settings are added. It is also
            called for each resample of the runs, which gives every float in it an interval, as
            ``NAME_low`` and ``NAME_high``. A share's name begins with ``share_``.
        draw: Takes the figure, all the rows and all the trials.
        random: False if the trial takes no notice of its seed, and so runs once.
        claims: Statements about the rows, each of which gets a verdict.
    """

    name: str
    cases: Sequence[Case]
    trial: Callable[[Case, int], Outcome]
    runs: int
    summarise: Callable[[Trials], list[Row]]
    draw: Callable[[Figure, list[Row], list[Trials]], None]
    random: bool = True
    claims: Sequence[Claim] = ()


def with_claims(parts: Iterable[Part], claims: Mapping[str, Sequence[Claim]]) -> list[Part]:
    """Each part with the claims that go by its name."""
    return [replace(part, claims=claims.get(part.name, ())) for part in parts]


def rms(values: Floats, axis: int | None = None) -> Any:
    """Over what is not NaN, and NaN if all is."""
    return np.sqrt(mean(values**2, axis))


def mean(values: Floats, axis: int | None = None) -> Any:
    """Over what is not NaN, and NaN if all is."""
    counts = np.count_nonzero(~np.isnan(values), axis)
    return np.nansum(values, axis) / np.where(counts, counts, np.nan)


def percentile(values: Floats, percent: float) -> float:
    """Over what is not NaN, and NaN if all is."""
    known = values[~np.isnan(values)]
    return float(np.percentile(known, percent)) if known.size else np.nan


def tracked(result: Result) -> Outcome:
    """``[epoch, mover]`` errors of a run, NaN where it has no fix."""
    errors, truth = result.errors(), result.truth
    assert errors is not None and truth is not None  # noqa: PT018
    error_m = np.linalg.norm(errors.position_m, axis=-1)
    return {
        "time_s": result.track.time_s,
        "error_m": error_m,
        "bound_m": np.where(np.isnan(error_m), np.nan, truth.position_bound_m),
        "speed_error_mps": np.linalg.norm(result.track.velocity_mps - truth.velocity_mps, axis=-1),
        "turn_deg": np.degrees(np.linalg.norm(errors.orientation_rad, axis=-1)),
        "heading_deg": np.degrees(errors.heading_rad),
        "nees": errors.nees,
        "trusted": result.track.trusted,
        "misleading": misleading_fraction(result.track, errors),
        "codes": sorted({each.code for each in result.warnings}),
    }


def track_figures(trials: Trials) -> Row:
    """Over all the epochs of runs whose outcomes come from :func:`tracked`."""
    error_m = trials("error_m")
    return {
        "rmse_m": rms(error_m),
        "bound_m": rms(trials("bound_m")),
        "mean_m": mean(error_m),
        "p90_m": percentile(error_m, 90),
        "p99_m": percentile(error_m, 99),
        "orientation_rmse_deg": rms(trials("turn_deg"))
        if "turn_deg" in trials.outcomes[0]
        else None,
        "nees": mean(trials("nees")),
        "share_with_fix": np.isfinite(error_m).mean(),
    }


def trust_figures(trials: Trials) -> Row:
    """Likewise: the share of fixes that are trusted, of epochs that mislead, and the warnings."""
    fixes = np.isfinite(trials("error_m")).sum()
    return {
        "share_trusted": trials("trusted").sum() / (fixes or np.nan),
        "share_misleading": mean(trials("misleading")),
        "warnings": " ".join(sorted({code for each in trials.outcomes for code in each["codes"]})),
    }


def where(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def curves(
    axes: Axes, rows: Sequence[Row], x: str, y: str, by: str | None = None, bound: str | None = None
) -> None:
    """A line of ``y`` against ``x`` for each value of ``by``, with its intervals and bound."""
    labels = list(dict.fromkeys(row[by] for row in rows)) if by else ["error"]
    for index, label in enumerate(labels):
        own, colour = where(rows, **({by: label} if by else {})), COLOURS[index % len(COLOURS)]
        across = [row[x] for row in own]
        line = "o" if bound and not by else "o-"  # a lone curve would hide its bound
        axes.plot(across, [row[y] for row in own], line, color=colour, label=str(label))
        whiskers(axes, own, across, y, colour)
        if bound:
            style = BOUND | {"color": colour} if by else BOUND
            axes.plot(across, [row[bound] for row in own], **style)
    if bound:
        axes.plot([], [], label="bound", **BOUND)
    if any(row[y] > 0 for row in rows):
        axes.set_yscale("log")
    axes.legend()


def whiskers(axes: Axes, rows: Sequence[Row], across: Sequence[Any], y: str, colour: str) -> None:
    """The confidence interval of ``y`` in each row that has one, as an upright line."""
    for place, row in zip(across, rows, strict=True):
        ends = [row.get(f"{y}_{end}", np.nan) for end in ("low", "high")]
        axes.plot([place, place], ends, "_-", color=colour, linewidth=0.8, alpha=0.7)


def distributions(
    axes: Axes, errors: Mapping[str, Floats], xlabel: str, tail: bool = False
) -> None:
    """The cumulative distribution of each set of errors. One that is named "bound" is dashed.

    Args:
        tail: Draw its complement, on a logarithmic scale.
    """
    shares = np.geomspace(0.003, 0.99, 250) if tail else np.linspace(0.002, 0.998, 250)
    for label, values in errors.items():
        if np.isfinite(values).any():
            style = BOUND if label.startswith("bound") else {}
            axes.plot(
                np.nanquantile(values, 1 - shares if tail else shares), shares, label=label, **style
            )
    axes.set(xlabel=xlabel, ylabel=f"share of epochs {'above' if tail else 'below'}")
    if axes.lines:
        axes.set(xscale="log", yscale="log" if tail else "linear")
        axes.xaxis.set_minor_locator(LogLocator(subs=(2, 4)))
        axes.legend()
