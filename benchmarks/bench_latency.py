"""The loop against the radios' pace: how long it keeps them waiting, and start-up."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from benchmarks.harness import Row, duration, seconds
from hil.devices.connect import Wiring
from hil.devices.devices import Devices
from hil.devices.worker import Done
from hil.jobs.run import run
from radiotrack.epoch import Plan

EPOCHS = 300


@contextmanager
def paced_hardware(name: str) -> Iterator[Wiring]:
    """Virtual hardware on the wall clock, in a process of its own."""
    command = [sys.executable, "-m", "hil", "emulate", name, "--virtual-hardware", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout is not None
            served = json.loads(child.stdout.readline())
            yield Wiring(served["radios"], served["surfaces"], transmit=True)
        finally:
            child.terminate()


def waiting(name: str, most_percent: float, folder: Path, overlap: bool = True) -> Row:
    """The share of a recorded run between one epoch's last capture and the start of the next plan.

    A plan that is handed over early counts as no wait, and its slots as the devices' own time.
    """
    edges_s, execute = [], Devices.execute

    def timed(devices: Devices, plan: Plan) -> Done:
        edges_s.append(time.perf_counter())
        done = execute(devices, plan)
        edges_s.append(time.perf_counter())
        return done

    with paced_hardware(name) as wiring, patch.object(Devices, "execute", timed):
        record = folder / f"{name}.h5"
        run(name, epochs=EPOCHS, wiring=wiring, record=record, force=True, overlap=overlap)
    waits_s, whole_s = np.diff(edges_s)[1::2], edges_s[-1] - edges_s[0]
    return Row(
        f"`{name}` on paced virtual hardware, the radios' wait for the maths",
        "the whole run",
        100 * waits_s.sum() / whole_s,
        most_percent,
        f"median {duration(float(np.median(waits_s)))}, at most {duration(waits_s.max())}, "
        f"in epochs of {duration(whole_s / EPOCHS)}",
        "%",
        at_most=True,
    )


def start_up() -> Row:
    def command(*arguments: str) -> object:
        return subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    ours_s, bare_s = seconds(
        lambda: command("-m", "hil", "--help"), lambda: command("-c", ""), clock=time.perf_counter
    )
    detail = f"Python alone takes {duration(bare_s)}"
    return Row("`radiotrack --help`", "", ours_s, 0.3, detail, "s", at_most=True)


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        yield waiting("bench", 5, Path(folder))
        yield waiting("bench-walk", 5, Path(folder))
    yield start_up()
