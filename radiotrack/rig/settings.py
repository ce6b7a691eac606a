"""The keys of ``rig.settings`` that the common tracker reads. A preset changes some defaults."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from radiotrack.ris.design import Method
from radiotrack.schema import Decibels, NonNegative, Positive, Spread, Table

OwnClass = Annotated[str, StringConstraints(pattern=r"^[\w.]+:\w+$")]


class Settings(Table):
    """How the movers are expected to move, how they are probed, and when a track is given up."""

    speed_mps: Annotated[Positive, Field(le=1e3)] | None = None
    """A mover's usual speed. Left out, 1 m/s, or what the rig can follow if that is less."""
    acceleration_noise: Spread | tuple[Spread, Spread, Spread] | None = None
    """In m/s²/√Hz, along x, y and z. One number is for x and y, with a tenth of it along z if the
    mover is `upright`. It is learnt, starting from this or from 0.4 of the usual speed. Zero is a
    mover at rest or at a steady speed."""
    upright: bool = True
    """Whether a mover stays about level. If not, it may be turned in any way."""
    turn_rate_deg_per_s: NonNegative = 20.0
    """The usual rate of turn."""
    turn_noise: NonNegative = 0.15
    """In rad/s²/√Hz. In rad/√s for a mover that is not `upright` and has no motion sensor.
    It is learnt, starting from this."""
    tilt_std_deg: NonNegative = 3.0
    """How far from level an upright mover is carried."""
    heading_deg: float | None = None
    """Which way the movers face, from the x axis towards the y axis, if that is known."""
    heading_std_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    """How well that is known. Above zero, the filter estimates the error."""
    heading_memory_s: NonNegative = 0.0
    """How long that error lasts. At zero it is new in each epoch."""

    coast_epochs: Annotated[int, Field(ge=0)] | None = None
    """For how many epochs with no measurement there is still a fix. Left out, one with the
    `ring` planner and no motion sensor, and otherwise any number."""
    lost_std_m: Positive | None = None
    """There is no fix while the position is this uncertain. Left out, the size of the region."""
    lost_std_deg: Annotated[Positive, Field(le=60)] = 30.0
    """The orientation is not reported while it is this uncertain."""
    search_s: Positive = 1.0
    """How far back the search for a mover listens."""

    observables: tuple[OwnClass, ...] = ()
    """Front ends of your own, each as `module:Class`, to be used beside the built-in ones."""
    planner: Literal["ring", "steered", "random", "fan", "coded"] | OwnClass | None = None
    """What chooses profiles and beams, or `module:Class` for a planner of your own. Left out, the
    one that suits the rig."""
    squint: Annotated[float, Field(gt=0, lt=1)] = 0.45
    """`ring`, `steered`: how far beams aim off the prediction, as a share of the way to a null."""
    beam_seed: Annotated[int, Field(ge=0)] = 0
    """`steered`, `random`: chooses the phases."""
    surface_range_m: Positive | None = None
    """`steered`: a surface further away than this is neither steered at nor listened for."""
    design: Method = "fan"
    """`fan`: our own design, or `opt`, `opt-ao`, `focus` or `ropt` of Palmucci et al."""
    renewal_s: Annotated[Positive, Field(le=3600)] = 3.0
    """`fan`: from one set of profiles to the next."""
    lead_s: NonNegative = 0.15
    """`fan`: how long before a renewal its design begins. The work is spread over those epochs."""
    allocate_power: bool = True
    """`fan`: whether a transmitter with beams shares out its power afresh in each epoch."""
    code_length: Annotated[int, Field(ge=2)] | None = None
    """`coded`: slots under one profile. It gives half as many codes. Left out, half an epoch."""

    echo_db: Decibels = -22.0
    """A surface's multipath, by way of the walls, relative to a steered beam. It is learnt."""
    echo_delay_s: Positive = 10e-9
    """The mean delay of that multipath after the beam. It is learnt too."""
    model_error_db: Decibels = -36.0
    """What the model of a surface gets wrong in each slot, relative to a steered beam."""
    multipath_memory_s: NonNegative | None = None
    """How long the error from multipath stays the same. Left out, for a wavelength of travel in an
    AoA from the rig's array, and for one epoch in a round trip or a row of a table."""
    max_paths: Annotated[int, Field(ge=1, le=32)] = 4
    """The most paths to look for from each transmit antenna: its link and the multipath."""
    dynamic_range_db: Annotated[Positive, Field(le=120)] = 40.0
    """Multipath this far below the strongest path is left alone."""
    delay_bias_s: NonNegative = 1e-9
    """Tolerance: how far a `reference_delay_s` may be off, with the feeds' cables allowed for."""
    range_wander_std_m: Spread = 0.0
    """Tolerance: the error in each link's length that lasts, from multipath and from antennas whose
    delay depends on the direction."""
    range_wander_s: Positive = 10.0
    """How long it lasts."""
    range_walk_m: float = 0.0
    """What a length gains each time that it doubles from 1 m, as a weaker pulse is timed later."""
    range_walk_std_m: Spread = 0.0
    """Tolerance: how well that is known."""
    length_floor_m: NonNegative = 0.0
    """Added in quadrature to the deviation of every estimated path length."""
    rate_floor_mps: NonNegative = 0.0
    """Likewise for its rate of change."""
    direction_floor_deg: NonNegative = 0.0
    """Likewise for its directions."""

    range_std_m: Positive | None = None
    """`radiotrack track`: the deviation of a range or a delay whose row gives none. It is learnt,
    starting from this or from 0.1 m, and outliers are expected."""
    range_rate_std_mps: Positive | None = None
    """Likewise for a range rate or a Doppler shift, from 0.1 m/s, or 1 m/s to a satellite."""
    angle_std_deg: Positive | None = None
    """Likewise for an azimuth or an elevation, from 3°."""
