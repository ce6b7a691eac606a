"""The crash-safe recorder beside plain h5py, and the memory of a long run."""

import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py

import hil
from benchmarks.harness import Row, seconds
from hil.recording import Recorder, Recording

EPOCHS = 200
PEAK = """
import resource, sys, hil
{}
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def rate(folder: Path) -> Row:
    """Whole files of the bench's epochs. Ours holds the plans, tracks and checksums too."""
    hil.run("bench", epochs=EPOCHS, record=folder / "a.h5", wiring=hil.Wiring(in_process=True))
    with Recording(folder / "a.h5") as source:
        epochs, header, track = list(source), source.header, source.track
    assert track is not None
    shape = epochs[0].captures["rx"].iq.shape

    def ours() -> None:
        with Recorder(folder / "ours.h5", header, force=True) as recorder:
            for index, epoch in enumerate(epochs):
                recorder.append(replace(epoch, index=index), track[index : index + 1])

    def plain() -> None:
        with h5py.File(folder / "plain.h5", "w") as file:
            iq = file.create_dataset(
                "iq", (0, *shape), "i2", chunks=(1, *shape), maxshape=(None, *shape)
            )
            for index, epoch in enumerate(epochs):
                iq.resize(index + 1, axis=0)
                iq[index] = epoch.captures["rx"].iq

    ours_s, plain_s = seconds(ours, plain, clock=time.perf_counter)
    megabytes = EPOCHS * epochs[0].captures["rx"].iq.nbytes / 1e6
    detail = f"{megabytes / ours_s:.3g} against {megabytes / plain_s:.3g} MB/s of IQ"
    return Row("Crash-safe recording", "a plain h5py append", plain_s / ours_s, 0.5, detail)


def in_child(code: str, *arguments: object) -> tuple[float, float]:
    """The peak of resident memory in MiB, and the seconds."""
    command, started_s = (
        [sys.executable, "-c", PEAK.format(code), *map(str, arguments)],
        time.time(),
    )
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    return float(done.stdout), time.time() - started_s


def length(folder: Path) -> Iterator[Row]:
    jobs = {
        "Recording": "hil.run('bench', epochs=int(sys.argv[2]), record=sys.argv[1])",
        "Replay": "hil.replay(sys.argv[1])",
    }
    for work, code in jobs.items():
        usual, long = (in_child(code, folder / f"{n}.h5", n) for n in (EPOCHS, 10 * EPOCHS))
        for index, (cost, unit, most) in enumerate((("memory", "MiB", 1.25), ("time", "s", 10))):
            title, detail = (
                f"{work}: {cost} at ten times the epochs",
                f"{usual[index]:.3g} to {long[index]:.3g} {unit}",
            )
            yield Row(title, "the demo", long[index] / usual[index], most, detail, at_most=True)
    peak, _ = in_child(
        "hil.run('leo', epochs=20, record=sys.argv[1]); hil.replay(sys.argv[1])", folder / "leo.h5"
    )
    yield Row("Memory of a `leo` run and replay", "", peak, 1024, "", "MiB", at_most=True)


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        yield rate(Path(folder))
        yield from length(Path(folder))
