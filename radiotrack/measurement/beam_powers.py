"""Beams through a surface, from captures that share no phase, and so from their powers."""

from collections.abc import Mapping
from itertools import groupby
from statistics import fmean

import numpy as np

from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.beams.beam_power import BeamFit, BeamPowerModel
from radiotrack.estimation.beams.differential_doppler import phase_rate
from radiotrack.measurement.beams import (
    CENTRED,
    FARTHEST,
    Beams,
    least_slots,
    served,
)
from radiotrack.measurement.models import AOA, RANGE_RATE, LinkModel, phase_per_cosine
from radiotrack.measurement.sweep import in_sight
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.tracking.prediction import Prediction

_LEAST_SIGNIFICANCE = 4.0
"""A beam counts as seen when its power is this many standard deviations above zero."""


class BeamPowers(Beams):
    """The direction from each surface, the AoA at two antennas, and differential Doppler."""

    def _follow(self, links: list[Link], prediction: Prediction) -> list[Detection]:
        plan, responses, found = self.heard.plan, self.heard.responses, []
        tried = {link: self._fit(link, responses[link.receiver.node], prediction) for link in links}
        fitted = {link: each for link, each in tried.items() if each}
        fits = {e: fitted[e][0] for e in in_sight({k: e[0].gain for k, e in fitted.items()})}
        for link, fit in fits.items():
            marks = self._marks(link, prediction, fit.misfit, fitted[link][1])
            found += self._detections(link, plan, prediction, fit, **marks)
        if prediction.is_followed:  # before that it could be any of its aliases
            found += self._differential_doppler(fits, plan, prediction, self.heard.responses)
        return found

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
        """That of the Stokes parameters, taken as Gaussian, in the true noise and room."""
        fits, everything = {}, np.ones(len(plan.time_s), bool)
        for link in (each for each in served(plan, self.readings) if each.mover == mover):
            probes = self._probes(link, plan, everything, truth, self._antennas(link))
            if probes.steered_w and (transmission := conditions.transmission[link.sight]):
                disturbance = self._true_disturbance(link, truth, conditions, probes.steered_w)
                model = BeamPowerModel(probes, self._true_band(link, conditions))
                fits[link] = model.ideal(disturbance, transmission)
        found = [e for link, fit in fits.items() for e in self._detections(link, plan, truth, fit)]
        return found + self._differential_doppler(fits, plan, truth, None)

    def _antennas(self, link: Link) -> int:
        return min(link.receiver.array.size, 2)

    def _fit(
        self, link: Link, response: Response, prediction: Prediction
    ) -> tuple[BeamFit, float] | None:
        """If the beam arrives, with how many beamwidths it lies off the aim."""
        slots, antennas = response.heard(link.stream), self._antennas(link)
        if slots.sum() < least_slots(self.setup.rig):
            return None
        probes = self._probes(link, self.heard.plan, slots, prediction, antennas)
        frequency_hz = response.frequency_hz[link.stream]
        band, later = (self._band(frequency_hz, self.room.delay_s(steps)) for steps in (0, 1))
        noise = response.noise_variance[slots, :antennas]
        measured = band.stokes(response.values[slots, :antennas, link.stream], noise)

        powers_w = np.maximum(measured[0, :, 0] / antennas, 0)
        dark = np.vecdot(probes.assumed, probes.assumed).real < 0.02 * antennas * probes.steered_w
        room_w = fmean(powers_w[dark].tolist() or [powers_w.min()])
        room_w = 0.0 if self.setup.rig.timing.switched else room_w
        disturbance = self._disturbance(
            link, prediction, room_w, float(noise.sum()) / noise.size, 2 * powers_w.max()
        )
        model = BeamPowerModel(probes, band)
        if (fit := model.fit(measured, disturbance)) is None or self._is_blocked(link, fit.gain):
            return None
        beamwidths = probes.beamwidths(fit.cosines)
        # A beam that would stand out of the room as it is believed may show that belief wrong.
        if (
            beamwidths < FARTHEST
            and self._is_room_due()
            and fit.significance * fit.misfit**0.5 > _LEAST_SIGNIFICANCE
        ):
            novelty = 1 / self._correlation_time(link, prediction)
            self.memory["room"] = model.room_after(
                self.room, fit, measured, disturbance, later, novelty
            )
        # Off the aim a beam's power trades against its direction, but its usual power bears it out.
        is_borne_out = prediction.is_open and beamwidths > CENTRED and self._recall(link) > 1 / np.e
        if fit.significance < _LEAST_SIGNIFICANCE and not is_borne_out:
            return None
        if prediction.is_followed and beamwidths > FARTHEST:
            return None
        if prediction.is_followed:
            self._remember(link, room_w, fit.gain, probes)
        return fit, beamwidths

    def _detections(
        self, link: Link, plan: Plan, belief: Belief, fit: BeamFit, **more: object
    ) -> list[Detection]:
        model = self._direction(link, plan)
        value = model(belief.mean) + fit.cosines
        covariance = fit.covariance
        if not Prediction.of(
            belief
        ).is_followed:  # it moved from beam to beam, unbeknown to the fit
            covariance = covariance + np.eye(len(value)) * self._smear(
                link, float(np.ptp(plan.time_s)) / 3
            )
        found = [self.detection(model, "direction", value, covariance, **more)]
        for quantity in (each for each in self.readings[link] if each in AOA):
            model = self.setup.model(link, [quantity], plan.centre_s)
            turn = phase_per_cosine(link, quantity, self.setup.wavelength_m)
            assumed = 0.0
            if self._is_oriented(link, belief):
                assumed = float(quantity(model.space.at(belief.mean, plan.centre_s).geometry(link)))
            value, variance = (
                np.array([assumed + fit.phase / turn]),
                fit.phase_variance / turn**2,
            )
            found.append(self.detection(model, "AoA", value, np.array([[variance]]), **more))
        return found

    def _differential_doppler(
        self,
        fits: Mapping[Link, BeamFit],
        plan: Plan,
        belief: Belief,
        responses: Mapping[str, Response] | None,
    ) -> list[Detection]:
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
                if abs(rate) * np.ptp(since_s) > np.pi or np.isinf(variance):  # a sidelobe, or none
                    continue
                space = self.setup.spaces[first.mover]
                model = LinkModel(space, first, [RANGE_RATE], plan.centre_s, reference=second)
                value, covariance = (
                    model(belief.mean) + rate * to_mps,
                    np.array([[variance * to_mps**2]]),
                )
                label = f"Doppler against {second.terminals[1].name}"
                found.append(self.detection(model, label, value, covariance, noise=Noise.MODELLED))
        return found
