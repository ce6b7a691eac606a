"""Links through surfaces that a host steps slot by slot, in a room.

A sweep finds the mover, and a ring of beams about the prediction follows it. Captures that share no
phase give the direction from powers alone. With a cable or a shared clock they give a whole path.
A capture that spans a switch gives the jump, which is the path of the difference of two profiles
with no room beside it.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from statistics import fmean

import numpy as np

from radiotrack.channel.budget import from_db
from radiotrack.channel.cascade import cascade
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.beam_path import BeamPathModel, PathFit
from radiotrack.estimation.beam_power import BeamFit, BeamPowerModel
from radiotrack.estimation.differential_doppler import phase_rate
from radiotrack.estimation.stokes import Band, Disturbance, Probes
from radiotrack.measurement.base import Guides, Observable, Readings, Setup
from radiotrack.measurement.models import (
    AOA,
    RANGE,
    RANGE_RATE,
    REFLECTION,
    LinkModel,
    phase_per_cosine,
)
from radiotrack.measurement.sweep import Coverage, Sweep, unturned
from radiotrack.ofdm.reference import referenced
from radiotrack.rig import Rig
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.life import Prediction
from radiotrack.tracking.observation import Observation
from radiotrack.types import Bools, Complexes, Floats

_SWEPT = 0.3
"""The deviation of a direction from a sweep, in beamwidths."""
_SWEEP_S = 0.3
"""About how long ago the beams of a sweep found the mover."""
_CENTRED = 0.3
"""A track starts only from a direction within this many beamwidths of the aim."""
_FARTHEST = 0.9
"""In beamwidths from the aim. Beyond it the probes no longer surround the mover."""
_WORST_MISFIT = 8.0
_LEAST_SIGNIFICANCE = 4.0
"""A beam counts as seen when its power is this many standard deviations above zero."""
_MEMORY = 0.75
"""The weight of the past in the running means of the room's and the beam's powers."""
_BLOCKED = 0.1
"""A beam that falls to this share of its usual power is blocked: only its multipath is left."""
_SIDELOBE = 0.5
"""The same for taking a track up again, where a sidelobe could pass for the beam."""
_BLOCKED_MEMORY_S = 5.0
"""How long a blocked beam's power is kept in mind. Once forgotten, multipath passes for it."""
_FORGOTTEN = 0.4
"""The share of that memory below which a sweep takes a beam of any power."""
_YOUNG = 3
"""Epochs in a row that a track needs to learn its velocity from directions."""
_FRESH_WAVES = 0.5
"""The wavelengths of travel over which diffuse multipath changes."""
_LONE_FRESH_WAVES = 2.0
"""A bounce off the floor changes more slowly. A lone link has no other to show that error."""
_FIRST_REPEATS = 4.0
"""A first look is a poor one, and must not outweigh those of a mover that then stays at rest."""
_OFF_AZIMUTH = 0.5
"""The share of a beam's multipath that moves its AoA. The floor's and the ceiling's does not."""
_ROOM_EPOCHS = 30
"""For the fading of a room to average out."""
_FEED_DELAYS = 2.0
"""How much more widely the feed's own paths are spread in delay than the surface's multipath."""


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
            known = {e: self._gains[e] for e in links if self._memory[e] > _FORGOTTEN}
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

    def acquire(self, mover: str) -> list[Observation]:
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
            found.append(self.observation(model, "sweep", value, covariance, is_rough=True))
        return found

    def follow(self, guides: Guides) -> list[tuple[str, Observation]]:
        plan = self.heard.plan
        links = [] if plan.kind == "sweep" else served(plan, self.readings)
        return [
            (mover, each)
            for mover, guide in guides.items()
            for each in self._follow([link for link in links if link.mover == mover], guide)
        ]

    @abstractmethod
    def _follow(self, links: list[Link], guide: Prediction) -> list[Observation]:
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
        poses = space.at(belief.mean, plan.centre_s, since_s).geometry(link).poses
        if self._is_oriented(link, belief):
            gains = cascade(self.setup.rig, link, poses, antennas)
        else:
            centred = replace(link.receiver.mounted, elements_m=np.zeros((antennas, 3)))
            plain = unturned(replace(link, receiver=replace(link.receiver, mounted=centred)))
            gains = cascade(self.setup.rig, plain, poses, antennas)
        elements_m = surface.mounted.elements_m[:, list(surface.axes)]
        return Probes(
            gains, self._profiles(link, plan)[slots], elements_m, since_s, self.setup.wavelength_m
        )

    def _is_oriented(self, link: Link, belief: Belief) -> bool:
        is_tracked = getattr(belief, "is_tracked", True) and not getattr(belief, "rivals", ())
        return not link.receiver.mover or (
            is_tracked and self.setup.spaces[link.mover].body.is_oriented
        )

    def _disturbance(
        self, link: Link, guide: Prediction, room_w: float, noise_w: float, steered_w: float
    ) -> Disturbance:
        """With the room's power averaged over the last epochs."""
        settings, usual_w = self.setup.settings, self._room_w.get(link, room_w)
        self._room_w[link] = _MEMORY * usual_w + (1 - _MEMORY) * room_w
        speeds = self.setup.speeds_mps(link.mover, guide)
        if not guide.is_tracked:  # any faster, and there is no telling the beam from the room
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

    def _is_blocked(self, link: Link, gain: float, guide: Prediction) -> bool:
        """Whether a beam's power over that of the model has collapsed. If not, it is remembered."""
        usual, is_steady = self._gains.setdefault(link, gain), guide.streak >= _YOUNG
        if gain < (_BLOCKED if is_steady else _SIDELOBE) * usual * self._memory[link]:
            return True
        if guide.is_tracked:
            self._gains[link], self._memory[link] = _MEMORY * usual + (1 - _MEMORY) * gain, 1.0
        if is_steady:
            self._sweeps[link.mover].forget()
        return False

    def _doubts(
        self, link: Link, guide: Prediction, misfit: float, beamwidths: float
    ) -> dict[str, object]:
        """The further fields of an observation."""
        speed_mps = self.setup.speeds_mps(link.mover, guide)[0]
        waves = _FRESH_WAVES if len(self.links_of(link.mover)) > 1 else _LONE_FRESH_WAVES
        repeats = self.setup.repeats(speed_mps, waves * self.setup.wavelength_m)
        repeats = repeats if guide.is_tracked else np.inf
        return {
            "repeats": repeats if guide.streak >= _YOUNG else min(repeats, _FIRST_REPEATS),
            "is_nominal": True,
            "is_rough": not guide.is_tracked and beamwidths > _CENTRED,
            "misfit": misfit,
        }


class BeamPowers(Beams):
    """The direction from each surface, the AoA at two antennas, and differential Doppler."""

    def _follow(self, links: list[Link], guide: Prediction) -> list[Observation]:
        plan, found, fits = self.heard.plan, [], {}
        for link in links:
            response = self.heard.responses[link.receiver.node]
            if fitted := self._fit(link, response, guide):
                fits[link], beamwidths = fitted
                doubts = self._doubts(link, guide, fits[link].misfit, beamwidths)
                found += self._observations(link, plan, guide, fits[link], **doubts)
        if guide.is_tracked and guide.streak > 1:  # before that it could be any of its aliases
            found += self._differential_doppler(fits, plan, guide, self.heard.responses)
        return found

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Observation]:
        """That of the Stokes parameters, taken as Gaussian, in the true noise and room."""
        fits, everything = {}, np.ones(len(plan.time_s), bool)
        for link in (each for each in served(plan, self.readings) if each.mover == mover):
            probes = self._probes(link, plan, everything, truth, self._antennas(link))
            if probes.steered_w and (transmission := conditions.transmission[link.sight]):
                disturbance = self._true_disturbance(link, truth, conditions, probes.steered_w)
                model = BeamPowerModel(probes, self._true_band(link, conditions))
                fits[link] = model.ideal(disturbance, transmission)
        found = [
            e for link, fit in fits.items() for e in self._observations(link, plan, truth, fit)
        ]
        return found + self._differential_doppler(fits, plan, truth, None)

    def _antennas(self, link: Link) -> int:
        return min(link.receiver.array.size, 2)

    def _fit(
        self, link: Link, response: Response, guide: Prediction
    ) -> tuple[BeamFit, float] | None:
        """If the beam arrives, with how many beamwidths it lies off the aim."""
        slots, antennas = response.heard(link.stream), self._antennas(link)
        if slots.sum() < least_slots(self.setup.rig):
            return None
        probes = self._probes(link, self.heard.plan, slots, guide, antennas)
        band = self._band(response.frequency_hz[link.stream], self.setup.settings.echo_delay_s)
        noise = response.noise_variance[slots, :antennas]
        measured = band.stokes(response.values[slots, :antennas, link.stream], noise)

        powers_w = np.maximum(measured[0, :, 0] / antennas, 0)
        dark = np.vecdot(probes.assumed, probes.assumed).real < 0.02 * antennas * probes.steered_w
        room_w = fmean(powers_w[dark].tolist() or [powers_w.min()])
        room_w = 0.0 if self.setup.rig.timing.switched else room_w
        disturbance = self._disturbance(
            link, guide, room_w, float(noise.sum()) / noise.size, 2 * powers_w.max()
        )
        fit = BeamPowerModel(probes, band).fit(measured, disturbance)
        if fit is None or fit.misfit > _WORST_MISFIT:
            return None
        # Off the aim, a beam's power trades against its direction. Its usual power vouches for it.
        beamwidths = probes.beamwidths(fit.cosines)
        is_lead = not guide.is_tracked and beamwidths > _CENTRED and self._memory[link] > _FORGOTTEN
        if fit.significance < _LEAST_SIGNIFICANCE and not is_lead:
            return None
        if (guide.is_tracked and beamwidths > _FARTHEST) or self._is_blocked(link, fit.gain, guide):
            return None
        self._note_levels(link, probes)
        return fit, beamwidths

    def _observations(
        self, link: Link, plan: Plan, belief: Belief, fit: BeamFit, **more: object
    ) -> list[Observation]:
        model, widening = self._direction(link, plan), max(1.0, fit.misfit)
        value = model(belief.mean) + fit.cosines
        covariance = fit.covariance * widening
        if not getattr(
            belief, "is_tracked", True
        ):  # it moved from beam to beam, unbeknown to the fit
            covariance = covariance + np.eye(len(value)) * self._smear(
                link, float(np.ptp(plan.time_s)) / 3
            )
        found = [self.observation(model, "direction", value, covariance, **more)]
        for quantity in (each for each in self.readings[link] if each in AOA):
            model = self.setup.model(link, [quantity], plan.centre_s)
            turn = phase_per_cosine(link, quantity, self.setup.wavelength_m)
            assumed = 0.0
            if self._is_oriented(link, belief):
                assumed = float(quantity(model.space.at(belief.mean, plan.centre_s).geometry(link)))
            value, variance = (
                np.array([assumed + fit.phase / turn]),
                fit.phase_variance * widening * (_OFF_AZIMUTH if more else 1) / turn**2,
            )
            found.append(self.observation(model, "AoA", value, np.array([[variance]]), **more))
        return found

    def _differential_doppler(
        self,
        fits: Mapping[Link, BeamFit],
        plan: Plan,
        belief: Belief,
        responses: Mapping[str, Response] | None,
    ) -> list[Observation]:
        """For each two links within one capture, how much faster the first lengthens."""
        # Two radios share no phase, and between sub-bands an error in timing would pass for one.
        if self.setup.rig.waveform.layout != "interleaved":
            return []
        found, to_mps = [], -self.setup.wavelength_m / (2 * np.pi)
        for (_, receiver), group in groupby(fits, lambda e: (e.transmitter.node, e.receiver.node)):
            links = list(group)
            for first, second in zip(links[::2], links[1::2], strict=False):
                products, since_s = None, self._since_s(plan)
                if responses:
                    response = responses[receiver]
                    slots = response.heard(first.stream)
                    if (slots != response.heard(second.stream)).any():
                        continue
                    values, since_s = (
                        response.values[slots, : self._antennas(first)],
                        since_s[slots],
                    )
                    products = (
                        values[:, :, first.stream] * values[:, :, second.stream].conj()
                    ).mean(-1)
                rate, variance = phase_rate(
                    fits[first].signal, fits[second].signal, products, since_s
                )
                is_far = abs(rate) * np.ptp(since_s) > np.pi  # and so perhaps a sidelobe
                if is_far and getattr(belief, "streak", _YOUNG) <= _YOUNG:
                    continue
                space = self.setup.spaces[first.mover]
                model = LinkModel(space, first, [RANGE_RATE], plan.centre_s, reference=second)
                value, covariance = (
                    model(belief.mean) + rate * to_mps,
                    np.array([[variance * to_mps**2]]),
                )
                label = f"Doppler against {second.terminals[1].name}"
                found.append(self.observation(model, label, value, covariance, is_nominal=True))
        return found


class BeamPaths(Beams):
    """The direction from each surface, and the Doppler shift and the ToA of its path."""

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Once any cable has made the slots coherent."""
        rig, coherent = self.setup.rig, dict(responses)
        for name in {link.receiver.node for link in self.readings}:
            if rig.radios[name].reference:
                coherent[name] = referenced(rig, name, responses[name])
        super().listen(plan, coherent)

    def _follow(self, links: list[Link], guide: Prediction) -> list[Observation]:
        plan, delay_s, found = self.heard.plan, self.setup.settings.echo_delay_s, []
        for link in links:
            response = self.heard.responses[link.receiver.node]
            # A slot counts only with its opposite, without which the room would pass for the beam.
            slots = self._paired(response.heard(link.stream))
            if slots.sum() < least_slots(self.setup.rig):
                continue
            probes = self._probes(link, plan, slots, guide, 1)
            band, feed_band = (
                self._band(response.frequency_hz[link.stream], e * delay_s)
                for e in (1, _FEED_DELAYS)
            )
            model = BeamPathModel(probes, band, feed_band, self._assumed(link, plan, guide)[-1])
            reduced = model.reduce(response.values[slots, 0, link.stream])
            room_w, steered_w = model.powers_w(reduced)
            if not probes.steered_w or self._is_blocked(link, steered_w / probes.steered_w, guide):
                continue
            # Someone in the beam's way weakens it at once, but not its multipath.
            steered_w = max(steered_w, self._gains[link] * probes.steered_w)
            noise_w = float(response.noise_variance[slots].mean())
            fit = model.fit(
                reduced, self._disturbance(link, guide, room_w, noise_w, steered_w), steered_w
            )
            if (
                fit
                and fit.misfit < _WORST_MISFIT
                and (off := probes.beamwidths(fit.offsets[:-2])) < _FARTHEST
            ):
                self._note_levels(link, probes)
                found += self._observations(
                    link, plan, guide, fit, self._doubts(link, guide, fit.misfit, off)
                )
        return found

    def _blend(self, usual_w: float, now_w: float) -> float:
        return max(_MEMORY * usual_w + (1 - _MEMORY) * now_w, now_w)

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Observation]:
        """That of the responses, in the true noise and room."""
        found = []
        for link in (each for each in served(plan, self.readings) if each.mover == mover):
            probes = self._probes(link, plan, np.ones(len(plan.time_s), bool), truth, 1)
            if probes.steered_w and (transmission := conditions.transmission[link.sight]):
                band, feed_band = (
                    self._true_band(link, conditions, each) for each in (1, _FEED_DELAYS)
                )
                disturbance = self._true_disturbance(link, truth, conditions, probes.steered_w)
                fit = BeamPathModel(probes, band, feed_band, 0.0).ideal(disturbance, transmission)
                found += self._observations(link, plan, truth, fit, {})
        return found

    def _assumed(self, link: Link, plan: Plan, belief: Belief) -> Floats:
        """The cosines and the rate of the probes' model, and the length with every bias in it."""
        placement = self.setup.spaces[link.mover].at(belief.mean, plan.centre_s)
        geometry = placement.geometry(link)
        cosines = geometry.reflection[list(link.terminals[1].axes)]
        return np.append(
            cosines, [geometry.rate_mps, geometry.length_m + placement.added_length_m(link)]
        )

    def _observations(
        self, link: Link, plan: Plan, belief: Belief, fit: PathFit, doubts: dict[str, object]
    ) -> list[Observation]:
        """The ToA stands apart, so that the gate drops it alone if the cable is misstated."""
        value, covariance = (
            self._assumed(link, plan, belief) + fit.offsets,
            fit.covariance * max(1.0, fit.misfit),
        )
        beam = self.setup.model(
            link, [*self._direction(link, plan).quantities, RANGE_RATE], plan.centre_s
        )
        repeats = np.append(np.full(len(value) - 2, doubts.get("repeats", 1.0)), 1.0)
        found = [
            self.observation(
                beam, "beam", value[:-1], covariance[:-1, :-1], **doubts | {"repeats": repeats}
            )
        ]
        if RANGE in self.readings[link]:
            toa = self.setup.model(link, [RANGE], plan.centre_s)
            found.append(self.observation(toa, "ToA", value[-1:], covariance[-1:, -1:], **doubts))
        return found
