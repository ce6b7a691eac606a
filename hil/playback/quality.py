"""How much the radio added to what it played, from the notes that each epoch carries."""

import logging
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from radiotrack.epoch import Epoch, Plan
from radiotrack.tracker.alert import Alert
from radiotrack.types import TINY, Floats

POWERS = "playback_powers"
"""A note: ``[receiver, 3]`` mean powers per sample, in counts², of what the emulator gave, of what
the radio added to that, and of the scenario's own receiver noise within it."""
RESENT = "playback_resent"
"""A note: how many of the epoch's frames were sent again."""
RECEIVE_GAIN = "playback_receive_gain_db"
"""A note: that of the unit, as the epoch ended."""

_MATTERS = 1.1**2 - 1
"""The radio's error over the scenario's noise at which errors that come of noise grow by 10%."""

logger = logging.getLogger(__name__)


class Quality:
    """The radio's error vector magnitude (EVM) over a run, beside the scenario's SNR.

    Both are per sample and over the whole band, at the receiver whose noise hides the radio least.
    """

    def __init__(self) -> None:
        self._powers: Floats | None = None
        self._resent = 0

    def add(self, plan: Plan) -> None:
        """Take the next plan as applied. One that was not played counts for nothing."""
        if POWERS in plan.notes:
            self._powers = plan.notes[POWERS] + (0.0 if self._powers is None else self._powers)
            self._resent += int(plan.notes[RESENT].sum())

    def summary(self) -> dict[str, Any]:
        """Its part of a run's summary, which is empty if nothing was played."""
        if self._powers is None:
            return {}
        total, error, noise = max(self._powers.tolist(), key=lambda each: each[1] / each[2])
        return {
            "playback_evm_db": _decibels(error / (total + TINY)),
            # Under a fiftieth of the noise, the signal cannot be told from the noise's own spread.
            "playback_snr_db": _decibels(max(total / noise - 1, 0.02)),
            "playback_noise_rise_db": _decibels(1 + error / noise),
            "playback_resent_frames": self._resent,
        }

    def conclude(self) -> Iterator[Alert]:
        """A warning, which is logged, if the radio's error matters beside the scenario's noise."""
        figures = self.summary()
        if not figures or (rise_db := figures["playback_noise_rise_db"]) < _decibels(1 + _MATTERS):
            return
        verdict = "is the limit" if rise_db > _decibels(2) else "matters"
        message = (
            f"the radio's own error {verdict}: its EVM of {figures['playback_evm_db']:.1f} dB, "
            f"beside the scenario's SNR of {figures['playback_snr_db']:.1f} dB, raises the noise "
            f"by {rise_db:.1f} dB, and so an error that comes of noise about "
            f"{10 ** (rise_db / 20):.1f} times"
        )
        logger.warning("%s", message)
        yield Alert("playback_error", "the radio", message, distrusts=False)


def summary_of(epochs: Iterable[Epoch]) -> dict[str, Any]:
    """:meth:`Quality.summary` of epochs that are not being tracked."""
    quality = Quality()
    for epoch in epochs:
        quality.add(epoch.plan)
    return quality.summary()


def _decibels(ratio: float) -> float:
    return 10 * math.log10(np.maximum(ratio, TINY))
