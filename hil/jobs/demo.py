"""The whole toolkit in one call, on the emulator."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

from hil.files.output import make_folder
from hil.jobs.run import run
from hil.loop import Observer, Result
from hil.views.report import report


def demo(
    folder: Path, *, epochs: int | None = None, seed: int = 0, observers: Sequence[Observer] = ()
) -> tuple[Result, Path, Path]:
    """Run ``bench``. Returns the result, its recording and its report.

    They are ``bench.h5`` and ``bench.html`` in ``folder``, or numbered if those names are taken.
    """
    make_folder(folder)
    stems = ("bench" if number == 1 else f"bench-{number}" for number in count(1))
    stem = next(each for each in stems if not any(folder.glob(f"{each}.*")))
    recording = folder / f"{stem}.h5"
    result = run("bench", epochs=epochs, seed=seed, record=recording, observers=observers)
    return result, recording, report(recording)
