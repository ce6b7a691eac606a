"""``radiotrack replay``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import common
from radiotrack.errors import InputError


def command(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="An HDF5 recording, or a folder of them.")
    ],
    tracker: common.TrackerOption = None,
    smooth: common.SmoothOption = False,
    rig: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="In place of the recorded rig.")
    ] = None,
    overrides: common.SetOption = None,
    track: common.TrackOption = None,
    calibrated_rig: common.CalibratedRigOption = None,
    force: common.ForceOption = False,
    live: common.LiveOption = False,
    publish: common.PublishOption = None,
    workers: common.WorkersOption = None,
    scheduler: common.SchedulerOption = None,
    as_json: common.JsonOption = False,
    jsonl: common.JsonlOption = False,
) -> None:
    """Track again from the IQ of a recording."""
    from hil.cli.watching import Watch
    from hil.jobs.replay import replay, replaying
    from hil.recording import Recording

    how: dict[str, Any] = {"overrides": overrides or (), "tracker": tracker, "smooth": smooth}
    if recording.is_dir():
        if track or live or jsonl:
            raise InputError("--track, --live and --jsonl are for one recording, not a folder")
        if publish:
            raise InputError("--publish is for one recording, not a folder")
        if rig or calibrated_rig:
            raise InputError("--rig and --calibrated-rig are for one recording, not a folder")
        _folder(recording, as_json, workers=workers, scheduler=scheduler, **how)
        return
    if workers or scheduler:
        raise InputError("--workers and --scheduler are for a folder of recordings")
    watch = Watch(track, force, as_json, jsonl, calibrated_rig=calibrated_rig, publish=publish)
    with Recording(recording) as opened:
        total, header = len(opened), opened.header
    with ExitStack() as stack:
        if live:
            system = replaying(header, str(recording), overrides or (), tracker, rig).system
            stack.enter_context(watch.serving(system.rig, system.diagnose(), linger=True))
        with watch.observers(total) as observers:
            result = replay(recording, observers=observers, rig=rig, **how)
        watch.conclude(result)


def _folder(folder: Path, as_json: bool, **how: Any) -> None:
    from hil.cli.progress import progress
    from hil.jobs.replay import replay_folder
    from hil.views.words import table

    with progress("recording") as show:
        summaries = replay_folder(folder, progress=show, **how)
    if as_json:
        common.print_json(summaries)
    else:
        shown = (
            "epochs", "epochs_trusted", "position_rmse_m", "position_bound_m",
            "orientation_rmse_deg", "nees",
        )  # fmt: skip
        rows = [
            {"recording": name} | {key: each[key] for key in (*shown, "error") if key in each}
            for name, each in summaries.items()
        ]
        print(table(rows))
    raise typer.Exit(any("error" in each for each in summaries.values()))
