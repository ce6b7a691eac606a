"""What only nature knows. The emulator and the scoring read this, and nothing else does."""

from typing import Annotated, Literal

from pydantic import Field

from hil.scenarios.trajectories import Course
from radiotrack.rig.movers import Box
from radiotrack.schema import Decibels, NonNegative, Positive, Table, Vector


class Impairments(Table):
    """How one radio falls short of the ideal. All are off unless given."""

    crystal_ppm: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """Its oscillator is off by up to this, either way, on carrier and sample clock alike. Radios
    that share a clock take the first one's."""
    crystal_offset_ppm: Annotated[float, Field(ge=-1000, le=1000)] = 0.0
    """The middle of that range."""
    clock_bias_std_s: NonNegative = 0.0
    """Spread of the fixed error of its time stamps."""
    clock_drift_std: NonNegative = 0.0
    """Spread of the rate at which that error grows, in seconds per second."""
    phase_noise_deg: NonNegative = 0.0
    """RMS phase noise of its LO, within a loop bandwidth of 100 kHz."""
    dc_db: Decibels | None = None
    """Receive: DC offset, relative to full scale. Transmit: LO leakage, relative to the pilot."""
    image_db: Decibels | None = None
    """The image that IQ imbalance leaves, relative to the signal."""
    noise_figure_db: Decibels | None = None
    """Receive: the true figure. Left out, the rig's."""
    channel_phase_deg: float = 0.0
    """Receive: phase of the second channel minus that of the first, at the rig's gain."""
    channel_phase_std_deg: NonNegative = 0.0
    """Receive: spread of that phase from run to run, which no calibration knows."""
    channel_step_deg: NonNegative = 0.0
    """Receive: the most that a gain step of 1 dB moves that phase."""
    channel_imbalance_db: Decibels = 0.0
    """Receive: gain of the second channel minus that of the first."""
    channel_delay_s: float = 0.0
    """Receive: delay of the second channel minus that of the first."""


class Room(Box):
    """Walls, floor and ceiling, as point scatterers that the seed spreads over them."""

    scatterers: Annotated[int, Field(ge=1, le=4096)] = 32
    """How many."""
    level_db: Decibels = -10.0
    """Their power together, relative to a beam steered at the mover, averaged over its region.
    With no fixed surface in the rig, relative to the direct path."""


class Scatterer(Table):
    """One reflector that stands still."""

    position_m: Vector
    """Where it is."""
    cross_section_m2: Positive
    """Its radar cross-section."""


class Blockage(Table):
    """Something in the way for a time."""

    start_s: NonNegative = 0.0
    """When it begins."""
    duration_s: Positive | None = None
    """How long it lasts. Left out, for ever."""
    nodes: tuple[str, ...] = ()
    """The surfaces and transmitters whose line of sight to the receivers it cuts. Left out, all."""
    loss_db: Annotated[float, Field(ge=0, le=300)] = 30.0
    """By how much."""


class Fading(Table):
    """Rice fading, drawn afresh for each slot and each pair of elements."""

    direct_rice_factor: NonNegative | None = None
    """Between transmitters and receivers, as a ratio of powers. Left out, no fading."""
    surface_rice_factor: NonNegative | None = None
    """Between surfaces and receivers."""


class Misplacement(Table):
    """How a surface or an antenna really stands, against what the rig says."""

    node: str
    """A surface or a radio."""
    antenna: Annotated[int, Field(ge=0)] = 0
    """Which of a radio's antennas."""
    shift_m: Vector = (0.0, 0.0, 0.0)
    """Added to its position."""
    turn_deg: Vector = (0.0, 0.0, 0.0)
    """Added to its azimuth, elevation and roll."""
    mirrored: bool = False
    """Whether a surface's columns are wired the other way round from what the rig says."""


class Interference(Table):
    """Bursts from another user of the band, such as Wi-Fi."""

    probability: Annotated[float, Field(ge=0, le=1)]
    """The share of captures that a burst hits, for a fifth to all of their length."""
    power_dbm: Decibels = -55.0
    """At the receiver's input."""


class Stretch(Table):
    """A part of a journey."""

    start_s: NonNegative
    """When it begins. It lasts until the next does."""
    surroundings: Literal["rural", "suburban", "urban"]
    """They set the shadow fading, the chance of a line of sight and the Rice factor."""


class Outdoors(Table):
    """What the signals of satellites meet on the way down."""

    stretches: tuple[Stretch, ...] = ()
    """Until the first, it is rural."""
    multipath: Literal["white", "scatterers", "none"] = "white"
    """The scattered power: independent on every subcarrier, so that it averages away, or from a
    dozen points nearby, so that it does not."""
    clock_bias_s: tuple[float, float] = (0.0, 0.0)
    """Each satellite's clock adds a fixed delay between these."""


class World(Table):
    """What only nature knows."""

    movers: dict[str, Course]
    """The course of each of the rig's movers."""
    radios: dict[str, Impairments] = Field(default_factory=dict)
    room: Room | None = None
    outdoors: Outdoors | None = None
    scatterers: Annotated[tuple[Scatterer, ...], Field(max_length=4096)] = ()
    blockages: tuple[Blockage, ...] = ()
    fading: Fading = Fading()
    misplaced: tuple[Misplacement, ...] = ()
    interference: Interference | None = None

    def impairments(self, radio: str) -> Impairments:
        """Those of one radio."""
        return self.radios.get(radio) or Impairments()
