"""`track` on the real UWB log of docs/real-data.md: its pace, its memory, and smoothing."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import hil
from benchmarks.harness import CHECKOUT, Row, UnavailableError, duration, in_child

RIG = CHECKOUT / "examples/real/uwb.toml"
_ROUND_S = 0.1
"""From one round of ranges to the next."""

_TRACK = """
from hil import track
started_s = time.process_time()
times_s = track(*arguments).track.time_s
found["taken_s"], found["span_s"] = time.process_time() - started_s, times_s[-1] - times_s[0]
"""


def _log() -> tuple[str, list[tuple[float, str]]]:
    """Its header, and the time and the rest of each row."""
    path = Path(os.environ.get("RADIOTRACK_REAL_DATA", "")) / "uwb_cart/ranges.csv"
    if not path.is_file():
        raise UnavailableError("set RADIOTRACK_REAL_DATA to the folder of docs/real-data.md")
    header, *lines = path.read_text().splitlines()
    return header, [(float(time_s), rest) for time_s, rest in (e.split(",", 1) for e in lines)]


def _write(path: Path, lengths: float) -> Path:
    """The first part of the log, or the log forwards and backwards by turns, so that none jumps."""
    header, log = _log()
    end_s = log[-1][0]
    back = [(end_s - time_s, rest) for time_s, rest in reversed(log)]
    lines = [
        f"{lap * (end_s + _ROUND_S) + time_s:.3f},{rest}"
        for lap in range(max(int(lengths), 1))
        for time_s, rest in (back if lap % 2 else log)
        if time_s <= lengths * end_s
    ]
    path.write_text("\n".join([header, *lines]))
    return path


def _smoothing_s(path: Path) -> tuple[float, int]:
    """The backward pass alone, since the first search would hide how it grows; and the epochs."""
    ends_s: list[float] = []
    hil.track(RIG, path, smooth=True, observers=[lambda *_: ends_s.append(time.process_time())])
    return time.process_time() - ends_s[-1], len(ends_s)


def rows() -> Iterator[Row]:
    """From opening the file to the finished track."""
    with TemporaryDirectory() as folder:
        tenth, whole, tenfold = (_write(Path(folder) / f"{n}.csv", n) for n in (0.1, 1, 10))
        usual, long = in_child(_TRACK, RIG, whole), in_child(_TRACK, RIG, tenfold)
        usual = min(usual, in_child(_TRACK, RIG, whole), key=lambda each: each["taken_s"])
        for work, each in (("`track` on the real UWB log", usual), ("Ten times its length", long)):
            detail = f"{each['span_s']:.0f} s in {duration(each['taken_s'])}"
            yield Row(work, "real time", each["span_s"] / each["taken_s"], 50, detail)
        detail = f"{usual['peak_mib']:.0f} to {long['peak_mib']:.0f} MiB"
        ratio = long["peak_mib"] / usual["peak_mib"]
        yield Row("Its memory at that length", "the log itself", ratio, 1.25, detail, at_most=True)
        rounds = [[_smoothing_s(each) for each in (tenth, whole)] for _ in range(2)]
    (short_s, few), (long_s, many) = (min(each) for each in zip(*rounds, strict=True))
    detail = f"{duration(short_s)} for {few} epochs, {duration(long_s)} for {many}"
    work = "Smoothing with self-calibration, at ten times the epochs"
    yield Row(work, "a tenth of the log", long_s / short_s, 12, detail, at_most=True)
