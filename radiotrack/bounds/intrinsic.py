"""Cramér-Rao bounds on parameters that lie on a manifold.

The intrinsic bound is the inverse of the information in the tangent space, with a row for each
degree of freedom and without the terms of curvature. The constrained bound is in the numbers that
store a point, such as the nine of a rotation matrix. After Xu et al., "Intrinsic Cramér-Rao Bound
based 6D Localization and Tracking for 5G/6G Systems".
"""

import numpy as np
from scipy.linalg import null_space

from radiotrack.estimation.paths.fisher import cramer_rao_bound
from radiotrack.types import Floats


def constrained_bound(information: Floats, constraints: Floats) -> Floats:
    """The bound on the covariance of numbers that obey constraints.

    Args:
        information: ``[number, number]`` as if they were free. It may be singular.
        constraints: ``[constraint, number]`` gradients of the functions that stay constant.
    """
    free = null_space(constraints)
    bound = cramer_rao_bound(free.T @ information @ free)
    return free @ bound @ free.T if np.isfinite(bound).all() else np.full_like(information, np.inf)


def orthonormality(rotation: Floats) -> Floats:
    """``[6, 9]`` gradients of the upper triangle of ``RᵀR`` by the entries of R, row by row."""
    one_sided = np.einsum("ri,jc->ijrc", rotation, np.eye(3))
    return (one_sided + one_sided.swapaxes(0, 1))[np.triu_indices(3)].reshape(6, 9)
