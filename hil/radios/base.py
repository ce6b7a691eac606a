"""What the loop needs of a radio."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

from radiotrack.epoch import Capture
from radiotrack.rig import Rig
from radiotrack.types import IQ, Complexes, Floats

Readback = dict[str, str | float | int]
"""Settings as a unit reports them: at least ``serial`` and every field of :class:`Tuning`."""


@dataclass(frozen=True)
class Tuning:
    """The settings of one radio. A direction with no channels is not used.

    Attributes:
        carrier_hz: The LO, in both directions.
        sample_rate_hz: In complex samples per second.
        bandwidth_hz: What the analogue filters must pass.
        transmit_channels: How many send, counted from the first.
        receive_channels: How many capture.
        transmit_gain_db: 0 at full power, and negative below it.
        receive_gain_db: Set by hand: automatic gain control is off.
    """

    carrier_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    transmit_channels: int = 0
    receive_channels: int = 0
    transmit_gain_db: float = -30.0
    receive_gain_db: float = 30.0

    @classmethod
    def of(cls, rig: Rig, name: str) -> "Tuning":
        """What a ``rig`` asks of its radio ``name``."""
        radio = rig.radios[name]
        shared = cls(rig.waveform.carrier_hz, rig.waveform.sample_rate_hz, rig.bandwidth_hz)
        if radio.role == "transmit":
            return replace(shared, transmit_channels=radio.channels, transmit_gain_db=radio.gain_db)
        return replace(shared, receive_channels=radio.channels, receive_gain_db=radio.gain_db)


class Radio(Protocol):
    """A transceiver. A failure is a ``DeviceError`` that names it."""

    def tune(self, tuning: Tuning) -> Readback:
        """Apply ``tuning`` without radiating. What the unit cannot do is an ``InputError``."""

    def transmit(self, iq: IQ) -> None:
        """Repeat the ``[channel, sample, 2]`` samples ``iq`` until closed."""

    def capture(self, samples: int) -> Capture:
        """Take one slot of this many ``samples``, none of them older than this call."""

    def check(self) -> None:
        """Fail if the unit has gone. Nothing else would notice, of one that only transmits."""

    def close(self) -> None:
        """Silence the transmitter and let go of the unit. Safe to call twice."""


@runtime_checkable
class SequencingRadio(Radio, Protocol):
    """A radio that steps through the slots of an epoch on its own clock."""

    def load(self, beams: Complexes) -> None:
        """Take ``[slot, chain, element]`` weights for the slots to come."""

    def capture_sequence(self, samples: int, time_s: Floats) -> Capture:
        """Take ``samples`` from each of the ``[slot]`` times."""


@runtime_checkable
class TimedRadio(Radio, Protocol):
    """A radio that sends and captures at set times, on a clock that it may share with others.

    Its times are that clock's, in seconds. It must ``transmit`` so that the samples start at whole
    multiples of their duration, and its LO must keep its phase against the others' once tuned.
    """

    def earliest_s(self) -> float:
        """The clock's time, plus how long an order to capture needs to reach the unit."""

    def capture_sequence(self, samples: int, time_s: Floats) -> Capture:
        """Take ``samples`` from each of the ``[slot]`` times, which fall on whole samples."""
