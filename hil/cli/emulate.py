"""``radiotrack emulate``."""

import shlex
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from hil.cli import common


def command(
    scenario: common.ScenarioArgument = "bench",
    seed: common.SeedOption = 0,
    overrides: common.SetOption = None,
    virtual_hardware: Annotated[
        bool, typer.Option("--virtual-hardware", help="Serve virtual Plutos and serial panels.")
    ] = False,
    faults: common.FaultOption = None,
    paced: Annotated[
        bool | None,
        typer.Option(help="Follow the wall clock. The default with --virtual-hardware."),
    ] = None,
    host: Annotated[
        str, typer.Option(help="Where ZeroMQ listens. Anyone who reaches it is served.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 0,
    as_json: common.JsonOption = False,
) -> None:
    """Serve a scenario's world in place of radios and surfaces, until interrupted."""
    from hil.emulator.process import FROM_PARENT, scenario_from_parent
    from hil.emulator.server import emulate
    from hil.scenarios import load_scenario

    loaded, stop = scenario_from_parent() if scenario == FROM_PARENT else (scenario, None)
    with suppress(KeyboardInterrupt):
        emulate(
            load_scenario(loaded, overrides or ()),
            common.print_json if as_json else _print_options,
            seed=seed,
            paced=virtual_hardware if paced is None else paced,
            host=host,
            port=port,
            virtual_hardware=virtual_hardware,
            faults=faults or (),
            stop=stop,
        )


def _print_options(served: dict[str, Any]) -> None:
    print("Serving until Ctrl-C. Give these to `radiotrack run`:", file=sys.stderr)
    options = [
        f"--{kind} {shlex.quote(f'{name}={uri}')}"
        for kind in ("radio", "surface")
        for name, uri in served[f"{kind}s"].items()
    ]
    print(" ".join(options), flush=True)
