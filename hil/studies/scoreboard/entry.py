"""What the scoreboard runs, and what it keeps of each run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.loop import Result
from hil.studies.parts import Outcome
from radiotrack.pipeline import Step
from radiotrack.scoring import normalised_squares
from radiotrack.track import Track, Truth
from radiotrack.types import Bools, Floats

CHECKOUT = Path(__file__).parents[3]
MOVED_M = 0.5
"""A mover has moved once it has been this far from its start."""

Changes = dict[str, Any]
Trial = Callable[[Changes], list[Outcome]]
"""One run, with further keys of its scenario changed. It gives an outcome for each row."""


@dataclass(frozen=True)
class Entry:
    """Rows of the table that come from the same runs.

    Attributes:
        rows: Their names.
        trials: By the seed or the folder of each run, which pairs it with a saved one.
        unit: Of its errors.
        missing: What to say if there is no run.
    """

    rows: tuple[str, ...]
    trials: Mapping[str, Trial]
    unit: str = "m"
    missing: str = ""

    def matches(self, pattern: str) -> bool:
        """Whether the name of one of its rows fits a glob."""
        return any(fnmatchcase(name, pattern) for name in self.rows)


@dataclass(frozen=True)
class Seeds:
    """Run ``n`` has the seed ``first + n``. ``runs`` takes the place of each row's own number."""

    first: int = 0
    runs: int | None = None

    def entry(self, name: str, runs: int, trial: Callable[[int, Changes], list[Outcome]]) -> Entry:
        """A row that is run on the emulator, ``runs`` times unless the user says."""
        seeds = range(self.first, self.first + (self.runs or runs))
        return Entry((name,), {str(seed): partial(trial, seed) for seed in seeds})


class Live:
    """An observer that keeps the track before smoothing, and when each warning first stood."""

    def __init__(self) -> None:
        self._tracks: list[Track] = []
        self._warned_s: dict[str, float] = {}

    def __call__(self, step: Step, _: Truth | None) -> None:
        self._tracks.append(step.track)
        elapsed_s = float(step.track.time_s[0] - self._tracks[0].time_s[0])
        for each in step.warnings:
            self._warned_s.setdefault(each.code, elapsed_s)

    @property
    def track(self) -> Track:
        """As it was known at each epoch."""
        return Track.concatenate(self._tracks)

    def outcome(self, result: Result) -> Outcome:
        """Of a run that was not smoothed, against its own truth in three dimensions."""
        assert result.truth is not None
        turn = {"orientation_rmse_deg": result.summary()["orientation_rmse_deg"]}
        return track_outcome(result.track, result.truth.position_m) | self.remarks(result) | turn

    def remarks(self, result: Result) -> Outcome:
        """The tracker's time, and each warning with its time if it came from an epoch."""
        warned_s = {each.code: self._warned_s.get(each.code) for each in result.warnings}
        return {"tracker_s": result.processing_s, "warnings": warned_s}


def track_outcome(track: Track, true_m: Floats, *, level: bool = False) -> Outcome:
    """Of a track against ``[epoch, mover, 3]`` true positions, without the height if ``level``."""
    axes = slice(2 if level else 3)
    is_known = np.isfinite(true_m).all(-1)
    starts_m = true_m[is_known.argmax(0), np.arange(true_m.shape[1])]
    has_moved = np.logical_or.accumulate(np.linalg.norm(true_m - starts_m, axis=-1) > MOVED_M)
    return outcome(
        (track.position_m - true_m)[..., axes][is_known],
        track.position_covariance_m2[..., axes, axes][is_known],
        track.trusted[is_known],
        (has_moved | ~has_moved.any(0))[is_known],
    )


def outcome(errors: Floats, covariances: Floats, trusted: Bools, moved: Bools) -> Outcome:
    """The number of chances of a fix, and lists over the fixes.

    Args:
        errors: ``[chance, axis]``, NaN where there is no fix.
        covariances: ``[chance, axis, axis]`` as stated.
        trusted: ``[chance]``.
        moved: ``[chance]`` whether the stated deviation is to be judged there.
    """
    is_fix = np.isfinite(errors).all(-1)
    squares, freedoms = normalised_squares(errors[is_fix], covariances[is_fix])
    columns = {
        "error": np.linalg.norm(errors[is_fix], axis=-1),
        "stated": np.sqrt(np.trace(covariances[is_fix], axis1=1, axis2=2)),
        "sigmas": np.sqrt(squares),
        "freedoms": freedoms,
        "trusted": trusted[is_fix],
        "moved": moved[is_fix],
    }
    rounded = {key: [float(f"{e:.5g}") for e in each] for key, each in columns.items()}
    return {"chances": len(errors), **rounded}
