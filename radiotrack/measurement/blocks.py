"""Responses made ready for the path estimator: one block for each transmit antenna and receiver.

A block's delays have their zero, its noise is known, and so is what in it is not a link's.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from radiotrack.channel.links import Link
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import Clutter
from radiotrack.estimation.paths.direct_path import DirectPath
from radiotrack.estimation.paths.model import Interference
from radiotrack.estimation.paths.phase_noise import phase_noise_shapes
from radiotrack.estimation.significance import SIGMAS
from radiotrack.measurement.base import Observable, Readings, Setup
from radiotrack.measurement.models import RANGE, RANGE_RATE, LinkModel, peers_of
from radiotrack.measurement.template import Grid, coasting
from radiotrack.measurement.timing import direct_length_m, reference_of, strongest_lengths_m
from radiotrack.ofdm.receiver import Expected, rig_pilot
from radiotrack.ofdm.reference import referenced
from radiotrack.tracking.belief import Belief
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_BAND_CYCLES = 0.15
"""The most that a path may turn across subcarriers that are averaged into one."""
_FEWEST_BANDS = 16
_ROOM_ORDERS = 3
"""Of the polynomial over the slots that a still room follows, as oscillators leave it turning."""

Ends = tuple[int, str]
"""A transmit antenna's first stream, and a receiver."""


class Block(NamedTuple):
    """What one receiver heard of one transmit antenna.

    Attributes:
        values: In the ``shape`` of its grid.
        noise_variance: That broadcasts to them, and is infinite where a capture was faulty.
        range_variance: Of the zero of its delays.
        phase_noise: ``[term, subcarrier]`` what that adds to a slot, if it shows.
    """

    grid: Grid
    values: Complexes
    noise_variance: Floats
    range_variance: float = 0.0
    phase_noise: Complexes | None = None

    @property
    def interference(self) -> Interference | None:
        """The phase noise, as the estimator takes it."""
        if self.phase_noise is None:
            return None
        shapes = self.phase_noise / np.sqrt(self.noise_variance.min())
        return Interference(self.values.ndim - 1, shapes)

    def banded(self, band: int) -> "Block":
        """With so many neighbouring subcarriers averaged into one."""
        if band == 1:
            return self
        mean, frequency_hz = np.full(band, 1 / band), self.grid.frequency_hz
        grid = self.grid._replace(
            frequency_hz=frequency_hz.reshape(len(frequency_hz), -1, band) @ mean
        )
        values = self.values.reshape(-1, band) @ mean.astype(self.values.dtype)
        return self._replace(
            grid=grid, values=values.reshape(grid.shape), noise_variance=self.noise_variance / band
        )


class Coherent(Observable):
    """The part of an observable that turns each epoch's responses into blocks.

    Its memory has ``("room", ends)``, a :class:`DirectPath`, where that gives delays their zero.

    Attributes:
        groups: The links that each block holds.
        blocks: Those of the latest epoch. One that was not heard is left out.
        extents_m: For links on the ground, ``[2]`` the shortest and the longest that each can be.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        self.groups: dict[Ends, list[Link]] = {}
        for link in readings:
            self.groups.setdefault((link.stream, link.receiver.node), []).append(link)
        self.blocks: dict[Ends, Block] = {}
        self.extents_m = {e: self._extent_m(e) for e in readings if e.transmitter.seat is None}
        self._removed_m: dict[Ends, tuple[float, Floats]] = {}
        self._starts_m: dict[tuple[str, str], Floats] = {}

    def _extent_m(self, link: Link) -> Floats:
        space = self.setup.spaces[link.mover]
        prior, model = space.prior(space.area.centre_m), self.setup.model(link, [RANGE], 0.0)
        lengths_m = model(space.samples(prior.mean, 256))
        clocks = replace(prior, covariance=prior.covariance * (np.arange(space.manifold.dim) > 2))
        margin_m = 0.1 * np.ptp(lengths_m) + SIGMAS * model.spread(clocks).item()
        return np.array([lengths_m.min() - margin_m, lengths_m.max() + margin_m])

    def expected(
        self, plan: Plan, receiver: str, predictions: Mapping[str, Belief]
    ) -> Expected | None:
        """The direct links from satellites, by their ephemerides and the prediction."""
        links = [
            link
            for (_, name), (link, *_) in self.groups.items()
            if name == receiver and link.transmitter.seat is not None and link.mover in predictions
        ]
        if not links:
            return None
        since_s = self._since_s(plan)
        lengths_m, rates_mps = np.zeros((2, len(since_s), self.setup.rig.streams))
        for link, peers in peers_of(links).items():
            model = LinkModel(
                self.setup.spaces[link.mover], link, [RANGE, RANGE_RATE], plan.centre_s
            )
            run = coasting(model, predictions[link.mover].mean, since_s)
            length_m, rate_mps = model.read(run, peers)[:-1, peers.index(link)].T
            self._removed_m[link.stream, receiver] = plan.centre_s, length_m
            lengths_m[:, link.transmitter.streams] = length_m[:, None]
            rates_mps[:, link.transmitter.streams] = rate_mps[:, None]
        return Expected(lengths_m / SPEED_OF_LIGHT_MPS, -rates_mps / self.setup.wavelength_m)

    def _since_s(self, plan: Plan) -> Floats:
        """To the picosecond, so that it is the same from epoch to epoch."""
        return (plan.time_s - plan.centre_s + self.setup.rig.waveform.capture_s / 2).round(12)

    def grid(self, link: Link, plan: Plan, frequency_hz: Floats) -> Grid:
        """With no zero for the delays, an array of streams would read a delay as an AoD."""
        rig, streams = self.setup.rig, link.transmitter.streams
        is_referenced = reference_of(rig, link) != "none"
        frequency_hz = frequency_hz[streams][: None if is_referenced else 1]
        channels = rig.radios[link.receiver.node].antennas[0].channels
        is_coherent = is_referenced or rig.timing.sequenced
        return Grid(self._since_s(plan), channels, frequency_hz, is_coherent)

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        super().listen(plan, responses)
        self._starts_m = {}
        blocks = {ends: self._block(ends, responses[ends[1]]) for ends in self.groups}
        self.blocks = {ends: block for ends, block in blocks.items() if block is not None}

    def _block(self, ends: Ends, response: Response) -> Block | None:
        rig, link = self.setup.rig, self.groups[ends][0]
        reference = reference_of(rig, link)
        if reference == "cable":
            response = referenced(rig, link.receiver.node, response)
        grid = self.grid(link, self.heard.plan, response.frequency_hz)
        if ends in self._removed_m and self._removed_m[ends][0] == self.heard.plan.centre_s:
            grid = grid._replace(removed_m=self._removed_m[ends][1])
        heard = response.heard(link.stream)
        if heard.sum() < max((~response.usable).sum(), 1):  # transmitters may take turns
            return None
        streams = slice(link.stream, link.stream + len(grid.frequency_hz))
        values = response.values[:, : grid.channels, streams]
        noise = self._noise(link, values, response.noise_variance[:, : grid.channels].mean(-1))
        whole = Block(grid, values, np.where(heard, noise, np.inf))
        if reference == "direct path":
            timed = self._against_direct_path(ends, whole)
            return timed and self._packed(ends, timed)
        if reference == "none" and grid.frequency_hz.size > 1:
            whole = self._against_first_link(link, whole)
        return self._packed(ends, whole)

    def _noise(self, link: Link, values: Complexes, stated: Floats) -> Floats:
        """``[slot]``. Outdoors, fading and active surfaces add noise that differs by sub-band."""
        if link.transmitter.seat is None:
            return np.full(len(stated), median(stated.tolist()))
        # Neighbouring subcarriers hold nearly the same signal, so their difference shows it.
        steps = np.diff(values).reshape(len(values), -1)
        return np.vecdot(steps, steps).real.astype(float) / (2 * steps.shape[1]) + 1e-300

    def _against_direct_path(self, ends: Ends, whole: Block) -> Block | None:
        """With the path between two ends that stand still at its true length, if it is found."""
        waves_per_m = whole.grid.frequency_hz / SPEED_OF_LIGHT_MPS
        heard = np.isfinite(whole.noise_variance)
        direct = copy(self.memory.get(("room", ends))) or DirectPath(waves_per_m[0])
        self.memory["room", ends], still = direct, whole.values[heard, 0, 0].mean(0)
        seen_m = direct.find(still, float(whole.noise_variance.min()) / heard.sum())
        if seen_m is None:
            return None
        turns = phasor(waves_per_m * (seen_m - direct_length_m(self.groups[ends][0])))
        return whole._replace(values=whole.values * turns, range_variance=direct.variance_m2)

    def _against_first_link(self, link: Link, whole: Block) -> Block:
        """With the first link between two radios put where it might be, which keeps the TDoAs."""
        grid, radios = whole.grid, (link.transmitter.node, link.receiver.node)
        waves_per_m = grid.frequency_hz / SPEED_OF_LIGHT_MPS
        if radios not in self._starts_m:
            starts = 1 if grid.is_coherent else len(whole.values)
            looks = whole.values[:, :, 0].reshape(starts, -1, waves_per_m.size)
            seen_m = strongest_lengths_m(looks, waves_per_m[0])
            self._starts_m[radios] = seen_m - self.extents_m[link].mean()
        turns = phasor(np.multiply.outer(self._starts_m[radios], waves_per_m))
        return whole._replace(values=whole.values * turns[:, None])

    def _packed(self, ends: Ends, whole: Block) -> Block:
        """From ``[slot, channel, stream, subcarrier]`` to the fewest entries that hold as much."""
        grid, values, noise = whole.grid, whole.values, whole.noise_variance
        phase_noise = self._phase_noise(self.groups[ends][0], whole)
        if not grid.is_coherent:
            kept = np.isfinite(noise)
            grid = grid._replace(since_s=grid.since_s[kept])
            values, noise = values[kept], noise[kept][:1]
        noise = noise.reshape(-1, *[1] * (len(grid.shape) - 1))
        block = Block(grid, values.reshape(grid.shape), noise, whole.range_variance, phase_noise)
        return block.banded(self.band(ends, whole.grid) if phase_noise is None else 1)

    def _phase_noise(self, link: Link, whole: Block) -> Complexes | None:
        """Of a room that stands still. It is far stronger than the links, and so is its noise."""
        rig, grid = self.setup.rig, whole.grid
        if not (_is_still(link, grid) and grid.is_coherent and grid.full_shape[1:3] == (1, 1)):
            return None
        heard = whole.values[np.isfinite(whole.noise_variance), 0, 0]
        pilot = rig_pilot(rig)
        return phase_noise_shapes(heard, pilot.subcarriers[link.stream], pilot.symbols[link.stream])

    def band(self, ends: Ends, grid: Grid) -> int:
        """How many neighbouring subcarriers are averaged into one, where only links are left."""
        links = self.groups[ends]
        if not _is_still(links[0], grid):
            return 1
        return widest_band(grid, max(self.extents_m[link][1] for link in links))

    def clutter(self, link: Link, grid: Grid) -> Clutter | None:
        """What stands still, between ends that do."""
        if not _is_still(link, grid):
            return None
        shares = grid.since_s / np.abs(grid.since_s).max()
        return Clutter(0, np.vander(shares, _ROOM_ORDERS).T.astype(complex))


def widest_band(grid: Grid, longest_m: float) -> int:
    """How many subcarriers can be averaged for paths up to some length."""
    count = grid.frequency_hz.shape[1]
    if count < 2 * _FEWEST_BANDS:
        return 1
    most = _BAND_CYCLES * SPEED_OF_LIGHT_MPS / (np.diff(grid.frequency_hz[0]).min() * longest_m)
    bands = range(1, int(min(most, count // _FEWEST_BANDS)) + 1)
    return max((band for band in bands if count % (2 * band) == 0), default=1)


def _is_still(link: Link, grid: Grid) -> bool:
    """Whether a link's ends stand still, for enough slots that the room can be taken out."""
    is_fixed = link.transmitter.is_fixed and link.receiver.is_fixed
    return is_fixed and len(grid.since_s) > 2 * _ROOM_ORDERS
