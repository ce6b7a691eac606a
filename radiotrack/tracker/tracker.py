"""The one tracker: it measures each epoch with the parts that follow from its rig."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from radiotrack.epoch import Plan, Response
from radiotrack.measurement.beam_powers import BeamPowers
from radiotrack.measurement.selection import Selection
from radiotrack.rig import Rig
from radiotrack.state.space import StateSpace
from radiotrack.tracker import diagnosis, review, states
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.design import Design
from radiotrack.tracker.manager import TrackManager
from radiotrack.tracker.search import Found, search
from radiotrack.tracker.system import Beliefs, Evidence, Findings
from radiotrack.tracking import Belief, mixture
from radiotrack.tracking.detection import Detection
from radiotrack.tracking.error_model import ErrorModel
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Floats

_LASTING = (
    "position",
    "orientation",
    "range",
    "cable",
    "phase",
    "coupling",
    "delay",
    "offset",
    "scale",
    "exponent",
)
"""The tolerances whose learnt values a new track inherits."""
_REPORTED = {
    "range_offset_m": "kit offset", "range_scale": "kit scale", "power_at_1m_dbm": "kit power",
    "path_loss_exponent": "kit exponent", "odometer_scale": "wheels",
}  # fmt: skip
"""By their keys in a summary, the parts of a state that it gives."""


class Tracker(Design):
    """Tracks any rig as far as it allows."""

    def __init__(self, rig: Rig, selection: Selection | None = None) -> None:
        super().__init__(rig, selection)
        self._memories: tuple[float, list[dict[object, Any]]] = np.nan, []
        """The time of the latest epoch, and what each observable remembered before it."""
        self._first_s: float | None = None
        self.learnt: dict[str, Belief] = {}
        """By mover, the latest belief that was trusted."""
        self._heard: dict[str, set[str]] = {mover: set() for mover in self.spaces}

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """Observe about each prediction. A mover with none is first searched for, roughly."""
        if self._first_s is None:
            self._first_s = float(plan.time_s[0])
        if plan.centre_s != self._memories[0]:
            self._memories = plan.centre_s, [each.memory for each in self.observables]
        pairs = zip(self.observables, self._memories[1], strict=True)
        self.observables = [each.hear(plan, responses, memory) for each, memory in pairs]
        predictions = {mover: Prediction.of(belief) for mover, belief in beliefs.items()}

        @cache
        def acquired(mover: str) -> Found | None:
            cues = [each for observable in self.observables for each in observable.acquire(mover)]
            return self._search(mover, cues, plan.centre_s, None, ErrorModel())

        for mover in self.spaces.keys() - predictions.keys():
            if found := acquired(mover):
                predictions[mover] = Prediction.of(*found.beliefs, is_open=True)
        predictions = {mover: predictions[mover] for mover in self.spaces if mover in predictions}
        detected: dict[str, list[Detection]] = {mover: [] for mover in self.spaces}
        sharp: dict[str, list[Detection]] = {mover: [] for mover in self.spaces}
        for observable in self.observables:
            for mover, detection in observable.follow(predictions):
                detected[mover].append(detection)
                sharp[mover] += [] if observable.is_slow else [detection]

        def searched(mover: str, errors: ErrorModel) -> Found | None:
            """By this epoch's detections, or else by what the observables find unaided."""
            slow = (each for each in self.observables if each.is_slow and sharp[mover])
            cues = sharp[mover] + [cue for each in slow for cue in each.acquire(mover)]
            found = self._search(mover, cues, plan.centre_s, predictions.get(mover), errors)
            return found or acquired(mover)

        return {
            mover: Findings(
                own,
                search=partial(searched, mover),
                checks=[e for observable in self.observables for e in observable.audit(mover)],
            )
            for mover, own in detected.items()
        }

    def _search(
        self,
        mover: str,
        detections: Sequence[Detection],
        time_s: float,
        near: Belief | None,
        errors: ErrorModel,
    ) -> Found | None:
        """In the mover's area, with what an earlier track learnt of the rig and then without."""
        self._heard[mover].update(each.source for each in detections)
        if not detections:
            return None
        space, least = self.spaces[mover], self.policy(mover).least_sources
        elapsed_s = min(time_s - (self._first_s or 0.0), 60.0)
        areas = [area := space.area.widened(self.setup.speed_mps * elapsed_s / 2)]
        if self.rig.movers[mover].guess and not area.is_stated and not self.rig.sky:
            areas.append(states.area_of(self.rig, mover, self.readings_of(mover), is_guessed=False))
        priors = [space.prior(area.centre_m)]
        if near is not None:
            pose = space.at(near.mean, time_s).body
            priors = [space.prior(pose.position_m, _turn_of(space, near))]
        if mover in self.learnt:
            priors.insert(0, _inheriting(space, priors[0], self.learnt[mover]))
        tries = (
            search(space, detections, prior, e, least, errors) for e in areas for prior in priors
        )
        found = next(filter(None, tries), None)
        return found and self.choose(mover, found)

    def choose(self, mover: str, found: Found) -> Found | None:
        """For a preset: those of a search's modes that the rig allows."""
        return found

    def diagnose(self) -> list[Alert]:
        return diagnosis.of_rig(self)

    def review(self, mover: str, track: TrackManager, is_trusted: bool) -> list[Alert]:
        beams = self.find(BeamPowers)
        alerts = diagnosis.of_room(self, beams.room_db() if beams else None)
        if not track.fix:
            is_torn = len(mixture.likely(track.hypotheses)) > 1 and not track.misses
            return [*alerts, review.ambiguous(mover, track)] if is_torn else alerts
        alerts += review.of_track(self, mover, track, self._memories[0])
        if is_trusted and not track.fix[0].is_open and not any(each.distrusts for each in alerts):
            self.learnt[mover] = track.fix[0].belief
        return alerts

    def summary(self, mover: str, track: TrackManager) -> dict[str, Any]:
        """By the keys of the settings, where a number has one."""
        if mover not in self.spaces:
            return {}
        agility, learnt = self.spaces[mover].body.agility, dict[str, Any]()
        for key, factor in track.process_noise.learnt().items():
            learnt[key] = factor * float(
                np.max(getattr(agility if hasattr(agility, key) else self.rig.imu, key))
            )
        if beams := self.beams:
            learnt["echo_db"] = 10 * math.log10(beams.room.level)
            learnt["echo_delay_s"] = beams.room.delay_s()
        belief = self.learnt.get(mover)
        for key, part in _REPORTED.items():
            if belief and part in belief.product.parts:
                learnt[key] = belief.part(part).item()
        return learnt | {"errors": {k: e._asdict() for k, e in track.errors.learnt().items()}}

    def explain(self, mover: str) -> Alert:
        links = [link.name for link in self.readings_of(mover)]
        return review.no_fix(mover, self._heard.get(mover, set()), links, self.top_speed_mps)


def _turn_of(space: StateSpace, belief: Belief) -> Floats:
    turned = space.body.orientation(belief)
    return np.array([0.0, 0.0, 0.0, 1.0]) if turned is None else turned[0]


def _inheriting(space: StateSpace, prior: Belief, learnt: Belief) -> Belief:
    """``prior``, with what an earlier track learnt of the rig."""
    names = [e.name for e in space.tolerances.values() if e.quantity in _LASTING and e.seat is None]
    if not names:
        return prior
    stored, rows = (
        np.r_[*(at[name] for name in names)]
        for at in (space.manifold.stored, space.manifold.tangent)
    )
    mean, covariance = prior.mean.copy(), prior.covariance.copy()
    mean[stored], covariance[np.ix_(rows, rows)] = (
        learnt.mean[stored],
        learnt.covariance[np.ix_(rows, rows)],
    )
    return Belief(prior.manifold, mean, covariance)
