"""``radiotrack replay``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="An HDF5 recording.")],
    tracker: common.TrackerOption = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Use later epochs too.")] = False,
    overrides: common.SetOption = None,
    track: common.TrackOption = None,
    as_json: common.JsonOption = False,
    jsonl: common.JsonlOption = False,
) -> None:
    """Track again from the IQ of a recording."""
    from hil.cli.watching import conclude, watching
    from hil.jobs import replay
    from hil.recording import Recording

    with Recording(recording) as opened:
        total = len(opened)
    with watching(total, jsonl) as observers:
        result = replay(
            recording,
            overrides=overrides or (),
            tracker=tracker,
            smooth=smooth,
            observers=observers,
        )
    conclude(result, track, as_json, jsonl)
