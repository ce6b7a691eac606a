"""``radiotrack firmware``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import ForceOption, JsonOption, print_json


def command(
    profile: Annotated[
        str | None,
        typer.Argument(metavar="[PROFILE]", help="A name or a TOML file. Left out, list them."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write boot.sh and config.txt here.")
    ] = None,
    address: Annotated[str, typer.Option(help="The Pluto's IP address.")] = "192.168.2.1",
    hostname: Annotated[str, typer.Option(help="The Pluto's host name.")] = "pluto",
    xo_correction: Annotated[
        int | None, typer.Option(metavar="HZ", help="Its oscillator's true frequency.")
    ] = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """List the radio profiles, or give the fw_setenv commands and config.txt for one."""
    from firmware_configs import BUILT_IN, boot, load
    from radiotrack.errors import InputError

    config = boot.config_txt(address, hostname, xo_correction)
    if out is None and config != boot.config_txt():
        raise InputError("those options go into config.txt, which needs --out FOLDER")
    if out is not None:
        if profile is None:
            raise InputError(f"--out needs a profile: {', '.join(BUILT_IN)}")
        print(*boot.write_files(out, profile, config, force=force), sep="\n")
    elif json:
        print_json({name: load(name).model_dump() for name in ([profile] if profile else BUILT_IN)})
    elif profile is not None:
        print(boot.boot_commands(profile), end="")
    else:
        for name in BUILT_IN:
            print(f"{name:<22}{load(name).description}\n{'':<22}{load(name).summary}")
