"""What the world does to the links, as far as a bound needs to know."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Conditions:
    """The true state of the links in one epoch. It reaches a system only to give the bound.

    Attributes:
        noise_variance: By receiver, the thermal noise in one entry of a response, in watts.
        transmission: By transmitter and surface, the share of the power that its line of sight
            to the receivers lets through. ``SATELLITE/SURFACE`` is the line between those two.
        rice_factor: Likewise, the Rice factor of that line. Infinite without fading.
        clutter: The power that a transmitter sends to the receivers by way of the room, relative
            to a steered beam. With no fixed surface it is relative to the direct path.
        echo: The power that a surface's beam sends them by way of the room, relative to the beam.
        echo_delay_s: The mean delay of that power after the beam. These three are means over the
            mover's region.
        is_fading_held: Whether the slots of an epoch share one draw of the fading.
    """

    noise_variance: Mapping[str, float]
    transmission: Mapping[str, float]
    rice_factor: Mapping[str, float]
    clutter: float
    echo: float = 0.0
    echo_delay_s: float = 0.0
    is_fading_held: bool = False
