"""How far fitted paths can be trusted: their covariance, and their caveats."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from radiotrack.estimation.paths.cosines import Cosines
from radiotrack.estimation.paths.directions import Direction, Position
from radiotrack.estimation.paths.mismatch import Mismatch
from radiotrack.estimation.paths.mixture import Mixture, Solution
from radiotrack.estimation.paths.model import PathModel
from radiotrack.estimation.paths.results import Caveat, EstimatedPath
from radiotrack.estimation.paths.tones import Tone
from radiotrack.estimation.significance import FALSE_ALARM
from radiotrack.types import Complexes, Floats

ODDS = math.log(150)
"""A lobe whose log-likelihood is within this of the best one's stays in doubt."""
_HALF_CELL = 0.4
"""The squared correlation of two paths that are half a resolution cell apart."""
_PROBES = np.array([-2.7, -1.5, 1.5, 2.7])
"""Where the residual is sounded around a path, in radians of r.m.s. phase."""


def assess(
    mixture: Mixture,
    solution: Solution,
    residual: Complexes,
    variance: float,
    lobes: Sequence[Solution] | None,
    poor: bool,
    offset: Floats | None = None,
    mismatch: Mismatch | None = None,
) -> list[EstimatedPath]:
    """The paths of a solution, in its order.

    Args:
        variance: Of the whitened noise.
        lobes: For each path, a batch of the peaks that it could have taken, if they were sought.
        poor: Whether the residual as a whole is too strong to be noise.
        offset: ``[dim]`` from the values that will be reported to the solution, if they differ.
        mismatch: The model error, unless the model is taken as ideal.
    """
    points, dim = mixture.split(solution.points), len(mixture.owners)
    felt = np.zeros(mixture.count) if mismatch is None else mismatch.felt
    gross = np.zeros(mixture.count, bool) if mismatch is None else mismatch.gross
    levels = _levels(mixture, solution, residual, variance, variance + felt)
    joint = _covariance(mixture, solution, levels, mismatch)
    if offset is not None:
        joint[:dim, :dim] += np.outer(offset, offset)
    vague = set(mixture.owners[joint.diagonal()[:dim] > 0.2 * mixture.spreads**2].tolist())
    outside = _outside(mixture, solution.points)
    overlaps = np.abs(solution.gram[: mixture.count, : mixture.count]) ** 2
    norms = np.sqrt(overlaps.diagonal())
    crowded = (overlaps > _HALF_CELL * np.outer(norms, norms)).sum(-1) > 1
    energies = mixture.energies(solution)

    paths, first = [], 0
    for index, (model, point) in enumerate(zip(mixture.models, points, strict=True)):
        own = np.arange(first, first := first + model.dim)
        level = levels[index] + felt[index]
        caveats, others = _rivals(mixture, model, point, lobes[index] if lobes else None, level)
        for caveat, applies in (
            (Caveat.UNRESOLVED, crowded[index]),
            (Caveat.UNOBSERVABLE, index in vague),
            (Caveat.POOR_FIT, poor or gross[index] or levels[index] > variance),
            (Caveat.OUTSIDE, index in outside),
        ):
            if applies:
                caveats |= caveat
        rows = {factor.name: own[errors] for factor, _, errors in model.parts if factor.size}
        rows["log_gain"] = np.array([dim + index])
        gains, snr = solution.gains[index], float(energies[index] / variance)
        gain = complex(gains[0]) if len(gains) == 1 else gains
        values, widening = model.split(point), float(level / variance)
        paths.append(
            EstimatedPath(model, gain, values, snr, widening, caveats, others, joint, rows)
        )
    return paths


def _levels(
    mixture: Mixture, solution: Solution, residual: Complexes, variance: float, expected: Floats
) -> Floats:
    """``[path]`` the noise variance as each feels it, where that is more than is expected.

    What the model leaves out is seldom white. A neighbour that was not fitted hardly raises the
    mean of a large residual, yet it pulls the path aside, and it leaves a mark close by.
    """
    levels, snapshots = np.full(mixture.count, variance), len(residual)
    if not len(mixture.owners):
        return levels
    sharpness = np.abs(mixture.metric(solution.gram).diagonal())
    lengths = np.minimum(1 / np.sqrt(sharpness + 1e-150), mixture.spreads / 8)
    powers = mixture.probe(residual, solution.points, _PROBES[:, None] * lengths).max(0).tolist()
    first = 0
    for index, model in enumerate(mixture.models):
        peak = max(powers[first : (first := first + model.dim)], default=0.0)
        bar = special.gammainccinv(snapshots, FALSE_ALARM / len(_PROBES) / max(model.dim, 1))
        if peak > expected[index] * bar:
            levels[index] = peak - (snapshots - 1) * expected[index]
    return levels


def _covariance(
    mixture: Mixture, solution: Solution, levels: Floats, mismatch: Mismatch | None
) -> Floats:
    """Of all parameters and then all ``ln |gain|``, given the noise variance at each path."""
    count, owners, gains = mixture.count, mixture.owners, solution.gains
    scales = np.sqrt(levels[owners])
    information = solution.information / np.outer(scales, scales) + np.diag(mixture.spreads**-2)
    # Seconds, hertz and radians differ by many orders, so invert the correlations.
    units = 1 / np.sqrt(np.abs(information.diagonal()))
    strengths, axes = np.linalg.eigh(information * np.outer(units, units))
    root = units[:, None] * axes / np.sqrt(np.maximum(strengths, 1e-15))

    unmixing, products = mixture.unmixing(solution.gram), gains.conj() @ gains.T
    if gains.shape[1] > 1:
        # Gains fitted to every snapshot soak up noise, which then passes for information. See
        # Stoica and Nehorai, "MUSIC, Maximum Likelihood, and Cramér-Rao Bound".
        soaked = np.linalg.cholesky((unmixing + unmixing.conj().T) / 2 * (gains.shape[1] - 1))
        shares, axes = np.linalg.eigh(
            root.T @ mixture.information(solution.gram, unmixing, soaked) @ root
        )
        root = root @ axes / (1 - np.clip(shares, 0, 0.95))
    errors = root @ root.T
    powers = products.diagonal().real + 1e-150
    gain_slopes = (
        -(unmixing @ solution.gram[:count, count:] * products[:, owners]).real / powers[:, None]
    )
    direct = (unmixing * products).real * np.outer(*[np.sqrt(levels) / powers] * 2) / 2
    if mismatch is not None:
        errors = errors + errors @ (mismatch.information / np.outer(scales, scales) ** 2) @ errors
        direct += np.diag(unmixing.diagonal().real * mismatch.felt / powers / 2)
    both = np.vstack([np.eye(len(owners)), gain_slopes])
    joint = both @ errors @ both.T
    joint[len(owners) :, len(owners) :] += direct
    return (joint + joint.T) / 2


def _rivals(
    mixture: Mixture, model: PathModel, point: Floats, lobes: Solution | None, level: float
) -> tuple[Caveat, tuple[dict[str, Any], ...]]:
    """The other points that fit about as well, and why."""
    caveats, points = Caveat.NONE, [point]
    for other in () if lobes is None else _likely(lobes, level):
        apart = np.abs(model.in_steps(np.array(points)) - model.in_steps(other)) > 1
        if apart.any(-1).all():
            pair = Mixture(mixture.layout, [model, model])
            gram = np.abs(pair.gram(np.concatenate([point, other])))
            same = gram[0, 1] ** 2 > 0.995 * gram[0, 0] * gram[1, 1]
            caveats |= Caveat.ALIASED if same else Caveat.AMBIGUOUS
            points.append(other)
    for factor, place, _ in model.parts:
        for twin in factor.twins(point[place]):
            caveats |= Caveat.MIRROR if isinstance(factor, Direction | Position) else Caveat.ALIASED
            points.append(point.copy())
            points[-1][place] = twin
    return caveats, tuple(model.split(other) for other in points[1:])


def _likely(lobes: Solution, level: float) -> Floats:
    """``[lobe, size]`` those that stay in doubt, the highest first."""
    order = np.argsort(-lobes.power)
    return lobes.points[order[lobes.power[order] > lobes.power.max() - ODDS * level]]


def _outside(mixture: Mixture, points: Floats) -> set[int]:
    """The paths that lie off their search grids."""
    strays = set()
    for factor, paths, places, _ in mixture.groups:
        away = np.abs(factor.in_steps(points[places]) - factor.in_steps(factor.centre)).max(-1)
        near = 0.5 if isinstance(factor, Tone | Cosines) else -1  # their grids hold the centre
        strays |= {path for path, steps in zip(paths, away.tolist(), strict=True) if steps > near}
    each = mixture.split(points)
    return {
        path
        for path in strays
        for factor, place, _ in mixture.models[path].parts
        if factor.size
        and np.abs(factor.in_steps(factor.grid) - factor.in_steps(each[path][place])).max(-1).min()
        > 1.1
    }
