"""Several paths at once: their inner products, their best gains, and the fit of their parameters.

Every path and every derivative has rank one, so an inner product of two is a product of short
ones, a mode at a time, and nothing of the data's size is ever built. The gains enter linearly and
are eliminated (Golub and Pereyra, "The Differentiation of Pseudo-Inverses and Nonlinear Least
Squares Problems Whose Variables Separate", in Kaufman's simpler form).
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from radiotrack.estimation.layout import Layout
from radiotrack.estimation.model import Path, PathModel
from radiotrack.types import Complexes, Floats, Ints

_RIDGE = 1e-12
_TRUST = 1.2
"""The longest step, in radians of r.m.s. phase: two thirds of a resolution cell."""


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

    def at(self, index: int | Ints) -> "Solution":
        """One or some of a batch."""
        return Solution._make(field[index] for field in self)


class Mixture:
    """Paths of given kinds in a given order. Leading axes of their points are a batch.

    Attributes:
        owners: ``[dim]`` the path that each error belongs to.
    """

    def __init__(self, layout: Layout, models: Sequence[PathModel]) -> None:
        self.layout, self.models = layout, tuple(models)
        self.count = len(models)
        self.owners = np.array([at for at, each in enumerate(models) for _ in range(each.dim)], int)
        self._runs = [(model, len(list(run))) for model, run in groupby(models)]
        self._rows = [self._term_rows(mode) for mode in range(len(layout.modes))]

    def _term_rows(self, mode: int) -> Ints:
        """Which of a mode's vectors each path, and then each derivative, has as its part."""
        paths: list[int] = []
        derivatives: list[int] = []
        row = 0
        for model in self.models:
            paths.append(row)
            own = [row] * model.dim
            for _, _, errors in self.layout.modes[mode].parts(model):
                for error in range(errors.start, errors.stop):
                    row += 1
                    own[error] = row
            derivatives += own
            row += 1
        return np.array(paths + derivatives)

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
        return np.split(points, np.cumsum([model.size for model in self.models])[:-1], axis=-1)

    def _by_run(self, array: Floats, width: str) -> Iterator[tuple[PathModel, Floats]]:
        start = 0
        for model, count in self._runs:
            each = getattr(model, width)
            yield (
                model,
                array[..., start : start + count * each].reshape(*array.shape[:-1], count, each),
            )
            start += count * each

    def vectors(self, points: Floats) -> list[Complexes]:
        """By mode, ``[..., row, entry]`` the distinct vectors of the paths and derivatives."""
        runs, batch = list(self._by_run(points, "size")), points.shape[:-1]
        result = []
        for mode in self.layout.modes:
            rows = [mode.vectors(*run).reshape(*batch, -1, mode.length) for run in runs]
            result.append(rows[0] if len(rows) == 1 else np.concatenate(rows, axis=-2))
        return result

    def move(self, points: Floats, errors: Floats) -> Floats:
        """The points that lie ``[..., dim]`` errors away."""
        runs = zip(self._by_run(points, "size"), self._by_run(errors, "dim"), strict=True)
        moved = [
            model.move(at, by).reshape(*points.shape[:-1], -1) for (model, at), (_, by) in runs
        ]
        return np.concatenate(moved, axis=-1)

    def gram(self, vectors: Sequence[Complexes]) -> Complexes:
        """``[..., term, term]`` inner products of the paths and then their derivatives."""
        product: Complexes = np.ones((), complex)
        for each, rows in zip(vectors, self._rows, strict=True):
            product = product * (each.conj() @ each.mT).take(rows, -1).take(rows, -2)
        return product

    def project(self, vectors: Sequence[Complexes], tensor: Complexes) -> Complexes:
        """``[..., term, snapshot]`` inner products of the same terms with the data."""
        longest = vectors[-1]
        flat = (
            longest.reshape(-1, longest.shape[-1]).conj() @ tensor.reshape(-1, tensor.shape[-1]).T
        )
        rest = flat.reshape(*longest.shape[:-1], -1).take(self._rows[-1], -2)
        for each, rows in zip(vectors[-2::-1], self._rows[-2::-1], strict=True):
            rest = rest.reshape(*rest.shape[:-1], -1, each.shape[-1])
            rest = np.vecdot(each.take(rows, -2)[..., None, :], rest)
        return rest

    def build(self, points: Floats, gains: Complexes) -> Complexes:
        """``[snapshot, *modes]`` the sum of the paths, for ``[path, snapshot]`` gains."""
        runs = list(self._by_run(points, "size"))
        *others, longest = (
            np.concatenate([mode.values(*run) for run in runs]) for mode in self.layout.modes
        )
        for each in others:
            gains = (gains[:, :, None] * each[:, None, :]).reshape(self.count, -1)
        return (gains.T @ longest).reshape(-1, *(mode.length for mode in self.layout.modes))

    def unmixing(self, gram: Complexes) -> Complexes:
        """``[..., path, path]`` the inverse of the paths' own block of the Gram matrix."""
        block = gram[..., : self.count, : self.count]
        return np.linalg.inv(block + np.eye(self.count) * (_RIDGE * block.real + 1e-150))

    def information(self, gram: Complexes, unmixing: Complexes, gains: Complexes) -> Floats:
        """``[..., dim, dim]`` by the Slepian-Bangs formula, with the gains eliminated."""
        cross = gram[..., self.count :, : self.count]
        free = gram[..., self.count :, self.count :] - cross @ unmixing @ cross.conj().mT
        owned = gains.take(self.owners, -2)
        information = (free * (owned.conj() @ owned.mT)).real
        return information + information.mT

    def metric(self, gram: Complexes) -> Floats:
        """``[..., dim, dim]`` squared r.m.s. phase per error, for each path on its own."""
        errors = self.count + np.arange(len(self.owners))
        energy = gram[..., self.owners, self.owners].real + 1e-150
        cross = gram[..., errors, self.owners] / energy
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
        vectors = self.vectors(points)
        gram, seen = self.gram(vectors), self.project(vectors, tensor)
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
        best = Solution._make(field.copy() for field in start)
        damping, active = np.zeros(len(best.power)), np.arange(len(best.power))
        for _ in range(turns if len(self.owners) else 0):
            steps, promise = self.steps(best.at(active), damping[active, None])
            hopeful = best.power[active] + 3 * promise > 0.75 * best.power.max() * rivals
            going = hopeful & (promise > tolerance)
            active = active[going]
            if not len(active):
                break
            trial = self.solve(tensor, self.move(best.points[active], steps[going]))
            better = trial.power >= best.power[active]
            damping[active] = np.where(better, damping[active] / 5, 10 * damping[active] + 1e-2)
            for kept, tried in zip(best, trial, strict=True):
                kept[active[better]] = tried[better]
        return best

    def steps(self, solution: Solution, damping: Floats) -> tuple[Floats, Floats]:
        """``[batch, dim]`` damped Gauss-Newton steps, and ``[batch]`` the energy they promise."""
        metric, vague = self.metric(solution.gram), self.spreads**-2
        own = np.abs(metric.diagonal(axis1=-2, axis2=-1))
        ridge = (damping + 1e-10) * own + (10 * damping + 1e-4) * vague
        ridge *= 2 * self.energies(solution).take(self.owners, -1) + 1e-150
        curvature = solution.information + np.eye(len(vague)) * ridge[..., None]
        steps = np.linalg.solve(curvature, solution.gradient[..., None])[..., 0]
        phases = (steps * (metric @ steps[..., None])[..., 0]) @ self._same_path
        lengths = np.maximum(phases / _TRUST**2, 16 * steps**2 * vague).max(-1, keepdims=True)
        return steps / np.sqrt(np.maximum(lengths, 1)), np.vecdot(steps, solution.gradient) / 2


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
