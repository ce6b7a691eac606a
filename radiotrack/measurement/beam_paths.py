"""Beams through a surface, from captures that a cable or a shared clock makes coherent."""

from collections.abc import Mapping

import numpy as np

from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.beams.beam_path import BeamPathModel, PathFit
from radiotrack.estimation.beams.stokes import Band
from radiotrack.measurement.beams import FARTHEST, Beams, least_slots, served
from radiotrack.measurement.models import RANGE, RANGE_RATE
from radiotrack.measurement.sweep import in_sight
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
        tried = {link: self._detect(link, prediction) for link in links}
        clear = in_sight({link: gain for link, (gain, _) in tried.items()})
        return [each for link in clear for each in tried[link][1]]

    def _detect(self, link: Link, prediction: Prediction) -> tuple[float, list[Detection]]:
        """With the beam's power over that of the model."""
        plan, response = self.heard.plan, self.heard.responses[link.receiver.node]
        # A slot counts only with its opposite, without which the room would pass for the beam.
        slots = self._paired(response.heard(link.stream))
        if slots.sum() < least_slots(self.setup.rig):
            return 0.0, []

        def bands(steps: int) -> tuple[Band, Band]:
            frequency_hz, delay_s = response.frequency_hz[link.stream], self.room.delay_s(steps)
            return self._band(frequency_hz, delay_s), self._band(
                frequency_hz, _FEED_DELAYS * delay_s
            )

        probes = self._probes(link, plan, slots, prediction, 1)
        model = BeamPathModel(probes, *bands(0), self._assumed(link, plan, prediction)[-1])
        reduced = model.reduce(response.values[slots, 0, link.stream])
        feed_w, steered_w = model.powers_w(reduced)
        if not probes.steered_w or self._is_blocked(link, gain := steered_w / probes.steered_w):
            return 0.0, []
        # Someone in the beam's way weakens it at once, but not its multipath.
        steered_w = max(gain, self.memory[link].gain) * probes.steered_w
        noise_w = float(response.noise_variance[slots].mean())
        disturbance = self._disturbance(link, prediction, feed_w, noise_w, steered_w)
        fit = model.fit(reduced, disturbance, steered_w)
        if not fit or (off := probes.beamwidths(fit.offsets[:-2])) > FARTHEST:
            return 0.0, []
        if self._is_room_due():
            novelty = 1 / self._correlation_time(link, prediction)
            self.memory["room"] = model.room_after(
                self.room, fit, reduced, disturbance, steered_w, bands(1), novelty
            )
        if prediction.is_followed:
            self._remember(link, feed_w, gain, probes)
        marks = self._marks(link, prediction, fit.misfit, off)
        return gain, self._detections(link, plan, prediction, fit, marks)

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
        self, link: Link, plan: Plan, belief: Belief, fit: PathFit, marks: dict[str, object]
    ) -> list[Detection]:
        """Each stands apart. The gate drops the ToA alone if the cable is misstated, and a Doppler
        shift's error does not last."""
        value = self._assumed(link, plan, belief) + fit.offsets
        covariance, time_s = fit.covariance, plan.centre_s
        rate, toa = (self.setup.model(link, [each], time_s) for each in (RANGE_RATE, RANGE))
        parts = (
            ("direction", self._direction(link, plan), slice(-2), marks),
            ("Doppler", rate, slice(-2, -1), marks | {"correlation_time": 1.0}),
            ("ToA", toa, slice(-1, None), marks),
        )
        return [
            self.detection(model, label, value[rows], covariance[rows, rows], **own)
            for label, model, rows, own in parts
        ]
