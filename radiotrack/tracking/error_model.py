"""How far to believe a detection, as learnt from the data.

Each number of a detection errs by ``σ (w + b)``, where ``σ`` is the front end's deviation.

``w`` is drawn from a mixture of Gaussians at doubling scales, half of them one-sided for lengths.
Its weights are learnt for each quantity by online expectation-maximisation (EM), and each link
stays in one part of it for a while, as a hidden Markov model. The lag-one correlation ``ρ`` of
``w`` is learnt too. A filter takes errors as white, so it is given ``(1 + ρ) / (1 − ρ)`` times
their variance, which is what a Gauss-Markov error leaves in a long mean.

``b`` is a bias of each anchor that no innovation can show, since the track absorbs it. It is
*considered* (Schmidt, "Application of State-Space Methods to Navigation Problems"): the track's
sensitivity to it is carried along and widens the covariance, and it never moves the mean.

Errors that all links share, such as the scale of a kit's ranges, are parts of the state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from radiotrack.tracking.belief import Belief, square_root
from radiotrack.tracking.detection import Detection, Innovation, Noise, Row, innovation
from radiotrack.tracking.kalman import gate_limit, joint_noise
from radiotrack.tracking.linearise import UNSCENTED, Fit, linearise_measurements
from radiotrack.types import Floats, Ints

_OCTAVES = np.tile(np.arange(-3, 11), 2)
"""Of each part's RMS over the front end's deviation: the centred parts, then the one-sided."""
_ONE_SIDED = np.arange(len(_OCTAVES)) >= len(_OCTAVES) // 2
_MEANS = np.sqrt(2 / np.pi) * 2.0**_OCTAVES * _ONE_SIDED
"""A one-sided part has the moments of a half-normal law."""
_VARIANCES = 4.0**_OCTAVES - _MEANS**2
_PRIOR_COUNT, _MEMORY = 10.0, 3000.0
"""How many numbers the prior counts as, and over how many the learning averages."""
_STAY_S = 5.0
"""How long a link stays in one part: about as long as a person or a pillar is in its way."""
_UNSEEN = 2.0
"""An anchor's bias over the lasting error that the innovations show, ``√ρ`` of the typical one."""


class Learnt(NamedTuple):
    """What has been learnt of the errors of one quantity.

    Attributes:
        scale: The typical error over the front end's deviation.
        one_sided: The share of the errors that read long.
        correlation: ``ρ``, from one detection of a link to its next.
    """

    scale: float
    one_sided: float
    correlation: float


class _Sites(NamedTuple):
    """The Gaussians that stand in for the mixtures of some numbers, in typical deviations.

    Attributes:
        offsets: ``[row]`` their means.
        variances: ``[row]``.
        parts: ``[row, part]`` the chance that each part gave the error.
        scores: ``[row]`` each error against the prediction from all the others, in deviations.
        log_likelihood: Of all the numbers.
    """

    offsets: Floats
    variances: Floats
    parts: Floats
    scores: Floats
    log_likelihood: float


class _Lesson(NamedTuple):
    """The numbers of an epoch whose noise is learnt, whitened by their typical covariance.

    Attributes:
        rows: ``[row]`` their places in the model's tables.
        known_time: ``[row]`` the front end's correlation time.
        slope: ``[row, dim]`` along the columns of ``root``, a square root of the prior.
        gain: ``[dim, row]`` Kalman's.
    """

    rows: Ints
    sites: _Sites
    known_time: Floats
    root: Floats
    slope: Floats
    gain: Floats


class Weighing(NamedTuple):
    """The detections of an epoch against one prediction.

    Attributes:
        innovations: Of each, with its typical noise.
        passed: Whether each lies within the gate.
        accepted: As the filter is to take them. Only measured noise is ever turned away.
        log_likelihood: Of them all, shared among the epochs that have the same errors.
    """

    innovations: list[Innovation]
    passed: list[bool]
    accepted: list[Detection]
    log_likelihood: float
    lesson: _Lesson | None


class ErrorModel:
    """Of one mover's detections. Only :meth:`learn` changes what it believes.

    Args:
        gate_probability: The share of sound detections that pass. ``None`` lets all through.
    """

    def __init__(self, gate_probability: float | None) -> None:
        self._gate = gate_probability
        self._rows: dict[tuple[Row, Noise], int] = {}
        self._laws: dict[tuple[str, Noise], int] = {}
        self._anchors: dict[tuple[str, str], int] = {}
        # By law: the counts of its parts, then the sums of lagged products and of squares.
        self._priors = self._sums = np.empty((0, len(_OCTAVES) + 2))
        self._weights, self._scales = np.empty((0, len(_OCTAVES))), np.empty(0)
        self._correlations: Floats = np.empty(0)
        # By row: its law and its anchor, and the parts, the time and the score of its last error.
        self._owners = np.empty((0, 2), int)
        self._last = np.empty((0, len(_OCTAVES) + 2))

    def learnt(self) -> dict[str, Learnt]:
        """By quantity."""
        columns = self._scales, self._weights[:, _ONE_SIDED].sum(1), self._correlations
        return {
            quantity: Learnt(*(float(each[law]) for each in columns))
            for (quantity, _), law in self._laws.items()
        }

    def typical(self, detection: Detection) -> Detection:
        """With the covariance of the errors that are usual for it."""
        if detection.noise is Noise.MEASURED:
            return detection
        rows = self._places(detection)
        scales = self._scales[self._owners[rows, 0]]
        factors = scales[:, None] * scales
        aliases = tuple((value, each * factors) for value, each in detection.aliases)
        return detection.restated(detection.value, detection.covariance * factors, aliases=aliases)

    def weigh(self, detections: Sequence[Detection], belief: Belief, time_s: float) -> Weighing:
        """Compare some detections with a prediction, by the unscented transform."""
        detections, root = [self.typical(e) for e in detections], square_root(belief.covariance)
        states = belief.manifold.retract(belief.mean, UNSCENTED.steps(root))
        fit, places = linearise_measurements(detections, states, UNSCENTED)
        spread = fit.covariance()
        found, passed, accepted, learnt, taken, log_likelihood = [], [], [], [], [], 0.0
        for detection, rows in zip(detections, places, strict=True):
            limit = gate_limit(len(detection.covariance), self._gate or 0.9999)
            each = Innovation(detection, np.zeros(len(detection.covariance)), np.inf)
            if rows:
                each = innovation(detection, fit.mean[rows], spread[rows, rows])
            found.append(each)
            passed.append(each.nis <= limit or bool(rows and not self._gate))
            if rows and detection.noise is not Noise.MEASURED:
                learnt.append(each)
                taken += range(rows.start, rows.stop)
                continue
            cost = min(each.nis, limit) + each.log_determinant
            log_likelihood -= cost / 2 / _mean(detection.correlation_time)
            if passed[-1]:
                accepted.append(_as_white(each.detection))
        if not learnt:
            return Weighing(found, passed, accepted, log_likelihood, None)
        restated, own, lesson = self._by_mixture(learnt, fit.rows(np.array(taken)), root, time_s)
        return Weighing(found, passed, accepted + restated, log_likelihood + own, lesson)

    def _by_mixture(
        self, found: Sequence[Innovation], fit: Fit, root: Floats, time_s: float
    ) -> tuple[list[Detection], float, _Lesson]:
        """The detections with the Gaussians that stand in for their errors, and a likelihood."""
        detections = [each.detection for each in found]
        rows = np.array([row for each in detections for row in self._places(each)])
        laws, last = self._owners[rows, 0], self._last[rows]
        stayed = np.exp((last[:, -2:-1] - time_s) / _STAY_S)
        weights = stayed * last[:, :-2] + (1 - stayed) * self._weights[laws]

        noise_root = square_root(joint_noise(detections))
        whitener = lapack.dtrtri(noise_root, lower=True)[0]
        spread = whitener @ fit.covariance() @ whitener.T
        errors = -whitener @ np.concatenate([each.residual for each in found])
        sites = _propagate(errors, spread, weights, self._scales[laws])

        known_time = np.empty(len(rows))
        blocks, end = [], 0
        for each in detections:
            blocks.append(slice(end, end := end + len(each.value)))
            known_time[blocks[-1]] = each.correlation_time
        correlations = self._correlations[laws]
        epochs = known_time * (1 + correlations) / (1 - correlations)
        variances = sites.variances * epochs
        offsets, noise = noise_root @ sites.offsets, (noise_root * variances) @ noise_root.T
        restated = [
            each.restated(each.value - offsets[at], noise[at, at])
            for each, at in zip(detections, blocks, strict=True)
        ]
        slope = whitener @ fit.slope
        gain = root @ lapack.dgesv(spread + np.diag(variances), slope)[2].T
        log_likelihood = sites.log_likelihood + np.log(whitener.diagonal()).sum()
        lesson = _Lesson(rows, sites, known_time, root, slope, gain)
        return restated, float(log_likelihood * np.mean(1 / epochs)), lesson

    def sensitivity(self, weighing: Weighing, before: Floats | None) -> Floats | None:
        """``[dim, bias]`` how far one deviation of each unseen bias has moved the posterior.

        That is ``S + K (B − H S)``, from the prediction's ``S`` and the biases ``B`` of the rows.
        """
        if (lesson := weighing.lesson) is None:
            return before
        laws, anchors = self._owners[lesson.rows].T
        biases = _UNSEEN * np.sqrt(self._correlations[laws])
        if before is None and not biases.any():
            return None
        moved = np.zeros((len(lesson.root), len(self._anchors)))
        if before is not None:
            moved[:, : before.shape[1]] = before
        root = lesson.root + np.diag(lesson.root.diagonal() == 0)  # along a fixed axis
        shown = -lesson.slope @ lapack.dgesv(root, moved)[2]
        shown[np.arange(len(biases)), anchors] += biases
        return moved + lesson.gain @ shown

    def learn(self, weighing: Weighing, time_s: float) -> None:
        """One step of EM. Numbers that share an error count as one."""
        if (lesson := weighing.lesson) is None:
            return
        rows, parts, known_time = lesson.rows, lesson.sites.parts, lesson.known_time
        scores, before = lesson.sites.scores.clip(-3, 3), self._last[rows, -1]
        squares = (scores**2 + before**2) / 2 * (before != 0)
        products = scores * before - (known_time - 1) / (known_time + 1) * squares
        shares = (self._owners[rows, 0] == np.arange(len(self._laws))[:, None]) / known_time
        forgotten = np.minimum(shares.sum(1, keepdims=True) / _MEMORY, 1)
        self._sums = (1 - forgotten) * self._sums + shares @ np.c_[parts, products, squares]
        self._last[rows] = np.c_[parts, np.full(len(rows), time_s), scores]
        self._maximise()

    def _maximise(self) -> None:
        sums = self._sums + self._priors
        self._weights = sums[:, :-2] / sums[:, :-2].sum(1, keepdims=True)
        self._scales = 2 ** (self._weights @ _OCTAVES)
        self._correlations = (sums[:, -2] / sums[:, -1]).clip(0, 0.95)

    def _places(self, detection: Detection) -> list[int]:
        """Of its numbers in the tables, which grow by any that is new."""
        keys = [(row, detection.noise) for row in detection.rows]
        for row, noise in keys:
            if (row, noise) not in self._rows:
                self._add(row, noise)
        return [self._rows[key] for key in keys]

    def _add(self, row: Row, noise: Noise) -> None:
        if (row.quantity, noise) not in self._laws:
            self._laws[row.quantity, noise] = len(self._laws)
            self._priors = np.vstack([self._priors, _PRIOR_COUNT * _prior(row, noise)])
            self._sums = np.pad(self._sums, ((0, 1), (0, 0)))
            self._maximise()
        anchor = self._anchors.setdefault((row.quantity, row.anchor), len(self._anchors))
        self._rows[row, noise] = len(self._rows)
        self._owners = np.vstack([self._owners, [self._laws[row.quantity, noise], anchor]])
        self._last = np.vstack([self._last, [*np.zeros(len(_OCTAVES)), -np.inf, 0.0]])


def _prior(row: Row, noise: Noise) -> Floats:
    """The weights of the parts, with Student's tails over the octaves, then ``ρ`` over one.

    A front end with a model of the room knows how long its errors last. Of a guess, half may last.
    """
    weights = (1 + (_OCTAVES / noise.value) ** 2) ** -2.0
    weights[_ONE_SIDED] *= row.is_length * (_OCTAVES[_ONE_SIDED] > 0) / 2
    return np.append(weights / weights.sum(), [0.5 * (noise is Noise.GUESSED), 1.0])


def _propagate(errors: Floats, spread: Floats, weights: Floats, scales: Floats) -> _Sites:
    """Three parallel sweeps of expectation propagation (Minka).

    Each number is set against its *cavity*: the prediction after all the other numbers. Its site is
    the Gaussian that moves and narrows the cavity as its mixture does.

    Args:
        errors: ``[row]`` detected minus predicted.
        spread: ``[row, row]`` the covariance of the prediction.
        weights: ``[row, part]``.
        scales: ``[row]`` of the unit that all those are in, over the front end's deviation.
    """
    means, variances = _MEANS / scales[:, None], _VARIANCES / scales[:, None] ** 2
    residuals, cavities = errors, spread.diagonal()
    for sweep in range(3):
        totals = cavities[:, None] + variances
        pulls = (residuals[:, None] - means) / totals
        parts = weights * np.exp(-(pulls**2) * totals / 2) / np.sqrt(totals)
        parts[:, len(_OCTAVES) // 2 - 1] += 1e-200  # what is beyond them all is of the widest
        densities = parts.sum(1)
        parts /= densities[:, None]
        pull, sharpness = np.vecdot(parts, pulls), (parts / totals).sum(1)
        # Between two parts the curvature may turn negative, which no Gaussian can stand in for.
        sharpness = np.maximum(sharpness - np.vecdot(parts, pulls**2) + pull**2, 0.3 * sharpness)
        own = np.maximum(1 / sharpness - cavities, variances[:, 0])
        offsets = residuals - pull / sharpness
        root = square_root(spread + np.diag(own))
        whitener = lapack.dtrtri(root, lower=True)[0]
        whitened = whitener @ (errors - offsets)
        if sweep < 2:
            precisions = np.vecdot(whitener.T, whitener.T)
            residuals = whitened @ whitener / precisions + offsets
            cavities = np.maximum(1 / precisions - own, 0)
    scores = pull / np.sqrt(sharpness)
    # The likelihood of the sites, and for each number what its mixture makes of it beyond its site.
    surplus = np.log(densities / np.sqrt(sharpness) / root.diagonal()) + scores**2 / 2
    return _Sites(offsets, own, parts, scores, float(surplus.sum() - whitened @ whitened / 2))


def _mean(values: Floats | float) -> float:
    return float(values.mean()) if isinstance(values, np.ndarray) else values


def _as_white(detection: Detection) -> Detection:
    """With the variance that its error leaves in a long mean."""
    epochs = detection.correlation_time
    if isinstance(epochs, np.ndarray):
        epochs = np.sqrt(np.outer(epochs, epochs))
    elif epochs == 1:
        return detection
    return detection.restated(detection.value, detection.covariance * epochs)
