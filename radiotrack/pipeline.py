"""The maths of one turn of the loop: predict, plan, sound, measure, update, check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from radiotrack.epoch import Epoch, Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.ofdm.receiver import Sounding
from radiotrack.rig import Rig
from radiotrack.ris.codebook import opposite
from radiotrack.systems import system_for
from radiotrack.track import Track
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.health import Health
from radiotrack.tracker.manager import Status, TrackManager, Verdict
from radiotrack.tracker.system import Beliefs, Estimate, Evidence, Findings, System
from radiotrack.tracking import mixture
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.mixture import Hypothesis
from radiotrack.tracking.models import Motion
from radiotrack.tracking.smoother import smooth
from radiotrack.types import Complexes, Floats

_NO_SAMPLES = np.empty((0, 7))
_ONE_ORIENTATION = 0.2
"""In radians: the RMS spread of the hypotheses beyond which no orientation is reported."""


@dataclass(frozen=True)
class Step:
    """Everything that came of one epoch.

    Attributes:
        epoch: Its plan as it was applied, its IQ and its IMU samples.
        responses: By receiver.
        evidence: By mover.
        motions: What led to each belief from the one before. A track that starts here has none.
        beliefs: After the update, for the movers that have a fix.
        rejected: The names of the measurements that the gate turned away.
        track: The beliefs as a track of length one.
        warnings: Those that stand in this epoch.
        nis: By link, its normalised innovation squared (NIS) per degree of freedom.
        hypotheses: By mover, the likeliest first, whether it has a fix or not.
        since_s: The time of the epoch before.
        imu: The motion sensor's samples from just before that.
    """

    epoch: Epoch
    responses: Mapping[str, Response]
    evidence: Mapping[str, Evidence]
    motions: Mapping[str, Motion]
    beliefs: Beliefs
    rejected: tuple[str, ...]
    track: Track
    warnings: tuple[Alert, ...] = ()
    nis: Mapping[str, float] = field(default_factory=dict)
    hypotheses: Mapping[str, Sequence[Hypothesis]] = field(default_factory=dict)
    since_s: float = 0.0
    imu: Floats = field(default_factory=lambda: _NO_SAMPLES)


class Pipeline:
    """The tracks of one run. Planning does not change them, so a replay needs no plans.

    Args:
        system: What plans and measures each epoch.
        sounding: What gives the responses of an epoch's IQ.
        start_s: The time that the rig's guesses are for. ``None`` is that of the first epoch.
    """

    def __init__(
        self, system: System, sounding: Sounding | None = None, start_s: float | None = 0.0
    ) -> None:
        self.system, self._sounding, self._time_s = system, sounding, start_s
        tracker, guesses, gate = (
            system.filter(),
            system.start(),
            system.rig.tracker.gate_probability,
        )
        self._managers = {
            mover: TrackManager(
                tracker, system.policy(mover), gate if gate < 1 else None, guesses.get(mover)
            )
            for mover in system.rig.movers
        }
        self._health = {mover: Health(mover) for mover in system.rig.movers}
        self._imu: Floats = _NO_SAMPLES
        self._planned_imu: Floats = _NO_SAMPLES
        self._predicted: dict[str, list[Hypothesis]] = {}
        self._predicted_for: object = None
        self._epochs = 0
        self._held: dict[str, Complexes] = {}

    @classmethod
    def for_rig(cls, rig: Rig) -> "Pipeline":
        """That of a ``rig``, for your own loop to call :meth:`plan` and then :meth:`update`."""
        return cls(system_for(rig), start_s=None)

    def plan(self, start_s: float, imu: Floats | None = None) -> Plan:
        """The next epoch.

        Args:
            start_s: The time of its first slot.
            imu: ``[sample, 7]`` of the motion sensor since the last epoch, as in ``Epoch.imu``.
        """
        self._planned_imu = _NO_SAMPLES if imu is None else np.reshape(imu, (-1, 7))
        self._time_s = start_s if self._time_s is None else self._time_s
        time_s = self.system.rig.timing.slot_times(start_s)
        predicted = self._predict(
            Plan(time_s).centre_s, np.concatenate([self._imu, self._planned_imu])
        )
        return self.system.plan(time_s, self._predictions(predicted))

    def update(self, plan: Plan, responses: Mapping[str, Response]) -> Step:
        """Fold in an epoch that was sounded elsewhere.

        Args:
            plan: As it was applied. Where captures span a switch and it has no ``before``, each
                slot follows the one before it, and the first the last of the epoch before.
            responses: One for each receiver, by its name.
        """
        _check_responses(self.system.rig, plan, responses)
        plan = self._with_before(plan) if self.system.rig.timing.switched else plan
        epoch, self._planned_imu = Epoch(self._epochs, plan, {}, self._planned_imu), _NO_SAMPLES
        return self._fold(epoch, lambda receiver, *_: responses[receiver])

    def process(self, epoch: Epoch) -> Step:
        """Sound the captures of an ``epoch``, and fold them in."""
        return self._fold(epoch, self._sounding)

    def is_searching(self) -> bool:
        """Whether no mover has a confirmed track."""
        return all(each.status is not Status.CONFIRMED for each in self._managers.values())

    def learnt(self) -> dict[str, dict[str, Any]]:
        """By mover, what the epochs so far have shown of its agility, its errors and its room."""
        return {mover: self.system.summary(mover, e) for mover, e in self._managers.items()}

    def _with_before(self, plan: Plan) -> Plan:
        """A surface starts a run from the opposite of its first profile, as on the devices."""
        rig, before = self.system.rig, {}
        for name, profiles in plan.profiles.items():
            states = rig.surfaces[name].states(rig.waveform.carrier_hz)
            held = self._held[name] if name in self._held else opposite(profiles[0], states)
            before[name], self._held[name] = np.vstack([held, profiles[:-1]]), profiles[-1].copy()
        return replace(plan, before={**before, **plan.before})

    def _fold(self, epoch: Epoch, sounding: Sounding | None) -> Step:
        system, plan, time_s = self.system, epoch.plan, epoch.plan.centre_s
        since_s = self._time_s = float(plan.time_s[0]) if self._time_s is None else self._time_s
        imu = np.concatenate([self._imu, epoch.imu])
        predicted, self._predicted_for = self._predict(time_s, imu), None
        predictions = self._predictions(predicted)
        responses = {
            name: sounding(name, epoch, system.expected(plan, name, predictions))
            for name in system.rig.receivers
            if sounding is not None
        }
        evidence = dict(system.measure(plan, responses, predictions))
        verdicts = {
            mover: self._update(
                manager, predicted[mover], evidence.get(mover, Evidence()), (since_s, time_s)
            )
            for mover, manager in self._managers.items()
        }
        warnings, trusted, doubted = [], [], []
        for mover, manager in self._managers.items():
            alerts = self._health[mover].check(manager, verdicts[mover])
            is_confirmed = bool(manager.fix) and manager.status is Status.CONFIRMED
            is_sound = is_confirmed and not any(each.distrusts for each in alerts)
            alerts += system.review(mover, manager, is_sound)
            trusted.append(is_confirmed and not any(each.distrusts for each in alerts))
            doubted.append(any(each.distrusts and each.code != "coasting" for each in alerts))
            warnings += alerts
            if len(likely := mixture.likely(manager.hypotheses)) > 1 and mover in evidence:
                evidence[mover] = replace(evidence[mover], candidates_m=_places_m(system, likely))
        # A device that is off, or what most movers find amiss, concerns them all.
        if sum(trusted) < sum(doubted) or any(e.code == "out_of_tolerance" for e in warnings):
            trusted = [False] * len(trusted)
        self._time_s, self._epochs = time_s, self._epochs + 1
        self._imu = imu[max(0, int(np.searchsorted(imu[:, 0], time_s)) - 1) :]

        hypotheses = {mover: tuple(manager.hypotheses) for mover, manager in self._managers.items()}
        fixed = {mover: manager.fix for mover, manager in self._managers.items() if manager.fix}
        track = _track(
            system, time_s, {mover: _merged(system, own) for mover, own in fixed.items()}
        )
        return Step(
            epoch,
            responses,
            evidence,
            {mover: own[0].motion for mover, own in fixed.items() if own[0].motion},
            {mover: own[0].belief for mover, own in fixed.items()},
            tuple(name for each in verdicts.values() for name in each.rejected),
            replace(track, trusted=np.array([trusted], bool)),
            tuple(warnings),
            _nis_by_link(list(verdicts.values())),
            hypotheses,
            since_s,
            imu,
        )

    def _update(
        self,
        manager: TrackManager,
        predicted: list[Hypothesis],
        said: Evidence,
        times_s: tuple[float, float],
    ) -> Verdict:
        if said.lost or said.start is not None:
            predicted = [Hypothesis(said.start)] if said.start is not None else []
        if isinstance(said, Findings):
            return manager.update(predicted, said.measurements, times_s, said.search, said.checks)
        return manager.update(predicted, said.measurements, times_s)

    def _predict(self, time_s: float, imu: Floats) -> dict[str, list[Hypothesis]]:
        """An epoch that went as it was planned is predicted once."""

        def motion(belief: Belief) -> Motion:
            return self.system.motion(belief, self._time_s or 0.0, time_s, imu)

        if (asked := (self._time_s, time_s, imu.tobytes())) != self._predicted_for:
            self._predicted = {
                mover: manager.predict(motion, time_s - (self._time_s or 0.0))
                for mover, manager in self._managers.items()
            }
            self._predicted_for = asked
        return self._predicted

    def _predictions(self, predicted: Mapping[str, list[Hypothesis]]) -> dict[str, Belief]:
        predictions = {
            mover: self._managers[mover].prediction(own) for mover, own in predicted.items()
        }
        return {
            mover: prediction for mover, prediction in predictions.items() if prediction is not None
        }


def _check_responses(rig: Rig, plan: Plan, responses: Mapping[str, Response]) -> None:
    if responses.keys() != rig.receivers.keys():
        raise InputError(
            f"expected the responses of {', '.join(rig.receivers)}, not {', '.join(responses)}"
        )
    for name, response in responses.items():
        shape = (len(plan.time_s), rig.radios[name].channels, *rig.bins.shape)
        if response.values.shape != shape or response.noise_variance.shape != shape[:2]:
            raise InputError(
                f"{name}: expected values of shape {shape} as [slot, channel, stream, "
                f"subcarrier] and a noise_variance of {shape[:2]}, not {response.values.shape} "
                f"and {response.noise_variance.shape}"
            )
        if not (
            np.isfinite(response.values[response.usable]).all()
            and (response.noise_variance[response.usable] > 0).all()
        ):
            raise InputError(
                f"{name}: expected finite values and a positive noise_variance in each sound slot"
            )


def _nis_by_link(verdicts: Sequence[Verdict]) -> dict[str, float]:
    sums: dict[str, tuple[float, int]] = {}
    for each in (e for verdict in verdicts if not verdict.is_new for e in verdict.innovations):
        nis, dim = sums.get(link := each.detection.source, (0.0, 0))
        sums[link] = nis + each.nis, dim + each.dim
    return {link: nis / dim for link, (nis, dim) in sums.items()}


def _places_m(system: System, hypotheses: Sequence[Hypothesis]) -> Floats:
    """``[place, 3]`` of the hypotheses, or none if they differ in orientation alone."""
    estimates = [system.estimate(each.belief) for each in hypotheses]
    places_m = np.array([each.position_m for each in estimates])
    return (
        places_m
        if places_m.var(0).sum() > np.trace(estimates[0].position_covariance_m2)
        else places_m[:0]
    )


def _merged(system: System, hypotheses: Sequence[Hypothesis]) -> Estimate:
    """One estimate that covers every hypothesis. It has no orientation if they differ in that.

    An error of the model can pass for evidence, so their spread is taken at half their log-odds.
    """
    first, *rivals = every = [system.fix(each) for each in hypotheses]
    if not rivals:
        return first
    weights = mixture.weights(hypotheses)
    places_m = np.array([each.position_m for each in every])
    covariance = np.average([each.position_covariance_m2 for each in every], 0, weights)
    mean_m = weights @ places_m
    weights = weights**0.5 / np.sum(weights**0.5)
    covariance += (places_m - mean_m).T * weights @ (places_m - mean_m)
    merged = first._replace(position_m=mean_m, position_covariance_m2=covariance)
    others = np.array([each.quaternion_xyzw for each in rivals])
    turns = so3.log(so3.multiply(so3.inverse(first.quaternion_xyzw), others))
    spread = turns.T * weights[1:] @ turns
    if not np.trace(spread) > _ONE_ORIENTATION**2:
        turned = first.orientation_covariance_rad2 + np.nan_to_num(spread)
        return merged._replace(orientation_covariance_rad2=turned)
    unknown = Estimate.unknown()
    return merged._replace(
        quaternion_xyzw=unknown.quaternion_xyzw,
        orientation_covariance_rad2=unknown.orientation_covariance_rad2,
    )


def _track(system: System, time_s: float, estimates: Mapping[str, Estimate]) -> Track:
    movers = tuple(system.rig.movers)
    rows = [estimates.get(name) or Estimate.unknown() for name in movers]
    columns = zip(*rows or [Estimate.unknown()], strict=True)
    return Track(movers, np.array([time_s]), *(np.array([e])[:, : len(rows)] for e in columns))


def track_of(system: System, time_s: float, beliefs: Beliefs) -> Track:
    """Beliefs at one time, as a track of length one."""
    return _track(system, time_s, {name: system.fix(Hypothesis(e)) for name, e in beliefs.items()})


class Smoothing:
    """Keeps the hypotheses of a run, to smooth each unbroken stretch of track afterwards.

    What the last epoch of a stretch has learnt of the rig then holds for all of it.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._history: list[tuple[Track, Mapping[str, Sequence[Hypothesis]]]] = []

    def add(self, step: Step) -> None:
        """Take the next epoch."""
        self._history.append((step.track, step.hypotheses))

    def track(self) -> Track:
        """The track in the light of every epoch, later ones too. It has the same fixes."""
        track = Track.concatenate([past[0] for past in self._history])
        columns = [getattr(track, name) for name in Estimate._fields]
        for place, mover in enumerate(track.movers):
            end = len(self._history) - 1
            while end >= 0:
                chain = self._ancestry(mover, end)
                beliefs = smooth(
                    [e.belief for e in chain], [e.motion for e in chain[1:] if e.motion]
                )
                is_settled = len(mixture.likely(self._history[end][1][mover])) == 1
                for index, (own, belief) in enumerate(
                    zip(chain, beliefs, strict=True), end + 1 - len(chain)
                ):
                    is_alone = (
                        is_settled or len(mixture.likely(self._history[index][1][mover])) == 1
                    )
                    if is_alone and np.isfinite(track.position_m[index, place, 0]):
                        fix = self._system.fix(own._replace(belief=belief))
                        for column, value in zip(columns, fix, strict=True):
                            column[index, place] = value
                end -= max(len(chain), 1)
        return track

    def _ancestry(self, mover: str, end: int) -> list[Hypothesis]:
        """The likeliest hypothesis of an epoch, after all that it came from."""
        chain = [each for each in self._history[end][1][mover] if not each.is_rough][:1]
        while chain and chain[-1].motion and len(chain) <= end:
            chain.append(self._history[end - len(chain)][1][mover][chain[-1].parent])
        return chain[::-1]
