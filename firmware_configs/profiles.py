"""The profiles' schema, and the check of a radio's settings against one."""

from functools import cache
from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints

from hil.files.text import read_toml
from hil.radios.base import Tuning
from hil.scenarios.mistakes import validate
from radiotrack.errors import InputError
from radiotrack.schema import Positive, Table

BUILT_IN = ("pluto-stock", "pluto-wide", "pluto-2r2t", "pluto-external-clock", "ad9361")
"""From the least change to a unit as sold to the most, which is the order they are suggested in."""

TRANSMIT_GAIN_DB = (-89.75, 0.0)

Range = tuple[Positive, Positive]
Variable = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
Attribute = Annotated[str, StringConstraints(pattern=r"^(in|out)\.\w+\.\w+$")]


class Profile(Table):
    """One firmware configuration of a radio built on the AD936x."""

    description: str
    """What it is, in a few words."""
    channels: int = Field(ge=1, le=2)
    """Channels in each direction."""
    receive_carrier_hz: Range
    """Lowest and highest receive LO."""
    transmit_carrier_hz: Range
    """Lowest and highest transmit LO."""
    receive_bandwidth_hz: Range
    """Narrowest and widest analogue receive filter."""
    transmit_bandwidth_hz: Range
    """Narrowest and widest analogue transmit filter."""
    sample_rate_hz: Range
    """Lowest and highest sample rate."""
    attributes: dict[Attribute, str] = Field(default_factory=dict)
    """Channel attributes of ``ad9361-phy`` to write, as ``in|out.CHANNEL.NAME``."""
    boot: dict[Variable, str] = Field(default_factory=dict)
    """U-Boot variables that select it. An empty value removes the variable."""

    @property
    def summary(self) -> str:
        """Its main limits in one line."""
        low, high = self.receive_carrier_hz
        return (
            f"{self.channels}×{self.channels}, {low / 1e6:g} to {high / 1e6:g} MHz, up to "
            f"{self.receive_bandwidth_hz[1] / 1e6:g} MHz wide and "
            f"{self.sample_rate_hz[1] / 1e6:g} MS/s"
        )

    def objections(self, tuning: Tuning) -> list[str]:
        """Every reason why it cannot take these settings."""
        asked = [("a sample rate", tuning.sample_rate_hz, self.sample_rate_hz, "MS/s")]
        if tuning.receive_channels:
            asked.append(("a carrier", tuning.carrier_hz, self.receive_carrier_hz, "MHz"))
            asked.append(("a bandwidth", tuning.bandwidth_hz, self.receive_bandwidth_hz, "MHz"))
        if tuning.transmit_channels:
            asked.append(("a carrier", tuning.carrier_hz, self.transmit_carrier_hz, "MHz"))
            asked.append(("a bandwidth", tuning.bandwidth_hz, self.transmit_bandwidth_hz, "MHz"))
        reasons = {
            what: f"{what} of {value / 1e6:g} {unit} (it has {low / 1e6:g} to {high / 1e6:g})"
            for what, value, (low, high), unit in asked
            if not low <= value <= high
        }
        channels = max(tuning.transmit_channels, tuning.receive_channels)
        if channels > self.channels:
            reasons["channels"] = f"{channels} channels (it has {self.channels})"
        return [*reasons.values(), *_gain_objections(tuning)]

    def check(self, tuning: Tuning, subject: str) -> None:
        """Refuse what it cannot do, in a message that begins with ``subject``."""
        reasons = self.objections(tuning)
        if not reasons:
            return
        message = f"{subject} cannot take {', '.join(reasons)}"
        able = next((name for name in BUILT_IN if not load(name).objections(tuning)), None)
        if able is not None:
            message += f"; the profile {able} can: see `radiotrack firmware {able}`"
        raise InputError(message)


def receive_gain_range_db(carrier_hz: float) -> tuple[int, int]:
    """The lowest and highest gain of the table that the chip loads for this carrier."""
    if carrier_hz <= 1.3e9:
        return -1, 73
    return (-3, 71) if carrier_hz <= 4e9 else (-10, 62)


def _gain_objections(tuning: Tuning) -> list[str]:
    gains: list[tuple[str, float, float, float, float]] = []
    if tuning.receive_channels:
        limits = receive_gain_range_db(tuning.carrier_hz)
        gains.append(("receive", tuning.receive_gain_db, *limits, 1.0))
    if tuning.transmit_channels:
        gains.append(("transmit", tuning.transmit_gain_db, *TRANSMIT_GAIN_DB, 0.25))
    return [
        f"a {direction} gain of {gain:g} dB (it has {low:g} to {high:g} in steps of {step:g})"
        for direction, gain, low, high, step in gains
        if not low <= gain <= high or gain % step
    ]


def load(name: str) -> Profile:
    """A built-in profile, or your own from a path that ends in ``.toml``."""
    if name in BUILT_IN:
        return _built_in(name)
    if not name.lower().endswith(".toml"):
        raise InputError(f"no radio profile {name!r}: give a TOML file or {', '.join(BUILT_IN)}")
    return _read(Path(name))


@cache
def _built_in(name: str) -> Profile:
    return _read(Path(__file__).with_name(f"{name}.toml"))


def _read(path: Path) -> Profile:
    return validate(Profile, read_toml(path), str(path))


def check(name: str, tuning: Tuning, radio: str = "the radio") -> None:
    """Refuse, with no device attached, the settings that a profile cannot take.

    The message gives every reason, and names a profile that would allow them if there is one.
    """
    load(name).check(tuning, f"{radio} ({name})")
