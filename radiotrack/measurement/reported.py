"""Ranges, range rates and angles that other equipment measured, and reports as numbers."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from radiotrack.channel.links import Link, LinkGeometry, Pose
from radiotrack.epoch import Plan, Response
from radiotrack.geometry.manifolds import wrap
from radiotrack.measurement.base import Guides, Observable, Readings, Setup
from radiotrack.measurement.models import AZIMUTH, ELEVATION, RANGE, RANGE_RATE, LinkModel
from radiotrack.tracking.observation import Observation
from radiotrack.tracking.state import Placement
from radiotrack.types import Floats

QUANTITIES = (RANGE, RANGE_RATE, AZIMUTH, ELEVATION)
_USUAL_STDS = (0.1, 0.1, np.radians(3), np.radians(3))
_USUAL_IN_FLIGHT_MPS = 1.0
"""Of the rate to a satellite, whose bursts are short and whose orbit is known only roughly."""

REPORT = np.dtype(
    [
        ("time_s", float),
        ("link", int),  # its place among the observable's links
        ("quantity", int),  # its place in QUANTITIES
        ("value", float),
        ("std", float),  # NaN for that of the rig's settings
        ("position_m", float, 3),  # of the transmitter, or NaN where the rig places it
        ("velocity_mps", float, 3),
    ]
)
"""One measured number. An epoch's come in ``Plan.notes["reports"]``."""
Reports = np.ndarray[tuple[int, ...], np.dtype[np.void]]

_MOST_KEPT = 400
"""Reports that a search looks back over."""
_PASS_S = 30.0
"""How long those of a transmitter in flight are kept. It outruns any mover meanwhile."""


@dataclass(frozen=True)
class ReportModel:
    """From ``[..., size]`` states to what ``[report]`` of one link and quantity would read.

    The mover coasts from the time of the state to that of each report.
    """

    model: LinkModel
    reports: Reports

    def __call__(self, states: Floats) -> Floats:
        model, reports = self.model, self.reports
        link, since_s = model.link, reports["time_s"] - model.time_s
        is_lone = len(reports) == 1  # and so shares its placement with the other links
        if not is_lone:
            *leading, size = states.shape
            states = np.broadcast_to(states[..., None, :], (*leading, len(reports), size))
        placement = model.space.at(states, model.time_s)
        readings = model.read(placement, link, self._geometry(placement, since_s))[..., 0]
        if model.quantities[0] is RANGE:
            readings = readings + since_s.squeeze() * placement.added_rate_mps(link)
        if is_lone:
            readings = readings[..., None]
        if model.quantities[0] is AZIMUTH:  # the cut goes opposite to what was measured
            return reports["value"] + wrap(readings - reports["value"])
        return readings

    def _geometry(self, placement: Placement, since_s: Floats) -> LinkGeometry:
        link, places_m = self.model.link, self.reports["position_m"]
        if not since_s.any() and np.isnan(places_m).all():
            return placement.geometry(link)
        spans_s, velocities_mps = since_s[:, None], self.reports["velocity_mps"]
        if len(since_s) == 1:
            spans_s, velocities_mps, places_m = spans_s[0], velocities_mps[0], places_m[0]
        sender, receiver = (
            pose._replace(position_m=pose.position_m + spans_s * pose.velocity_mps)
            for pose in map(placement.pose, link.terminals)
        )
        moved_m = np.nan_to_num(places_m - link.transmitter.mounted.position_m)
        velocity_mps = sender.velocity_mps + velocities_mps
        return LinkGeometry(
            [Pose(sender.position_m + moved_m, sender.rotation, velocity_mps), receiver]
        )


class Reported(Observable):
    """One observation for each quantity of each link that an epoch has reports of.

    While no filter follows a mover its reports are kept, so that a search can take together those
    that came one by one: for ``settings.search_s``, or without end if it cannot accelerate.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        settings, self._links = setup.settings, list(readings)
        angle = settings.angle_std_deg and np.radians(settings.angle_std_deg)
        self._stds = settings.range_std_m, settings.range_rate_std_mps, angle, angle
        self._movers = np.array([link.mover for link in self._links])
        self._latest: dict[str, Reports] = {}
        self._kept: dict[str, Reports] = dict.fromkeys(setup.spaces, np.empty(0, REPORT))

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Take the reports of the next epoch."""
        super().listen(plan, responses)
        reports = np.asarray(plan.notes["reports"], REPORT)
        for mover, kept in self._kept.items():
            self._latest[mover] = reports[self._movers[reports["link"]] == mover]
            if self.setup.spaces[mover].body.agility.acceleration_noise.any():
                flies = kept["velocity_mps"].any(-1)
                lasts_s = np.where(flies, _PASS_S, self.setup.settings.search_s)
                kept = kept[kept["time_s"] > plan.time_s[0] - lasts_s]
            self._kept[mover] = np.concatenate([kept[-_MOST_KEPT:], self._latest[mover]])

    def follow(self, guides: Guides) -> list[tuple[str, Observation]]:
        found = []
        for mover, guide in guides.items():
            if guide.is_tracked and not guide.misses:  # the filter has had the earlier ones
                self._kept[mover] = self._latest[mover]
            reports = self._latest[mover] if guide.is_tracked else self._kept[mover]
            found += [(mover, each) for each in self._observations(reports)]
        return found

    def acquire(self, mover: str) -> list[Observation]:
        return self._observations(self._kept[mover])

    def _observations(self, reports: Reports) -> list[Observation]:
        groups = defaultdict(list)
        for row, key in enumerate(reports[["link", "quantity"]].tolist()):
            groups[key].append(row)
        return [
            self._observation(self._links[link], quantity, reports[rows])
            for (link, quantity), rows in groups.items()
        ]

    def _observation(self, link: Link, number: int, reports: Reports) -> Observation:
        quantity, is_stated = QUANTITIES[number], reports["std"] > 0
        flies, usual = reports["velocity_mps"].any(-1), _USUAL_STDS[number]
        if quantity is RANGE_RATE and flies.any():
            usual = _USUAL_IN_FLIGHT_MPS
        stds = np.where(is_stated, reports["std"], self._stds[number] or usual)
        model = self.setup.model(link, [quantity], self.heard.plan.centre_s)
        return Observation(
            f"{link.name} {quantity.name}",
            np.array(reports["value"]),
            np.diag(stds**2),
            ReportModel(model, reports),
            source=link.name,
            # The Doppler shift of a transmitter that flies by tells of the position.
            rates=np.asarray(~flies) if quantity is RANGE_RATE else None,
            repeats=self.setup.stated_repeats,
            is_nominal=not (self._stds[number] or is_stated.all()),
        )
