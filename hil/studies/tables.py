"""From a part's trials to its table, with an interval for each figure, and to its verdicts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.studies.claims import Claim
from hil.studies.intervals import interval, resamples, share_interval
from hil.studies.parts import Part, Row, Trials
from radiotrack.types import Floats

_SHARES = ("share_", "found", "within_95", "false_alarms")
"""How the name of a column begins if it holds a share."""
_QUOTED = "published_"


class Tables(NamedTuple):
    """A row for each case or more, and a row for each claim."""

    rows: list[Row]
    verdicts: list[Row]


def tabulate(part: Part, everything: Sequence[Trials]) -> Tables:
    """Summarise each case as it is, and again for each resample of the runs."""
    runs = len(everything[0].outcomes)
    figures = [(each.case, row) for each in everything for row in part.summarise(each)]
    rows = [{key: _plain(value) for key, value in (case | row).items()} for case, row in figures]
    if not part.random:
        exact = [(claim, claim.figure(rows)) for claim in part.claims]
        return Tables(rows, [_verdict(claim, value, (value, value), 1) for claim, value in exact])
    # A few runs can be drawn in only a few ways.
    ways, drawn = np.unique(np.sort(resamples(runs)), axis=0, return_inverse=True)
    tables = [
        [each.case | row for each in everything for row in part.summarise(each.resampled(picks))]
        for picks in ways
    ]

    def draws(by_way: list[float]) -> Floats:
        return np.array(by_way, float)[drawn.ravel()]

    verdicts = []
    for claim in part.claims:
        value = claim.figure(rows)
        ends = interval(value, draws([claim.figure(table) for table in tables]), runs)
        verdicts.append(_verdict(claim, value, ends, runs))
    for index, (row, (_, own)) in enumerate(zip(rows, figures, strict=True)):
        row["runs"] = runs
        for key in own:
            if isinstance(row[key], float) and not key.startswith(_QUOTED):
                ends_of = share_interval if key.startswith(_SHARES) else interval
                ends = ends_of(row[key], draws([table[index][key] for table in tables]), runs)
                row[f"{key}_low"], row[f"{key}_high"] = ends
    return Tables(rows, verdicts)


def _verdict(claim: Claim, value: float, ends: tuple[float, float], runs: int) -> Row:
    return {
        "claim": claim.text,
        "measure": claim.measure,
        "holds_if": claim.limits,
        "value": value,
        "value_low": ends[0],
        "value_high": ends[1],
        "runs": runs,
        "verdict": claim.verdict(*ends, runs),
    }


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value


def for_reading(row: Row) -> Row:
    """With each figure and its interval in one cell, such as ``0.31 [0.27, 0.36]``."""
    cells = dict(row)
    for key, value in row.items():
        if f"{key}_low" in row:
            low, high = cells.pop(f"{key}_low"), cells.pop(f"{key}_high")
            if low < high:
                cells[key] = f"{value:.3g} [{low:.3g}, {high:.3g}]"
    return cells
