"""The ``radiotrack`` program. Each command is a module with one function, ``command``.

These modules import the library inside that function, so that ``--help`` answers at once.
"""

import importlib
import logging
import os
import signal
import sys
from types import FrameType

import typer

from hil.files.inputs import sparing_inputs
from radiotrack.errors import InputError, JobError

COMMANDS = (
    "demo", "run", "replay", "track", "capture", "sound", "sweep", "locate", "info", "report",
    "export", "import", "new", "plan", "study", "emulate", "doctor", "calibrate", "firmware",
    "surface", "silence",
)  # fmt: skip


def application() -> typer.Typer:
    """Every command under one program."""
    app = typer.Typer(
        help="Radio localisation and tracking by ToA, AoA, AoD and Doppler, with Pluto radios and "
        "reconfigurable intelligent surfaces (RIS).",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        module = f"hil.cli.{name}_" if name == "import" else f"hil.cli.{name}"
        command = importlib.import_module(module).command
        # Left to itself, the list of commands cuts each summary short.
        app.command(name, short_help=command.__doc__.partition("\n")[0])(command)
    return app


def _terminate(number: int, _: FrameType | None) -> None:
    # Unwinding is what silences the transmitters and closes the recording.
    raise SystemExit(128 + number)


def main() -> None:
    """Run a command. Exit with 1 for a failed job and 2 for bad input, after one line."""
    # The matrices here are small, so more BLAS threads only fight the emulator for the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    signal.signal(signal.SIGTERM, _terminate)
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, _terminate)
    try:
        with sparing_inputs():
            application()(prog_name="radiotrack")
    except (InputError, JobError, OSError) as error:
        print("error:", " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
