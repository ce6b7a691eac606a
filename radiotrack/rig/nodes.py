"""Radios, their antennas, and surfaces."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from radiotrack.channel.aperture import Aperture
from radiotrack.channel.budget import from_db, watts
from radiotrack.geometry.arrays import facing, grid_elements
from radiotrack.limits import MAX_ELEMENTS, check_size
from radiotrack.rig.calibration import Calibration
from radiotrack.ris.panel import PANELS
from radiotrack.schema import Decibels, NonNegative, Positive, Spread, Table, Vector, in_lower_case
from radiotrack.types import ADC_FULL_SCALE, Complexes

Count = Annotated[int, Field(ge=1)]


class Array(Table):
    """A rectangular grid of like elements."""

    position_m: Vector = (0.0, 0.0, 0.0)
    """Its centre, in the world or in the frame of what carries it."""
    azimuth_deg: float = 0.0
    """Its boresight, from the x axis towards the y axis."""
    elevation_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0
    """Its boresight, above the xy plane."""
    roll_deg: float = 0.0
    """Turn about the boresight. At zero its rows are level."""
    shape: tuple[Count, Count] = (1, 1)
    """Columns and rows."""
    pitch_m: tuple[Positive, Positive] | None = None
    """Spacing along a row and between rows. Left out, half a wavelength."""
    gain_db: Decibels = 0.0
    """An element's gain on boresight, over isotropic."""
    pattern_exponent: NonNegative = 0.0
    """An element's power falls as this power of the cosine from boresight. Zero is isotropic."""
    back_db: Decibels | None = None
    """What an element with a pattern leaks in every direction, relative to boresight."""
    position_std_m: Spread | None = None
    """Tolerance: how well `position_m` is known, along each axis. Left out, 5 mm for real hardware
    that stands still, and otherwise exactly."""
    orientation_std_deg: Annotated[float, Field(ge=0, le=30)] | None = None
    """Tolerance: how well its three angles are known. Left out, 0.5° for real hardware that stands
    still, and otherwise exactly."""

    @model_validator(mode="after")
    def _size_fits(self) -> Self:
        check_size("shape", self.size, MAX_ELEMENTS)
        return self

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.shape[0] * self.shape[1]

    def aperture(self, wavelength_m: float) -> Aperture:
        """The array for the propagation model."""
        return Aperture(
            np.array(self.position_m),
            facing(*np.radians([self.azimuth_deg, self.elevation_deg, self.roll_deg])),
            grid_elements(*self.shape, self.pitch_m or (wavelength_m / 2, wavelength_m / 2)),
            from_db(self.gain_db),
            self.pattern_exponent,
            0.0 if self.back_db is None else from_db(self.back_db),
        )


class Antenna(Array):
    """An antenna or an array, wired to some of a radio's channels."""

    chains: Annotated[int, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    """Channels behind analogue beams. Left out, every element has a channel of its own."""
    coupling_db: Annotated[float, Field(ge=-300, le=0)] | None = None
    """Tolerance: about how much each of a receiver's two elements picks up from the other, which
    bends the AoA. Left out, −15 dB on real hardware, and otherwise nothing."""

    @property
    def channels(self) -> int:
        """How many of the radio's channels it takes."""
        return self.chains or self.size


class Radio(Table):
    """A transmitter or a receiver."""

    role: Literal["transmit", "receive"]
    """Which way it works."""
    antennas: Annotated[tuple[Antenna, ...], Field(min_length=1)] = (Antenna(),)
    """In the order of the radio's channels. A receiver has one array."""
    mover: str | None = None
    """What carries it. Left out, it stands still."""
    hardware: str | None = None
    """The unit: a Pluto by a profile that `radiotrack firmware` lists, or any other name for one
    with a driver of your own. Left out, an ideal radio, which stamps time, converts 16 bits and can
    step through beams."""
    timed_capture: bool | None = None
    """Whether its driver sends and captures at set times on its `clock`. Left out, every radio but
    a Pluto does."""
    clock: str | None = None
    """Radios that give the same name here share an oscillator. Left out, it has its own."""
    gain_db: Decibels = 0.0
    """The setting of its gain: 0 or below when transmitting."""
    power_dbm: Decibels = -3.0
    """Transmit: mean power of the pilot in each channel, at a gain of 0 dB."""
    full_scale_dbm: Decibels = 0.0
    """Receive: the input that just fills the converter, at a gain of 0 dB."""
    noise_figure_db: Decibels = 7.0
    """Receive: the data sheet's figure."""
    reference: str | None = None
    """Receive: a transmitter whose channels are summed and cabled into one more, last, channel."""
    reference_loss_db: Decibels = 50.0
    """Receive: the loss of that cable with its couplers and attenuators."""
    reference_delay_s: NonNegative = 0.0
    """Receive: the delay of that cable."""
    range_bias_m: float = 0.0
    """What its cables and electronics add to the length of every path."""
    range_bias_std_m: Spread = 0.0
    """Tolerance: how well that is known."""
    clock_bias_std_s: NonNegative = 0.0
    """Tolerance: how far its time may be from that of its `clock`, at the start."""
    clock_drift_std: Annotated[float, Field(ge=0, le=0.01)] = 0.0
    """Tolerance: how fast that error may grow, in seconds per second."""
    clock_noise: NonNegative = 0.0
    """Random walk of that rate, in 1/√s. With no `clock_drift_std`, of the time itself, in s/√s."""
    calibrations: tuple[Calibration, ...] = ()
    """Receive: from `radiotrack calibrate`. The one that fits the unit and settings is used."""
    uri: str | None = None
    """Where to find it, unless `--radio` says. With no URIs, the emulator stands in."""

    @model_validator(mode="after")
    def _wiring_is_possible(self) -> Self:
        if self.role == "receive" and len(self.antennas) > 1:
            raise ValueError("a receiver has one entry in antennas; give it a shape for an array")
        if len(self.antennas) > 1 and self.analogue:
            raise ValueError("a radio with analogue beams has one entry in antennas")
        if self.role == "transmit" and self.reference:
            raise ValueError("reference belongs to the receiver at the cable's far end")
        if self.timed_capture and self.is_pluto:
            raise ValueError(
                f"a Pluto ({self.hardware}) stamps no time, so it has no timed_capture: "
                "leave that out, and cable a reference to measure delay and phase"
            )
        return self

    @property
    def is_pluto(self) -> bool:
        """Whether ``hardware`` names a firmware profile: a built-in one, or a file."""
        name = (self.hardware or "").lower()
        return "pluto" in name or name == "ad9361" or name.endswith(".toml")

    @property
    def is_timed(self) -> bool:
        """Whether it sends or captures at set times."""
        return not self.is_pluto if self.timed_capture is None else self.timed_capture

    @property
    def analogue(self) -> bool:
        """Whether a plan must give it beams."""
        return any(antenna.chains for antenna in self.antennas)

    @property
    def channels(self) -> int:
        """The converters in use, with that of a cabled reference."""
        return sum(antenna.channels for antenna in self.antennas) + (self.reference is not None)

    @property
    def power_w(self) -> float:
        """Mean power of the pilot in each transmit channel."""
        return watts(self.power_dbm + self.gain_db)

    @property
    def adc_full_scale(self) -> int:
        """The largest count that it receives."""
        return ADC_FULL_SCALE if self.is_pluto else np.iinfo(np.int16).max

    def counts_per_root_watt(self, gain_db: float) -> float:
        """The amplitude that one watt at its input would have after the converter."""
        return self.adc_full_scale / np.sqrt(watts(self.full_scale_dbm - gain_db))


class Surface(Array):
    """A reconfigurable surface."""

    panel: str | None = None
    """A product, `opensourceris` or `openris`, which sets the shape, pitch and states."""
    phase_states: Annotated[int, Field(ge=2, le=256)] | None = None
    """Evenly spaced phases that an element can take. Left out with no `panel`, any phase."""
    loss_db: Decibels = 0.0
    """Reflection loss, for a surface that is not a `panel`."""
    supply_dbm: Decibels | None = None
    """The power that an active surface adds to what it reflects. Left out, it is passive."""
    noise_figure_db: Decibels = 0.0
    """Of an active surface's amplifiers."""
    mirrored: bool = False
    """Whether its columns are wired right to left. Profiles are then mirrored on the way out."""
    mover: str | None = None
    """What carries it. Left out, it stands still."""
    uri: str | None = None
    """Where to find its controller, unless `--surface` says."""

    @model_validator(mode="before")
    @classmethod
    def _take_panel_geometry(cls, table: object) -> object:
        table = in_lower_case(table)  # a subclass's validator runs before that of its base
        if not isinstance(table, dict) or table.get("panel") is None:
            return table
        panel = PANELS.get(str(table["panel"]))
        if panel is None:
            raise ValueError(f"panel must be one of {', '.join(PANELS)}, not {table['panel']!r}")
        return {"shape": panel.shape, "pitch_m": panel.pitch_m} | table

    def states(self, carrier_hz: float) -> Complexes | None:
        """``[state]`` reflection coefficients, or ``None`` if an element takes any."""
        if self.panel:
            return PANELS[self.panel].states(carrier_hz)
        if self.phase_states:
            phases = np.exp(2j * np.pi * np.arange(self.phase_states) / self.phase_states)
            return np.asarray(self.amplitude * phases, complex)
        return None

    @property
    def amplitude(self) -> float:
        """Magnitude of a reflection coefficient, for a surface that is not a ``panel``."""
        return from_db(-self.loss_db / 2)

    def mirror(self, profiles: Complexes) -> Complexes:
        """``[..., element]`` with left and right swapped."""
        grid = profiles.reshape(*profiles.shape[:-1], self.shape[1], self.shape[0])
        return grid[..., ::-1].reshape(profiles.shape)
