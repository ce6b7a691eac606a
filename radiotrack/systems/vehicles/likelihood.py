"""Every vehicle's path at one receiver, by maximum likelihood.

Doppler leaks each code into its neighbours, and a near vehicle may be far above a far one. So each
path is fitted to the data less all the others, in turn, until nothing changes: the method of
Fessler and Hero, "Space-Alternating Generalized Expectation-Maximization Algorithm". Its cost is
linear in the number of vehicles.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from radiotrack.estimation import (
    Clutter,
    Cosine,
    Delay,
    Doppler,
    EstimatedPath,
    Path,
    PathModel,
    estimate_paths,
    synthesise,
)
from radiotrack.systems.vehicles.geometry import COSINE, LENGTH, RATE, Vehicle
from radiotrack.types import Complexes, Floats

_SWEEPS = 8
_SETTLED = 10.0
"""In noise variances: a sweep that moves a hundredth of this into other codes is the last."""
_FALSE_ALARM = 1e-5
_ROOM_ORDERS = 3


class Block(NamedTuple):
    """One receiver's response in one epoch, with delays absolute.

    Attributes:
        values: ``[slot, band]``.
        noise_variance: ``[slot, 1]``, infinite where a capture was faulty.
        waves_per_m: ``[band]`` offsets from the carrier, over the speed of light.
        since_s: ``[slot]`` from the middle of the epoch.
    """

    values: Complexes
    noise_variance: Floats
    waves_per_m: Floats
    since_s: Floats


class Search(NamedTuple):
    """Where to look for one path. The model's values are added to ``origin``."""

    model: PathModel
    origin: Floats
    predicted: bool

    @classmethod
    def about(
        cls, vehicle: Vehicle, block: Block, weights: Complexes, origin: Floats, reach: Floats
    ) -> "Search":
        """Around a prediction, whose rate and cosines are in the ``[slot, element]`` weights."""
        length = Delay(
            block.waves_per_m, 1, around=origin[LENGTH], reach=reach[LENGTH], name="length"
        )
        rate = Doppler(-block.since_s / vehicle.wavelength_m, 0, reach=reach[RATE], name="rate")
        along_m = vehicle.mounted.elements_m[:, 0]
        cosine = Cosine(along_m, vehicle.wavelength_m, 0, weights=weights, reach=reach[COSINE])
        return cls(PathModel([length, rate, cosine], limit=1), origin * [0, 1, 1], True)

    def centre(self, gain: complex = 1) -> Path:
        """The path that was predicted."""
        values = {each.name: float(each.centre[0]) for each in self.model.factors}
        return Path(self.model, gain, values)


def room(since_s: Floats) -> Clutter:
    """What stands still, even if the receiver's oscillator leaves it turning slowly."""
    return Clutter(0, np.vander(since_s / np.abs(since_s).max(), _ROOM_ORDERS).T.astype(complex))


def separate(block: Block, searches: Mapping[str, Search]) -> dict[str, EstimatedPath]:
    """The path of each vehicle that has one."""
    shape, clutter = block.values.shape, room(block.since_s)
    assert clutter.shapes is not None
    usable = np.isfinite(block.noise_variance)
    shapes = clutter.shapes.T * usable

    def moving(values: Complexes) -> Complexes:
        return values * usable - shapes @ np.linalg.lstsq(shapes, values)[0]

    residual = moving(block.values)
    parts = {
        name: moving(synthesise([search.centre()], shape))
        for name, search in searches.items()
        if search.predicted
    }
    if parts:
        gains = np.linalg.lstsq(
            np.reshape([*parts.values()], (len(parts), -1)).T, residual.ravel()
        )[0]
        parts = {name: gain * parts[name] for name, gain in zip(parts, gains, strict=True)}
        residual = residual - sum(parts.values())
    found: dict[str, EstimatedPath] = {}
    order = sorted(searches, key=lambda name: -np.linalg.norm(parts.get(name, 0)))
    for _ in range(_SWEEPS):
        change = 0.0
        for name in order:
            before = parts.pop(name, np.zeros(shape))
            alone = residual + before
            fit = estimate_paths(
                alone,
                searches[name].model,
                block.noise_variance,
                clutter=clutter,
                false_alarm=_FALSE_ALARM,
                model_error=0,
            )
            found.pop(name, None)
            found |= dict(zip([name], fit.paths, strict=False))
            residual = fit.residual
            parts[name] = alone - residual
            change = max(
                change, float((np.abs(parts[name] - before) ** 2 / block.noise_variance).sum())
            )
        if len(order) == 1 or change < 100 * _SETTLED:
            break
        order.sort(key=lambda name: -np.linalg.norm(parts[name]))
    return found
