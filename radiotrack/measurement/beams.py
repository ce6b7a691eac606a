"""Links through surfaces that a host steps slot by slot, in a room.

A sweep finds the mover, and a ring of beams about the prediction follows it. This is what
:mod:`.beam_powers` and :mod:`.beam_paths` share. A capture that spans a switch gives the jump,
which is the path of the difference of two profiles with no room beside it.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from radiotrack.channel.budget import from_db
from radiotrack.channel.cascade import cascade
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.beams.stokes import Band, Disturbance, Probes
from radiotrack.measurement.base import Observable, Predictions, Readings, Setup
from radiotrack.measurement.models import REFLECTION, LinkModel
from radiotrack.measurement.sweep import Coverage, Sweep, unturned
from radiotrack.rig import Rig
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Bools, Complexes, Floats

_SWEPT = 0.3
"""The deviation of a direction from a sweep, in beamwidths."""
_SWEEP_S = 0.3
"""About how long ago the beams of a sweep found the mover."""
CENTRED = 0.3
"""A track starts only from a direction within this many beamwidths of the aim."""
FARTHEST = 0.9
"""In beamwidths from the aim. Beyond it the probes no longer surround the mover."""
WORST_MISFIT = 8.0
MEMORY = 0.75
"""The weight of the past in the running means of the room's and the beam's powers."""
_BLOCKED = 0.1
"""A beam that falls to this share of its usual power is blocked: only its multipath is left."""
_SIDELOBE = 0.5
"""The same for taking a track up again, where a sidelobe could pass for the beam."""
_BLOCKED_MEMORY_S = 5.0
"""How long a blocked beam's power is kept in mind. Once forgotten, multipath passes for it."""
FORGOTTEN = 0.4
"""The share of that memory below which a sweep takes a beam of any power."""
_FRESH_WAVES = 0.5
"""The wavelengths of travel over which diffuse multipath changes."""
_LONE_FRESH_WAVES = 2.0
"""A bounce off the floor changes more slowly. A lone link has no other to show that error."""
_ROOM_EPOCHS = 30
"""For the fading of a room to average out."""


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


class Beams(Observable):
    """The sweep, and what is remembered of each link's room and beam."""

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        movers = dict.fromkeys(link.mover for link in readings)
        self.coverage = {mover: Coverage(setup, self.links_of(mover)) for mover in movers}
        self._sweeps = {mover: Sweep(each) for mover, each in self.coverage.items()}
        self._swept: dict[str, dict[Link, Floats]] = {}
        self._room_w: dict[Link, float] = {}
        self._gains: dict[Link, float] = {}
        self._memory: dict[Link, float] = {}
        self._levels_w: dict[Link, Floats] = {}
        self._bands: dict[tuple[bytes, float], Band] = {}

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Keep the powers of a sweep, and match the latest of each part once all have been sent."""
        super().listen(plan, responses)
        links, self._swept = served(plan, self.readings), {}
        kept = np.exp(-self.setup.rig.timing.interval_s / _BLOCKED_MEMORY_S)
        for link in links:
            self._memory[link] = self._memory.get(link, 0.0) * kept
            if plan.kind == "sweep":
                self._add_to_sweep(link)
        for mover in {link.mover for link in links} if plan.kind == "sweep" else ():
            known = {e: self._gains[e] for e in links if self._memory[e] > FORGOTTEN}
            self._swept[mover] = self._sweeps[mover].conclude(known)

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
        self._sweeps[link.mover].add(link, int(plan.notes["part"][0]), "last" in plan.notes, *both)

    def acquire(self, mover: str) -> list[Detection]:
        """From a sweep that has just ended, or else from where other software aimed."""
        plan, cosines = self.heard.plan, self._swept.get(mover)
        if (
            not cosines
            and mover in self.coverage
            and plan.kind != "sweep"
            and "links" not in plan.notes
        ):
            coverage = self.coverage[mover]
            cosines = {
                link: coverage.aim(link, self._profiles(link, plan)) for link in coverage.links
            }
        found = []
        for link, value in (cosines or {}).items():
            model = self._direction(link, plan)
            width = link.terminals[1].beamwidth(self.setup.wavelength_m)[
                list(link.terminals[1].axes)
            ]
            covariance = np.diag((_SWEPT * width) ** 2 + self._smear(link, _SWEEP_S))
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
        prediction = Prediction.of(belief)
        is_tracked = prediction.is_followed and not prediction.alternatives
        return not link.receiver.mover or (
            is_tracked and self.setup.spaces[link.mover].body.is_oriented
        )

    def _disturbance(
        self, link: Link, prediction: Prediction, room_w: float, noise_w: float, steered_w: float
    ) -> Disturbance:
        """With the room's power averaged over the last epochs."""
        settings, usual_w = self.setup.settings, self._room_w.get(link, room_w)
        self._room_w[link] = MEMORY * usual_w + (1 - MEMORY) * room_w
        speeds = self.setup.speeds_mps(link.mover, prediction)
        if not prediction.is_followed:  # any faster, and there is no telling the beam from the room
            speeds = 0.0, min(self.setup.speed_mps, paired_speed_mps(self.setup.rig)) / 3**0.5
        mismatch_w = from_db(settings.model_error_db) * steered_w
        return Disturbance(
            self._blend(usual_w, room_w), from_db(settings.echo_db), noise_w, mismatch_w, *speeds
        )

    def _note_levels(self, link: Link, probes: Probes) -> None:
        """Of an epoch in which the beam was seen."""
        now_w = np.array([self._room_w[link], self._gains[link] * probes.steered_w, 1.0])
        self._levels_w[link] = self._levels_w.get(link, 0) + now_w

    def room_db(self) -> float | None:
        """The power of the room against a steered beam, over the run so far, for the worst link."""
        settled = [e for e in self._levels_w.values() if e[2] >= _ROOM_EPOCHS and e[0]]
        return max((float(10 * np.log10(each[0] / each[1])) for each in settled), default=None)

    def _blend(self, usual_w: float, now_w: float) -> float:
        return (usual_w + now_w) / 2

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

    def _was_detected(self, link: Link) -> bool:
        return self._memory[link] > np.exp(
            -2.5 * self.setup.rig.timing.interval_s / _BLOCKED_MEMORY_S
        )

    def _is_blocked(self, link: Link, gain: float, prediction: Prediction) -> bool:
        """Whether a beam's power over that of the model has collapsed. If not, it is remembered."""
        usual, is_steady = self._gains.setdefault(link, gain), self._was_detected(link)
        if gain < (_BLOCKED if is_steady else _SIDELOBE) * usual * self._memory[link]:
            return True
        if prediction.is_followed:
            self._gains[link], self._memory[link] = MEMORY * usual + (1 - MEMORY) * gain, 1.0
        if is_steady:
            self._sweeps[link.mover].forget()
        return False

    def _doubts(
        self, link: Link, prediction: Prediction, misfit: float, beamwidths: float
    ) -> dict[str, object]:
        """The further fields of a detection."""
        speed_mps = float(np.hypot(*self.setup.speeds_mps(link.mover, prediction)))
        waves = _FRESH_WAVES if len(self.links_of(link.mover)) > 1 else _LONE_FRESH_WAVES
        return {
            "correlation_time": self.setup.correlation_time(
                speed_mps, waves * self.setup.wavelength_m
            ),
            "noise": Noise.MODELLED,
            "is_rough": not prediction.is_followed and beamwidths > CENTRED,
            "reduced_chi2": misfit,
        }
