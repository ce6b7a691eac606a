"""Ranges, range rates and angles that other equipment measured, and reports as numbers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from radiotrack.channel.links import Link, LinkGeometry, Pose, Terminal
from radiotrack.epoch import Plan, Response
from radiotrack.geometry.manifolds import wrap
from radiotrack.measurement.base import Observable, Predictions, Readings, Setup, rows_of
from radiotrack.measurement.models import AZIMUTH, ELEVATION, RANGE, RANGE_RATE, Quantity
from radiotrack.state.placement import Biases, Placement
from radiotrack.state.space import StateSpace
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.types import Floats, Ints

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

_STILL: Floats = np.zeros((2, 3))
_UNTURNED = np.array([np.eye(3)] * 2)
_MOST_KEPT = 400
"""Reports that a search looks back over."""
_PASS_S = 30.0
"""How long those of a transmitter in flight are kept. It outruns any mover meanwhile."""


class _Links(NamedTuple):
    """Those that reports are numbered by, as arrays.

    Attributes:
        terminals: Each of their ends once.
        ends: ``[2, link]`` the transmitter's place among those, and the receiver's.
        listed_m: ``[link, 3]`` where the rig has the transmitter.
    """

    terminals: list[Terminal]
    ends: Ints
    listed_m: Floats
    biases: Biases

    @classmethod
    def of(cls, space: StateSpace, links: Sequence[Link]) -> "_Links":
        terminals = list(dict.fromkeys(end for link in links for end in link.terminals))
        return cls(
            terminals,
            np.array([[terminals.index(end) for end in link.terminals] for link in links]).T,
            np.array([link.transmitter.mounted.position_m for link in links]),
            Biases(*(np.array(each).T for each in zip(*map(space.biases, links), strict=True))),
        )


class ReportModel:
    """What some reports of one quantity would read, for all their links in one batch.

    The mover coasts from the time of the state to that of each report.

    Args:
        numbers: ``[report]`` the place of each one's link in ``links``.
    """

    def __init__(
        self, space: StateSpace, links: _Links, numbers: Ints, reports: Reports, time_s: float
    ) -> None:
        self._space, self._terminals, self._time_s = space, links.terminals, time_s
        self._quantity, self._values = QUANTITIES[reports["quantity"][0]], reports["value"]
        self._ends, self._since_s = links.ends[:, numbers], reports["time_s"] - time_s
        self._biases = Biases(*(each[..., numbers] for each in links.biases))
        self._moved_m = reports["position_m"] - links.listed_m[numbers]
        self._velocities_mps = reports["velocity_mps"]
        self._moves = self._quantity is RANGE_RATE or self._since_s.any()
        self._is_placed = not np.isnan(self._moved_m).all()
        self._states = self._readings = self._values
        self._placement: Placement | None = None

    def __call__(self, rows: slice, states: Floats) -> Floats:
        """``[..., row]`` of some of the reports. The others are kept, for the same ``states``."""
        if states is not self._states:
            placement = self._space.at(states, self._time_s)
            if placement is not self._placement:
                self._readings = self._read(placement)
            self._states, self._placement = states, placement
        return self._readings[..., rows]

    def _read(self, placement: Placement) -> Floats:
        geometry = self._geometry(placement)
        readings = self._quantity(geometry)
        if self._quantity is RANGE:
            since_s = self._since_s if self._moves else None
            return readings + placement.bias_m(self._biases, geometry, since_s)
        if self._quantity is RANGE_RATE:
            return readings + placement.states @ self._biases.rate
        if self._quantity is AZIMUTH:  # the cut goes opposite to what was measured
            return self._values + wrap(readings - self._values)
        return readings

    def _geometry(self, placement: Placement) -> LinkGeometry:
        positions_m = self._at_ends(placement, placement.position_m, 3)
        velocities_mps, rotations = _STILL, _UNTURNED
        if self._moves:
            velocities_mps = self._at_ends(placement, lambda e: placement.pose(e).velocity_mps, 3)
            positions_m += self._since_s[:, None] * velocities_mps
            velocities_mps[0] += self._velocities_mps
        if self._is_placed:
            positions_m[0] += np.nan_to_num(self._moved_m)
        if self._quantity in (AZIMUTH, ELEVATION):
            rotations = self._at_ends(placement, lambda e: placement.pose(e).rotation, 3, 3)
        return LinkGeometry([*map(Pose, positions_m, rotations, velocities_mps)])

    def _at_ends(
        self, placement: Placement, of: Callable[[Terminal], Floats], *shape: int
    ) -> Floats:
        """``[end, ..., report, *shape]`` from what is worked out once for each terminal."""
        batch = placement.states.shape[:-1]
        stack = np.empty((len(self._terminals), *batch, *shape))
        for at, terminal in enumerate(self._terminals):
            stack[at] = of(terminal)
        return np.moveaxis(stack.take(self._ends, 0), 1, 1 + len(batch))


class Reported(Observable):
    """One detection for each quantity of each link that an epoch has reports of.

    While no filter follows a mover its reports are kept, so that a search can take together those
    that came one by one: for ``settings.search_s``, or without end if it cannot accelerate.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        settings, self._links = setup.settings, list(readings)
        angle = settings.angle_std_deg and np.radians(settings.angle_std_deg)
        self._stds = settings.range_std_m, settings.range_rate_std_mps, angle, angle
        self._movers = np.array([link.mover for link in self._links])
        own = {mover: self.links_of(mover) for mover in setup.spaces}
        self._batches = {mover: _Links.of(setup.spaces[mover], e) for mover, e in own.items() if e}
        self._numbers = np.array([own[link.mover].index(link) for link in self._links])
        self._blanks = [[self._blank(link, each) for each in QUANTITIES] for link in self._links]
        self._latest: dict[str, Reports] = {}
        self.memory = dict.fromkeys(setup.spaces, np.empty(0, REPORT))

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Take the reports of the next epoch."""
        super().listen(plan, responses)
        reports = np.asarray(plan.notes["reports"], REPORT)
        self._latest = {}
        for mover in self.setup.spaces:
            kept = self.memory[mover]
            self._latest[mover] = reports.compress(self._movers[reports["link"]] == mover)
            if self.setup.spaces[mover].body.agility.acceleration_noise.any():
                flies = kept["velocity_mps"].any(-1)
                lasts_s = np.where(flies, _PASS_S, self.setup.settings.search_s)
                kept = kept.compress(kept["time_s"] > plan.time_s[0] - lasts_s)
            # As bytes, since numpy takes longer to compare the fields than to copy them.
            joined = kept[-_MOST_KEPT:].tobytes() + self._latest[mover].tobytes()
            self.memory[mover] = np.frombuffer(joined, REPORT)

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        found = []
        for mover, prediction in predictions.items():
            reports = self.memory[mover] if prediction.is_open else self._latest[mover]
            found += [(mover, each) for each in self._detections(mover, reports)]
        return found

    def acquire(self, mover: str) -> list[Detection]:
        return self._detections(mover, self.memory[mover])

    def _detections(self, mover: str, reports: Reports) -> list[Detection]:
        reports = reports.take(reports["link"].argsort(kind="stable"))
        return [
            each
            for number in sorted(set(reports["quantity"].tolist()))
            for each in self._of_quantity(
                mover, number, reports.compress(reports["quantity"] == number)
            )
        ]

    def _of_quantity(self, mover: str, number: int, reports: Reports) -> Iterator[Detection]:
        """From reports in the order of their links."""
        setup, quantity, numbers = self.setup, QUANTITIES[number], self._numbers[reports["link"]]
        model = ReportModel(
            setup.spaces[mover], self._batches[mover], numbers, reports, self.heard.plan.centre_s
        )
        flies, is_stated = reports["velocity_mps"].any(-1), reports["std"] > 0
        usual = np.where(
            flies & (quantity is RANGE_RATE), _USUAL_IN_FLIGHT_MPS, _USUAL_STDS[number]
        )
        noise = np.diag(np.where(is_stated, reports["std"], self._stds[number] or usual) ** 2)
        values, first = reports["value"].copy(), 0
        for at, own in groupby(reports["link"].tolist()):
            rows = slice(first, first := first + len(list(own)))
            blank = self._blanks[at][number]
            yield blank.restated(
                values[rows],
                noise[rows, rows],
                predict=partial(model, rows),
                # The Doppler shift of a transmitter that flies by tells of the position.
                rates=np.asarray(~flies)[rows] if quantity is RANGE_RATE else None,
                rows=blank.rows * (rows.stop - rows.start),
            )

    def _blank(self, link: Link, quantity: Quantity) -> Detection:
        """What every detection of these has in common."""
        return Detection(
            f"{link.name} {quantity.name}",
            np.zeros(1),
            np.eye(1),
            self.setup.model(link, [quantity], 0.0),
            source=link.name,
            noise=Noise.GUESSED,
            rows=rows_of(link, [quantity]),
            correlation_time=self.setup.stated_correlation_time,
        )
