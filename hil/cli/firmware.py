"""``radiotrack firmware``."""

import logging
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
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE|DRIVE", help="The unit's own config.txt, to start from."),
    ] = None,
    address: Annotated[str | None, typer.Option(help="The Pluto's IP address.")] = None,
    hostname: Annotated[str | None, typer.Option(help="The Pluto's host name.")] = None,
    xo_correction: Annotated[
        int | None, typer.Option(metavar="HZ", help="Its oscillator's true frequency.")
    ] = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """List the radio profiles, or give the fw_setenv commands and config.txt for one."""
    from firmware_configs import BUILT_IN, boot, load
    from radiotrack.errors import InputError

    if config is None and out is not None and (out / boot.CONFIG).is_file():
        config = out
    own = None if config is None else boot.read_config(config)
    text = boot.config_txt(address, hostname, xo_correction, own)
    if out is None and text != boot.config_txt():
        raise InputError("those options go into config.txt, which needs --out FOLDER")
    if out is not None:
        if profile is None:
            raise InputError(f"--out needs a profile: {', '.join(BUILT_IN)}")
        print(*boot.write_files(out, profile, text, force=force), sep="\n")
        if own is None:
            logging.getLogger(__name__).warning(
                "this config.txt is a new unit's: on yours it would wipe the Wi-Fi keys, "
                "xo_correction and USB mode. To keep them, give the unit's own with --config"
            )
    elif json:
        print_json({name: load(name).model_dump() for name in ([profile] if profile else BUILT_IN)})
    elif profile is not None:
        print(boot.boot_commands(profile), end="")
    else:
        for name in BUILT_IN:
            print(f"{name:<22}{load(name).description}\n{'':<22}{load(name).summary}")
