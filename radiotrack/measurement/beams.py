"""Links through surfaces that a host steps slot by slot, in a room.

A sweep finds the mover, and a ring of beams about the prediction follows it. This is what
:mod:`.beam_powers` and :mod:`.beam_paths` share. A capture that spans a switch gives the jump,
which is the path of the difference of two profiles with no room beside it.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from radiotrack.channel.budget import from_db
from radiotrack.channel.cascade import cascade
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.beams.room import Room
from radiotrack.estimation.beams.stokes import Band, Disturbance, Probes
from radiotrack.measurement.base import Observable, Predictions, Readings, Setup
from radiotrack.measurement.models import REFLECTION, LinkModel
from radiotrack.measurement.sweep import Coverage, Sweep, unturned
from radiotrack.rig import Rig
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Bools, Complexes, Floats

_SWEEP_S = 0.3
"""About how long ago the beams of a sweep found the mover."""
CENTRED, FARTHEST = 0.3, 0.9
"""In beamwidths from the aim. A sweep is as good as the first, and a track starts only from within
it. Beyond the second the probes no longer surround the mover."""
MEMORY = 0.75
"""The weight of the past in the running means of the room's and the beam's powers."""
_BLOCKED, _SIDELOBE = 0.1, 0.5
"""The shares of its usual power at which a beam is lost, since only its multipath is left, and at
which it is taken up again, where a sidelobe could pass for it."""
_RECALL_S = 5.0
"""How long a blocked beam's power is kept in mind. Once forgotten, multipath passes for it."""
_FRESH_WAVES = 0.5
"""The wavelengths of travel over which diffuse multipath changes."""


def least_slots(rig: Rig) -> int:
    """That give a direction: three beams, each in both signs unless every capture is a jump."""
    return 3 if rig.timing.switched else 6


def paired_speed_mps(rig: Rig) -> float:
    """The most at which two slots of opposite sign cancel a room: λ/8 from one to the next."""
    return np.inf if rig.timing.switched else rig.waveform.wavelength_m / 8 / rig.timing.slot_s


def served(plan: Plan, links: Readings) -> list[Link]:
    """The links that a plan aims its surfaces at. One that does not say aims at them all."""
    numbers = plan.notes.get("links")
    return [link for at, link in enumerate(links) if numbers is None or at in numbers]


@lru_cache(maxsize=256)
def _centred(link: Link, antennas: int) -> Link:
    """With all the receiver's antennas at its centre, and no pattern on the mover."""
    centred = replace(link.receiver.mounted, elements_m=np.zeros((antennas, 3)))
    return unturned(replace(link, receiver=replace(link.receiver, mounted=centred)))


class Powers(NamedTuple):
    """What is remembered of one link.

    Attributes:
        feed_w: What its feed sends through the room, over the last epochs.
        gain: The usual power of its beam over that of the model.
        age: In how many epochs that served it the beam has not been detected.
    """

    feed_w: float | None = None
    gain: float = 0.0
    age: float = math.inf


class Beams(Observable):
    """The sweep, and what is remembered of the room and of each link's beam.

    Its memory holds the :class:`Powers` of each link, the ``sweep`` of each mover, the ``room``,
    and as ``levels`` the sums of the feeds' power through the room and of a steered beam's.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        movers = dict.fromkeys(link.mover for link in readings)
        self.coverage = {mover: Coverage(setup, self.links_of(mover)) for mover in movers}
        self.memory = {link: Powers() for link in readings}
        for mover, each in self.coverage.items():
            self.memory["sweep", mover] = Sweep(each, {}, {}, np.zeros(2))
        self.memory["room"] = Room.of(from_db(setup.settings.echo_db), setup.settings.echo_delay_s)
        self.memory["levels"] = np.zeros(2)
        self._swept: dict[str, dict[Link, Floats]] = {}
        self._bands: dict[tuple[bytes, float], Band] = {}

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Keep the powers of a sweep, and match the latest of each part once all have been sent."""
        super().listen(plan, responses)
        links, self._swept = served(plan, self.readings), {}
        for link in links:
            self.memory[link] = self.memory[link]._replace(age=self.memory[link].age + 1)
            if plan.kind == "sweep":
                self._add_to_sweep(link)
        for mover in {link.mover for link in links} if plan.kind == "sweep" else ():
            known = {e: self.memory[e].gain for e in links if self._recall(e) > 1 / math.e}
            self._swept[mover], self.memory["sweep", mover] = self.memory["sweep", mover].concluded(
                known
            )

    def _add_to_sweep(self, link: Link) -> None:
        plan, response = self.heard.plan, self.heard.responses[link.receiver.node]
        antennas = link.receiver.array.size
        measured = np.mean(np.abs(response.values[:, :antennas, link.stream]) ** 2, axis=(1, 2))
        predicted = self.coverage[link.mover].powers(link, self._profiles(link, plan))
        slots, both = response.heard(link.stream), [measured.astype(float), predicted]
        if self.setup.rig.timing.switched:
            both = [each[slots] for each in both]
        else:  # a slot counts only with its opposite, which cancels its cross term with the room
            kept = self._paired(slots)
            both = [each[kept][::2] + each[kept][1::2] for each in both]
        part, sweep = int(plan.notes["part"][0]), self.memory["sweep", link.mover]
        self.memory["sweep", link.mover] = sweep.with_part(link, part, "last" in plan.notes, *both)

    def acquire(self, mover: str) -> list[Detection]:
        """From a sweep that has just ended, or else from where other software aimed."""
        plan, cosines = self.heard.plan, self._swept.get(mover)
        is_foreign = plan.kind != "sweep" and "links" not in plan.notes
        if not cosines and mover in self.coverage and is_foreign:
            coverage = self.coverage[mover]
            cosines = {e: coverage.aim(e, self._profiles(e, plan)) for e in coverage.links}
        found = []
        for link, value in (cosines or {}).items():
            model, surface = self._direction(link, plan), link.terminals[1]
            width = surface.beamwidth(self.setup.wavelength_m)[list(surface.axes)]
            covariance = np.diag((CENTRED * width) ** 2 + self._smear(link, _SWEEP_S))
            found.append(self.detection(model, "sweep", value, covariance, is_rough=True))
        return found

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        plan = self.heard.plan
        links = [] if plan.kind == "sweep" else served(plan, self.readings)
        return [
            (mover, each)
            for mover, prediction in predictions.items()
            for each in self._follow([link for link in links if link.mover == mover], prediction)
        ]

    @abstractmethod
    def _follow(self, links: list[Link], prediction: Prediction) -> list[Detection]:
        """Of one mover's links that were probed."""

    @property
    def room(self) -> Room:
        """The multipath of the surfaces, as it has been learnt."""
        return self.memory["room"]

    def room_db(self) -> float | None:
        """The power that the feeds send through the room against a steered beam, so far."""
        swept_w = [self.memory["sweep", mover].levels_w for mover in self.coverage]
        feed_w, steered_w = self.memory["levels"] + np.sum(swept_w, axis=0)
        is_shown = feed_w > 0 and steered_w > 0 and not self.setup.rig.timing.switched
        return float(10 * np.log10(feed_w / steered_w)) if is_shown else None

    def _profiles(self, link: Link, plan: Plan) -> Complexes:
        """``[slot, element]`` what the responses are linear in."""
        profiles = plan.profiles[link.sight]
        if not self.setup.rig.timing.switched:
            return profiles
        return profiles - plan.before.get(link.sight, np.roll(profiles, 1, axis=0))

    def _smear(self, link: Link, duration_s: float) -> float:
        """The variance of a cosine, for a mover that goes any way at its usual speed for a time."""
        space = self.setup.spaces[link.mover]
        geometry = space.at(space.prior(space.area.centre_m).mean, 0.0).geometry(link)
        return float(self.setup.speed_mps * duration_s / max(geometry.hops_m)) ** 2 / 2

    def _since_s(self, plan: Plan) -> Floats:
        return plan.time_s + self.setup.rig.waveform.capture_s / 2 - plan.centre_s

    def _paired(self, slots: Bools) -> Bools:
        even = len(slots) - len(slots) % 2
        return np.append(slots[:even].reshape(-1, 2).all(-1).repeat(2), slots[even:] & False)

    def _direction(self, link: Link, plan: Plan) -> LinkModel:
        quantities = [each for each in self.readings[link] if each in REFLECTION]
        return self.setup.model(link, quantities, plan.centre_s)

    def _band(self, frequency_hz: Floats, delay_s: float) -> Band:
        key = frequency_hz.tobytes(), delay_s
        if key not in self._bands:
            self._bands[key] = Band(frequency_hz, delay_s)
        return self._bands[key]

    def _probes(
        self, link: Link, plan: Plan, slots: Bools, belief: Belief, antennas: int
    ) -> Probes:
        """About a belief. With no orientation to go by, the antennas are all in one place."""
        space, surface = self.setup.spaces[link.mover], link.terminals[1]
        since_s = self._since_s(plan)[slots]
        placement = space.at(belief.mean, plan.centre_s, since_s)
        poses = [placement.pose(each) for each in link.terminals]
        modelled = link if self._is_oriented(link, belief) else _centred(link, antennas)
        gains = cascade(self.setup.rig, modelled, poses, antennas)
        elements_m = surface.mounted.elements_m[:, list(surface.axes)]
        return Probes(
            gains, self._profiles(link, plan)[slots], elements_m, since_s, self.setup.wavelength_m
        )

    def _is_oriented(self, link: Link, belief: Belief) -> bool:
        prediction, body = Prediction.of(belief), self.setup.spaces[link.mover].body
        is_known = body.is_oriented and not (prediction.is_open or prediction.alternatives)
        return is_known or not link.receiver.mover

    def _disturbance(
        self, link: Link, prediction: Prediction, feed_w: float, noise_w: float, steered_w: float
    ) -> Disturbance:
        """With what the feed sends through the room now, or usually, whichever is more."""
        setup, usual_w = self.setup, self.memory[link].feed_w or feed_w
        speed_mps, std_mps = setup.speeds_mps(link.mover, prediction)
        # Any faster, and there is no telling the beam from the room.
        std_mps = min(std_mps, min(setup.speed_mps, paired_speed_mps(setup.rig)) / 3**0.5)
        mismatch_w = from_db(setup.settings.model_error_db) * steered_w
        return Disturbance(
            max(usual_w, feed_w), self.room.level, noise_w, mismatch_w, speed_mps, std_mps
        )

    def _true_disturbance(
        self, link: Link, truth: Belief, conditions: Conditions, steered_w: float
    ) -> Disturbance:
        noise_w = conditions.noise_variance[link.receiver.node]
        speed_mps = self.setup.speeds_mps(link.mover, truth)[0]
        room_w = 0.0 if self.setup.rig.timing.switched else conditions.clutter * steered_w
        return Disturbance(room_w, conditions.echo, noise_w, 0.0, speed_mps, 0.0)

    def _true_band(self, link: Link, conditions: Conditions, stretch: float = 1.0) -> Band:
        rig = self.setup.rig
        return self._band(
            rig.bins[link.stream] * rig.waveform.spacing_hz, stretch * conditions.echo_delay_s
        )

    def _recall(self, link: Link) -> float:
        """How much is left in mind of the usual power of a link's beam."""
        return math.exp(-self.memory[link].age * self.setup.rig.timing.interval_s / _RECALL_S)

    def _is_blocked(self, link: Link, gain: float) -> bool:
        """Whether a beam's power over that of the model has collapsed."""
        share = _BLOCKED if self.memory[link].age <= 2 else _SIDELOBE
        return gain < share * self.memory[link].gain * self._recall(link)

    def _is_room_due(self) -> bool:
        """Whether a fit is to be learnt from. That takes as long as the fit, so most are not."""
        count = round(self.heard.plan.centre_s / self.setup.rig.timing.interval_s - 0.25)
        return not self.room.is_settled or count % 4 == 0

    def _remember(self, link: Link, feed_w: float, gain: float, probes: Probes) -> None:
        """A beam that was detected about a sharp prediction."""
        past = self.memory[link]
        kept = MEMORY * self._recall(link)
        feed_w = MEMORY * (past.feed_w or feed_w) + (1 - MEMORY) * feed_w
        self.memory[link] = Powers(feed_w, kept * past.gain + (1 - kept) * gain, 0)
        self.memory["levels"] = np.add(self.memory["levels"], [feed_w, gain * probes.steered_w])
        if past.age <= 2:
            self.memory["sweep", link.mover] = self.memory["sweep", link.mover]._replace(seen={})

    def _correlation_time(self, link: Link, prediction: Prediction) -> float:
        """Of a link's multipath, in epochs."""
        speed_mps = math.hypot(*self.setup.speeds_mps(link.mover, prediction))
        return self.setup.correlation_time(speed_mps, _FRESH_WAVES * self.setup.wavelength_m)

    def _marks(
        self, link: Link, prediction: Prediction, reduced_chi2: float, beamwidths: float
    ) -> dict[str, object]:
        """The further fields of a detection."""
        return {
            "correlation_time": self._correlation_time(link, prediction),
            "noise": Noise.MODELLED,
            "is_rough": beamwidths > CENTRED and not prediction.is_followed,
            "reduced_chi2": reduced_chi2 if self.room.is_settled else 1.0,
        }
