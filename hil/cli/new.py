"""``radiotrack new``."""

from typing import Annotated

import typer

from hil.cli import common


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="It is written to NAME.toml.")],
    template: Annotated[
        str | None,
        typer.Option("--from", metavar="SCENARIO", help="A built-in one. Left out, NAME or bench."),
    ] = None,
    force: common.ForceOption = False,
) -> None:
    """Write a commented scenario to make your own."""
    from hil.scenarios.templates import new_scenario

    print(new_scenario(name, template, force=force))
