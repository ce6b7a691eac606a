"""``radiotrack import``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.cli.truth import TruthOptions, with_truth_options
from radiotrack.errors import InputError


@with_truth_options
def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A capture, a stream at tcp://HOST:PORT, or a recording."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Argument(metavar="[RECORDING]", help="To write. Left out, SOURCE takes --truth."),
    ] = None,
    scenario: Annotated[str | None, typer.Option(help="The rig that took the capture.")] = None,
    overrides: common.SetOption = None,
    profiles: Annotated[Path | None, typer.Option(help="A log with a row for each slot.")] = None,
    waveform: Annotated[Path | None, typer.Option(help="If not the rig's own pilot.")] = None,
    imu: common.ImuOption = None,
    sample_type: common.SampleTypeOption = None,
    *,
    truth: TruthOptions,
    force: common.ForceOption = False,
) -> None:
    """Build a recording from other software's IQ, or add measured truth to one."""
    from hil.cli.watching import Watch
    from hil.recording import Recording
    from hil.recording.importing import import_capture
    from hil.recording.truth import add_truth
    from hil.scenarios import load_scenario
    from hil.views.words import fitted

    if output is None and (scenario or not truth.logs):
        raise InputError("name the recording to write after the capture, or give --truth")
    common.warn_if_idle({"--set": overrides}, "--scenario", scenario)
    fitting = {"--truth-start": truth.start_s, "--fit-truth": truth.fit}
    common.warn_if_idle(fitting, "--truth", truth.logs)
    if output is not None:
        with Watch().observers(0) as observers:
            result = import_capture(
                source,
                output,
                scenario=load_scenario(scenario, overrides or ()) if scenario else None,
                profiles=profiles,
                waveform=waveform,
                imu=imu,
                sample_type=sample_type,
                units=truth.units,
                force=force,
                observers=observers,
            )
        counts = result.summary()
        print(f"{output}: {counts['epochs']} epochs, {counts['epochs_with_fix']} with a fix")
    if truth.logs:
        covered = add_truth(
            output or source,
            truth.logs,
            start_s=truth.start_s,
            units=truth.units,
            fit=truth.fit,
            force=force,
        )
        with Recording(output or source) as recording:
            how = f", with its {fitted(recording.truth_fit)}" if recording.truth_fit else ""
        print(f"{output or source}: truth for {covered} epochs{how}")
