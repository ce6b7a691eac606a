"""``radiotrack run``."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from radiotrack.errors import InputError


def command(
    scenario: common.ScenarioArgument,
    epochs: common.EpochsOption = None,
    seed: common.SeedOption = 0,
    overrides: common.SetOption = None,
    tracker: common.TrackerOption = None,
    radios: common.RadioOption = None,
    surfaces: common.SurfaceOption = None,
    transmit: common.TransmitOption = False,
    virtual_hardware: common.VirtualHardwareOption = False,
    faults: common.FaultOption = None,
    playback: Annotated[
        str | None,
        typer.Option(metavar="URI|virtual", help="Play the emulator's samples through one Pluto."),
    ] = None,
    backoff: Annotated[
        float | None, typer.Option(metavar="DB", help="Its drive below full scale. Left out, 15.")
    ] = None,
    record: Annotated[Path | None, typer.Option(help="Write a recording, as HDF5.")] = None,
    force: common.ForceOption = False,
    track: common.TrackOption = None,
    imu: common.ImuOption = None,
    time_unit: common.TimeUnitOption = None,
    angle_unit: common.AngleUnitOption = None,
    columns: common.ColumnsOption = None,
    frame_rate: common.FrameRateOption = None,
    live: common.LiveOption = False,
    publish: common.PublishOption = None,
    as_json: common.JsonOption = False,
    jsonl: common.JsonlOption = False,
) -> None:
    """Track a scenario, on the emulator unless URIs are given."""
    from hil.cli.watching import Watch, ending_on_ctrl_c
    from hil.devices.imu import open_imu
    from hil.jobs.run import run
    from hil.scenarios import load_scenario
    from radiotrack.systems import system_for

    if record and track and record.resolve() == track.resolve():
        raise InputError(f"--record and --track both name {track}")
    loaded = load_scenario(scenario, overrides or ())
    wiring = common.wiring(radios, surfaces, transmit, virtual_hardware, faults)
    watch = Watch(track, force, as_json, jsonl, publish=publish)
    with ExitStack() as stack:
        units = common.log_units(time_unit, angle_unit, columns=columns, frame_rate=frame_rate)
        sensor = stack.enter_context(open_imu(imu, units, loaded.rig.imu)) if imu else None
        if live:
            alerts = system_for(loaded.rig).diagnose()
            stack.enter_context(watch.serving(loaded.rig, alerts, linger=sys.stderr.isatty()))
        total = epochs or loaded.rig.timing.epochs
        with watch.observers(total) as shown, ending_on_ctrl_c(shown) as observers:
            result = run(
                loaded,
                epochs=epochs,
                seed=seed,
                tracker=tracker,
                wiring=wiring,
                imu=sensor,
                record=record,
                force=force,
                observers=observers,
                playback=playback,
                backoff_db=backoff,
            )
        watch.conclude(result)
