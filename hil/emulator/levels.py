"""How strong a room's multipath is, on average over the places where the movers may be."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from hil.emulator.blocks import blocks
from hil.emulator.polarisation import match
from hil.emulator.stage import ArrayKey, Placed, Stage
from radiotrack.channel.aperture import Aperture, hop
from radiotrack.channel.paths import Paths
from radiotrack.geometry import so3
from radiotrack.rig import Rig
from radiotrack.ris.codebook import focus
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_PROBES = 64
"""Places in a mover's region over which the levels are averaged."""
_TRIALS = 8
"""About how many profiles are held while one is focused."""
_SERVED = 1e-6
"""A place that gets less than this share of the usual power is not served, and is left out."""


class Levels(NamedTuple):
    """A room as ``Conditions`` has it."""

    clutter: float = 0.0
    echo: float = 0.0
    echo_delay_s: float = 0.0


class Multipath(Protocol):
    """What a room does between two arrays."""

    @property
    def images(self) -> int:
        """How many rays it traces anew for each place of an array."""

    @property
    def on_every_hop(self) -> bool:
        """Whether it acts on both hops of every surface, or only after one that is fixed."""

    def paths(
        self, source: Placed, weights: Complexes | None, sink: Placed, combiner: Complexes | None
    ) -> Paths:
        """The paths by way of the room.

        Args:
            weights: ``[slot, stream, element]`` at the source. ``None`` is a stream per element.
            combiner: ``[slot, channel, element]`` at the sink, likewise.
        """


def room_levels(rig: Rig, stage: Stage, rooms: Mapping[ArrayKey, Sequence[Multipath]]) -> Levels:
    """The mean over every receiver and transmit antenna, given the room that each antenna meets."""
    links = np.array(
        [
            link_levels(rig, stage, room, key, (receiver, 0))
            for key, room in rooms.items()
            for receiver in rig.receivers
        ]
    )
    clutter, echo, delay_s = links.T
    return Levels(float(clutter.mean()), float(echo.mean()), _weighted_mean(delay_s, echo))


def link_levels(
    rig: Rig, stage: Stage, room: Sequence[Multipath], source: ArrayKey, sink: ArrayKey | None
) -> Levels:
    """The levels between the first elements of two arrays.

    Each is a mean of ratios of power, in which paths add without their phases. An antenna that
    moves counts as isotropic. At each place the beam is that of the surface that serves it best.

    Args:
        room: Its parts, such as the walls and the diffuse field.
        sink: ``None`` for an antenna in the first region of the rig.
    """
    largest = max((surface.size for surface in rig.surfaces.values()), default=1)
    images = sum(part.images for part in room)
    powers = [
        _powers(rig, stage, room, source, sink, probes)
        for probes in blocks(_PROBES, largest * (images + _TRIALS))
    ]
    wanted, clutter, steered, echo, echo_m = np.concatenate(powers, axis=-1)
    share, share_m = _mean_ratio(echo, steered), _mean_ratio(echo_m, steered)
    delay_s = share_m / share / SPEED_OF_LIGHT_MPS if share else 0.0
    return Levels(_mean_ratio(clutter, wanted), share, delay_s)


def _powers(
    rig: Rig,
    stage: Stage,
    room: Sequence[Multipath],
    first: ArrayKey,
    last: ArrayKey | None,
    probes: slice,
) -> Floats:
    """``[5, probe]``: the power of the wanted path and of the clutter beside it, then that of the
    steered beam and of its echoes, and the latter times their excess length."""
    wavelength_m = rig.waveform.wavelength_m
    source, sink = (_stand_in(rig, stage, key, probes) for key in (first, last))
    nothing = np.zeros(len(range(_PROBES)[probes]))
    beams, fixed = [np.stack([nothing] * 3)], []
    for name, surface in rig.surfaces.items():
        middle = _stand_in(rig, stage, (name, 0), probes)
        incident, collected = (
            hop(end.aperture, middle.aperture, wavelength_m).reshape(-1, 1, surface.size)
            * match(end, middle)[..., None]
            for end in (source, sink)
        )
        profiles = focus(incident * collected, surface.states(rig.waveform.carrier_hz))
        steered = nothing + np.abs((incident * profiles * collected).sum((1, 2))) ** 2
        echoes = []
        for part in room:
            if part.on_every_hop or surface.mover is None:
                echoes.append((part.paths(middle, incident * profiles, sink, None), sink))
            if part.on_every_hop:
                echoes.append((part.paths(source, None, middle, collected * profiles), source))
        echo, echo_m = nothing.copy(), nothing.copy()
        for paths, end in echoes:
            excess_m = paths.length_m - middle.aperture.distance_m(end.aperture).reshape(-1, 1)
            echo += _power(paths).sum(-1)
            echo_m += (_power(paths) * excess_m).sum(-1)
        beams.append(np.stack([steered, echo, echo_m]))
        if surface.mover is None:
            fixed.append(steered)
    direct = nothing + np.abs(hop(source.aperture, sink.aperture, wavelength_m).ravel()) ** 2
    direct = direct * match(source, sink).ravel() ** 2
    clutter = sum((_power(part.paths(source, None, sink, None)).sum(-1) for part in room), nothing)
    by_surface = np.array(beams)
    best = np.take_along_axis(by_surface, by_surface[:, :1].argmax(0)[None], axis=0)[0]
    return np.stack([np.max(fixed or [direct], axis=0), clutter, *best])


def _stand_in(rig: Rig, stage: Stage, key: ArrayKey | None, probes: slice) -> Placed:
    """A surface, or a radio's first element: where it stands, or at some of its mover's probes."""
    if key is None:
        return Placed(Aperture.probes(_places_m(rig, None)[probes]), np.zeros(3), None)
    placed = stage.place(key, np.zeros(1))
    mover, array = rig.nodes[key[0]].mover, placed.aperture
    if mover is not None:
        turn = so3.matrix(stage.trajectories[mover].at(np.zeros(1)).quaternion_xyzw[0])
        array = stage.mounted[key].carried(_places_m(rig, mover)[probes], turn)
    if key[0] in rig.radios and mover is not None:
        # A dipole's gain raises a beam, but not the diffuse field.
        array = replace(
            Aperture.probes(array.position_m), gain=1.0 if array.exponent else array.gain
        )
    elif key[0] in rig.radios:
        array = replace(array, elements_m=array.elements_m[:1])
    is_whole = key[0] in rig.surfaces
    return Placed(array, np.zeros(3), placed.key if is_whole else None, placed.polarisation)


def _places_m(rig: Rig, mover: str | None) -> Floats:
    """``[probe, 3]`` in a mover's region, or in the rig's first if it has none."""
    regions = {name: each.region for name, each in rig.movers.items() if each.region}
    order = [*regions, *(name for name in rig.movers if name not in regions)]
    region = regions.get(mover or order[0], regions[order[0]])
    rng = np.random.default_rng(order.index(mover or order[0]))
    return rng.uniform(region.min_m, region.max_m, (_PROBES, 3))


def _power(paths: Paths) -> Floats:
    """``[probe, path]`` between two single elements."""
    return np.abs(paths.gain[:, 0, 0]).astype(float) ** 2


def _mean_ratio(power: Floats, reference: Floats) -> float:
    served = reference > _SERVED * np.median(reference)
    return float(np.mean(power[served] / reference[served])) if served.any() else 0.0


def _weighted_mean(values: Floats, weights: Floats) -> float:
    return float(np.average(values, weights=weights)) if weights.any() else 0.0
