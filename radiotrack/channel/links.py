"""Links, and their geometry.

A link is transmitter → receiver, or transmitter → surface → receiver. Any of its terminals may
stand still, fly in orbit or ride on a mover. :class:`LinkGeometry` is all that filters, bounds and
planners know of where a link runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Antenna, Array
from radiotrack.types import Floats

_STILL, _ONES = np.zeros(3), np.ones(3)


class Pose(NamedTuple):
    """Where a body or an array is. Leading axes broadcast.

    Attributes:
        position_m: ``[..., 3]``.
        rotation: ``[..., 3, 3]`` from its frame to the world.
        velocity_mps: ``[..., 3]``.
    """

    position_m: Floats
    rotation: Floats = np.eye(3)
    velocity_mps: Floats = _STILL

    def carrying(self, mounted: "Aperture | Pose") -> "Pose":
        """The pose of an array that is ``mounted`` on this body, without the swing of its arm."""
        rotation = _times(self.rotation, mounted.rotation)
        return Pose(self.place_m(mounted.position_m), rotation, self.velocity_mps)

    def place_m(self, arm_m: Floats) -> Floats:
        """``[..., 3]`` in the world, of a place that is at ``arm_m`` in this frame."""
        return self.position_m + _times(self.rotation, arm_m[..., None])[..., 0]


def _times(left: Floats, right: Floats) -> Floats:
    """``left @ right``. For many matrices times one, a single product is thrice as fast."""
    if right.ndim > 2:
        return left @ right
    return left.reshape(-1, 3).dot(right).reshape(*left.shape[:-1], right.shape[1])


class LinkGeometry:
    """The length of a link, its rate and its directions, from its terminals' ``poses`` in order.

    A direction is a ``[..., 3]`` unit vector in an array's frame, pointing away from the array.
    """

    def __init__(self, poses: Sequence[Pose]) -> None:
        self.poses = poses
        self._spans_m = [far.position_m - near.position_m for near, far in pairwise(poses)]
        self.hops_m: list[Any] = [np.sqrt(np.square(e) @ _ONES + 1e-18) for e in self._spans_m]
        """``[...]`` the length of each hop."""

    @cached_property
    def _onward(self) -> list[Floats]:
        pairs = zip(self._spans_m, self.hops_m, strict=True)
        return [span_m / hop_m[..., None] for span_m, hop_m in pairs]

    @cached_property
    def length_m(self) -> Floats:
        """``[...]`` from end to end: the time of arrival (ToA) times the speed of light."""
        return sum(self.hops_m[1:], self.hops_m[0])

    @cached_property
    def rate_mps(self) -> Floats:
        """``[...]`` how fast it lengthens: minus the Doppler shift times the wavelength."""
        hops = zip(pairwise(self.poses), self._onward, strict=True)
        rates = [np.vecdot(far.velocity_mps - near.velocity_mps, way) for (near, far), way in hops]
        return sum(rates[1:], rates[0])

    @cached_property
    def departure(self) -> Floats:
        """The angle of departure (AoD), at the transmitter."""
        return self.towards(0, 1)

    @cached_property
    def arrival(self) -> Floats:
        """The angle of arrival (AoA), at the receiver."""
        return self.towards(len(self.poses) - 1, len(self.poses) - 2)

    @cached_property
    def reflection(self) -> Floats:
        """A surface's directions to both ends, added. That alone sets a plane wave's phases."""
        return self.towards(1, 0) + self.towards(1, 2)

    def towards(self, here: int, there: int) -> Floats:
        """The direction from the terminal at index ``here`` to its neighbour at ``there``."""
        way = self._onward[here] if there > here else -self._onward[there]
        return _times(way[..., None, :], self.poses[here].rotation)[..., 0, :]


@dataclass(frozen=True, eq=False)
class Terminal:
    """An antenna, an array or a surface of a rig.

    Attributes:
        node: Its radio, or the surface itself.
        index: Which of the radio's antennas it is.
        name: The node's, with that index if there are several.
        array: As the rig describes it.
        mounted: In the frame of what carries it.
        seat: Its place among the satellites, if it is in orbit.
        streams: Of a transmitter, where its chains stand among the streams.
    """

    node: str
    index: int
    name: str
    array: Array
    mounted: Aperture
    mover: str | None
    seat: int | None = None
    streams: slice = field(default_factory=lambda: slice(0))

    @cached_property
    def is_fixed(self) -> bool:
        """Whether it stands still."""
        return self.mover is None and self.seat is None

    @property
    def is_analogue(self) -> bool:
        """Whether a plan gives it beams."""
        return isinstance(self.array, Antenna) and self.array.chains is not None

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """Those of x and y along which it has more than one element."""
        return tuple(axis for axis in (0, 1) if self.array.shape[axis] > 1)

    @cached_property
    def pitch_m(self) -> Floats:
        """``[2]`` between elements along x and y, or zero."""
        extent_m = np.ptp(self.mounted.elements_m[:, :2], axis=0)
        return extent_m / np.maximum(np.array(self.array.shape) - 1, 1)

    def beamwidth(self, wavelength_m: float) -> Floats:
        """``[2]`` from a beam's peak to its first null, in direction cosines along x and y."""
        return wavelength_m / np.maximum(self.pitch_m * self.array.shape, wavelength_m / 2)

    def at(self, pose: Pose, elements: int | None = None) -> Aperture:
        """Its array in the world, or its first few elements."""
        own = self.mounted
        return Aperture(
            pose.position_m,
            pose.rotation,
            own.elements_m[:elements],
            own.gain,
            own.exponent,
            own.back,
        )


@dataclass(frozen=True, eq=False)
class Link:
    """One way from a transmit antenna to a receiver."""

    transmitter: Terminal
    surface: Terminal | None
    receiver: Terminal

    @cached_property
    def terminals(self) -> tuple[Terminal, ...]:
        """In the order that the signal meets them."""
        return tuple(each for each in (self.transmitter, self.surface, self.receiver) if each)

    @cached_property
    def name(self) -> str:
        """Such as ``tx → left → rx``."""
        return " → ".join(each.name for each in self.terminals)

    @cached_property
    def movers(self) -> set[str]:
        """Those that carry any of its terminals."""
        return {each.mover for each in self.terminals if each.mover}

    @cached_property
    def mover(self) -> str:
        """The one that it tells of."""
        (mover,) = self.movers
        return mover

    @cached_property
    def stream(self) -> int:
        """The transmitter's first."""
        return self.transmitter.streams.start

    @cached_property
    def sight(self) -> str:
        """The node whose line of sight to the receiver it ends on."""
        return self.terminals[-2].node

    def moves(self, here: int, there: int) -> bool:
        """Whether the hop between two neighbouring terminals changes with the mover."""
        return self.terminals[here].mover != self.terminals[there].mover


class Network:
    """The terminals of a rig, and every link among them that runs through exactly one mover.

    Attributes:
        transmitters: One for each antenna.
        receivers: By name.
        surfaces: By name.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig, wavelength_m = rig, rig.waveform.wavelength_m
        self.transmitters: list[Terminal] = []
        first = 0
        for name, radio in rig.transmitters.items():
            seat = rig.satellites.index(name) if rig.sky else None
            for index, antenna in enumerate(radio.antennas):
                label = f"{name}[{index}]" if len(radio.antennas) > 1 else name
                streams = slice(first, first := first + antenna.channels)
                mounted = antenna.aperture(wavelength_m)
                self.transmitters.append(
                    Terminal(name, index, label, antenna, mounted, radio.mover, seat, streams)
                )

        def single(name: str, array: Array) -> Terminal:
            return Terminal(
                name, 0, name, array, array.aperture(wavelength_m), rig.nodes[name].mover
            )

        self.receivers = {name: single(name, e.antennas[0]) for name, e in rig.receivers.items()}
        self.surfaces = {name: single(name, each) for name, each in rig.surfaces.items()}

    def links(self) -> list[Link]:
        """Transmit antenna by transmit antenna, and for each receiver the direct link first."""
        feeds = {name: self.feeds(name) for name in self.surfaces}
        every = [
            Link(transmitter, surface, receiver)
            for transmitter in self.transmitters
            for receiver in self.receivers.values()
            for surface in (None, *self.surfaces.values())
            if surface is None or transmitter in feeds[surface.node]
        ]
        return [link for link in every if len(link.movers) == 1]

    def feeds(self, surface: str) -> list[Terminal]:
        """The transmit antennas that light a surface.

        Of those that stand still, the one that puts the most power on a fixed surface is its feed,
        and the others count as part of the room. Every antenna lights it where either moves.
        """
        panel = self.surfaces[surface]
        fixed = [each for each in self.transmitters if each.is_fixed and panel.is_fixed]
        feed = max(fixed, key=lambda each: self.coupling(each, panel), default=None)
        return [each for each in self.transmitters if each is feed or each not in fixed]

    def coupling(self, antenna: Terminal, surface: Terminal) -> float:
        """The power on a surface from the first element of an antenna, when both stand still.

        A receiver counts as sending a watt.
        """
        first = replace(antenna.mounted, elements_m=antenna.mounted.elements_m[:1])
        gains = hop(first, surface.mounted, self._rig.waveform.wavelength_m)
        radio = self._rig.radios[antenna.node]
        return float(np.vdot(gains, gains).real) * (
            radio.power_w if radio.role == "transmit" else 1
        )


def feed_of(rig: Rig, surface: str) -> Terminal:
    """The one transmit antenna that stands still and feeds a surface, or else the first."""
    return min(Network(rig).feeds(surface), key=lambda each: not each.is_fixed)
