"""What follows from a rig: its links, observables, states and planner, and their bounds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.link_budget import noise_variance
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.estimation.beams.room import Room
from radiotrack.geometry import so3
from radiotrack.measurement.arrival import Arrivals
from radiotrack.measurement.base import Observable, Readings, Setup
from radiotrack.measurement.beams import Beams, paired_speed_mps
from radiotrack.measurement.paths import Paths
from radiotrack.measurement.selection import Selection, select
from radiotrack.measurement.timing import reference_of
from radiotrack.ofdm.receiver import Expected
from radiotrack.planners.base import Planner
from radiotrack.planners.coded import Coded
from radiotrack.planners.fan import Fan
from radiotrack.planners.ring import Ring, rounds_of
from radiotrack.planners.steered import Random, Steered
from radiotrack.plugins import own_class
from radiotrack.rig import Rig
from radiotrack.rig import settings as keys
from radiotrack.state.area import Area
from radiotrack.state.bodies import UP, Agility, Body
from radiotrack.state.space import StateSpace
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracker import states
from radiotrack.tracker.integrity import protected
from radiotrack.tracker.manager import Policy
from radiotrack.tracker.system import Beliefs, Conditions, Estimate, System
from radiotrack.tracking import Belief, Motion
from radiotrack.tracking.mixture import Hypothesis
from radiotrack.types import Floats

Kind = TypeVar("Kind", bound=Observable)

_USUAL_SPEED_MPS = 1.0


class Design(System):
    """The parts of a tracker for any rig. A preset changes its defaults, or one of its parts.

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
        axes = [each.body.blind_axis for each in self.spaces.values()]
        self.blind_axis = next((axis for axis in axes if axis is not None), None)

    def configure(self, settings: keys.Settings) -> keys.Settings:
        """For a preset: the common settings that its own keys imply."""
        return settings

    def as_known(self, rig: Rig) -> Rig:
        """For a preset: the rig with the tolerances that its own keys imply."""
        return rig

    def body(self, mover: str, readings: Readings, agility: Agility) -> Body:
        """The part of a mover's state that moves."""
        return states.body_of(self.rig, self.settings, mover, readings, agility)

    def tolerances(self, rig: Rig, mover: str, area: Area) -> Iterator[Tolerance]:
        """The rest of a mover's state."""
        readings = self.readings_of(mover)
        yield from states.tolerances_of(rig, self.settings, readings, area, self.is_sounded)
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
        if name == "ring" and (beams := self.beams):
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

    @property
    def beams(self) -> Beams | None:
        """The observable of a ring of beams, if the rig has one."""
        return next((each for each in self.observables if isinstance(each, Beams)), None)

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
        centre_m = states.area_of(self.rig, link.mover, self.readings_of(link.mover)).centre_m
        beam_m = link.terminals[1].beamwidth(wavelength_m).min() * np.linalg.norm(
            centre_m - still.mounted.position_m
        )
        return float(beam_m / 3 / timing.interval_s / len(rounds_of(probed)))

    def readings_of(self, mover: str) -> Readings:
        """Of the links through one mover."""
        return {link: each for link, each in self.selection.by_link.items() if link.mover == mover}

    def _space(self, rig: Rig, mover: str, speed_mps: float) -> StateSpace:
        readings = self.readings_of(mover)
        area = states.area_of(rig, mover, readings)
        body = self.body(mover, readings, states.agility_of(self.settings, speed_mps, area))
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

    def limits(self) -> dict[str, float | None]:
        beams, top_mps = self.beams, self.top_speed_mps
        return {
            "top_speed_mps": top_mps if np.isfinite(top_mps) else None,
            "room_db": beams.room_db() if beams else None,
        }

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
        """The prior at a place, turned so that what the mover carries faces its links."""
        if mover not in self.spaces:
            return None
        space, links = self.spaces[mover], list(self.readings_of(mover))
        fixed_m = [end.mounted.position_m for e in links for end in e.terminals if end.is_fixed]
        if not fixed_m or not space.body.turns:
            return space.prior(position_m)
        towards = np.mean(fixed_m, axis=0) - position_m
        ahead = next(end for end in links[0].terminals if end.mover).mounted.rotation[:, 2]
        heading = np.arctan2(towards[1], towards[0]) - np.arctan2(ahead[1], ahead[0])
        return space.prior(position_m, so3.exp(heading * UP))

    def _expected_information(self, mover: str, plan: Plan, belief: Belief) -> Floats:
        """With every line of sight clear, in the rig's noise and the room as it is believed."""
        rig, beams = self.rig, self.beams
        room = beams.room if beams else Room.of(0.0, self.settings.echo_delay_s)
        conditions = Conditions(
            {name: noise_variance(rig, name) for name in rig.receivers},
            dict.fromkeys(rig.nodes, 1.0),
            dict.fromkeys(rig.nodes, np.inf),
            10 ** (((beams and beams.room_db()) or -np.inf) / 10),
            room.level,
            room.delay_s(),
        )
        information = self.information(mover, plan, belief, conditions)
        return 0 * belief.covariance if information is None else information

    def information(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> Floats | None:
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
