"""``python -m hil.studies.scoreboard``, which ``make scoreboard`` runs."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.files.output import check_output
from hil.scenarios.overrides import parse_overrides
from hil.studies.scoreboard import emulated, real, stored, text
from hil.studies.scoreboard.board import Board, chosen, load, records, save
from hil.studies.scoreboard.entry import Entry, Seeds
from radiotrack.errors import InputError, JobError


def _entries(seeds: Seeds) -> list[Entry]:
    folder = os.environ.get(real.VARIABLE)
    measured = real.entries(Path(folder) if folder else None)
    return [*measured, *emulated.entries(seeds), *stored.entries(seeds)]


def command(
    rows: Annotated[
        list[str] | None, typer.Argument(help="Globs, such as 'real/*'. Left out, every row.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Of the first run. Left out, that of --against, or 0.")
    ] = None,
    runs: Annotated[int | None, typer.Option(min=1, help="Of each emulated row.")] = None,
    jobs: common.WorkersOption = None,
    overrides: common.SetOption = None,
    output: Annotated[Path | None, typer.Option("--save", help="Write the table as JSON.")] = None,
    against: Annotated[Path | None, typer.Option(help="Compare with this saved table.")] = None,
    show: Annotated[Path | None, typer.Option(help="Run nothing, and take this table.")] = None,
    names: Annotated[bool, typer.Option("--list", help="Print the names of the rows.")] = False,
) -> None:
    """Score the tracker on real data and on the emulator. Exit with 1 if a row failed."""
    saved = load(against) if against else None
    if seed is None:
        seed = saved["seed"] if saved else 0
    entries = chosen(_entries(Seeds(seed, runs)), rows or ())
    wanted = [name for each in entries for name in each.rows]
    if names:
        print(*wanted, sep="\n")
        return
    if output:
        check_output(output, force=True)
        if any(each and output.resolve() == each.resolve() for each in (against, show)):
            raise InputError(f"--save {output}: that table is being read, so choose another name")
    board: Board = {"seed": seed, "set": parse_overrides(overrides or ()), "rows": {}}
    if show:
        board, earlier = (shown := load(show)) | {"rows": {}}, shown["rows"].items()
        ended = ((name, each) for name, each in earlier if not rows or name in wanted)
    print(text.heading(), flush=True)
    for name, record in ended if show else records(entries, board["set"], jobs):
        board["rows"][name] = record
        print(text.line(name, record), flush=True)
        if output:
            save(board, output)
    if saved:
        print("", text.comparison(board, saved), sep="\n")
    if any("failed" in each for each in board["rows"].values()):
        raise typer.Exit(1)


application = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
application.command()(command)

if __name__ == "__main__":
    try:
        application()
    except (InputError, JobError, OSError) as error:
        print("error:", error, file=sys.stderr)
        sys.exit(2)
