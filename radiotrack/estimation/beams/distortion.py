"""How far a sweep's answer is to be doubted, given that the panel is not quite as described.

A bowed panel, a feed that is out of place or has a taper of its own, and a reflection of the beam
all distort the aperture smoothly. Such an error does not average out over profiles. Its tilt is
taken for direction and leaves no trace, but its other low orders show in the residual. The tilt is
taken to be as strong as each of those. A panel that is only turned shows nothing: that is left to
the tolerances of the sweep.
"""

import math

import numpy as np
from scipy import special

from radiotrack.estimation.beams.reflection import Lobe, Surface
from radiotrack.estimation.paths.factors import GRID_STEP
from radiotrack.estimation.paths.likelihood import MODEL_ERROR
from radiotrack.estimation.significance import FALSE_ALARM
from radiotrack.types import Floats

POOR_SHARE = 0.5
"""A fit is poor if it leaves this much of the change between profiles, beyond the noise."""


def smooth_excess(residual: Floats, fitted: Floats, distortions: Floats, freedom: float) -> float:
    """How many times its mean level a residual has along smooth distortions, or 1 if by chance.

    Args:
        residual: ``[value]``.
        fitted: ``[term, value]`` the slopes of the fit.
        distortions: ``[term, value]`` likewise.
        freedom: The residual's.
    """
    taken = _span(fitted, 0.0)
    residual = residual - residual @ taken.T @ taken
    scale = float(np.linalg.norm(distortions, axis=-1).max())
    basis = _span(distortions - distortions @ taken.T @ taken, scale)
    share = float(np.sum((basis @ residual) ** 2) / (residual @ residual + 1e-150))
    rest = freedom - len(basis)
    if (
        not len(basis)
        or rest < 1
        or special.betaincc(len(basis) / 2, rest / 2, share) > FALSE_ALARM
    ):
        return 1.0
    return share * freedom / len(basis)


def doubted(surface: Surface, lobe: Lobe, excess: float) -> Lobe:
    """A lobe widened for its :func:`smooth_excess`, and with no range unless that stands out.

    The panel's own sag looks like the curvature of a wavefront, so it sets a floor on that.
    """
    sag = MODEL_ERROR / (GRID_STEP * surface.densities[2] + 1e-150)
    std = np.hypot(lobe.std * math.sqrt(excess), [0, 0, sag])
    if lobe.place[2] < -special.ndtri(FALSE_ALARM / 2) * std[2]:
        std[2] = np.inf
    return Lobe(lobe.place, std)


def _span(rows: Floats, scale: float) -> Floats:
    """Orthonormal rows, less what is small beside ``scale``, or else beside each row itself."""
    rows = rows / (scale or np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-150)
    _, strengths, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[strengths > 1e-4]
