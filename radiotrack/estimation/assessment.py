"""How far fitted paths can be trusted: their covariance, and their caveats."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from radiotrack.estimation.directions import Direction, Position
from radiotrack.estimation.mismatch import Mismatch
from radiotrack.estimation.mixture import Mixture, Solution
from radiotrack.estimation.model import PathModel
from radiotrack.estimation.results import Caveat, EstimatedPath
from radiotrack.types import Complexes, Floats

ODDS = math.log(150)
"""A lobe whose log-likelihood is within this of the best one's stays in doubt."""
_HALF_CELL = 0.4
"""The squared correlation of two paths that are half a resolution cell apart."""
_PROBES = np.array([-2.7, -1.5, 1.5, 2.7])
"""Where the residual is sounded around a path, in radians of r.m.s. phase."""
_RARE = 1e-4


def assess(
    mixture: Mixture,
    solution: Solution,
    residual: Complexes,
    variance: float,
    lobes: Sequence[Solution],
    poor: bool,
    offset: Floats | None = None,
    mismatch: Mismatch | None = None,
) -> list[EstimatedPath]:
    """The paths of a solution, in its order.

    Args:
        variance: Of the whitened noise.
        lobes: For each path, a batch of the peaks that it could have taken.
        poor: Whether the residual as a whole is too strong to be noise.
        offset: ``[dim]`` from the values that will be reported to the solution, if they differ.
        mismatch: The model error, unless the model is taken as ideal.
    """
    points, dim = mixture.split(solution.points), len(mixture.owners)
    sharpness = mixture.metric(solution.gram).diagonal()
    felt = np.zeros(mixture.count) if mismatch is None else mismatch.felt
    gross = np.zeros(mixture.count, bool) if mismatch is None else mismatch.gross
    levels = np.empty(mixture.count)
    for index, (model, point) in enumerate(zip(mixture.models, points, strict=True)):
        alone = Mixture(mixture.layout, [model])
        expected = variance + felt[index]
        level = _level(alone, point, sharpness[mixture.owners == index], residual, expected)
        levels[index] = level if level > expected else variance
    joint = _covariance(mixture, solution, levels, mismatch)
    if offset is not None:
        joint[:dim, :dim] += np.outer(offset, offset)
    vague = joint.diagonal()[:dim] > 0.2 * mixture.spreads**2
    overlaps = np.abs(solution.gram[: mixture.count, : mixture.count]) ** 2
    norms = np.sqrt(overlaps.diagonal())
    crowded = (overlaps > _HALF_CELL * np.outer(norms, norms)).sum(-1) > 1
    energies = mixture.energies(solution)

    paths = []
    for index, (model, point) in enumerate(zip(mixture.models, points, strict=True)):
        own = np.flatnonzero(mixture.owners == index)
        level = levels[index] + felt[index]
        caveats, others = _rivals(mixture, model, point, lobes[index], level)
        for caveat, applies in (
            (Caveat.UNRESOLVED, crowded[index]),
            (Caveat.UNOBSERVABLE, vague[own].any()),
            (Caveat.POOR_FIT, poor or gross[index] or levels[index] > variance),
            (Caveat.OUTSIDE, _outside(model, point)),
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


def _level(
    alone: Mixture, point: Floats, sharpness: Floats, residual: Complexes, variance: float
) -> float:
    """The noise variance as one path feels it.

    What the model leaves out is seldom white. A neighbour that was not fitted hardly raises the
    mean of a large residual, yet it pulls the path aside, and it leaves a mark close by.
    """
    if not len(sharpness):
        return variance
    lengths = np.minimum(1 / np.sqrt(np.abs(sharpness) + 1e-150), alone.spreads / 8)
    errors = (_PROBES[:, None, None] * np.diag(lengths)).reshape(-1, len(lengths))
    probes = alone.move(np.tile(point, (len(errors), 1)), errors)
    peak, snapshots = (
        float(alone.layout.powers(residual, alone.models[0], probes).max()),
        len(residual),
    )
    if peak <= variance * special.gammainccinv(snapshots, _RARE / len(probes)):
        return variance
    return max(variance, peak - (snapshots - 1) * variance)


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
    pull = -(unmixing @ solution.gram[:count, count:] * products[:, owners]).real / powers[:, None]
    direct = (unmixing * products).real * np.outer(*[np.sqrt(levels) / powers] * 2) / 2
    if mismatch is not None:
        errors = errors + errors @ (mismatch.information / np.outer(scales, scales) ** 2) @ errors
        direct += np.diag(unmixing.diagonal().real * mismatch.felt / powers / 2)
    both = np.vstack([np.eye(len(owners)), pull])
    joint = both @ errors @ both.T
    joint[len(owners) :, len(owners) :] += direct
    return (joint + joint.T) / 2


def _rivals(
    mixture: Mixture, model: PathModel, point: Floats, lobes: Solution, level: float
) -> tuple[Caveat, tuple[dict[str, Any], ...]]:
    """The other points that fit about as well, and why."""
    caveats, points = Caveat.NONE, [point]
    for index in np.argsort(-lobes.power):
        other = lobes.points[index]
        apart = np.abs(model.in_steps(np.array(points)) - model.in_steps(other)) > 1
        if apart.any(-1).all() and lobes.power[index] > lobes.power.max() - ODDS * level:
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


def _outside(model: PathModel, point: Floats) -> bool:
    return any(
        np.abs(factor.in_steps(factor.grid) - factor.in_steps(point[place])).max(-1).min() > 1.1
        for factor, place, _ in model.parts
        if factor.size
    )
