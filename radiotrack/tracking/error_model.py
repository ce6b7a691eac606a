"""How far to believe a detection, as learnt from the data.

Each number of a detection errs by ``σ (w + b)``, where ``σ`` is the front end's deviation.

``w`` follows a :mod:`~radiotrack.tracking.noise_law` that is learnt for each quantity. A link stays
in one part of that mixture for a while, as in a hidden Markov model. A filter takes errors as
white, so it is given ``(1 + ρ) / (1 − ρ)`` times their variance, which is what a Gauss-Markov error
of lag-one correlation ``ρ`` leaves in a long mean.

``b`` is a bias of each anchor that no innovation can show, since the track absorbs it. It is
*considered* (Schmidt, "Application of State-Space Methods to Navigation Problems"): the track's
sensitivity to it is carried along and widens the covariance, and it never moves the mean. A rig
that is sounded has none, since its tolerances say what its anchors may be off by.

Some detections have a ``w + b`` in common beside their own, as TDoAs have that of an anchor.

Errors that all links share, such as the scale of a kit's ranges, are parts of the state.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from radiotrack.tracking import noise_law
from radiotrack.tracking.belief import square_root
from radiotrack.tracking.detection import Detection, Innovation, Noise, Row, innovation
from radiotrack.tracking.kalman import gate_limit, joint_noise
from radiotrack.tracking.linearise import UNSCENTED, Fit, linearise_measurements
from radiotrack.tracking.mixture import Hypothesis
from radiotrack.types import Floats, Ints

_STAY_S = 5.0
"""How long a link stays in one part: about as long as a person or a pillar is in its way."""
_UNSEEN = 1.5
"""An anchor's bias over the lasting error that the innovations show, which is ``√ρ`` of all."""


class Learnt(NamedTuple):
    """What has been learnt of the errors of one quantity.

    Attributes:
        scale: The typical error over the front end's deviation.
        one_sided: The share of the errors that read long.
        correlation: ``ρ`` from one detection of a link to its next, beyond what was known of it.
    """

    scale: float
    one_sided: float
    correlation: float


class Weighing(NamedTuple):
    """The detections of an epoch against one hypothesis.

    Attributes:
        innovations: Of each, with its typical noise.
        passed: Whether each lies within the gate.
        accepted: As the filter is to take them. Only measured noise is ever turned away.
        log_likelihood: Of them all, but for the width of outliers: see :func:`log_likelihoods`.
        novelty: The share of their errors that is new in this epoch.
        posterior: The hypothesis with its new sensitivity and memory, and its belief as it was.
        lesson: The arguments of :meth:`~radiotrack.tracking.noise_law.Laws.learn`.
    """

    innovations: list[Innovation]
    passed: list[bool]
    accepted: list[Detection]
    log_likelihood: float
    novelty: float
    posterior: Hypothesis
    lesson: tuple[Ints, Floats, Floats, Floats] | None = None


def log_likelihoods(weighings: Sequence[Weighing]) -> Floats:
    """Of the same detections under several hypotheses.

    What the gate turns away is as likely under one as under another: as likely as at the edge of
    the widest gate. Otherwise a narrow hypothesis would pay least for missing altogether.
    """
    detections = [each.detection for each in weighings[0].innovations]
    shares = [(each.noise is Noise.MEASURED) / each.correlation_time for each in detections]
    widest = np.max([[e.log_determinant for e in own.innovations] for own in weighings], axis=0)
    outside = np.logical_not([each.passed for each in weighings])
    return np.array([each.log_likelihood for each in weighings]) - outside @ (shares * widest) / 2


class ErrorModel:
    """Of one mover's detections. Only :meth:`learn` changes what it believes.

    Args:
        gate_probability: The share of sound detections that pass. ``None`` lets all through.
    """

    def __init__(self, gate_probability: float | None = None) -> None:
        self._gate, self._laws = gate_probability, noise_law.Laws()
        self._numbers: dict[tuple[str, Noise], int] = {}
        self._anchors: dict[tuple[str, str], int] = {}
        self._rows: dict[tuple[Row, Noise], tuple[int, int, int, bool]] = {}

    def learnt(self) -> dict[str, Learnt]:
        """By quantity."""
        laws = self._laws
        columns = laws.scales, laws.one_sided(), np.vecdot(laws.weights, laws.correlations)
        return {
            quantity: Learnt(*(float(each[law]) for each in columns))
            for (quantity, _), law in self._numbers.items()
        }

    def excess(self) -> float:
        """The largest typical error over a deviation that was modelled."""
        modelled = [law for (_, noise), law in self._numbers.items() if noise is Noise.MODELLED]
        return float(self._laws.scales[modelled].max(initial=0))

    def laws(self, detections: Sequence[Detection]) -> tuple[Floats, Floats]:
        """For each of their numbers taken alone, the unit of its law and its ``[row, part]``."""
        laws = self._places(detections)[1]
        variances = joint_noise([self.typical(each) for each in detections]).diagonal()
        return np.sqrt(variances) / self._laws.scales[laws], self._laws.weights[laws]

    def typical(self, detection: Detection) -> Detection:
        """With the covariance of the errors that are usual for it."""
        if detection.noise is Noise.MEASURED:
            return detection
        scales = self._scales(detection)
        factors = scales[:, None] * scales
        aliases = tuple((value, each * factors) for value, each in detection.aliases)
        return detection.restated(detection.value, detection.covariance * factors, aliases=aliases)

    def weigh(self, detections: Sequence[Detection], prior: Hypothesis, time_s: float) -> Weighing:
        """Compare some detections with a prediction, by the unscented transform."""
        belief, root = prior.belief, square_root(prior.belief.covariance)
        detections = [self.typical(each) for each in detections]
        states = belief.manifold.retract(belief.mean, UNSCENTED.steps(root))
        fit, places = linearise_measurements(detections, states, UNSCENTED)
        spread = fit.covariance()
        found, passed, accepted, learnt, log_likelihood = [], [], [], [], 0.0
        taken: list[int] = []
        for detection, rows in zip(detections, places, strict=True):
            limit = gate_limit(len(detection.covariance), self._gate or 0.9999)
            if rows:
                each = innovation(detection, fit.mean[rows], spread[rows, rows])
            else:  # it is not finite
                each = Innovation(detection, np.zeros(len(detection.covariance)), np.inf)
            found.append(each)
            passed.append(each.nis <= limit or bool(rows and not self._gate))
            if rows and detection.noise is not Noise.MEASURED:
                learnt.append(each)
                taken += range(rows.start, rows.stop)
                continue
            cost = each.nis + each.log_determinant if passed[-1] else limit
            log_likelihood -= cost / 2 / detection.correlation_time
            if passed[-1]:
                accepted.append(_as_white(each.detection))
        gated = Weighing(found, passed, accepted, log_likelihood, 1.0, prior)
        if not learnt:
            return gated
        return self._by_mixture(gated, learnt, fit.rows(np.array(taken)), root, time_s)

    def learn(self, weighing: Weighing) -> None:
        """From the weighing of the likeliest hypothesis."""
        if weighing.lesson:
            self._laws.learn(*weighing.lesson)

    def _by_mixture(
        self, gated: Weighing, found: Sequence[Innovation], fit: Fit, root: Floats, time_s: float
    ) -> Weighing:
        """With further detections, under the Gaussians that stand in for their errors."""
        detections, prior = [each.detection for each in found], gated.posterior
        noise_root = square_root(joint_noise(detections)) / self._scales(*detections)
        whitener = lapack.dtrtri(noise_root, lower=True)[0]
        shared, effects = _shared(detections, noise_root.diagonal())
        mixing = np.hstack([np.eye(len(whitener)), whitener @ effects])
        rows, laws, anchors, is_biased = self._places(detections, shared)
        memory = _padded(prior.memory, len(self._rows), self._laws.weights.shape[1] + 2)
        parts, last_s, last_scores = memory[rows, :-2], memory[rows, -2], memory[rows, -1]
        stayed = (parts.any(1) * np.exp(np.minimum(last_s - time_s, 0) / _STAY_S))[:, None]
        weights = stayed * parts + (1 - stayed) * self._laws.weights[laws]

        slope, spread = whitener @ fit.slope, whitener @ fit.covariance() @ whitener.T
        innovations = -whitener @ np.concatenate([each.residual for each in found])
        sites = noise_law.sites(innovations, spread, weights, mixing)

        known = np.array([e.correlation_time for e in detections for _ in e.rows])
        known = np.append(known, [known.max()] * len(shared))
        correlations = np.vecdot(sites.parts, self._laws.correlations[laws])
        epochs = known * (1 + correlations) / (1 - correlations)
        # A link that agrees closely with the track may owe that to an error which they share.
        variances = np.maximum(sites.variances, self._laws.floors[laws] ** 2) * epochs
        effects = noise_root @ mixing
        restated = _restated(detections, effects @ sites.offsets, effects * variances**0.5)

        sizes = np.maximum(sites.variances, self._laws.scales[laws] ** 2)
        biases = np.zeros((len(rows), len(self._anchors)))
        biases[np.arange(len(rows)), anchors] = _UNSEEN * np.sqrt(correlations * sizes) * is_biased
        total = spread + mixing * variances @ mixing.T
        sensitivity = _sensitivity(prior, root, slope, total, mixing @ biases)

        # A wide prediction lets anything through, so each is also held against all the others.
        nis = sites.errors**2 / (sites.cavities + self._laws.scales[laws] ** 2)
        is_outlier = nis > gate_limit(1, self._gate or 1.0)
        names = np.repeat([e.name for e in detections], [len(e.value) for e in detections])
        outliers = set(names[is_outlier[: len(names)]].tolist())
        pairs = zip(gated.innovations, gated.passed, strict=True)

        scores = sites.scores.clip(-3, 3)
        # Shared errors may show only as differences, so that all could seem long together and stay
        # so. What an epoch says of their parts therefore counts only as far as it is new.
        recalled, own = sites.parts.copy(), slice(len(whitener), None)
        if shared:
            novelty = 1 / epochs[own, None]
            tempered = weights[own] ** (1 - novelty) * sites.parts[own] ** novelty
            recalled[own] = tempered / tempered.sum(1, keepdims=True)
        memory[rows] = np.c_[recalled, np.full(len(rows), time_s), scores]
        squares = (scores**2 + last_scores**2) / 2 * (last_scores != 0)
        products = scores * last_scores - (known - 1) / (known + 1) * squares
        log_likelihood = sites.log_likelihood + np.log(whitener.diagonal()).sum()
        return gated._replace(
            passed=[is_in and each.detection.name not in outliers for each, is_in in pairs],
            accepted=gated.accepted + restated,
            log_likelihood=gated.log_likelihood + float(log_likelihood),
            novelty=float(np.mean(1 / epochs)),
            posterior=prior._replace(sensitivity=sensitivity, memory=memory),
            lesson=(laws, 1 / known, sites.parts, np.array([products, squares])),
        )

    def blocked(self, weighing: Weighing) -> int:
        """How many of its outliers are lengths that read long, up to the share that usually do.

        One shared length spoils many detections. They all count, if under half of those would do.
        """
        pairs = zip(weighing.innovations, weighing.passed, strict=True)
        outliers = [(e.detection, e.residual.sum()) for e, is_in in pairs if not is_in]
        late = [
            row for e, miss in outliers for row, by in e.shared if row.is_length and by * miss < 0
        ]
        if (
            0
            < 2 * len(set(late))
            < len({e for own in weighing.innovations for e, _ in own.detection.shared})
        ):
            return len(late)
        long = [each for each, miss in outliers if miss < 0]
        laws = [
            self._place(each.rows[0], each.noise)[1]
            for each in long
            if each.noise is Noise.GUESSED and each.rows[0].is_length
        ]
        usual = self._laws.one_sided()[laws].max(initial=0) * len(weighing.passed)
        return min(len(laws), int(usual))

    def _scales(self, *detections: Detection) -> Floats:
        """``[row]`` the typical error of each of their numbers, over the front end's deviation."""

        def scale(row: Row, noise: Noise) -> float:
            law = self._place(row, noise)[1]
            return self._laws.scales.item(law)

        return np.array([
            math.hypot(scale(row, e.noise), *(by * scale(each, e.noise) for each, by in e.shared))
            for e in detections
            for row in e.rows
        ])  # fmt: skip

    def _places(
        self, detections: Sequence[Detection], shared: Sequence[tuple[Row, Noise]] = ()
    ) -> Ints:
        """``[4, row]`` the :meth:`_place` of each of their numbers, and of some shared errors."""
        own = [(row, each.noise) for each in detections for row in each.rows]
        return np.array([self._place(*each) for each in (*own, *shared)]).T

    def _place(self, row: Row, noise: Noise) -> tuple[int, int, int, bool]:
        """The numbers of a row, of its law and of its anchor, and whether it may be biased."""
        if (place := self._rows.get((row, noise))) is None:
            if (row.quantity, noise) not in self._numbers:
                self._numbers[row.quantity, noise] = self._laws.add(noise, row.is_length)
            anchor = self._anchors.setdefault((row.quantity, row.anchor), len(self._anchors))
            is_biased = noise is Noise.GUESSED and not row.is_rate and row.anchor != ""
            place = len(self._rows), self._numbers[row.quantity, noise], anchor, is_biased
            self._rows[row, noise] = place
        return place


def _shared(
    detections: Sequence[Detection], stds: Floats
) -> tuple[list[tuple[Row, Noise]], Floats]:
    """The errors that some share, and ``[row, error]`` what one deviation of each adds."""
    factors: dict[tuple[Row, Noise], Floats] = defaultdict(lambda: np.zeros(len(stds)))
    end = 0
    for each in detections:
        at = slice(end, end := end + len(each.value))
        for row, factor in each.shared:
            factors[row, each.noise][at] = factor
    effects = np.reshape([*factors.values()], (-1, len(stds))).T
    return list(factors), effects * (stds @ effects**2 / np.vecdot(effects.T, effects.T))


def _padded(table: Floats | None, rows: int, columns: int) -> Floats:
    """A copy, with zeros for what is new."""
    padded = np.zeros((rows, columns))
    if table is not None:
        padded[: len(table), : table.shape[1]] = table
    return padded


def _sensitivity(
    prior: Hypothesis, root: Floats, slope: Floats, total: Floats, biases: Floats
) -> Floats | None:
    """``S + K (B − H S)``: how far one deviation of each bias has moved the posterior.

    Args:
        root: ``[dim, dim]`` of the prior's covariance.
        slope: ``[row, dim]`` ``H`` times that root.
        total: ``[row, row]`` the covariance of the innovations.
        biases: ``[row, bias]`` ``B``.
    """
    if prior.sensitivity is None and not biases.any():
        return None
    moved = _padded(prior.sensitivity, len(root), biases.shape[1])
    whitened = lapack.dgesv(root + np.diag(root.diagonal() == 0), moved)[2]  # an axis may be fixed
    return moved + root @ slope.T @ lapack.dgesv(total, biases - slope @ whitened)[2]


def _restated(detections: Sequence[Detection], offsets: Floats, root: Floats) -> list[Detection]:
    """Less their joint ``offsets``, and each with its own block of ``root @ root.T``.

    A filter takes measurements as independent, so those that share errors become one.
    """
    noise, restated, end = root @ root.T, [], 0
    if root.shape[1] > len(root):
        values = np.concatenate([each.value for each in detections]) - offsets

        def predict(states: Floats) -> Floats:
            return np.concatenate([each.predict(states) for each in detections], axis=-1)

        return [Detection("shared errors", values, noise, predict, source=detections[0].source)]
    for each in detections:
        at = slice(end, end := end + len(each.value))
        restated.append(each.restated(each.value - offsets[at], noise[at, at]))
    return restated


def _as_white(detection: Detection) -> Detection:
    """With the variance that its error leaves in a long mean."""
    if detection.correlation_time == 1:
        return detection
    return detection.restated(detection.value, detection.covariance * detection.correlation_time)
