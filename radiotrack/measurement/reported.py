"""Ranges, range rates and angles that other equipment measured, and reports as numbers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import ClassVar

import numpy as np

from radiotrack.channel.links import Link, LinkGeometry, Pose, Terminal
from radiotrack.epoch import Plan, Response
from radiotrack.geometry.manifolds import wrap
from radiotrack.measurement.base import Observable, Predictions, Readings, Setup, rows_of
from radiotrack.measurement.models import AZIMUTH, ELEVATION, RANGE, RANGE_RATE, Quantity
from radiotrack.state.placement import Biases, Placement
from radiotrack.state.space import StateSpace
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.types import Floats

REPORT = np.dtype(
    [
        ("time_s", float),
        ("link", int),  # its place among the observable's links
        ("reference", int),  # that of the link that a difference is taken against, or its own
        ("quantity", int),  # its place among the observable's quantities
        ("value", float),
        ("std", float),  # NaN for that of the rig's settings
        ("position_m", float, 3),  # of the transmitter, or NaN where the rig places it
        ("velocity_mps", float, 3),
    ]
)
"""One measured number. An epoch's come in ``Plan.notes``, under their observable's name."""
Reports = np.ndarray[tuple[int, ...], np.dtype[np.void]]

_STILL: Floats = np.zeros((2, 3))
_UNTURNED = np.array([np.eye(3)] * 2)
_MOST_KEPT = 400
"""Reports that a search looks back over."""
_PASS_S = 30.0
"""How long those of a transmitter in flight are kept. It outruns any mover meanwhile."""


class ReportModel:
    """What some reports of one quantity would read, for all their links in one batch.

    The mover coasts from the time of the state to that of each report.

    Args:
        links: ``[report]`` that of each.
    """

    def __init__(
        self,
        space: StateSpace,
        quantity: Quantity,
        links: Sequence[Link],
        reports: Reports,
        time_s: float,
    ) -> None:
        self._space, self._quantity, self._time_s = space, quantity, time_s
        self._values, self._since_s = reports["value"], reports["time_s"] - time_s
        places: dict[Terminal, int] = {}
        ends = [[places.setdefault(end, len(places)) for end in e.terminals] for e in links]
        self._ends, self._terminals = np.array(ends).T, list(places)
        self._biases = Biases(*(np.array(e).T for e in zip(*map(space.biases, links), strict=True)))
        self._moved_m = reports["position_m"] - [e.transmitter.mounted.position_m for e in links]
        self._velocities_mps = reports["velocity_mps"]
        self._moves = quantity is RANGE_RATE or self._since_s.any()
        self._is_placed = not np.isnan(self._moved_m).all()
        self._readings = self._values
        self._placement: Placement | None = None

    def __call__(self, states: Floats) -> Floats:
        """``[..., report]``."""
        placement = self._space.at(states, self._time_s)
        if placement is not self._placement:
            self._readings, self._placement = self._read(placement), placement
        return self._readings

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


class Batch:
    """Reads a model once for all the detections that ask about the same states in turn."""

    def __init__(self, model: Callable[[Floats], Floats]) -> None:
        self._model = model
        self._states: Floats = np.empty(0)
        self._readings: Floats = np.empty(0)

    def __call__(self, rows: slice, states: Floats) -> Floats:
        if states is not self._states:
            self._states, self._readings = states, self._model(states)
        return self._readings[..., rows]


class Reported(Observable):
    """One detection for each quantity of each link that an epoch has reports of.

    While no filter follows a mover its reports are kept, so that a search can take together those
    that came one by one: for ``settings.search_s``, or without end if it cannot accelerate.

    Another kind of report is a subclass with its own :attr:`quantities`, :meth:`model` and
    :meth:`stds`.
    """

    quantities: ClassVar[tuple[Quantity, ...]] = (RANGE, RANGE_RATE, AZIMUTH, ELEVATION)

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        self.links = list(readings)
        self._movers = np.array([link.mover for link in self.links])
        self._blanks: dict[tuple[Quantity, int, int], Detection] = {}
        self._latest: dict[str, Reports] = {}
        self.memory = dict.fromkeys(setup.spaces, np.empty(0, REPORT))

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Take the reports of the next epoch."""
        super().listen(plan, responses)
        reports = np.asarray(plan.notes[type(self).__name__], REPORT)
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

    def model(self, mover: str, quantity: Quantity, reports: Reports) -> Callable[[Floats], Floats]:
        """From ``[..., size]`` states of a ``mover``, what ``reports`` of a ``quantity`` read."""
        links, time_s = [self.links[e] for e in reports["link"].tolist()], self.heard.plan.centre_s
        return ReportModel(self.setup.spaces[mover], quantity, links, reports, time_s)

    def stds(self, quantity: Quantity, reports: Reports) -> Floats:
        """Where the learning of the errors of some ``reports`` of a ``quantity`` starts."""
        settings = self.setup.settings
        usual: Floats | float = np.radians(settings.angle_std_deg or 3.0)
        if quantity is RANGE:
            usual = settings.range_std_m or 0.1
        elif quantity is RANGE_RATE:  # a satellite's bursts are short, and its orbit is rough
            flies = reports["velocity_mps"].any(-1)
            usual = settings.range_rate_std_mps or np.where(flies, 1.0, 0.1)
        return np.where(reports["std"] > 0, reports["std"], usual)

    def blank(self, quantity: Quantity, link: int, reference: int) -> Detection:
        """What all the detections of a ``quantity``, a ``link`` and a ``reference`` share."""
        own = self.links[link]
        return Detection(
            f"{own.name} {quantity.name}",
            np.zeros(1),
            np.eye(1),
            self.setup.model(own, [quantity], 0.0),
            source=own.name,
            noise=Noise.GUESSED,
            rows=rows_of(own, [quantity]),
            correlation_time=self.setup.stated_correlation_time,
        )

    def _detections(self, mover: str, reports: Reports) -> list[Detection]:
        reports = reports.take(np.lexsort((reports["reference"], reports["link"])))
        return [
            each
            for number in sorted(set(reports["quantity"].tolist()))
            for each in self._of_quantity(
                mover, self.quantities[number], reports.compress(reports["quantity"] == number)
            )
        ]

    def _of_quantity(self, mover: str, quantity: Quantity, reports: Reports) -> Iterator[Detection]:
        """From reports in the order of their links."""
        model = Batch(self.model(mover, quantity, reports))
        noise, values, first = (
            np.diag(self.stds(quantity, reports) ** 2),
            reports["value"].copy(),
            0,
        )
        # The Doppler shift of a transmitter that flies by tells of the position.
        rates = ~reports["velocity_mps"].any(-1) if quantity is RANGE_RATE else None
        pairs = zip(reports["link"].tolist(), reports["reference"].tolist(), strict=True)
        for (link, reference), own in groupby(pairs):
            rows = slice(first, first := first + len(list(own)))
            if (key := (quantity, link, reference)) not in self._blanks:
                self._blanks[key] = self.blank(*key)
            yield self._blanks[key].restated(
                values[rows],
                noise[rows, rows],
                predict=partial(model, rows),
                rates=None if rates is None else np.asarray(rates)[rows],
                rows=self._blanks[key].rows * (rows.stop - rows.start),
            )
