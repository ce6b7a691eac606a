"""Run the rows of the scoreboard, and keep them in a file."""

import json
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hil.files.output import new_file
from hil.jobs.parallel import spread
from hil.studies.parts import Outcome
from hil.studies.runner import quietly
from hil.studies.scoreboard.entry import Changes, Entry, Trial
from hil.studies.scoreboard.figures import summary
from radiotrack.errors import InputError

Record = dict[str, Any]
"""A row: its ``unit``, ``figures`` and ``runs``, or else why it ``failed`` or was ``skipped``."""
Board = dict[str, Any]
"""The first ``seed``, the keys that were ``set``, and the records of the ``rows`` by name."""


def chosen(entries: Sequence[Entry], patterns: Sequence[str]) -> list[Entry]:
    """Those with a row that fits one of the globs, or all if there is none."""
    for pattern in patterns:
        if not any(each.matches(pattern) for each in entries):
            raise InputError(f"{pattern}: no row has such a name; --list shows them")
    return [e for e in entries if not patterns or any(e.matches(pattern) for pattern in patterns)]


def records(
    entries: Sequence[Entry], changes: Changes, jobs: int | None = None
) -> Iterator[tuple[str, Record]]:
    """Each row in order, as soon as its runs have ended."""
    trials = [(trial, changes) for entry in entries for trial in entry.trials.values()]
    finished, first = spread(_attempt, trials, jobs), 0
    done: dict[int, list[Outcome] | str] = {}
    for entry in entries:
        numbers = dict(enumerate(entry.trials, first))
        first += len(numbers)
        while not done.keys() >= numbers.keys():
            done.update([next(finished)])
        runs = {label: done.pop(number) for number, label in numbers.items()}
        failures = [f"run {label}: {each}" for label, each in runs.items() if isinstance(each, str)]
        for index, name in enumerate(entry.rows):
            own = {label: each[index] for label, each in runs.items() if isinstance(each, list)}
            if failures:
                yield name, {"failed": f"{len(failures)} of {len(runs)}; {failures[0]}"}
            elif own:
                yield name, {"unit": entry.unit, "figures": summary(own), "runs": own}
            else:
                yield name, {"skipped": entry.missing}
    next(finished, None)  # or the pool warns that it was left early


def _attempt(trial: Trial, changes: Changes) -> list[Outcome] | str:
    """The outcomes with their CPU times, or what went wrong."""
    started_s, started_cpu_s = time.perf_counter(), time.process_time()
    try:
        with quietly():
            outcomes = trial(changes)
    except Exception as error:
        return " ".join(f"{type(error).__name__}: {error}".split())
    cpu_s = time.process_time() - started_cpu_s
    # The loop times the tracker by the clock, which runs on while other processes have the core.
    busy = min(1.0, cpu_s / (time.perf_counter() - started_s))
    for each in outcomes:
        each["cpu_s"] = cpu_s
        if "tracker_s" in each:
            each["tracker_s"] *= busy
    return outcomes


def save(board: Board, path: Path) -> None:
    """As JSON, in which a figure that cannot be known is ``NaN``."""
    with new_file(path, force=True) as draft:
        draft.write_text(json.dumps(board, separators=(",", ":")), "utf-8")


def load(path: Path) -> Board:
    """What :func:`save` wrote."""
    try:
        board = json.loads(path.read_text("utf-8"))
    except ValueError:
        board = None
    if not isinstance(board, dict) or not board.keys() >= {"seed", "rows"}:
        raise InputError(f"{path}: expected a table that the scoreboard saved")
    return board
