"""``radiotrack study``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.studies import STUDIES

_MOST_ROWS = 60


def command(
    name: Annotated[str, typer.Argument(metavar="STUDY", help=", ".join(STUDIES) + ".")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "--out", "-o", help="The folder. Left out, study-STUDY."),
    ] = None,
    runs: Annotated[int | None, typer.Option(min=1, help="Of each case.")] = None,
    seed: common.SeedOption = 0,
    only: Annotated[list[str] | None, typer.Option(metavar="PART", help="Run this part.")] = None,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
    force: common.ForceOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Run a Monte Carlo study on the emulator, and write its figures and tables."""
    from hil.cli.progress import progress
    from hil.studies.runner import study
    from hil.views.words import table

    output = output or Path(f"study-{name}")
    with progress("trial") as show:
        tables = study(
            name,
            output,
            runs=runs,
            seed=seed,
            only=only or (),
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=show,
        )
    if as_json:
        common.print_json(tables)
    else:
        for part, rows in tables.items():
            print(
                part, table(rows) if len(rows) <= _MOST_ROWS else f"{len(rows)} rows", "", sep="\n"
            )
    print(f"figures and tables are in {output}", file=sys.stderr)
