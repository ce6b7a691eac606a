"""``radiotrack track``."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.cli.truth import TruthOptions, with_truth_options


@with_truth_options
def command(
    rig: Annotated[str, typer.Argument(metavar="RIG", help="A TOML file or a built-in name.")],
    data: Annotated[
        list[str],
        typer.Argument(metavar="DATA...", help="CSI, tables of measurements, or BAG:TOPIC."),
    ],
    *,
    imu: Annotated[
        str | None, typer.Option(metavar="LOG", help="An IMU or odometry, on the data's clock.")
    ] = None,
    truth: TruthOptions,
    tracker: common.TrackerOption = None,
    smooth: common.SmoothOption = False,
    overrides: common.SetOption = None,
    track: common.TrackOption = None,
    report: Annotated[Path | None, typer.Option(help="Write a report as .html.")] = None,
    calibrated_rig: common.CalibratedRigOption = None,
    force: common.ForceOption = False,
    live: common.LiveOption = False,
    publish: common.PublishOption = None,
    as_json: common.JsonOption = False,
    jsonl: common.JsonlOption = False,
) -> None:
    """Track from other equipment's CSI, ranges, TDoAs, RSS, Doppler shifts or AoAs."""
    from hil.cli.watching import Watch
    from hil.jobs.feeds import open_feed
    from hil.jobs.track import follow
    from hil.scenarios import load_scenario

    watch = Watch(track, force, as_json, jsonl, report, calibrated_rig, Path(data[0]).name, publish)
    scenario = load_scenario(rig, overrides or ()).tracked_by(tracker)
    feed = open_feed(scenario.rig, data, truth.units, imu)
    with watch.serving(feed.rig, feed.system.diagnose(), linger=True) if live else nullcontext():
        with watch.observers(len(feed.time_s)) as observers:
            result = follow(
                feed,
                truth.logs,
                truth.units,
                truth.start_s,
                truth.fit,
                smooth=smooth,
                observers=observers,
            )
        watch.conclude(result)
