"""ESPRIT, MUSIC and Bartlett: one parameter, from the covariance along its axis.

Schmidt, "Multiple Emitter Location and Signal Parameter Estimation"; Roy and Kailath, "ESPRIT:
Estimation of Signal Parameters via Rotational Invariance Techniques"; smoothing as in Pillai and
Kwon, "Forward/Backward Spatial Smoothing Techniques for Coherent Signal Identification"; the count
as in Wax and Kailath, "Detection of Signals by Information Theoretic Criteria".
"""

import copy
import math
from dataclasses import replace
from typing import Literal

import numpy as np

from radiotrack.errors import InputError
from radiotrack.estimation.assessment import assess
from radiotrack.estimation.factors import Factor, Tone, finite
from radiotrack.estimation.layout import Layout
from radiotrack.estimation.mixture import Mixture
from radiotrack.estimation.model import PathModel
from radiotrack.estimation.results import Fit
from radiotrack.estimation.search import Search, separate
from radiotrack.types import Complexes, Floats

Method = Literal["esprit", "music", "bartlett"]

_LONGEST_SUBARRAY = 128
_FALSE_ALARM = 1e-3
_SAME = 0.9995
"""The squared correlation above which two peaks are one path, or aliases of it."""


def bartlett_spectrum(
    data: Complexes, factor: Factor, points: Floats | None = None, *, subarray: int | None = None
) -> Floats:
    """The mean power in a matched beam, at each point. See :func:`estimate_subspace`.

    Args:
        points: ``[point]`` or ``[point, size]``. Left out, the factor's own grid.
    """
    covariance, part, _ = _covariance(*_snapshots(data, factor), subarray)
    atoms = _atoms(part, factor, points)
    return np.vecdot(atoms, atoms @ covariance.T).real / np.vecdot(atoms, atoms).real


def music_spectrum(
    data: Complexes,
    factor: Factor,
    count: int,
    points: Floats | None = None,
    *,
    subarray: int | None = None,
) -> Floats:
    """The inverse of the share of each point's response that lies outside ``count`` paths' span.

    The arguments are those of :func:`bartlett_spectrum`.
    """
    covariance, part, _ = _covariance(*_snapshots(data, factor), subarray)
    _check_count(count, len(covariance))
    atoms = _atoms(part, factor, points)
    inside = atoms @ np.linalg.eigh(covariance)[1][:, -count:].conj()
    shares = np.vecdot(inside, inside).real / np.vecdot(atoms, atoms).real
    return 1 / np.maximum(1 - shares, 1e-12)


def estimate_subspace(
    data: Complexes,
    factor: Factor,
    method: Method = "esprit",
    *,
    count: int | None = None,
    subarray: int | None = None,
) -> Fit:
    """Find paths by one parameter alone. Every other axis of the data counts as snapshots.

    These methods fall short of the bound. Their covariance is the bound plus the square of the
    step to the nearest peak of the likelihood, which is their own error on top of it.

    Args:
        method: ESPRIT needs evenly spaced entries; the others take any factor.
        count: The number of paths. Left out, the data choose it.
        subarray: Smooth forwards and backwards over runs of this many evenly spaced entries, as
            paths that keep their relative phase need. Left out, there is no smoothing unless
            snapshots are fewer than entries.
    """
    if method not in ("esprit", "music", "bartlett"):
        raise InputError(f"method: expected esprit, music or bartlett, not {method!r}")
    rows, flat = _snapshots(data, factor)
    covariance, part, samples = _covariance(rows, flat, subarray)
    strengths, axes = np.linalg.eigh(covariance)
    strengths, axes = np.maximum(strengths[::-1], 1e-14 * strengths[-1]), axes.T[::-1]
    if count is not None:
        _check_count(count, len(axes))
    sought = (count or _shortest_description(strengths, samples)) if strengths[0] else 0
    groups: list[Floats] = []
    if sought and method == "esprit":
        groups = _esprit(axes[:sought], part)
    elif sought:
        basis = axes[:sought] if method == "music" else axes * np.sqrt(strengths)[:, None]
        groups = _peaks(basis, part, sought)
    fit = _describe(rows, PathModel([flat]), groups, prune=count is None)
    moved = np.moveaxis(data, factor.axes, range(-len(factor.axes), 0)).shape
    residual = np.moveaxis(fit.residual.reshape(moved), range(-len(factor.axes), 0), factor.axes)
    return replace(fit, residual=residual)


def _check_count(count: int, entries: int) -> None:
    if not 0 < count < entries:
        raise InputError(f"count: {entries} entries can show 1 to {entries - 1} paths, not {count}")


def _snapshots(data: Complexes, factor: Factor) -> tuple[Complexes, Factor]:
    """``[snapshot, entry]``, and the factor as it lies along that."""
    data = finite("the data", data, complex)
    if tuple(data.shape[axis] for axis in factor.axes if 0 <= axis < data.ndim) != factor.shape:
        raise InputError(
            f"{factor.name}: {factor.shape} entries along axes {factor.axes} do not fit data of "
            f"shape {data.shape}"
        )
    flat = copy.copy(factor)
    flat.axes, flat.shape = (1,), (math.prod(factor.shape),)
    others = [axis for axis in range(data.ndim) if axis not in factor.axes]
    return data.transpose(*others, *factor.axes).reshape(-1, *flat.shape), flat


def _covariance(
    rows: Complexes, factor: Factor, subarray: int | None
) -> tuple[Complexes, Factor, float]:
    """The covariance, the factor that fits it, and about how many independent samples it has."""
    snapshots, entries = rows.shape
    if subarray is None and snapshots < entries and isinstance(factor, Tone):
        lengths = range(min(2 * entries // 3, _LONGEST_SUBARRAY), 1, -1)
        subarray = next((n for n in lengths if 2 * len(factor.windows(n)) >= n), None)
    if subarray is None:
        return rows.T @ rows.conj() / snapshots, factor, snapshots
    if not isinstance(factor, Tone) or subarray < 2 or not len(factor.windows(subarray)):
        raise InputError(f"{factor.name}: it has no subarray of {subarray} evenly spaced entries")
    windows = factor.windows(subarray)
    covariance = np.zeros((subarray, subarray), complex)
    for block in np.array_split(rows, -(-snapshots * windows.size // 2**20)):
        runs = block[:, windows].reshape(-1, subarray)
        covariance += runs.T @ runs.conj() / (2 * snapshots * len(windows))
    coordinates = np.arange(subarray) / factor.period
    part = Tone(factor.name, coordinates, 1, None, float(factor.centre[0]), factor.reach)
    return covariance + covariance[::-1, ::-1].conj(), part, snapshots * len(windows)


def _atoms(part: Factor, factor: Factor, points: Floats | None) -> Complexes:
    if points is None:
        return (
            factor.atoms
            if part.shape == factor.shape and not isinstance(part, Tone)
            else part.values(factor.grid)
        )
    return part.values(np.reshape(points, (-1, factor.size)))


def _shortest_description(strengths: Floats, samples: float) -> int:
    """The number of paths, from the eigenvalues in falling order."""
    entries = len(strengths)
    strengths = strengths[: max(min(entries, int(samples)), 1)]
    counts = np.arange(len(strengths))
    rest = len(strengths) - counts
    means = np.cumsum(strengths[::-1])[::-1] / rest
    unevenness = rest * np.log(means) - np.cumsum(np.log(strengths[::-1]))[::-1]
    lengths = samples * unevenness + counts * (2 * entries - counts) / 2 * math.log(samples)
    return max(int(lengths.argmin()), 1)


def _esprit(span: Complexes, factor: Factor) -> list[Floats]:
    """Points from ``[path, entry]``: a shift by one entry turns each path by its own phase."""
    if not isinstance(factor, Tone) or len(factor.windows(2)) < len(span):
        raise InputError(f"{factor.name}: ESPRIT needs more evenly spaced entries than paths")
    lower, upper = span.T[factor.windows(2).T]
    turns = np.angle(np.linalg.eigvals(np.linalg.lstsq(lower, upper)[0])) / (2 * np.pi)
    return list(factor.move(turns[:, None, None] * factor.period, np.zeros(1)))


def _peaks(basis: Complexes, factor: Factor, count: int) -> list[Floats]:
    """The highest peaks of the energy of ``[row, entry]`` in a matched beam, off the grid.

    Returns:
        For each, ``[alias, size]`` with the one nearest the centre first.
    """
    model = PathModel([factor])
    single = Mixture(Layout(basis.shape, [model], snapshot_axis=0), [model])
    norms = factor.energies(np.ones((1, basis.shape[1])))[0]
    heights = (np.abs(factor.correlate(basis)) ** 2).sum(0) / np.maximum(norms, 1e-12 * norms.max())
    grid = factor.grid[np.argsort(-heights)]
    # Two peaks of MUSIC can share a lobe, so start from all around the highest as well.
    starts = {*separate(factor.in_steps(grid), 2 * count + 2), *range(3**factor.dim * count)}
    start = single.solve(basis, grid[sorted(starts & set(range(len(grid))))])
    peaks = single.refine(basis, start, 1e-11 * heights.max(), 30, rivals=False)
    points = peaks.points[np.argsort(-peaks.power)]
    atoms = factor.values(points)
    atoms /= np.linalg.norm(atoms, axis=-1, keepdims=True)
    firsts = (np.abs(atoms.conj() @ atoms.T) ** 2 > _SAME).argmax(-1)
    remoteness = np.linalg.norm(factor.in_steps(points) - factor.in_steps(factor.centre), axis=-1)
    order = np.argsort(np.rint(remoteness), kind="stable")
    return [points[order[firsts[order] == first]] for first in np.unique(firsts)[:count]]


def _describe(rows: Complexes, model: PathModel, groups: list[Floats], prune: bool) -> Fit:
    """Gains, covariances and caveats for points that were found without them."""
    layout, energy = Layout(rows.shape, [model], snapshot_axis=0), float(np.vdot(rows, rows).real)
    while groups:
        mixture = Mixture(layout, [model] * len(groups))
        found = mixture.solve(rows, np.concatenate([group[0] for group in groups])[None])
        step = mixture.steps(found, np.zeros((1, 1)))[0]
        likeliest = mixture.solve(rows, mixture.move(found.points, step)).at(0)
        found = found.at(0)
        likeliest = likeliest if likeliest.power > found.power else found
        freedom = max(layout.freedom - len(groups) * (len(rows) + model.dim / 2), 0.5)
        variance = max(energy - float(likeliest.power), 1e-13 * energy) / freedom
        unique = mixture.unique_energies(likeliest)
        if prune and unique.min() < variance * Search(layout, model).threshold(
            _FALSE_ALARM, freedom
        ):
            groups.pop(int(unique.argmin()))
            continue
        single = Mixture(layout, [model])
        lobes = [single.solve(rows, group) for group in groups]
        left = rows - mixture.build(likeliest.points, likeliest.gains)
        paths = assess(mixture, likeliest, left, variance, lobes, poor=False, offset=step[0])
        paths = [
            replace(path, values=model.split(group[0]))
            for path, group in zip(paths, groups, strict=True)
        ]
        return Fit(tuple(sorted(paths, key=lambda path: -path.snr)), variance, 1.0, left)
    return Fit((), energy / rows.size, 1.0, rows)
