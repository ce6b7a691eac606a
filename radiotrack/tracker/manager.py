"""The track manager, which alone starts, confirms, coasts and drops the track of a mover.

A mover's belief is a :mod:`~radiotrack.tracking.mixture`. In each epoch

1. every hypothesis is predicted, and so is a manoeuvre of it if the detections are a surprise;
2. their log-odds gain ``log(P_D / P_F)`` for a hit and ``log((1 − P_D) / (1 − P_F))`` for a miss,
   where ``P_D`` and ``P_F`` are the chances of a hit on a true track and on a false one, and each
   loses what its likelihood falls short of the best;
3. unless the track is confirmed, a search may add new hypotheses;
4. the mixture is pruned, merged and capped, and then reshaped where one Gaussian will not do.

This is the track score of Blackman and Popoli, "Design and Analysis of Modern Tracking Systems".
Where the detections leave part of the pose open, no filter runs. A filter would learn that part
from its own linearisation, so every epoch is searched afresh instead.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from radiotrack.tracker.search import Found
from radiotrack.tracking import mixture
from radiotrack.tracking.base import Filter, Update
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Innovation, Noise
from radiotrack.tracking.error_model import ErrorModel, Weighing, log_likelihoods
from radiotrack.tracking.mixture import Hypothesis
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.tracking.prediction import Prediction
from radiotrack.tracking.process_noise import ProcessNoise
from radiotrack.types import Floats, Ints

_CERTAIN, _CONFIRMED = 7.0, 3.0
"""Log-odds: the most either way, since a track may always be lost or found, and those of 95%."""
_MISS, _HIT, _CLEAN_HIT = math.log(0.1 / 0.75), math.log(0.9 / 0.25), math.log(0.9 / 0.02)
"""``P_D`` is 0.9. A beam's multipath hits a false track in one epoch of four. Little else
passes the gate on every link."""
_MANOEUVRE, _SURPRISE = math.log(0.01), 0.8
"""The chance that the velocity jumps in an epoch. It is tried if no more than this share pass."""
_GAP_S = 3.0
"""A gap in the data counts as one miss for each stretch of this length."""
_VOID = 1e3
"""A track ends if such a gap widens it by this factor, even with no region to say so."""
_FORGETTING = 0.85
"""How much of one hypothesis's lead is kept each epoch, so that noise alone never adds up to it."""

Search = Callable[[ErrorModel], Found | None]
"""Finds a mover afresh, with what has been learnt of its errors."""


class Status(Enum):
    """Of a track."""

    TENTATIVE = "tentative"
    CONFIRMED = "confirmed"
    COASTING = "coasting"


@dataclass(frozen=True)
class Policy:
    """How a mover's track is kept. The defaults leave everything to a user's own system.

    Attributes:
        is_managed: Whether detections are weighed here. If not, they go straight to the filter.
        spread: From a belief, the deviations of its position in metres and of its orientation in
            radians.
        lost_std_m: There is no fix beyond this, and a coasting track ends at thrice as much.
        lost_std: Beyond this the orientation is searched for again.
        coast_epochs: There is no fix after more epochs than this without a hit.
        interval_s: From one epoch to the next.
        turns: How many epochs it takes for every link to have had its turn.
        least_sources: How many links must agree to start a track, or to take one up again.
        has_sidelobes: Whether a false track may be hit however well the noise is measured.
        manoeuvre: The further noise of a step of some duration in which the velocity jumped.
        drives: What a :class:`~radiotrack.tracking.process_noise.ProcessNoise` is to learn.
        reshape: Gives what is to stand for a posterior: one belief, or several of equal weight.
        room: A factor on the number of hypotheses that are kept.
        is_filtered: If not, every epoch is a snapshot that knows nothing of the others.
    """

    is_managed: bool = False
    spread: Callable[[Belief], tuple[float, float]] = lambda _: (0.0, 0.0)
    lost_std_m: float = np.inf
    lost_std: float = np.inf
    coast_epochs: float = np.inf
    interval_s: float = np.inf
    turns: int = 1
    least_sources: int = 1
    has_sidelobes: bool = False
    manoeuvre: Callable[[Belief, float], Floats] | None = None
    drives: Mapping[str, tuple[Ints, Ints]] = field(default_factory=dict)
    reshape: Callable[[Belief], list[Belief]] | None = None
    room: int = 1
    is_filtered: bool = True


class Verdict(NamedTuple):
    """How the detections of one epoch fared.

    Attributes:
        innovations: Of each, in the likeliest hypothesis.
        rejected: The names of those that lay outside the gate.
        nis: Of all that the filter took, per degree of freedom.
        is_new: Whether a track started here.
    """

    innovations: Sequence[Innovation] = ()
    rejected: tuple[str, ...] = ()
    nis: float = np.nan
    is_new: bool = False


class _Trial(NamedTuple):
    """A hypothesis against the detections, and the one that it is a manoeuvre of, or itself."""

    prior: Hypothesis
    weighing: Weighing
    steady: Hypothesis


def _scores(trials: Sequence[_Trial]) -> list[float]:
    """Their log-odds but for a constant. Epochs that share an error share its evidence."""
    if len(trials) == 1:
        return [0.0]
    novelty, odds = trials[0].weighing.novelty, [each.prior.log_odds for each in trials]
    scores = odds + novelty * log_likelihoods([each.weighing for each in trials])
    return (_FORGETTING**novelty * (scores - scores.max())).tolist()


class TrackManager:
    """One mover's hypotheses, and what has been learnt of its errors and its agility.

    Attributes:
        hypotheses: The likeliest first.
        fix: Those of them that are to be reported, if any are.
        misses: Epochs in a row with no hit.
    """

    def __init__(
        self, tracker: Filter, policy: Policy, gate: float | None, start: Belief | None = None
    ) -> None:
        self._filter, self.policy = tracker, policy
        self.errors, self.process_noise = ErrorModel(gate), ProcessNoise(policy.drives)
        self.hypotheses = self.fix = [Hypothesis(start, _CERTAIN)] if start else []
        self.misses = 0
        self._detections: Sequence[Detection] = ()

    @property
    def status(self) -> Status:
        """By the probability of existence, and by whether the mover was lately detected."""
        if self.misses > self.policy.turns:
            return Status.COASTING
        is_sure = mixture.log_odds(self.fix) >= _CONFIRMED or not self.policy.is_managed
        return Status.CONFIRMED if is_sure else Status.TENTATIVE

    def predict(
        self, motion: Callable[[Belief], Motion], duration_s: float = 0.0
    ) -> list[Hypothesis]:
        """The hypotheses one step later, but for those that a gap in the data has made void."""
        steps = [self.process_noise.scaled(motion(each.belief)) for each in self.hypotheses]
        predicted = [
            each._replace(
                belief=self._filter.predict(each.belief, step),
                motion=step,
                parent=index,
                sensitivity=each.moved_sensitivity(step),
            )
            for index, (each, step) in enumerate(zip(self.hypotheses, steps, strict=True))
        ]
        if duration_s < self.policy.interval_s + _GAP_S:
            return predicted
        widest_m = min(3 * self.policy.lost_std_m, _VOID * self.spread_m())
        return [each for each in predicted if self.policy.spread(each.belief)[0] <= widest_m]

    def prediction(self, predicted: Sequence[Hypothesis]) -> Belief | None:
        """What to aim at and to measure about, if anything."""
        if not predicted or not self.policy.is_managed:
            return predicted[0].belief if predicted else None
        first, *others = mixture.likely(predicted)
        return Prediction.of(
            first.belief,
            *(each.belief for each in others),
            detections=self._detections,
            is_open=not self._is_filtered(first),
            is_coasting=self.misses > self.policy.turns and not first.is_rough,
        )

    def update(
        self,
        predicted: Sequence[Hypothesis],
        measurements: Sequence[Measurement],
        times_s: tuple[float, float],
        search: Search | None = None,
        checks: Sequence[Detection] = (),
    ) -> Verdict:
        """Fold in one epoch.

        Args:
            predicted: From :meth:`predict`, or the start of a new track.
            times_s: Of the epoch before, and of this one.
            search: Called only if the hypotheses will not do.
            checks: Detections that the filter has had in another form. They can only refute it.
        """
        policy, detections = self.policy, [Detection.of(each) for each in measurements]
        if not policy.is_managed:
            return self._pass_on(predicted, measurements, detections, times_s[1])
        self._detections = detections
        skipped = max(times_s[1] - times_s[0] - policy.interval_s, 0) // _GAP_S
        if checks and predicted:
            weighing = self.errors.weigh(checks, predicted[0], times_s[1])
            skipped += 0 if all(weighing.passed) else math.ceil(2 * _CERTAIN / -_MISS)
        predicted = _with_evidence(predicted, skipped * _MISS)
        held = [each for each in predicted if not self._is_filtered(each)]
        followed = [each for each in predicted if self._is_filtered(each)]

        verdict, evidence, before = Verdict(), None, mixture.log_odds(followed)
        if followed and detections:
            trials = self._trials(followed, detections, times_s)
            followed, verdict, best = self._settle(trials, before)
            evidence = self._evidence(best, before >= _CONFIRMED)
            self._learn(best, followed[0])
        self.misses = 0 if evidence else self.misses + 1
        miss = _MISS if self.misses >= policy.turns else 0.0
        self.hypotheses = [
            *_with_evidence(followed, evidence or miss),
            *(
                each._replace(log_odds=each.log_odds + (_MISS if evidence else miss))
                for each in held
            ),
        ]
        is_doubted = before < 0 if evidence else before + miss < _CONFIRMED
        if search and is_doubted and (found := search(self.errors)):
            verdict = self._begin(found, held, detections, times_s[1]) or verdict
        self._conclude()
        return verdict

    def _pass_on(
        self,
        predicted: Sequence[Hypothesis],
        measurements: Sequence[Measurement],
        detections: Sequence[Detection],
        time_s: float,
    ) -> Verdict:
        self.hypotheses = self.fix = list(predicted)
        if not (predicted and measurements):
            return Verdict()
        weighing = self.errors.weigh(detections, predicted[0], time_s)
        update = self._filter.update(predicted[0].belief, measurements)
        self.hypotheses = self.fix = [predicted[0]._replace(belief=update.belief)]
        return Verdict(weighing.innovations, update.rejected, update.nis)

    def _is_filtered(self, hypothesis: Hypothesis) -> bool:
        """Whether a filter can go on from it."""
        policy = self.policy
        is_adrift = np.isfinite(policy.lost_std) and (
            policy.spread(hypothesis.belief)[1] > policy.lost_std
        )
        return policy.is_filtered and not hypothesis.is_open and not is_adrift

    def _trials(
        self,
        hypotheses: Sequence[Hypothesis],
        detections: Sequence[Detection],
        times_s: tuple[float, float],
    ) -> list[_Trial]:
        def trial(prior: Hypothesis, steady: Hypothesis) -> _Trial:
            return _Trial(prior, self.errors.weigh(detections, prior, times_s[1]), steady)

        trials, duration_s = [trial(each, each) for each in hypotheses], times_s[1] - times_s[0]
        best = trials[int(np.argmax(_scores(trials)))]
        is_surprise = sum(best.weighing.passed) <= _SURPRISE * len(detections)
        if not (self.policy.manoeuvre and duration_s > 0 and is_surprise):
            return trials
        steady, noise = best.prior, self.policy.manoeuvre(best.prior.belief, duration_s)
        jumped = steady._replace(
            belief=replace(steady.belief, covariance=steady.belief.covariance + noise),
            motion=steady.motion and replace(steady.motion, noise=steady.motion.noise + noise),
        )
        weighing = self.errors.weigh(detections, jumped, times_s[1])
        # An error that lasts cannot pass for a sudden change, so that evidence counts in full.
        gain = np.diff(log_likelihoods([best.weighing, weighing])).item()
        log_odds = steady.log_odds + _MANOEUVRE + (1 - trials[0].weighing.novelty) * gain
        return [*trials, _Trial(jumped._replace(log_odds=log_odds), weighing, steady)]

    def _settle(
        self, trials: Sequence[_Trial], log_odds: float
    ) -> tuple[list[Hypothesis], Verdict, _Trial]:
        """The posteriors that keep some weight, which share ``log_odds``, and the best of them."""
        posteriors, verdicts, scores = [], [], _scores(trials)
        for at in (kept := mixture.pruned(scores)):
            trial = trials[at]
            weighing, update = trial.weighing, Update(trial.prior.belief, (), np.nan)
            if weighing.accepted:
                update = self._filter.update(update.belief, weighing.accepted)
            pairs = zip(weighing.innovations, weighing.passed, strict=True)
            outside = (each.detection.name for each, is_in in pairs if not is_in)
            verdicts.append(
                Verdict(
                    weighing.innovations,
                    tuple(dict.fromkeys([*outside, *update.rejected])),
                    update.nis,
                )
            )
            posteriors.append(
                weighing.posterior._replace(belief=update.belief, log_odds=scores[at])
            )
        evidence = log_odds - mixture.log_odds(posteriors)
        return _with_evidence(posteriors, evidence), verdicts[0], trials[kept[0]]

    def _evidence(self, trial: _Trial, is_confirmed: bool) -> float | None:
        """What a hit adds to the log-odds, or ``None`` for a miss.

        A lone link would follow its mover for ever, however far off the others are aimed. So it
        holds a track only while that is confirmed and sharp. Only then are blocked links excused.
        """
        policy, weighing = self.policy, trial.weighing
        pairs = zip(weighing.innovations, weighing.passed, strict=True)
        hits = [each.detection for each, is_in in pairs if is_in]
        if not is_confirmed:
            hits = [each for each in hits if not each.is_rough]
        telling = len(weighing.passed) - is_confirmed * self.errors.blocked(weighing)
        if len(hits) < min(telling // 2 + 1, max(telling - 1, 1)):
            return None
        if len({each.source for each in hits}) < policy.least_sources and not (
            is_confirmed and policy.spread(trial.prior.belief)[0] <= policy.lost_std_m
        ):
            return None
        return self._worth(hits, len(hits) == len(weighing.passed))

    def _worth(self, hits: Sequence[Detection], is_whole: bool) -> float:
        """Of some hits, which may be the whole of an epoch's detections."""
        is_clean = is_whole and all(each.noise is not Noise.MODELLED for each in hits)
        return _CLEAN_HIT if is_clean and not self.policy.has_sidelobes else _HIT

    def _learn(self, trial: _Trial, posterior: Hypothesis) -> None:
        self.errors.learn(trial.weighing)
        if trial.steady.motion and trial.weighing.accepted:
            self.process_noise.learn(trial.steady.motion, trial.steady.belief, posterior.belief)

    def _begin(
        self,
        found: Found,
        held: Sequence[Hypothesis],
        detections: Sequence[Detection],
        time_s: float,
    ) -> Verdict | None:
        """Add what a search found. It takes the place of the hypotheses that no filter follows."""
        if any(each.is_rough for each in found.used):
            earlier = [each for each in self.hypotheses if each.is_rough]
            # One that only moves an earlier aim inherits its misses, or a sidelobe would hold it.
            odds = earlier[0].log_odds if earlier and detections else 0.0
            aim = Hypothesis(found.beliefs[0], odds, is_open=True, is_rough=True)
            self.hypotheses = [aim, *(each for each in self.hypotheses if not each.is_rough)]
            return None
        earlier_odds = mixture.log_odds([each for each in held if not each.is_rough])
        if self.policy.has_sidelobes and not found.priors:  # it may take the same one each time
            earlier_odds = 0.0
        odds = max(earlier_odds, 0.0) + self._worth(found.used, found.is_whole)
        births, verdict = self._births(found, detections, odds, time_s)
        survivors = [each for each in self.hypotheses if self._is_filtered(each)]
        for at, each in enumerate(survivors if not self.misses else ()):
            # A track that was hit already knows all that a birth in its place does, and more.
            if twins := [e for e in births if mixture.coincide(e, each)]:
                survivors[at] = each._replace(log_odds=max(each.log_odds, twins[0].log_odds))
                births = [e for e in births if e is not twins[0]]
        self.hypotheses, self.misses = births + survivors, 0
        is_new = bool(births) and mixture.log_odds(births) > mixture.log_odds(survivors)
        return verdict._replace(is_new=True) if is_new else None

    def _births(
        self, found: Found, detections: Sequence[Detection], log_odds: float, time_s: float
    ) -> tuple[list[Hypothesis], Verdict]:
        """Which share ``log_odds``. If they come of this epoch's detections, those update them."""
        is_fresh = {each.name for each in found.used} <= {each.name for each in detections}
        starts = found.priors if found.priors and is_fresh else found.beliefs
        births = [
            Hypothesis(belief, -cost / 2, is_open=not found.priors)
            for belief, cost in zip(starts, found.costs, strict=True)
        ]
        if starts is found.beliefs:
            return _with_evidence(births, log_odds - mixture.log_odds(births)), Verdict()
        trials = []
        for each in births:  # the search has counted the likelihood already
            weighing = self.errors.weigh(detections, each, time_s)
            trials.append(_Trial(each, weighing._replace(log_likelihood=0.0), each))
        return self._settle(trials, log_odds)[:2]

    def _conclude(self) -> None:
        """Reduce the mixture, and say what is to be reported."""
        policy = self.policy
        kept = [e for e in self.hypotheses if not e.is_rough or e.log_odds > -_CERTAIN]
        self.hypotheses = [
            e for each in mixture.reduced(kept, policy.room) for e in self._reshaped(each)
        ]
        self.fix = [each for each in self.hypotheses if not each.is_rough]
        spread_m = self.spread_m()
        if self.misses and spread_m > 3 * policy.lost_std_m:
            self.hypotheses = [each for each in self.hypotheses if each.is_rough]
        if spread_m > policy.lost_std_m or self.misses > policy.coast_epochs * policy.turns:
            self.fix = []

    def _reshaped(self, hypothesis: Hypothesis) -> list[Hypothesis]:
        """A track that coasts is left to widen, so that it can be lost."""
        if self.misses or not (self.policy.reshape and self._is_filtered(hypothesis)):
            return [hypothesis]
        parts = self.policy.reshape(hypothesis.belief)
        log_odds = hypothesis.log_odds - math.log(len(parts))
        return [hypothesis._replace(belief=each, log_odds=log_odds) for each in parts]

    def spread_m(self) -> float:
        """The deviation of the position, over all that is to be reported."""
        if len(self.fix) < 2:
            return self.policy.spread(self.fix[0].belief)[0] if self.fix else np.inf
        weights, places_m = mixture.weights(self.fix), [e.belief.mean[:3] for e in self.fix]
        apart_m = places_m - weights @ places_m
        own_m = np.array([self.policy.spread(each.belief)[0] for each in self.fix])
        return float(np.sqrt(weights @ (own_m**2 + np.vecdot(apart_m, apart_m))))


def _with_evidence(hypotheses: Sequence[Hypothesis], evidence: float) -> list[Hypothesis]:
    """With that added to the log-odds of each, as far as their sum stays short of certainty."""
    if not hypotheses or not evidence:
        return list(hypotheses)
    total = mixture.log_odds(hypotheses)
    added = min(max(total + evidence, -_CERTAIN), _CERTAIN) - total
    return [each._replace(log_odds=each.log_odds + added) for each in hypotheses]
