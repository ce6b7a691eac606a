"""Replay beside release 0.1.0. Each version replays its own recording, in a process of its own."""

import io
import subprocess
import tarfile
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import CHECKOUT, Row, UnavailableError, duration, in_child

RELEASE = "743b4ac"
REPLAYS = (("vehicles", 60, 10), ("pose", 40, 5), ("leo", 30, 3), ("bench", 200, 2))
"""Each scenario, its epochs and its target."""
_ROUNDS, _LEAST_S = 2, 15.0
"""A scenario is replayed by turns at least this often, and for at least this long."""
_SETTLING = 5
"""Epochs after the last mover's first fix, from which the tracks count as standing."""

_RECORD = """
name, epochs, path = arguments
hil.run(name, epochs=int(epochs), record=path, wiring=hil.Wiring(in_process=True))
"""
_REPLAY = """
from hil import replay
started_s, ends_s = time.process_time(), []
result = replay(arguments[0], observers=[lambda *_: ends_s.append(time.process_time())])
found["taken_s"], found["ends_s"] = time.process_time() - started_s, ends_s
found["interval_s"] = result.system.rig.timing.interval_s
found["all_fixed"] = (result.track.position_m == result.track.position_m).all((1, 2)).tolist()
"""


def release() -> Path:
    """The release's source, which is taken from the history the first time."""
    folder = CHECKOUT / "build" / f"release-{RELEASE}"
    if folder.exists():
        return folder
    command = ["git", "archive", RELEASE, "radiotrack", "hil", "firmware_configs"]
    try:
        archive = subprocess.run(command, cwd=CHECKOUT, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise UnavailableError(
            f"it needs git, and commit {RELEASE} in the history. Clone the repository, or in a "
            "shallow clone run `git fetch --unshallow`"
        ) from None
    partial = folder.with_suffix(".partial")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(partial)
    return partial.rename(folder)


def _once_standing(name: str, replayed: dict) -> Row:
    if True not in replayed["all_fixed"][: -2 * _SETTLING]:
        raise RuntimeError(f"the tracks of {name} never stood")
    ends_s = replayed["ends_s"][replayed["all_fixed"].index(True) + _SETTLING :]
    each_s, interval_s = (ends_s[-1] - ends_s[0]) / (len(ends_s) - 1), replayed["interval_s"]
    detail = f"{duration(each_s)} for an epoch of {duration(interval_s)}"
    return Row("The same, once the tracks stand", "real time", interval_s / each_s, 1, detail)


def rows() -> Iterator[Row]:
    """From opening the file to the finished track, the first search included."""
    trees = CHECKOUT, release()
    for name, epochs, target in REPLAYS:
        with TemporaryDirectory() as folder:
            paths = {tree: Path(folder) / f"{number}.h5" for number, tree in enumerate(trees)}
            for tree, path in paths.items():
                in_child(_RECORD, name, epochs, path, tree=tree)
            rounds, until_s = [], time.monotonic() + _LEAST_S
            while len(rounds) < _ROUNDS or time.monotonic() < until_s:
                rounds.append([in_child(_REPLAY, path, tree=tree) for tree, path in paths.items()])
        ours, theirs = (min(each, key=lambda e: e["taken_s"]) for each in zip(*rounds, strict=True))
        ours_s, theirs_s = ours["taken_s"], theirs["taken_s"]
        detail = (
            f"{duration(ours_s / epochs)} an epoch against {duration(theirs_s / epochs)}; "
            f"{epochs * ours['interval_s'] / ours_s:.3g} × real time"
        )
        yield Row(f"Replay of `{name}`", "release 0.1.0", theirs_s / ours_s, target, detail)
        if name == "vehicles":
            yield _once_standing(name, ours)
