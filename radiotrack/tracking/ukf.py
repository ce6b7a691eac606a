"""The unscented Kalman filter on a manifold."""

from dataclasses import dataclass

from radiotrack.tracking.kalman import KalmanFilter
from radiotrack.tracking.linearise import UNSCENTED


@dataclass(frozen=True, kw_only=True)
class UnscentedFilter(KalmanFilter):
    """Sigma points are drawn afresh in the tangent space for every prediction and every update.

    Where the measurements curve over the width of the prior, the update repeats with sigma points
    from the posterior (iterated posterior linearisation). ``iterations=1`` is the textbook filter.
    """

    stencil = UNSCENTED
    iterations: int = 30
