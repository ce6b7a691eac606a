"""Options and output that several commands share."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from hil.connect import Wiring

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Overwrite an existing file.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Chooses everything random.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one key of the scenario."),
]
EpochsOption = Annotated[int | None, typer.Option(min=1, help="In place of the scenario's number.")]
TrackerOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="A filter that fits the system, or module:Class.")
]
TrackOption = Annotated[Path | None, typer.Option(help="Write the track as .csv or .tum.")]
JsonlOption = Annotated[bool, typer.Option("--jsonl", help="Print a JSON line for each epoch.")]
LiveOption = Annotated[bool, typer.Option("--live", help="Serve a live page on loopback.")]
RadioOption = Annotated[
    list[str] | None, typer.Option("--radio", metavar="NODE=URI", help="Where to find a radio.")
]
SurfaceOption = Annotated[
    list[str] | None,
    typer.Option("--surface", metavar="NAME=URI", help="Where to find a surface's controller."),
]
TransmitOption = Annotated[
    bool,
    typer.Option("--transmit", help="Let radios radiate. Needs a licence, a cable or shielding."),
]
VirtualHardwareOption = Annotated[
    bool,
    typer.Option("--virtual-hardware", help="Drive the emulator through the real drivers."),
]
FaultOption = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="DEVICE.FAULT=VALUE", help="Make virtual hardware misbehave."),
]


def plain(value: Any) -> Any:
    """``value`` in JSON's own types, with ``None`` for a number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """Print one line of strict JSON."""
    print(json.dumps(plain(value), allow_nan=False), flush=True)


def wiring(
    radios: list[str] | None,
    surfaces: list[str] | None,
    transmit: bool,
    virtual_hardware: bool,
    faults: list[str] | None = None,
) -> "Wiring":
    """The device options of a command, for the library."""
    from hil.connect import Wiring
    from hil.scenarios.overrides import split_pairs

    return Wiring(
        split_pairs(radios or (), "--radio NODE=URI"),
        split_pairs(surfaces or (), "--surface NAME=URI"),
        transmit,
        virtual_hardware,
        tuple(faults or ()),
    )
