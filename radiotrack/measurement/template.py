"""A link as a model for the path estimator.

About a prediction, the spherical wave at every array and the run of the phase over the slots are
taken as known, and the estimator is left with small errors in the length, the rate and the cosines.
With no prediction, every hop that moves is a plane wave from anywhere.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from radiotrack.channel.cascade import beams_of, wavefront
from radiotrack.channel.links import Link
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Plan
from radiotrack.estimation import Delay, Doppler, Factor, Known, Path, PathModel
from radiotrack.estimation.cosines import Cosines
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
        kept = [axis for axis, length in enumerate(self.full_shape) if length > 1]
        left = [axis for axis in axes if axis in kept]
        return tuple(kept.index(axis) for axis in left), tuple(
            self.full_shape[axis] for axis in left
        )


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
        gains: ``[slot, channel, stream]`` of the beams and the profiles, for the predicted wave.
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
        self.link, self.grid, self._setup, self._plan, self._reach = link, grid, setup, plan, reach
        self.time_s, self.is_plane = plan.centre_s, around_m is not None
        self.quantities: list[Quantity] = []
        self._factors: list[Factor] = []
        self._origin: list[float] = []
        space = setup.spaces[link.mover]
        now, self._run = (
            space.at(state, plan.centre_s),
            space.at(state, plan.centre_s, grid.since_s),
        )
        self._geometry, self._poses = now.geometry(link), self._run.geometry(link).poses
        if around_m is None:
            rate_mps = self._geometry.rate_mps + now.added_rate_mps(link)
            self._add_tones(
                float(self._geometry.length_m + now.added_length_m(link)), float(rate_mps)
            )
        else:
            self._add_tones(around_m, None)
        self.gains: list[Complexes] = []
        for place in range(len(link.terminals)):
            self._add_array(place, place in unknown)
        self.origin = np.array(self._origin)
        self.model = PathModel(self._factors, link.name, limit)

    def _add(self, factor: Factor, quantities: Sequence[Quantity], origin: Sequence[float]) -> None:
        self._factors.append(factor)
        self.quantities += quantities
        self._origin += origin

    def _add_tones(self, length_m: float, rate_mps: float | None) -> None:
        grid, middle_hz = self.grid, self.grid.frequency_hz.mean()
        wavelength_m = SPEED_OF_LIGHT_MPS / (self._setup.rig.waveform.carrier_hz + middle_hz)
        removed_m = np.broadcast_to(grid.removed_m, grid.since_s.shape)
        taken_m = length_m if np.any(removed_m) else 0.0
        left_m = np.zeros(len(removed_m))
        if rate_mps is not None:
            left_m += (
                self._run.geometry(self.link).length_m
                + self._run.added_length_m(self.link)
                - removed_m
            )
            taken_m = taken_m and length_m - float(left_m.mean())
        axes, shape = grid.along(STREAM, SUBCARRIER)
        if grid.frequency_hz.shape[1] > 1:
            waves_per_m = (grid.frequency_hz - middle_hz).reshape(shape) / SPEED_OF_LIGHT_MPS
            delay = Delay(
                waves_per_m,
                axes,
                around=length_m - taken_m,
                reach=self._reach.get(RANGE),
                name="range",
            )
            self._add(delay, [RANGE], [taken_m])
        if grid.is_coherent and len(grid.since_s) > 1:
            self._factors.append(Known(phasor((left_m[0] - left_m) / wavelength_m), 0))
        if grid.is_coherent and len(grid.since_s) > 2:
            doppler = Doppler(
                -grid.since_s / wavelength_m, 0, reach=self._reach.get(RANGE_RATE), name="rate"
            )
            self._add(doppler, [RANGE_RATE], [rate_mps or 0.0])

    def _add_array(self, place: int, is_unknown: bool) -> None:
        link, grid, wavelength_m = self.link, self.grid, self._setup.wavelength_m
        terminal, last = link.terminals[place], len(link.terminals) - 1
        neighbours = [there for there in (place - 1, place + 1) if 0 <= there <= last]
        if terminal is link.surface:
            weights, along = self._plan.profiles[terminal.node][:, None], (SLOT,)
        else:
            weights, own = beams_of(terminal, self._plan.beams), CHANNEL if place else STREAM
            weights = weights[:, : grid.full_shape[own]]
            along = (SLOT, own) if terminal.is_analogue else (own,)
        origin = np.zeros(3)
        if terminal.array.size > 1:
            array = terminal.at(self._poses[place])
            for there in (
                each for each in neighbours if not (is_unknown and link.moves(place, each))
            ):
                wave = np.atleast_2d(wavefront(array, self._poses[there].position_m, wavelength_m))
                weights = weights * (wave[:, None] if SLOT in along else wave[len(wave) // 2])
                origin = origin + self._geometry.towards(place, there)
        self.gains.append(weights.sum(-1))
        axes, shape = grid.along(*along)
        if not axes or weights.size == 1:
            return
        weights, quantities = weights.reshape(*shape, -1), cosines_at(link, place)
        if not quantities or not any(link.moves(place, there) for there in neighbours):
            self._factors.append(Known(weights.sum(-1), axes))
            return
        radius = sum(link.moves(place, there) for there in neighbours) if is_unknown else np.inf
        reach = np.array(
            [radius if is_unknown else self._reach.get(e, 2.0) for e in quantities], float
        )
        periods = np.array(
            [2 * np.pi / abs(phase_per_cosine(link, e, wavelength_m)) for e in quantities]
        )
        elements = terminal.mounted.elements_m[:, list(terminal.axes)] / wavelength_m
        factor = Cosines(quantities[0].name, elements, weights, axes, reach, periods, radius)
        self._add(factor, quantities, origin[list(terminal.axes)].tolist())

    def value(self, path: Path) -> Floats:
        """``[quantity]`` of a path of its model."""
        return self.origin + self.model.join(path.values)

    def path(self, gain: complex, values: Floats | None = None) -> Path:
        """At ``[..., quantity]`` values, or else as predicted."""
        centre = np.concatenate([factor.centre for factor in self.model.factors])
        points = centre if values is None else values - self.origin
        parts = [(each, points[..., at]) for each, at, _ in self.model.parts if each.size]
        return Path(
            self.model, gain, {e.name: at[..., 0] if e.size == 1 else at for e, at in parts}
        )
