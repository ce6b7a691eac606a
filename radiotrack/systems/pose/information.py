"""Fisher information of the direct paths: on the sphere, then of the pose, and the two bounds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.bounds.intrinsic import constrained_bound, orthonormality, pull_back
from radiotrack.channel.aperture import hop
from radiotrack.epoch import Plan
from radiotrack.estimation import Delay, Direction, Doppler, Path, PathModel
from radiotrack.geometry import so3, sphere
from radiotrack.geometry.manifolds import Euclidean, Product
from radiotrack.systems.base import Conditions
from radiotrack.systems.pose.stations import SIGHT, Station
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats


class ErrorBounds(NamedTuple):
    """Least root mean square errors of one snapshot, given the side.

    Attributes:
        position_m: The position error bound.
        rotation_rad: The intrinsic bound, on the angle of the rotation's error.
        matrix: The constrained bound, on the Frobenius norm of the error of the rotation matrix.
    """

    position_m: float
    rotation_rad: float
    matrix: float


def sight_information(station: Station, plan: Plan, conditions: Conditions, pose: Floats) -> Floats:
    """``[5, 5]`` about a line of sight, on ``SIGHT``, when its gain and Doppler are unknown."""
    receiver, wavelength_m = station.carried(pose), station.wavelength_m
    sight, (precoders, combiners) = SIGHT.split(station.sight(receiver)), station.weights(plan)
    model = PathModel(
        [
            Delay(station.frequency_hz / SPEED_OF_LIGHT_MPS, 1, name="length"),
            Direction(
                station.aperture.elements_m, wavelength_m, 0, weights=precoders, name="departure"
            ),
            Direction(receiver.elements_m, wavelength_m, 0, weights=combiners, name="arrival"),
            Doppler(plan.time_s - plan.centre_s, 0),
        ]
    )
    centres = (replace(end, elements_m=np.zeros((1, 3))) for end in (station.aperture, receiver))
    gain = hop(next(centres), next(centres), wavelength_m).item()
    gain *= np.sqrt(station.power_w * conditions.transmission[station.name])
    path = Path(model, gain, {**sight, "length": sight["length"][0], "doppler": 0.0})
    shape = len(plan.time_s), len(station.frequency_hz)
    full = fisher_information([path], shape, conditions.noise_variance[station.receiver_name])
    return full[:5, :5] - np.outer(full[:5, 5], full[5, :5]) / (full[5, 5] or np.inf)


def pose_information(
    stations: Sequence[Station], plan: Plan, conditions: Conditions, space: Product, point: Floats
) -> Floats:
    """``[dim, dim]`` about a point of a snapshot's space."""
    information = np.zeros((space.dim, space.dim))
    for station in stations:
        seen = sight_information(station, plan, conditions, point)
        information += pull_back(seen, station.sight_of, space, SIGHT, point)
    return information


def error_bounds(
    stations: Sequence[Station], plan: Plan, conditions: Conditions, space: Product, point: Floats
) -> ErrorBounds:
    """The bounds at a point of a snapshot's space."""
    intrinsic = cramer_rao_bound(pose_information(stations, plan, conditions, space, point))
    # The constrained bound takes the nine entries of the rotation as free, then ties them.
    rotation = so3.matrix(point[3:7])
    numbers = np.concatenate([point[:3], rotation.ravel(), point[7:]])
    free = sum(_as_if_free(station, plan, conditions, point, numbers) for station in stations)
    ties = block_diag(np.empty((0, 3)), orthonormality(rotation), np.empty((0, len(point) - 7)))
    constrained = constrained_bound(np.asarray(free), ties)
    variances = intrinsic.diagonal()[:3], intrinsic.diagonal()[3:6], constrained.diagonal()[3:12]
    return ErrorBounds(*(float(np.sqrt(each.sum())) for each in variances))


def _as_if_free(
    station: Station, plan: Plan, conditions: Conditions, pose: Floats, numbers: Floats
) -> Floats:
    """The information about a position, any matrix in place of the rotation, and any bias."""

    def sight(values: Floats) -> Floats:
        receiver = station.receiver.carried(values[:, :3], values[:, 3:12].reshape(-1, 3, 3))
        points = station.sight(receiver, values[:, 12:].sum(-1, keepdims=True))
        return np.hstack([points[:, :4], sphere.unit(points[:, 4:])])

    seen = sight_information(station, plan, conditions, pose)
    return pull_back(seen, sight, Euclidean(len(numbers)), SIGHT, numbers)
