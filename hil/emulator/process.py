"""The emulator as a child process, which lives no longer than its parent."""

import json
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from hil.emulator.virtual import parse_faults
from hil.emulator.virtual.loopback import Loopback
from hil.scenarios import Scenario
from hil.scenarios.mistakes import validate
from radiotrack.errors import DeviceError

FROM_PARENT = "-"
"""In place of a scenario's name: read it as a line of JSON, and stop when the input closes."""
_EXIT_S = 3.0
_OWN_GROUP: int = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
"""What Windows has in place of a session."""


@contextmanager
def emulator_process(
    scenario: Scenario | Loopback, seed: int, virtual_hardware: bool, faults: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """Start ``radiotrack emulate`` on simulated time, and yield the URIs that it announces."""
    parse_faults(faults)  # a mistake is the user's, and is best reported from here
    command = [sys.executable, "-P", "-m", "hil", "emulate", FROM_PARENT, "--json", "--no-paced"]
    command += ["--seed", str(seed), *["--virtual-hardware"] * virtual_hardware]
    command += [f"--fault={fault}" for fault in faults]
    # In a session of its own, Ctrl-C reaches only the parent, which silences the radios first.
    child = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        creationflags=_OWN_GROUP,
    )
    try:
        assert child.stdin is not None and child.stdout is not None  # noqa: PT018
        with suppress(BrokenPipeError):
            child.stdin.write(scenario.model_dump_json().encode() + b"\n")
            child.stdin.flush()
        announcement = child.stdout.readline()
        if not announcement:
            raise DeviceError("the emulator ended as it started")
        yield json.loads(announcement)
    finally:
        try:
            child.communicate(timeout=_EXIT_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.communicate()


def scenario_from_parent() -> tuple[Scenario | Loopback, threading.Event]:
    """The child's side: its scenario, and an event that is set when the parent lets go."""
    # The system is not looked up: the emulator needs none, and it may live in the parent's script.
    tables = json.loads(sys.stdin.readline())
    scenario: Scenario | Loopback
    if "rig" in tables:
        scenario = validate(Scenario, tables, "standard input")
    else:
        scenario = validate(Loopback, tables, "standard input")
    orphaned = threading.Event()

    def watch() -> None:
        sys.stdin.read()
        orphaned.set()

    threading.Thread(target=watch, daemon=True).start()
    return scenario, orphaned
