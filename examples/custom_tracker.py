"""A tracker of your own: any class with ``predict`` and ``update``.

From a shell, with this folder on PYTHONPATH::

    radiotrack replay bench.h5 --tracker custom_tracker:FadingMemory
"""

from collections.abc import Sequence
from dataclasses import replace

import hil
from radiotrack.tracking import Belief, Measurement, Motion, UnscentedFilter, Update


class FadingMemory:
    """An unscented filter that forgets a little at each step, and so follows sharper turns."""

    forgetting = 1.2

    def __init__(self, gate_probability: float | None) -> None:
        self._inner = UnscentedFilter(gate_probability=gate_probability)

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        widened = replace(belief, covariance=belief.covariance * self.forgetting)
        return self._inner.predict(widened, motion)

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        return self._inner.update(belief, measurements)


if __name__ == "__main__":
    summary = hil.run("bench", epochs=25, tracker="custom_tracker:FadingMemory").summary()
    print(f"{summary['tracker']}: {summary['position_rmse_m']:.3f} m, NEES {summary['nees']:.2f}")
