"""``radiotrack demo``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    output: Annotated[Path, typer.Option(help="The folder to write into.")] = Path(
        "radiotrack-demo"
    ),
    epochs: common.EpochsOption = None,
    seed: common.SeedOption = 0,
    as_json: common.JsonOption = False,
) -> None:
    """Track the bench on the emulator, and leave a recording and a report."""
    from hil.cli.watching import Watch
    from hil.jobs.demo import demo
    from hil.scenarios import load_scenario

    watch = Watch(as_json=as_json)
    with watch.observers(epochs or load_scenario("bench").rig.timing.epochs) as observers:
        result, recording, report = demo(output, epochs=epochs, seed=seed, observers=observers)
    watch.conclude(result, recording=str(recording), report=str(report))
