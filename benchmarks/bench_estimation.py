"""MUSIC beside pyroomacoustics, Fisher information beside the dense Jacobian, and growth."""

from collections.abc import Callable, Iterator

import numpy as np
import pyroomacoustics
from scipy.signal import find_peaks

from benchmarks.harness import Row, Work, duration, growth, seconds
from radiotrack.bounds import fisher_information
from radiotrack.estimation import (
    Cosine,
    Delay,
    Direction,
    Doppler,
    Path,
    PathModel,
    Spectrum,
    estimate_paths,
    synthesise,
)
from radiotrack.geometry.arrays import grid_elements
from radiotrack.geometry.sphere import unit
from radiotrack.types import Complexes, Floats

_SLOTS, _SUBCARRIERS, _SATELLITES = 32, 3000, 5


def rows() -> Iterator[Row]:
    """Each comparison first checks that both sides give the same answer."""
    rng = np.random.default_rng(0)
    yield _music(rng)
    yield _fisher(rng)
    usual = _estimation(rng, 300, 8)
    yield from growth("Maximum likelihood", "subcarriers", usual, _estimation(rng, 3000, 8))
    yield from growth("Maximum likelihood", "elements", usual, _estimation(rng, 300, 80))


def _noise(rng: np.random.Generator, *shape: int) -> Complexes:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def _music(rng: np.random.Generator) -> Row:
    """Two sources, a ring of 8 elements, 256 snapshots at one frequency, 360 azimuths."""
    azimuths, around = np.radians(np.arange(360.0)), 2 * np.pi * np.arange(8) / 8
    directions, ring = (np.c_[np.cos(each), np.sin(each), 0 * each] for each in (azimuths, around))
    factor = Direction(0.6 * ring, 1.0, 0)
    data = factor.values(directions[[40, 130]]).T @ _noise(rng, 2, 256) + 0.1 * _noise(rng, 8, 256)
    spectrum = Spectrum(factor, directions)
    # The peer takes a short-time spectrum, in which this bin has a wavelength of one.
    peer = pyroomacoustics.doa.MUSIC(
        0.6 * ring.T[:2], fs=8, nfft=8, c=1, num_src=2, azimuth=azimuths
    )
    frames = np.zeros((8, 5, 256), complex)
    frames[:, 1] = data

    def ours() -> Floats:
        heights = spectrum.music(data, 2)
        peaks = find_peaks(heights)[0]
        return azimuths[peaks[heights[peaks].argsort()[-2:]]]

    def theirs() -> Floats:
        peer.locate_sources(frames, freq_bins=[1])
        return peer.azimuth_recon

    np.testing.assert_allclose(np.sort(ours()), np.sort(theirs()))
    own, other = seconds(ours, theirs)
    detail = f"{duration(own)} against {duration(other)}"
    return Row("MUSIC, 8 elements", "pyroomacoustics", other / own, 3, detail)


def _epoch(rng: np.random.Generator) -> Callable[[int | slice], list[Path]]:
    """Of some satellites: a direct path, and one by way of each of two 20×20 surfaces."""
    sides = (4, 4, 20, 20)
    beams = [np.exp(2j * np.pi * rng.random((_SATELLITES, _SLOTS, side**2))) for side in sides]
    gains = _noise(rng, 3, _SATELLITES)
    values = {
        "doppler": rng.uniform(-40, 40, gains.shape),
        "arrival": unit(rng.normal(size=(*gains.shape, 3))),
        "delay": rng.uniform(0, 3e-7, gains.shape),
        "departure": unit(rng.normal(size=(*gains.shape, 3))),
    }
    doppler = Doppler((np.arange(_SLOTS) - 15.5) * 1e-2, 0)
    delay = Delay((np.arange(_SUBCARRIERS) - 1500) * 80e3, 1)

    def paths(which: int | slice) -> list[Path]:
        arrival, *departures = (
            Direction(grid_elements(side, side, (0.2, 0.2)), 1.0, 0, weights=each[which], name=name)
            for side, each, name in zip(sides, beams, ("arrival", *["departure"] * 3), strict=True)
        )
        return [
            Path(
                PathModel([doppler, arrival, delay, departure]),
                gains[at, which],
                {name: each[at, which] for name, each in values.items()},
            )
            for at, departure in enumerate(departures)
        ]

    return paths


def _dense_jacobian(paths: list[Path]) -> Complexes:
    """``[unknown, slot · subcarrier]``: the parameters, then both parts of each gain."""
    slopes, gains = [], []
    for path in paths:
        point = path.model.join(path.values)
        parts = [(each.axes, each.response(point[at])) for each, at, _ in path.model.parts]

        def pair(which: int, row: int, parts: list = parts) -> list[Complexes]:
            along = [np.ones(_SLOTS), np.ones(_SUBCARRIERS)]
            for index, ((axis,), response) in enumerate(parts):
                along[axis] = along[axis] * response[row if index == which else 0]
            return along

        for which, (_, response) in enumerate(parts):
            slopes += [(path.gain, *pair(which, row)) for row in range(1, len(response))]
        gains += [(part, *pair(0, 0)) for part in (1, 1j)]
    jacobian = np.empty((len(slopes) + len(gains), _SLOTS, _SUBCARRIERS), complex)
    for out, (scale, slots, tones) in zip(jacobian, slopes + gains, strict=True):
        np.outer(scale * slots, tones, out=out)
    return jacobian.reshape(len(jacobian), -1)


def _fisher(rng: np.random.Generator) -> Row:
    """The dense side is not charged for multiplying its Jacobian out."""
    paths_of, shape = _epoch(rng), (_SLOTS, _SUBCARRIERS)
    together, epoch = paths_of(slice(None)), list(map(paths_of, range(_SATELLITES)))
    jacobian, information = _dense_jacobian(epoch[0]), fisher_information(together, shape, 1.0)[0]
    full, dim = 2 * (jacobian.conj() @ jacobian.T).real, len(information)
    reduced = full[:dim, :dim] - full[:dim, dim:] @ np.linalg.solve(
        full[dim:, dim:], full[dim:, :dim]
    )
    scales = np.outer(*[reduced.diagonal() ** -0.5] * 2)
    np.testing.assert_allclose(information * scales, reduced * scales, atol=1e-9)
    own, apart, other = seconds(
        lambda: fisher_information(together, shape, 1.0),
        lambda: [fisher_information(paths, shape, 1.0) for paths in epoch],
        lambda: [len(_dense_jacobian(paths)) for paths in epoch],
    )
    detail = f"{duration(own)} against {duration(other)}"
    detail += f"; {duration(apart)} with a call for each satellite"
    work = "Fisher information for a leo epoch"
    return Row(work, "building the dense Jacobian", other / own, 20, detail)


def _estimation(rng: np.random.Generator, subcarriers: int, elements: int) -> Work:
    """Two paths in eight slots, with no prediction."""
    model = PathModel(
        [
            Doppler(np.arange(8) * 1e-3, 0),
            Cosine(np.arange(elements) / 2, 1.0, 1),
            Delay(np.arange(subcarriers) * 80e3, 2),
        ]
    )
    shape = (8, elements, subcarriers)
    paths = [
        Path(model, 0.5, {"doppler": 100.0 * at, "cosine": 0.3 * at, "delay": 2e-7 * at})
        for at in (1, 2)
    ]
    data = synthesise(paths, shape) + _noise(rng, *shape)
    return lambda: estimate_paths(data, model, 1.0)
