"""How sharply a mover accelerates and turns, as learnt from the corrections to its rates.

In a filter with the right process noise, the corrections to a rate are white. With too little they
lean one way for as long as the filter remembers, and with too much they undo one another. So their
sum over that memory is set against the variance that it would have if they were white, and the
noise follows the ratio (Mehra, "Approaches to Adaptive Filtering").
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from radiotrack.tracking.belief import Belief
from radiotrack.tracking.models import Motion
from radiotrack.types import Floats, Ints

_RISE = 0.15
"""What the logarithm of a density gains in one memory of the filter, per unit of excess ratio."""
_FALL = 0.04
"""It falls more slowly, since too little noise loses a track and too much only blurs it."""
_GREATEST_RATIO = 9.0
_LEAST_SCALE = 0.25
"""A mover that has long been at rest may still set off."""


@dataclass
class _Drive:
    """One source of noise: the ``rows`` that it reaches, and the ``rates`` that it drives."""

    rows: Ints
    rates: Ints
    scale: float = 1.0
    corrections: Floats | float = 0.0
    variance: float = 0.0


class ProcessNoise:
    """Factors on the densities of a motion model.

    Args:
        drives: By the name of each density, the rows of a covariance that it reaches, and those of
            them that it drives.
    """

    def __init__(self, drives: Mapping[str, tuple[Ints, Ints]]) -> None:
        self._drives = {name: _Drive(*each) for name, each in drives.items()}

    def learnt(self) -> dict[str, float]:
        """By name, the factor on each density."""
        return {name: each.scale for name, each in self._drives.items()}

    def scaled(self, motion: Motion) -> Motion:
        """With the noise that has been learnt."""
        if not self._drives:
            return motion
        factors = np.ones(len(motion.noise))
        for each in self._drives.values():
            factors[each.rows] = each.scale
        return replace(motion, noise=motion.noise * factors * factors[:, None])

    def learn(self, motion: Motion, predicted: Belief, updated: Belief) -> None:
        """From one update of a belief that a :meth:`scaled` motion predicted."""
        steps = predicted.manifold.difference(updated.mean, predicted.mean)
        diagonals = [each.diagonal() for each in (predicted.covariance, updated.covariance)]
        for each in self._drives.values():
            before, after = (float(own[each.rates].sum()) for own in diagonals)
            if not (added := float(motion.noise.diagonal()[each.rates].sum())):
                continue
            kept = math.exp(-added / (2 * after))  # the filter remembers for P / q²
            each.corrections = kept * each.corrections + steps[each.rates]
            each.variance = kept**2 * each.variance + max(before - after, 0.0)
            ratio = float(np.vdot(each.corrections, each.corrections)) / (each.variance + added)
            rate = _RISE if ratio > 1 else _FALL
            growth = rate * (1 - kept) * (min(ratio, _GREATEST_RATIO) - 1)
            each.scale = max(each.scale * math.exp(growth), _LEAST_SCALE)
