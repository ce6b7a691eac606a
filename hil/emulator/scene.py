"""Every path from the transmitters to one receiver."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.emulator.environment import Environment
from hil.emulator.levels import Levels, room_levels
from hil.emulator.randomness import complex_normal, generator
from hil.emulator.room import Scatterers, scatter
from hil.emulator.stage import ArrayKey, Placed, Stage
from hil.scenarios.world import World
from radiotrack.channel.aperture import hop, radiate
from radiotrack.channel.budget import active_gain, from_db, noise_density, watts
from radiotrack.channel.paths import Paths, through_surface
from radiotrack.rig import Rig
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints

_SCATTERERS: ArrayKey = ("", 0)


class Link(NamedTuple):
    """From one transmit antenna to a receiver.

    Attributes:
        transmitter: Its radio.
        channels: The radio's channels that feed it, one for each stream of ``paths``.
        paths: To every channel of the receiver.
        range_rate_mps: ``[slot]`` of the direct path.
        diffuse: The power of the white multipath that comes with the paths, relative to theirs.
    """

    transmitter: str
    channels: range
    paths: Paths
    range_rate_mps: Floats
    diffuse: float

    def response(
        self, stream: int, bins: Ints, spacing_hz: float, delay_s: Floats, rng: np.random.Generator
    ) -> Complexes:
        """:meth:`Paths.response`, with a fresh draw of that multipath."""
        response = self.paths.response(stream, bins, spacing_hz, delay_s)
        if self.diffuse:
            response *= 1 + self.diffuse**0.5 * complex_normal(rng, response.shape)
        return response


class _Reflector(NamedTuple):
    """A surface in one epoch: its profiles as amplified, and its hops from each antenna and on."""

    placed: Placed
    profiles: Complexes
    incident: dict[ArrayKey, Complexes]
    collected: Complexes


class Scene:
    """A world's propagation: the direct path, one bounce off each surface and each scatterer, and
    a fixed surface's beam bouncing once more off the scatterers."""

    def __init__(self, rig: Rig, world: World, seed: int) -> None:
        self._rig = rig
        self._wavelength_m = rig.waveform.wavelength_m
        self._band_hz = rig.bandwidth_hz
        self.stage = Stage(rig, world, seed)
        self.environment = Environment(rig, world, self.stage, seed)
        self._scatterers, self._rooms = scatter(rig, world, self.stage, generator(seed, "room"))
        self._fading = {name: generator(seed, "fading", name) for name in rig.receivers}
        self._fixed_hops: dict[tuple[ArrayKey, ArrayKey], Complexes] = {}
        self._sources: dict[ArrayKey, range] = {}
        for name, radio in rig.transmitters.items():
            first = 0
            for index, antenna in enumerate(radio.antennas):
                self._sources[name, index] = range(first, first + antenna.channels)
                first += antenna.channels

    @cached_property
    def levels(self) -> Levels:
        """How strong the room is."""
        return room_levels(self._rig, self.stage, self._rooms) if self._rooms else Levels()

    def links(
        self,
        receiver: str,
        time_s: Floats,
        profiles: Mapping[str, Complexes],
        beams: Mapping[str, Complexes],
    ) -> tuple[list[Link], Floats]:
        """The channel at ``[slot]`` times.

        Args:
            profiles: By surface, ``[slot, element]``.
            beams: By radio with analogue beams, ``[slot, chain, element]``.

        Returns:
            A link for each transmit antenna, and the ``[slot, channel]`` density in watts per
            hertz of the noise that active surfaces send to the receiver.
        """
        sink = self.stage.place((receiver, 0), time_s)
        sources = {key: self.stage.place(key, time_s) for key in self._sources}
        noise = np.zeros((len(time_s), self._rig.radios[receiver].channels))
        reflectors, downlinks, now_s = [], self.environment.downlinks, float(time_s.mean())
        for name, surface in self._rig.surfaces.items():
            placed = self.stage.place((name, 0), time_s)
            incident = {
                key: self._radiate(each, beams.get(key[0]), placed) for key, each in sources.items()
            }
            if downlinks:
                incident = {
                    key: field * downlinks.transmission(key[0], now_s, name) ** 0.5
                    for key, field in incident.items()
                }
            collected = self._collect(receiver, sink, beams.get(receiver), name, placed, time_s)
            profile = profiles[name]
            if surface.supply_dbm is not None:
                density = noise_density(surface.noise_figure_db)
                input_w = self._input_w(incident) + density * self._band_hz * surface.size
                profile = (
                    profile * np.sqrt(active_gain(watts(surface.supply_dbm), input_w))[..., None]
                )
                reflected = density * (np.abs(collected * profile[:, None]) ** 2).sum(-1)
                noise[:, : reflected.shape[-1]] += reflected
            reflectors.append(_Reflector(placed, profile, incident, collected))

        scattered = [
            self._scattered(each, sink, beams.get(receiver), sources, beams, reflectors)
            for each in (self._scatterers, downlinks and downlinks.scatterers(now_s))
            if each
        ]
        links = []
        for key, source in sources.items():
            parts = [self._direct(receiver, sink, key[0], source, beams, time_s)]
            for each in reflectors:
                gain = through_surface(each.incident[key], each.profiles, each.collected)
                middle = each.placed.aperture
                length_m = middle.distance_m(source.aperture) + middle.distance_m(sink.aperture)
                parts.append(Paths(gain[..., None], length_m.reshape(-1, 1)))
            paths = Paths.join(sum((each[key] for each in scattered), parts), len(time_s))
            offset_m = sink.aperture.position_m - source.aperture.position_m
            closing = np.vecdot(sink.velocity_mps - source.velocity_mps, offset_m)
            rate, cabled = closing / paths.length_m[:, 0], self._cabled(receiver, key[0], paths)
            diffuse = downlinks.diffuse(key[0], now_s) if downlinks else 0.0
            links.append(Link(key[0], self._sources[key], cabled, rate, diffuse))
        return links, noise

    def _radiate(self, source: Placed, weights: Complexes | None, target: Placed) -> Complexes:
        """:func:`radiate`, remembering the hops between things that stand still."""
        if source.key is None or target.key is None:
            return radiate(source.aperture, weights, target.aperture, self._wavelength_m)
        pair = source.key, target.key
        if pair not in self._fixed_hops:
            self._fixed_hops[pair] = hop(source.aperture, target.aperture, self._wavelength_m)
        return self._fixed_hops[pair] if weights is None else weights @ self._fixed_hops[pair]

    def _collect(
        self,
        receiver: str,
        sink: Placed,
        combiner: Complexes | None,
        node: str,
        source: Placed,
        time_s: Floats,
    ) -> Complexes:
        """``[slot, channel, element]`` along the line of sight from a node's elements."""
        sight = self.environment.sight(node, float(time_s.mean()))
        if np.isinf(sight.rice_factor):
            gain = self._radiate(sink, combiner, source)
        else:
            gain = sight.fade(
                self._radiate(sink, None, source), len(time_s), self._fading[receiver]
            )
            gain = gain if combiner is None else combiner @ gain
        return np.sqrt(sight.transmission) * gain.reshape(-1, *gain.shape[-2:])

    def _input_w(self, incident: Mapping[ArrayKey, Complexes]) -> Floats:
        """``[slot]`` signal power over all the elements of a surface."""
        powers = [
            self._rig.radios[name].power_w * (np.abs(field) ** 2).sum((-2, -1))
            for (name, _), field in incident.items()
        ]
        return np.sum(np.broadcast_arrays(*powers), axis=0)

    def _direct(
        self,
        receiver: str,
        sink: Placed,
        transmitter: str,
        source: Placed,
        beams: Mapping[str, Complexes],
        time_s: Floats,
    ) -> Paths:
        gain = self._collect(receiver, sink, beams.get(receiver), transmitter, source, time_s)
        if transmitter in beams:
            gain = gain @ beams[transmitter].mT
        return Paths(gain[..., None], source.aperture.distance_m(sink.aperture).reshape(-1, 1))

    def _scattered(
        self,
        scatterers: Scatterers,
        sink: Placed,
        combiner: Complexes | None,
        sources: Mapping[ArrayKey, Placed],
        beams: Mapping[str, Complexes],
        reflectors: list[_Reflector],
    ) -> dict[ArrayKey, list[Paths]]:
        """By transmit antenna, the paths whose last bounce is off a scatterer."""
        lasting = scatterers is self._scatterers
        points = Placed(scatterers.points, np.zeros(3), _SCATTERERS if lasting else None)

        def reach_m(end: Placed) -> Floats:
            offsets = points.aperture.elements_m - end.aperture.position_m.reshape(-1, 1, 3)
            return np.sqrt(np.vecdot(offsets, offsets))

        collected, last_m = self._radiate(sink, combiner, points), reach_m(sink)
        paths: dict[ArrayKey, list[Paths]] = {}
        for key, source in sources.items():
            fields = [(self._radiate(source, beams.get(key[0]), points), reach_m(source))]
            for each in reflectors:
                if each.placed.key is not None:
                    field = self._radiate(
                        each.placed, each.incident[key] * each.profiles[:, None], points
                    )
                    first_m = source.aperture.distance_m(each.placed.aperture).reshape(-1, 1)
                    fields.append((field, first_m + reach_m(each.placed)))
            onward = (collected * scatterers.reflectivity[key])[..., None, :]
            onward = onward.reshape(-1, *onward.shape[-3:])
            paths[key] = [
                Paths(onward * field[..., None, :, :], before_m + last_m)
                for field, before_m in fields
            ]
        return paths

    def _cabled(self, receiver: str, transmitter: str, paths: Paths) -> Paths:
        """``paths`` with the channel of the receiver's reference cable added, if it has one."""
        radio = self._rig.radios[receiver]
        if radio.reference is None:
            return paths
        length_m = radio.reference_delay_s * SPEED_OF_LIGHT_MPS
        gain = np.pad(paths.gain, ((0, 0), (0, 1), (0, 0), (0, 1)))
        if radio.reference == transmitter:
            turn = np.exp(-2j * np.pi * length_m / self._wavelength_m)
            gain[:, -1, :, -1] = from_db(-radio.reference_loss_db / 2) * turn
        return Paths(gain, np.pad(paths.length_m, ((0, 0), (0, 1)), constant_values=length_m))
