"""Every path from the transmitters to one receiver."""

import logging
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hil.emulator.blocks import BLOCK, blocks, radiate_in_blocks
from hil.emulator.elements import FlawedPanel, coupling
from hil.emulator.environment import Environment
from hil.emulator.ineffective import ineffective_flaws
from hil.emulator.interior import Interior
from hil.emulator.levels import Levels, Multipath, room_levels
from hil.emulator.link import Link, concatenate
from hil.emulator.polarisation import match_by_way_of
from hil.emulator.randomness import generator
from hil.emulator.rays import TracedRoom
from hil.emulator.reverberation import WAVES, DiffuseField
from hil.emulator.room import places_of, reach_m, scatter
from hil.emulator.shadows import Body
from hil.emulator.stage import ArrayKey, Placed, Stage
from hil.emulator.traffic import MovingPoint
from hil.emulator.walls import ImageRoom
from hil.scenarios.world import World
from radiotrack.channel.aperture import hop
from radiotrack.channel.budget import active_gain, from_db, noise_density, watts
from radiotrack.channel.paths import Paths, phasor, through_surface
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.rig import Rig
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_log = logging.getLogger(__name__)

_SCATTERERS: ArrayKey = ("", 0)
_MAX_PAIRS = 2**25
"""Gains between elements that one slot may need at once."""


class _End(NamedTuple):
    """A radio's array, with its ``[slot, channel, element]`` weights if it has any."""

    radio: str
    placed: Placed
    weights: Complexes | None


class _Reflector(NamedTuple):
    """A surface in one epoch.

    Attributes:
        profiles: ``[slot, element]`` as they truly reflect and amplify.
        incident: By transmit antenna, ``[slot, stream, element]``.
        first_m: By transmit antenna, ``[slot, 1]`` the length of that hop.
        collected: ``[slot, channel, element]`` on to the receiver.
        leaving: ``[slot, stream, element]`` as the streams of every antenna leave it.
        streams: By transmit antenna, which of those are its own.
    """

    name: str
    placed: Placed
    profiles: Complexes
    incident: dict[ArrayKey, Complexes]
    first_m: dict[ArrayKey, Floats]
    collected: Complexes
    leaving: Complexes
    streams: dict[ArrayKey, slice]

    def reflected(self, key: ArrayKey) -> Complexes:
        """``[slot, stream, element]`` as one antenna's signal leaves it."""
        return self.leaving[:, self.streams[key]]


class Scene:
    """A world's propagation.

    There is the direct path, and one by each surface and each scatterer. A fixed surface's beam
    bounces once more off the scatterers. Walls and the diffuse field each act on the direct path
    and on a surface's two hops.
    """

    def __init__(self, rig: Rig, world: World, seed: int) -> None:
        for message in ineffective_flaws(rig, world):
            _log.warning("%s", message)
        self._rig = rig
        self._wavelength_m = rig.waveform.wavelength_m
        self._band_hz = rig.bandwidth_hz
        self.stage = Stage(rig, world, seed)
        self._refuse_overlaps()
        self.environment = Environment(rig, world, self.stage, seed)
        self._sources: dict[ArrayKey, range] = {}
        for name, radio in rig.transmitters.items():
            first = 0
            for index, antenna in enumerate(radio.antennas):
                self._sources[name, index] = range(first, first + antenna.channels)
                first += antenna.channels

        room = world.room
        self._interior: Interior | None = None
        self._walls: ImageRoom | TracedRoom | None = self.environment.traced
        self._diffuse: DiffuseField | None = None
        if room and (room.material or room.reverberation_s):
            self._interior = inside = Interior(room)
            if room.material and not world.rays:
                self._walls = ImageRoom(room, inside, rig.waveform)
            self._diffuse = DiffuseField(room, inside, rig, seed) if room.reverberation_s else None
        self._pairs = {name: self._pairs_in_a_slot(name) for name in rig.receivers}
        self._scatterers, points = scatter(rig, world, self.stage, generator(seed, "room"))
        self._rooms: dict[ArrayKey, list[Multipath]] = {
            key: parts
            for key in self._sources
            if (parts := [each for each in (points.get(key), self._walls, self._diffuse) if each])
        }
        self._fading = {name: generator(seed, "fading", name) for name in rig.receivers}
        self._fixed_hops: dict[tuple[ArrayKey, ArrayKey], Complexes] = {}
        self._panels = {
            name: FlawedPanel(name, rig, flaws, seed) for name, flaws in world.surfaces.items()
        }
        self._coupling = {
            key: coupling(
                array,
                world.impairments(key[0]),
                self._wavelength_m,
                generator(seed, "coupling", key[0]),
            )
            for key, array in self.stage.mounted.items()
            if key[0] in rig.radios
        }

    def redraw_fading(self, seed: int, purpose: str) -> None:
        """Take the fading from here on from another stream."""
        self._fading = {name: generator(seed, "fading", name, purpose) for name in self._fading}

    def _refuse_overlaps(self) -> None:
        """Between two arrays in one place the gain is infinite."""
        rig, seen = self._rig, dict[object, list[str]]()
        for (name, _), array in self.stage.mounted.items():
            others = seen.setdefault((rig.nodes[name].mover, *array.position_m), [])
            for other in others if name not in rig.satellites else ():
                roles = {getattr(rig.nodes[each], "role", "reflect") for each in (name, other)}
                if len(roles) > 1 and other not in rig.satellites:
                    raise InputError(
                        f"rig.radios.{name}.antennas: expected a position_m apart from that of "
                        f"{other}"
                    )
            others.append(name)

    def _pairs_in_a_slot(self, receiver: str) -> int:
        """About how many gains of elements one slot holds. Too many are refused."""
        rig = self._rig
        antenna = rig.radios[receiver].antennas[0]
        fades = self.environment.fades
        partners = rig.streams + (antenna.size if fades else antenna.channels)
        partners += self._walls.images if self._walls else 0
        elements = sum(len(array.elements_m) for array in self.stage.mounted.values())
        what = f"elements × (channels + images of the room) to emulate for {receiver}"
        pairs = elements * partners
        if self._diffuse:
            arrays = self.stage.mounted.items()
            moving = sum(
                len(each.elements_m) for (name, _), each in arrays if rig.nodes[name].mover
            )
            pairs += WAVES * (moving + antenna.channels * rig.streams)
        check_size(what, pairs, _MAX_PAIRS)
        return pairs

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
        *,
        one_capture: bool = False,
    ) -> tuple[list[Link], Floats]:
        """The channel at ``[slot]`` times.

        Args:
            profiles: By surface, ``[slot, element]``.
            beams: By radio with analogue beams, ``[slot, chain, element]``.
            one_capture: The times lie within one capture, and so share one draw of the fading.

        Returns:
            A link for each transmit antenna, and the ``[slot, channel]`` density in watts per
            hertz of the noise that active surfaces send to the receiver.
        """

        def during(slots: slice, loaded: Mapping[str, Complexes]) -> dict[str, Complexes]:
            return {name: each[slots] if len(each) > 1 else each for name, each in loaded.items()}

        now_s, fading = float(time_s.mean()), self._fading[receiver].bit_generator
        drawn_from, parts = fading.state, []
        for at in blocks(len(time_s), self._pairs[receiver]):
            if one_capture:
                fading.state = drawn_from
            draws = 1 if one_capture else len(time_s[at])
            loaded = during(at, profiles), during(at, beams)
            parts.append(self._links(receiver, time_s[at], now_s, draws, *loaded))
        if len(parts) == 1:
            return parts[0]
        links, noise = zip(*parts, strict=True)
        return [concatenate(each) for each in zip(*links, strict=True)], np.concatenate(noise)

    def _links(
        self,
        receiver: str,
        time_s: Floats,
        now_s: float,
        draws: int,
        profiles: Mapping[str, Complexes],
        beams: Mapping[str, Complexes],
    ) -> tuple[list[Link], Floats]:
        """For some slots of an epoch whose middle is ``now_s``, with so many draws of fading."""
        sink = self._end((receiver, 0), time_s, now_s, beams)
        sources = {key: self._end(key, time_s, now_s, beams) for key in self._sources}
        noise = np.zeros((len(time_s), self._rig.radios[receiver].channels))
        bodies, moving = self.environment.traffic.at(time_s)
        reflectors = []
        for name, surface in self._rig.surfaces.items():
            each = self._reflector(
                name, profiles[name], sources, sink, time_s, now_s, draws, bodies
            )
            reflectors.append(each)
            if surface.supply_dbm is not None:
                through = (np.abs(each.collected * each.profiles[:, None]) ** 2).sum(-1)
                noise[:, : through.shape[-1]] += noise_density(surface.noise_figure_db) * through

        downlinks = self.environment.downlinks
        multipath = self._multipath(moving, sources, reflectors, sink, now_s)
        links = []
        for key, source in sources.items():
            parts = [self._direct(source, sink, draws, now_s, bodies)]
            for each in reflectors:
                gain = through_surface(each.incident[key], each.profiles, each.collected)
                last_m = _distance_m(each.placed, sink.placed)
                parts.append(Paths(gain[..., None], each.first_m[key] + last_m))
            paths = Paths.join(sum((each[key] for each in multipath), parts), len(time_s))
            if not all(self.stage.present(each, now_s) for each in (source.radio, receiver)):
                paths.gain[:] = 0
            start, end = source.placed, sink.placed
            offset_m = end.aperture.position_m - start.aperture.position_m
            rate = np.vecdot(end.velocity_mps - start.velocity_mps, offset_m) / paths.length_m[:, 0]
            diffuse = downlinks.diffuse(source.radio, now_s) if downlinks else 0.0
            cabled = self._cabled(receiver, source.radio, paths)
            links.append(Link(source.radio, self._sources[key], cabled, rate, diffuse))
        return links, noise

    def _multipath(
        self,
        moving: list[MovingPoint],
        sources: Mapping[ArrayKey, _End],
        reflectors: list[_Reflector],
        sink: _End,
        now_s: float,
    ) -> list[dict[ArrayKey, list[Paths]]]:
        """For each kind of multipath, its paths by transmit antenna."""
        downlinks, found = self.environment.downlinks, []
        nearby = downlinks and downlinks.scatterers(now_s)
        for scatterers, key in ((self._scatterers, _SCATTERERS), (nearby, None)):
            if scatterers:
                points = Placed(scatterers.points, np.zeros(3), key)
                found.append(
                    self._scattered(points, scatterers.reflectivity, sources, reflectors, sink)
                )
        present = [each for each in reflectors if self.stage.present(each.name, now_s)]
        if self._interior:
            for end in (*sources.values(), sink):
                self._interior.report_stray(end.radio, end.placed.aperture)
            for each in present:
                self._interior.report_stray(each.name, each.placed.aperture)
        if self._walls:
            found.append(self._reflected(self._walls, sources, present, sink))
        if self._diffuse:
            found.append(self._reverberant(self._diffuse, sources, present, sink))
        for point, reflectivity, nearest_m in moving:
            factors = dict.fromkeys(sources, reflectivity[:, None, None])
            points = Placed(point, np.zeros(3), None)
            found.append(self._scattered(points, factors, sources, reflectors, sink, nearest_m))
        return found

    def _end(
        self, key: ArrayKey, time_s: Floats, now_s: float, beams: Mapping[str, Complexes]
    ) -> _End:
        weights, coupled = beams.get(key[0]), self._coupling[key]
        if coupled is not None:
            weights = coupled[None] if weights is None else weights @ coupled
        return _End(key[0], self.stage.place(key, time_s, now_s), weights)

    def _reflector(
        self,
        name: str,
        profiles: Complexes,
        sources: Mapping[ArrayKey, _End],
        sink: _End,
        time_s: Floats,
        now_s: float,
        draws: int,
        bodies: list[Body],
    ) -> _Reflector:
        surface, placed = self._rig.surfaces[name], self.stage.place((name, 0), time_s)
        incident, first_m = {}, {}
        for key, source in sources.items():
            field = self._radiate(source.placed, source.weights, placed)
            field = self.environment.along(field, source.placed, placed, bodies)
            if downlinks := self.environment.downlinks:
                field = field * downlinks.transmission(source.radio, now_s, name) ** 0.5
            length_m = _distance_m(source.placed, placed)
            incident[key], first_m[key] = self._through_air(source, placed, field, length_m)
        if name in self._panels:
            profiles = self._panels[name](profiles)
        if surface.supply_dbm is not None:
            noise_w = noise_density(surface.noise_figure_db) * self._band_hz * surface.size
            gain = active_gain(watts(surface.supply_dbm), self._input_w(incident) + noise_w)
            profiles = profiles * np.sqrt(gain)[..., None]
        collected = self._collect(sink, name, placed, draws, now_s, bodies)
        edges = list(accumulate((each.shape[-2] for each in incident.values()), initial=0))
        streams = {key: slice(*span) for key, span in zip(incident, pairwise(edges), strict=True)}
        slots = max(
            len(profiles), *(len(each) if each.ndim > 2 else 1 for each in incident.values())
        )
        leaving = np.empty((slots, edges[-1], surface.size), np.complex128)
        for key, field in incident.items():
            np.multiply(field, profiles[:, None], out=leaving[:, streams[key]])
        return _Reflector(name, placed, profiles, incident, first_m, collected, leaving, streams)

    def _through_air(
        self, source: _End, ground: Placed, field: Complexes, length_m: Floats
    ) -> tuple[Complexes, Floats]:
        """A ``[slot, :, :]`` field and its ``[slot, :]`` lengths, after any troposphere."""
        downlinks = self.environment.downlinks
        ends_m = source.placed.aperture.position_m, ground.aperture.position_m
        if downlinks is None or (air_m := downlinks.air_m(*ends_m)) is None:
            return field, length_m
        return field * phasor(-air_m / self._wavelength_m)[:, None, None], length_m + air_m[:, None]

    def _radiate(self, source: Placed, weights: Complexes | None, target: Placed) -> Complexes:
        """:func:`radiate`, remembering the hops between things that stand still."""
        pairs = len(source.aperture.elements_m) * len(target.aperture.elements_m)
        if source.key is None or target.key is None or pairs > BLOCK:
            return radiate_in_blocks(source.aperture, weights, target.aperture, self._wavelength_m)
        pair = source.key, target.key
        if pair not in self._fixed_hops:
            self._fixed_hops[pair] = hop(source.aperture, target.aperture, self._wavelength_m)
        return self._fixed_hops[pair] if weights is None else weights @ self._fixed_hops[pair]

    def _collect(
        self, sink: _End, node: str, source: Placed, slots: int, now_s: float, bodies: list[Body]
    ) -> Complexes:
        """``[slot, channel, element]`` along the line of sight from a node's elements."""
        sight = self.environment.sight(node, now_s)
        if np.isinf(sight.rice_factor):
            gain = self._radiate(sink.placed, sink.weights, source)
        else:
            clear = self._radiate(sink.placed, None, source)
            draws = 1 if self.environment.is_fading_held else slots
            gain = sight.fade(clear, draws, self._fading[sink.radio])
            gain = gain if sink.weights is None else sink.weights @ gain
        gain = self.environment.along(gain, sink.placed, source, bodies)
        return np.sqrt(sight.transmission) * gain.reshape(-1, *gain.shape[-2:])

    def _input_w(self, incident: Mapping[ArrayKey, Complexes]) -> Floats:
        """``[slot]`` signal power over all the elements of a surface."""
        powers = [
            self._rig.radios[name].power_w * (np.abs(field) ** 2).sum((-2, -1))
            for (name, _), field in incident.items()
        ]
        return np.sum(np.broadcast_arrays(*powers), axis=0)

    def _direct(
        self, source: _End, sink: _End, slots: int, now_s: float, bodies: list[Body]
    ) -> Paths:
        gain = self._collect(sink, source.radio, source.placed, slots, now_s, bodies)
        if source.weights is not None:
            gain = gain @ source.weights.mT
        length_m = _distance_m(source.placed, sink.placed)
        gain, length_m = self._through_air(source, sink.placed, gain, length_m)
        return Paths(gain[..., None], length_m)

    def _scattered(
        self,
        points: Placed,
        reflectivity: Mapping[ArrayKey, Complexes],
        sources: Mapping[ArrayKey, _End],
        reflectors: list[_Reflector],
        sink: _End,
        nearest_m: float = 0.0,
    ) -> dict[ArrayKey, list[Paths]]:
        """By transmit antenna, the paths whose last bounce is off a scatterer.

        Args:
            reflectivity: By transmit antenna, ``[point]`` or ``[slot, 1, point]``.
            nearest_m: A hop that is shorter than this is no stronger for it.
        """
        places_m, last_m = (
            places_of(points.aperture),
            reach_m(points.aperture, sink.placed.aperture),
        )
        collected = self._radiate(sink.placed, sink.weights, points)

        def onward(start: Placed) -> tuple[Complexes, Floats]:
            """``[slot, channel, point]`` gains from the points on, and lengths up to them."""
            before_m = reach_m(points.aperture, start.aperture)
            share = match_by_way_of(start, places_m, sink.placed)
            if nearest_m:
                share = share * (before_m / nearest_m).clip(0, 1) * (last_m / nearest_m).clip(0, 1)
            return collected * share[:, None], before_m

        def bounced(key: ArrayKey, field: Complexes, gain: Complexes, length_m: Floats) -> Paths:
            gain = (gain * reflectivity[key])[:, :, None] * field[..., None, :, :]
            return Paths(gain, length_m + last_m)

        paths: dict[ArrayKey, list[Paths]] = {}
        for key, source in sources.items():
            gain, before_m = onward(source.placed)
            field = self._radiate(source.placed, source.weights, points)
            field, before_m = self._through_air(source, sink.placed, field, before_m)
            paths[key] = [bounced(key, field, gain, before_m)]
        for each in (each for each in reflectors if each.placed.key is not None):
            gain, before_m = onward(each.placed)
            fields = self._radiate(each.placed, each.leaving, points)
            for key, streams in each.streams.items():
                paths[key].append(
                    bounced(key, fields[:, streams], gain, each.first_m[key] + before_m)
                )
        return paths

    def _reverberant(
        self,
        field: DiffuseField,
        sources: Mapping[ArrayKey, _End],
        reflectors: list[_Reflector],
        sink: _End,
    ) -> dict[ArrayKey, list[Paths]]:
        """By transmit antenna, the paths that have the diffuse field on one of their hops."""
        heard = field.heard(sink.placed, sink.weights)
        paths = {
            key: [field.taps(field.sent(source.placed, source.weights), heard)]
            for key, source in sources.items()
        }
        for each in reflectors:
            last_m = _distance_m(each.placed, sink.placed)
            relayed = (each.collected * each.profiles[:, None]).astype(np.complex64)
            after = field.taps(field.sent(each.placed, each.leaving), heard)
            for key, streams in each.streams.items():
                before = field.between(
                    sources[key].placed, sources[key].weights, each.placed, relayed
                )
                paths[key].append(
                    Paths(after.gain[:, :, streams], each.first_m[key] + after.length_m)
                )
                paths[key].append(Paths(before.gain, before.length_m + last_m))
        return paths

    def _reflected(
        self,
        walls: ImageRoom | TracedRoom,
        sources: Mapping[ArrayKey, _End],
        reflectors: list[_Reflector],
        sink: _End,
    ) -> dict[ArrayKey, list[Paths]]:
        """By transmit antenna, the paths that have the walls on one of their hops."""
        last = sink.radio, 0
        hops = {(key, last): (source.placed, sink.placed) for key, source in sources.items()}
        for each in reflectors:
            hops[(each.name, 0), last] = each.placed, sink.placed
            for key, source in sources.items():
                hops[key, (each.name, 0)] = source.placed, each.placed
        rays = dict(zip(hops, walls.between(list(hops.values())), strict=True))

        paths = {
            key: [rays[key, last].paths(source.weights, sink.weights)]
            for key, source in sources.items()
        }
        for each in reflectors:
            heard = each.collected * each.profiles[:, None]
            last_m = _distance_m(each.placed, sink.placed)
            for key, source in sources.items():
                after = rays[(each.name, 0), last].paths(each.reflected(key), sink.weights)
                before = rays[key, (each.name, 0)].paths(source.weights, heard)
                paths[key].append(Paths(after.gain, each.first_m[key] + after.length_m))
                paths[key].append(Paths(before.gain, before.length_m + last_m))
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


def _distance_m(first: Placed, second: Placed) -> Floats:
    """``[slot, 1]`` between their centres."""
    return first.aperture.distance_m(second.aperture).reshape(-1, 1)
