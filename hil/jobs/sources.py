"""Where the loop's epochs come from: devices as they run, or a recording."""

import time
from collections.abc import Iterator

import numpy as np

from hil.devices.clock import Clock
from hil.devices.imu import ReadImu
from hil.devices.worker import Backlog, Execute
from hil.emulator.client import EmulatorClient
from hil.recording import Recording
from radiotrack.epoch import Epoch, Plan
from radiotrack.pipeline import Pipeline, Step
from radiotrack.scoring import PosteriorBound
from radiotrack.systems import System
from radiotrack.track import Truth
from radiotrack.types import Floats


class Live:
    """Epochs that are planned from the tracker's belief and carried out by devices.

    Args:
        backlog: Given one, the devices take epoch k while the maths of k − 1 is done, so the plan
            of k + 1 comes from the belief after k − 1. Without it they take turns with the maths.
    """

    def __init__(
        self,
        system: System,
        origin: str,
        count: int,
        execute: Execute,
        clock: Clock,
        emulator: EmulatorClient | None,
        imu: ReadImu | None = None,
        backlog: Backlog | None = None,
    ) -> None:
        self.origin, self.planning_s = origin, 0.0
        self._count, self._execute, self._clock, self._emulator = count, execute, clock, emulator
        self._timing, self._backlog = system.rig.timing, backlog
        self._bound = PosteriorBound(system)
        self._imu = imu or (
            emulator.imu if emulator and system.rig.imu else lambda _: np.empty((0, 7))
        )

    def epochs(self, pipeline: Pipeline) -> Iterator[Epoch]:
        """On schedule. After an overrun the schedule starts afresh, and no epoch is skipped."""
        if self._backlog is None:
            return self._by_turns(pipeline)
        return self._overlapped(pipeline, self._backlog)

    def _by_turns(self, pipeline: Pipeline) -> Iterator[Epoch]:
        first_s, first = self._clock.now(), 0
        for index in range(self._count):
            start_s = first_s + (index - first) * self._timing.interval_s
            if self._clock.now() > start_s:
                first_s, first = (start_s := self._clock.now()), index
            self._clock.wait_until(start_s)
            earlier = self._imu(start_s)
            applied, captures = self._execute(self._plan(pipeline, start_s, earlier))
            during = self._imu(float(applied.time_s[-1]))
            yield Epoch(index, applied, captures, np.concatenate([earlier, during]))

    def _overlapped(self, pipeline: Pipeline, backlog: Backlog) -> Iterator[Epoch]:
        """No plan is made early while the maths fits into the rig's pause between epochs.

        Nor is one during a search, where each epoch decides what the next must look at.
        """
        clock, interval_s = self._clock, self._timing.interval_s
        pause_s = interval_s - self._timing.slots * self._timing.slot_s
        planned, due_s, maths_s, imu = 0, clock.now(), 0.0, np.empty((0, 7))
        for index in range(self._count):
            ahead = 1 if maths_s < pause_s / 2 or pipeline.is_searching() else 2
            if planned == index:
                clock.wait_until(due_s)
            while planned < min(index + ahead, self._count):
                start_s = max(due_s, now_s := clock.now())
                imu = np.concatenate([imu, self._imu(now_s)])
                backlog.submit(self._plan(pipeline, start_s, imu))
                planned, due_s = planned + 1, start_s + interval_s
            applied, captures = backlog.collect()
            clock.wait_until(last_s := float(applied.time_s[-1]))
            collected_s = clock.now()
            # Devices that run over a slot late take the schedule with them.
            begun_s = last_s - (self._timing.slots - 1) * self._timing.slot_s
            due_s = max(due_s, begun_s + (planned - index) * interval_s - self._timing.slot_s)
            imu = np.concatenate([imu, self._imu(collected_s)])
            own, imu = np.split(imu, [np.searchsorted(imu[:, 0], last_s, "right")])
            yield Epoch(index, applied, captures, own)
            maths_s = clock.now() - collected_s

    def _plan(self, pipeline: Pipeline, start_s: float, imu: Floats) -> Plan:
        started_s = time.perf_counter()
        plan = pipeline.plan(start_s, imu)
        self.planning_s += time.perf_counter() - started_s
        return plan

    def truth(self, step: Step) -> Truth | None:
        """From the emulator, if there is one."""
        if self._emulator is None or not step.track.movers:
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
