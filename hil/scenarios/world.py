"""What only nature knows. The emulator and the scoring read this, and nothing else does."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from hil.files.text import beside
from hil.scenarios.trajectories import Course
from radiotrack.channel.materials import Material
from radiotrack.rig.movers import Box
from radiotrack.schema import Decibels, NonNegative, Positive, Table, Vector

Spread = Annotated[
    tuple[NonNegative, NonNegative, NonNegative],
    BeforeValidator(lambda given: [given] * 3 if isinstance(given, int | float) else given),
]
"""A standard deviation for each of three axes, or one for them all."""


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
    filter_scale: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    """It has an AD936x's analogue filters, with their corners at this times the nominal ones.
    Left out, its response is flat."""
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
    coupling_db: Annotated[float, Field(ge=-300, le=0)] | None = None
    """What an element of its array picks up from its nearest neighbour. Dipoles half a wavelength
    apart have about -14."""
    coupling_deg: float | None = None
    """The phase of that. Left out, the seed chooses it."""


class PanelFlaws(Table):
    """How one surface's elements fall short of the rig's. All are off unless given."""

    phase_error_deg: Annotated[float, Field(ge=0, le=360)] = 0.0
    """RMS of a fixed error in the phase of each state of each element."""
    contrast_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    """The true phase between the two states of a one-bit surface. Left out, the rig's."""
    stuck_fraction: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of the elements that stay in one state. The seed chooses both."""
    switch_delay_s: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """With `timing.switched`: the mean time from a trigger to the switch, less that which a capture
    takes to start. So it may be negative."""
    switch_jitter_s: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The standard deviation of that time."""
    held_up_fraction: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of triggers that a busy host holds up by a further 3 to 10 ms."""
    settling_s: Annotated[float, Field(ge=0, le=1)] = 0.0
    """How long the elements take from 10% to 90% of a switch."""


class Pattern(Table):
    """The true pattern of the elements of an antenna or a surface. A key left out is the rig's."""

    node: str
    """A surface or a radio."""
    antenna: Annotated[int, Field(ge=0)] = 0
    """Which of a radio's antennas."""
    gain_db: Decibels | None = None
    """On boresight, over isotropic."""
    pattern_exponent: NonNegative | None = None
    """Power falls as this power of the cosine from boresight."""
    back_db: Decibels | None = None
    """What leaks in every direction, relative to boresight."""
    polarisation: Literal["vertical", "horizontal"] | None = None
    """Its electric field lies along its columns or along its rows, and turns with it. An
    OpenSourceRIS is `vertical`. Left out, the field is upright however the array is turned."""


class Walls(Table):
    """The faces of a room that are not of its `material`."""

    min_x: Material | None = None
    """The wall at the lowest x."""
    max_x: Material | None = None
    """The wall at the highest x."""
    min_y: Material | None = None
    """The wall at the lowest y."""
    max_y: Material | None = None
    """The wall at the highest y."""
    floor: Material | None = None
    """At the lowest z."""
    ceiling: Material | None = None
    """At the highest z."""


class Room(Box):
    """Walls, floor and ceiling: image sources if they have a `material`, or else point scatterers
    that the seed spreads over them."""

    material: Material | None = None
    """What they are made of, as in ITU-R P.2040. An `absorber` reflects nothing."""
    walls: Walls = Walls()
    """Faces of another material."""
    thickness_m: Annotated[Positive, Field(le=10)] | None = None
    """Of every face. Left out, nothing returns from their far sides."""
    order: Annotated[int, Field(ge=1, le=10)] = 3
    """The most reflections on one hop."""
    scatterers: Annotated[int, Field(ge=1, le=4096)] = 32
    """With no material: how many points."""
    level_db: Decibels = -10.0
    """With no material: their power together, relative to a beam steered at the mover, averaged
    over its region. With no fixed surface in the rig, relative to the direct path."""
    reverberation_s: Annotated[float, Field(ge=0, le=1e-5)] = 0.0
    """The time in which the power of its diffuse field falls by a factor of e. With the volume,
    that sets the field's level. A furnished lab has 15 to 25 ns, and 0 is no such field."""

    @model_validator(mode="after")
    def _has_an_inside(self) -> Self:
        is_flat = any(a == b for a, b in zip(self.min_m, self.max_m, strict=True))
        if is_flat and (self.material or self.reverberation_s):
            what = "a material" if self.material else "reverberation"
            raise ValueError(f"a room with {what} needs max_m above min_m along every axis")
        return self

    @property
    def materials(self) -> list[list[Material]]:
        """``[corner, axis]``: of the faces through its lowest corner, then its highest."""
        walls = self.walls
        faces = (walls.min_x, walls.min_y, walls.floor), (walls.max_x, walls.max_y, walls.ceiling)
        return [[face or self.material or "absorber" for face in row] for row in faces]


class Rays(Table):
    """Paths from a ray tracer, in place of the walls of `room`. Its reverberation stays."""

    file: str
    """A `.npz` or `.mat` of hops between places, each with its rays."""
    reach_m: Positive = 0.5
    """How far the ends of a hop may be from those of the nearest that was traced. Beyond that it
    is in free space, with a warning."""

    @field_validator("file")
    @classmethod
    def _find(cls, path: str, info: ValidationInfo) -> str:
        found = beside(path, (info.context or {}).get("folder", Path()))
        if not found.is_file():
            raise ValueError(f"{path}: no such file")
        return str(found)


class Scatterer(Table):
    """One point that reflects alike in every direction."""

    position_m: Vector = (0.0, 0.0, 0.0)
    """Where it is: in the world, or in the frame that its `course` carries along."""
    cross_section_m2: Positive
    """Its radar cross-section."""
    course: Course | None = None
    """How it moves. Left out, it stands still, and needs a `position_m`."""

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if self.course is None and "position_m" not in self.model_fields_set:
            raise ValueError("expected a position_m, or a course")
        return self


class Person(Table):
    """Someone on the floor, who scatters, and shadows the lines of sight."""

    course: Course
    """Where they walk or stand. Only its x and y count."""
    width_m: Annotated[Positive, Field(le=10)] = 0.45
    """From every side."""
    height_m: Annotated[Positive, Field(le=10)] = 1.75
    """Above the room's floor, or with no room above z = 0."""
    cross_section_m2: NonNegative = 0.3
    """Their radar cross-section, at half of that height."""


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
    held: bool = False
    """Whether the slots of a sequenced epoch share one draw, so that more slots gain nothing."""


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
    shift_std_m: Spread = (0.0, 0.0, 0.0)
    """Spread of a further shift, which the seed draws: for x, y and z, or one number for all."""
    turn_std_deg: Spread = (0.0, 0.0, 0.0)
    """Spread of a further turn, likewise."""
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


class Troposphere(Table):
    """The delay of the air. With no keys it is that of the standard atmosphere."""

    zenith_delay_m: Annotated[float, Field(ge=0, le=100)] | None = None
    """Straight up from the site. Left out, the standard one for its height."""
    zenith_std_m: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Spread of an error in that, which the seed draws. Weather gives about 0.1."""


class OrbitErrors(Table):
    """How far each satellite is from where its elements put it, as the seed draws. With no keys
    the errors are of the size of a fresh TLE's."""

    along_track_std_m: Annotated[float, Field(ge=0, le=1e5)] = 500.0
    """Spread in the direction of flight."""
    cross_track_std_m: Annotated[float, Field(ge=0, le=1e5)] = 150.0
    """Spread to the left of it."""
    radial_std_m: Annotated[float, Field(ge=0, le=1e5)] = 100.0
    """Spread away from the Earth's centre."""


class Outdoors(Table):
    """What the signals of satellites meet on the way down."""

    stretches: tuple[Stretch, ...] = ()
    """Until the first, it is rural."""
    multipath: Literal["white", "scatterers", "none"] = "white"
    """The scattered power: independent on every subcarrier, so that it averages away, or from a
    dozen points nearby, so that it does not."""
    clock_bias_s: tuple[float, float] = (0.0, 0.0)
    """Each satellite's clock adds a fixed delay between these."""
    troposphere: Troposphere | None = None
    """Left out, signals travel as in a vacuum."""
    orbit_errors: OrbitErrors | None = None
    """Left out, the orbits are the rig's."""
    orbit_offsets_m: dict[str, Vector] = Field(default_factory=dict)
    """By transmitter, a further offset of whichever satellite has its seat: along its track, to
    the left of it, and away from the Earth's centre."""


class World(Table):
    """What only nature knows."""

    movers: dict[str, Course] = Field(default_factory=dict)
    """The trajectory of each of the rig's movers."""
    radios: dict[str, Impairments] = Field(default_factory=dict)
    surfaces: dict[str, PanelFlaws] = Field(default_factory=dict)
    room: Room | None = None
    rays: Rays | None = None
    outdoors: Outdoors | None = None
    scatterers: Annotated[tuple[Scatterer, ...], Field(max_length=4096)] = ()
    people: Annotated[tuple[Person, ...], Field(max_length=64)] = ()
    blockages: tuple[Blockage, ...] = ()
    fading: Fading = Fading()
    misplaced: tuple[Misplacement, ...] = ()
    patterns: tuple[Pattern, ...] = ()
    interference: Interference | None = None

    def impairments(self, radio: str) -> Impairments:
        """Those of one radio."""
        return self.radios.get(radio) or Impairments()
