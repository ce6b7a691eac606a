"""Several paths at once: their inner products, their best gains, and the fit of their parameters.

Every path and every derivative has rank one, so an inner product of two is a product of short
ones, a mode at a time, and nothing of the data's size is ever built. The gains enter linearly and
are eliminated (Golub and Pereyra, "The Differentiation of Pseudo-Inverses and Nonlinear Least
Squares Problems Whose Variables Separate", in Kaufman's simpler form).
"""

from collections.abc import Hashable, Sequence
from functools import cache, cached_property, lru_cache
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from radiotrack.estimation.paths.factors import Factor
from radiotrack.estimation.paths.layout import Layout, Mode
from radiotrack.estimation.paths.model import Path, PathModel
from radiotrack.types import Bools, Complexes, Floats, Ints

_RIDGE = 1e-12
_TRUST = 1.2
"""The longest step, in radians of r.m.s. phase: two thirds of a resolution cell."""
_identity = cache(np.eye)


class Solution(NamedTuple):
    """The best gains at some points, and the slope of the likelihood there, for unit noise.

    Attributes:
        points: ``[..., size]`` of all the paths in turn.
        gains: ``[..., path, snapshot]``.
        power: ``[...]`` the energy of the data that the paths explain.
        gradient: ``[..., dim]`` of that.
        information: ``[..., dim, dim]``.
        gram: ``[..., path + dim, path + dim]`` of the paths and then their derivatives.
    """

    points: Floats
    gains: Complexes
    power: Floats
    gradient: Floats
    information: Floats
    gram: Complexes

    def at(self, index: int | Ints | Bools) -> "Solution":
        """One or some of a batch."""
        return Solution._make([field[index] for field in self])

    def replaced(self, index: Ints | Bools, others: "Solution") -> "Solution":
        """A copy with others in place of some of the batch."""
        copy = Solution._make([field.copy() for field in self])
        for field, other in zip(copy, others, strict=True):
            field[index] = other
        return copy


class Group(NamedTuple):
    """Factors of one kind, which are evaluated together.

    Attributes:
        factor: That stands for them all.
        paths: ``[use]`` that each belongs to.
        places: ``[use, size]`` in a point.
        errors: ``[use, dim]`` in an error.
    """

    factor: Factor
    paths: list[int]
    places: Ints
    errors: Ints


class _Recipe(NamedTuple):
    """How one mode's vectors come from a table of its factors' responses and a row of ones.

    Attributes:
        groups: The numbers of those whose factors lie in it.
        picks: ``[vector, factor]`` the rows to multiply, or ``None`` if the table will do as it is.
        rows: ``[term]`` the vector of each path, and then of each derivative.
    """

    groups: list[int]
    picks: Ints | None
    rows: Ints


_Form = tuple[tuple[tuple[int, int, int, int], ...], ...]
"""For each factor of each path: the number of its group, its mode, its size and its dim."""
_Places = tuple[list[int], Ints, Ints]
"""The last three fields of a :class:`Group`."""


@lru_cache(maxsize=256)
def _arrangement(form: _Form, modes: int) -> tuple[Ints, list[_Places], list[_Recipe]]:
    """The owner of each error, each group's places and each mode's recipe. They seldom change."""
    uses: dict[tuple[int, int], list[tuple[int, range, range]]] = {}
    owners, first = list[int](), 0
    for path, factors in enumerate(form):
        for group, mode, size, dim in factors:
            use = path, range(first, first := first + size), range(len(owners), len(owners) + dim)
            uses.setdefault((group, mode), []).append(use)
            owners += [path] * dim
    groups = [
        (list(paths), np.array(places, int), np.array(errors, int))
        for paths, places, errors in (zip(*each, strict=True) for each in uses.values())
    ]
    recipes = [
        _recipe({at: groups[at] for at, own in uses if own == mode}, owners, len(form))
        for mode in range(modes)
    ]
    return np.array(owners, int), groups, recipes


def _recipe(groups: dict[int, _Places], owners: list[int], count: int) -> _Recipe:
    values: list[list[int]] = [[] for _ in range(count)]
    slopes: dict[int, tuple[int, int]] = {}
    row = 0
    for paths, _, own in groups.values():
        for path, errors in zip(paths, own.tolist(), strict=True):
            values[path].append(row)
            for axis, error in enumerate(errors):
                slopes[error] = row, row + 1 + axis
            row += 1 + len(errors)
    terms = values.copy()
    for error, path in enumerate(owners):
        value, slope = slopes.get(error, (-1, -1))
        terms.append([slope if each == value else each for each in values[path]])
    depth = max(map(len, values), default=0)
    if depth == 1 and all(values):
        return _Recipe(list(groups), None, np.array(terms)[:, 0])
    distinct: dict[tuple[int, ...], int] = {}
    rows = [distinct.setdefault(tuple(term), len(distinct)) for term in terms]
    picks = [each + (row,) * (max(depth, 1) - len(each)) for each in distinct]
    return _Recipe(list(groups), np.array(picks, int), np.array(rows, int))


class Mixture:
    """Paths of given kinds in a given order. Leading axes of their points are a batch.

    Attributes:
        owners: ``[dim]`` the path that each error belongs to.
        groups: Those of its factors that have parameters.
    """

    def __init__(self, layout: Layout, models: Sequence[PathModel]) -> None:
        self.layout, self.models = layout, tuple(models)
        self.count = len(models)
        kinds: dict[Hashable, tuple[int, list[Factor]]] = {}
        modes = {axis: at for at, mode in enumerate(layout.modes) for axis in mode.axes}

        def enrolled(at: int, factor: Factor) -> tuple[int, int, int, int]:
            kind = factor if factor.kind is None else (type(factor), factor.kind)
            group, like = kinds.setdefault((at, kind), (len(kinds), []))
            like.append(factor)
            return group, modes[factor.axes[0]], factor.size, factor.dim

        form = tuple([tuple(starmap(enrolled, enumerate(each.factors))) for each in models])
        self.owners, places, recipes = _arrangement(form, len(layout.modes))
        self._all = [Group(Factor.stack(like), *places[at]) for at, like in kinds.values()]
        self.groups = [group for group in self._all if group.factor.size]
        self._modes = list(zip(layout.modes, recipes, strict=True))
        self._rows = [recipe.rows for recipe in recipes]

    @cached_property
    def spreads(self) -> Floats:
        """``[dim]`` standard deviations of knowing nothing."""
        factors = [factor for model in self.models for factor in model.factors]
        return np.array([factor.spread for factor in factors for _ in range(factor.dim)], float)

    @cached_property
    def _same_path(self) -> Floats:
        return (self.owners[:, None] == self.owners).astype(float)

    def split(self, points: Floats) -> list[Floats]:
        """The ``[..., size]`` of each path."""
        edges = accumulate((model.size for model in self.models), initial=0)
        return [points[..., first:stop] for first, stop in pairwise(edges)]

    def _vectors(self, mode: Mode, recipe: _Recipe, points: Floats) -> Complexes:
        """``[..., row, entry]`` the distinct vectors of the paths and derivatives in one mode."""
        batch, picks, tables = points.shape[:-1], recipe.picks, []
        for at in recipe.groups:
            factor, _, places, _ = self._all[at]
            rows = factor.response(points.take(places, -1))
            tables.append(rows[..., mode.entries(factor.axes)].reshape(*batch, -1, mode.length))
        if picks is not None:
            tables.append(np.ones((*batch, 1, mode.length), complex))
        table = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=-2)
        return mode.whiten(table if picks is None else table.take(picks, -2).prod(-2))

    def _values(self, mode: Mode, recipe: _Recipe, points: Floats) -> Complexes:
        """``[..., path, entry]`` the vectors of the paths alone."""
        product = np.ones((*points.shape[:-1], self.count, mode.length), complex)
        for at in recipe.groups:
            factor, paths, places, _ = self._all[at]
            values = factor.values(points.take(places, -1))[..., mode.entries(factor.axes)]
            product[..., slice(None) if len(paths) == self.count else paths, :] *= values
        return mode.whiten(product)

    def terms(self, points: Floats) -> list[Complexes]:
        """For each mode, ``[..., term, entry]`` of the paths and then their derivatives."""
        return [self._vectors(mode, how, points).take(how.rows, -2) for mode, how in self._modes]

    def move(self, points: Floats, errors: Floats) -> Floats:
        """The points that lie ``[..., dim]`` errors away."""
        moved = np.empty_like(points)
        for factor, _, places, own in self.groups:
            moved[..., places] = factor.move(points.take(places, -1), errors.take(own, -1))
        return moved

    def gram(self, points: Floats) -> Complexes:
        """``[..., term, term]`` inner products of the paths and then their derivatives."""
        grams = []
        for mode, recipe in self._modes:
            groups = [self._all[at] for at in recipe.groups]
            if recipe.picks is None and mode.is_only([each.factor for each in groups]):
                factor, _, places, _ = groups[0]
                grams.append(factor.gram(points.take(places, -1)))
            else:
                vectors = self._vectors(mode, recipe, points)
                grams.append(vectors.conj() @ vectors.mT)
        return self._product(grams)

    def _product(self, grams: Sequence[Complexes]) -> Complexes:
        product: Complexes = np.ones((), complex)
        for gram, rows in zip(grams, self._rows, strict=True):
            product = product * gram.take(rows, -1).take(rows, -2)
        return product

    def probe(self, tensor: Complexes, point: Floats, offsets: Floats) -> Floats:
        """``[probe, dim]`` the energy that a path explains, if one of its errors is moved.

        Args:
            offsets: ``[probe, dim]`` how far.
        """
        # Each mode is evaluated apart, so one trial can move an error in each mode of each path.
        probes, dim = offsets.shape
        firsts = [[0] * dim for _ in self._modes]
        for own, (_, recipe) in zip(firsts, self._modes, strict=True):
            taken = [1] * self.count
            for group in (self._all[at] for at in recipe.groups):
                for path, errors in zip(group.paths, group.errors.tolist(), strict=True):
                    for error in errors:
                        own[error], taken[path] = taken[path], taken[path] + probes
        starts = np.array(firsts)[:, None]
        trials = starts + (starts > 0) * np.arange(probes)[:, None]
        errors = np.zeros((max(map(max, firsts)) + probes, dim))
        errors[trials.sum(0), np.arange(dim)] = offsets
        points = self.move(point + np.zeros((len(errors), 1)), errors)
        vectors = [
            self._values(mode, recipe, points[: max(own) + probes]).reshape(-1, mode.length)
            for own, (mode, recipe) in zip(firsts, self._modes, strict=True)
        ]
        rows = list((trials * self.count + self.owners).reshape(len(vectors), -1))
        seen, powers = _project(vectors, rows, tensor), np.ones(offsets.size)
        for each, picks in zip(vectors, rows, strict=True):
            powers *= np.vecdot(each, each).real[picks]
        return (np.vecdot(seen, seen).real / (powers + 1e-150)).reshape(probes, dim)

    def build(self, points: Floats, gains: Complexes) -> Complexes:
        """``[snapshot, *modes]`` the sum of the paths, for ``[path, snapshot]`` gains."""
        *others, longest = (self._values(*each, points) for each in self._modes)
        for each in others:
            gains = (gains[:, :, None] * each[:, None, :]).reshape(self.count, -1)
        return (gains.T @ longest).reshape(-1, *(mode.length for mode in self.layout.modes))

    def unmixing(self, gram: Complexes) -> Complexes:
        """``[..., path, path]`` the inverse of the paths' own block of the Gram matrix."""
        block = gram[..., : self.count, : self.count]
        if self.count == 1:
            return 1 / (block + 1e-150)
        return np.linalg.inv(block + _identity(self.count) * (_RIDGE * block.real + 1e-150))

    def information(self, gram: Complexes, unmixing: Complexes, gains: Complexes) -> Floats:
        """``[..., dim, dim]`` by the Slepian-Bangs formula, with the gains eliminated."""
        cross = gram[..., self.count :, : self.count]
        free = gram[..., self.count :, self.count :] - cross @ unmixing @ cross.conj().mT
        owned = gains.take(self.owners, -2)
        information = (free * (owned.conj() @ owned.mT)).real
        return information + information.mT

    def metric(self, gram: Complexes) -> Floats:
        """``[..., dim, dim]`` squared r.m.s. phase per error, for each path on its own."""
        energy = gram.diagonal(0, -2, -1).take(self.owners, -1).real + 1e-150
        cross = gram[..., self.count :, :].take(self.owners, -1).diagonal(0, -2, -1) / energy
        whole = gram[..., self.count :, self.count :] / energy[..., None]
        return (whole - cross[..., :, None] * cross.conj()[..., None, :]).real * self._same_path

    def energies(self, solution: Solution) -> Floats:
        """``[..., path]`` of each path alone: for unit noise, its integrated SNR."""
        norms = solution.gram.diagonal(axis1=-2, axis2=-1)[..., : self.count].real
        return norms * np.vecdot(solution.gains, solution.gains).real

    def unique_energies(self, solution: Solution) -> Floats:
        """``[path]`` what each explains that the others cannot, if they stay where they are."""
        inverse = self.unmixing(solution.gram).diagonal().real
        return np.vecdot(solution.gains, solution.gains).real / inverse

    def solve(self, tensor: Complexes, points: Floats) -> Solution:
        """The least-squares gains at these points."""
        vectors = [self._vectors(*each, points) for each in self._modes]
        gram = self._product([each.conj() @ each.mT for each in vectors])
        seen = _project(vectors, self._rows, tensor)
        unmixing = self.unmixing(gram)
        gains = unmixing @ seen[..., : self.count, :]
        left = seen - gram[..., : self.count] @ gains
        power = np.vecdot(gains, (seen + left)[..., : self.count, :]).real.sum(-1)
        gradient = 2 * np.vecdot(gains.take(self.owners, -2), left[..., self.count :, :]).real
        information = self.information(gram, unmixing, gains)
        return Solution(points, gains, power, gradient, information, gram)

    def refine(
        self,
        tensor: Complexes,
        start: Solution,
        tolerance: float,
        turns: int,
        *,
        rivals: bool = True,
    ) -> Solution:
        """Climb from each of a batch of solutions by Levenberg-Marquardt.

        Args:
            tolerance: A gain in explained energy too small to pursue.
            rivals: Give up on any that has no hope of coming near the best of them.
        """
        best, active = start, np.arange(len(start.power))
        damping, climbing = np.zeros(len(active)), start
        for _ in range(turns if len(self.owners) else 0):
            steps, promise = self.steps(climbing, damping[:, None])
            going = promise > tolerance
            if rivals and len(best.power) > 1:
                going &= climbing.power + 3 * promise > 0.75 * best.power.max()
            if not going.all():
                if not going.any():
                    break
                active, damping, steps = active[going], damping[going], steps[going]
                climbing = climbing.at(going)
            trial = self.solve(tensor, self.move(climbing.points, steps))
            better = trial.power >= climbing.power
            damping = np.where(better, damping / 5, 10 * damping + 1e-2)
            climbing = trial if better.all() else climbing.replaced(better, trial.at(better))
            best = climbing if len(active) == len(best.power) else best.replaced(active, climbing)
        return best

    def steps(self, solution: Solution, damping: Floats) -> tuple[Floats, Floats]:
        """``[batch, dim]`` damped Gauss-Newton steps, and ``[batch]`` the energy they promise."""
        metric, vague = self.metric(solution.gram), self.spreads**-2
        own = np.abs(metric.diagonal(axis1=-2, axis2=-1))
        ridge = (damping + 1e-10) * own + (10 * damping + 1e-4) * vague
        ridge *= 2 * self.energies(solution).take(self.owners, -1) + 1e-150
        curvature = solution.information + _identity(len(vague)) * ridge[..., None]
        steps = np.linalg.solve(curvature, solution.gradient[..., None])[..., 0]
        phases = (steps * (metric @ steps[..., None])[..., 0]) @ self._same_path
        lengths = np.maximum(phases / _TRUST**2, 16 * steps**2 * vague).max(-1, keepdims=True)
        return steps / np.sqrt(np.maximum(lengths, 1)), np.vecdot(steps, solution.gradient) / 2


def _project(vectors: Sequence[Complexes], rows: Sequence[Ints], tensor: Complexes) -> Complexes:
    """``[..., term, snapshot]`` inner products with the data, of terms that take a row a mode."""
    longest = vectors[-1]
    flat = longest.reshape(-1, longest.shape[-1]).conj() @ tensor.reshape(-1, tensor.shape[-1]).T
    rest = flat.reshape(*longest.shape[:-1], -1).take(rows[-1], -2)
    for each, picks in zip(vectors[-2::-1], rows[-2::-1], strict=True):
        rest = rest.reshape(*rest.shape[:-1], -1, each.shape[-1])
        rest = np.vecdot(each.take(picks, -2)[..., None, :], rest)
    return rest


def synthesise(
    paths: Sequence[Path], shape: tuple[int, ...], *, snapshot_axis: int | None = None
) -> Complexes:
    """The data that these paths give without noise."""
    if not paths:
        return np.zeros(shape, complex)
    models = [path.model for path in paths]
    layout = Layout(shape, models, snapshot_axis=snapshot_axis)
    points = np.concatenate([path.model.join(path.values) for path in paths])
    gains = np.array([np.broadcast_to(path.gain, layout.snapshots) for path in paths], complex)
    return layout.restore(Mixture(layout, models).build(points, gains))
