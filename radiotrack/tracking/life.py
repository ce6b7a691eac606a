"""The life of one mover's track: its start, its rival hypotheses, coasting, and its loss.

    searching ──search──► a lead to aim at ──confirmed──► tracked ◄──► coasting
        ▲                                                    │            │
        └──────────────── contradicted, or too uncertain ◄───┴────────────┘

Where the measurements leave part of the pose open, no filter runs. A filter would learn that part
from its own linearisation, so every epoch is searched afresh instead.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radiotrack.tracking.base import Filter
from radiotrack.tracking.belief import Belief, inverse_root
from radiotrack.tracking.kalman import gate_limit
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.tracking.noise import NoiseScales
from radiotrack.tracking.observation import Innovation, Observation, innovations
from radiotrack.tracking.search import Found
from radiotrack.types import Floats

_DOUBT = 2
"""Epochs in a row that a track may miss before the mover is searched for as well."""
_TRIES = 4
"""Epochs that a lead gets to yield a track."""
_CAST = 3.0
"""Deviations by which a lead is moved, where a link does not find the mover there."""
_MATURE = 8
"""Epochs in a row that must bear a new track out in full, for it to be steady."""
_PROBATION = 32
"""Epochs more, for the successor of a track that passed every gate and was wrong all the same."""
_DECISIVE = 36.0
"""The lead in −2 log-likelihood that ends a hypothesis."""
_MEMORY = 0.85
"""How much of that lead is kept each epoch, so that noise alone never adds up to it."""
_HEAVY_TAIL = 0.99
"""Beyond this quantile, a nominal measurement is given the variance that puts it there."""


@dataclass(frozen=True)
class Prediction(Belief):
    """The likeliest hypothesis, as a planner or an observable is given it.

    Attributes:
        rivals: The other hypotheses.
        is_tracked: Whether a filter follows the mover and has lately been borne out.
        misses: Epochs in a row for which it has not.
        was_fixed: Whether the epoch before had a fix.
        streak: Epochs that have borne it out since it was started or last doubted.
    """

    rivals: tuple[Belief, ...] = ()
    is_tracked: bool = True
    misses: int = 0
    was_fixed: bool = False
    streak: int = 0


class Hypothesis(NamedTuple):
    """One of the poses that the measurements allow.

    Attributes:
        cost: Its −2 log-likelihood, from that of the best.
        motion: What led to it, unless it starts here.
        parent: Which hypothesis of the epoch before it came from.
    """

    belief: Belief
    cost: float = 0.0
    motion: Motion | None = None
    parent: int = 0


@dataclass(frozen=True)
class Policy:
    """When a track counts as a fix. The defaults leave everything to a user's own system.

    Attributes:
        spread: From a belief, the deviations of its position in metres and of its orientation in
            radians.
        lost_std_m: There is no fix beyond this, and a coasting track ends at thrice as much.
        lost_std: Beyond this the orientation is searched for again.
        coast_epochs: There is no fix after more epochs than this without a measurement.
        patience: How many epochs it takes for every link to have had its turn.
        least_sources: How many links must agree to start a track, or to take one up again.
        manoeuvre: The further noise of a step of some duration in which the velocity jumped.
        is_filtered: If not, every epoch is a snapshot that knows nothing of the others.
        is_judged: Whether measurements are scaled and gated here. If not, that is the filter's job.
    """

    spread: Callable[[Belief], tuple[float, float]] = lambda _: (0.0, 0.0)
    lost_std_m: float = np.inf
    lost_std: float = np.inf
    coast_epochs: float = np.inf
    patience: int = 1
    least_sources: int = 1
    manoeuvre: Callable[[Belief, float], Floats] | None = None
    is_filtered: bool = True
    is_judged: bool = False


class Verdict(NamedTuple):
    """How the measurements of one epoch fared.

    Attributes:
        innovations: Of each, in the likeliest hypothesis.
        rejected: The names of those that the gate turned away.
        nis: Of all the others together, per degree of freedom.
        is_new: Whether a track started here.
    """

    innovations: Sequence[Innovation] = ()
    rejected: tuple[str, ...] = ()
    nis: float = np.nan
    is_new: bool = False


class _Trial(NamedTuple):
    """One hypothesis against the measurements."""

    prior: Hypothesis
    innovations: list[Innovation]
    passed: list[bool]
    cost: float

    @property
    def sources(self) -> int:
        """How many links bear it out."""
        pairs = zip(self.innovations, self.passed, strict=True)
        return len({each.source for each, ok in pairs if ok})


class Searched(NamedTuple):
    """What came of searching one epoch.

    Attributes:
        found: The poses that fit, if any do.
        is_sure: Whether they will do to start a track, and not only to aim by.
        is_misfit: Whether links with measured noise fitted no pose together.
    """

    found: Found | None
    is_sure: bool = False
    is_misfit: bool = False


Search = Callable[[], Searched]


class Life:
    """One mover's hypotheses. Only :meth:`update` changes them.

    Attributes:
        hypotheses: The likeliest first.
        is_fixed: Whether they are to be reported.
        is_open: Whether they come from a search that left part of the pose open.
        misses: Epochs in a row in which they were not borne out.
        age: In how many epochs they have been, since the track started.
        is_unsteady: Whether a young track has been missed or contradicted, and none has matured
            since, or any track has lately gone astray. A mover that is too fast does that, and so
            does a rig that is not as it says.
    """

    def __init__(
        self, tracker: Filter, policy: Policy, gate: float | None, start: Belief | None = None
    ) -> None:
        self._filter, self._policy, self._gate = tracker, policy, gate
        self.hypotheses = [Hypothesis(start)] if start else []
        self.is_fixed, self.is_open, self.misses = start is not None, False, 0
        self.scales = NoiseScales()
        self._lead: Belief | None = None
        self._tries = self._casts = self._streak = self._whole = self.age = 0
        self._sources: deque[set[str]] = deque(maxlen=policy.patience)
        self.is_unsteady, self._is_young = False, True

    @property
    def is_doubted(self) -> bool:
        """Whether the track has been missed for so long that the mover is searched for as well."""
        return self.misses >= _DOUBT * self._policy.patience

    @property
    def is_mature(self) -> bool:
        """Whether the track has been borne out for so long that its start was no false one."""
        return self.age >= _MATURE

    def predict(self, motion: Callable[[Belief], Motion]) -> list[Hypothesis]:
        """The hypotheses one step later."""
        steps = [(each, motion(each.belief)) for each in self.hypotheses]
        return [
            Hypothesis(self._filter.predict(each.belief, step), each.cost, step, index)
            for index, (each, step) in enumerate(steps)
        ]

    def guide(self, predicted: Sequence[Hypothesis]) -> Belief | None:
        """What to aim at and to measure about, if anything."""
        if not self._policy.is_judged:
            return predicted[0].belief if predicted else None
        if self._lead is None and not predicted:
            return None
        first, *rivals = [self._lead] if self._lead else [each.belief for each in predicted]
        tracked = self._lead is None and self._follows(first) and not self.is_doubted
        misses = 0 if self._lead else self.misses
        return Prediction(
            first.manifold,
            first.mean,
            first.covariance,
            tuple(rivals),
            tracked,
            misses,
            self.is_fixed and not self._lead,
            self._streak * tracked,
        )

    def end(self) -> None:
        """Give the track up."""
        self.hypotheses, self.is_fixed, self.misses = [], False, 0

    def update(
        self,
        predicted: Sequence[Hypothesis],
        measurements: Sequence[Measurement],
        duration_s: float,
        search: Search | None = None,
        is_astray: bool = False,
    ) -> Verdict:
        """Fold in one epoch.

        Args:
            predicted: From :meth:`predict`, or the start of a new track.
            search: Called only if the hypotheses will not do.
            is_astray: Whether something beside the measurements contradicts them.
        """
        policy, verdict = self._policy, Verdict()
        self.hypotheses = list(predicted)
        filtering = bool(predicted) and self._follows(predicted[0].belief)
        borne_out = False
        if filtering and measurements:
            verdict, borne_out = self._filter_with(measurements, duration_s)
        self.misses = 0 if borne_out else self.misses + 1
        wanted = is_astray or not filtering or self.is_open or self.is_doubted
        self._tries -= 1
        self.age += borne_out
        self._streak = 0 if self.is_doubted else self._streak + borne_out
        if borne_out or self._tries <= 0:
            self._lead = None
        self._judge_steadiness(verdict)
        if wanted and search:
            found, is_sure, is_misfit = search()
            self.is_unsteady |= is_misfit and self._is_young
            if found:
                verdict = self._begin(found, is_sure, measurements) or verdict
            elif self._lead and not filtering and policy.patience == 1:
                self._cast_about(self._lead, measurements)
        if is_astray:
            self.is_unsteady, self._whole = True, -_PROBATION
        spread_m = self.spread_m()
        if search and self.misses and spread_m > 3 * policy.lost_std_m:
            self.end()
        self.is_fixed = (
            bool(self.hypotheses)
            and spread_m <= policy.lost_std_m
            and self.misses <= policy.coast_epochs * policy.patience
        )
        return verdict

    def _judge_steadiness(self, verdict: Verdict) -> None:
        """A blockage ends a mature track once. What keeps upsetting young ones is no blockage."""
        policy = self._policy
        if not (policy.is_judged and policy.is_filtered):
            return
        passed = [e for e in verdict.innovations if e.measurement.name not in verdict.rejected]
        self._sources.append({each.source for each in passed})
        measured = {each.measurement.name for each in verdict.innovations if not each.is_nominal}
        is_heard = len(set().union(*self._sources)) >= policy.least_sources
        is_whole = is_heard and measured.isdisjoint(verdict.rejected)
        self._whole = self._whole + 1 if is_whole else min(self._whole, 0)
        if self._whole >= _MATURE * policy.patience:
            self._is_young = self.is_unsteady = False
        elif self._is_young and self.is_fixed and not (is_whole or self.is_open):
            self.is_unsteady = True
        self._is_young |= not self.is_fixed

    def spread_m(self) -> float:
        """The deviation of the position, over all the hypotheses."""
        if not self.hypotheses:
            return np.inf
        own_m = self._policy.spread(self.hypotheses[0].belief)[0]
        if len(self.hypotheses) == 1:
            return own_m
        places_m = np.array([each.belief.mean[:3] for each in self.hypotheses])
        return float(np.sqrt(own_m**2 + places_m.var(0).sum()))

    def _follows(self, belief: Belief) -> bool:
        """Whether a filter can go on from a belief."""
        policy = self._policy
        is_adrift = np.isfinite(policy.lost_std) and policy.spread(belief)[1] > policy.lost_std
        return policy.is_filtered and not self.is_open and not is_adrift

    def _filter_with(
        self, measurements: Sequence[Measurement], duration_s: float
    ) -> tuple[Verdict, bool]:
        policy = self._policy
        trials = [self._try(each, measurements) for each in self.hypotheses]
        best = min(trials, key=lambda each: each.cost)
        if policy.manoeuvre and duration_s > 0 and 2 * sum(best.passed) <= len(measurements):
            jumps = [self._try(self._jumped(e, duration_s), measurements) for e in self.hypotheses]
            if all((jumped := min(jumps, key=lambda each: each.cost)).passed):
                if jumped.sources < policy.least_sources:  # too few to say how it has turned
                    self.hypotheses, self.is_open = [jumped.prior], True
                    return Verdict(jumped.innovations), False
                trials, best = jumps, jumped
        # A lone link would follow its mover for ever, however far off the others are aimed.
        is_enough = best.sources >= policy.least_sources or (
            best.sources > 0 and not self.is_doubted and self.spread_m() <= policy.lost_std_m
        )
        borne_out = is_enough and 2 * sum(best.passed) >= len(measurements)
        if self.is_doubted and any(getattr(each, "is_rough", False) for each in measurements):
            borne_out = False
        if policy.is_judged and self.is_doubted and not borne_out:
            self._aim_by(best)
            trials = [each._replace(passed=[False] * len(measurements)) for each in trials]
        verdict = self._settle(trials)
        if policy.is_judged:
            self.scales.learn(verdict.innovations)
        return verdict, borne_out

    def _aim_by(self, trial: _Trial) -> None:
        """What is too little to take a track up again may still say where to aim."""
        pairs = zip(trial.innovations, trial.passed, strict=True)
        given = [_as_filtered(each) for each, ok in pairs if ok]
        if given and self._lead is None:
            self._lead = self._filter.update(trial.prior.belief, given).belief
            self._tries = 1 + _DOUBT * self._policy.patience

    def _cast_about(self, lead: Belief, measurements: Sequence[Measurement]) -> None:
        """A lead that one link alone bears out is wrong along its ray, so try each side in turn."""
        if not measurements or self._casts == 2:
            self._lead = None
            return
        heard = innovations(measurements, lead)
        if len({each.source for each in heard}) >= self._policy.least_sources:
            return
        aimed = self._filter.update(lead, [each.measurement for each in heard]).belief
        variances, axes = np.linalg.eigh(aimed.covariance[:3, :3])
        ray = axes[:, -1] * np.sign(axes[np.abs(axes[:, -1]).argmax(), -1])
        self._casts += 1
        step = np.zeros(lead.manifold.dim)
        step[:3] = (-1) ** self._casts * self._casts * _CAST * variances[-1] ** 0.5 * ray
        self._lead = replace(lead, mean=lead.manifold.retract(aimed.mean, step))

    def _jumped(self, hypothesis: Hypothesis, duration_s: float) -> Hypothesis:
        assert self._policy.manoeuvre is not None
        belief, motion = hypothesis.belief, hypothesis.motion
        noise = self._policy.manoeuvre(belief, duration_s)
        return hypothesis._replace(
            belief=replace(belief, covariance=belief.covariance + noise),
            motion=motion and replace(motion, noise=motion.noise + noise),
        )

    def _try(self, hypothesis: Hypothesis, measurements: Sequence[Measurement]) -> _Trial:
        found = innovations(measurements, hypothesis.belief, self.scales.__getitem__)
        passed, cost = [], _MEMORY * hypothesis.cost
        for each in found:
            limit = gate_limit(each.dim, self._gate or 0.9999)
            passed.append(each.nis <= limit or (not self._gate and math.isfinite(each.nis)))
            repeats = getattr(each.measurement, "mean_repeats", 1.0)
            cost += (min(each.nis, limit) + each.log_determinant) / repeats
        return _Trial(hypothesis, found, passed, float(cost))

    def _settle(self, trials: Sequence[_Trial]) -> Verdict:
        """Update the hypotheses that are still in the running, and drop any that have met."""
        trials = sorted(trials, key=lambda each: each.cost)
        if len(trials[0].passed) > 1 and all(trials[0].passed):  # then no outlier excuses a rival
            trials = [each for each in trials if any(each.passed)]
        self.hypotheses, verdict = [], None
        for trial in (each for each in trials if each.cost < trials[0].cost + _DECISIVE):
            pairs = list(zip(trial.innovations, trial.passed, strict=True))
            if self._policy.is_judged:
                given = [_as_filtered(each) for each, ok in pairs if ok]
                rejected = tuple(each.measurement.name for each, ok in pairs if not ok)
            else:
                given, rejected = [each.measurement for each, _ in pairs], ()
            belief, nis = trial.prior.belief, np.nan
            if given:
                update = self._filter.update(belief, given)
                belief, nis, rejected = update.belief, update.nis, rejected + update.rejected
            if not any(_coincide(belief, each.belief) for each in self.hypotheses):
                self.hypotheses.append(
                    trial.prior._replace(belief=belief, cost=trial.cost - trials[0].cost)
                )
            verdict = verdict or Verdict(trial.innovations, rejected, nis)
        return verdict or Verdict()

    def _begin(
        self, found: Found, is_sure: bool, measurements: Sequence[Measurement]
    ) -> Verdict | None:
        if not is_sure:
            self._tries = (
                self._tries if self._lead and measurements else _TRIES * self._policy.patience
            )
            self._tries = max(self._tries, 2) if self._casts else self._tries
            self._lead, self._casts = found.beliefs[0], 0
            return None
        self.age, self._streak, self._whole, self._is_young = 0, 1, 0, True
        self._sources.append({each.source for each in found.used})
        self._lead, self.misses, self.is_open = None, 0, not found.priors
        # What was found from this epoch's measurements alone is updated by them in full.
        is_fresh = {each.name for each in found.used} <= {each.name for each in measurements}
        starts = found.priors if found.priors and is_fresh else found.beliefs
        self.hypotheses = [Hypothesis(*each) for each in zip(starts, found.costs, strict=True)]
        if starts is found.beliefs:
            return Verdict(is_new=True)
        trials = [
            self._try(each, measurements)._replace(cost=each.cost) for each in self.hypotheses
        ]
        return self._settle(trials)._replace(is_new=True)


def _as_filtered(found: Innovation) -> Measurement:
    """With the variance that allows for errors that last, and for heavy tails."""
    measurement = found.measurement
    if not isinstance(measurement, Observation):
        return measurement
    widening = measurement.repeats
    if isinstance(widening, np.ndarray):
        widening = np.sqrt(np.outer(widening, widening))
    if measurement.is_nominal and measurement.likelihood is None:
        widening = widening * max(1.0, found.nis / gate_limit(found.dim, _HEAVY_TAIL))
    if isinstance(widening, float) and widening == 1:
        return measurement
    return measurement.restated(measurement.value, measurement.covariance * widening)


def _coincide(first: Belief, second: Belief) -> bool:
    apart = inverse_root(second.covariance) @ second.manifold.difference(first.mean, second.mean)
    return bool(apart @ apart < 4)
