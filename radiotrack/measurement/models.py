"""What can be measured of a link, as a function of the state. Each is written only here.

An array measures the cosines of a direction to its x and y axes. Unlike angles they have no side
and no pole, and their errors stay Gaussian for a path that grazes the array.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from radiotrack.channel.links import Link, LinkGeometry
from radiotrack.state.placement import Placement
from radiotrack.state.space import StateSpace
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.linearise import UNSCENTED
from radiotrack.types import Floats


@dataclass(frozen=True, eq=False)
class Quantity:
    """One number of a link. Calling it with a ``LinkGeometry`` gives its ``[...]`` values.

    Attributes:
        terminal: For a direction cosine, the place in the link of the array that measures it.
        axis: And the axis of that array.
    """

    name: str
    of: Callable[[LinkGeometry], Floats]
    terminal: int | None = None
    axis: int = 0

    def __call__(self, geometry: LinkGeometry) -> Floats:
        return self.of(geometry)


def _cosines(name: str, direction: str, terminal: int) -> tuple[Quantity, Quantity]:
    def along(axis: int) -> Quantity:
        return Quantity(
            f"{name} {'xy'[axis]}", lambda e: getattr(e, direction)[..., axis], terminal, axis
        )

    return along(0), along(1)


RANGE = Quantity("range", lambda link: link.length_m)
"""The time of arrival (ToA) as a length, in metres. Against a reference link it is a TDoA."""
RANGE_RATE = Quantity("range rate", lambda link: link.rate_mps)
"""``−λ · Doppler``, in m/s. It is also the rate of the carrier phase, over ``−2π / λ``."""
AOD = _cosines("AoD", "departure", 0)
"""The cosines of the angle of departure."""
AOA = _cosines("AoA", "arrival", -1)
"""The cosines of the angle of arrival."""
REFLECTION = _cosines("reflection", "reflection", 1)
"""At a surface, the cosines of the way in plus those of the way out."""
AZIMUTH = Quantity("azimuth", lambda link: np.arctan2(link.arrival[..., 0], link.arrival[..., 2]))
"""Of arrival, from the boresight. It is counterclockwise from above, for a level array."""
ELEVATION = Quantity("elevation", lambda link: np.arcsin(np.clip(link.arrival[..., 1], -1, 1)))
"""Of arrival, above the array's rows."""


def phase_per_cosine(link: Link, quantity: Quantity, wavelength_m: float) -> float:
    """From one element to the next along a cosine's axis. Rows are numbered downwards."""
    assert quantity.terminal is not None
    pitch_m = link.terminals[quantity.terminal].pitch_m[quantity.axis]
    return float(2 * np.pi * pitch_m / wavelength_m * (-1 if quantity.axis else 1))


def peers_of(links: Iterable[Link]) -> dict[Link, tuple[Link, ...]]:
    """For each link, those that can be read in one batch with it, itself included."""
    kinds: dict[object, list[Link]] = {}
    for link in links:
        pair = link.receiver if link.receiver.array.size == 2 else None  # has errors of its own
        kind = link.mover, link.surface is None, link.transmitter.seat is None, pair
        kinds.setdefault(kind, []).append(link)
    return {link: peers for peers in map(tuple, kinds.values()) for link in peers}


@dataclass(frozen=True, eq=False)
class LinkModel:
    """From ``[..., size]`` states to ``[..., quantity]`` readings, with the errors that they hold.

    Attributes:
        reference: A link whose readings are subtracted, for a TDoA or a differential Doppler shift.
        peers: From :func:`peers_of`. The first of their models to be asked reads for them all.
    """

    space: StateSpace
    link: Link
    quantities: Sequence[Quantity]
    time_s: float
    reference: Link | None = None
    peers: tuple[Link, ...] = ()

    def __call__(self, states: Floats) -> Floats:
        placement, links = self.space.at(states, self.time_s), self.peers or (self.link,)
        readings = self.read(placement, links)[..., links.index(self.link), :].copy()
        if self.reference is None:
            return readings
        return readings - self.read(placement, (self.reference,))[..., 0, :]

    def read(self, placement: Placement, links: tuple[Link, ...]) -> Floats:
        """``[..., link, quantity]`` of some peers."""
        bundle, key = placement.bundle(links), tuple(self.quantities)
        if key not in bundle.readings:
            bundle.readings[key] = readings = np.empty((*bundle.shape, len(key)))
            for column, quantity in enumerate(key):
                readings[..., column] = _reading(placement, links, quantity)
        return bundle.readings[key]

    def spread(self, belief: Belief) -> Floats:
        """``[quantity]`` deviations of the prediction, which reach to any rival hypothesis."""
        return self.spreads(belief, (self.link,))[0]

    def spreads(self, belief: Belief, links: tuple[Link, ...]) -> Floats:
        """``[link, quantity]`` the same of some peers, from the sigma points that the gate uses."""
        rivals = [each.mean for each in getattr(belief, "alternatives", ())]
        cloud = UNSCENTED.states(belief)
        readings = self.read(self.space.at(np.vstack([cloud, *rivals]), self.time_s), links)
        slope = UNSCENTED.fit(readings[: len(cloud)].reshape(len(cloud), -1)).slope
        apart = np.abs(readings[len(cloud) :] - readings[0]).max(0, initial=0)
        return np.sqrt(np.vecdot(slope, slope)).reshape(apart.shape) + apart / 3


def _reading(placement: Placement, links: tuple[Link, ...], quantity: Quantity) -> Floats:
    """``[..., link]`` of some peers."""
    bundle, link = placement.bundle(links), links[0]
    value = quantity.of(bundle.geometry)
    if quantity is RANGE:
        return value + bundle.added_m
    if quantity is RANGE_RATE:
        return value + bundle.added_mps
    if quantity not in AOA or link.receiver.array.size != 2:
        # A tolerance that is named after a link and a quantity is the bias of that.
        biases = np.zeros(bundle.shape)
        for at, each in enumerate(links):
            biases[..., at] = placement.error(each.name, quantity.name)
        return value + biases
    turn = phase_per_cosine(link, quantity, placement.space.rig.waveform.wavelength_m)
    offset, first, second = (
        np.asarray(placement.error(link.receiver.name, *each))[..., None]
        for each in (("phase", 0), ("coupling", 0), ("coupling", 1))
    )
    # Elements that couple by c turn a phase φ between them by −2 Re(c) sin φ + Re(c²) sin 2φ.
    bent = second * np.sin(2 * turn * value) - 2 * first * np.sin(turn * value)
    return value + (offset + bent) / turn
