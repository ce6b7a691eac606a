"""The one loop. A live run, a study and a replay differ only in where the epochs come from."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np

from hil.playback.quality import Quality
from hil.recording import Recorder
from hil.salvage import offer
from hil.views import labelled
from hil.views.display import Shown
from hil.views.words import summary_rows
from radiotrack.alerts import Warnings
from radiotrack.epoch import Epoch, Fault
from radiotrack.errors import JobError
from radiotrack.pipeline import Pipeline, Smoothing, Step, track_of
from radiotrack.rig import Rig
from radiotrack.scoring import Errors, errors, score
from radiotrack.systems import System
from radiotrack.track import Track, Truth
from radiotrack.tracker.alert import Alert, ranked
from radiotrack.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLOCK = 64
"""Epochs that are joined at a time. More would show in the latency of the one that does it."""

Observer = Callable[[Step, Truth | None], None]
"""Told of each epoch once it is safely recorded, and of its truth if there is any."""


class Stop(KeyboardInterrupt):
    """Ends the loop early, with the result of the epochs so far."""


class NoEpochError(JobError):
    """The loop ended before its first epoch."""


class Source(Protocol):
    """Where epochs come from."""

    origin: str
    """As a recording's ``source``, such as ``"emulator"`` or ``"hardware"``."""
    planning_s: float
    """The time spent so far in planning them."""

    def epochs(self, pipeline: Pipeline) -> Iterator[Epoch]:
        """Each in turn. The next is asked for once the one before has been processed."""

    def truth(self, step: Step) -> Truth | None:
        """What really happened in the latest."""


@dataclass(frozen=True, repr=False)
class Result(Shown):
    """What came of a run or a replay.

    Attributes:
        system: What planned and measured the epochs.
        source: Where the samples came from.
        track: The estimates, by epoch and mover.
        truth: The true poses at the same epochs, if they are known.
        processing_s: Time spent on planning, sounding, estimating and tracking. It leaves out the
            devices or the emulator, the disk and the scoring.
        faults: How many captures had each kind of fault.
        rejected: How many measurements the gate turned away.
        truth_fit: The frame and the clock offset of the truth, if they were fitted to a track.
        warnings: One of each kind that arose, with its ``code``, ``message``, ``start_s``,
            ``end_s`` and ``rank``.
        nis: By link, ``[epoch]`` normalised innovations squared per degree of freedom, or NaN.
        stated_rig: As the user gave it, if the system's has been filled in from the data.
        learnt: By mover, what the run has shown of its agility, its errors and its room.
        playback: The radio's error beside the scenario's noise, if the epochs were played back.
    """

    system: System
    source: str
    track: Track
    truth: Truth | None
    processing_s: float
    faults: dict[str, int]
    rejected: int
    truth_fit: dict[str, Any] | None = None
    warnings: tuple[Alert, ...] = ()
    nis: Mapping[str, Floats] = field(default_factory=dict)
    stated_rig: Rig | None = None
    learnt: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    playback: Mapping[str, Any] = field(default_factory=dict)

    @property
    def rig(self) -> Rig:
        """What was tracked with."""
        return self.stated_rig or self.system.rig

    def errors(self) -> Errors | None:
        """Estimate minus truth at every epoch, if there is a truth."""
        return errors(self.track, self.truth, self.system.blind_axis) if self.truth else None

    def to_dataframe(self) -> Any:
        """A pandas data frame of the track and its errors, with a row for each epoch and mover."""
        return labelled.to_dataframe(self)

    def to_xarray(self) -> Any:
        """An xarray data set of the track, the truth, the errors and each link's NIS."""
        return labelled.to_xarray(self)

    def plot(self, kind: Literal["track", "error"] = "track", ax: "Axes | None" = None) -> "Axes":
        """Draw one ``kind`` of plot on Matplotlib's ``ax``, or on new axes, and return them."""
        from hil.views.tracks import plot

        return plot(self, kind, ax)

    def _facts(self) -> dict[str, str]:
        return summary_rows(self)

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints. One that cannot be known is ``None``."""
        track, fixed = self.track, np.isfinite(self.track.position_m[..., 0])
        duration_s = float(np.ptp(track.time_s)) + self.system.rig.timing.interval_s
        return {
            "system": self.system.rig.system,
            "tracker": self.system.tracker,
            "source": self.source,
            "epochs": len(track.time_s),
            "epochs_with_fix": int(fixed.any(1).sum()),
            "epochs_trusted": int((track.trusted.any(1) & (track.trusted == fixed).all(1)).sum()),
            **score(track, self.truth, self.system.blind_axis),
            "realtime_factor": duration_s / self.processing_s,
            **self.system.limits(),
            **self.playback,
            "learnt": self.learnt,
            "faults": self.faults,
            "rejected_measurements": self.rejected,
            "truth_fit": self.truth_fit,
            "warnings": [
                each.as_json() | {"start_s": each.start_s, "end_s": each.end_s, "rank": each.rank}
                for each in ranked(self.warnings)
            ],
        }


def turn(
    pipeline: Pipeline,
    source: Source,
    observers: Sequence[Observer] = (),
    recorder: Recorder | None = None,
    smooth: bool = False,
) -> Result:
    """Turn the loop until the source has no more epochs, or until :class:`Stop` is raised."""
    _keep_freed_memory()
    system, smoothing = pipeline.system, Smoothing(pipeline.system)
    history, warnings, played = _History(), Warnings(system), Quality()
    processing_s, rejected = 0.0, 0
    faults = {str(fault.name).lower(): 0 for fault in Fault}

    def result(has_failed: bool = False) -> Result:
        whole = history.whole()
        return Result(
            system,
            source.origin,
            smoothing.track() if smooth else whole.track,
            whole.truth,
            processing_s + source.planning_s,
            faults,
            rejected,
            warnings=(*warnings.conclude(has_failed), *played.conclude()),
            nis={link: np.asarray(each) for link, each in whole.nis.items()},
            learnt=pipeline.learnt(),
            playback=played.summary(),
        )

    offer(lambda: result(has_failed=True))
    with suppress(Stop):
        for epoch in source.epochs(pipeline):
            track = truth = None
            try:
                started_s = time.perf_counter()
                step = pipeline.process(epoch)
                processing_s += time.perf_counter() - started_s
                track = step.track
                truth = source.truth(step)
            finally:  # the samples are kept, whatever became of the maths
                if recorder is not None:
                    track = track or track_of(system, epoch.plan.centre_s, {})
                    recorder.append(epoch, track if system.trackers else None, truth)
            history.add(_Stretch(step.track, truth, step.nis))
            warnings.add(step)
            played.add(epoch.plan)
            rejected += len(step.rejected)
            for response in step.responses.values():
                for fault in Fault.names_in(response.faults):
                    faults[fault] += 1
            if smooth:
                smoothing.add(step)
            for observer in observers:
                observer(step, truth)
    return result()


def _keep_freed_memory() -> None:
    """Stop glibc from returning each epoch's arrays to the kernel, only to fault them in again.

    It keeps twice the largest block that it has seen freed, up to one of 32 MiB: see mallopt(3).
    This one is never touched, so it takes no memory, and other allocators think nothing of it.
    """
    np.empty(31 * 2**20, np.uint8)


class _Stretch(NamedTuple):
    """What a result keeps of one epoch, or of several in a row."""

    track: Track
    truth: Truth | None
    nis: Mapping[str, Floats | float]

    @classmethod
    def joined(cls, parts: Sequence["_Stretch"]) -> "_Stretch":
        truths = [each.truth for each in parts if each.truth is not None]
        track, nis, first = Track.concatenate([each.track for each in parts]), {}, 0
        for part in parts:
            count = len(part.track.time_s)
            epochs, first = first if count == 1 else slice(first, first + count), first + count
            for link, values in part.nis.items():
                if link not in nis:
                    nis[link] = np.full(len(track.time_s), np.nan)
                nis[link][epochs] = values
        return cls(track, Truth.concatenate(truths) if len(truths) == len(parts) else None, nis)


class _History:
    """The epochs so far, joined block by block: apart, they take ten times the memory."""

    def __init__(self) -> None:
        self._blocks: list[_Stretch] = []
        self._latest: list[_Stretch] = []

    def add(self, epoch: _Stretch) -> None:
        if len(self._latest) == _BLOCK:
            self._blocks.append(_Stretch.joined(self._latest))
            self._latest = []
        self._latest.append(epoch)

    def whole(self) -> _Stretch:
        if not self._latest:
            raise NoEpochError("there is no epoch to process")
        return _Stretch.joined(self._blocks + self._latest)
