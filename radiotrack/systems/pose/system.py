"""The system: random beams, a snapshot pose, and a track on SE(3)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.rig import Rig
from radiotrack.systems.base import Beliefs, Conditions, Estimate, Evidence, System
from radiotrack.systems.pose.association import Paths, acquire, match
from radiotrack.systems.pose.information import pose_information
from radiotrack.systems.pose.kinematics import (
    SIDES,
    Kinematics,
    is_adrift,
    is_paired,
    paired,
    sides,
)
from radiotrack.systems.pose.paths import PathFinder
from radiotrack.systems.pose.settings import PoseSettings
from radiotrack.systems.pose.snapshot import Snapshot, refine
from radiotrack.systems.pose.stations import Link, Station
from radiotrack.tracking import Belief, Measurement, Motion
from radiotrack.types import Complexes, Floats

_LEAST_SLOTS = 8
_GAUSSIAN = 0.1
"""A snapshot passes for a Gaussian if its rotation is known to this share of the angle between the
array's plane and the steepest path. Closer to the plane, it merges with its mirror image."""
_DECISIVE = 36.0
"""The lead in summed squared errors that settles the side."""
_MEMORY = 0.7
"""How much of that lead is kept each epoch, so that noise alone never adds up to it."""
_CONTRADICTIONS = 2
"""A track is replaced once this many snapshots in a row are sound and disagree with it."""


class Pose(System):
    """One receiver with a planar array, which hears two or more base stations."""

    Settings = PoseSettings
    trackers = ("fusion", "eskf", "ukf", "ekf")

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.settings = PoseSettings.model_validate(rig.settings)
        (self.mover,) = rig.movers
        self.stations = [Station(rig, name) for name in rig.transmitters]
        self.kinematics = Kinematics(self.settings, rig.imu)
        self._finders = [PathFinder(each, self.settings) for each in self.stations]
        self._beams = _random_beams(rig, np.random.default_rng(self.settings.beam_seed))
        self._time_s, self._lead, self._contradicted = 0.0, 0.0, 0

    @classmethod
    def check(cls, rig: Rig) -> None:
        """Fixed base stations and one moving receiver, each a planar array behind one chain."""
        super().check(rig)
        if len(rig.transmitters) < 2 or len(rig.receivers) != 1 or len(rig.movers) != 1:
            raise InputError("rig.radios: expected two or more transmitters, a receiver, one mover")
        if rig.surfaces:
            raise InputError("rig.surfaces: expected none")
        for name, radio in rig.radios.items():
            if radio.channels != 1 or not radio.analogue or min(radio.antennas[0].shape) < 2:
                raise InputError(
                    f"rig.radios.{name}.antennas: expected a shape of [2, 2] or more, "
                    "with chains = 1"
                )
            if (radio.mover is None) == (name in rig.receivers):
                raise InputError(f"rig.radios.{name}.mover: expected the receiver alone to move")
            if name in rig.receivers and rig.coherence(name) != "timed":
                raise InputError(
                    f"rig.radios.{name}.clock: expected every radio on one clock. "
                    'For a bias between them, set rig.settings.clock = "unknown"'
                )
        if rig.timing.slots < _LEAST_SLOTS:
            raise InputError(f"rig.timing.slots: expected at least {_LEAST_SLOTS}")
        if rig.bins.shape[1] < 2:
            raise InputError("rig.waveform.subcarriers: expected at least 2 for each transmitter")
        if rig.settings.get("side") == "motion" and rig.imu is None:
            raise InputError('rig.settings.side: "motion" needs a sensor in rig.imu')

    def start(self) -> Beliefs:
        """From the rig's guess, which then settles the side."""
        guess = self.rig.movers[self.mover].guess
        return {self.mover: self.kinematics.guessed(guess)} if guess else {}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """By the motion sensor, or else at a constant twist."""
        return self.kinematics.motion(belief, start_s, end_s, imu)

    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """The same random beams in every epoch."""
        return Plan(time_s, beams=self._beams)

    def paths(self, plan: Plan, responses: Mapping[str, Response]) -> Paths:
        """What arrives from each station, the earliest first."""
        (response,) = responses.values()
        if response.usable.sum() < _LEAST_SLOTS:
            return [[] for _ in self.stations]
        return [finder.find(plan, response) for finder in self._finders]

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """Follow the track if there is one, and otherwise look for a snapshot to start from."""
        paths, belief = self.paths(plan, responses), beliefs.get(self.mover)
        duration_s, self._time_s = plan.centre_s - self._time_s, plan.centre_s
        if belief is None:
            evidence = self._begin(acquire(paths, self.kinematics.space))
        elif is_paired(belief):
            evidence = self._settle(paths, belief)
        elif is_adrift(belief):
            evidence = self._drift(paths, belief)
        else:
            evidence = self._follow(paths, belief, duration_s)
        return {self.mover: evidence}

    def estimate(self, belief: Belief) -> Estimate:
        """The position alone while the side is open or the orientation is lost."""
        if is_adrift(belief):
            lever_m = self.stations[0].receiver.position_m  # it may point anywhere by now
            covariance = belief.covariance[:3, :3] + np.eye(3) * (lever_m @ lever_m) * 2 / 3
            return Estimate.unknown()._replace(
                position_m=belief.mean[:3],
                velocity_mps=belief.part("velocity"),
                position_covariance_m2=covariance,
            )
        # An array that is mounted off the body's origin puts the two sides in different places.
        states = sides(belief)
        middle_m = np.mean([each.mean[:3] for each in states], axis=0)
        turn, apart_m = so3.matrix(belief.mean[3:7]), belief.mean[:3] - middle_m
        covariance = turn @ belief.covariance[:3, :3] @ turn.T + np.outer(apart_m, apart_m)
        known = Estimate.unknown()._replace(position_m=middle_m, position_covariance_m2=covariance)
        if is_paired(belief):
            return known
        return known._replace(
            velocity_mps=self.kinematics.velocity_mps(belief),
            quaternion_xyzw=belief.mean[3:7],
            orientation_covariance_rad2=belief.covariance[3:6, 3:6],
        )

    def true_state(
        self, belief: Belief, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats
    ) -> Floats:
        """The true pose, on each side that the belief holds."""
        pose = np.concatenate([position_m, quaternion_xyzw])
        return np.concatenate([np.concatenate([pose, each.mean[7:]]) for each in sides(belief)])

    def prior(self, mover: str, position_m: Floats) -> Belief:
        """Level, and facing along x."""
        clock = np.zeros(self.kinematics.space.size - 7)
        return self.kinematics.start(np.concatenate([position_m, so3.IDENTITY, clock]))

    def information(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> Floats | None:
        """That of the direct paths, as if nothing else arrived and the side were known."""
        if is_adrift(truth):
            return None
        states, space = sides(truth), self.kinematics.space
        seen = pose_information(self.stations, plan, conditions, space, truth.mean[: space.size])
        return np.kron(np.eye(len(states)), np.pad(seen, (0, states[0].manifold.dim - space.dim)))

    def _begin(self, found: Sequence[Snapshot]) -> Evidence:
        """A new track from the one or two poses of a snapshot, or the end of any old one."""
        self._lead, self._contradicted = 0.0, 0
        if not self._will_do(found):
            return Evidence(lost=True)
        side = self.settings.side or ("motion" if self.rig.imu else "upright")
        if side != "motion":
            found = [max(found, key=lambda each: self._favour(side, each.belief.mean))]
        starts = [self.kinematics.start(each.belief.mean) for each in found]
        if len(found) == 1:
            return Evidence([_measured(found[0].belief)], start=starts[0])
        start = paired(*starts)
        return Evidence(_by_side(start, [[_measured(each.belief)] for each in found]), start=start)

    def _favour(self, side: str, pose: Floats) -> float:
        """How well a pose fits what the rig says of the side."""
        if side == "upright":
            return float(so3.matrix(pose[3:7])[2, 2])
        return float(sum(each.sight_of(pose)[-1] for each in self.stations))

    def _settle(self, paths: Paths, belief: Belief) -> Evidence:
        """Follow both sides, until the motion sensor has led one of them astray."""
        states = sides(belief)
        matches = [match(paths, self.kinematics.seen(each)) for each in states]
        if restart := self._restart(paths, states[0], max(len(each.links) for each in matches)):
            return restart
        self._lead = _MEMORY * self._lead + matches[1].surprise - matches[0].surprise
        measurements = [
            self._measurements(each.links, state)
            for each, state in zip(matches, states, strict=True)
        ]
        if abs(self._lead) < _DECISIVE:
            return Evidence(_by_side(belief, measurements))
        winner = int(self._lead < 0)
        return Evidence(measurements[winner], start=states[winner])

    def _follow(self, paths: Paths, belief: Belief, duration_s: float) -> Evidence:
        """Take the paths that fit the prediction, or else a manoeuvre if more of them fit that."""
        links, start = match(paths, self.kinematics.seen(belief)).links, None
        if self.rig.imu is None and len(links) < len(paths) and duration_s > 0:
            wider = self.kinematics.after_manoeuvre(belief, duration_s)
            if len(more := match(paths, self.kinematics.seen(wider)).links) > len(links):
                # One station shows neither the turn about its path nor the side that it went to.
                if len(more) < 2:
                    return self._cast_off(paths, wider)
                links, start = more, wider
        restart = self._restart(paths, belief, len(links))
        return restart or Evidence(self._measurements(links, belief), start=start)

    def _restart(self, paths: Paths, belief: Belief, matched: int) -> Evidence | None:
        """What replaces a track that too few stations bear out, if anything does."""
        if matched >= 2:
            self._contradicted = 0
            return None
        found = acquire(paths, self.kinematics.space)
        self._contradicted = self._contradicted + 1 if found else 0
        if self._contradicted >= _CONTRADICTIONS:
            return self._begin(found)
        return self._cast_off(paths, belief) if self._is_lost(belief) else None

    def _cast_off(self, paths: Paths, belief: Belief) -> Evidence:
        """Give up the orientation."""
        start = self.kinematics.adrift(belief)
        evidence = self._drift(paths, start)
        return evidence if evidence.start or evidence.lost else replace(evidence, start=start)

    def _drift(self, paths: Paths, belief: Belief) -> Evidence:
        """Hold the position by lengths and departures, until there is a snapshot again."""
        found = acquire(paths, self.kinematics.space)
        if self._will_do(found) or self._is_lost(belief):
            return self._begin(found)
        blind = [[link.without_arrival() for link in own] for own in paths]
        links = match(blind, self.kinematics.seen(belief)).links
        return Evidence([link.measurement(self.kinematics.space.size) for link in links])

    def _will_do(self, found: Sequence[Snapshot]) -> bool:
        return bool(found) and not self._is_lost(found[0].belief)

    def _is_lost(self, belief: Belief) -> bool:
        """Whether the position or the orientation is too uncertain to go on with."""
        limits = np.array([self.settings.lost_std_m, np.radians(self.settings.lost_std_deg)])
        return any(belief.covariance.diagonal()[:6].reshape(2, 3).sum(-1) > limits**2)

    def _measurements(self, links: Sequence[Link], belief: Belief) -> list[Measurement]:
        """The snapshot on the side of the prediction, or failing that the paths themselves."""
        space = self.kinematics.space
        if len(links) >= 2 and self.settings.coupling == "pose":
            found = refine(links, space, belief.mean[: space.size])
            steepest = max(abs(link.station.sight_of(belief.mean[:7])[-1]) for link in links)
            variance = np.trace(found.belief.covariance[3:6, 3:6])
            if found.consistent and variance < (_GAUSSIAN * steepest) ** 2:
                return [_measured(found.belief)]
        return [link.measurement(space.size) for link in links]


def _random_beams(rig: Rig, rng: np.random.Generator) -> dict[str, Complexes]:
    """By radio, ``[slot, 1, element]`` weights of equal size and unit norm."""
    sizes = {name: radio.antennas[0].size for name, radio in rig.radios.items()}
    return {
        name: np.exp(2j * np.pi * rng.uniform(size=(rig.timing.slots, 1, size))) / np.sqrt(size)
        for name, size in sizes.items()
    }


def _measured(snapshot: Belief) -> Measurement:
    """A snapshot as a measurement of the parts that a state starts with."""
    space = snapshot.manifold
    return Measurement(
        "pose", snapshot.mean, snapshot.covariance, lambda states: states[..., : space.size], space
    )


def _by_side(belief: Belief, measurements: Sequence[Sequence[Measurement]]) -> list[Measurement]:
    """The measurements of each side, for the belief that holds both."""

    def of_side(side: str, measurement: Measurement) -> Measurement:
        stored = belief.product.stored[side]
        return replace(measurement, predict=lambda both: measurement.predict(both[..., stored]))

    return [
        of_side(side, each) for side, own in zip(SIDES, measurements, strict=True) for each in own
    ]
