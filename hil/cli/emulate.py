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
    """Serve a scenario's world in place of radios and surfaces, until interrupted.

    The SCENARIO `loopback` is one virtual Pluto, cabled to itself, for any program.
    """
    from hil.emulator.process import FROM_PARENT, scenario_from_parent
    from hil.emulator.server import emulate, emulate_loopback
    from hil.emulator.virtual.loopback import NAME, Loopback
    from hil.scenarios import load_scenario
    from hil.scenarios.mistakes import validate
    from hil.scenarios.overrides import split_pairs
    from radiotrack.errors import InputError

    loaded, stop = scenario_from_parent() if scenario == FROM_PARENT else (scenario, None)
    if loaded == NAME:
        loaded = validate(Loopback, split_pairs(overrides or (), "--set KEY=VALUE"), NAME)
    shared: dict[str, Any] = {"seed": seed, "port": port, "faults": faults or (), "stop": stop}
    with suppress(KeyboardInterrupt):
        if not isinstance(loaded, Loopback):
            common.warn_if_idle({"--fault": faults}, "--virtual-hardware", virtual_hardware)
            emulate(
                load_scenario(loaded, overrides or ()),
                common.print_json if as_json else _print_options,
                paced=virtual_hardware if paced is None else paced,
                host=host,
                virtual_hardware=virtual_hardware,
                **shared,
            )
        elif host == "127.0.0.1":
            announce = common.print_json if as_json else _print_uri
            emulate_loopback(loaded, announce, paced=paced is not False, **shared)
        else:
            raise InputError(f"{NAME} listens on 127.0.0.1 alone: leave out --host")


def _print_uri(served: dict[str, Any]) -> None:
    print("Serving until Ctrl-C. Give this URI to any program for a Pluto:", file=sys.stderr)
    print(*served["radios"].values(), flush=True)


def _print_options(served: dict[str, Any]) -> None:
    print("Serving until Ctrl-C. Give these to `radiotrack run`:", file=sys.stderr)
    options = [
        f"--{kind} {shlex.quote(f'{name}={uri}')}"
        for kind in ("radio", "surface")
        for name, uri in served[f"{kind}s"].items()
    ]
    print(" ".join(options), flush=True)
