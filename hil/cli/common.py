"""Options and output that several commands share."""

import json
import logging
import math
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from radiotrack.errors import InputError

if TYPE_CHECKING:
    from hil.devices.connect import Wiring
    from hil.files.options import LogUnits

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
PublishOption = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="Send each fix over ZeroMQ.")
]
PlotOption = Annotated[Path | None, typer.Option(help="Draw a picture: .png, .svg or .pdf.")]
RecordingArgument = Annotated[Path, typer.Argument(metavar="RECORDING", help="An HDF5 recording.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="Processes. Left out, every core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on a Dask cluster.")
]
SampleTypeOption = Annotated[
    str | None, typer.Option(metavar="TYPE", help="Of raw samples: cf32, ci16, ci16_be, cu8, ...")
]
TimeUnitOption = Annotated[
    str | None, typer.Option(metavar="s|ms|us|ns", help="Of a log's times, if it does not say.")
]
AngleUnitOption = Annotated[
    str | None, typer.Option(metavar="rad|deg", help="Of a log's angles, if it does not say.")
]
ColumnsOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=COLUMN[UNIT],…", help="Map a table's columns by hand, by name or number."
    ),
]
FrameRateOption = Annotated[
    str | None, typer.Option(metavar="HZ", help="Of a log that has frame numbers for times.")
]
SmoothOption = Annotated[
    bool, typer.Option("--smooth", help="Let each estimate use later epochs too (RTS smoother).")
]
CalibratedRigOption = Annotated[
    Path | None, typer.Option(metavar="OUT.toml", help="Write the rig as it has been learnt.")
]
ImuOption = Annotated[
    str | None, typer.Option(metavar="F.csv|tcp://HOST:PORT", help="Where IMU samples come from.")
]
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


def print_rows(rows: Mapping[str, Any], *, aside: bool = False) -> None:
    """Print each label that has something to say, on standard error if ``aside``."""
    for label, text in rows.items():
        if text:
            print(f"{label:<17} {text}", file=sys.stderr if aside else sys.stdout, flush=True)


def warn_if_idle(options: Mapping[str, object], needed: str, is_given: object) -> None:
    """Say which of some options were given in vain, since the one that they need was not."""
    for option in () if is_given else (name for name, value in options.items() if value):
        logging.getLogger(__name__).warning("%s has no effect without %s", option, needed)


def wait_for_user(request: str) -> None:
    """Ask for something to be done in the lab, and return once it has been."""
    print(f"{request}, stand clear and press Enter.", file=sys.stderr)
    if not sys.stdin.readline():
        raise InputError("each place needs Enter, but the input has ended")


def log_units(
    time_unit: str | None = None,
    angle_unit: str | None = None,
    quaternion_order: str | None = None,
    *,
    columns: list[str] | None = None,
    frame_rate: str | None = None,
    up: str | None = None,
    height: str | None = None,
) -> "LogUnits":
    """The options that say how to read a log, for the library."""
    from hil.files.options import LogUnits
    from hil.files.quantities import hertz, quantity
    from hil.scenarios.mistakes import validate
    from hil.scenarios.overrides import split_pairs

    pairs = [pair for text in columns or () for pair in re.split(r",\s*(?=[\w.]+\s*=)", text)]
    given = {
        "time_unit": time_unit,
        "angle_unit": angle_unit,
        "quaternion_order": quaternion_order,
        "columns": split_pairs(pairs, "--columns ROLE=COLUMN"),
        "frame_rate_hz": None if frame_rate is None else hertz(frame_rate),
        "up": up and up.lower(),
        "height_m": None if height is None else quantity(height, "m"),
    }
    return validate(LogUnits, given, "")


def wiring(
    radios: list[str] | None,
    surfaces: list[str] | None,
    transmit: bool,
    virtual_hardware: bool,
    faults: list[str] | None = None,
) -> "Wiring":
    """The device options of a command, for the library."""
    from hil.devices.connect import Wiring
    from hil.scenarios.overrides import split_pairs

    return Wiring(
        split_pairs(radios or (), "--radio NODE=URI"),
        split_pairs(surfaces or (), "--surface NAME=URI"),
        transmit,
        virtual_hardware,
        tuple(faults or ()),
    )
