"""The two bounds of Xu et al. on one snapshot of a pose: the intrinsic and the constrained."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from radiotrack.bounds import cramer_rao_bound
from radiotrack.bounds.intrinsic import constrained_bound, orthonormality
from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.links import LinkGeometry, Pose
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Euclidean
from radiotrack.measurement.models import RANGE, LinkModel
from radiotrack.state.space import StateSpace
from radiotrack.tracking.detection import Detection
from radiotrack.types import Floats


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


def pose_information(space: StateSpace, state: Floats, ideal: Sequence[Detection]) -> Floats:
    """Fisher information about the pose and then any clock, from the links of a true state."""
    rows = np.r_[*(space.manifold.tangent[name] for name in ("pose", *space.tolerances))]
    return measurement_information(space.manifold, state, ideal)[np.ix_(rows, rows)]


def error_bounds(space: StateSpace, state: Floats, ideal: Sequence[Detection]) -> ErrorBounds:
    """Where the stations are exact, so that the only tolerance is that of the receiver's clock."""
    intrinsic = cramer_rao_bound(pose_information(space, state, ideal))
    # The constrained bound takes the nine entries of the rotation as free, then ties them.
    rotation, clocks = so3.matrix(state[3:7]), len(space.tolerances)
    numbers = np.concatenate([state[:3], rotation.ravel(), np.zeros(clocks)])
    free = measurement_information(Euclidean(len(numbers)), numbers, list(map(_as_if_free, ideal)))
    ties = block_diag(np.empty((0, 3)), orthonormality(rotation), np.empty((0, clocks)))
    constrained = constrained_bound(free, ties)
    variances = intrinsic.diagonal()[:3], intrinsic.diagonal()[3:6], constrained.diagonal()[3:12]
    return ErrorBounds(*(float(np.sqrt(each.sum())) for each in variances))


def _as_if_free(detection: Detection) -> Detection:
    """Of a position, any matrix in place of the rotation, and any bias."""
    model = detection.predict
    assert isinstance(model, LinkModel)
    station, receiver = (each.mounted for each in model.link.terminals)

    def predict(numbers: Floats) -> Floats:
        body = Pose(numbers[:, :3], numbers[:, 3:12].reshape(-1, 3, 3))
        link = LinkGeometry([Pose(station.position_m, station.rotation), body.carrying(receiver)])
        bias_m = numbers[:, 12:].sum(-1)
        return np.column_stack(
            [e(link) + bias_m if e is RANGE else e(link) for e in model.quantities]
        )

    return replace(detection, predict=predict)
