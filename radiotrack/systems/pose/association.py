"""Which of a station's paths is the direct one.

It is the earliest, unless it is blocked, and then the earliest is an echo. So a path counts only if
it agrees with a prediction, or with the direct path of another station.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from radiotrack.geometry.manifolds import Product
from radiotrack.systems.pose.snapshot import Snapshot, closed_form, snapshots
from radiotrack.systems.pose.stations import Link
from radiotrack.tracking import Belief
from radiotrack.tracking.belief import square_root
from radiotrack.tracking.kalman import gate_limit
from radiotrack.tracking.linearise import UNSCENTED

Paths = Sequence[Sequence[Link]]
"""For each station, its paths, the earliest first."""

_GATE = 1 - 1e-5
_FAR_APART = 12.0
"""Deviations by which a closed form may miss a departure or a length and still be refined."""


class Match(NamedTuple):
    """The direct paths of those stations that have one, and how well they fit a belief.

    ``surprise`` sums their squared Mahalanobis distances, with the gate's limit for each station
    whose paths all fail.
    """

    links: list[Link]
    surprise: float


def match(paths: Paths, belief: Belief) -> Match:
    """Each station's likeliest path within the gate, for a belief on a snapshot's space."""
    states = belief.manifold.retract(belief.mean, UNSCENTED.steps(square_root(belief.covariance)))
    limit, links, surprise = gate_limit(5, _GATE), [], 0.0
    for own in filter(None, paths):
        station = own[0].station
        fit = UNSCENTED.fit(station.direct(states))
        spread = fit.slope @ fit.slope.T + fit.misfit @ fit.misfit.T
        straight = [link.straightened(belief.mean) for link in own]
        misses = station.nearest_alias(np.array([link.value for link in straight]), fit.mean)
        misses -= fit.mean
        totals = spread + np.array([link.covariance for link in own])
        squares = np.vecdot(misses, np.linalg.solve(totals, misses[..., None])[..., 0])
        costs = np.where(squares < limit, squares + np.linalg.slogdet(totals)[1], np.inf)
        best = int(np.argmin(costs))
        if np.isfinite(costs[best]):
            links.append(straight[best])
        surprise += squares[best] if np.isfinite(costs[best]) else limit
    return Match(links, surprise)


def acquire(paths: Paths, space: Product) -> list[Snapshot]:
    """The one or two poses that early paths of two or more stations agree on, or none."""
    for first, second in combinations(paths, 2):
        for pair in product(_candidates(first), _candidates(second)):
            found = _agreed(pair, space)
            if not found:
                continue
            # The other stations join by their departures and lengths, which know no mirror.
            links = list(pair)
            for own in paths:
                if own is not first and own is not second:
                    for link in _candidates(own):
                        if more := _agreed([*links, link], space):
                            links, found = [*links, link], more
                            break
            return found
    return []


def _candidates(own: Sequence[Link]) -> list[Link]:
    """The earliest path, and the next if it is the stronger, for the first may be a false alarm."""
    return [link for link in own[:2] if link.covariance[0, 0] <= own[0].covariance[0, 0]]


def _arrive_alike(first: Link, second: Link) -> bool:
    apart = (first.station.nearest_alias(first.value, second.value) - second.value)[3:]
    spread = (first.covariance + second.covariance)[3:, 3:]
    return bool(apart @ np.linalg.solve(spread, apart) < gate_limit(2, _GATE))


def _agreed(links: Sequence[Link], space: Product) -> list[Snapshot]:
    """The poses that explain these paths as direct ones."""
    # A scatterer that two stations light up passes for a receiver whose clock runs late.
    if "clock" in space.parts and _arrive_alike(*links[:2]):
        return []
    start = closed_form(links, space)[0]
    reach_m = max(np.linalg.norm(link.station.aperture.position_m - start[:3]) for link in links)
    to_metres = np.array([1, reach_m, reach_m])
    std_m = np.sqrt(sum(link.covariance.diagonal()[:3] @ to_metres**2 for link in links))
    for link in links:
        expected = link.station.direct(start)
        miss = (link.station.nearest_alias(link.value, expected) - expected)[:3]
        if np.abs(miss * to_metres).max() > _FAR_APART * std_m:
            return []
    return [each for each in snapshots(links, space) if each.consistent]
