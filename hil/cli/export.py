"""``radiotrack export``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    recording: common.RecordingArgument,
    output: Annotated[
        Path,
        typer.Argument(
            metavar="OUTPUT",
            help="IQ as .sigmf-meta or .sigmf, CSI as .mat or .npz, a track as .csv or .tum.",
        ),
    ],
    force: common.ForceOption = False,
) -> None:
    """Write a recording's IQ, CSI or track for other tools."""
    from hil.recording.exporting import export

    print(*export(recording, output, force=force), sep="\n")
