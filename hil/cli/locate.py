"""``radiotrack locate``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    sweep: Annotated[Path, typer.Argument(metavar="SWEEP", help="A sweep as .npz or .mat.")],
    plot: common.PlotOption = None,
    force: common.ForceOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Estimate the AoD from a RIS to a receiver, from a beam sweep."""
    from hil.jobs.locate import locate
    from hil.views.locations import summary, table

    found = locate(sweep, plot=plot, force=force)
    if as_json:
        common.print_json(summary(found))
    else:
        print(table(found))
