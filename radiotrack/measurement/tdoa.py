"""Time differences of arrival (TDoA) that other equipment reports, one pair of anchors at a time.

A pair reads ``(r_a + e_a) − (r_b + e_b) + w``, where ``r`` is the range to an anchor, with what its
clock and its cables add. ``e`` is the error of that arrival, which every pair with the same anchor
shares within an epoch, and which a blocked line of sight can only lengthen. ``w`` is the pair's
own. The error model learns a law for each of the two. The mover's clock cancels.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from radiotrack.measurement.base import Readings, rows_of
from radiotrack.measurement.models import RANGE, Quantity
from radiotrack.measurement.reported import Batch, Reported, Reports
from radiotrack.rig import Rig
from radiotrack.state.tolerances import Tolerance, of_clocks
from radiotrack.tracking.detection import Detection, Noise, Row
from radiotrack.types import Floats

TDOA = Quantity("TDoA", RANGE.of)
"""A link's length less that of a reference link, in metres."""
_SHARE = 0.5
"""An arrival's deviation over a pair's own, where the learning starts."""


class TimeDifferences(Reported):
    """One detection for each pair of links that an epoch has reports of."""

    quantities = (TDOA,)
    is_slow = True  # a search needs the arrivals themselves

    @classmethod
    def tolerances(cls, rig: Rig, readings: Readings) -> Iterator[Tolerance]:
        """The anchors' clocks and cables, and the zero of the arrivals in a search."""
        yield from (e for e in of_clocks(rig, list(readings)) if not rig.radios[e.device].mover)
        if readings:
            yield Tolerance("arrival", "clock", np.array([1e4]), is_fleeting=True)

    def acquire(self, mover: str) -> list[Detection]:
        """The latest pairs, chained into one arrival for each anchor, less a time that is unknown.

        A search can then tell a few late arrivals from many bad pairs. Least absolute deviations
        leave out the pairs that do not close a loop with the others.
        """
        reports = self.memory[mover]
        reports = reports[-5 * len({*reports["link"], *reports["reference"]}) :]
        if not len(reports):
            return []
        links = np.union1d(reports["link"], reports["reference"])
        pairs = 1.0 * (reports["link"][:, None] == links) - (reports["reference"][:, None] == links)
        values_m, stds_m = reports["value"], self.stds(TDOA, reports)
        missed_m = stds_m
        for _ in range(10):
            roots = (stds_m * np.maximum(missed_m, stds_m)) ** -0.5
            chain = np.linalg.pinv(pairs * roots[:, None]) * roots
            missed_m = np.abs(values_m - pairs @ (chain @ values_m))
        model = self.model(mover, TDOA, reports)
        zero = self.setup.spaces[mover].stored["arrival clock"]
        arrivals = Batch(lambda states: model(states) @ chain.T + states[..., zero])
        return [
            Detection(
                f"{self.links[link].name} arrival",
                chain[[at]] @ values_m,
                np.array([[stds_m.mean() ** 2 + np.sum((chain[at] * missed_m) ** 2)]]),
                partial(arrivals, slice(at, at + 1)),
                source=self.links[link].name,
                noise=Noise.GUESSED,
                rows=(self._arrival(link),),
            )
            for at, link in enumerate(links)
        ]

    def model(self, mover: str, quantity: Quantity, reports: Reports) -> Callable[[Floats], Floats]:
        references, count = reports.copy(), len(reports)
        references["link"] = reports["reference"]
        ranges = super().model(mover, RANGE, np.concatenate([reports, references]))

        def differences(states: Floats) -> Floats:
            both_m = ranges(states)
            return both_m[..., :count] - both_m[..., count:]

        return differences

    def stds(self, quantity: Quantity, reports: Reports) -> Floats:
        return super().stds(RANGE, reports)

    def blank(self, quantity: Quantity, link: int, reference: int) -> Detection:
        own, other = self._arrival(link), self._arrival(reference)
        name = f"{own.link} less {other.anchor}"
        return replace(
            super().blank(quantity, link, reference),
            name=f"{name} {quantity.name}",
            rows=(own._replace(quantity=quantity.name, link=name, anchor="", is_length=False),),
            shared=((own, _SHARE), (other, -_SHARE)),
        )

    def _arrival(self, link: int) -> Row:
        return rows_of(self.links[link], [RANGE])[0]._replace(quantity="arrival")
