"""Joint maximum-likelihood estimation of several paths, and of how many there are.

Paths are added one at a time: a grid search of the residual, then a refinement of all of them
together. Each is then sought afresh with the others removed, as in Li and Stoica, "Efficient
Mixed-Spectrum Estimation with Applications to Target Feature Extraction".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radiotrack.errors import InputError
from radiotrack.estimation.assessment import ODDS, assess
from radiotrack.estimation.layout import Layout
from radiotrack.estimation.mixture import Mixture, Solution
from radiotrack.estimation.model import Clutter, PathModel
from radiotrack.estimation.results import Fit
from radiotrack.estimation.search import Search
from radiotrack.types import Complexes, Floats

Guess = tuple[PathModel, Floats]

_ROUNDING = 1e-13
"""The share of the data's energy below which a difference of energies means nothing."""
_AMPLE = 100
"""Degrees of freedom above which paths still to be found cannot pass for much noise."""


def estimate_paths(
    data: Complexes,
    models: PathModel | Sequence[PathModel],
    noise_variance: Floats | float | None = None,
    *,
    false_alarm: float = 1e-3,
    clutter: Clutter | None = None,
    snapshot_axis: int | None = None,
    dynamic_range_db: float = 60.0,
) -> Fit:
    """Find the paths in a channel response.

    Args:
        data: Of any shape that the models' factors fit.
        models: The kinds of path to look for. Where two kinds explain a path equally, the one
            with the narrower search takes it.
        noise_variance: Of one entry: a number, or an array with the data's axes, of length one
            where it does not vary. Infinity drops an entry. Left out, the residual gives it.
        false_alarm: The chance that noise adds a path.
        clutter: What to project out first.
        snapshot_axis: An axis along which each path has a new, unknown gain at every index.
        dynamic_range_db: Paths further below the data's energy are taken for errors of the model.
    """
    models = [models] if isinstance(models, PathModel) else list(models)
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must be between 0 and 1, not {false_alarm}")
    data, known = np.asarray(data), noise_variance is not None
    given = 1.0 if noise_variance is None else noise_variance
    layout = Layout(data.shape, models, given, clutter, snapshot_axis)
    problem = _Problem(layout, layout.arrange(data), models, known, false_alarm, dynamic_range_db)
    found = problem.grow(problem.fit([]))
    if len(found.guesses) > 1:
        found = problem.revise(found)

    misfit, paths = found.variance, []
    if found.solution is not None:
        poor = known and misfit > 1.1 + 4 / math.sqrt(found.freedom)
        lobes = [problem.lobes_of(found, index) for index in range(len(found.guesses))]
        variance = max(misfit, 1.0) if known else misfit
        paths = assess(found.mixture, found.solution, found.residual, variance, lobes, poor)
    paths.sort(key=lambda path: -path.snr)
    return Fit(
        tuple(paths), given * misfit, misfit if known else 1.0, layout.restore(found.residual)
    )


@dataclass(eq=False)
class _Hypothesis:
    """Some paths, jointly refined."""

    tensor: Complexes
    mixture: Mixture
    solution: Solution | None
    left: float
    freedom: float
    lobes: dict[int, Solution]

    @cached_property
    def guesses(self) -> list[Guess]:
        if self.solution is None:
            return []
        return list(zip(self.mixture.models, self.mixture.split(self.solution.points), strict=True))

    @property
    def variance(self) -> float:
        return self.left / max(self.freedom, 0.5)

    @cached_property
    def residual(self) -> Complexes:
        if self.solution is None:
            return self.tensor
        return self.tensor - self.mixture.build(self.solution.points, self.solution.gains)

    def without(self, index: int) -> list[Guess]:
        return self.guesses[:index] + self.guesses[index + 1 :]


class _Offer(NamedTuple):
    """The peaks for one more path, and by how much the highest exceeds its threshold."""

    surplus: float
    model: PathModel
    peaks: Solution


class _Problem:
    """One call's data, searches and tests."""

    def __init__(
        self,
        layout: Layout,
        tensor: Complexes,
        models: list[PathModel],
        known: bool,
        false_alarm: float,
        dynamic_range_db: float,
    ) -> None:
        self.layout, self.tensor, self.models, self.known = layout, tensor, models, known
        self.false_alarm = false_alarm / max(len(models), 1)
        self.energy = float(np.vdot(tensor, tensor).real)
        self.faintest = self.energy * max(10 ** (-dynamic_range_db / 10), 10 * _ROUNDING)
        self.searches = {model: Search(layout, model) for model in models}
        self.singles = {model: Mixture(layout, [model]) for model in models}

    def cost(self, model: PathModel) -> float:
        """The complex degrees of freedom that a path uses up."""
        return self.layout.snapshots + model.dim / 2

    def fit(self, guesses: Sequence[Guess]) -> _Hypothesis:
        """Refine paths together."""
        guesses = sorted(guesses, key=lambda guess: self.models.index(guess[0]))
        mixture = Mixture(self.layout, [model for model, _ in guesses])
        freedom = self.layout.freedom - sum(map(self.cost, mixture.models))
        if not guesses:
            return _Hypothesis(self.tensor, mixture, None, self.energy, freedom, {})
        points = np.concatenate([point for _, point in guesses])
        # The tolerance follows the noise, which is known only as the fit nears its end.
        solution, rounding = mixture.solve(self.tensor, points[None]), _ROUNDING * self.energy
        before, left = math.inf, max(self.energy - float(solution.power[0]), rounding)
        while left < before / 4:
            tolerance = max(1e-3 * left / max(freedom, 1), rounding / 100)
            solution = mixture.refine(self.tensor, solution, tolerance, 25)
            before, left = left, max(self.energy - float(solution.power[0]), rounding)
        return _Hypothesis(self.tensor, mixture, solution.at(0), left, freedom, {})

    def needed(self, model: PathModel, left: float, freedom: float) -> float:
        """The energy that a path must explain, given what is left with it in the fit."""
        variance = left / max(freedom, 0.5)
        if self.known:
            variance, freedom = max(variance, 1.0) if freedom > _AMPLE else 1.0, math.inf
        level = self.searches[model].threshold(self.false_alarm, max(freedom, 0.5))
        return max(variance * level, self.faintest)

    def noise(self, found: _Hypothesis) -> float:
        """The least that the noise variance is likely to be."""
        return min(found.variance, 1.0) if self.known else found.variance

    def choose(self, model: PathModel, peaks: Solution, noise: float) -> Floats:
        """The highest peak. Of equal ones, that nearest to the middle of the search."""
        centre = np.concatenate([factor.centre for factor in model.factors])
        remoteness = ((model.in_steps(peaks.points) - model.in_steps(centre)) ** 2).sum(-1)
        tied = peaks.power >= peaks.power.max() * (1 - 1e-9) - 0.05 * noise
        return peaks.points[np.where(tied, remoteness, np.inf).argmin()]

    def offer(
        self, found: _Hypothesis, model: PathModel, earlier: Solution | None
    ) -> _Offer | None:
        """The best further path of one kind, if there is room for one and it might be significant.

        Args:
            earlier: The peaks before the latest path was added.
        """
        freedom = found.freedom - self.cost(model)
        if found.mixture.models.count(model) >= model.limit or freedom < (0 if self.known else 1):
            return None
        search, single, residual = self.searches[model], self.singles[model], found.residual
        bar = self.needed(model, found.left, freedom)
        floor = min(bar, found.left) / 2  # beside a fitted path, a peak understates its worth
        peaks = None
        if earlier is not None:
            highest = earlier.at(np.array([earlier.power.argmax()]))
            peaks = single.solve(residual, highest.points)
            if abs(peaks.power[0] - highest.power[0]) > 0.1 * highest.power[0]:
                peaks = None
        if peaks is None:
            starts = search.starts(residual, floor * search.worst_loss)
            if not len(starts):
                return None
            tolerance = 0.01 * self.noise(found)
            peaks = single.refine(residual, single.solve(residual, starts), tolerance, 10)
        power = float(peaks.power.max())
        return _Offer(power - bar, model, peaks) if power > floor else None

    def grow(self, found: _Hypothesis) -> _Hypothesis:
        """Add paths for as long as they are significant."""
        earlier: dict[PathModel, Solution] = {}
        while found.left > self.faintest:
            made = (self.offer(found, model, earlier.get(model)) for model in self.models)
            offers = sorted(filter(None, made), key=lambda offer: -offer.surplus)
            for _, model, peaks in offers:
                point = self.choose(model, peaks, self.noise(found))
                trial = self.fit([*found.guesses, (model, point)])
                if found.left - trial.left > self.needed(model, trial.left, trial.freedom):
                    break
            else:
                break
            if not found.guesses:
                trial.lobes[0] = peaks
            found = trial
            earlier = {offer.model: offer.peaks for offer in offers if offer.model is not model}
        return found

    def lobes_of(self, found: _Hypothesis, index: int) -> Solution:
        """The peaks that one path could take, with the others held where they are."""
        if index not in found.lobes:
            assert found.solution is not None
            model, point = found.guesses[index]
            single = self.singles[model]
            alone = found.residual + single.build(point, found.solution.gains[index : index + 1])
            floor = found.mixture.energies(found.solution)[index] - ODDS * self.noise(found)
            starts = self.searches[model].starts(alone, floor * self.searches[model].worst_loss)
            apart = (np.abs(model.in_steps(starts) - model.in_steps(point)) > 1).any(-1)
            first = single.solve(alone, np.vstack([point, starts[apart]]))
            found.lobes[index] = single.refine(alone, first, 0.01 * self.noise(found), 10)
        return found.lobes[index]

    def revise(self, found: _Hypothesis) -> _Hypothesis:
        """Undo what was decided while later paths still lay in the residual."""
        for _ in range(2 * len(found.guesses)):
            revised = self._drop_one(found) or self._move_one(found)
            if revised is None:
                break
            found = self.grow(revised)
        return found

    def _drop_one(self, found: _Hypothesis) -> _Hypothesis | None:
        assert found.solution is not None
        unique = found.mixture.unique_energies(found.solution)
        shared = unique < 0.5 * found.mixture.energies(found.solution)
        for index in np.argsort(unique).tolist():
            bar = self.needed(found.guesses[index][0], found.left, found.freedom)
            if len(unique) > 1 and (unique[index] < 2 * bar or shared[index]):
                trial = self.fit(found.without(index))
                if trial.left - found.left < bar:
                    return trial
        return None

    def _move_one(self, found: _Hypothesis) -> _Hypothesis | None:
        noise = self.noise(found)
        for index, (model, _) in enumerate(found.guesses):
            lobes = self.lobes_of(found, index)
            if lobes.power.max() > lobes.power[0] + noise:
                trial = self.fit([*found.without(index), (model, self.choose(model, lobes, noise))])
                if trial.left < found.left - noise:
                    return trial
        return None
