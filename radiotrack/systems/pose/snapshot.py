"""The pose from the direct paths of one epoch, with no prediction to lean on."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from radiotrack.geometry import se3, so3, sphere
from radiotrack.geometry.manifolds import SE3, Euclidean, Product
from radiotrack.systems.pose.stations import Link
from radiotrack.tracking import Belief, FusionFilter
from radiotrack.tracking.kalman import gate_limit
from radiotrack.types import Floats

_GAUSS_NEWTON = FusionFilter(gate_probability=None)
_CONSISTENT = 1 - 1e-6
"""The share of true snapshots whose misfit passes."""
_WIDE_M, _WIDE_RAD = 30.0, 1.0


class Snapshot(NamedTuple):
    """A maximum-likelihood pose.

    Attributes:
        belief: Its covariance is the intrinsic bound at the estimate.
        misfit: The weighted sum of squares that is left.
        links: How many paths it rests on.
    """

    belief: Belief
    misfit: float
    links: int

    @property
    def consistent(self) -> bool:
        """Whether one pose explains the paths, as it does if they are all direct."""
        return self.misfit < gate_limit(5 * self.links - self.belief.manifold.dim, _CONSISTENT)


def snapshot_space(unknown_bias: bool) -> Product:
    """The pose, and perhaps the clock's bias in metres."""
    return Product(pose=SE3(), clock=Euclidean(1)) if unknown_bias else Product(pose=SE3())


def snapshots(links: Sequence[Link], space: Product) -> list[Snapshot]:
    """The two poses that the direct paths of two or more stations allow, the better fit first.

    Directions mirrored in the receiver's plane look the same. With two stations the second pose
    fits as well as the first. A third, off the plane of those two and the receiver, rules it out.
    """
    found = (refine(links, space, start) for start in closed_form(links, space))
    return sorted(found, key=lambda each: each.misfit)


def refine(links: Sequence[Link], space: Product, start: Floats) -> Snapshot:
    """Gauss-Newton on the manifold, from a point of ``space``."""
    measurements = [link.straightened(start).measurement(space.size) for link in links]
    update = _GAUSS_NEWTON.update(wide_belief(space, start), measurements)
    misfit = np.inf if update.rejected else update.nis * 5 * len(links)
    return Snapshot(update.belief, misfit, len(links))


def wide_belief(space: Product, mean: Floats) -> Belief:
    """A prior that weighs nothing against a snapshot, and keeps a blind direction finite."""
    stds = np.full(space.dim, _WIDE_M)
    stds[3:6] = _WIDE_RAD
    return Belief(space, mean, np.diag(stds**2))


def closed_form(links: Sequence[Link], space: Product) -> Floats:
    """``[2, size]`` a start and its mirror image.

    The position is where the departures and lengths lead, in front of the stations. The rotation
    solves Wahba's problem for the two stations that stand farthest apart as the receiver sees them.
    """
    centre_m, bias_m = _position(links, "clock" in space.parts)
    towards = sphere.unit(np.array([link.station.aperture.position_m for link in links]) - centre_m)
    pair = list(min(combinations(range(len(links)), 2), key=lambda ij: _slant(towards, *ij)))
    seen = np.array(list(product(*(_arrivals(links[index]) for index in pair))))
    angles = np.arccos(np.clip(np.vecdot(seen[:, 0], seen[:, 1]), -1, 1))
    expected = np.arccos(np.clip(np.vecdot(*towards[pair]), -1, 1))
    best = seen[np.argmin(np.abs(angles - expected))]
    turns = so3.from_matrix(towards[pair].T @ np.stack([best, best * [1, 1, -1]]))

    mount = links[0].station.receiver
    mounting = np.concatenate([mount.position_m, so3.from_matrix(mount.rotation)])
    poses = se3.multiply(np.hstack([np.tile(centre_m, (2, 1)), turns]), se3.inverse(mounting))
    return np.hstack([poses, np.tile(bias_m, (2, 1))])


def _position(links: Sequence[Link], unknown_bias: bool) -> tuple[Floats, Floats]:
    """Least squares for ``position + bias · departure = station + length · departure``."""
    rows, targets = [], []
    for link in links:
        array = link.station.aperture
        away = array.rotation @ _lifted(link.value[1:3])
        length_m = link.value[0]
        if unknown_bias:
            length_m = link.station.nearest_alias(link.value, links[0].value)[0]
        weight = np.trace(link.covariance[1:3, 1:3]) ** -0.5
        rows.append(weight * np.column_stack([np.eye(3), away])[:, : 3 + unknown_bias])
        targets.append(weight * (array.position_m + length_m * away))
    solution = np.linalg.lstsq(np.vstack(rows), np.concatenate(targets))[0]
    return solution[:3], solution[3:]


def _slant(directions: Floats, first: int, second: int) -> float:
    return abs(float(directions[first] @ directions[second]))


def _arrivals(link: Link) -> Iterator[Floats]:
    """Every direction that looks like this arrival: each side of each visible alias."""
    reach = 1 + 5 * np.sqrt(np.trace(link.covariance[3:, 3:]))
    aliases = link.value[3:] + link.station.periods[3:] * np.array([*product((0, -1, 1), repeat=2)])
    lengths = np.linalg.norm(aliases, axis=-1)
    for cosines in aliases[lengths <= max(reach, lengths.min())]:
        yield _lifted(cosines)
        yield _lifted(cosines) * [1, 1, -1]


def _lifted(cosines: Floats) -> Floats:
    """The direction in front of an array that has these two cosines."""
    return sphere.unit(np.append(cosines, np.sqrt(np.maximum(1 - cosines @ cosines, 0))))
