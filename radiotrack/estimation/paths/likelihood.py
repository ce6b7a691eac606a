"""Joint maximum-likelihood estimation of several paths, and of how many there are.

Paths are added one at a time: a grid search of the residual, then a refinement of all of them
together. Each is then sought afresh with the others removed, as in Li and Stoica, "Efficient
Mixed-Spectrum Estimation with Applications to Target Feature Extraction".

Real hardware departs from any model, and at high SNR that error is fitted as further paths. So
those that model error or diffuse multipath explain as well are then taken out again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from radiotrack.errors import InputError
from radiotrack.estimation.paths.assessment import ODDS, assess
from radiotrack.estimation.paths.diffuse import DelayWindow
from radiotrack.estimation.paths.layout import Colour, Layout
from radiotrack.estimation.paths.mismatch import Mismatch
from radiotrack.estimation.paths.mixture import Mixture, Solution
from radiotrack.estimation.paths.model import Clutter, Interference, Path, PathModel
from radiotrack.estimation.paths.results import Fit
from radiotrack.estimation.paths.search import Search
from radiotrack.types import Complexes, Floats

Guess = tuple[PathModel, Floats]

MODEL_ERROR = 0.05
"""What a calibrated array is commonly left with: about 0.3 dB and 2° at each element."""

_ROUNDING = 1e-13
"""The share of the data's energy below which a difference of energies means nothing."""
_TOLERANCE = 1e-2
"""The log-likelihood left to gain when a fit stops: a seventh of a deviation, in all its axes."""
_NO_TRACE = 3.0
"""The SNR below which an expected path is not climbed to. Climbing in noise takes many steps."""
_FAINT = 0.1
"""Interference below this share of the white noise is left alone."""
_AMPLE = 100
"""Degrees of freedom above which paths still to be found cannot pass for much noise."""
_DRAWN_OFF = 0.25
"""The share of its energy that the strongest path must keep when the noise is whitened."""


def estimate_paths(
    data: Complexes,
    models: PathModel | Sequence[PathModel],
    noise_variance: Floats | float | None = None,
    *,
    false_alarm: float = 1e-3,
    clutter: Clutter | None = None,
    snapshot_axis: int | None = None,
    dynamic_range_db: float = 60.0,
    model_error: float = MODEL_ERROR,
    interference: Interference | None = None,
    start: Sequence[Path] = (),
    search: bool = True,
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
        model_error: The relative amplitude by which each element, profile, slot or subcarrier
            may depart from the model. No path is kept that such errors or diffuse multipath
            explain. Covariances take in the error that the residual shows, and this much along
            an axis too short to show any. Zero takes the model as ideal and the noise as white.
        interference: What to discount beside the white noise. Its axis must be one that no factor
            shares with another.
        start: Paths of these models to refine first. Their gains are not read.
        search: If not, only those are fitted, and a rival lobe goes unnoticed. ``POOR_FIT`` or a
            path that is dropped then says that a search is called for.
    """
    models = [models] if isinstance(models, PathModel) else list(models)
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must be between 0 and 1, not {false_alarm}")
    if not 0 <= model_error < 1:
        raise InputError(f"model_error must be at least 0 and below 1, not {model_error}")
    data, known = np.asarray(data), noise_variance is not None
    given = 1.0 if noise_variance is None else noise_variance
    layout = Layout(data.shape, models, given, clutter, snapshot_axis)
    if interference is not None:
        layout = layout.coloured(_colour(layout, interference))
    problem = _Problem(layout, data, models, known, false_alarm, dynamic_range_db, model_error)
    found = problem.resume([(path.model, path.model.join(path.values)) for path in start])
    if search:
        found = problem.grow(found)
        if len(found.guesses) > 1 or (start and found.guesses):
            found = problem.revise(found)
    if model_error and found.guesses and layout.freedom > layout.snapshots:
        found = problem.prune(found)
        if interference is None:
            problem, found = _with_diffuse(problem, found)

    misfit, paths, residual = found.variance, [], problem.layout.restore(found.residual)
    if found.solution is not None:
        mismatch = problem.mismatch(found)
        variance = mismatch.variance if mismatch else max(misfit, float(known))
        poor = known and variance > most_misfit(found.freedom)
        lobes = (
            [problem.lobes_of(found, at) for at in range(len(found.guesses))] if search else None
        )
        paths = assess(
            found.mixture, found.solution, found.residual, variance, lobes, poor, None, mismatch
        )
    if problem.layout is not layout:  # a path's strength is against the white noise alone
        white = layout.arrange(residual)
        misfit = float(np.vdot(white, white).real) / max(found.freedom, 0.5)
        paths = [
            replace(path, snr=path.snr * ratio, widening=path.widening * ratio)
            for path, ratio in zip(
                paths, _plain_energies(layout, found) / found.energies, strict=True
            )
        ]
    paths.sort(key=lambda path: -path.snr)
    return Fit(tuple(paths), given * misfit, misfit if known else 1.0, residual)


def most_misfit(freedom: float) -> float:
    """What noise of a stated variance may leave, in so many complex degrees of freedom."""
    return 1.1 + 4 / math.sqrt(max(freedom, 1e-9))


def _colour(layout: Layout, interference: Interference) -> Colour:
    axes, shapes = [mode.axes for mode in layout.modes], interference.shapes.astype(complex)
    if (interference.axis,) not in axes:
        raise InputError(f"interference must lie along an axis that stands alone in {axes}")
    powers, mixes = np.linalg.eigh(shapes @ shapes.conj().T)
    felt = powers > _FAINT
    basis = (mixes[:, felt] / np.sqrt(powers[felt])).conj().T @ shapes
    return Colour(axes.index((interference.axis,)), basis, 1 + powers[felt])


def _with_diffuse(problem: "_Problem", found: "_Hypothesis") -> tuple["_Problem", "_Hypothesis"]:
    """If the residual shows diffuse multipath, whiten it and keep the paths that stand out."""
    window = DelayWindow.after(problem.layout, found.guesses, found.energies)
    if window is None or not window.is_filled(found.residual, found.guesses):
        return problem, found
    # Each path must pay, in log-likelihood, what it would to be detected in noise.
    price = max(each.threshold(problem.false_alarm, math.inf) for each in problem.searches.values())
    least, fewer = math.inf, found
    while True:
        diffuse = window.fit(fewer.residual)
        cost = diffuse.cost + price * len(fewer.guesses)
        if cost < least:
            least, found, colour = cost, fewer, diffuse.colour
        if len(fewer.guesses) == 1 or cost > least + 2 * price:
            break
        fewer = problem.fit(fewer.without(int(fewer.unique_energies.argmin())))
    whitened = replace(problem, layout=problem.layout.coloured(colour))
    refitted = whitened.prune(whitened.fit(found.guesses))
    # Whitening favours the quiet delays before the profile, where any faint error can draw a path.
    if _plain_energies(problem.layout, refitted).max() < _DRAWN_OFF * found.energies.max():
        return problem, found
    return whitened, refitted


def _plain_energies(layout: Layout, found: "_Hypothesis") -> Floats:
    """``[path]`` under a layout that may not be the one that they were fitted in."""
    assert found.solution is not None
    mixture = Mixture(layout, found.mixture.models)
    return mixture.energies(found.solution._replace(gram=mixture.gram(found.solution.points)))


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

    @property
    def energies(self) -> Floats:
        assert self.solution is not None
        return self.mixture.energies(self.solution)

    @property
    def unique_energies(self) -> Floats:
        assert self.solution is not None
        return self.mixture.unique_energies(self.solution)

    def without(self, index: int) -> list[Guess]:
        return self.guesses[:index] + self.guesses[index + 1 :]


class _Offer(NamedTuple):
    """The peaks for one more path, and by how much the highest exceeds its threshold."""

    surplus: float
    model: PathModel
    peaks: Solution


@dataclass(eq=False)
class _Problem:
    """One call's data, searches and tests."""

    layout: Layout
    data: Complexes
    models: list[PathModel]
    known: bool
    false_alarm_in_all: float
    dynamic_range_db: float
    model_error: float

    def __post_init__(self) -> None:
        self.tensor = self.layout.arrange(self.data)
        self.false_alarm = self.false_alarm_in_all / max(len(self.models), 1)
        self.energy = float(np.vdot(self.tensor, self.tensor).real)
        self.faintest = self.energy * max(10 ** (-self.dynamic_range_db / 10), 10 * _ROUNDING)
        self.searches = {model: Search(self.layout, model) for model in self.models}

    @cached_property
    def singles(self) -> dict[PathModel, Mixture]:
        return {model: Mixture(self.layout, [model]) for model in self.models}

    def cost(self, model: PathModel) -> float:
        """The complex degrees of freedom that a path uses up."""
        return self.layout.snapshots + model.dim / 2

    def fit(self, guesses: Sequence[Guess], least: float = 0.0) -> _Hypothesis:
        """Refine paths together.

        Args:
            least: The energy that a path must start with, if it is the only one of its kind.
                Such a path is missed, and searched for; one of several may not be.
        """
        guesses = sorted(guesses, key=lambda guess: self.models.index(guess[0]))
        mixture = Mixture(self.layout, [model for model, _ in guesses])
        freedom = self.layout.freedom - sum(map(self.cost, mixture.models))
        if not guesses:
            return _Hypothesis(self.tensor, mixture, None, self.energy, freedom, {})
        points = np.concatenate([point for _, point in guesses])
        # The tolerance follows the noise, which is known only as the fit nears its end.
        solution, rounding = mixture.solve(self.tensor, points[None]), _ROUNDING * self.energy
        if least:
            pairs = zip(guesses, mixture.energies(solution)[0].tolist(), strict=True)
            kept = [guess for guess, energy in pairs if energy >= least or guess[0].limit > 1]
            if len(kept) < len(guesses):
                return self.fit(kept)
        before, left = math.inf, max(self.energy - float(solution.power[0]), rounding)
        while left < before / 4:
            tolerance = max(_TOLERANCE * left / max(freedom, 1), rounding / 100)
            solution = mixture.refine(self.tensor, solution, tolerance, 25)
            before, left = left, max(self.energy - float(solution.power[0]), rounding)
        return _Hypothesis(self.tensor, mixture, solution.at(0), left, freedom, {})

    def resume(self, guesses: Sequence[Guess]) -> _Hypothesis:
        """Refine paths that were expected, and keep those that are significant."""
        found = self.fit(guesses, _NO_TRACE * self.known)
        while found.guesses:
            bars = {e: self.needed(e, found.left, found.freedom) for e in set(found.mixture.models)}
            margins = found.unique_energies / [bars[model] for model in found.mixture.models]
            if margins.min() > 1:
                break
            found = self.fit(found.without(int(margins.argmin())))
        return found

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
            floor = found.energies[index] - ODDS * self.noise(found)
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

    def mismatch(self, found: _Hypothesis) -> Mismatch | None:
        """The model error of some paths, unless the model is ideal or they have one entry."""
        if not self.model_error or self.layout.freedom <= self.layout.snapshots:
            return None
        assert found.solution is not None
        return Mismatch(
            found.mixture, found.solution, found.residual, found.left, found.freedom,
            float(self.known), self.model_error,
        )  # fmt: skip

    def prune(self, found: _Hypothesis) -> _Hypothesis:
        """Drop the paths that model error explains, all but the last."""
        while len(found.guesses) > 1 and (mismatch := self.mismatch(found)):
            left = mismatch.variance * max(found.freedom, 0.5)
            white = np.array(
                [self.needed(model, left, found.freedom) for model, _ in found.guesses]
            )
            margins = found.unique_energies / np.maximum(mismatch.needed(self.false_alarm), white)
            if margins.min() > 1:
                break
            found = self.fit(found.without(int(margins.argmin())))
        return found

    def _drop_one(self, found: _Hypothesis) -> _Hypothesis | None:
        unique = found.unique_energies
        shared = unique < 0.5 * found.energies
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
