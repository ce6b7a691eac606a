"""The angle of arrival (AoA) at a digital array, from captures that need share no phase.

Multipath is the main error. Its power is learnt from what one wave does not explain. A room's lasts
for about a wavelength of travel, so the epochs that share it count as one. Fading that is new in
each capture counts as noise, and its detections carry their whole likelihood.
"""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radiotrack.channel.cascade import hop_gain
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link, LinkGeometry
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.arrays.array_covariance import PhaseLikelihood, RowEstimator
from radiotrack.measurement.array_bound import ideal_field
from radiotrack.measurement.base import Observable, Predictions, Readings, Setup
from radiotrack.measurement.feeds import Feeds, signs_of
from radiotrack.measurement.models import Quantity, phase_per_cosine
from radiotrack.ris.reflector import cloud, lit_strip
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.types import Complexes, Floats

_STRIP_EPOCHS = 3.0
"""About how many epochs see the same error in a lit strip, which so does not average out."""
_MISFIT_MEMORY_S = 1.5
"""One scatterer that drowns the rest looks like a clean wave, so a misfit is slow to be let go."""
_SHARPEST = 0.07
"""In radians of phase. A search takes each wave from a surface's centre, which is no truer."""
_VAGUEST = 0.6
"""In radians of phase. The peak of a wider likelihood is mostly noise."""
_MOST_SMEAR = 0.2
"""Of a cosine, by the motion during a search."""

Row = tuple[Link, Quantity]


class Captures(NamedTuple):
    """One link's ``[capture, antenna, subcarrier]`` responses, and the noise in each."""

    values: Complexes
    noise_w: float


class _Past(NamedTuple):
    """What is remembered of one cosine.

    Attributes:
        speed_mps: The mover's, as it was last predicted.
        summed: The coefficients of the likelihoods of the last moments together.
        reduced_chi2: The largest of the last moments.
    """

    estimator: RowEstimator
    speed_mps: float
    summed: Complexes | float = 0.0
    reduced_chi2: float = 0.0


class Arrivals(Observable):
    """One cosine for each axis of each receiver's array.

    Attributes:
        feeds: What is sent along its links.
    """

    is_slow = True

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        self.feeds = Feeds(setup.rig, readings)
        self._interval_s = setup.rig.timing.interval_s
        self._is_lasting = setup.settings.multipath_memory_s != 0
        self.memory = {
            (link, quantity): _Past(
                RowEstimator(
                    link.receiver.array.shape[quantity.axis],
                    self._interval_s,
                    self._is_lasting,
                    is_steady=link.surface is None and not link.transmitter.is_analogue,
                ),
                setup.speed_mps,
            )
            for link, quantities in readings.items()
            for quantity in quantities
        }
        self.memory["epochs"] = 0
        self._latest: dict[Row, tuple[PhaseLikelihood, float]] = {}
        self._patience = max(1, round(setup.settings.search_s / self._interval_s))

    def _correlation_time(self, link: Link, quantity: Quantity) -> float:
        """For how many epochs the multipath stays alike.

        A track is slow to learn that its mover has set off, but the fading shows it at once.
        """
        if not self._is_lasting:
            return 1.0
        setup, memory_s = self.setup, self.setup.settings.multipath_memory_s
        past = self.memory[link, quantity]
        travel_m = past.estimator.least_travel * setup.wavelength_m
        speed_mps = max(past.speed_mps, travel_m / self._interval_s)
        if memory_s is None:
            return setup.correlation_time(speed_mps, setup.wavelength_m)
        return setup.correlation_time(speed_mps, memory_s * setup.speed_mps)

    def _note(self, row: Row, **changes: object) -> None:
        self.memory[row] = self.memory[row]._replace(**changes)

    def captures(self, link: Link) -> Captures | None:
        """Those of this epoch that have no fault.

        Where the surface turns its sign they are made into one, which holds only what turned with
        it. The feed's own paths, direct and scattered, cancel.
        """
        response = self.heard.responses[link.receiver.node]
        stream = link.stream + self.feeds.chains[link]
        slots = response.heard(stream).nonzero()[0]
        if not len(slots):
            return None
        values = response.values[slots, : link.receiver.array.size, stream]
        noises_w = response.noise_variance[slots]
        noise_w = float(noises_w.sum()) / noises_w.size
        signs = signs_of(link, self.heard.plan)
        if signs is None or self.setup.rig.timing.switched:  # a jump holds nothing else anyway
            return Captures(values, noise_w)
        code = signs[slots]
        code -= sum(code.tolist()) / len(code)
        if not (energy := float(code @ code)):
            return None
        return Captures((values.T @ code).T[None] / energy, noise_w / energy)

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Take each row's likelihood, and add it to that of the last moments."""
        super().listen(plan, responses)
        self._latest, kept = {}, math.exp(-1 / self._patience)
        self.memory["epochs"] += 1
        for row in ((link, each) for link, own in self.readings.items() for each in own):
            past = self.memory[row]
            self._note(row, estimator=copy(past.estimator), summed=kept * past.summed)
        for link, quantities in self.readings.items():
            if (captures := self.captures(link)) is None:
                continue
            columns, rows = link.receiver.array.shape
            grid = captures.values.reshape(len(captures.values), rows, columns, -1)
            boost = self.feeds.boost(link, plan)
            for quantity in quantities:
                row, along = (link, quantity), grid.swapaxes(0, 2 - quantity.axis)
                values = along.reshape(len(along), -1, along.shape[-1])
                novelty = 1 / self._correlation_time(*row)
                if found := self.memory[row].estimator.update(
                    values, captures.noise_w, boost, novelty
                ):
                    self._latest[row] = found
                    self._note(row, summed=self.memory[row].summed + found[0].coefficients)

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        heard = [row for row in self._latest if row[0].mover in predictions]
        for row in heard if self._is_lasting else ():
            mover = row[0].mover
            self._note(row, speed_mps=self.setup.speeds_mps(mover, predictions[mover])[0])
        return [
            (e.mover, self._followed(e, quantity, predictions[e.mover])) for e, quantity in heard
        ]

    def _followed(self, link: Link, quantity: Quantity, prediction: Belief) -> Detection:
        likelihood, share = self._latest[link, quantity]
        epochs = 1 + share * (self._correlation_time(link, quantity) - 1)
        if link.surface is None:
            return self._observed(link, quantity, likelihood, 0.0, 0.0, correlation_time=epochs)
        space, plan = self.setup.spaces[link.mover], self.heard.plan
        geometry = space.at(prediction.mean, plan.centre_s).geometry(link)
        _, panel, receiver = geometry.poses
        sent = self.feeds.sent(link, plan, geometry)
        places_m = cloud(receiver.position_m, space.body.position_covariance(prediction))
        offset_m, scatter_m2 = lit_strip(
            link.surface.at(panel), sent, places_m, self.setup.wavelength_m
        )
        strip = LinkGeometry([panel._replace(position_m=panel.position_m + offset_m), receiver])
        shift = float(quantity(strip) - quantity(geometry))
        floor = scatter_m2 / float(strip.length_m) ** 2 * max(_STRIP_EPOCHS / epochs, 1.0)
        misfit = self._reduced_chi2((link, quantity), geometry, sent)
        return self._observed(
            link, quantity, likelihood, shift, floor, correlation_time=epochs, reduced_chi2=misfit
        )

    def _reduced_chi2(self, row: Row, geometry: LinkGeometry, sent: Complexes) -> float:
        """What one wave leaves, over the most that noise and the fading of a surface can.

        Where the rig allows for no room, more than that is from scatterers, and their error lasts.
        """
        if self._is_lasting:
            return 1.0
        link, estimator = row[0], self.memory[row].estimator
        onward = float(hop_gain(link, geometry, self.setup.wavelength_m, len(link.terminals) - 2))
        faded_w = onward * np.vdot(sent, sent).real / self.feeds.boost(link, self.heard.plan)
        held = self.memory[row].reduced_chi2 * math.exp(-self._interval_s / _MISFIT_MEMORY_S)
        largest = max(held, estimator.multipath_w / (estimator.thermal_w + faded_w))
        self._note(row, reduced_chi2=largest)
        return largest

    def acquire(self, mover: str) -> list[Detection]:
        """From the last moments together, once there have been enough of them."""
        setup, found = self.setup, []
        if self.memory["epochs"] < self._patience or mover not in setup.spaces:
            return []
        space, travel_m = setup.spaces[mover], setup.speed_mps * setup.settings.search_s
        centre = space.at(space.prior(space.area.centre_m).mean, 0.0)
        for link, quantity in self._latest:
            summed = self.memory[link, quantity].summed
            epochs = min(self._correlation_time(link, quantity), self._patience)
            likelihood = PhaseLikelihood(summed / epochs)
            if link.mover == mover and likelihood.peak.curvature > _VAGUEST**-2:
                smear = min(travel_m / float(centre.geometry(link).hops_m[-1]), _MOST_SMEAR)
                turn = phase_per_cosine(link, quantity, setup.wavelength_m)
                floor = (_SHARPEST / turn) ** 2 + smear**2 / 2
                seen = self._observed(link, quantity, likelihood, 0.0, floor)
                name = f"{seen.name} search"
                found.append(replace(seen, name=name, likelihood=None, noise=Noise.MODELLED))
        return found

    def audit(self, mover: str) -> list[Detection]:
        return [] if self.memory["epochs"] % self._patience else self.acquire(mover)

    def _observed(
        self,
        link: Link,
        quantity: Quantity,
        phases: PhaseLikelihood,
        shift: float,
        floor: float,
        **more: float,
    ) -> Detection:
        """Of the cosine towards the centre of the source.

        Args:
            shift: By how much the wave's cosine exceeds that.
            floor: A variance to add.
            more: Further fields of the detection.
        """
        turn = phase_per_cosine(link, quantity, self.setup.wavelength_m)
        phase, height, curvature = phases.peak
        tempering = 1 + curvature * turn**2 * floor

        def likelihood(cosines: Floats) -> Floats:
            return np.minimum(phases(turn * (cosines + shift)) - height, 0) / tempering

        return self.detection(
            self.setup.model(link, [quantity], self.heard.plan.centre_s),
            quantity.name,
            np.array([phase / turn - shift]),
            np.array([[min(tempering / curvature, np.pi**2 / 3) / turn**2]]),
            noise=Noise.MODELLED if self._is_lasting else Noise.MEASURED,
            likelihood=None if self._is_lasting else likelihood,
            **more,
        )

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
        found = (
            ideal_field(self.setup, self.feeds, link, plan, truth.mean, conditions)
            for link in self.links_of(mover)
        )
        return [each for each in found if each]
