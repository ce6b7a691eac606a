"""Profiles that light wherever a mover may be for some seconds, and shares of the power by epoch.

After Palmucci et al., "Two-Timescale Joint Precoding Design and RIS Optimization for User Tracking
in Near-Field MIMO Systems".
"""

from collections.abc import Mapping

import numpy as np

from radiotrack.bounds.posterior import jacobian
from radiotrack.channel.aperture import hop
from radiotrack.channel.budget import noise_density
from radiotrack.channel.cascade import incident
from radiotrack.channel.links import Link, Pose, Terminal
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.geometry.manifolds import Euclidean
from radiotrack.measurement.arrival import Arrivals, chain_of
from radiotrack.measurement.models import phase_per_cosine
from radiotrack.planners.base import Planner
from radiotrack.ris.design import ProfileDesign
from radiotrack.ris.precoding import block_diagonalise, split_power
from radiotrack.ris.reflector import Reflector, uncertainty_region
from radiotrack.tracking.area import halton
from radiotrack.tracking.belief import Belief
from radiotrack.types import Complexes, Floats

_PLACES = 400
_WIDENING = 1.4
"""How much further into the tails of the prediction our design looks than the paper's."""
_ON_TIME_S = 1e-6
_RESERVE = 0.15
"""The part of the power that is always shared equally, so that a surface is heard to come back."""


class Fan(Planner):
    """Keeps the profiles in force, and designs the next ones a little in each epoch.

    Attributes:
        links: One through each surface.
        profiles: Likewise, those in force.
        reflectors: Likewise. A field squared is the watts at one receive antenna, when the surfaces
            share the power equally.
    """

    def __init__(self, arrivals: Arrivals) -> None:
        self._arrivals, self._setup = arrivals, arrivals.setup
        by_surface = {
            link.surface: link for link in reversed(list(arrivals.readings)) if link.surface
        }
        self.links = [link for link in arrivals.readings if by_surface.get(link.surface) is link]
        feeds = dict.fromkeys(link.transmitter for link in self.links)
        self._beams = {feed: self._separate(feed) for feed in feeds if feed.is_analogue}
        self.reflectors = [self._reflector(link) for link in self.links]
        self.profiles: list[Complexes] = []
        self._designs: list[ProfileDesign] = []
        self._due_s = 0.0

    def _separate(self, feed: Terminal) -> Complexes:
        """``[chain, element]`` beams that each light one surface and miss the others."""
        panels = [link.terminals[1].mounted for link in self.links if link.transmitter is feed]
        key = f"rig.radios.{feed.node}.antennas"
        if self._setup.rig.radios[feed.node].channels != len(panels):
            raise InputError(
                f"{key}: expected a chain for each of the {len(panels)} surfaces that it feeds"
            )
        try:
            return block_diagonalise(
                [hop(feed.mounted, each, self._setup.wavelength_m) for each in panels]
            )
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _reflector(self, link: Link) -> Reflector:
        rig, feed, panel = self._setup.rig, link.transmitter, link.terminals[1]
        beam = (
            self._beams[feed][chain_of(link, self._arrivals.readings)] if feed.is_analogue else None
        )
        poses = [Pose(each.mounted.position_m, each.mounted.rotation) for each in (feed, panel)]
        field = incident(rig, link, poses, beam) * link.receiver.mounted.gain**0.5
        states = rig.surfaces[panel.node].states(rig.waveform.carrier_hz)
        return Reflector(panel.mounted, field.astype(complex), self._setup.wavelength_m, states)

    def plan(self, time_s: Floats, guides: Mapping[str, Belief]) -> Plan:
        """The profiles in force, and beams that carry this epoch's shares of the power."""
        slots, rig = len(time_s), self._setup.rig
        profiles = {
            name: np.ones((slots, each.size), complex) for name, each in rig.surfaces.items()
        }
        for link, profile in zip(self.links, self._renewed(float(time_s[0]), guides), strict=True):
            profiles[link.terminals[1].node] = np.tile(profile, (slots, 1))
        beams = {}
        for feed, weights in self._beams.items():
            own = [link.transmitter is feed for link in self.links]
            shares = self._shares(guides, float(time_s[0]))[own]
            beams[feed.node] = np.tile(
                np.sqrt(shares / shares.mean())[:, None] * weights, (slots, 1, 1)
            )
        return Plan(time_s, profiles, beams, kind="track")

    def _renewed(self, time_s: float, guides: Mapping[str, Belief]) -> list[Complexes]:
        settings, interval_s = self._setup.settings, self._setup.rig.timing.interval_s
        left_s = max(self._due_s - time_s, 0.0) if self.profiles else 0.0
        if left_s <= settings.lead_s + _ON_TIME_S and not self._designs:
            self._designs = self._begin(guides, left_s)
        if left_s < interval_s / 2:
            self.profiles = [design.finish() for design in self._designs]
            self._designs, self._due_s = [], time_s + settings.renewal_s
        elif self._designs:
            share = 1 - left_s / (min(settings.lead_s, settings.renewal_s) + interval_s)
            for index, design in enumerate(self._designs):
                design.advance(share * len(self._designs) - index)
        return self.profiles

    def _begin(self, guides: Mapping[str, Belief], wait_s: float) -> list[ProfileDesign]:
        """One design serves every mover that listens to a surface."""
        rig, movers = self._setup.rig, dict.fromkeys(link.mover for link in self._arrivals.readings)
        places, weights = zip(
            *(self._ahead(each, guides.get(each), wait_s) for each in movers), strict=True
        )
        chances = np.concatenate([each / each.sum() for each in weights])
        designs = []
        for link, reflector in zip(self.links, self.reflectors, strict=True):
            noise_w = (
                noise_density(rig.radios[link.receiver.node].noise_figure_db)
                * rig.waveform.sample_rate_hz
            )
            places_m = np.vstack(places) + link.receiver.mounted.position_m * [0, 0, 1]
            designs.append(
                ProfileDesign(reflector, places_m, chances, self._setup.settings.design, noise_w)
            )
        return designs

    def _ahead(self, mover: str, belief: Belief | None, wait_s: float) -> tuple[Floats, Floats]:
        """``[place, 3]`` where a mover may be while the next profiles last, with weights."""
        settings, space = self._setup.settings, self._setup.spaces[mover]
        anywhere = space.area.places(halton(_PLACES, 3))
        if belief is None:
            return anywhere, np.ones(_PLACES)
        pose = space.at(belief.mean, 0.0).body
        if settings.design == "focus":
            return (pose.position_m + wait_s * pose.velocity_mps)[None], np.ones(1)
        span_s = max(settings.renewal_s - self._setup.rig.timing.interval_s, 0.0)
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

    def _shares(self, guides: Mapping[str, Belief], time_s: float) -> Floats:
        """``[surface]`` those that let the least noise into the state, for a fixed Kalman gain."""
        setup, equal = self._setup, np.full(len(self.links), 1 / len(self.links))
        belief = guides.get(self.links[0].mover) if len(setup.spaces) == 1 else None
        if (
            belief is None
            or not setup.settings.allocate_power
            or not (found := self.weaknesses(belief))
        ):
            return equal
        variances, weaknesses, reserve = found
        models = [
            setup.model(link, self._arrivals.readings[link][:1], time_s) for link in self.links
        ]

        def cosines(states: Floats) -> Floats:
            return np.hstack([model(states) for model in models])

        slopes = jacobian(cosines, belief.manifold, Euclidean(len(models)), belief.mean)
        across = slopes @ belief.covariance
        gain = np.linalg.solve(across @ slopes.T + np.diag(variances), across)[:, :6]
        shares = split_power(np.vecdot(gain, gain) * weaknesses)
        return shares + reserve * (equal - shares)

    def weaknesses(self, belief: Belief) -> tuple[Floats, Floats, float] | None:
        """``[surface]`` variances of the cosines and inverse powers at equal shares, and a reserve."""
        variances, weaknesses = [], []
        for link in self.links:
            quantity = self._arrivals.readings[link][0]
            row, count = (
                self._arrivals.rows[link, quantity],
                link.receiver.array.shape[quantity.axis],
            )
            if not row.thermal_w:
                return None
            aperture = (
                phase_per_cosine(link, quantity, self._setup.wavelength_m) ** 2
                * count
                * (count**2 - 1)
                / 6
            )
            weaknesses.append(1 / max(row.signal_w, row.thermal_w / count))
            variances.append((row.thermal_w + max(row.multipath_w, 0)) * weaknesses[-1] / aperture)
        return np.array(variances), np.array(weaknesses), _RESERVE
