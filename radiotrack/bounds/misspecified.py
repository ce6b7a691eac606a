"""The misspecified Cramér-Rao bound (MCRB), for a model with some parameters held at wrong values.

After Fortunati et al., "Performance Bounds for Parameter Estimation under Misspecified Models". For
Gaussian data and small errors, an estimator that holds ``c`` converges on a pseudo-true state that
lies ``J_xx⁻¹ J_xc δc`` from the true one, and scatters about it by ``J_xx⁻¹``. The bound on its
mean squared error is the sum of the two.
"""

from collections.abc import Sequence

import numpy as np

from radiotrack.tracking.belief import square_root
from radiotrack.types import Floats


def misspecified_bias(information: Floats, prior: Floats, held: Sequence[int]) -> Floats:
    """``[dim, held]`` how far the pseudo-true state moves, per unit error of each held parameter.

    Args:
        information: ``[dim, dim]`` Fisher information of all the parameters.
        prior: ``[dim, dim]`` the estimator's own covariance beforehand. It may be singular.
    """
    free = prior.copy()
    free[held, :] = free[:, held] = 0
    root = square_root(free)
    covariance = root @ np.linalg.solve(root.T @ information @ root + np.eye(len(root)), root.T)
    return covariance @ information[:, held]
