"""Where the loop's epochs come from: devices as they run, or a recording."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from hil.devices.clock import Clock
from hil.devices.imu import ReadImu
from hil.emulator.client import EmulatorClient
from hil.recording import Recording
from radiotrack.epoch import Capture, Epoch, Plan
from radiotrack.pipeline import Pipeline, Step
from radiotrack.scoring import PosteriorBound
from radiotrack.systems import System
from radiotrack.track import Truth

Execute = Callable[[Plan], tuple[Plan, dict[str, Capture]]]


class Live:
    """Epochs that are planned from the tracker's belief and carried out at once."""

    def __init__(
        self,
        system: System,
        origin: str,
        count: int,
        execute: Execute,
        clock: Clock,
        emulator: EmulatorClient | None,
        imu: ReadImu | None = None,
    ) -> None:
        self.origin, self.planning_s = origin, 0.0
        self._count, self._execute, self._clock, self._emulator = count, execute, clock, emulator
        self._interval_s = system.rig.timing.interval_s
        self._bound = PosteriorBound(system)
        self._imu = imu or (
            emulator.imu if emulator and system.rig.imu else lambda _: np.empty((0, 7))
        )

    def epochs(self, pipeline: Pipeline) -> Iterator[Epoch]:
        """On schedule. After an overrun the schedule starts afresh, and no epoch is skipped."""
        first_s, first = self._clock.now(), 0
        for index in range(self._count):
            start_s = first_s + (index - first) * self._interval_s
            if self._clock.now() > start_s:
                first_s, first = (start_s := self._clock.now()), index
            self._clock.wait_until(start_s)
            earlier = self._imu(start_s)
            started_s = time.perf_counter()
            plan = pipeline.plan(start_s, earlier)
            self.planning_s += time.perf_counter() - started_s
            applied, captures = self._execute(plan)
            during = self._imu(float(applied.time_s[-1]))
            yield Epoch(index, applied, captures, np.concatenate([earlier, during]))

    def truth(self, step: Step) -> Truth | None:
        """From the emulator, if there is one."""
        if self._emulator is None:
            return None
        return self._bound.add(step, *self._emulator.truth(step.epoch.plan.centre_s))


class Recorded:
    """The epochs of a recording, read one at a time."""

    planning_s = 0.0

    def __init__(self, recording: Recording) -> None:
        self.origin = recording.header.source
        self._recording, self._truth = recording, recording.truth

    def epochs(self, pipeline: Pipeline) -> Iterator[Epoch]:
        """All but the damaged."""
        return iter(self._recording)

    def truth(self, step: Step) -> Truth | None:
        """As recorded, if it was."""
        index = step.epoch.index
        if self._truth is None or index >= len(self._truth.time_s):
            return None
        return self._truth[index : index + 1]
