"""The loop against the radio's pace: an epoch's latency, replay, and start-up."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Row, duration, growth, seconds
from hil.devices.connect import Wiring, connect
from hil.jobs.replay import replay
from hil.jobs.run import describe, run
from hil.jobs.simulate import simulate
from hil.jobs.sources import Live
from hil.loop import turn
from hil.recording import Recorder
from hil.scenarios import load_scenario
from radiotrack.epoch import Capture, Plan
from radiotrack.pipeline import Pipeline
from radiotrack.receiver import Receivers
from radiotrack.systems import find_system

IN_PROCESS = Wiring(in_process=True)
REPLAYS = (("bench", 200, 10), ("leo", 30, 1), ("pose", 60, 1), ("nearfield", 300, 1))


def latency(folder: Path) -> Row:
    """From the return of one epoch's last capture to the order for the next one's first profile.

    That spans sounding, tracking, recording and planning. As on real radios, nothing is scored.
    """
    scenario, edges_s = load_scenario("bench"), []
    with connect(scenario, IN_PROCESS) as devices:

        def execute(plan: Plan) -> tuple[Plan, dict[str, Capture]]:
            edges_s.append(time.perf_counter())
            done = devices.execute(plan)
            edges_s.append(time.perf_counter())
            return done

        system = find_system("bench")(devices.rig)
        source = Live(system, devices.source, 1000, execute, devices.clock, emulator=None)
        with Recorder(folder / "latency.h5", describe(scenario.rig, system, devices)) as recorder:
            turn(Pipeline(system, Receivers(devices.rig, devices.pilot)), source, recorder=recorder)
    median_s, late_s = np.percentile(np.diff(edges_s)[1::2], [50, 99])
    return Row(
        "`bench` epoch, last sample in to next profile out, 99th percentile",
        "the epoch's 160 ms",
        100 * late_s / scenario.rig.timing.interval_s,
        10,
        f"{duration(late_s)}; median {duration(median_s)}; 1000 epochs, recorded",
        "%",
        at_most=True,
    )


def replays(folder: Path) -> Iterator[Row]:
    """From opening the file to the finished track."""
    for name, epochs, target in REPLAYS:
        path = folder / f"{name}.h5"
        rig = run(name, epochs=epochs, record=path, wiring=IN_PROCESS).system.rig
        started_s = time.perf_counter()
        replay(path)
        taken_s, span_s = time.perf_counter() - started_s, epochs * rig.timing.interval_s
        detail = f"{duration(span_s)} of it in {duration(taken_s)}"
        yield Row(f"Replay of `{name}`", "real time", span_s / taken_s, target, detail)


def start_up() -> Row:
    def command(*arguments: str) -> object:
        return subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    ours_s, bare_s = seconds(
        lambda: command("-m", "hil", "--help"), lambda: command("-c", ""), clock=time.perf_counter
    )
    detail = f"Python alone takes {duration(bare_s)}"
    return Row("`radiotrack --help`", "", ours_s, 0.3, detail, "s", at_most=True)


def scaling() -> Iterator[Row]:
    def bench(epochs: int, shape: tuple[int, int]) -> object:
        # The same area, so that the beams and the sweep stay as they are.
        panel = {"shape": shape, "pitch_m": (0.32 / shape[0], 0.208 / shape[1])}
        overrides = {
            f"surfaces.{name}.{key}": value
            for name in ("left", "right")
            for key, value in panel.items()
        }
        return simulate(load_scenario("bench", overrides), epochs=epochs)

    usual = (16, 16)
    yield from growth("`bench`", "elements", lambda: bench(20, usual), lambda: bench(20, (64, 40)))


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        yield latency(Path(folder))
        yield from replays(Path(folder))
    yield start_up()
    yield from scaling()
