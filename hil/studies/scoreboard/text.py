"""The scoreboard's tables for a terminal. Widths are fixed, so each row is printed as it ends."""

import math
from collections.abc import Iterable, Mapping

from hil.studies.parts import Outcome, Row
from hil.studies.scoreboard.board import Board, Record
from hil.studies.scoreboard.figures import change
from hil.views.words import table

_HEADINGS = {
    "rmse": "RMSE",
    "median": "median",
    "worst_run_rmse": "worst run",
    "orientation_rmse_deg": "turn",
    "share_with_fix": "fix",
    "share_trusted": "trusted",
    "share_epochs_trusted": "of epochs",
    "share_misleading": "mislead",
    "share_covered": "covered",
    "stated_over_error": "σ/error",
    "median_stated_over_error": "medians",
    "cpu_s": "CPU",
    "tracker_s": "tracker",
}
_ERRORS = ("rmse", "median", "worst_run_rmse")
_COMPARED = (
    "rmse",
    "share_with_fix",
    "share_trusted",
    "share_misleading",
    "share_covered",
    "stated_over_error",
    "tracker_s",
)
_NAME_WIDTH = 38


def _line(name: str, runs: object, cells: Iterable[str], remark: str) -> str:
    widths = [9 if key in _ERRORS else max(6, len(each)) for key, each in _HEADINGS.items()]
    aligned = " ".join(map(str.rjust, cells, widths))
    return f"{name:{_NAME_WIDTH}} {runs:>4} {aligned}  {remark}".rstrip()


def heading() -> str:
    """The line above the rows."""
    return _line("row", "runs", _HEADINGS.values(), "warnings (runs, latest onset)")


def line(name: str, record: Record) -> str:
    """One row."""
    if "runs" not in record:
        return f"{name:{_NAME_WIDTH}} {_excuse(record)}"
    cells = [cell(key, record["figures"][key], record["unit"]) for key in _HEADINGS]
    return _line(name, len(record["runs"]), cells, _warnings(record["runs"]))


def _excuse(record: Record) -> str:
    return f"FAILED {record['failed']}" if "failed" in record else f"skipped: {record['skipped']}"


def cell(key: str, value: float, unit: str) -> str:
    """A figure as the table shows it."""
    if math.isnan(value):
        return "-"
    if key.startswith("share_"):
        return f"{value:.1%}"
    if key.endswith("_s"):
        return f"{value:.1f} s"
    if key in _ERRORS and unit == "m":
        scale, unit = (100, "cm") if value < 1 else (1, "m") if value < 1e3 else (1e-3, "km")
        return f"{scale * value:.3g} {unit}"
    return f"{value:.2f}°" if key in _ERRORS or key.endswith("_deg") else f"{value:.2f}"


def _warnings(runs: Mapping[str, Outcome]) -> str:
    """Such as ``rejected(3, 1.2 s)``: three runs had it, each of them by then."""
    every = [each.get("warnings", {}) for each in runs.values()]
    words = []
    for code in sorted({code for each in every for code in each}):
        times_s = [each[code] for each in every if code in each]
        onset = "" if None in times_s else f", {max(times_s):.1f} s"
        words.append(f"{code}({len(times_s)}{onset})")
    return " ".join(words)


def comparison(board: Board, saved: Board) -> str:
    """How each row that has figures differs from the saved one."""
    rows: list[Row] = []
    for name, record in board["rows"].items():
        if "runs" in record:
            moved = change(record["runs"], saved["rows"].get(name, {}).get("runs", {}))
            cells = {_HEADINGS[key]: _moved(moved, key) for key in _COMPARED if key in moved}
            rows.append({"row": name, "paired": moved["runs"]} | cells)
    legend = (
        "Against the saved table, on the runs that both have: ratios, and for shares differences "
        "in points.\nIn brackets are 95% intervals, and * marks a change that its interval settles."
    )
    return f"{legend}\n{table(rows)}"


def _moved(row: Row, key: str) -> str:
    value, low, high = row[key], row[f"{key}_low"], row[f"{key}_high"]
    is_share = key.startswith("share_")
    same = 0 if is_share else 1

    def shown(number: float) -> str:
        return f"{100 * number:+.1f}" if is_share else f"{number:.2f}"

    if math.isnan(value):
        return "-"
    if value == same and not low < high:
        return "same"
    text = ("" if is_share else "×") + shown(value)
    if math.isnan(low):
        return text
    return f"{text} [{shown(low)}, {shown(high)}]{'' if low <= same <= high else '*'}"
