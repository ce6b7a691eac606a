"""Every pose in a mover's area that fits some detections, with no prediction to lean on.

Gauss-Newton runs from starts that are spread over the area and over all orientations. Where the
detections fix the pose, the starts meet in a few modes: the pose and its mirror images. Where
they do not, the starts end spread along what is left open, and their moments are the honest answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product

import numpy as np
from scipy.linalg import solve_triangular

from radiotrack.state.area import Area, halton
from radiotrack.state.space import StateSpace
from radiotrack.tracking.belief import Belief, square_root
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.tracking.error_model import ErrorModel
from radiotrack.tracking.kalman import gate_limit, joint_noise
from radiotrack.tracking.noise_law import tilted
from radiotrack.types import Bools, Floats

_STARTS = {0: 48, 1: 96, 3: 128}
"""By the degrees of freedom of the orientation."""
_TURNS = 30
_LONGEST_STEP = 0.5
"""In deviations of the prior."""
_ODDS = 16.0
"""A pose fits as well as the best if its sum of squares is within this."""
_CONSISTENT = 1 - 1e-6
_ROUGHEST = 9.0
"""The factor by which a modelled covariance may be too small, for a pose still to be taken."""
_MOST_MODES, _MOST_PAIRINGS = 6, 8
_WIDENING = 100.0
"""A start is this much wider than its detections leave it, since they then update it."""
_START_TURN_STD = 0.35
_OFFSETS = ("clock", "clock rate", "power")
"""The tolerances that may be far wider than anything that a place changes."""


@dataclass(frozen=True)
class Found:
    """What a search found.

    Attributes:
        beliefs: One for each mode, the best first. They hold the detections already.
        priors: The same modes, wide enough for a filter to update them with those detections.
            Empty if the detections leave some of the pose open, and ``beliefs`` is then one.
        costs: −2 log-likelihood of each, from the best.
        used: The detections that the poses fit.
        is_whole: Whether those are all that there were, and none is an outlier.
    """

    beliefs: Sequence[Belief]
    priors: Sequence[Belief]
    costs: Sequence[float]
    used: Sequence[Detection]
    is_whole: bool = True

    def only(self, index: int) -> "Found":
        """With one of its modes."""
        keep = slice(index, index + 1)
        return replace(self, beliefs=self.beliefs[keep], priors=self.priors[keep], costs=[0.0])


def search(
    space: StateSpace,
    detections: Sequence[Detection],
    known: Belief,
    area: Area,
    least_sources: int = 1,
    errors: ErrorModel | None = None,
) -> Found | None:
    """The poses that fit, or ``None`` if none does.

    Args:
        known: What is believed of all but the pose, which is one more start.
        least_sources: How many links must agree. The worst are left out, but never half of them.
        errors: What has been learnt of the detections' noise.
    """
    usable = [e for e in detections if e.rates is None or not e.rates.all()]
    fewest = max(least_sources, len({each.source for each in usable}) // 2 + 1)
    offered, errors = len(usable), errors or ErrorModel()
    for _ in range(4):
        if len({each.source for each in usable}) < fewest:
            break
        worst = None
        for pairing in islice(product(*(each.options() for each in usable)), _MOST_PAIRINGS):
            problem = _Problem(space, pairing, known, area, errors)
            if found := problem.solve():
                return replace(found, is_whole=len(usable) == offered and not problem.worst)
            worst = worst or problem.worst
        usable = [each for each in usable if each.name != worst]
    return None


Whiten = Callable[[Floats], Floats]
Loss = Callable[[Floats], tuple[Floats, Whiten, Floats]]
"""From ``[state, row]`` misses: the same whitened, a function that whitens ``[state, free, row]``
slopes, and the ``[state]`` −2 log-likelihoods."""


def _squares(whitener: Floats) -> Loss:
    def loss(misses: Floats) -> tuple[Floats, Whiten, Floats]:
        whitened = misses @ whitener
        return whitened, lambda slopes: slopes @ whitener, np.vecdot(whitened, whitened)

    return loss


def _mixtures(stds: Floats, blur: Floats, weights: Floats) -> Loss:
    """Iteratively reweighted least squares, for rows with these deviations and laws."""

    def loss(misses: Floats) -> tuple[Floats, Whiten, Floats]:
        each = tilted(-misses / stds, blur / stds**2, weights)
        roots = np.sqrt(each.precision)
        whiten = partial(np.multiply, (roots / stds)[:, None])
        return -each.pull / roots, whiten, -2 * np.log(each.density).sum(-1)

    return loss


def _whitening(covariance: Floats) -> Floats:
    root = np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal()))
    return solve_triangular(root, np.eye(len(root)), lower=True).T


class _Problem:
    """Least squares over the pose and any wide clock. Other unknowns count as correlated noise."""

    def __init__(
        self,
        space: StateSpace,
        detections: Sequence[Detection],
        known: Belief,
        area: Area,
        errors: ErrorModel,
    ) -> None:
        self._errors = errors
        self._space, self._detections, self._known, self._area = space, detections, known, area
        self._kept = np.concatenate(
            [np.ones(len(e.value), bool) if e.rates is None else ~e.rates for e in detections]
        )
        noise = joint_noise([errors.typical(each) for each in detections])
        self._noise = noise[np.ix_(self._kept, self._kept)]
        stds = np.sqrt(space.prior(area.centre_m).covariance.diagonal())
        stds[:3] = area.std_m
        clocks = (e.name for e in space.tolerances.values() if e.quantity in ("clock", "start"))
        rows = (space.manifold.tangent[name].start for name in clocks)
        self._clocks = [row for row in rows if stds[row] > area.size_m / 20]
        self._nudge = 1e-6
        if all(each.noise is Noise.GUESSED and each.periods is None for each in detections):
            self._clocks, self._known, stds = self._centred(stds)
            self._nudge = 1e-4  # a pseudorange may be a light-second long, with few digits to spare
        self._free = space.pose_rows + self._clocks
        self._steps = np.diag(stds)[self._free]
        """``[free, dim]`` one deviation of the prior along each."""
        self._rest = known.covariance.copy()
        self._rest[self._free], self._rest[:, self._free] = 0, 0
        self.worst: str | None = None

    def _centred(self, stds: Floats) -> tuple[list[int], Belief, Floats]:
        """The offsets that matter beside the place, what is known with them solved, and ``stds``.

        A clock may be off by 10⁸ times the area. It is linear, so one solution for an average place
        leaves it about as uncertain as the place makes the detections, and that is its new unit.
        """
        space, known, stds = self._space, self._known, stds.copy()
        names = (e.name for e in space.tolerances.values() if e.quantity in _OFFSETS)
        rows, states = np.array(space.rows_of(names), int), space.samples(known.mean, 8, self._area)
        moved = space.manifold.retract(states[0], np.diag(stds)[rows])
        misses = self._unwrapped(self._misses(np.vstack([states, moved])))
        swings = misses[:8].std(0) + np.sqrt(self._noise.diagonal())
        slopes = (misses[8:] - misses[0]) / swings
        is_wide = (sizes := np.abs(slopes).max(1)) > 0.2
        rows, steps = rows[is_wide], np.zeros(len(stds))
        system = np.vstack([slopes[is_wide].T, np.eye(len(rows))])
        aims = np.pad(-misses[:8].mean(0) / swings, (0, len(rows)))
        steps[rows] = stds[rows] * np.linalg.lstsq(system, aims, 1e-15)[0]
        stds[rows] /= np.maximum(sizes[is_wide] / 4, 1)
        return rows.tolist(), replace(known, mean=space.manifold.retract(known.mean, steps)), stds

    def solve(self) -> Found | None:
        """By least squares, or under the whole law of a guessed noise if that leaves too much."""
        states = self._starts()
        loss = _squares(self._whitener(states[1]))
        states = self._descend(states, loss, _TURNS)
        # The other unknowns matter differently from place to place, so they are weighed again.
        loss = _squares(self._whitener(self._best(states, loss)))
        states = self._descend(states, loss, 4)
        best = self._best(states, loss)
        rank, is_open = self._strength(best)
        freedom, least = max(len(self._noise) - rank, 1), float(self._costs(best[None], loss)[0])
        noises, limit = {each.noise for each in self._detections}, gate_limit(freedom, _CONSISTENT)
        misfit = 1.0 if Noise.MEASURED in noises else max(1.0, least / freedom)
        if noises == {Noise.GUESSED} and not least < limit:
            (states, loss), misfit, self.worst = self._robustly(), 1.0, self._worst(best)
        elif not least < limit * (1 if Noise.MEASURED in noises else _ROUGHEST):
            self.worst = self._worst(best)
            return None
        return self._modes(states, loss, misfit, is_open)

    def _robustly(self) -> tuple[Floats, Loss]:
        """Graduated non-convexity: the laws are blurred by half of the least median miss."""
        states = self._starts()
        stds, weights = (each[self._kept] for each in self._errors.laws(self._detections))
        best = states[1]
        for _ in range(_TURNS // 6):
            missed = np.median(np.abs(self._unwrapped(self._misses(states))) / stds, axis=-1).min()
            others = self._others(best)[1]
            loss = _mixtures(
                stds, np.vecdot(others.T, others.T) + (missed * stds / 2) ** 2, weights
            )
            states = self._descend(states, loss, 4)
            best = self._best(states, loss)
        return self._descend(states, loss, _TURNS // 3), loss

    def _best(self, states: Floats, loss: Loss) -> Floats:
        costs = self._costs(states, loss)
        outside = self._area.outside_m(states[:, :3]) > 0.1 * self._area.size_m
        return states[np.lexsort((costs, outside))[0]]

    def _modes(self, states: Floats, loss: Loss, misfit: float, is_open: bool) -> Found | None:
        """Among states that have settled, with ``misfit`` times the noise."""
        slopes = self._linearise(states, loss)[1]
        information = slopes @ slopes.mT + np.eye(len(self._free))
        costs = self._costs(states, loss) / misfit
        # A pose that lies outside the area is none, however much better it fits.
        costs -= self._costs(self._best(states, loss)[None], loss) / misfit
        costs[~self._is_inside(states, information)] = np.inf
        if not costs.min() < gate_limit(len(self._noise), _CONSISTENT):
            self.worst = self._worst(self._best(states, loss))
            return None
        costs -= costs.min()
        order = [at for at in np.argsort(costs, kind="stable") if costs[at] < _ODDS]
        modes: list[int] = []
        for index in () if is_open else order:
            apart = self._apart(states[modes], states[index])
            if (np.vecdot(apart @ information[index], apart) > _ODDS * misfit).all():
                modes.append(index)
        if not 0 < len(modes) <= _MOST_MODES:
            return self._open(states[order], information[order], costs[order], misfit)
        covariances = misfit * np.linalg.inv(information[modes])
        sizes = np.linalg.slogdet(information[modes])[1]
        pairs = list(zip(states[modes], covariances, strict=True))
        return Found(
            [self._belief(self._explained(state), each) for state, each in pairs],
            [self._belief(state, self._widened(each)) for state, each in pairs],
            (costs[modes] + sizes - sizes[0]).tolist(),
            self._detections,
        )

    def _starts(self) -> Floats:
        """``[start, size]`` what is known, and then states all over the area and the clocks."""
        space, poses = self._space, len(self._space.pose_rows)
        count = _STARTS[min(poses - int(self._area.free.sum()), 3)]
        states = space.samples(self._known.mean, count, self._area)
        clocks = np.sqrt(12) * (halton(count, 7)[:, 6:] - 0.5) * self._steps[poses:].sum(0)
        return np.vstack([self._known.mean, space.manifold.retract(states, clocks)])

    def _is_inside(self, states: Floats, information: Floats) -> Bools:
        """``[state]`` within the area, or outside by no more than their own uncertainty."""
        axes, size_m = self._steps[:, :3], self._area.size_m
        spread_m = np.sqrt(np.einsum("fa,sfg,ga->s", axes, np.linalg.inv(information), axes))
        margin_m = 0.02 * size_m + np.minimum(3 * spread_m, 0.1 * size_m)
        return self._area.outside_m(states[:, :3]) <= margin_m

    def _strength(self, state: Floats) -> tuple[int, bool]:
        """How many unknowns the detections bear on, and whether they leave one open.

        That is so if along some axis they add less than the area already says. The rig's tolerances
        do not count here, since a filter can learn them.
        """
        slopes = self._linearise(state[None], _squares(_whitening(self._noise)))[1][0]
        strengths = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-30))[1]
        rank = int((strengths > 1e-4 * strengths.max(initial=0)).sum())
        return rank, rank < len(self._free) or np.linalg.eigvalsh(slopes @ slopes.T)[0] < 0.5

    def _explained(self, state: Floats) -> Floats:
        """With the other unknowns moved by their share of what the pose leaves unexplained."""
        root, slopes, misses = self._others(state)
        shares = slopes @ np.linalg.solve(self._noise + slopes.T @ slopes, -misses)
        return self._space.manifold.retract(state, root @ shares)

    def _misses(self, states: Floats) -> Floats:
        """``[state, row]`` predicted minus measured."""
        return np.hstack([each.predict(states) - each.value for each in self._detections])

    def _unwrapped(self, misses: Floats) -> Floats:
        edges = np.cumsum([len(each.value) for each in self._detections])[:-1]
        pairs = zip(self._detections, np.split(misses, edges, axis=-1), strict=True)
        return np.concatenate([each.unwrapped(own) for each, own in pairs], axis=-1)[
            ..., self._kept
        ]

    def _costs(self, states: Floats, loss: Loss) -> Floats:
        return loss(self._unwrapped(self._misses(states)))[2]

    def _others(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """A root of the other unknowns' covariance, slopes along its columns, and the misses."""
        root = square_root(self._rest)
        steps = 1e-3 * np.vstack([np.zeros(len(root)), root.T])
        misses = self._misses(self._space.manifold.retract(state, steps))
        return root, 1e3 * self._unwrapped(misses[1:] - misses[0]), self._unwrapped(misses[0])

    def _whitener(self, state: Floats) -> Floats:
        """``[row, row]`` for the noise, and for what the other unknowns add to it about a state."""
        slopes = self._others(state)[1]
        return _whitening(self._noise + slopes.T @ slopes)

    def _linearise(self, states: Floats, loss: Loss) -> tuple[Floats, Floats]:
        """Whitened ``[state, row]`` misses, and ``[state, free, row]`` slopes per deviation."""
        nudges = self._nudge * np.vstack([np.zeros(self._steps.shape[1]), self._steps])
        nudged = self._space.manifold.retract(states[:, None], nudges)
        misses = self._misses(nudged.reshape(-1, nudged.shape[-1])).reshape(*nudged.shape[:2], -1)
        slopes = self._unwrapped(misses[:, 1:] - misses[:, :1]) / self._nudge
        whitened, whiten, _ = loss(self._unwrapped(misses[:, 0]))
        return whitened, whiten(slopes)

    def _descend(self, states: Floats, loss: Loss, turns: int) -> Floats:
        states, active = states.copy(), np.arange(len(states))
        for _ in range(turns):
            misses, slopes = self._linearise(states[active], loss)
            information = slopes @ slopes.mT
            ridge = 1 + 1e-12 * np.trace(information, axis1=1, axis2=2)[:, None, None]
            gradient = -slopes @ misses[..., None]
            steps = np.linalg.solve(information + ridge * np.eye(len(self._free)), gradient)[..., 0]
            longest = np.abs(steps).max(-1, keepdims=True, initial=0) / _LONGEST_STEP
            moves = steps / np.maximum(longest, 1) @ self._steps
            states[active] = self._space.manifold.retract(states[active], moves)
            going = np.vecdot(steps, gradient[..., 0]) > 1e-2
            active = active[going & (self._area.outside_m(states[active, :3]) < self._area.size_m)]
            if not len(active):
                break
        return states

    def _apart(self, states: Floats, base: Floats) -> Floats:
        """``[state, free]`` in deviations of the prior. Aliases of a clock count as one."""
        apart = self._space.manifold.difference(states, base)[:, self._free] / self._steps.sum(1)
        if self._clocks and len(states):
            poses = len(self._space.pose_rows)
            apart[:, poses:] *= (np.abs(apart[:, :poses]) > 1e-2).any(-1, keepdims=True)
        return apart

    def _worst(self, state: Floats) -> str:
        misses = self._unwrapped(self._misses(state[None]))[0] ** 2 / self._noise.diagonal()
        owners = np.repeat(
            [e.name for e in self._detections], [len(e.value) for e in self._detections]
        )
        return str(owners[self._kept][misses.argmax()])

    def _belief(self, state: Floats, covariance: Floats) -> Belief:
        return Belief(
            self._space.manifold, state, self._rest + self._steps.T @ covariance @ self._steps
        )

    def _widened(self, covariance: Floats) -> Floats:
        limits = np.ones(len(self._free))
        turns = slice(int(self._area.free.sum()), len(self._space.pose_rows))
        limits[turns] = _START_TURN_STD / self._steps.sum(1)[turns]
        return covariance + np.linalg.inv(
            np.linalg.inv(_WIDENING * covariance) + np.diag(limits**-2)
        )

    def _open(self, states: Floats, information: Floats, costs: Floats, misfit: float) -> Found:
        """The moments of poses that all fit. Each stands for a cell of a third of the area."""
        manifold, weights = self._space.manifold, np.exp(-costs / 2)
        weights /= weights.sum()
        mean = states[0].copy()
        mean[:3] = weights @ states[:, :3]
        apart = manifold.difference(states, mean)[:, self._free] / self._steps.sum(1)
        cells = np.linalg.inv(information + 8 * np.eye(len(self._free)))
        covariance = apart.T * weights @ apart + misfit * np.tensordot(weights, cells, 1)
        belief = self._belief(mean, covariance)
        return Found([belief], [], [0.0], self._detections)
