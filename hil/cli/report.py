"""``radiotrack report``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    recording: common.RecordingArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "--out", "-o", help="Left out, an .html beside the recording."),
    ] = None,
    force: common.ForceOption = False,
) -> None:
    """Write a recording's report: one HTML page that needs no other file."""
    from hil.views.report import report

    print(report(recording, output, force=force))
