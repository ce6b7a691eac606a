"""``radiotrack surface``."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    uri: Annotated[
        str,
        typer.Argument(
            metavar="URI", help="opensourceris:PORT, openris://HOST:PORT or zmq://HOST:PORT."
        ),
    ],
    profile: Annotated[
        Path,
        typer.Option(metavar="F.csv", help="Element states as seen from the front, top row first."),
    ],
    states: Annotated[int, typer.Option(min=2, max=256, help="How many an element has.")] = 2,
    name: Annotated[
        str | None, typer.Option(help="Which of an emulator's surfaces. Left out, all.")
    ] = None,
) -> None:
    """Push one phase profile to a RIS, and wait for its acknowledgement."""
    from hil.surfaces.push import push_profile, read_profile

    cells = read_profile(profile, states)
    for each in push_profile(uri, cells, states, name):
        print(f"{each} at {uri} has acknowledged {cells.shape[1]}×{cells.shape[0]} states")
