"""The interface of every filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from radiotrack.tracking.belief import Belief
from radiotrack.tracking.models import Measurement, Motion


@dataclass(frozen=True)
class Update:
    """What came of some measurements.

    Attributes:
        belief: The posterior.
        rejected: Names of the measurements that failed the gate or were not finite.
        nis: Normalised innovation squared of all the others together, per degree of freedom. It
            averages 1 in a consistent filter, and is NaN if there were none.
    """

    belief: Belief
    rejected: tuple[str, ...]
    nis: float


class Filter(Protocol):
    """A filter holds settings only. Beliefs go in and new ones come out."""

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        """``belief`` after one ``motion``."""

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        """Gate each of ``measurements`` against ``belief``, and fold in those that pass."""
