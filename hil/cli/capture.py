"""``radiotrack capture``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    scenario: common.ScenarioArgument,
    record: Annotated[Path, typer.Option(help="The recording to write, as HDF5.")],
    profiles: Annotated[
        str | None,
        typer.Option(metavar="F.csv|N", help="Step the panels through these, or N random ones."),
    ] = None,
    epochs: common.EpochsOption = None,
    seed: common.SeedOption = 0,
    overrides: common.SetOption = None,
    radios: common.RadioOption = None,
    surfaces: common.SurfaceOption = None,
    transmit: common.TransmitOption = False,
    virtual_hardware: common.VirtualHardwareOption = False,
    faults: common.FaultOption = None,
    imu: common.ImuOption = None,
    force: common.ForceOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Record the IQ of any rig, with no tracker."""
    from hil.cli.progress import progress
    from hil.cli.watching import ending_on_ctrl_c
    from hil.jobs.capture import capture
    from hil.scenarios import load_scenario
    from hil.views.words import briefly, counted, origin

    loaded = load_scenario(scenario, overrides or ())
    total = epochs or loaded.rig.timing.epochs
    with ExitStack() as stack:
        show = stack.enter_context(progress("epoch"))
        observers = ending_on_ctrl_c([lambda step, _: show(step.epoch.index + 1, total)])
        result = capture(
            loaded,
            record,
            profiles=int(profiles) if profiles and profiles.isdecimal() else profiles,
            epochs=epochs,
            seed=seed,
            wiring=common.wiring(radios, surfaces, transmit, virtual_hardware, faults),
            imu=imu,
            force=force,
            observers=stack.enter_context(observers),
        )
    if as_json:
        summary = result.summary()
        kept = {key: summary[key] for key in ("source", "epochs", "faults", "warnings")}
        common.print_json({"recording": str(record)} | kept)
        return
    rows = {
        "recording": f"{record}, from {origin(result)}",
        "epochs": len(result.track.time_s),
        "faulty captures": counted(result.faults),
        "warnings": "; ".join(briefly(result.warnings)),
    }
    common.print_rows(rows)
