"""Find the receiver with no prediction, from the power of a sweep of beams."""

from collections.abc import Sequence

import numpy as np

from radiotrack.epoch import Plan, Response
from radiotrack.rig.movers import Box
from radiotrack.ris.codebook import in_both_signs
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.types import Floats

_PLACES = 3000
"""About how many places in the region are tried."""
_COVER = 0.55
"""No place is farther from a beam than this many beamwidths."""
_LEAST_CORRELATION = 0.6
"""Between measured and predicted powers, for a place to be worth probing."""


class Sweep:
    """A codebook that covers a region, and the match of each place in it to the powers seen.

    Attributes:
        epochs: How many a whole sweep takes.
    """

    def __init__(self, beacons: Sequence[Beacon], region: Box, slots: int) -> None:
        self._beacons, self._slots = beacons, slots
        self._places_m = _grid(region)
        self._cascades = [each.reflector.cascade(self._places_m) for each in beacons]
        spots = [
            each.aperture.direction(self._places_m)[:, :2] / each.beamwidth for each in beacons
        ]
        needed = max(len(_spread(each, 0)) for each in spots)
        self.epochs = -(-2 * needed // slots)
        self._codebooks = {}
        for beacon, each in zip(beacons, spots, strict=True):
            chosen = np.array(_spread(each, self.epochs * slots // 2))
            # From side to side, so that the beams that find a moving receiver are close in time.
            targets_m = self._places_m[chosen[np.argsort(each[chosen, 0])]]
            self._codebooks[beacon.name] = in_both_signs(beacon.beams(targets_m), beacon.states)
        self._seen: list[list[tuple[Floats, Floats]]] = [[] for _ in beacons]

    def plan(self, time_s: Floats, part: int) -> Plan:
        """One epoch of the sweep."""
        rows = slice(part * self._slots, (part + 1) * self._slots)
        profiles = {name: codebook[rows] for name, codebook in self._codebooks.items()}
        return Plan(time_s, profiles, kind="sweep", notes={"part": np.array([part], float)})

    def add(self, plan: Plan, response: Response) -> None:
        """Take one epoch of a sweep. Its first part forgets the sweep before."""
        # A slot counts only with its opposite, which cancels its cross term with the room.
        pairs = response.usable.reshape(-1, 2).all(-1)
        for beacon, cascade, seen in zip(self._beacons, self._cascades, self._seen, strict=True):
            if plan.notes["part"][0] == 0:
                seen.clear()
            measured = np.mean(np.abs(response.values[:, :, beacon.stream]) ** 2, axis=(1, 2))
            predicted = np.abs(plan.profiles[beacon.name].astype(np.complex64) @ cascade.T) ** 2
            seen.append(
                ((measured[::2] + measured[1::2])[pairs], (predicted[::2] + predicted[1::2])[pairs])
            )

    def aim_of(self, plan: Plan) -> Floats:
        """``[3]`` the place that the profiles of every surface light best."""
        lit = [
            (np.abs(plan.profiles[beacon.name] @ cascade.T) ** 2).sum(0)
            / (np.abs(cascade) ** 2).sum(1)
            for beacon, cascade in zip(self._beacons, self._cascades, strict=True)
        ]
        # A ring of beams has a dip in its middle, so the brightest place is not its centre.
        weights = np.prod(lit / np.max(lit, axis=1, keepdims=True), axis=0) ** 4
        return weights @ self._places_m / weights.sum()

    def best_place(self) -> Floats | None:
        """``[3]`` where every surface's powers fit best, if they fit at all."""
        correlations = []
        for seen in self._seen:
            measured, predicted = (np.concatenate(each) for each in zip(*seen, strict=True))
            if len(measured) < 3 or not np.ptp(measured):
                return None
            measured, predicted = measured - measured.mean(), predicted - predicted.mean(0)
            measured, predicted = (
                measured / np.abs(measured).max(),
                predicted / np.abs(predicted).max(),
            )
            lengths = np.linalg.norm(measured) * np.linalg.norm(predicted, axis=0)
            correlations.append(measured @ predicted / lengths)
        best = np.sum(correlations, axis=0).argmax()
        return (
            self._places_m[best]
            if np.min(correlations, axis=0)[best] > _LEAST_CORRELATION
            else None
        )


def _grid(region: Box) -> Floats:
    """``[place, 3]`` evenly through a box."""
    sides_m = np.subtract(region.max_m, region.min_m)
    free = sides_m[sides_m > 0]
    step_m = (np.prod(free) / _PLACES) ** (1 / max(len(free), 1))
    counts = np.minimum(np.rint(sides_m / step_m).astype(int) + 1, 64)
    axes = [np.linspace(*ends) for ends in zip(region.min_m, region.max_m, counts, strict=True)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


def _spread(spots: Floats, count: int) -> list[int]:
    """At least ``count`` of ``[spot, 2]``, and enough to cover all: each the farthest so far."""
    chosen: list[int] = []
    gaps = np.full(len(spots), np.inf)
    index = int(np.linalg.norm(spots - spots.mean(0), axis=-1).argmin())
    while len(chosen) < count or gaps.max() > _COVER:
        chosen.append(index)
        gaps = np.minimum(gaps, np.linalg.norm(spots - spots[index], axis=-1))
        index = int(gaps.argmax())
    return chosen
