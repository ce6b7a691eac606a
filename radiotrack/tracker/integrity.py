"""What a blunder in the rig could do to a fix before the measurements show it.

A blunder is one number that is far outside its tolerance. The filter's estimate ``m`` of that
number, with variance ``P`` and prior ``σ²``, holds all that has been measured of it: a score
``m/σ²`` and an information ``(σ² − P)/σ⁴``. So no second filter is needed to bound it. This is
receiver autonomous integrity monitoring (RAIM), with Baarda's external reliability as its
protection level.
"""

import numpy as np

from radiotrack.state.space import StateSpace
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracking.belief import Belief, inverse_root

_RULED_OUT = 3.0
"""Deviations from its estimate, beyond which a blunder counts as ruled out."""
_SUSPECT, _LARGEST = 2.0, 4.0
"""Blunders have heavy tails: past this score one may be larger than usual, by up to this factor."""
_PLAIN = 10.0
"""A larger score comes of a search's linearisation, or else of a blunder that has been found."""
_COVERED = 4.0
"""Deviations of a fix within which any other blunder must leave it. The fifth is for the noise."""


def is_protected(tolerance: Tolerance) -> bool:
    """Whether fixes cover its blunders. Those that nothing could ever show are left out."""
    return bool(tolerance.blunder_std and tolerance.is_visible)


def protected(space: StateSpace, belief: Belief) -> Belief:
    """Widened by the least that covers each blunder that has not been ruled out.

    That is much while a mover has stood still, and nothing once it has been about the room.
    """
    own, covariance = space.gather(is_protected), belief.covariance
    if not own.owners:
        return belief
    left = covariance[own.rows, own.rows]
    prior = np.maximum(own.variance, left)  # a filter that forgets may have widened it
    information = (prior - left) / prior**2
    scores = (belief.mean[own.stored] - own.mean) / prior
    plain = _PLAIN * np.sqrt(information)
    scores = scores.clip(-plain, plain)
    usual = np.array([each.blunder_std**2 for each in own.owners])
    suspected = (scores**2 - _SUSPECT**2 * information) / (information**2 + 1e-300)
    variances = 1 / (information + 1 / suspected.clip(usual, _LARGEST**2 * usual))
    estimates = variances * scores
    reach = np.abs(estimates) + _RULED_OUT * np.sqrt(variances)
    shifts = covariance[own.rows] * (reach / prior)[:, None]
    shifts[:, own.rows] = 0
    whitened = shifts[:, :3] @ inverse_root(covariance[:3, :3]).T
    products = whitened @ whitened.T
    for _ in own.rows:
        worst = products.diagonal().argmax()
        if (square := products[worst, worst]) < 1.01 * _COVERED**2:
            break
        weight = _COVERED**-2 - 1 / square
        covariance = covariance + weight * np.outer(shifts[worst], shifts[worst])
        products -= weight / (1 + weight * square) * np.outer(products[worst], products[worst])
    # Bearings cross on a curve, which leaves a shift ``s`` by about ``s² / size`` to any side.
    bend_m = np.vecdot(shifts[:, :3], shifts[:, :3]).max() / space.area.size_m
    if covariance is not belief.covariance:
        covariance[:3, :3] += np.diag(space.area.free) * (bend_m / _COVERED) ** 2
    return Belief(belief.manifold, belief.mean, covariance)
