"""A link as a model for the path estimator.

About a prediction, the spherical wave at every array and the run of the phase over the slots are
taken as known, and the estimator is left with small errors in the length, the rate and the cosines.
With no prediction, every hop that moves is a plane wave from anywhere.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from radiotrack.channel.cascade import beams_of
from radiotrack.channel.links import Link
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Plan
from radiotrack.estimation import Delay, Doppler, Factor, Known, Path, PathModel
from radiotrack.estimation.paths.cosines import Cosines
from radiotrack.measurement.models import (
    AOA,
    AOD,
    RANGE,
    RANGE_RATE,
    REFLECTION,
    LinkModel,
    Quantity,
    phase_per_cosine,
)
from radiotrack.state.placement import Placement
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

SLOT, CHANNEL, STREAM, SUBCARRIER = range(4)
_TONES = RANGE, RANGE_RATE
_ONE_ELEMENT = np.ones((1, 1, 1), complex)
LOBE_STEPS = 3.0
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


def coasting(model: LinkModel, state: Floats, since_s: Floats) -> Placement:
    """A state at ``[slot]`` times after that of a model, and last at that time itself."""
    return model.space.at(state, model.time_s, np.concatenate([since_s, [0.0]]))


class Template(PathModel):
    """One link in one epoch.

    Args:
        model: Of the link, with its peers.
        state: The prediction. For a plane wave from anywhere, only its fixed terminals matter.
        reach: By quantity, how far from the prediction to search. One left out is searched in full.
        noise_variance: That broadcasts to the grid. The length that a fit finds is the mean over
            the slots, each weighed by its SNR. Left out, they count alike.
        around_m: For a plane wave from anywhere, the middle of the lengths to search.
        limit: The most paths to look for.

    Attributes:
        quantities: Those of its parameters, in their order.
        origin: ``[quantity]`` what a path's parameters are relative to.
        length_m: The predicted one, or the middle of those that are searched.
        unknown: The places in the link of the arrays whose directions are not predicted.
        weights: For each terminal, ``[slot, chain, element]`` its beams or its profiles times the
            predicted wave. A terminal that is the same in every slot has only one.
        is_sharp: Whether the prediction lies on the main lobe, so that the path can be climbed to.
    """

    def __init__(
        self,
        model: LinkModel,
        plan: Plan,
        grid: Grid,
        state: Floats,
        reach: Mapping[Quantity, float],
        noise_variance: Floats | None = None,
        around_m: float | None = None,
        limit: int = 1,
    ) -> None:
        link, waveform = model.link, model.space.rig.waveform
        self.link, self.link_model, self.grid = link, model, grid
        self.is_plane, self.is_sharp = around_m is not None, True
        self.wavelength_m, self._plan, self._reach = waveform.wavelength_m, plan, reach
        self.noise_variance = np.ones(1) if noise_variance is None else noise_variance
        self.unknown = [
            place
            for place, each in enumerate(link.terminals)
            if self.is_plane or (each.mover and not model.space.body.is_oriented)
        ]
        self.quantities: list[Quantity] = []
        self.weights: list[Complexes] = []
        self._factors: list[Factor] = []
        self._origin: list[float] = []

        run, at = coasting(model, state, grid.since_s), model.peers.index(link)
        lengths_m, rates_mps = replace(model, quantities=_TONES).read(run, model.peers)[:, at].T
        self.length_m = float(lengths_m[-1]) if around_m is None else around_m
        # How much longer than that the link is in each slot, after the sounder.
        walk_m = (lengths_m[:-1] - grid.removed_m - self.length_m) * (not self.is_plane)
        walk_m = self._add_tones(waveform.carrier_hz, walk_m, rates_mps[-1] * (not self.is_plane))
        for place in range(len(link.terminals)):
            self._add_array(run, place)
        self.origin = np.array(self._origin)
        if noise_variance is not None and RANGE in self.quantities and grid.is_coherent:
            snrs = self.snrs()
            self.origin[0] -= snrs @ walk_m / (snrs.sum() + 1e-300)
        super().__init__(self._factors, link.name, limit)

    @cached_property
    def powers(self) -> list[Floats]:
        """For each terminal, ``[slot]`` the mean power gain of its chains, as predicted."""
        slots, gains = np.ones(len(self.grid.since_s)), [each.sum(-1) for each in self.weights]
        return [np.vecdot(each, each).real * (slots / each.shape[-1]) for each in gains]

    def _add(
        self,
        factor: Delay | Doppler | Cosines,
        quantities: Sequence[Quantity],
        origin: Sequence[float],
    ) -> None:
        self._factors.append(factor)
        reach = max(factor.reach.tolist()) if isinstance(factor, Cosines) else factor.reach
        self.is_sharp &= reach < LOBE_STEPS * factor.step
        self.quantities += quantities
        self._origin += origin

    def _add_tones(self, carrier_hz: float, walk_m: Floats, rate_mps: float) -> Floats:
        """Returns the ``[slot]`` walk of the length about its mean."""
        grid = self.grid
        middle_hz = float(grid.frequency_hz.sum()) / grid.frequency_hz.size
        wavelength_m = SPEED_OF_LIGHT_MPS / (carrier_hz + middle_hz)
        taken_m = -float(walk_m.sum()) / len(walk_m)
        walk_m = walk_m + taken_m
        if grid.frequency_hz.shape[1] > 1:
            axes, shape = grid.along(STREAM, SUBCARRIER)
            waves_per_m = (grid.frequency_hz - middle_hz).reshape(shape) / SPEED_OF_LIGHT_MPS
            around_m, reach_m = self.length_m - taken_m, self._reach.get(RANGE)
            delay = Delay(waves_per_m, axes, around=around_m, reach=reach_m, name="range")
            self._add(delay, [RANGE], [taken_m])
        if grid.is_coherent and len(grid.since_s) > 1:
            self._factors.append(Known(phasor(-walk_m / wavelength_m), SLOT))
        if grid.is_coherent and len(grid.since_s) > 2:
            reach_mps = self._reach.get(RANGE_RATE)
            doppler = Doppler(-grid.since_s / wavelength_m, SLOT, reach=reach_mps, name="rate")
            self._add(doppler, [RANGE_RATE], [rate_mps])
        return walk_m

    def _add_array(self, run: Placement, place: int) -> None:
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
        origin, peers = np.zeros(3), self.link_model.peers
        for there in neighbours:
            if terminal.array.size > 1 and there not in open_ways:
                wave = run.wave(terminal, link.terminals[there])
                if wave.ndim > 1:
                    wave = wave[:-1, None] if SLOT in along else wave[-1]
                weights = weights * wave
                origin += run.bundle(peers).towards(place, there)[-1, peers.index(link)]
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

    def snrs(self) -> Floats:
        """``[slot]`` of the predicted path with a gain of one. An unknown terminal adds no gain."""
        known = [each for place, each in enumerate(self.powers) if place not in self.unknown]
        entries = np.full(len(self.grid.since_s), math.prod(self.grid.full_shape[1:]))
        return math.prod(known, start=entries / self.noise_variance.ravel())

    def value(self, path: Path) -> Floats:
        """``[quantity]`` of one of its paths, in the middle of the epoch."""
        return self.origin + self.join(path.values)

    def path(self, gain: complex, values: Floats | None = None) -> Path:
        """At ``[..., quantity]`` values, or else as predicted."""
        centre = np.concatenate([factor.centre for factor in self.factors])
        points = centre if values is None else values - self.origin
        parts = [(each, points[..., at]) for each, at, _ in self.parts if each.size]
        return Path(self, gain, {e.name: at[..., 0] if e.size == 1 else at for e, at in parts})


def template_of(path: Path) -> Template:
    """The model of a path that a front end found."""
    assert isinstance(path.model, Template)
    return path.model
