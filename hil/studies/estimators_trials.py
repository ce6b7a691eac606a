"""The scenes that the estimators are tried on, and one trial of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.optimize import linear_sum_assignment

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.estimation import (
    Clutter,
    Cosine,
    Delay,
    Direction,
    Doppler,
    EstimatedPath,
    Factor,
    Path,
    PathModel,
    Position,
    estimate_paths,
    estimate_subspace,
    synthesise,
)
from radiotrack.estimation.arrays.subspace import Method
from radiotrack.geometry import sphere
from radiotrack.geometry.arrays import grid_elements
from radiotrack.types import Complexes, Floats

LIKELIHOOD = "maximum likelihood"
SUBSPACE: tuple[Method, ...] = ("esprit", "music", "bartlett")

_WAVELENGTH_M = 0.0545
_SUBCARRIERS_HZ = (np.arange(32) - 15.5) * 625e3
_DELAY_CELL_S = 50e-9
_ROOM_DB = 30.0
_ELEMENT_ERROR = 0.1
_RAYS = 200

Truths = list[tuple[PathModel, dict[str, Any]]]


@dataclass(frozen=True)
class Scene:
    """Data of one shape, the kinds of path in them, and how to draw the true values."""

    shape: tuple[int, ...]
    models: tuple[PathModel, ...]
    draw: Callable[[np.random.Generator], Truths]
    room: Clutter | None = None
    estimators: tuple[str, ...] = (LIKELIHOOD,)
    spoil: Callable[[np.random.Generator, Complexes, list[Path]], Complexes] | None = None
    """Turns the ideal signal of some paths into one that the model does not hold."""


class Outcome(NamedTuple):
    """One estimator on one parameter of one true path. The errors are NaN if it was missed.

    Attributes:
        squared_error: Summed over the parameter's axes, as ``bound`` is.
        distance: The squared error in the metric of the covariance that was reported.
    """

    estimator: str
    parameter: str
    dim: int
    squared_error: float
    bound: float
    distance: float


def _slots_s(count: int) -> Floats:
    return (np.arange(count) - (count - 1) / 2) * 1e-3


def _square(side: int) -> Floats:
    return grid_elements(side, side, (_WAVELENGTH_M / 2, _WAVELENGTH_M / 2))


def _ahead(rng: np.random.Generator) -> Floats:
    """A direction within about 45° of boresight."""
    return sphere.unit(np.append(rng.uniform(-0.7, 0.7, 2), 1.0))


def _spaced(rng: np.random.Generator, count: int, cell: float) -> Floats:
    """Values one to one and a half cells apart, in any order."""
    values = np.cumsum(rng.uniform(1, 1.5, count))
    return rng.permutation(values - values.mean() + rng.uniform(-0.5, 0.5)) * cell


def _facing(side: int, weights: Complexes, name: str) -> Direction:
    return Direction(_square(side), _WAVELENGTH_M, 0, weights=weights, reach=np.pi / 2, name=name)


def _digital(_: np.random.Generator) -> Scene:
    """Three paths; 8 slots, a line of 8 antennas and 32 subcarriers."""
    line = Cosine(np.arange(8) * _WAVELENGTH_M / 2, _WAVELENGTH_M, 1)
    model = PathModel([Delay(_SUBCARRIERS_HZ, 2), Doppler(_slots_s(8), 0), line])

    def draw(rng: np.random.Generator) -> Truths:
        columns = [_spaced(rng, 3, cell) for cell in (_DELAY_CELL_S, 125.0, 0.25)]
        return [(model, dict(zip(model.names, row, strict=True))) for row in np.transpose(columns)]

    return Scene((8, 8, 32), (model,), draw, estimators=(LIKELIHOOD, *SUBSPACE))


def _adjacent(rng: np.random.Generator) -> Scene:
    """Two paths that differ only in delay, by exactly one cell; seven antennas in a ball."""
    ball = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) + rng.normal(0, 0.1, (7, 3))
    antennas = Direction(ball * 0.4 * _WAVELENGTH_M, _WAVELENGTH_M, 0)
    model = PathModel([Delay(_SUBCARRIERS_HZ, 1), antennas])

    def draw(rng: np.random.Generator) -> Truths:
        first_s, direction = rng.uniform(-2e-7, 2e-7), sphere.unit(rng.normal(size=3))
        delays_s = first_s, first_s + _DELAY_CELL_S
        return [(model, {"delay": each, "direction": direction}) for each in delays_s]

    return Scene((7, 32), (model,), draw)


def _analogue(rng: np.random.Generator) -> Scene:
    """Two paths; 4×4 arrays at both ends, each with one chain and 32 random beams."""
    beams = np.exp(2j * np.pi * rng.random((2, 32, 16)))
    ends = map(_facing, (4, 4), beams, ("departure", "arrival"))
    model = PathModel([Delay(_SUBCARRIERS_HZ, 1), *ends])

    def draw(rng: np.random.Generator) -> Truths:
        return [
            (model, {"delay": each, "departure": _ahead(rng), "arrival": _ahead(rng)})
            for each in _spaced(rng, 2, _DELAY_CELL_S)
        ]

    return Scene((32, 32), (model,), draw)


def _surfaces(rng: np.random.Generator) -> Scene:
    """Two 8×8 surfaces at one delay, told apart by sign codes, in a room 30 dB above them."""
    models = []
    for name, code in zip(("first", "second"), hadamard(4)[1:], strict=False):
        profiles = np.kron(np.exp(0.5j * np.pi * rng.integers(4, size=(16, 64))), code[:, None])
        doppler = Doppler(_slots_s(64), 0, reach=40.0)
        factors = [Delay(_SUBCARRIERS_HZ, 1), doppler, _facing(8, profiles, "direction")]
        models.append(PathModel(factors, name, limit=1))

    def draw(rng: np.random.Generator) -> Truths:
        delay_s = rng.uniform(0, 2e-7)
        return [
            (model, {"delay": delay_s, "doppler": rng.uniform(-30, 30), "direction": _ahead(rng)})
            for model in models
        ]

    return Scene((64, 32), tuple(models), draw, Clutter(0))


def _near(rng: np.random.Generator) -> Scene:
    """One path from 0.5 to 0.8 m before a 16×16 surface, under 64 random profiles."""
    profiles = np.exp(0.5j * np.pi * rng.integers(4, size=(64, 256)))
    surface = Position(_square(16), _WAVELENGTH_M, 0, range_m=(0.4, 5), weights=profiles, reach=1.2)
    model = PathModel([surface])
    return Scene(
        (64,), (model,), lambda rng: [(model, {"position": _ahead(rng) * rng.uniform(0.5, 0.8)})]
    )


def _uncalibrated(rng: np.random.Generator) -> Scene:
    """The digital scene, with each antenna's complex gain off by 10% r.m.s."""

    def spoil(rng: np.random.Generator, signal: Complexes, _: list[Path]) -> Complexes:
        return signal * (1 + _ELEMENT_ERROR * _noise(rng, (8, 1)))

    return replace(_digital(rng), estimators=(LIKELIHOOD,), spoil=spoil)


def _diffuse(_: np.random.Generator) -> Scene:
    """One path to a line of 8 antennas, and 200 rays behind it with a tenth of its power in all.

    They come from all around, and their delays are exponential with a mean of two cells.
    """
    line = Cosine(np.arange(8) * _WAVELENGTH_M / 2, _WAVELENGTH_M, 0)
    model = PathModel([Delay(_SUBCARRIERS_HZ, 1), line])

    def draw(rng: np.random.Generator) -> Truths:
        return [(model, {"delay": rng.uniform(-2e-7, 2e-7), "cosine": rng.uniform(-0.7, 0.7)})]

    def spoil(rng: np.random.Generator, signal: Complexes, paths: list[Path]) -> Complexes:
        delays_s = paths[0]["delay"] + rng.exponential(2 * _DELAY_CELL_S, _RAYS)
        gains = paths[0].gain * np.sqrt(0.1 / _RAYS) * _noise(rng, (_RAYS,))
        across = np.exp(1j * np.pi * np.outer(np.arange(8), rng.uniform(-1, 1, _RAYS)))
        return signal + (across * gains) @ np.exp(-2j * np.pi * np.outer(delays_s, _SUBCARRIERS_HZ))

    return Scene((8, 32), (model,), draw, spoil=spoil)


SCENES = {
    "digital": _digital,
    "adjacent": _adjacent,
    "analogue": _analogue,
    "surfaces": _surfaces,
    "near": _near,
    "uncalibrated": _uncalibrated,
    "diffuse": _diffuse,
}


@cache
def scene(name: str) -> Scene:
    """Its beams and profiles are the same in every trial, as a rig's are."""
    return SCENES[name](np.random.default_rng(0))


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def _background(rng: np.random.Generator, chosen: Scene, snr_db: float) -> Complexes:
    """Unit noise, and the room if there is one."""
    data = _noise(rng, chosen.shape)
    if chosen.room:
        data += _noise(rng, chosen.shape[1:]) * 10 ** ((snr_db + _ROOM_DB) / 20) / data.size**0.5
    return data


def false_alarm(name: str, rng: np.random.Generator) -> bool:
    """Whether a path is found where there is none. The noise variance is not given."""
    chosen = scene(name)
    return bool(
        estimate_paths(_background(rng, chosen, 20), chosen.models, clutter=chosen.room).paths
    )


def trial(name: str, snr_db: float, rng: np.random.Generator) -> list[Outcome]:
    """Draw paths of this integrated SNR each, and estimate them with nothing known."""
    chosen, paths = scene(name), []
    for model, values in chosen.draw(rng):
        size = np.linalg.norm(synthesise([Path(model, 1, values)], chosen.shape))
        gain = 10 ** (snr_db / 20) / size * np.exp(2j * np.pi * rng.random())
        paths.append(Path(model, gain, values))
    signal = synthesise(paths, chosen.shape)
    if chosen.spoil:
        signal = chosen.spoil(rng, signal, paths)
    data = signal + _background(rng, chosen, snr_db)
    information = fisher_information(paths, chosen.shape, 1.0, clutter=chosen.room)
    bounds = cramer_rao_bound(information).diagonal().reshape(len(paths), -1)
    fit = estimate_paths(data, chosen.models, clutter=chosen.room)

    outcomes = []
    for model in chosen.models:
        own = [at for at, path in enumerate(paths) if path.model is model]
        truths = [paths[at] for at in own]
        likeliest = _matched(truths, fit.named(model.name), model)
        for factor, _, errors in model.parts:
            for estimator in chosen.estimators:
                found = likeliest
                for method in SUBSPACE:
                    if estimator == method:
                        picked = estimate_subspace(data, factor, method, count=len(truths)).paths
                        found = _matched(truths, list(picked), PathModel([factor]))
                outcomes += [
                    _outcome(estimator, factor, truth, path, float(bound.sum()))
                    for truth, path, bound in zip(truths, found, bounds[own, errors], strict=True)
                ]
    return outcomes


def _matched(
    truths: list[Path], found: list[EstimatedPath], model: PathModel
) -> list[EstimatedPath | None]:
    """For each true path, the estimate that goes with it, however far off that is."""
    if not found:
        return [None] * len(truths)
    here, there = (
        np.array(
            [
                model.in_steps(model.join({name: path[name] for name in model.names}))
                for path in each
            ]
        )
        for each in (truths, found)
    )
    pairs = dict(zip(*linear_sum_assignment(((here[:, None] - there) ** 2).sum(-1)), strict=True))
    return [found[pairs[at]] if at in pairs else None for at in range(len(truths))]


def _outcome(
    estimator: str, factor: Factor, truth: Path, path: EstimatedPath | None, bound: float
) -> Outcome:
    name = factor.name
    if path is None:
        return Outcome(estimator, name, factor.dim, np.nan, bound, np.nan)
    if isinstance(factor, Direction):
        error = sphere.log(path[name], truth[name])
    else:
        error = np.atleast_1d(truth[name] - path[name])
    distance = error @ np.linalg.solve(path.covariance(name), error)
    return Outcome(estimator, name, factor.dim, float(error @ error), bound, float(distance))
