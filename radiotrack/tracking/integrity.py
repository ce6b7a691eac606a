"""What a blunder in the rig could do to a fix before the measurements show it.

A blunder is one number of a pose that is far outside its tolerance. The filter's estimate ``m`` of
that number, with variance ``P`` and prior ``σ²``, holds all that has been measured of it: a score
``m/σ²`` and an information ``(σ² − P)/σ⁴``. So no second filter is needed to bound it. This is
receiver autonomous integrity monitoring (RAIM), with Baarda's external reliability as its
protection level.
"""

from collections.abc import Iterable

import numpy as np

from radiotrack.geometry.manifolds import Product
from radiotrack.tracking.belief import Belief, inverse_root
from radiotrack.tracking.tolerances import Tolerance

_BLUNDERS = {"position": 0.04, "orientation": 0.04}
"""The deviation of a blunder, in metres and radians. One of thrice as much is plain to the eye."""
_RULED_OUT = 3.0
"""Deviations from its estimate, beyond which a blunder counts as ruled out."""
_COVERED = 4.0
"""Deviations of a fix within which any other blunder must leave it. The fifth is for the noise."""


class Protection:
    """Of the states with some tolerances. A blunder that nothing could ever show is left out."""

    def __init__(self, manifold: Product, tolerances: Iterable[Tolerance]) -> None:
        axes = [
            (manifold.stored[e.name].start + axis, manifold.tangent[e.name].start + axis, std, size)
            for e in tolerances
            if (size := _BLUNDERS.get(e.quantity)) and e.is_visible and e.seat is None
            for axis, std in enumerate(e.std)
            if std
        ]
        places, rows, stds, sizes = np.reshape(axes, (-1, 4)).T
        self._places, self._rows = places.astype(int), rows.astype(int)
        self._priors, self._blunders = stds**2, sizes**2

    def widened(self, belief: Belief) -> Belief:
        """By the least that covers each blunder that has not been ruled out.

        That is much while a mover has stood still, and nothing once it has been about the room.
        """
        if not len(self._rows):
            return belief
        rows, priors, covariance = self._rows, self._priors, belief.covariance
        information = np.maximum(priors - covariance[rows, rows], 0) / priors**2
        variances = 1 / (information + 1 / self._blunders)
        estimates = variances * belief.mean[self._places] / priors
        shifts = covariance[rows] / priors[:, None]
        shifts *= (np.abs(estimates) + _RULED_OUT * np.sqrt(variances))[:, None]
        shifts[:, rows] = 0
        whitened = shifts[:, :3] @ inverse_root(covariance[:3, :3]).T
        products = whitened @ whitened.T
        for _ in rows:
            worst = products.diagonal().argmax()
            if (square := products[worst, worst]) < 1.01 * _COVERED**2:
                break
            weight = _COVERED**-2 - 1 / square
            covariance = covariance + weight * np.outer(shifts[worst], shifts[worst])
            products -= weight / (1 + weight * square) * np.outer(products[worst], products[worst])
        return Belief(belief.manifold, belief.mean, covariance)
