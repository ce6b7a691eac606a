"""``radiotrack sweep``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    scenario: common.ScenarioArgument,
    output: Annotated[
        Path, typer.Option("--output", "--out", "-o", help="The file that locate reads.")
    ] = Path("sweep.npz"),
    panel: Annotated[str | None, typer.Option(help="Left out, the rig's first surface.")] = None,
    receiver: Annotated[str | None, typer.Option(help="Left out, the rig's first.")] = None,
    span: Annotated[float, typer.Option(metavar="DEG", help="From the normal.")] = 60.0,
    positions: Annotated[int, typer.Option(min=1, help="Places of the receiver.")] = 1,
    plot: Annotated[
        Path | None, typer.Option(help="The beam pattern. Left out, a .png beside the output.")
    ] = None,
    force: common.ForceOption = False,
    seed: common.SeedOption = 0,
    overrides: common.SetOption = None,
    radios: common.RadioOption = None,
    surfaces: common.SurfaceOption = None,
    transmit: common.TransmitOption = False,
    virtual_hardware: common.VirtualHardwareOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Sweep a RIS through a beamforming codebook, and keep the CSI of each beam."""
    from hil.cli.progress import progress
    from hil.files.output import PICTURES, check_output
    from hil.jobs.sweep import sweep
    from hil.views.channel import draw_pattern

    check_output(output, force=force, suffixes=[".npz"])
    plot = plot or output.with_suffix(".png")
    check_output(plot, force=force, suffixes=PICTURES)
    with progress("capture") as show:
        swept = sweep(
            scenario,
            surface=panel,
            receiver=receiver,
            span_deg=span,
            positions=positions,
            seed=seed,
            overrides=overrides or (),
            wiring=common.wiring(radios, surfaces, transmit, virtual_hardware),
            move_to=lambda index: common.wait_for_user(f"Put the receiver at position {index}"),
            progress=show,
        )
    swept.save(output, force=force)
    draw_pattern(swept, plot, force=force)
    summary = swept.summary()
    if as_json:
        common.print_json(summary | {"output": str(output), "plot": str(plot)})
        return
    print(f"{summary['profiles']} profiles of {swept.surface}, from {swept.source}")
    print(f"strongest beam  {summary['strongest_dbm'].max():.1f} dBm\nbeam pattern    {plot}")
    print(f"next            radiotrack locate {shlex.quote(str(output))}")
