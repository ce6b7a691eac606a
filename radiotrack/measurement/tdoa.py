"""Time differences of arrival (TDoA) that other equipment reports, one pair of anchors at a time.

A pair reads ``(r_a + e_a) − (r_b + e_b) + w``, where ``r`` is the range to an anchor, with what its
clock and its cables add. ``e`` is the error of that arrival, which every pair with the same anchor
shares within an epoch, and which a blocked line of sight can only lengthen. ``w`` is the pair's
own. The error model learns a law for each of the two. The mover's clock cancels.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from radiotrack.measurement.base import Readings, rows_of
from radiotrack.measurement.models import RANGE, Quantity
from radiotrack.measurement.reported import Reported, Reports
from radiotrack.rig import Rig
from radiotrack.state.tolerances import Tolerance, of_clocks
from radiotrack.tracking.detection import Detection
from radiotrack.types import Floats

TDOA = Quantity("TDoA", RANGE.of)
"""A link's length less that of a reference link, in metres."""


class TimeDifferences(Reported):
    """One detection for each pair of links that an epoch has reports of."""

    quantities = (TDOA,)

    @classmethod
    def tolerances(cls, rig: Rig, readings: Readings) -> Iterator[Tolerance]:
        """The anchors' clocks and cables."""
        return (e for e in of_clocks(rig, list(readings)) if not rig.radios[e.device].mover)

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
        (own,), (other,) = (rows_of(self.links[each], [RANGE]) for each in (link, reference))
        name = f"{own.link} less {other.anchor}"
        arrivals = (each._replace(quantity="arrival") for each in (own, other))
        return replace(
            super().blank(quantity, link, reference),
            name=f"{name} {quantity.name}",
            rows=(own._replace(quantity=quantity.name, link=name, anchor="", is_length=False),),
            shared=tuple(zip(arrivals, (1.0, -1.0), strict=True)),
        )
