"""What can be measured of a link, as a function of the state. Each is written only here.

An array measures the cosines of a direction to its x and y axes. Unlike angles they have no side
and no pole, and their errors stay Gaussian for a path that grazes the array.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from radiotrack.channel.links import Link, LinkGeometry
from radiotrack.state.placement import Placement
from radiotrack.state.space import StateSpace
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.linearise import TANGENT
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


@dataclass(frozen=True)
class LinkModel:
    """From ``[..., size]`` states to ``[..., quantity]`` readings, with the errors that they hold.

    Attributes:
        reference: A link whose readings are subtracted, for a TDoA or a differential Doppler shift.
    """

    space: StateSpace
    link: Link
    quantities: Sequence[Quantity]
    time_s: float
    reference: Link | None = None

    def __call__(self, states: Floats) -> Floats:
        placement = self.space.at(states, self.time_s)
        readings = self.read(placement, self.link, placement.geometry(self.link))
        if self.reference is None:
            return readings
        return readings - self.read(placement, self.reference, placement.geometry(self.reference))

    def read(self, placement: Placement, link: Link, geometry: LinkGeometry) -> Floats:
        """The readings of a link that runs as ``geometry`` says."""
        readings = np.empty((*placement.states.shape[:-1], len(self.quantities)))
        for column, quantity in enumerate(self.quantities):
            readings[..., column] = quantity(geometry)
            if quantity is RANGE:
                readings[..., column] += placement.added_length_m(link)
            elif quantity is RANGE_RATE:
                readings[..., column] += placement.added_rate_mps(link)
            elif quantity in AOA and link.receiver.array.size == 2:
                turn = phase_per_cosine(link, quantity, self.space.rig.waveform.wavelength_m)
                # Elements that couple by c turn a phase φ between them by −2 Re(c) sin φ.
                # Next comes Re(c²) sin 2φ.
                first, second = (placement.error(link.receiver.name, "coupling", e) for e in (0, 1))
                phase = turn * readings[..., column]
                bent = second * np.sin(2 * phase) - 2 * first * np.sin(phase)
                readings[..., column] += (
                    placement.error(link.receiver.name, "phase") + bent
                ) / turn
            else:  # a tolerance that is named after a link and a quantity is the bias of that
                readings[..., column] += placement.error(link.name, quantity.name)
        return readings

    def spread(self, belief: Belief) -> Floats:
        """``[quantity]`` deviations of the prediction, which reach to any rival hypothesis."""
        rivals = getattr(belief, "alternatives", ())
        cloud = TANGENT.states(belief)
        readings = self(np.vstack([cloud, *(each.mean for each in rivals)]))
        slope = TANGENT.fit(readings[: len(cloud)]).slope
        apart = np.abs(readings[len(cloud) :] - readings[0]).max(0, initial=0)
        return np.sqrt(np.vecdot(slope, slope)) + apart / 3
