"""The whole rig, and what follows from it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from radiotrack.errors import InputError
from radiotrack.limits import MAX_EPOCH_SAMPLES, MAX_RADIOS, check_size
from radiotrack.plugins import named
from radiotrack.rig.movers import Imu, Mover
from radiotrack.rig.nodes import Radio, Surface
from radiotrack.rig.origin import Origin, in_local_frame
from radiotrack.rig.signal import Timing, Waveform
from radiotrack.rig.sky import Sky
from radiotrack.rig.switching import objection
from radiotrack.ris.panel import PANELS
from radiotrack.schema import Table
from radiotrack.types import Ints

if TYPE_CHECKING:
    from radiotrack.geometry.orbits import Constellation

NAME_PATTERN = r"^[^./=\x00-\x1f]{1,64}$"
"""A name is a part of dotted keys, of NAME=URI options and of HDF5 paths."""
Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]


class Tracker(Table):
    """The filter."""

    name: Annotated[str | None, BeforeValidator(named)] = None
    """One of those that fit the system, unless `--tracker` says. Left out, the system's own."""
    gate_probability: Annotated[float, Field(gt=0.5, le=1)] = 0.9999
    """The share of sound measurements that pass the gate. At 1 there is no gate."""


class Rig(Table):
    """What an experimenter knows."""

    system: str = "auto"
    """A preset, or `module:Class` for a system of your own. Left out, the tracker chooses."""
    waveform: Waveform = Waveform()
    timing: Timing = Timing()
    radios: dict[Name, Radio]
    surfaces: dict[Name, Surface] = Field(default_factory=dict)
    movers: dict[Name, Mover] = Field(default_factory=dict)
    """What to track. Only `radiotrack capture` can do without."""
    imu: Imu | None = None
    origin: Origin | None = None
    sky: Sky | None = None
    """With one, every transmitter rides on a satellite."""
    tracker: Tracker = Tracker()
    settings: Annotated[dict[str, Any], BeforeValidator(named)] = Field(default_factory=dict)
    """The system's own keys."""

    @model_validator(mode="before")
    @classmethod
    def _place_on_earth(cls, tables: object) -> object:
        return in_local_frame(tables)

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.origin and self.sky and any(getattr(self.sky, k) != v for k, v in self.origin):
            raise ValueError("origin must be the site of the sky, or be left out")
        return self

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        check_size("radios", len(self.radios), MAX_RADIOS)
        if not self.receivers or (self.waveform.is_stated and not self.transmitters):
            raise ValueError("radios needs one that transmits and one that receives")
        if twice := self.radios.keys() & self.surfaces.keys():
            raise ValueError(f"{twice.pop()!r} names both a radio and a surface")
        if not self.movers and (self.imu or self.sky):
            raise ValueError("movers: expected one, for the imu or the sky")
        for name, node in self.nodes.items():
            if node.mover is not None and node.mover not in self.movers:
                known = ", ".join(self.movers) or "the movers, but there is none"
                raise ValueError(f"the mover of {name} must be one of {known}")
        for name, radio in self.receivers.items():
            if radio.reference is not None and radio.reference not in self.transmitters:
                raise ValueError(f"radios.{name}.reference must name a transmitter")
        return self

    @model_validator(mode="after")
    def _signal_fits(self) -> Self:
        if not self.waveform.is_stated or not self.timing.is_stated:
            return self
        self.waveform.bins(self.streams)
        if self.waveform.capture_s > self.timing.slot_s * (1 + 1e-9):
            raise ValueError(
                f"timing.slot_s must be at least {self.waveform.capture_s:g}, one capture"
            )
        channels = sum(radio.channels for radio in self.receivers.values())
        samples = self.timing.slots * channels * self.waveform.samples
        check_size("samples in an epoch", samples, MAX_EPOCH_SAMPLES)
        return self

    @model_validator(mode="after")
    def _devices_can_do_it(self) -> Self:
        for name, radio in self.radios.items():
            if radio.is_pluto and (radio.analogue or self.timing.sequenced):
                raise ValueError(
                    f"radios.{name} is a {radio.hardware}, which has no analogue beams "
                    "and cannot run a timing.sequenced epoch"
                )
        for name, surface in self.surfaces.items():
            if surface.panel is None:
                continue
            panel = PANELS[surface.panel]
            low, high = panel.band_hz
            if self.waveform.carrier_hz and not low <= self.waveform.carrier_hz <= high:
                raise ValueError(
                    f"surfaces.{name} works from {low / 1e9:g} to {high / 1e9:g} GHz, "
                    f"not at a waveform.carrier_hz of {self.waveform.carrier_hz / 1e9:g} GHz"
                )
            if self.timing.sequenced or 0 < self.timing.slot_s < panel.update_s:
                raise ValueError(
                    f"surfaces.{name} takes one profile at a time, in {panel.update_s:g} s: "
                    "timing.slot_s must be longer, and timing.sequenced false"
                )
        if self.timing.switched and (reason := objection(self)):
            raise ValueError(f"timing.switched {reason}")
        return self

    def with_defaults(self, radios: Mapping[str, Mapping[str, float]]) -> "Rig":
        """With these keys of these radios set, wherever they are zero."""
        changed = {
            name: self.radios[name].model_copy(
                update={k: v for k, v in keys.items() if not getattr(self.radios[name], k)}
            )
            for name, keys in radios.items()
        }
        return self.model_copy(update={"radios": self.radios | changed})

    def require_signal(self) -> None:
        """Raise an ``InputError`` unless the rig says what it sends, and when."""
        for key, table in (("waveform", self.waveform), ("timing", self.timing)):
            if not table.is_stated:
                raise InputError(
                    f"rig.{key}: expected {', '.join(table.ESSENTIAL)}. "
                    "Only `radiotrack track` can do without"
                )

    @property
    def nodes(self) -> dict[str, Radio | Surface]:
        """Every radio and surface."""
        return {**self.radios, **self.surfaces}

    @property
    def transmitters(self) -> dict[str, Radio]:
        """In the order of their streams."""
        return {name: radio for name, radio in self.radios.items() if radio.role == "transmit"}

    @property
    def satellites(self) -> list[str]:
        """The transmitters in orbit. Each is a seat that one satellite after another takes."""
        return list(self.transmitters) if self.sky else []

    def constellation(self) -> "Constellation":
        """The orbits of the sky, with a seat for each transmitter."""
        if self.sky is None:
            raise InputError("rig.sky: expected a site and its satellites")
        return self.sky.constellation(len(self.satellites))

    @property
    def receivers(self) -> dict[str, Radio]:
        """The radios that capture."""
        return {name: radio for name, radio in self.radios.items() if radio.role == "receive"}

    @property
    def streams(self) -> int:
        """The number of transmit chains."""
        return sum(radio.channels for radio in self.transmitters.values())

    @property
    def bins(self) -> Ints:
        """``[stream, subcarrier]`` signed FFT bins of the pilots."""
        return self.waveform.bins(self.streams)

    @property
    def bandwidth_hz(self) -> float:
        """The width about the carrier that holds every pilot."""
        return float(2 * abs(self.bins).max() + 1) * self.waveform.spacing_hz

    def streams_of(self, transmitter: str) -> slice:
        """Where one transmitter's chains stand among the streams."""
        counts = [radio.channels for radio in self.transmitters.values()]
        index = list(self.transmitters).index(transmitter)
        return slice(sum(counts[:index]), sum(counts[: index + 1]))

    def imu_of(self, mover: str) -> Imu | None:
        """The motion sensor on a ``mover``. Only the first can carry one."""
        return self.imu if mover == next(iter(self.movers)) else None

    def coherence(self, receiver: str) -> Literal["timed", "sequence", "free"]:
        """What the captures of one receiver share.

        Returns:
            ``"timed"`` if it shares the transmitters' time, so that delay and phase are absolute;
            ``"sequence"`` if the slots of an epoch share one unknown start and phase; ``"free"``
            if each slot has its own.
        """
        if self.timing.switched:
            return "free"
        own = self.radios[receiver]
        ends = [own, *self.transmitters.values()]
        if own.clock and all(end.clock == own.clock and end.is_timed for end in ends):
            return "timed"
        return "sequence" if self.timing.sequenced else "free"
