"""The Rauch-Tung-Striebel smoother on a manifold."""

from collections.abc import Sequence

import numpy as np

from radiotrack.errors import InputError
from radiotrack.tracking.belief import Belief, inverse_root, recentre, square_root
from radiotrack.tracking.linearise import UNSCENTED, linearise_motion
from radiotrack.tracking.models import Motion


def smooth(beliefs: Sequence[Belief], motions: Sequence[Motion]) -> list[Belief]:
    """What each state is believed to be given every measurement, later ones included.

    Args:
        beliefs: The posteriors of any filter, in order.
        motions: ``motions[k]`` led from ``beliefs[k]`` to the prior of ``beliefs[k + 1]``. It may
            change the state space.
    """
    if len(motions) != max(len(beliefs) - 1, 0):
        raise InputError(f"{len(motions)} motions cannot join {len(beliefs)} beliefs")
    smoothed = list(beliefs)
    for k in reversed(range(len(motions))):
        smoothed[k] = _step_back(beliefs[k], motions[k], smoothed[k + 1])
    return smoothed


def _step_back(filtered: Belief, motion: Motion, later: Belief) -> Belief:
    transition = linearise_motion(filtered, motion, UNSCENTED)
    manifold, centre, fit = transition.manifold, transition.centre, transition.fit
    # Everything about the later state is brought to the tangent space that the fit is in.
    arrival = manifold.difference(later.mean, centre)
    later_root = np.linalg.solve(manifold.transport(centre, arrival), square_root(later.covariance))
    noise_root = np.linalg.solve(manifold.transport(centre, fit.mean), square_root(motion.noise))

    predicted_root = np.hstack([fit.slope, fit.misfit, noise_root])
    whitener = inverse_root(predicted_root @ predicted_root.T)
    gain = transition.root @ (whitener @ fit.slope).T @ whitener
    # Joseph's form: a sum of squares, where the textbook subtracts two covariances.
    passed_back = gain @ np.hstack([fit.misfit, noise_root, later_root])
    root = np.hstack([transition.root - gain @ fit.slope, passed_back])
    return recentre(filtered.manifold, filtered.mean, gain @ (arrival - fit.mean), root)
