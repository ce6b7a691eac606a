"""The loop against the radio's pace: an epoch's latency, and start-up."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Row, duration, seconds
from hil.devices.connect import Wiring, connect
from hil.jobs.run import describe
from hil.jobs.sources import Live
from hil.loop import turn
from hil.recording import Recorder
from hil.scenarios import load_scenario
from radiotrack.epoch import Capture, Plan
from radiotrack.ofdm.receiver import Receivers
from radiotrack.pipeline import Pipeline
from radiotrack.systems import system_for

EPOCHS = 1000


def latency(name: str, most_percent: float, folder: Path) -> Row:
    """From the return of one epoch's last capture to the order for the next one's first profile.

    That spans sounding, tracking, recording and planning. As on real radios, nothing is scored.
    """
    scenario, edges_s = load_scenario(name), []
    with connect(scenario, Wiring(in_process=True)) as devices:

        def execute(plan: Plan) -> tuple[Plan, dict[str, Capture]]:
            edges_s.append(time.perf_counter())
            done = devices.execute(plan)
            edges_s.append(time.perf_counter())
            return done

        system = system_for(devices.rig)
        source = Live(system, devices.source, EPOCHS, execute, devices.clock, emulator=None)
        with Recorder(folder / f"{name}.h5", describe(scenario.rig, system, devices)) as recorder:
            turn(Pipeline(system, Receivers(devices.rig, devices.pilot)), source, recorder=recorder)
    median_s, late_s = np.percentile(np.diff(edges_s)[1::2], [50, 99])
    interval_s = scenario.rig.timing.interval_s
    return Row(
        f"`{name}`, last sample in to next profile out, 99th percentile",
        f"the epoch's {duration(interval_s)}",
        100 * late_s / interval_s,
        most_percent,
        f"{duration(late_s)}; median {duration(median_s)}",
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
        yield latency("bench", 3, Path(folder))
        yield latency("bench-walk", 10, Path(folder))
    yield start_up()
