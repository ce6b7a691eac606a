"""The one tracker. Its links, observables, states and planner all follow from the rig."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.link_budget import noise_variance
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.estimation.beams.room import Room
from radiotrack.measurement.arrival import Arrivals
from radiotrack.measurement.base import Observable, Readings, Setup
from radiotrack.measurement.beam_powers import BeamPowers
from radiotrack.measurement.beams import Beams, paired_speed_mps
from radiotrack.measurement.paths import Paths
from radiotrack.measurement.selection import Selection, select
from radiotrack.measurement.timing import reference_of
from radiotrack.planners.base import Planner
from radiotrack.planners.coded import Coded
from radiotrack.planners.fan import Fan
from radiotrack.planners.ring import Ring, rounds_of
from radiotrack.planners.steered import Random, Steered
from radiotrack.plugins import own_class
from radiotrack.receiver import Expected
from radiotrack.rig import Rig
from radiotrack.rig import settings as keys
from radiotrack.state import derive
from radiotrack.state.area import Area
from radiotrack.state.bodies import Agility, Body
from radiotrack.state.space import StateSpace
from radiotrack.state.tolerances import Tolerance
from radiotrack.systems.base import Beliefs, Conditions, Estimate, Evidence, Findings, System
from radiotrack.tracker import diagnosis, review
from radiotrack.tracker.health import Alert
from radiotrack.tracker.integrity import protected
from radiotrack.tracker.manager import Policy, TrackManager
from radiotrack.tracker.search import Found, search
from radiotrack.tracking import Belief, Motion, mixture
from radiotrack.tracking.detection import Detection
from radiotrack.tracking.error_model import ErrorModel
from radiotrack.tracking.mixture import Hypothesis
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Floats

Kind = TypeVar("Kind", bound=Observable)

_USUAL_SPEED_MPS = 1.0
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
)
"""The tolerances whose learnt values a new track inherits."""


class Tracker(System):
    """Tracks any rig as far as it allows. A preset changes its defaults, or one of its parts.

    Args:
        selection: What is measured, if that is not what the rig's own pilots give.

    Attributes:
        spaces: The state of each mover that anything is measured of.
    """

    Settings: ClassVar[type[keys.Settings]] = keys.Settings
    trackers: ClassVar[tuple[str, ...]] = ("ukf", "eskf", "fusion", "ekf")
    settings: keys.Settings

    def __init__(self, rig: Rig, selection: Selection | None = None) -> None:
        super().__init__(rig)
        self.settings = self.configure(self.Settings.model_validate(rig.settings))
        self.is_sounded = selection is None
        if selection is None:
            rig.require_signal()
        known = self.as_known(rig)
        self.selection = selection or select(known, self.settings)
        for name in self.settings.observables:
            self.selection.add_own(own_class(name, Observable, "follow"), known)
        if not self.selection.by_link:
            raise InputError(
                f"this rig can measure nothing of a mover: {'; '.join(self.selection.hints)}"
            )
        speed_mps = self.settings.speed_mps or min(_USUAL_SPEED_MPS, 0.75 * self.top_speed_mps)
        movers = dict.fromkeys(link.mover for link in self.selection.by_link)
        self.spaces = {mover: self._space(known, mover, speed_mps) for mover in movers}
        self.setup = Setup(known, self.settings, self.spaces, speed_mps, self._expected_information)
        self.observables = [
            self.observable(*each) for each in self.selection.readings.items() if each[1]
        ]
        self.planner = self.make_planner()
        self._memories: tuple[float, list[dict[object, Any]]] = np.nan, []
        """The time of the latest epoch, and what each observable remembered before it."""
        axes = [each.body.blind_axis for each in self.spaces.values()]
        self.blind_axis = next((axis for axis in axes if axis is not None), None)
        self._first_s: float | None = None
        self.learnt: dict[str, Belief] = {}
        """By mover, the latest belief that was trusted."""
        self._heard: dict[str, set[str]] = {mover: set() for mover in self.spaces}

    def configure(self, settings: keys.Settings) -> keys.Settings:
        """For a preset: the common settings that its own keys imply."""
        return settings

    def as_known(self, rig: Rig) -> Rig:
        """For a preset: the rig with the tolerances that its own keys imply."""
        return rig

    def body(self, mover: str, readings: Readings, agility: Agility) -> Body:
        """The part of a mover's state that moves."""
        return derive.body_of(self.rig, self.settings, mover, readings, agility)

    def tolerances(self, rig: Rig, mover: str, area: Area) -> Iterator[Tolerance]:
        """The rest of a mover's state."""
        readings = self.readings_of(mover)
        yield from derive.tolerances_of(rig, self.settings, readings, area, self.is_sounded)
        for kind, own in self.selection.readings.items():
            yield from kind.tolerances(rig, {k: e for k, e in own.items() if k.mover == mover})

    def has_watches(self) -> bool:
        """Whether the numbers that the rig takes as exact are watched for errors."""
        return self.is_sounded

    def observable(self, kind: type[Observable], readings: Readings) -> Observable:
        """One of those that the selection names."""
        return kind(self.setup, readings)

    def make_planner(self) -> Planner:
        """The one that the selection names."""
        name = self.selection.planner
        if name == "ring" and (beams := self.find(Beams)):
            return Ring(self.setup, beams.readings)
        arrivals = self.find(Arrivals)
        if name == "fan" and arrivals and any(link.surface for link in arrivals.readings):
            return Fan(self.setup, arrivals.readings)
        if name == "coded":
            return Coded(self.rig, self.settings.code_length)
        if name is None:
            return Planner(self.setup, self.selection.by_link)
        paths = self.find(Paths) or Paths(self.setup, {})
        return Steered(paths) if name == "steered" else Random(paths)

    @cached_property
    def _own_planner(self) -> Planner | None:
        """It is loaded only once a plan is asked for, which a replay never does."""
        if ":" not in (name := self.settings.planner or ""):
            return None
        return own_class(name, Planner, "plan")(self.setup, self.selection.by_link, self.planner)

    def find(self, kind: type[Kind]) -> Kind | None:
        """The observable of a kind, if the rig has one."""
        return next((each for each in self.observables if isinstance(each, kind)), None)

    @cached_property
    def top_speed_mps(self) -> float:
        """The most that a ring of beams can follow. Other planners set no limit."""
        probed = [link for link in self.selection.by_link if link.surface]
        if self.selection.planner != "ring" or not probed:
            return np.inf
        wavelength_m, timing = self.rig.waveform.wavelength_m, self.rig.timing
        if not timing.switched and any(e.transmitter.mover or e.receiver.mover for e in probed):
            return paired_speed_mps(self.rig)
        # The mover must stay within a third of a beamwidth of where one epoch left it.
        link = probed[0]
        still = link.terminals[1] if link.terminals[1].is_fixed else link.receiver
        centre_m = derive.area_of(self.rig, link.mover, self.readings_of(link.mover)).centre_m
        beam_m = link.terminals[1].beamwidth(wavelength_m).min() * np.linalg.norm(
            centre_m - still.mounted.position_m
        )
        return float(beam_m / 3 / timing.interval_s / len(rounds_of(probed)))

    def readings_of(self, mover: str) -> Readings:
        """Of the links through one mover."""
        return {link: each for link, each in self.selection.by_link.items() if link.mover == mover}

    def _space(self, rig: Rig, mover: str, speed_mps: float) -> StateSpace:
        readings = self.readings_of(mover)
        area = derive.area_of(rig, mover, readings)
        body = self.body(mover, readings, derive.agility_of(self.settings, speed_mps, area))
        tolerances = self.tolerances(rig, mover, area)
        kept = [e for e in tolerances if not e.is_watch or (e.is_visible and self.has_watches())]
        return StateSpace(rig, mover, body, area, kept)

    def policy(self, mover: str) -> Policy:
        if mover not in self.spaces:
            return Policy()
        settings, space = self.settings, self.spaces[mover]
        # Links that take turns leave a mover unmeasured between theirs.
        probed = [link for link in self.selection.by_link if link.surface]
        rounds = rounds_of(probed) if self.selection.planner == "ring" and probed else []
        at_once = max(
            (len(e) for e in rounds if e[0].mover == mover), default=len(self.readings_of(mover))
        )
        sensor = self.rig.imu_of(mover)
        is_reckoned = sensor and "heading" not in space.body.parts and space.body.turns
        coast_epochs = 1 if rounds and not sensor else np.inf
        return Policy(
            spread=space.spread,
            lost_std_m=settings.lost_std_m
            or (space.area.size_m if space.area.is_stated else np.inf),
            lost_std=np.radians(settings.lost_std_deg)
            if space.body.turns == 3 and not self.rig.sky
            else np.inf,
            coast_epochs=coast_epochs if settings.coast_epochs is None else settings.coast_epochs,
            interval_s=self.rig.timing.interval_s,
            turns=max(len(rounds), 1),
            least_sources=min(at_once, 2) if self.is_sounded else 1,
            manoeuvre=None
            if is_reckoned or not space.body.agility.acceleration_noise.any()
            else space.body.manoeuvre,
            drives={} if is_reckoned else space.drives,
            has_sidelobes=self._has_sidelobes(mover),
            is_managed=True,
        )

    def _has_sidelobes(self, mover: str) -> bool:
        """Whether a search goes through beams, with only one link or no clock to check it by."""
        links = self.readings_of(mover)
        beamed = [e for e in links if e.surface or any(end.is_analogue for end in e.terminals)]
        is_lone = len(links) == 1 and not self.rig.movers[mover].guess
        return self.selection.planner in ("steered", "random") and any(
            is_lone or reference_of(self.rig, link) == "none" for link in beamed
        )

    def start(self) -> Beliefs:
        guesses = {mover: self.rig.movers[mover].guess for mover in self.spaces}
        return {
            mover: self.spaces[mover].guessed(guess) for mover, guess in guesses.items() if guess
        }

    def space_of(self, belief: Belief) -> StateSpace:
        """The one that a belief is on."""
        spaces = self.spaces.values()
        own = next((each for each in spaces if each.manifold is belief.manifold), None)
        return own or next(each for each in spaces if each.manifold == belief.manifold)

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        return self.space_of(belief).motion(belief, start_s, end_s, imu)

    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """A radio with beams that the planner has no use for looks straight ahead."""
        plan = (self._own_planner or self.planner).plan(time_s, beliefs)
        arrays = {name: e.antennas[0] for name, e in self.rig.radios.items() if e.analogue}
        idle = {
            name: np.full((len(time_s), each.channels, each.size), each.size**-0.5, complex)
            for name, each in arrays.items()
            if name not in plan.beams
        }
        return replace(plan, beams={**plan.beams, **idle}) if idle else plan

    def expected(self, plan: Plan, receiver: str, beliefs: Beliefs) -> Expected | None:
        return next(
            filter(None, (e.expected(plan, receiver, beliefs) for e in self.observables)), None
        )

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
            areas.append(derive.area_of(self.rig, mover, self.readings_of(mover), is_guessed=False))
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
        alerts += review.of_track(self, mover, track)
        if is_trusted and not track.fix[0].is_open and not any(each.distrusts for each in alerts):
            self.learnt[mover] = track.fix[0].belief
        return alerts

    def limits(self) -> dict[str, float | None]:
        beams, top_mps = self.find(Beams), self.top_speed_mps
        return {
            "top_speed_mps": top_mps if np.isfinite(top_mps) else None,
            "room_db": beams.room_db() if beams else None,
        }

    def summary(self, mover: str, track: TrackManager) -> dict[str, Any]:
        """By the keys of the settings, where a number has one."""
        if mover not in self.spaces:
            return {}
        agility, learnt = self.spaces[mover].body.agility, dict[str, Any]()
        for key, factor in track.process_noise.learnt().items():
            learnt[key] = factor * float(np.max(getattr(agility, key)))
        if beams := self.find(Beams):
            learnt["echo_db"] = 10 * math.log10(beams.room.level)
            learnt["echo_delay_s"] = beams.room.delay_s()
        belief = self.learnt.get(mover)
        for key, part in (("range_offset_m", "kit offset"), ("range_scale", "kit scale")):
            if belief and part in belief.product.parts:
                learnt[key] = belief.part(part).item()
        return learnt | {"errors": {k: e._asdict() for k, e in track.errors.learnt().items()}}

    def explain(self, mover: str) -> Alert:
        links = [link.name for link in self.readings_of(mover)]
        return review.no_fix(mover, self._heard.get(mover, set()), links)

    def estimate(self, belief: Belief) -> Estimate:
        """With the orientation, if the state holds one and it is not lost."""
        space = self.space_of(belief)
        belief = space.as_reported(belief)
        pose = space.body.pose(space.manifold.split(belief.mean))
        covariance = space.body.position_covariance(belief)
        if not space.body.is_oriented:  # the antenna was tracked, on an arm that may point any way
            arms_m = [
                end.mounted.position_m[:2]
                for e in self.readings_of(space.mover)
                for end in e.terminals
                if end.mover
            ]
            covariance = covariance + np.diag([1.0, 1.0, 0.0]) * np.vecdot(arms_m, arms_m).max() / 2
        known = Estimate.unknown()._replace(
            position_m=pose.position_m,
            velocity_mps=pose.velocity_mps,
            position_covariance_m2=covariance,
        )
        turned = space.body.orientation(belief)
        if turned is None or space.spread(belief)[1] > np.radians(self.settings.lost_std_deg):
            return known
        return known._replace(quaternion_xyzw=turned[0], orientation_covariance_rad2=turned[1])

    def fix(self, hypothesis: Hypothesis) -> Estimate:
        """Protected from blunders in the rig, and with what unseen biases add to the body."""
        space, sensitivity = self.space_of(hypothesis.belief), hypothesis.sensitivity
        if sensitivity is not None:
            sensitivity = sensitivity.copy()
            sensitivity[space.body_dim :] = 0
        belief = protected(space, hypothesis.belief)
        return self.estimate(Hypothesis(belief, sensitivity=sensitivity).considered())

    def true_state(
        self, belief: Belief, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats
    ) -> Floats:
        return self.space_of(belief).posed(belief.mean, position_m, velocity_mps, quaternion_xyzw)

    def prior(self, mover: str, position_m: Floats) -> Belief | None:
        return diagnosis.facing(self, mover, position_m) if mover in self.spaces else None

    def _expected_information(self, mover: str, plan: Plan, belief: Belief) -> Floats:
        """With every line of sight clear, in the rig's own noise and the room as it is believed."""
        rig, beams = self.rig, self.find(Beams)
        room = beams.room if beams else Room.of(0.0, self.settings.echo_delay_s)
        conditions = Conditions(
            {name: noise_variance(rig, name) for name in rig.receivers},
            dict.fromkeys(rig.nodes, 1.0),
            dict.fromkeys(rig.nodes, np.inf),
            10 ** (((beams and beams.room_db()) or -np.inf) / 10),
            room.level,
            room.delay_s(),
        )
        return self.information(mover, plan, belief, conditions)

    def information(self, mover: str, plan: Plan, truth: Belief, conditions: Conditions) -> Floats:
        ideal = [e for each in self.observables for e in each.ideal(mover, plan, truth, conditions)]
        step = 1e-4 if self.rig.sky else 1e-6
        information = measurement_information(truth.manifold, truth.mean, ideal, step)
        watched = self.spaces[mover].watched  # exact, and in the state only to gather evidence
        information[watched.rows, watched.rows] += 1e6 / watched.variance
        # Where the links leave an axis open, the region still confines the mover.
        area = self.spaces[mover].area
        for axis in np.flatnonzero(area.free * area.is_stated):
            known = 1 / max(truth.covariance[axis, axis], 1e-30)
            information[axis, axis] += max(area.std_m[axis] ** -2 - known, 0)
        return information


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
