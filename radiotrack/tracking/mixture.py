"""A Gaussian mixture on a manifold, with the chance that any of it is true (a Bernoulli density).

Each hypothesis has the log-odds of its being true against that of no track at all. Their sum gives
the probability of existence, and their shares the mixture weights.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radiotrack.tracking.belief import Belief, inverse_root
from radiotrack.tracking.models import Motion
from radiotrack.types import Floats

_PRUNED, _MERGED, _MOST = 12.0, 4.0, 6
"""A hypothesis goes if it is this far below the first in log-odds, or within this squared
Mahalanobis distance of a likelier one, or after this many."""


class Hypothesis(NamedTuple):
    """One component.

    Attributes:
        motion: What led to it, unless it starts here.
        parent: Which hypothesis of the epoch before it came from.
        sensitivity: ``[dim, bias]`` how far each bias that is only considered may have moved it.
        memory: What the error model recalls of the last error of each link, were this true.
        is_open: Whether it is too wide to linearise about, and only the moments of a search.
        is_rough: Whether it will do to aim at, but not to report.
    """

    belief: Belief
    log_odds: float = 0.0
    motion: Motion | None = None
    parent: int = 0
    sensitivity: Floats | None = None
    memory: Floats | None = None
    is_open: bool = False
    is_rough: bool = False

    def considered(self) -> Belief:
        """Its belief, with what those biases add to the covariance."""
        if self.sensitivity is None:
            return self.belief
        added = self.sensitivity @ self.sensitivity.T
        return replace(self.belief, covariance=self.belief.covariance + added)

    def moved_sensitivity(self, motion: Motion) -> Floats | None:
        """After a ``motion``, by finite differences."""
        if self.sensitivity is None:
            return None
        manifold, steps = self.belief.manifold, 1e-3 * np.pad(self.sensitivity.T, ((1, 0), (0, 0)))
        moved = motion.step(manifold.retract(self.belief.mean, steps))
        return 1e3 * manifold.difference(moved[1:], moved[0]).T


def log_odds(hypotheses: Sequence[Hypothesis]) -> float:
    """That one of them is true."""
    if not hypotheses:
        return -math.inf
    most = max(each.log_odds for each in hypotheses)
    return most + math.log(sum(math.exp(each.log_odds - most) for each in hypotheses))


def weights(hypotheses: Sequence[Hypothesis]) -> Floats:
    """``[hypothesis]`` given that one of them is true."""
    return np.exp(np.array([each.log_odds for each in hypotheses]) - log_odds(hypotheses))


def likely(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """The first, and those of its kind that have at least a thousandth of its weight."""
    return [
        each
        for each in hypotheses
        if each.log_odds > hypotheses[0].log_odds - 7 and each.is_open == hypotheses[0].is_open
    ]


def pruned(log_odds: Sequence[float]) -> list[int]:
    """The places of those that are kept, the likeliest first."""
    order = sorted(range(len(log_odds)), key=lambda at: -log_odds[at])
    return [at for at in order if log_odds[at] > log_odds[order[0]] - _PRUNED]


def reduced(hypotheses: Sequence[Hypothesis], room: int = 1) -> list[Hypothesis]:
    """Pruned, merged and capped, the likeliest first. Open ones are never merged.

    Args:
        room: A factor on the cap.
    """
    kept: list[Hypothesis] = []
    for each in (hypotheses[at] for at in pruned([each.log_odds for each in hypotheses])):
        for at, other in enumerate(kept):
            if not (each.is_open or other.is_open) and coincide(each, other):
                kept[at] = _merged(other, each)
                break
        else:
            kept.append(each)
    return sorted(kept, key=lambda each: -each.log_odds)[: room * _MOST]


def coincide(one: Hypothesis, other: Hypothesis) -> bool:
    """Whether their means lie within the spread of the two."""
    first, second = one.considered(), other.considered()
    whitener = inverse_root(first.covariance + second.covariance)
    apart = whitener @ second.manifold.difference(first.mean, second.mean)
    return bool(apart @ apart < _MERGED)


def _merged(first: Hypothesis, second: Hypothesis) -> Hypothesis:
    """With the moments of the two, and the past of the first."""
    own, other, share = first.belief, second.belief, weights([first, second])[1]
    apart = own.manifold.difference(other.mean, own.mean)
    covariance = (1 - share) * (own.covariance + share * np.outer(apart, apart))
    belief = replace(
        own,
        mean=own.manifold.retract(own.mean, share * apart),
        covariance=covariance + share * other.covariance,
    )
    return first._replace(belief=belief, log_odds=log_odds([first, second]))
