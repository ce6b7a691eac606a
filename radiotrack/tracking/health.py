"""Whether a fix can be trusted, from its innovations and the gate's verdicts. It needs no truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radiotrack.tracking.kalman import gate_limit
from radiotrack.tracking.life import Life, Verdict
from radiotrack.tracking.observation import Innovation, Observation
from radiotrack.types import Floats

_RATE = 0.1
"""The weight of one epoch in each running mean."""
_CHANCE = 1 - 1e-5
"""A running NIS counts as too high beyond this quantile of what sound measurements give."""
_WORST_NIS = 12.0
"""Per degree of freedom. One outlier counts as no more than this, times what is allowed."""
_WORST_SCORE = 4.0
"""In deviations, so that one outlier does not pass for a bias."""
_ALLOWED = 1.5
"""The factor by which the innovations may exceed noise that was measured."""
_NOMINAL_ALLOWED = 6.0
"""The same for the noise of a typical room or sensor, whose scale is learnt."""
_JOINT_ALLOWED = 2.0
"""The same for all the innovations of one epoch together, once they are scaled."""
_REJECTED = 0.3
_MISFIT, _WORST_MISFIT = 4.5, 12.0
"""The mean misfit that is too much, and the most that one epoch counts as."""
_HOLD = 5
"""Epochs with innovations for which an alert stands after its cause was last seen."""


class Alert(NamedTuple):
    """A warning.

    Attributes:
        code: Stable, for programs.
        subject: The link, the device or the mover. A run keeps one alert for each code and subject.
        message: The likely cause, and what to do.
        distrusts: Whether a fix is not to be believed while it stands. Of a rig, whether it can
            get no fix that is.
    """

    code: str
    subject: str
    message: str
    distrusts: bool = True

    def as_json(self) -> dict[str, str]:
        """As a summary and a line of ``--jsonl`` give it."""
        return {"code": self.code, "message": self.message}


@dataclass
class _Record:
    """Sums over the last epochs of one measurement, with the older ones weighing less."""

    source: str
    is_nominal: bool
    weight: float = 0.0
    freedom: float = 0.0
    nis: float = 0.0
    rejected: float = 0.0
    misfit: float = 0.0
    scores: Floats | float = 0.0
    score_variance: float = 0.0

    @property
    def is_biased(self) -> bool:
        """Whether the innovations lean one way. That shows long before their size does."""
        if not self.score_variance:
            return False
        squares = np.vdot(self.scores, self.scores)
        return bool(squares > self.score_variance * gate_limit(np.size(self.scores), _CHANCE))

    @property
    def is_misfit(self) -> bool:
        """Whether the fits leave too much. A typical room may do that for an epoch or two."""
        return self.misfit > _MISFIT * self.weight and (self.weight > 2 or not self.is_nominal)

    def add_scores(self, innovation: Innovation, scale: float) -> None:
        """Only errors that are new in each epoch have a mean of zero."""
        measurement, kept = innovation.measurement, 1 - _RATE
        if not isinstance(measurement, Observation) or measurement.is_nominal:
            return
        if measurement.likelihood is not None or np.max(measurement.repeats) > 1:
            return
        if np.shape(self.scores) != np.shape(innovation.scores):
            self.scores, self.score_variance = 0.0, 0.0
        scores = np.clip(np.sqrt(scale) * innovation.scores, -_WORST_SCORE, _WORST_SCORE)
        self.scores = kept * self.scores + scores
        self.score_variance = kept**2 * self.score_variance + 1

    def add(self, innovation: Innovation, scale: float, is_rejected: bool) -> None:
        measurement, kept = innovation.measurement, 1 - _RATE
        allowed = _NOMINAL_ALLOWED if self.is_nominal else _ALLOWED
        self.weight = kept * self.weight + 1
        self.freedom = kept * self.freedom + innovation.dim
        self.nis = kept * self.nis + min(
            innovation.nis * scale / allowed, _WORST_NIS * innovation.dim
        )
        self.rejected = kept * self.rejected + is_rejected
        self.misfit = kept * self.misfit + min(getattr(measurement, "misfit", 1.0), _WORST_MISFIT)


class Health:
    """Of one mover's track."""

    def __init__(self, mover: str) -> None:
        self._mover = mover
        self._records: dict[str, _Record] = {}
        self._standing: dict[tuple[str, str], tuple[Alert, int]] = {}

    def check(self, life: Life, verdict: Verdict) -> list[Alert]:
        """Take one epoch, and give the alerts that stand."""
        # A blockage says nothing of the links that come back from it.
        judged = verdict.innovations if life.is_fixed else ()
        for each in judged:
            name, scale = each.measurement.name, life.scales[each.measurement]
            if name not in self._records:
                self._records[name] = _Record(each.source, each.is_nominal)
            self._records[name].add(each, scale, name in verdict.rejected)
            if not verdict.is_new:
                self._records[name].add_scores(each, scale)
        if not life.is_fixed:
            return []
        if judged:  # a fix that comes from a search alone clears nothing
            self._standing = {
                key: (e, left - 1) for key, (e, left) in self._standing.items() if left > 1
            }
        for alert in self._alerts([self._records[each.measurement.name] for each in judged]):
            self._standing[alert.code, alert.subject] = alert, _HOLD
        if _disagree(verdict):
            self._standing["inconsistent", self._mover] = _disagreeing(self._mover), _HOLD
        alerts = [alert for alert, _ in self._standing.values()]
        if verdict.rejected and 2 * len(verdict.rejected) > len(verdict.innovations):
            alerts.append(_contradicted(self._mover))
        return alerts

    def _alerts(self, records: list[_Record]) -> Iterator[Alert]:
        for each in records:
            link = each.source
            if each.rejected > max(_REJECTED * each.weight, 1.5):
                yield Alert(
                    "rejected",
                    link,
                    f"{link}: the gate keeps turning its measurements away. Its line of sight may "
                    "be blocked, or a pose, a clock or an orbit is not what the rig says: check "
                    "those, or give them tolerances",
                )
            elif each.nis > gate_limit(math.ceil(each.freedom), _CHANCE):
                yield Alert(
                    "inconsistent",
                    link,
                    f"{link}: its innovations are far above its noise. A pose, a clock or an orbit "
                    "may not be what the rig says, the mover may be more agile than "
                    "settings.acceleration_noise, or multipath or phase noise may be strong",
                )
            elif each.is_biased:
                yield Alert(
                    "biased",
                    link,
                    f"{link}: its innovations lean one way. A device may not stand or point as "
                    "the rig says: survey it, or give it a position_std_m and an "
                    "orientation_std_deg. A clock, an orbit or a lasting turn can do the same",
                )
            elif each.is_misfit:
                yield Alert(
                    "misfit",
                    link,
                    f"{link}: the signal does not fit the model. Check the surface's wiring "
                    "(`mirrored`) and that no element is stuck, its feed's position, that the feed "
                    "lights no strong scatterer, and that the mover is not too fast",
                )


def _disagree(verdict: Verdict) -> bool:
    """Whether links that each fit a wide prediction fit no one state together."""
    freedom = sum(e.dim for e in verdict.innovations if e.measurement.name not in verdict.rejected)
    return bool(freedom) and verdict.nis * freedom > _JOINT_ALLOWED * gate_limit(freedom, _CHANCE)


def _disagreeing(mover: str) -> Alert:
    message = (
        f"{mover}: its links disagree with one another. A device may not stand or point as the rig "
        "says: survey them, or give each a position_std_m. A clock, or a reflection that passes "
        "for a line of sight, can do the same"
    )
    return Alert("inconsistent", mover, message)


def _contradicted(mover: str) -> Alert:
    message = f"{mover}: most measurements of an epoch contradict its track, which is coasting"
    return Alert("contradicted", mover, message)
