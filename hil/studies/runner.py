"""Run the trials of a study, on any number of workers and across interruptions."""

import csv
import importlib
import json
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hil.files.output import check_output, make_folder, new_file
from hil.jobs.parallel import Progress, spread
from hil.scenarios.mistakes import nearest
from hil.studies import STUDIES
from hil.studies.parts import Case, Outcome, Part, Row, Trials
from hil.views.style import save, styled
from radiotrack.errors import InputError

_JOURNAL = "unfinished.jsonl"


def study(
    name: str,
    output: str | Path | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
    only: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, list[Row]]:
    """Run a study, and write ``PART.csv`` and ``PART.png`` for each part. Returns their rows.

    Each trial is kept as it ends, so the same call takes up an interrupted study.

    Args:
        name: A built-in study.
        output: The folder. Left out, ``study-NAME``.
        runs: Of each case, in place of each part's own number. Run ``n`` has the seed ``seed + n``.
        seed: That of the first run.
        only: The parts to run. Left out, all.
        workers: Processes on this machine. Left out, one for each core.
        scheduler: The address of a Dask cluster to work on instead.
        force: Overwrite tables and plots that exist.
        progress: Told how many trials are done, and of how many.
    """
    parts, folder = parts_of(name, only), Path(output or f"study-{name}")
    make_folder(folder)
    for part in parts:
        for suffix in (".csv", ".png"):
            check_output(folder / f"{part.name}{suffix}", force=force)

    def seeds(part: Part) -> range:
        return range(seed, seed + ((runs or part.runs) if part.random else 1))

    release = version("radiotrack")

    def key(part: Part, case: Case, seed: int) -> str:
        return json.dumps([release, name, part.trial.__name__, case, seed], sort_keys=True)

    # Parts that share a trial share its runs.
    jobs = {key(p, c, s): (p.trial, c, s) for p in parts for c in p.cases for s in seeds(p)}
    done = _work_through(jobs, folder / _JOURNAL, workers, scheduler, progress)
    tables = {}
    for part in parts:
        trials = [Trials(c, [done[key(part, c, s)] for s in seeds(part)]) for c in part.cases]
        tables[part.name] = _write(part, trials, folder / part.name)
    (folder / _JOURNAL).unlink()
    return tables


def parts_of(name: str, only: Sequence[str] = ()) -> list[Part]:
    """Those of a study, or some of them."""
    if name not in STUDIES:
        raise InputError(f"{name}: expected one of {', '.join(STUDIES)}{nearest(name, STUDIES)}")
    parts = {part.name: part for part in importlib.import_module(f"hil.studies.{name}").PARTS}
    if unknown := set(only) - parts.keys():
        raise InputError(f"--only {unknown.pop()}: expected one of {', '.join(parts)}")
    return [part for part in parts.values() if part.name in only or not only]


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
    return json.dumps(trial(case, seed), default=lambda array: array.tolist())


@styled()
def _write(part: Part, trials: list[Trials], stem: Path) -> list[Row]:
    rows = [each.case | row for each in trials for row in part.summarise(each)]
    rows = [{k: v.item() if hasattr(v, "item") else v for k, v in row.items()} for row in rows]
    with (
        new_file(stem.with_suffix(".csv"), force=True) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        columns = list(dict.fromkeys(key for row in rows for key in row))
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    figure = Figure((10, 4.2))
    part.draw(figure, rows, trials)
    save(figure, stem.with_suffix(".png"), force=True)
    return rows
