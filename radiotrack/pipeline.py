"""The maths of one turn of the loop: predict, plan, sound, measure, update."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from radiotrack.epoch import Epoch, Plan, Response
from radiotrack.receiver import Sounding
from radiotrack.systems.base import Beliefs, Estimate, Evidence, System
from radiotrack.track import Track
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.models import Motion
from radiotrack.tracking.smoother import smooth
from radiotrack.types import Floats


@dataclass(frozen=True)
class Step:
    """Everything that came of one epoch.

    Attributes:
        responses: By receiver.
        evidence: By mover.
        motions: What led to each belief from the one before. A track that starts here has none.
        beliefs: After the update.
        rejected: The names of the measurements that the gate turned away.
        track: The beliefs as a track of length one.
    """

    epoch: Epoch
    responses: Mapping[str, Response]
    evidence: Mapping[str, Evidence]
    motions: Mapping[str, Motion]
    beliefs: Beliefs
    rejected: tuple[str, ...]
    track: Track


class Pipeline:
    """The beliefs of one run. Only :meth:`process` changes them, so a replay needs no plans."""

    def __init__(self, system: System, sounding: Sounding) -> None:
        self.system, self._sounding = system, sounding
        self._filter = system.filter()
        self._beliefs, self._time_s = system.start(), 0.0
        self._imu: Floats = np.empty((0, 7))

    def plan(self, start_s: float, imu: Floats) -> Plan:
        """The next epoch, given ``[sample, 7]`` of the motion sensor since the last."""
        time_s = self.system.rig.timing.slot_times(start_s)
        _, predicted = self._predict(Plan(time_s).centre_s, np.concatenate([self._imu, imu]))
        return self.system.plan(time_s, predicted)

    def process(self, epoch: Epoch) -> Step:
        """Fold one epoch into the beliefs."""
        system, plan = self.system, epoch.plan
        imu = np.concatenate([self._imu, epoch.imu])
        motions, beliefs = self._predict(plan.centre_s, imu)
        responses = {
            name: self._sounding(name, epoch, system.expected(plan, name, beliefs))
            for name in system.rig.receivers
        }
        evidence = system.measure(plan, responses, dict(beliefs))
        rejected: list[str] = []
        for mover, said in evidence.items():
            if said.lost or said.start is not None:
                motions.pop(mover, None)
                beliefs.pop(mover, None)
            if said.start is not None:
                beliefs[mover] = said.start
            if said.measurements and mover in beliefs:
                update = self._filter.update(beliefs[mover], said.measurements)
                beliefs[mover] = update.belief
                rejected += update.rejected
        self._beliefs, self._time_s = beliefs, plan.centre_s
        self._imu = imu[max(0, int(np.searchsorted(imu[:, 0], self._time_s)) - 1) :]
        track = track_of(system, self._time_s, beliefs)
        return Step(epoch, responses, evidence, motions, beliefs, tuple(rejected), track)

    def _predict(self, time_s: float, imu: Floats) -> tuple[dict[str, Motion], dict[str, Belief]]:
        motions = {
            mover: self.system.motion(belief, self._time_s, time_s, imu)
            for mover, belief in self._beliefs.items()
        }
        return motions, {
            mover: self._filter.predict(self._beliefs[mover], motion)
            for mover, motion in motions.items()
        }


def track_of(system: System, time_s: float, beliefs: Beliefs) -> Track:
    """Beliefs at one time, as a track of length one."""
    movers = tuple(system.rig.movers)
    rows = [
        system.estimate(beliefs[name]) if name in beliefs else Estimate.unknown() for name in movers
    ]
    return Track(
        movers, np.array([time_s]), *(np.array([column]) for column in zip(*rows, strict=True))
    )


class Smoothing:
    """Keeps the beliefs of a run, to smooth each unbroken stretch of track afterwards."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._history: list[tuple[float, dict[str, Belief], Mapping[str, Motion]]] = []

    def add(self, step: Step) -> None:
        """Take the next epoch."""
        self._history.append((step.epoch.plan.centre_s, dict(step.beliefs), step.motions))

    def track(self) -> Track:
        """The track in the light of every epoch, later ones too."""
        smoothed: list[dict[str, Belief]] = [{} for _ in self._history]
        for mover in self._system.rig.movers:
            for stretch in self._stretches(mover):
                beliefs = [self._history[index][1][mover] for index in stretch]
                motions = [self._history[index][2][mover] for index in stretch[1:]]
                for index, belief in zip(stretch, smooth(beliefs, motions), strict=True):
                    smoothed[index][mover] = belief
        pairs = zip(self._history, smoothed, strict=True)
        return Track.concatenate(
            [track_of(self._system, past[0], beliefs) for past, beliefs in pairs]
        )

    def _stretches(self, mover: str) -> Sequence[list[int]]:
        stretches: list[list[int]] = []
        for index, (_, beliefs, motions) in enumerate(self._history):
            if mover in beliefs:
                if mover not in motions or not stretches:
                    stretches.append([])
                stretches[-1].append(index)
        return stretches
