"""The posterior Cramér-Rao bound along a true trajectory on a manifold.

It is the covariance of a Kalman filter that is linearised at the truth and fed the Fisher
information of each epoch. The expectation over trajectories is left to an average over runs.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr, solve_triangular

from radiotrack.geometry.manifolds import Manifold
from radiotrack.tracking.belief import Belief, inverse_root, square_root
from radiotrack.tracking.linearise import TANGENT, linearise_motion
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.types import Floats


def next_bound(
    manifold: Manifold, bound: Floats, state: Floats, motion: Motion | None, information: Floats
) -> Floats:
    """One step of the recursion. Any of the matrices may be singular.

    Args:
        manifold: Of the state before the motion.
        bound: ``[dim, dim]`` bound before the motion. At first, the prior's covariance.
        state: ``[size]`` true state before the motion.
        motion: None for measurements that come with no step in time.
        information: Fisher information of the measurements after the motion, in the tangent space
            of the true state there.

    Returns:
        The bound on the covariance after the motion and the measurements.
    """
    if motion is not None:
        before = Belief(manifold, state, bound)
        bound = linearise_motion(before, motion, TANGENT).prediction().covariance
    root = square_root(bound)
    stacked = np.vstack([square_root(information).T @ root, np.eye(len(root))])
    narrowed = solve_triangular(qr(stacked, mode="economic")[1], root.T, trans="T")
    return narrowed.T @ narrowed


def measurement_information(
    manifold: Manifold, state: Floats, measurements: Sequence[Measurement], step: ArrayLike = 1e-5
) -> Floats:
    """``[dim, dim]`` Fisher information of Gaussian measurements, ``Σ Hᵀ R⁻¹ H``.

    Args:
        manifold: Of the state. The information is in its tangent space.
        state: ``[size]`` the truth, at which each Jacobian ``H`` is taken.
        measurements: Their values are not read: each covariance ``R`` is taken to be at the value
            that ``state`` predicts.
        step: Of the finite differences: one number, or one for each dimension.
    """
    information = np.zeros((manifold.dim, manifold.dim))
    for measurement in measurements:
        slope = jacobian(measurement.predict, manifold, measurement.space, state, step)
        whitened = inverse_root(measurement.covariance) @ slope
        information += whitened.T @ whitened
    return information


def jacobian(
    function: Callable[[Floats], Floats],
    source: Manifold,
    target: Manifold,
    point: Floats,
    step: ArrayLike = 1e-5,
) -> Floats:
    """``[target.dim, source.dim]`` derivative between tangent spaces, by central differences.

    Args:
        function: Batched, from points of ``source`` to points of ``target``.
        step: Of the differences, one number or one per axis of ``source``.
    """
    steps = np.full(source.dim, step)
    values = function(source.retract(point, TANGENT.steps(np.diag(steps / TANGENT.reach))))
    return TANGENT.fit(target.difference(values, values[0])).slope * (TANGENT.reach / steps)
