"""The keys of ``rig.settings`` for the near-field system."""

from typing import Annotated, Literal

from pydantic import Field

from radiotrack.ris.design import Method
from radiotrack.schema import NonNegative, Positive, Table


class NearFieldSettings(Table):
    """How profiles and power are chosen, and what is assumed of the receiver."""

    design: Method = "fan"
    """How a profile is designed: our `fan`, or the paper's `opt`, `opt-ao`, `focus` or `ropt`."""
    renewal_s: Annotated[Positive, Field(le=3600)] = 3.0
    """From one set of profiles to the next."""
    lead_s: NonNegative = 0.15
    """How long before a renewal its design begins. The work is spread over those epochs."""
    allocate_power: bool = True
    """Whether a transmitter with beams shares out its power afresh in each epoch."""
    acceleration_noise: Annotated[Positive, Field(le=1e3)] = 0.5**0.5
    """Along x and y, in m/s²/√Hz."""
    speed_mps: Annotated[Positive, Field(le=1e3)] = 1.5
    """The usual speed, for a track that starts from a search."""
    heading_deg: float = 0.0
    """Which way the mover faces, from the x axis towards the y axis."""
    heading_std_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    """How well that is known. Above zero, the filter estimates the error."""
    heading_memory_s: NonNegative = 0.0
    """How long that error lasts. At zero it is new in each epoch."""
    multipath_memory_s: NonNegative = 0.0
    """How long the multipath stays the same. At zero it is new in each epoch."""
    search_s: Positive = 0.3
    """How far back the search for a lost track listens."""
    lost_std_m: Positive = 4.0
    """The track is given up once its position is this uncertain, and starts at half of it."""
    noise_margin: NonNegative = 0.5
    """For the `ekf` tracker: the paper's α, the share that is added to the noise for multipath."""
    wavefront: Literal["centre", "profile"] = "centre"
    """For the `ekf` tracker: whether it expects a wave from each surface's centre, or the field of
    the profile in force."""
