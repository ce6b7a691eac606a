"""Whether a fix can be trusted, from its innovations and the gate's verdicts. It needs no truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radiotrack.tracker.alert import Alert
from radiotrack.tracker.manager import Status, TrackManager, Verdict
from radiotrack.tracking.detection import Innovation, Noise
from radiotrack.tracking.kalman import gate_limit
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
_MODELLED_ALLOWED = 2.0
"""The factor by which errors may typically exceed deviations that were modelled."""
_JOINT_ALLOWED = 2.0
"""The same for all the innovations of one epoch together, once they are scaled."""
_REJECTED = 0.3
_MISFIT, _WORST_MISFIT = 4.5, 12.0
"""The mean misfit that is too much, and the most that one epoch counts as."""
_UNSTEADY = 8
"""Fixes in a row that may go unconfirmed before that is said."""
_HOLD = 5
"""Epochs with innovations for which an alert stands after its cause was last seen."""


@dataclass
class _Record:
    """Sums over the last epochs of one measurement, with the older ones weighing less."""

    source: str
    noise: Noise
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

    def add_scores(self, innovation: Innovation) -> None:
        """Only errors that are new in each epoch have a mean of zero."""
        detection, kept = innovation.detection, 1 - _RATE
        if self.noise is not Noise.MEASURED:
            return
        if detection.likelihood is not None or detection.correlation_time > 1:
            return
        if np.shape(self.scores) != np.shape(innovation.scores):
            self.scores, self.score_variance = 0.0, 0.0
        scores = np.clip(innovation.scores, -_WORST_SCORE, _WORST_SCORE)
        self.scores = kept * self.scores + scores
        self.score_variance = kept**2 * self.score_variance + 1

    def add(self, innovation: Innovation, is_rejected: bool) -> None:
        kept = 1 - _RATE
        self.weight = kept * self.weight + 1
        self.freedom = kept * self.freedom + innovation.dim
        self.nis = kept * self.nis + min(innovation.nis / _ALLOWED, _WORST_NIS * innovation.dim)
        self.rejected = kept * self.rejected + is_rejected
        self.misfit = kept * self.misfit + min(innovation.detection.reduced_chi2, _WORST_MISFIT)


class Health:
    """Of one mover's track."""

    def __init__(self, mover: str) -> None:
        self._mover = mover
        self._records: dict[str, _Record] = {}
        self._standing: dict[tuple[str, str], tuple[Alert, int]] = {}
        self._unconfirmed = 0

    def check(self, track: TrackManager, verdict: Verdict) -> list[Alert]:
        """Take one epoch, and give the alerts that stand."""
        if not track.fix:  # a blockage says nothing of the links that come back from it
            return []
        judged = verdict.innovations
        for each in judged:
            name = each.detection.name
            if name not in self._records:
                self._records[name] = _Record(each.detection.source, each.detection.noise)
            self._records[name].add(each, name in verdict.rejected)
            if not verdict.is_new:
                self._records[name].add_scores(each)
        if judged:  # a fix that comes from a search alone clears nothing
            self._standing = {
                key: (e, left - 1) for key, (e, left) in self._standing.items() if left > 1
            }
        for alert in self._alerts([self._records[each.detection.name] for each in judged]):
            self._standing[alert.code, alert.subject] = alert, _HOLD
        if _disagree(verdict) or track.errors.excess() > _MODELLED_ALLOWED:
            self._standing["inconsistent", self._mover] = _disagreeing(self._mover), _HOLD
        alerts = [alert for alert, _ in self._standing.values()]
        is_confirmed = track.status is Status.CONFIRMED
        # Outliers are in the law of a learnt noise, so only an epoch of nothing else says much.
        is_telling = not is_confirmed or any(e.detection.noise is Noise.MEASURED for e in judged)
        is_telling = is_telling or 1 < len(judged) <= len(verdict.rejected)
        if is_telling and 2 * len(verdict.rejected) > len(judged):
            alerts.append(_contradicted(self._mover))
        self._unconfirmed = 0 if is_confirmed else self._unconfirmed + (not track.misses)
        if self._unconfirmed > _UNSTEADY:
            alerts.append(_unsteady(self._mover))
        elif track.status is Status.COASTING:
            alerts.append(_coasting(self._mover))
        return alerts

    def _alerts(self, records: list[_Record]) -> Iterator[Alert]:
        for each in records:
            link = each.source
            is_rejected = each.rejected > max(_REJECTED * each.weight, 1.5)
            if each.noise is Noise.GUESSED:  # whatever it errs by is learnt
                if is_rejected and each.weight > 1 / (2 * _RATE):
                    message = (
                        f"{link}: it often errs by far more than the other links, and is then "
                        "given little weight. Check its line of sight, and its place in the rig"
                    )
                    yield Alert("rejected", link, message, distrusts=False)
            elif is_rejected:
                yield Alert(
                    "rejected",
                    link,
                    f"{link}: the gate keeps turning its measurements away. Its line of sight may "
                    "be blocked, or a pose, a clock or an orbit is not what the rig says: check "
                    "those, or give them tolerances",
                )
            elif each.noise is Noise.MEASURED and each.nis > gate_limit(
                math.ceil(each.freedom), _CHANCE
            ):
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
            elif each.misfit > max(_MISFIT * each.weight, _WORST_MISFIT):  # never one epoch alone
                yield Alert(
                    "misfit",
                    link,
                    f"{link}: the signal does not fit the model. Check the surface's wiring "
                    "(`mirrored`) and that no element is stuck, its feed's position, that the feed "
                    "lights no strong scatterer, and that the mover is not too fast",
                )


def _disagree(verdict: Verdict) -> bool:
    """Whether links that each fit a wide prediction fit no one state together."""
    freedom = sum(e.dim for e in verdict.innovations if e.detection.name not in verdict.rejected)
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


def _unsteady(mover: str) -> Alert:
    message = (
        f"{mover}: its links miss or contradict each new track. It may be faster than "
        "settings.speed_mps, a device may not stand as the rig says, a surface may have stuck "
        "elements, or the room's multipath may be as strong as the links"
    )
    return Alert("unsteady", mover, message)


def _coasting(mover: str) -> Alert:
    message = (
        f"{mover}: nothing usable is measured of it, so its track is coasting. Check the lines of "
        "sight, and the names and places in the rig"
    )
    return Alert("coasting", mover, message)
