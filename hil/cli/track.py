"""``radiotrack track``."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    rig: Annotated[str, typer.Argument(metavar="RIG", help="A TOML file or a built-in name.")],
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA", help="Channel responses (.npz, .mat), or a table of measurements."
        ),
    ],
    truth: common.TruthOption = None,
    tracker: common.TrackerOption = None,
    smooth: common.SmoothOption = False,
    overrides: common.SetOption = None,
    track: common.TrackOption = None,
    report: Annotated[Path | None, typer.Option(help="Write a report as .html.")] = None,
    calibrated_rig: common.CalibratedRigOption = None,
    force: common.ForceOption = False,
    live: common.LiveOption = False,
    truth_start: common.TruthStartOption = None,
    fit_truth: common.FitTruthOption = None,
    time_unit: common.TimeUnitOption = None,
    angle_unit: common.AngleUnitOption = None,
    quaternion_order: common.QuaternionOrderOption = None,
    columns: common.ColumnsOption = None,
    frame_rate: common.FrameRateOption = None,
    up: common.UpOption = None,
    height: common.HeightOption = None,
    as_json: common.JsonOption = False,
    jsonl: common.JsonlOption = False,
) -> None:
    """Track from other equipment's channel responses, ranges, Doppler shifts or angles."""
    from hil.cli.watching import Watch
    from hil.files.quantities import seconds
    from hil.jobs.feeds import open_feed
    from hil.jobs.track import follow
    from hil.scenarios import load_scenario

    units = common.log_units(
        time_unit,
        angle_unit,
        quaternion_order,
        columns=columns,
        frame_rate=frame_rate,
        up=up,
        height=height,
    )
    start_s = None if truth_start is None else seconds(truth_start)
    logs = common.truth_logs(truth)
    watch = Watch(track, force, as_json, jsonl, report, calibrated_rig, Path(data).name)
    scenario = load_scenario(rig, overrides or ()).tracked_by(tracker)
    feed = open_feed(scenario.rig, data, units)
    with watch.serving(feed.rig, feed.system.diagnose(), linger=True) if live else nullcontext():
        with watch.observers(len(feed.time_s)) as observers:
            result = follow(
                feed, logs, units, start_s, fit_truth, smooth=smooth, observers=observers
            )
        watch.conclude(result)
