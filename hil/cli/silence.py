"""``radiotrack silence``."""

from typing import Annotated

import typer


def command(
    uri: Annotated[str, typer.Argument(metavar="URI", help="A unit, such as ip:HOST.")],
    power_down: Annotated[
        bool, typer.Option("--power-down", help="Stop its LO too, which otherwise leaks.")
    ] = False,
) -> None:
    """Silence a Pluto's transmitter, whatever left it on.

    After --power-down a pyadi-iio script sends nothing, until this is run without it.
    """
    from hil.radios.pluto import Pluto

    with Pluto("unit", uri, power_down=power_down) as radio:
        radio.silence()
    if power_down:
        print(
            f"{uri} has its transmit LO off: other programs need `radiotrack silence {uri}` first"
        )
    else:
        print(f"{uri} is at its lowest gain with no tone, and its LO still leaks there")
