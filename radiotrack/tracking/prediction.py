"""What planners and front ends are told of a mover."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection


@dataclass(frozen=True)
class Prediction(Belief):
    """The likeliest hypothesis about a mover.

    Attributes:
        alternatives: The other hypotheses that still carry weight, such as mirror images.
        is_open: Whether some of the pose is still unknown, so that no filter follows the mover.
        is_coasting: Whether the mover has been missed so often that it is being searched for.
        detections: Those of the epoch before.
        own: The belief as the filter gave it, with whatever that filter has added.
    """

    alternatives: tuple[Belief, ...] = ()
    is_open: bool = False
    is_coasting: bool = False
    detections: Sequence[Detection] = ()
    own: Belief | None = None

    @classmethod
    def of(cls, belief: Belief, *alternatives: Belief, **marks: Any) -> "Prediction":
        """Of any belief. A prediction is left as it is."""
        if isinstance(belief, Prediction):
            return belief
        return cls(
            belief.manifold, belief.mean, belief.covariance, alternatives, **marks, own=belief
        )

    @property
    def is_followed(self) -> bool:
        """Whether a filter follows the mover, and has lately detected it."""
        return not (self.is_open or self.is_coasting)
