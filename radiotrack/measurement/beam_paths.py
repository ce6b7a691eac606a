"""Beams through a surface, from captures that a cable or a shared clock makes coherent."""

from collections.abc import Mapping

import numpy as np

from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.beams.beam_path import BeamPathModel, PathFit
from radiotrack.measurement.beams import FARTHEST, MEMORY, WORST_MISFIT, Beams, least_slots, served
from radiotrack.measurement.models import RANGE, RANGE_RATE
from radiotrack.ofdm.reference import referenced
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Floats

_FEED_DELAYS = 2.0
"""How much more widely the feed's own paths are spread in delay than the surface's multipath."""


class BeamPaths(Beams):
    """The direction from each surface, and the Doppler shift and the ToA of its path."""

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Once any cable has made the slots coherent."""
        rig, coherent = self.setup.rig, dict(responses)
        for name in {link.receiver.node for link in self.readings}:
            if rig.radios[name].reference:
                coherent[name] = referenced(rig, name, responses[name])
        super().listen(plan, coherent)

    def _follow(self, links: list[Link], prediction: Prediction) -> list[Detection]:
        plan, delay_s, found = self.heard.plan, self.setup.settings.echo_delay_s, []
        for link in links:
            response = self.heard.responses[link.receiver.node]
            # A slot counts only with its opposite, without which the room would pass for the beam.
            slots = self._paired(response.heard(link.stream))
            if slots.sum() < least_slots(self.setup.rig):
                continue
            probes = self._probes(link, plan, slots, prediction, 1)
            band, feed_band = (
                self._band(response.frequency_hz[link.stream], e * delay_s)
                for e in (1, _FEED_DELAYS)
            )
            model = BeamPathModel(
                probes, band, feed_band, self._assumed(link, plan, prediction)[-1]
            )
            reduced = model.reduce(response.values[slots, 0, link.stream])
            room_w, steered_w = model.powers_w(reduced)
            if not probes.steered_w or self._is_blocked(
                link, steered_w / probes.steered_w, prediction
            ):
                continue
            # Someone in the beam's way weakens it at once, but not its multipath.
            steered_w = max(steered_w, self._gains[link] * probes.steered_w)
            noise_w = float(response.noise_variance[slots].mean())
            fit = model.fit(
                reduced, self._disturbance(link, prediction, room_w, noise_w, steered_w), steered_w
            )
            if (
                fit
                and fit.misfit < WORST_MISFIT
                and (off := probes.beamwidths(fit.offsets[:-2])) < FARTHEST
            ):
                self._note_levels(link, probes)
                found += self._detections(
                    link, plan, prediction, fit, self._doubts(link, prediction, fit.misfit, off)
                )
        return found

    def _blend(self, usual_w: float, now_w: float) -> float:
        return max(MEMORY * usual_w + (1 - MEMORY) * now_w, now_w)

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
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
                found += self._detections(link, plan, truth, fit, {})
        return found

    def _assumed(self, link: Link, plan: Plan, belief: Belief) -> Floats:
        """The cosines and the rate of the probes' model, and the length with every bias in it."""
        placement = self.setup.spaces[link.mover].at(belief.mean, plan.centre_s)
        geometry = placement.geometry(link)
        cosines = geometry.reflection[list(link.terminals[1].axes)]
        return np.append(
            cosines, [geometry.rate_mps, geometry.length_m + placement.added_length_m(link)]
        )

    def _detections(
        self, link: Link, plan: Plan, belief: Belief, fit: PathFit, doubts: dict[str, object]
    ) -> list[Detection]:
        """The ToA stands apart, so that the gate drops it alone if the cable is misstated."""
        value, covariance = (
            self._assumed(link, plan, belief) + fit.offsets,
            fit.covariance * max(1.0, fit.misfit),
        )
        beam = self.setup.model(
            link, [*self._direction(link, plan).quantities, RANGE_RATE], plan.centre_s
        )
        repeats = np.append(np.full(len(value) - 2, doubts.get("correlation_time", 1.0)), 1.0)
        found = [
            self.detection(
                beam,
                "beam",
                value[:-1],
                covariance[:-1, :-1],
                **doubts | {"correlation_time": repeats},
            )
        ]
        if RANGE in self.readings[link]:
            toa = self.setup.model(link, [RANGE], plan.centre_s)
            found.append(self.detection(toa, "ToA", value[-1:], covariance[-1:, -1:], **doubts))
        return found
