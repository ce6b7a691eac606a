"""A receiver that tracks itself by the waves of several surfaces, whose profiles follow it.

After Palmucci et al., "Two-Timescale Joint Precoding Design and RIS Optimization for User Tracking
in Near-Field MIMO Systems". The ``ekf`` tracker is the paper's, with its measurement.
"""

from functools import partial
from typing import Literal

import numpy as np

from radiotrack.channel.aperture import hop
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan
from radiotrack.measurement.array_bound import ideal_field
from radiotrack.measurement.arrival import Arrivals, Captures
from radiotrack.measurement.base import Observable, Predictions, Readings
from radiotrack.measurement.models import AOA, phase_per_cosine
from radiotrack.planners.base import Planner
from radiotrack.planners.fan import Fan, Needs
from radiotrack.rig.settings import Settings
from radiotrack.ris.reflector import cloud
from radiotrack.schema import NonNegative
from radiotrack.tracker.manager import Policy
from radiotrack.tracker.system import defaults
from radiotrack.tracker.tracker import Tracker
from radiotrack.tracking import Belief, ErrorStateFilter, Filter
from radiotrack.tracking.detection import Detection
from radiotrack.types import Complexes, Floats

_TINY = 1e-30
_LEAST_SHARE = 1e-6


class NearFieldSettings(Settings):
    """The keys of the paper's own filter."""

    noise_margin: NonNegative = 0.5
    """For the `ekf` tracker: the paper's α, the share that is added to the noise for multipath."""
    wavefront: Literal["centre", "profile"] = "centre"
    """For the `ekf` tracker: whether it expects a wave from each surface's centre, or the field of
    the profile in force."""


class NearField(Tracker):
    """A row of antennas at a known height and heading."""

    Settings = defaults(
        NearFieldSettings,
        planner="fan",
        speed_mps=1.5,
        acceleration_noise=0.5**0.5,
        heading_deg=0.0,
        multipath_memory_s=0.0,
        search_s=0.3,
        lost_std_m=4.0,
    )
    trackers = ("ukf", "eskf", "ekf")

    @property
    def _is_published(self) -> bool:
        return self.tracker == "ekf"

    def observable(self, kind: type[Observable], readings: Readings) -> Observable:
        return (Pairs if self._is_published and kind is Arrivals else kind)(self.setup, readings)

    def make_planner(self) -> Planner:
        pairs = self.find(Pairs)
        return _PublishedFan(self.setup, pairs.readings) if pairs else super().make_planner()

    def filter(self) -> Filter:
        """The paper's filter has no gate."""
        return ErrorStateFilter(gate_probability=None) if self._is_published else super().filter()

    def policy(self, mover: str) -> Policy:
        """Nor does it ever give a track up."""
        return Policy() if self._is_published else super().policy(mover)


class Pairs(Arrivals):
    """The published measurement: the phase within each of the disjoint pairs of antennas.

    It takes the noise from the received power, and leaves the multipath to a fixed margin.
    """

    def audit(self, mover: str) -> list[Detection]:
        return []

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        heard = ((link, self.captures(link)) for link in self.readings if link.mover in predictions)
        return [(link.mover, self._phasors(link, each)) for link, each in heard if each]

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
        """For this measurement's own bound, with the true fading and noise."""
        found = (
            ideal_field(self.setup, self.feeds, link, plan, truth.mean, conditions, in_pairs=True)
            for link in self.links_of(mover)
        )
        return [each for each in found if each]

    def _phasors(self, link: Link, captures: Captures) -> Detection:
        plan, settings = self.heard.plan, self.setup.settings
        assert isinstance(settings, NearFieldSettings)
        values = captures.values.astype(complex)
        phasors = _products(values.mT).sum((0, 1))
        received_w = max(float((np.abs(values) ** 2).sum((0, 2)).mean()), _TINY)
        variance = captures.noise_w * (1 + settings.noise_margin) / received_w
        predict = self._from_centre if settings.wavefront == "centre" else self._through_profile
        size = 2 * len(phasors)
        return Detection(
            link.name,
            _on_circle(phasors),
            variance * np.eye(size),
            partial(predict, link, plan),
            source=link.name,
            rates=np.ones(size, bool),  # which keeps them out of a search
        )

    def _from_centre(self, link: Link, plan: Plan, states: Floats) -> Floats:
        cosines = self.setup.model(link, [AOA[0]], plan.centre_s)(states)
        phasors = np.exp(1j * phase_per_cosine(link, AOA[0], self.setup.wavelength_m) * cosines)
        return np.repeat(phasors, link.receiver.array.size // 2, axis=-1).view(float)

    def _through_profile(self, link: Link, plan: Plan, states: Floats) -> Floats:
        geometry = self.setup.spaces[link.mover].at(states, plan.centre_s).geometry(link)
        ends = link.receiver.at(geometry.poses[-1]), link.terminals[-2].at(geometry.poses[-2])
        sent = self.feeds.sent(link, plan, geometry)
        fields = hop(*ends, self.setup.wavelength_m) @ sent[..., None]
        return _on_circle(_products(fields[..., 0]))


class _PublishedFan(Fan):
    """Shares the power by the mean inverse power over the belief."""

    def variance(self, link: Link, detection: Detection) -> float:
        turn = phase_per_cosine(link, AOA[0], self.setup.wavelength_m)
        return detection.covariance.item(0) / (len(detection.value) // 2 * turn**2)

    def needs(self, belief: Belief, variances: Floats) -> Needs:
        places_m = cloud(belief.mean[:3], belief.covariance)
        fields = [
            each.cascade(places_m) @ profile
            for each, profile in zip(self.reflectors, self.profiles, strict=True)
        ]
        return Needs(variances, (1 / (np.abs(fields) ** 2 + _TINY)).mean(-1), _LEAST_SHARE)


def _products(fields: Complexes) -> Complexes:
    """``[..., pair]`` from ``[..., antenna]``."""
    return fields[..., 1::2] * fields[..., : fields.shape[-1] // 2 * 2 : 2].conj()


def _on_circle(phasors: Complexes) -> Floats:
    """Real and imaginary parts in turn, of ``[..., pair]`` scaled to unit length."""
    return np.exp(1j * np.angle(phasors)).view(float)
