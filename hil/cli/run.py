"""``radiotrack run``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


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
    record: Annotated[Path | None, typer.Option(help="Write a recording, as HDF5.")] = None,
    force: common.ForceOption = False,
    track: common.TrackOption = None,
    as_json: common.JsonOption = False,
    jsonl: common.JsonlOption = False,
) -> None:
    """Track a scenario, on the emulator unless URIs are given."""
    from hil.cli.watching import conclude, watching
    from hil.jobs import run
    from hil.scenarios import load_scenario

    loaded = load_scenario(scenario, overrides or ())
    wiring = common.wiring(radios, surfaces, transmit, virtual_hardware, faults)
    with watching(epochs or loaded.rig.timing.epochs, jsonl) as observers:
        result = run(
            loaded,
            epochs=epochs,
            seed=seed,
            tracker=tracker,
            wiring=wiring,
            record=record,
            force=force,
            observers=observers,
        )
    conclude(result, track, as_json, jsonl)
