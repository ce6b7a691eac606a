"""``radiotrack study``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.studies import STUDIES

_MOST_ROWS = 60


def command(
    name: Annotated[
        str, typer.Argument(metavar="STUDY|SCENARIO", help=f"{', '.join(STUDIES)}, or a scenario.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "--out", "-o", help="The folder. Left out, study-NAME."),
    ] = None,
    runs: Annotated[int | None, typer.Option(min=1, help="Of each case.")] = None,
    seed: common.SeedOption = 0,
    only: Annotated[list[str] | None, typer.Option(metavar="PART", help="Run this part.")] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE,VALUE,…", help="Sweep one key of the scenario."),
    ] = None,
    trackers: Annotated[
        list[str] | None, typer.Option(metavar="NAME,NAME,…", help="Compare these on each case.")
    ] = None,
    overrides: common.SetOption = None,
    epochs: common.EpochsOption = None,
    csi: Annotated[
        bool, typer.Option("--csi", help="Track from channel responses, which is faster than IQ.")
    ] = False,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
    force: common.ForceOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Run a Monte Carlo study on the emulator: a built-in one, or a sweep of your scenario."""
    from hil.cli.progress import progress
    from hil.studies.runner import default_folder, study
    from hil.studies.tables import for_reading
    from hil.views.words import table

    output = output or default_folder(name)
    with progress("trial") as show:
        tables = study(
            name,
            output,
            runs=runs,
            seed=seed,
            only=only or (),
            vary=vary or (),
            trackers=trackers or (),
            overrides=overrides or (),
            epochs=epochs,
            csi=csi,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=show,
        )
    if as_json:
        common.print_json(tables)
    else:
        for part, rows in tables.items():
            is_short = len(rows) <= _MOST_ROWS
            text = table([for_reading(row) for row in rows]) if is_short else f"{len(rows)} rows"
            print(part, text, "", sep="\n")
    print(f"figures and tables are in {output}", file=sys.stderr)
