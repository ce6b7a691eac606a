"""Run the trials of a study, on any number of workers and across interruptions."""

import csv
import importlib
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hil.files.inputs import sparing_inputs
from hil.files.output import check_output, make_folder, new_file, text_cell
from hil.jobs.parallel import Progress, spread
from hil.scenarios import Scenario
from hil.scenarios.loading import builtin_scenarios
from hil.scenarios.mistakes import nearest
from hil.scenarios.overrides import Overrides
from hil.studies import STUDIES
from hil.studies.keeping import epoch_rows, save_each_plot
from hil.studies.own import Sweeps, own_part
from hil.studies.parts import Case, Outcome, Part, Row, Trials
from hil.studies.tables import tabulate
from hil.views.style import save, styled
from radiotrack import alerts
from radiotrack.errors import InputError

_JOURNAL = "unfinished.jsonl"
_VERDICTS, _EPOCHS = "-verdicts", "-epochs"


@sparing_inputs()
def study(
    name: str | Path | Scenario,
    output: str | Path | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
    only: Sequence[str] = (),
    vary: Sweeps = (),
    trackers: Sequence[str] = (),
    overrides: Overrides = (),
    epochs: int | None = None,
    csi: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, list[Row]]:
    """Run a Monte Carlo study on the emulator. Each part writes ``PART.csv`` and ``PART.png``.

    A part that tests claims also writes ``PART-verdicts.csv``, and one that tracks
    ``PART-epochs.csv``. Each plot is a PDF too. Each trial is kept as it ends, so the same call
    takes up an interrupted study.

    Args:
        name: A built-in study, or a scenario as for :func:`load_scenario`. A name that is both
            means the scenario if any argument from ``vary`` to ``csi`` is given.
        output: The folder. Left out, ``study-NAME``.
        runs: Of each case, in place of each part's own number.
        seed: Run ``n`` of every case has the seed ``seed + n``.
        only: The parts to run. Left out, all.
        vary: The scenario's keys to sweep, as ``"KEY=A,B,C"`` strings or as lists by key. Every
            combination of their values is a case.
        trackers: Each is run on every case. Left out, the rig's own.
        overrides: The scenario's keys to change in every case.
        epochs: In place of the scenario's number.
        csi: Track from the emulator's channel responses, as :func:`simulate` does, and not from IQ.
        workers: Processes on this machine. Left out, one for each core.
        scheduler: The address of a Dask cluster to work on instead.
        force: Overwrite tables and figures that exist.
        progress: Told how many trials are done, and of how many.

    Returns:
        The rows of each CSV but that of the epochs, by its name without the suffix.
    """
    for option, value, least in (("runs", runs, 1), ("seed", seed, 0), ("workers", workers, 1)):
        if value is not None and value < least:
            raise InputError(f"--{option}: expected at least {least}, not {value}")
    if name in STUDIES and not (vary or trackers or overrides or csi or epochs is not None):
        parts = parts_of(str(name), only)
    else:
        _expect_scenario(name)
        parts = _chosen([own_part(name, vary, trackers, overrides, epochs, csi)], only)
    folder = Path(output or default_folder(name))
    make_folder(folder)
    for part in parts:
        for suffix in (".csv", ".png", *([f"{_VERDICTS}.csv"] if part.claims else [])):
            check_output(folder / f"{part.name}{suffix}", force=force)
        for pattern in (f"{part.name}-[0-9]*.pdf", f"{part.name}{_EPOCHS}.csv"):
            for path in folder.glob(pattern):
                check_output(path, force=force)

    def seeds(part: Part) -> range:
        return range(seed, seed + ((runs or part.runs) if part.random else 1))

    release = version("radiotrack")
    names = {part.name: f"{part.trial.__module__}:{part.trial.__name__}" for part in parts}

    def key(part: Part, case: Case, seed: int) -> str:
        return json.dumps([release, names[part.name], case, seed], sort_keys=True)

    # Parts that share a trial share its runs.
    jobs = {key(p, c, s): (p.trial, c, s) for p in parts for c in p.cases for s in seeds(p)}
    done = _work_through(jobs, folder / _JOURNAL, workers, scheduler, progress)
    tables: dict[str, list[Row]] = {}
    for part in parts:
        trials = [Trials(c, [done[key(part, c, s)] for s in seeds(part)]) for c in part.cases]
        tables |= _write(part, trials, folder, seed)
    (folder / _JOURNAL).unlink()
    return tables


def default_folder(name: str | Path | Scenario) -> Path:
    """Where a study goes unless it is told."""
    return Path(f"study-{'scenario' if isinstance(name, Scenario) else Path(name).stem}")


def parts_of(name: str, only: Sequence[str] = ()) -> list[Part]:
    """Those of a built-in study, or some of them."""
    return _chosen(importlib.import_module(f"hil.studies.{name}").PARTS, only)


def _chosen(parts: Sequence[Part], only: Sequence[str]) -> list[Part]:
    names = [part.name for part in parts]
    if unknown := set(only) - set(names):
        raise InputError(f"--only {unknown.pop()}: expected one of {', '.join(names)}")
    return [part for part in parts if part.name in only or not only]


def _expect_scenario(name: str | Path | Scenario) -> None:
    scenarios = builtin_scenarios()
    if isinstance(name, Scenario) or name in scenarios or Path(name).exists():
        return
    if name in STUDIES:
        raise InputError(f"{name}: this study has its own cases, and takes no scenario's options")
    raise InputError(
        f"{name}: expected a study ({', '.join(STUDIES)}), a scenario's file or a built-in scenario"
        + nearest(str(name), [*STUDIES, *scenarios])
    )


def _work_through(
    jobs: dict[str, tuple[Any, ...]],
    journal: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> dict[str, Outcome]:
    done = {}
    with journal.open("a+", encoding="utf-8") as file:
        file.seek(0)
        for line in file:
            with suppress(ValueError, TypeError):  # an interruption may have cut a line short
                key, outcome = json.loads(line)
                done[key] = outcome
        waiting = [key for key in jobs if key not in done]
        finished = spread(_as_json, [jobs[key] for key in waiting], workers, scheduler)
        for count, (number, text) in enumerate(finished, len(jobs) - len(waiting) + 1):
            print(f"\n[{json.dumps(waiting[number])}, {text}]", end="", file=file, flush=True)
            done[waiting[number]] = json.loads(text)
            if progress is not None:
                progress(count, len(jobs))
    return done


def _as_json(trial: Any, case: Case, seed: int) -> str:
    """Text keeps every digit, so an outcome is the same whether it is fresh or resumed."""
    with quietly():
        return json.dumps(trial(case, seed), default=lambda array: array.tolist())


@contextmanager
def quietly() -> Iterator[None]:
    """The tables name the runs' warnings. Logged, they would fill the terminal."""
    level = alerts.logger.level
    alerts.logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        alerts.logger.setLevel(level)


@styled()
def _write(part: Part, trials: list[Trials], folder: Path, seed: int) -> dict[str, list[Row]]:
    rows, verdicts = tabulate(part, trials)
    tables = {part.name: rows} | ({part.name + _VERDICTS: verdicts} if verdicts else {})
    for name, table in tables.items():
        _write_csv(table, folder / f"{name}.csv")
    figure = Figure((10, 4.2))
    part.draw(figure, rows, trials)
    save(figure, folder / f"{part.name}.png", force=True)
    save_each_plot(figure, folder / part.name)
    if by_epoch := list(epoch_rows(trials, seed)):
        _write_csv(by_epoch, folder / f"{part.name}{_EPOCHS}.csv")
    return tables


def _write_csv(rows: list[Row], path: Path) -> None:
    """The intervals come last, so that they move no other column."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    if "verdict" not in columns:
        columns.sort(key=lambda key: key == "runs" or key.endswith(("_low", "_high")))
    with new_file(path, force=True) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: text_cell(v) if isinstance(v, str) else v for k, v in row.items()})
