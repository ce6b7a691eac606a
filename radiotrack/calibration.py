"""What a receiver's channels add to a signal, and how to take it out again."""

import numpy as np

from radiotrack.schema import Decibels, Positive, Table
from radiotrack.types import Complexes, Floats


class Calibration(Table):
    """The second receive channel against the first, for one unit at one setting."""

    serial: str
    """The unit's serial number."""
    carrier_hz: Positive
    """The LO at which it was measured."""
    receive_gain_db: Decibels
    """The gain of both channels at which it was measured."""
    phase_deg: float
    """Phase of the second channel minus that of the first."""
    phase_std_deg: Positive = 1.0
    """How well that phase is known."""
    imbalance_db: Decibels = 0.0
    """Gain of the second channel minus that of the first."""
    delay_s: float = 0.0
    """Delay of the second channel minus that of the first."""

    def fits(self, serial: str, carrier_hz: float, receive_gain_db: float) -> bool:
        """Whether it holds for this unit and setting. One gain step can move the phase 17°."""
        return (
            serial == self.serial
            and abs(carrier_hz - self.carrier_hz) < 1e3
            and abs(receive_gain_db - self.receive_gain_db) < 0.5
        )

    def response(self, frequency_hz: Floats) -> Complexes:
        """What the second channel multiplies a signal by, at offsets from the carrier."""
        phase = np.radians(self.phase_deg) - 2 * np.pi * frequency_hz * self.delay_s
        return 10 ** (self.imbalance_db / 20) * np.exp(1j * phase)
