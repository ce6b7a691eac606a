"""What every benchmark shares: how work is timed, and the row that it reports."""

import json
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

Work = Callable[[], object]
CHECKOUT = Path(__file__).resolve().parents[1]

_ROUNDS, _ROUND_S = 5, 0.02
_LEAST_S = 2.0
"""Rounds go on for this long, since a shared machine can be slow for seconds at a time."""
_SLACK = 1.5
"""How much faster than the job a cost may grow: an FFT's logarithm, and falling out of cache."""
# Linux only. getrusage would give the peak of the parent, which a child inherits.
_CHILD = """
import json, os, re, sys, time, hil
assert os.path.samefile(hil.__path__[0], "hil"), hil.__path__
arguments, found = sys.argv[1:], {{}}
{}
found["peak_mib"] = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps(found))
"""


class UnavailableError(Exception):
    """A benchmark lacks something that cannot be installed. The others go on."""


@dataclass(frozen=True)
class Row:
    """One comparison.

    Attributes:
        work: What was timed.
        beside: What it is held against.
        figure: The ratio, or whatever else the target is about.
        target: The least that will do, or with ``at_most`` the most.
        detail: The figures behind it, with their units.
        unit: Of ``figure`` and ``target``.
    """

    work: str
    beside: str
    figure: float
    target: float
    detail: str = ""
    unit: str = "×"
    at_most: bool = False

    @property
    def met(self) -> bool:
        """Whether the figure reaches the target."""
        return self.figure <= self.target if self.at_most else self.figure >= self.target

    def markdown(self) -> str:
        """As a line of the table."""
        figure = f"{self.figure:.3g} {self.unit}"
        target = f"{'≤' if self.at_most else '≥'} {self.target:.4g} {self.unit}"
        cells = self.work, self.beside, figure if self.met else f"**{figure}**", target, self.detail
        return f"| {' | '.join(cells)} |"


def seconds(*works: Work, clock: Callable[[], float] = time.process_time) -> list[float]:
    """The time of one call of each, in its fastest round.

    The rounds of all are interleaved, so that a busy moment on the machine slows each alike.

    Args:
        clock: ``time.perf_counter`` for work that waits on a disk or on another process.
    """

    def timed(work: Work, calls: int) -> float:
        started = clock()
        for _ in range(calls):
            work()
        return (clock() - started) / calls

    for work in works:
        work()
    calls = [max(1, int(_ROUND_S / max(timed(work, 1), 1e-6))) for work in works]
    rounds: list[list[float]] = []
    until_s = time.monotonic() + _LEAST_S
    while len(rounds) < _ROUNDS or time.monotonic() < until_s:
        rounds.append(list(map(timed, works, calls)))
    return [min(column) for column in zip(*rounds, strict=True)]


def peak_bytes(work: Work) -> int:
    """The most that Python and numpy hold at once during a call, above what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_child(code: str, *arguments: object, tree: Path = CHECKOUT) -> dict:
    """What ``code`` puts in ``found``, and its ``peak_mib``, in a new process on a source tree."""
    command = [sys.executable, "-c", _CHILD.format(code), *map(str, arguments)]
    done = subprocess.run(command, cwd=tree, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout)


def growth(
    work: str, what: str, usual: Work, tenfold: Work, most_memory: float = 10 * _SLACK
) -> Iterator[Row]:
    """Rows for how time and memory grow at ten times the usual ``what``."""
    times, peaks = seconds(usual, tenfold), [peak_bytes(usual), peak_bytes(tenfold)]
    for cost, (small, large), most, detail in (
        ("time", times, 10 * _SLACK, " to ".join(map(duration, times))),
        ("memory", peaks, most_memory, " to ".join(f"{each / 2**20:.3g} MiB" for each in peaks)),
    ):
        title = f"{work}: {cost} at ten times the {what}"
        yield Row(title, "the usual size", large / small, most, detail, at_most=True)


def duration(time_s: float) -> str:
    """Three figures and a fitting unit."""
    scale, unit = (1, "s") if time_s >= 1 else (1e3, "ms") if time_s >= 1e-3 else (1e6, "µs")
    return f"{time_s * scale:.3g} {unit}"
