"""Profiles that light wherever a mover may be for some seconds, and shares of the power by epoch.

After Palmucci et al., "Two-Timescale Joint Precoding Design and RIS Optimization for User Tracking
in Near-Field MIMO Systems". Where the slots are sequenced or switched, each profile also turns
its sign within the epoch, which sets a surface's wave apart from whatever else its feed lights.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from radiotrack.bounds.posterior import jacobian
from radiotrack.channel.budget import noise_density
from radiotrack.channel.links import Link, Terminal
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.geometry.manifolds import Euclidean
from radiotrack.measurement.base import Readings, Setup
from radiotrack.measurement.feeds import Feeds
from radiotrack.planners.base import Planner
from radiotrack.ris.design import ProfileDesign
from radiotrack.ris.precoding import block_diagonalise, split_power
from radiotrack.ris.reflector import Reflector, uncertainty_region
from radiotrack.state.area import halton
from radiotrack.state.bodies import UP
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Complexes, Floats

_PLACES = 400
_WIDENING = 1.4
"""How much further into the tails of the prediction our design looks than the paper's."""
_ON_TIME_S = 1e-6
_RESERVE = 0.15
"""The part of the power that is always shared equally, so that a surface is heard to come back."""


class Needs(NamedTuple):
    """What the power is shared out by, each as it would be with equal shares.

    Attributes:
        variances: ``[surface]`` of the cosines.
        weaknesses: ``[surface]`` the inverse of the power to be expected.
        reserve: The part of the power that is shared equally all the same.
    """

    variances: Floats
    weaknesses: Floats
    reserve: float


class Fan(Planner):
    """Keeps the profiles in force, and designs the next ones a little in each epoch.

    Attributes:
        links: One through each surface.
        profiles: Likewise, those in force.
        reflectors: Likewise. A field squared is the watts at one receive antenna, when the surfaces
            share the power equally.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        self._feeds = Feeds(setup.rig, readings)
        first: dict[Terminal, Link] = {}
        for link in (each for each in readings if each.surface):
            first.setdefault(link.terminals[1], link)
        self.links = list(first.values())
        feeds = dict.fromkeys(link.transmitter for link in self.links)
        self._beams = {feed: self._separate(feed) for feed in feeds if feed.is_analogue}
        self.reflectors = [self._reflector(link) for link in self.links]
        self.profiles: list[Complexes] = []
        self._designs: list[ProfileDesign] = []
        self._due_s, self._boosts = 0.0, np.ones(len(self.links))
        self._variances = np.full(len(self.links), np.nan)

    def _separate(self, feed: Terminal) -> Complexes:
        """``[chain, element]`` beams that each light one surface and miss the others."""
        links = [link for link in self.links if link.transmitter is feed]
        key = f"rig.radios.{feed.node}.antennas"
        if self.setup.rig.radios[feed.node].channels != len(links):
            raise InputError(
                f"{key}: expected a chain for each of the {len(links)} surfaces that it feeds"
            )
        try:
            return block_diagonalise([self._feeds.hop(link) for link in links])
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _reflector(self, link: Link) -> Reflector:
        rig, feeds, (feed, panel, receiver) = self.setup.rig, self._feeds, link.terminals
        gains = feeds.hop(link)
        field = self._beams[feed][feeds.chains[link]] @ gains if feed.is_analogue else gains[0]
        states = rig.surfaces[panel.node].states(rig.waveform.carrier_hz)
        return Reflector(
            panel.mounted, field * receiver.mounted.gain**0.5, self.setup.wavelength_m, states
        )

    def _signs(self, reflector: Reflector, slots: int) -> Floats:
        """``[slot]`` + − − + …, which also cancels a path whose phase turns steadily."""
        has_both = reflector.states is None or len(reflector.states) % 2 == 0
        if has_both and self.setup.rig.timing.switched:  # so that every capture spans a jump
            return np.resize([1.0, -1.0], slots)
        if not (self.setup.rig.timing.sequenced and has_both):
            return np.ones(slots)
        return np.resize([1.0, -1.0, -1.0, 1.0], slots)

    def plan(self, time_s: Floats, predictions: Mapping[str, Belief]) -> Plan:
        """The profiles in force, and beams that carry this epoch's shares of the power."""
        slots, start_s, surfaces = len(time_s), float(time_s[0]), self.setup.rig.surfaces
        profiles = {name: np.ones((slots, each.size), complex) for name, each in surfaces.items()}
        held = self._renewed(start_s, predictions)
        for link, reflector, profile in zip(self.links, self.reflectors, held, strict=True):
            profiles[link.sight] = self._signs(reflector, slots)[:, None] * profile
        beams, shares = {}, self._shares(predictions, start_s) if self._beams else self._boosts
        for feed, weights in self._beams.items():
            own = [each.transmitter is feed for each in self.links]
            self._boosts[own] = shares[own] / shares[own].mean()
            boosted = np.sqrt(self._boosts[own])[:, None] * weights
            beams[feed.node] = boosted[None].repeat(slots, axis=0)
        return Plan(time_s, profiles, beams, kind="track")

    def _renewed(self, time_s: float, predictions: Mapping[str, Belief]) -> list[Complexes]:
        settings, interval_s = self.setup.settings, self.setup.rig.timing.interval_s
        left_s = max(self._due_s - time_s, 0.0) if self.profiles else 0.0
        if left_s <= settings.lead_s + _ON_TIME_S and not self._designs:
            self._designs = self._begin(predictions, left_s)
        if left_s < interval_s / 2:
            self.profiles = [design.finish() for design in self._designs]
            self._designs, self._due_s = [], time_s + settings.renewal_s
        elif self._designs:
            share = 1 - left_s / (min(settings.lead_s, settings.renewal_s) + interval_s)
            for index, design in enumerate(self._designs):
                design.advance(share * len(self._designs) - index)
        return self.profiles

    def _begin(self, predictions: Mapping[str, Belief], wait_s: float) -> list[ProfileDesign]:
        """One design serves every mover that listens to a surface."""
        rig, method = self.setup.rig, self.setup.settings.design
        movers = dict.fromkeys(link.mover for link in self.readings if link.surface)
        regions = [self._ahead(mover, predictions.get(mover), wait_s) for mover in movers]
        places_m = np.vstack([places_m for places_m, _ in regions])
        chances = np.concatenate([weights / weights.sum() for _, weights in regions])
        designs = []
        for link, reflector in zip(self.links, self.reflectors, strict=True):
            density = noise_density(rig.radios[link.receiver.node].noise_figure_db)
            antennas_m = places_m + link.receiver.mounted.position_m * UP
            noise_w = density * rig.waveform.sample_rate_hz
            designs.append(ProfileDesign(reflector, antennas_m, chances, method, noise_w))
        return designs

    def _ahead(self, mover: str, belief: Belief | None, wait_s: float) -> tuple[Floats, Floats]:
        """``[place, 3]`` where a mover may be while the next profiles last, with weights."""
        settings, space = self.setup.settings, self.setup.spaces[mover]
        anywhere = space.area.places(halton(_PLACES, 3))
        if belief is None:
            return anywhere, np.ones(_PLACES)
        pose = space.at(belief.mean, 0.0).body
        if settings.design == "focus":
            return (pose.position_m + wait_s * pose.velocity_mps)[None], np.ones(1)
        span_s = max(settings.renewal_s - self.setup.rig.timing.interval_s, 0.0)
        ahead_s = wait_s + np.linspace(0, span_s, _PLACES)[:, None, None]
        onward = np.eye(2, 6) + ahead_s * np.eye(2, 6, 3)
        drift = np.diag(space.body.agility.acceleration_noise[:2] ** 2) * ahead_s**3 / 3
        ground_m, weights = uncertainty_region(
            onward @ np.append(pose.position_m, pose.velocity_mps),
            onward @ belief.covariance[:6, :6] @ onward.mT + drift,
            _PLACES,
            _WIDENING if settings.design == "fan" else 1.0,
        )
        places_m = np.column_stack([ground_m, anywhere[:, 2]])
        inside = (space.area.outside_m(places_m) == 0) | (not space.area.is_stated)
        return (places_m[inside], weights[inside]) if inside.any() else (anywhere, np.ones(_PLACES))

    def _shares(self, predictions: Mapping[str, Belief], time_s: float) -> Floats:
        """``[surface]`` those that let the least noise into the state, for a fixed Kalman gain."""
        setup, equal = self.setup, np.full(len(self.links), 1 / len(self.links))
        belief = predictions.get(self.links[0].mover)
        if belief is None or len(setup.spaces) > 1 or not setup.settings.allocate_power:
            return equal
        latest = {each.source: each for each in reversed(Prediction.of(belief).detections)}
        for at, link in enumerate(self.links):
            if link.name in latest:
                self._variances[at] = self.variance(link, latest[link.name]) * self._boosts[at]
        if np.isnan(self._variances).any():  # until every surface has been heard
            return equal
        needs = self.needs(belief, self._variances)
        models = [setup.model(e, self.readings[e][:1], time_s) for e in self.links]

        def cosines(states: Floats) -> Floats:
            return np.hstack([model(states) for model in models])

        slopes = jacobian(cosines, belief.manifold, Euclidean(len(models)), belief.mean)
        across = slopes @ belief.covariance
        gain = np.linalg.solve(across @ slopes.T + np.diag(needs.variances), across)[:, :6]
        shares = split_power(np.vecdot(gain, gain) * needs.weaknesses)
        return shares + needs.reserve * (equal - shares)

    def variance(self, link: Link, detection: Detection) -> float:
        """Of the cosine that a link's detection gives."""
        return detection.covariance.item(0)

    def needs(self, belief: Belief, variances: Floats) -> Needs:
        """From the ``[surface]`` variances that were last detected, had the shares been equal."""
        return Needs(variances, variances, _RESERVE)
