"""The one tracker, for measurements that do not come from the rig's own pilots."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from radiotrack.channel.links import Link
from radiotrack.errors import InputError
from radiotrack.measurement.base import Readings
from radiotrack.measurement.models import RANGE, RANGE_RATE
from radiotrack.measurement.round_trip import RoundTrips
from radiotrack.measurement.selection import Selection
from radiotrack.rig import Rig
from radiotrack.rig.settings import Settings
from radiotrack.state.area import Area
from radiotrack.state.bodies import UP, Agility, Body, Point
from radiotrack.state.reckoning import Reckoned
from radiotrack.state.seats import Seats
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracker import states
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.manager import Policy, TrackManager
from radiotrack.tracker.search import Found
from radiotrack.tracker.system import Beliefs, Estimate
from radiotrack.tracker.tracker import Tracker
from radiotrack.tracking.belief import Belief, square_root
from radiotrack.tracking.detection import Detection
from radiotrack.tracking.linearise import UNSCENTED, joint_residuals
from radiotrack.types import Floats

_STRAIGHT = 0.01
"""The share of a belief's variance that curvature may add, for a filter to start from it."""
_OFFSET_M, _OFFSET_S, _SCALE, _SCALE_S = 0.15, 100.0, 0.03, 1000.0
"""What all the ranges of a kit read long by, and for how long. A receiver times a weak pulse later
than a strong one, so neither is quite fixed."""
_WIDE_GUESS = 0.01
"""A guess is no place to linearise about if it is this uncertain, as a share of a link's length."""


def common_settings(rig: Rig) -> Settings:
    """Without the keys of a preset."""
    keys = rig.settings.keys() & Settings.model_fields.keys()
    return Settings.model_validate({key: rig.settings[key] for key in keys})


class External(Tracker):
    """Takes a selection that follows from the data. Of a preset it keeps the common settings.

    A pass of a satellite shows a position only bit by bit, and a filter would keep the errors of
    its first linearisations for good. So a mover that hears one is searched for, with all that it
    has heard, until the position is narrow enough to linearise about.

    Args:
        flyby_m: By mover, how near the transmitters come that move, if there are any.
        heard_s: By link, the times of the epochs that hear it, if they are known beforehand.
        objections: What the data as a whole say against the rig.
    """

    def __init__(
        self,
        rig: Rig,
        selection: Selection,
        flyby_m: dict[str, float] | None = None,
        heard_s: Mapping[Link, Floats] | None = None,
        objections: Sequence[Alert] = (),
    ) -> None:
        if ":" in rig.system:
            raise InputError(
                f"rig.system: {rig.system} reads one-way channel responses; leave it out for these"
            )
        plain = rig.model_copy(
            update={"system": "auto", "settings": common_settings(rig).model_dump()}
        )
        self._flyby_m, self._heard_s, self._objections = flyby_m or {}, heard_s or {}, objections
        self._seats: dict[str, Seats] = {}
        super().__init__(plain, selection)
        for mover, seats in self._seats.items():
            self.spaces[mover].share(seats)

    def body(self, mover: str, readings: Readings, agility: Agility) -> Body:
        """A motion sensor is of use even where nothing else shows how it is turned."""
        settings, sensor = self.settings, self.rig.imu_of(mover)
        unaided = self.rig.model_copy(update={"imu": None})
        body = states.body_of(unaided, settings, mover, readings, agility)
        if sensor is None or settings.heading_deg is not None:
            return body
        arms_m = [end.mounted.position_m for e in readings for end in e.terminals if end.mover]
        tilt_std = float(np.radians(settings.tilt_std_deg)) if settings.upright else None
        arm_m = np.mean(arms_m, axis=0) if isinstance(body, Point) else None
        return Reckoned(agility, sensor, tilt_std, arm_m)

    def policy(self, mover: str) -> Policy:
        """A vague track is kept to its region, and a motion sensor's noise is learnt."""
        policy, space = super().policy(mover), self.spaces.get(mover)
        if space is None:
            return policy
        if not isinstance(body := space.body, Reckoned):
            return replace(policy, reshape=lambda belief: [space.area.confined(belief)])
        return replace(
            policy,
            spread=lambda belief: (space.spread(belief)[0], body.stds_of(belief)[1]),
            lost_std=np.radians(self.settings.lost_std_deg),
            manoeuvre=None,
            drives=body.drives(),
            reshape=lambda belief: body.split(space.area.confined(belief)),
            room=2,
        )

    def tolerances(self, rig: Rig, mover: str, area: Area) -> Iterator[Tolerance]:
        heard_s = {link: each for link, each in self._heard_s.items() if link.mover == mover}
        apart_s = self.settings.search_s + rig.timing.interval_s
        self._seats[mover] = Seats(self._tolerances(rig, mover, area), heard_s, apart_s)
        return iter(self._seats[mover].tolerances)

    def _tolerances(self, rig: Rig, mover: str, area: Area) -> Iterator[Tolerance]:
        """A kit's ranges share an offset and a scale. Those of satellites have their clocks.

        A wall that always lengthens one anchor's ranges looks just like that anchor's standing
        further off, so a log cannot vouch for what it has learnt of where its anchors are.
        """
        for each in super().tolerances(rig, mover, area):
            is_anchor = each.quantity == "position" and each.blunder_std > 0
            yield replace(each, is_credited=not is_anchor)
        is_ranged = any(RANGE in own for own in self.readings_of(mover).values())
        if is_ranged and mover not in self._flyby_m:
            yield Tolerance("kit", "offset", np.array([_OFFSET_M]), memory_s=_OFFSET_S)
            yield Tolerance("kit", "scale", np.array([_SCALE]), memory_s=_SCALE_S)

    def estimate(self, belief: Belief) -> Estimate:
        """Within the region, if the biases that no innovation shows leave it that vague."""
        return super().estimate(self.space_of(belief).area.confined(belief))

    def start(self) -> Beliefs:
        return {
            mover: self._as_guessed(mover, belief)
            for mover, belief in super().start().items()
            if belief.covariance[0, 0] ** 0.5 < _WIDE_GUESS * self._flyby_m.get(mover, np.inf)
        }

    def _as_guessed(self, mover: str, belief: Belief) -> Belief:
        """A guess that says nothing of the orientation leaves a motion sensor's heading open."""
        body, guess = self.spaces[mover].body, self.rig.movers[mover].guess
        if not isinstance(body, Reckoned) or body.attitude or guess is None:
            return belief
        return belief if any(guess.yaw_pitch_roll_deg) else body.levelled(belief)

    def choose(self, mover: str, found: Found) -> Found:
        if isinstance(body := self.spaces[mover].body, Reckoned) and not body.attitude:
            force = self.observables[0].heard.plan.notes.get("force", UP)
            beliefs, priors = (
                [body.levelled(each, force) for each in own]
                for own in (found.beliefs, found.priors)
            )
            found = replace(found, beliefs=beliefs, priors=priors)
        if mover not in self._flyby_m or not found.priors:
            return found
        most_m = self.spaces[mover].area.size_m
        bent = (_with_curvature(each, found.used, most_m) for each in found.beliefs)
        beliefs, shares = zip(*bent, strict=True)
        return found if max(shares) < _STRAIGHT else replace(found, beliefs=beliefs, priors=[])

    def review(self, mover: str, track: TrackManager, is_trusted: bool) -> list[Alert]:
        alerts = [each for each in self._objections if each.subject == mover]
        round_trips = self.find(RoundTrips)
        if track.fix and round_trips and not round_trips.has_line_of_sight(mover):
            message = (
                f"{mover}: no path stands out on any of its links, so their phases may follow "
                "reflections. Move a station to where it has a line of sight"
            )
            alerts.append(Alert("no_line_of_sight", mover, message))
        return alerts + super().review(mover, track, is_trusted and not alerts)

    def diagnose(self) -> list[Alert]:
        alerts = [*self._objections, *super().diagnose()]
        for mover in self.spaces.keys() - self._flyby_m.keys():
            measured = {each for own in self.readings_of(mover).values() for each in own}
            if measured == {RANGE_RATE} and not self.rig.movers[mover].guess:
                message = (
                    f"{mover}: these data tell only how it moves, and not where it starts. "
                    f"Give rig.movers.{mover}.guess"
                )
                alerts.append(Alert("no_start", mover, message))
        return alerts


def _with_curvature(
    belief: Belief, detections: Sequence[Detection], most_m: float
) -> tuple[Belief, float]:
    """A posterior that also covers the bend of the valley it lies in, and the share that this adds.

    What a straight line misses of the detections, ``m``, moves the estimate by ``P Hᵀ R⁻¹ m``.
    That is added up to a distance of ``most_m``.
    """
    root = square_root(belief.covariance)
    cloud = belief.manifold.retract(belief.mean, UNSCENTED.steps(root))
    fit = UNSCENTED.fit(joint_residuals(detections, cloud))
    variances = np.concatenate([each.covariance.diagonal() for each in detections])
    moves = fit.slope.T / variances @ np.column_stack([fit.misfit, fit.mean - fit.centre])
    added = root @ moves
    added *= most_m / max(float(np.linalg.norm(added[:3])), most_m)
    return replace(belief, covariance=belief.covariance + added @ added.T), float(np.sum(moves**2))
