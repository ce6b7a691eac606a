"""The angle of arrival (AoA) at a digital array, from captures that need share no phase."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from radiotrack.channel.aperture import hop
from radiotrack.channel.cascade import beams_of, incident, wavefront
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link, LinkGeometry
from radiotrack.epoch import Plan, Response
from radiotrack.estimation.array_covariance import PhaseLikelihood, RowEstimator
from radiotrack.measurement.base import Guides, Observable, Readings, Setup
from radiotrack.measurement.models import Quantity, phase_per_cosine
from radiotrack.ris.codebook import focus
from radiotrack.tracking.belief import Belief, square_root
from radiotrack.tracking.observation import Observation
from radiotrack.types import Complexes

_RING = np.exp(2j * np.pi * np.arange(7) / 7)
CLOUD = np.sqrt(2) * np.column_stack([_RING.real, _RING.imag, 0 * _RING.real])
"""Level points with zero mean and unit covariance."""
_SPOT_REPEATS = 3.0
"""About how many epochs see the same error in a bright spot, which so does not average out."""
_SHARPEST = 0.07
"""In radians of phase. A search takes each wave from a surface's centre, which is no truer."""
_VAGUEST = 0.6
"""In radians of phase. The peak of a wider likelihood is mostly noise."""

Row = tuple[Link, Quantity]


def chain_of(link: Link, links: Readings) -> int:
    """Which of its transmitter's chains serves a link. Analogue beams go to surfaces in turn."""
    siblings = [e.surface for e in links if e.transmitter is link.transmitter and e.surface]
    if link.surface is None or not link.transmitter.is_analogue:
        return 0
    return list(dict.fromkeys(siblings)).index(link.surface)


def beam_of(link: Link, links: Readings, plan: Plan) -> Complexes | None:
    """``[element]`` weights of that chain, if it has any."""
    if not link.transmitter.is_analogue:
        return None
    return beams_of(link.transmitter, plan.beams)[0, chain_of(link, links)]


class Arrivals(Observable):
    """One cosine for each axis of each receiver's array.

    Attributes:
        rows: The estimator of each.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        repeats, interval_s = self._repeats(setup.speed_mps), setup.rig.timing.interval_s
        self.rows = {
            (link, quantity): RowEstimator(
                link.receiver.array.shape[quantity.axis], interval_s, repeats
            )
            for link, quantities in readings.items()
            for quantity in quantities
        }
        self._latest: dict[Row, PhaseLikelihood] = {}
        self._summed: dict[Row, Complexes] = {}
        self._patience = max(1, round(setup.settings.search_s / interval_s))
        self._epochs = 0

    def _repeats(self, speed_mps: float) -> float:
        memory_s = self.setup.settings.multipath_memory_s
        if memory_s is None:
            return self.setup.repeats(speed_mps, self.setup.wavelength_m)
        return memory_s and max(1.0, memory_s / self.setup.rig.timing.interval_s)

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Take each row's likelihood, and add it to that of the last moments."""
        super().listen(plan, responses)
        self._latest, self._epochs = {}, self._epochs + 1
        for (link, quantity), estimator in self.rows.items():
            response, array = responses[link.receiver.node], link.receiver.array
            stream, beam = (
                link.stream + chain_of(link, self.readings),
                beam_of(link, self.readings, plan),
            )
            summed = np.exp(-1 / self._patience) * self._summed.get((link, quantity), 0)
            if (slots := response.heard(stream)).any():
                grid = response.values[slots, : array.size, stream].reshape(
                    slots.sum(), *array.shape[::-1], -1
                )
                along = np.moveaxis(grid, 2 - quantity.axis, 0)
                boost = 1.0 if beam is None else float(np.vdot(beam, beam).real)
                noise_w = float(response.noise_variance[slots].mean())
                if look := estimator.look(
                    along.reshape(len(along), -1, along.shape[-1]), noise_w, boost
                ):
                    self._latest[link, quantity], summed = look, summed + look.coefficients
            self._summed[link, quantity] = summed

    def follow(self, guides: Guides) -> list[tuple[str, Observation]]:
        plan, found = self.heard.plan, []
        for (link, quantity), look in self._latest.items():
            if guide := guides.get(link.mover):
                repeats = self._repeats(self.setup.speeds_mps(link.mover, guide)[0])
                shift, variance = self._bright_spot(link, quantity, plan, guide)
                each = self._observation(
                    (link, quantity), look, "", shift, _SPOT_REPEATS * variance
                )
                found.append(
                    (link.mover, replace(each, repeats=max(repeats, 1.0), is_nominal=bool(repeats)))
                )
        return found

    def acquire(self, mover: str) -> list[Observation]:
        """From the last moments together, once there have been enough of them."""
        setup, found = self.setup, []
        space, repeats = setup.spaces[mover], max(self._repeats(setup.speed_mps), 1.0)
        centre = space.at(space.prior(space.area.centre_m).mean, 0.0)
        for (link, quantity), summed in self._summed.items():
            if link.mover != mover or self._epochs < self._patience or not np.any(summed):
                continue
            look = PhaseLikelihood(summed / min(repeats, self._patience))
            if look.peak()[2] > _VAGUEST**-2:
                moved = setup.speed_mps * setup.settings.search_s / centre.geometry(link).hops_m[-1]
                turn = phase_per_cosine(link, quantity, setup.wavelength_m)
                floor = (_SHARPEST / turn) ** 2 + min(float(moved), 0.2) ** 2 / 2
                each = self._observation((link, quantity), look, " search", 0.0, floor)
                found.append(replace(each, likelihood=None, is_nominal=True))
        return found

    def audit(self, mover: str) -> list[Observation]:
        return [] if self._epochs % self._patience else self.acquire(mover)

    def _observation(
        self, row: Row, look: PhaseLikelihood, label: str, shift: float, floor: float
    ) -> Observation:
        """Of the cosine towards the centre of the source, which lies ``shift`` short of the wave's."""
        link, quantity = row
        turn = phase_per_cosine(link, quantity, self.setup.wavelength_m)
        phase, _, bend = look.peak()
        tempering = 1 + bend * turn**2 * floor
        return self.observation(
            self.setup.model(link, [quantity], self.heard.plan.centre_s),
            quantity.name + label,
            np.array([phase / turn - shift]),
            np.array([[min(tempering / bend, np.pi**2 / 3) / turn**2]]),
            likelihood=lambda cosines: look(turn * (cosines + shift)) / tempering,
        )

    def _bright_spot(
        self, link: Link, quantity: Quantity, plan: Plan, belief: Belief
    ) -> tuple[float, float]:
        """By how much the cosine of a surface's wave exceeds that of its centre, and its variance.

        A spread beam reaches each place from one strip of the surface, which can be 20 cm from the
        centre. At a single place that point jumps about near the pattern's nulls, but its mean over
        the belief, weighted by power, does not.
        """
        if link.surface is None:
            return 0.0, 0.0
        space = self.setup.spaces[link.mover]
        geometry = space.at(belief.mean, plan.centre_s).geometry(link)
        panel, receiver = link.surface.at(geometry.poses[1]), geometry.poses[2]
        places_m = (
            receiver.position_m + CLOUD @ square_root(space.body.position_covariance(belief)).T
        )
        terms = wavefront(panel, places_m, self.setup.wavelength_m) * self.sent(
            link, plan, geometry
        )
        fields = terms.sum(-1, keepdims=True)
        powers, moments = (
            np.abs(fields) ** 2 + 1e-60,
            (terms @ panel.offsets_m * fields.conj()).real,
        )
        offset_m = moments.sum(0) / powers.sum()
        scatter_m2 = ((moments - offset_m * powers) ** 2 / powers).sum() / powers.sum()
        spot = LinkGeometry(
            [geometry.poses[1]._replace(position_m=panel.position_m + offset_m), receiver]
        )
        return float(quantity(spot) - quantity(geometry)), float(scatter_m2 / spot.length_m**2)

    def sent(self, link: Link, plan: Plan, geometry: LinkGeometry) -> Complexes:
        """``[element]`` in √W, as the last array before the receiver sends it."""
        rig, beam = self.setup.rig, beam_of(link, self.readings, plan)
        if link.surface is not None:
            return incident(rig, link, geometry.poses, beam) * plan.profiles[link.surface.node][0]
        first = np.eye(1, link.transmitter.array.size)[0]
        return rig.radios[link.transmitter.node].power_w ** 0.5 * (first if beam is None else beam)

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Observation]:
        """With the gain unknown in each slot. Fading and the room count as white across the array."""
        return [
            each
            for link in self.links_of(mover)
            for each in self._ideal(link, plan, truth, conditions)
        ]

    def _ideal(
        self, link: Link, plan: Plan, truth: Belief, conditions: Conditions
    ) -> Iterator[Observation]:
        setup, slots = self.setup, len(plan.time_s)
        geometry = setup.spaces[link.mover].at(truth.mean, plan.centre_s).geometry(link)
        antennas, source = (
            link.receiver.at(geometry.poses[-1]),
            link.terminals[-2].at(geometry.poses[-2]),
        )
        sent = self.sent(link, plan, geometry) * conditions.transmission[link.sight] ** 0.5
        terms = hop(antennas, source, setup.wavelength_m, single=True) * sent
        signal_w = float(np.mean(np.abs(terms.sum(-1)) ** 2))
        faded = 1 / (1 + conditions.rice_factor[link.sight])
        noise_w = conditions.noise_variance[link.receiver.node] / setup.rig.bins.shape[1]
        noise_w += faded * np.vdot(terms[0], terms[0]).real
        steered = terms[0].sum()
        if link.surface is not None:
            bare = terms[0] / plan.profiles[link.surface.node][0]
            steered = bare @ focus(
                bare, setup.rig.surfaces[link.surface.node].states(setup.rig.waveform.carrier_hz)
            )
        noise_w += conditions.clutter * abs(steered) ** 2
        for quantity in self.readings[link] if signal_w else ():
            along = antennas.elements_m[:, quantity.axis] * 2 * np.pi / setup.wavelength_m
            information = 2 * slots * (1 - faded) * signal_w / noise_w * (along @ along)
            model = setup.model(link, [quantity], plan.centre_s)
            yield self.observation(
                model, quantity.name, model(truth.mean), np.array([[1 / information]])
            )
