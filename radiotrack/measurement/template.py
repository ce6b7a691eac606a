"""A link as a model for the path estimator.

About a prediction, the spherical wave at every array and the run of the phase over the slots are
taken as known, and the estimator is left with small errors in the length, the rate and the cosines.
With no prediction, every hop that moves is a plane wave from anywhere.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from radiotrack.channel.cascade import beams_of, wavefront
from radiotrack.channel.links import Link
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Plan
from radiotrack.estimation import Delay, Doppler, Factor, Known, Path, PathModel
from radiotrack.estimation.paths.cosines import Cosines
from radiotrack.measurement.base import Setup
from radiotrack.measurement.models import (
    AOA,
    AOD,
    RANGE,
    RANGE_RATE,
    REFLECTION,
    Quantity,
    phase_per_cosine,
)
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

SLOT, CHANNEL, STREAM, SUBCARRIER = range(4)
_ONE_ELEMENT = np.ones((1, 1, 1), complex)
_LOBE_STEPS = 3.0
"""A reach of this many steps of a search grid keeps three deviations of five on the main lobe."""


class Grid(NamedTuple):
    """The entries of what one receiver hears of one transmit antenna.

    Attributes:
        since_s: ``[slot]`` from the middle of the epoch.
        frequency_hz: ``[stream, subcarrier]`` offsets from the carrier.
        is_coherent: Whether the slots share their phase.
        removed_m: ``[slot]`` the length that the sounder took out.
    """

    since_s: Floats
    channels: int
    frequency_hz: Floats
    is_coherent: bool = True
    removed_m: Floats | float = 0.0

    @property
    def full_shape(self) -> tuple[int, ...]:
        """``[slot, channel, stream, subcarrier]``."""
        return len(self.since_s), self.channels, *self.frequency_hz.shape

    @property
    def shape(self) -> tuple[int, ...]:
        """The same without its axes of length one, as the estimator is given it."""
        return tuple(length for length in self.full_shape if length > 1)

    @property
    def snapshot_axis(self) -> int | None:
        """That of the slots, if a path has a gain of its own in each."""
        return None if self.is_coherent or len(self.since_s) == 1 else SLOT

    def along(self, *axes: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The places in ``shape`` of those of some axes that are left, and their lengths."""
        return _along(self.full_shape, axes)


@lru_cache(maxsize=64)
def _along(
    shape: tuple[int, ...], axes: tuple[int, ...]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    kept = [axis for axis, length in enumerate(shape) if length > 1]
    left = [axis for axis in axes if axis in kept]
    return tuple(kept.index(axis) for axis in left), tuple(shape[axis] for axis in left)


def cosines_at(link: Link, place: int) -> Sequence[Quantity]:
    """Those that the terminal at a place in a link has elements for."""
    pair = AOD if place == 0 else AOA if place == len(link.terminals) - 1 else REFLECTION
    return [pair[axis] for axis in link.terminals[place].axes]


class Template:
    """One link in one epoch.

    Args:
        state: The prediction. With ``unknown``, only its fixed terminals matter.
        reach: By quantity, how far from the prediction to search. One left out is searched in full.
        unknown: The places in the link of the terminals whose directions are not predicted.
        around_m: For a plane wave from anywhere, the middle of the lengths to search.
        limit: The most paths to look for.

    Attributes:
        quantities: Those of the model, in its order.
        origin: ``[quantity]`` what a path's values are relative to.
        length_m: The predicted one, or the middle of those that are searched.
        weights: For each terminal, ``[slot, chain, element]`` its beams or its profiles times the
            predicted wave. A terminal that is the same in every slot has only one.
    """

    def __init__(
        self,
        setup: Setup,
        link: Link,
        plan: Plan,
        grid: Grid,
        state: Floats,
        reach: Mapping[Quantity, float],
        unknown: Sequence[int] = (),
        around_m: float | None = None,
        limit: int = 1,
    ) -> None:
        self.link, self.grid, self.unknown = link, grid, unknown
        self.time_s, self.is_plane = plan.centre_s, around_m is not None
        self.wavelength_m, self._plan, self._reach = setup.wavelength_m, plan, reach
        self.quantities: list[Quantity] = []
        self.weights: list[Complexes] = []
        self._factors: list[Factor] = []
        self._origin: list[float] = []
        self._widest = 0.0

        space = setup.spaces[link.mover]
        now, run = space.at(state, self.time_s), space.at(state, self.time_s, grid.since_s)
        self._geometry, self._poses = now.geometry(link), run.geometry(link).poses
        self._walk_m, rate_mps = np.zeros(len(grid.since_s)), 0.0
        """``[slot]`` how much longer than ``length_m`` the link is, after the sounder."""
        if around_m is None:
            self.length_m = float(self._geometry.length_m + now.added_length_m(link))
            rate_mps = float(self._geometry.rate_mps + now.added_rate_mps(link))
            lengths_m = run.geometry(link).length_m + run.added_length_m(link)
            self._walk_m += lengths_m - grid.removed_m - self.length_m
        else:
            self.length_m = around_m
        self._add_tones(setup.rig.waveform.carrier_hz, rate_mps)
        for place in range(len(link.terminals)):
            self._add_array(place)
        self.origin = np.array(self._origin)
        self.model = PathModel(self._factors, link.name, limit)

    @cached_property
    def powers(self) -> list[Floats]:
        """For each terminal, ``[slot]`` the mean power gain of its chains, as predicted."""
        slots, gains = np.ones(len(self.grid.since_s)), [each.sum(-1) for each in self.weights]
        return [np.vecdot(each, each).real * (slots / each.shape[-1]) for each in gains]

    @property
    def is_sharp(self) -> bool:
        """Whether the prediction lies on the main lobe, so that the path can be climbed to."""
        return self._widest < _LOBE_STEPS

    def _add(
        self,
        factor: Delay | Doppler | Cosines,
        quantities: Sequence[Quantity],
        origin: Sequence[float],
    ) -> None:
        self._factors.append(factor)
        reach = max(factor.reach.tolist()) if isinstance(factor, Cosines) else factor.reach
        self._widest = max(self._widest, reach / factor.step)
        self.quantities += quantities
        self._origin += origin

    def _add_tones(self, carrier_hz: float, rate_mps: float) -> None:
        grid, middle_hz = (
            self.grid,
            float(self.grid.frequency_hz.sum()) / self.grid.frequency_hz.size,
        )
        wavelength_m = SPEED_OF_LIGHT_MPS / (carrier_hz + middle_hz)
        taken_m = -float(self._walk_m.sum()) / len(self._walk_m)
        self._walk_m += taken_m
        if grid.frequency_hz.shape[1] > 1:
            axes, shape = grid.along(STREAM, SUBCARRIER)
            waves_per_m = (grid.frequency_hz - middle_hz).reshape(shape) / SPEED_OF_LIGHT_MPS
            around_m, reach_m = self.length_m - taken_m, self._reach.get(RANGE)
            delay = Delay(waves_per_m, axes, around=around_m, reach=reach_m, name="range")
            self._add(delay, [RANGE], [taken_m])
        if grid.is_coherent and len(grid.since_s) > 1:
            self._factors.append(Known(phasor(-self._walk_m / wavelength_m), SLOT))
        if grid.is_coherent and len(grid.since_s) > 2:
            reach_mps = self._reach.get(RANGE_RATE)
            doppler = Doppler(-grid.since_s / wavelength_m, SLOT, reach=reach_mps, name="rate")
            self._add(doppler, [RANGE_RATE], [rate_mps])

    def _add_array(self, place: int) -> None:
        link, grid, terminal = self.link, self.grid, self.link.terminals[place]
        if terminal.array.size == 1 and not terminal.is_analogue and terminal is not link.surface:
            self.weights.append(_ONE_ELEMENT)
            return
        neighbours = [there for there in (place - 1, place + 1) if 0 <= there < len(link.terminals)]
        moving = [there for there in neighbours if link.moves(place, there)]
        open_ways = moving if place in self.unknown else []
        along: tuple[int, ...]
        if terminal is link.surface:
            weights, along = self._plan.profiles[terminal.node][:, None], (SLOT,)
        else:
            own = CHANNEL if place else STREAM
            weights = beams_of(terminal, self._plan.beams)[:, : grid.full_shape[own]]
            along = (SLOT, own) if terminal.is_analogue else (own,)
        origin = np.zeros(3)
        if terminal.array.size > 1:
            array = terminal.at(self._poses[place])
            for there in (each for each in neighbours if each not in open_ways):
                wave = wavefront(array, self._poses[there].position_m, self.wavelength_m)
                wave = np.atleast_2d(wave)
                weights = weights * (wave[:, None] if SLOT in along else wave[len(wave) // 2])
                origin = origin + self._geometry.towards(place, there)
        self.weights.append(weights)

        axes, shape = grid.along(*along)
        if not axes or weights.size == 1:
            return
        weights, quantities = weights.reshape(*shape, -1), cosines_at(link, place)
        if not quantities or not moving:
            self._factors.append(Known(weights.sum(-1), axes))
            return
        # Each way that is not predicted adds a unit vector to the cosines.
        reach = np.array([len(open_ways) or self._reach.get(e, 2.0) for e in quantities], float)
        turns = [phase_per_cosine(link, each, self.wavelength_m) for each in quantities]
        elements = terminal.mounted.elements_m[:, list(terminal.axes)] / self.wavelength_m
        factor = Cosines(
            quantities[0].name, elements, weights, axes,
            reach, periods=2 * np.pi / np.abs(turns), radius=len(open_ways) or np.inf,
        )  # fmt: skip
        self._add(factor, quantities, origin[list(terminal.axes)].tolist())

    def snrs(self, noise_variance: Floats) -> Floats:
        """``[slot]`` of the predicted path with a gain of one. An unknown terminal adds no gain."""
        known = [each for place, each in enumerate(self.powers) if place not in self.unknown]
        entries = np.full(len(self._walk_m), math.prod(self.grid.full_shape[1:]))
        return math.prod(known, start=entries / noise_variance.ravel())

    def value(self, path: Path, noise_variance: Floats | None = None) -> Floats:
        """``[quantity]`` of a path of its model, in the middle of the epoch.

        Args:
            noise_variance: That the path was fitted in. The length that a fit finds is the mean
                over the slots, each weighed by its SNR.
        """
        value = self.origin + self.model.join(path.values)
        if noise_variance is not None and RANGE in self.quantities and self.grid.is_coherent:
            snrs = self.snrs(noise_variance)
            value[self.quantities.index(RANGE)] -= snrs @ self._walk_m / (snrs.sum() + 1e-300)
        return value

    def path(self, gain: complex, values: Floats | None = None) -> Path:
        """At ``[..., quantity]`` values, or else as predicted."""
        centre = np.concatenate([factor.centre for factor in self.model.factors])
        points = centre if values is None else values - self.origin
        parts = [(each, points[..., at]) for each, at, _ in self.model.parts if each.size]
        return Path(
            self.model, gain, {e.name: at[..., 0] if e.size == 1 else at for e, at in parts}
        )
