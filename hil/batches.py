"""Replay every recording in a folder."""

from pathlib import Path
from typing import Any

from hil.jobs import replay
from hil.parallel import Progress, spread
from hil.scenarios.overrides import Overrides
from radiotrack.errors import InputError, JobError


def replay_folder(
    folder: str | Path,
    *,
    overrides: Overrides = (),
    tracker: str | None = None,
    smooth: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, dict[str, Any]]:
    """The summary of each ``.h5`` file by its name, or its ``error`` if it cannot be replayed.

    Args:
        workers: Processes on this machine. Left out, one for each core.
        scheduler: The address of a Dask cluster, whose workers see the folder at the same path.
    """
    paths = sorted(
        p.resolve() for p in Path(folder).glob("*") if p.suffix.lower() in (".h5", ".hdf5")
    )
    if not paths:
        raise InputError(f"{folder} holds no recording that ends in .h5")
    jobs, summaries = [(path, overrides, tracker, smooth) for path in paths], {}
    for number, summary in spread(_summary, jobs, workers, scheduler):
        summaries[number] = summary
        if progress is not None:
            progress(len(summaries), len(paths))
    return {path.name: summaries[number] for number, path in enumerate(paths)}


def _summary(path: Path, overrides: Overrides, tracker: str | None, smooth: bool) -> dict[str, Any]:
    try:
        return replay(path, overrides=overrides, tracker=tracker, smooth=smooth).summary()
    except (InputError, JobError) as error:
        return {"error": str(error)}
