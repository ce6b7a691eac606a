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
from radiotrack.estimation.paths.assessment import assess
from radiotrack.estimation.paths.factors import Factor, finite
from radiotrack.estimation.paths.layout import Layout
from radiotrack.estimation.paths.mixture import Mixture
from radiotrack.estimation.paths.model import PathModel
from radiotrack.estimation.paths.results import Fit
from radiotrack.estimation.paths.search import Search, separate
from radiotrack.estimation.paths.tones import Tone
from radiotrack.estimation.significance import FALSE_ALARM
from radiotrack.types import Complexes, Floats, Ints

Method = Literal["esprit", "music", "bartlett"]

_LONGEST_SUBARRAY = 128
_SAME = 0.9995
"""The squared correlation above which two peaks are one path, or aliases of it."""


class Spectrum:
    """Pictures of one parameter. Every other axis of the data counts as snapshots.

    Args:
        factor: The parameter's.
        points: ``[point]`` or ``[point, size]`` values of the parameter to show.
        subarray: Smooth forwards and backwards over runs of this many evenly spaced entries.
    """

    def __init__(self, factor: Factor, points: Floats, subarray: int | None = None) -> None:
        self._factor = factor
        self._windows, part = _smoothing(factor, subarray)
        atoms = part.values(finite("points", points, float).reshape(-1, factor.size))
        self._atoms = atoms / np.maximum(np.linalg.norm(atoms, axis=-1, keepdims=True), 1e-150)

    def bartlett(self, data: Complexes) -> Floats:
        """``[point]`` the mean power of ``data`` in a matched beamformer of unit norm."""
        covariance = _covariance(_snapshots(data, self._factor), self._windows)
        return np.vecdot(self._atoms, self._atoms @ covariance.T).real

    def music(self, data: Complexes, count: int) -> Floats:
        """``[point]`` the MUSIC pseudospectrum of ``data`` that hold ``count`` paths."""
        covariance = _covariance(_snapshots(data, self._factor), self._windows)
        _check_count(count, len(covariance))
        inside = np.linalg.eigh(covariance)[1][:, -count:].conj().T @ self._atoms.T
        return 1 / np.maximum(1 - (inside.real**2 + inside.imag**2).sum(0), 1e-12)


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
        data: Complex, of any shape.
        factor: The parameter's.
        method: ESPRIT needs evenly spaced entries; the others take any factor.
        count: The number of paths. Left out, the data choose it.
        subarray: Smooth forwards and backwards over runs of this many evenly spaced entries, as
            paths that keep their relative phase need. Left out, there is no smoothing unless
            snapshots are fewer than entries.
    """
    if method not in ("esprit", "music", "bartlett"):
        raise InputError(f"method: expected esprit, music or bartlett, not {method!r}")
    rows, flat = _snapshots(data, factor), copy.copy(factor)
    snapshots, entries = rows.shape
    flat.axes, flat.shape = (1,), (entries,)
    if subarray is None and snapshots < entries and isinstance(factor, Tone):
        lengths = range(min(2 * entries // 3, _LONGEST_SUBARRAY), 1, -1)
        subarray = next((n for n in lengths if 2 * len(factor.windows(n)) >= n), None)
    windows, part = _smoothing(flat, subarray)
    samples = snapshots * (1 if windows is None else len(windows))
    strengths, axes = np.linalg.eigh(_covariance(rows, windows))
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


def _snapshots(data: Complexes, factor: Factor) -> Complexes:
    """``[snapshot, entry]``."""
    data = finite("the data", data, complex)
    if tuple(data.shape[axis] for axis in factor.axes if 0 <= axis < data.ndim) != factor.shape:
        raise InputError(
            f"{factor.name}: {factor.shape} entries along axes {factor.axes} do not fit data of "
            f"shape {data.shape}"
        )
    others = [axis for axis in range(data.ndim) if axis not in factor.axes]
    return data.transpose(*others, *factor.axes).reshape(-1, math.prod(factor.shape))


def _smoothing(factor: Factor, subarray: int | None) -> tuple[Ints | None, Factor]:
    """``[window, entry]`` the indices to smooth over, and the factor of one such window."""
    if subarray is None:
        return None, factor
    if not isinstance(factor, Tone) or subarray < 2 or not len(factor.windows(subarray)):
        raise InputError(f"{factor.name}: it has no subarray of {subarray} evenly spaced entries")
    coordinates = np.arange(subarray) / factor.period
    part = Tone(factor.name, coordinates, 1, None, float(factor.centre[0]), factor.reach)
    return factor.windows(subarray), part


def _covariance(rows: Complexes, windows: Ints | None) -> Complexes:
    if windows is None:
        return rows.T @ rows.conj() / len(rows)
    total = np.zeros((windows.shape[1],) * 2, complex)
    for block in np.array_split(rows, -(-len(rows) * windows.size // 2**20)):
        runs = block[:, windows].reshape(-1, len(total))
        total += runs.T @ runs.conj()
    return (total + total[::-1, ::-1].conj()) / (2 * len(rows) * len(windows))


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
    peaks = single.solve(basis, grid[sorted(starts & set(range(len(grid))))])
    for turns, wanted in ((4, count + 1), (30, count)):  # roughly for all, closely for the best
        peaks = single.refine(basis, peaks, 1e-11 * heights.max(), turns, rivals=False)
        peaks = peaks.at(np.argsort(-peaks.power))
        atoms = factor.values(peaks.points)
        atoms /= np.linalg.norm(atoms, axis=-1, keepdims=True)
        firsts = (np.abs(atoms.conj() @ atoms.T) ** 2 > _SAME).argmax(-1)
        best = np.flatnonzero(np.isin(firsts, np.unique(firsts)[:wanted]))
        peaks, firsts = peaks.at(best), firsts[best]
    points = peaks.points
    remoteness = np.linalg.norm(factor.in_steps(points) - factor.in_steps(factor.centre), axis=-1)
    order = np.argsort(np.rint(remoteness), kind="stable")
    return [points[order[firsts[order] == first]] for first in np.unique(firsts)]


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
            FALSE_ALARM, freedom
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
