"""What a receiver's channels add to a signal, how to measure it and how to take it out again."""

import numpy as np

from radiotrack.errors import JobError
from radiotrack.schema import Decibels, Positive, Table
from radiotrack.types import Complexes, Floats

_LEAST_COHERENCE = 0.9
_MOST_IMBALANCE = 4.0
"""In power. More than this is a loose cable, with the other channel leaking in."""
_REPEATABILITY_DEG = 0.9
"""How well a Pluto's phase is reported to come back at the same LO and gain."""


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


def compare_channels(
    values: Complexes, frequency_hz: Floats, serial: str, carrier_hz: float, receive_gain_db: float
) -> Calibration:
    """Calibrate a receiver from captures of one signal that is split between its two channels.

    Args:
        values: ``[capture, 2, subcarrier]`` responses. Captures need share no phase or timing.
        frequency_hz: ``[subcarrier]`` ascending offsets from the carrier.

    Raises:
        JobError: If the channels do not carry the same signal.
    """
    cross = values[:, 1] * values[:, 0].conj()
    mean = cross.mean(axis=0)
    # Neighbouring subcarriers give a delay that needs no unwrapping, and a line fit refines it.
    steps_hz = np.diff(frequency_hz)
    near = steps_hz < 1.5 * steps_hz.min()
    slope = np.angle(np.vdot(mean[:-1][near], mean[1:][near])) / steps_hz.min()
    level = mean * np.exp(-1j * slope * frequency_hz)
    slope += np.polyfit(frequency_hz, np.angle(level * level.sum().conj()), 1)[0]
    each = np.mean(cross * np.exp(-1j * slope * frequency_hz), axis=-1)

    first, second = np.mean(np.abs(values) ** 2, axis=(0, 2))
    if not abs(each.mean()) > _LEAST_COHERENCE * np.sqrt(first * second) or not (
        1 / _MOST_IMBALANCE < second / first < _MOST_IMBALANCE
    ):
        raise JobError("the two channels do not carry the same signal: check the splitter's cables")
    scatter_deg = np.std(np.angle(each * each.sum().conj(), deg=True)) / np.sqrt(len(each))
    return Calibration(
        serial=serial,
        carrier_hz=carrier_hz,
        receive_gain_db=receive_gain_db,
        phase_deg=float(np.angle(each.sum(), deg=True)),
        phase_std_deg=float(np.hypot(scatter_deg, _REPEATABILITY_DEG)),
        imbalance_db=float(10 * np.log10(second / first)),
        delay_s=float(-slope / (2 * np.pi)),
    )


def true_reference_hz(assumed_hz: float, carrier_hz: float, cfo_hz: float) -> float:
    """A receiver's oscillator frequency, taking the transmitter's to be right.

    A receiver that runs fast tunes high, and so sees a negative carrier offset.

    Args:
        assumed_hz: The ``xo_correction`` that was in force when the offset was measured.
    """
    return assumed_hz * (1 - cfo_hz / carrier_hz)
