"""What a receiver's channels add to a signal, how to measure it and how to take it out again."""

from typing import Literal

import numpy as np

from radiotrack.errors import JobError
from radiotrack.rig.passband import Passband, smooth
from radiotrack.schema import Decibels, Positive, Table
from radiotrack.types import Complexes, Floats

_LEAST_COHERENCE = 0.9
_MOST_IMBALANCE = 4.0
"""In power. More than this is a loose cable, with the other channel leaking in."""
_MOST_RIPPLE = 0.03
"""RMS of the ratio of two channels behind a splitter, beyond its noise: across the band, where it
is worth 1.2°, and in phase from capture to capture."""
NOT_CABLED = (
    "are the antennas still connected? Cable TX1 through the attenuator and the splitter to the "
    "receiver's inputs"
)
_REPEATABILITY_DEG = 0.9
"""How well a Pluto's phase is reported to come back at the same LO and gain."""


class Calibration(Table):
    """One unit at one setting: its second receive channel against the first, and its passband."""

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
    channels: Literal[1, 2] = 2
    """How many were measured. With one, only the passband is known."""
    passband: Passband | None = None
    """What the filters of the transmitter and this receiver do to every channel."""

    def fits(self, serial: str, carrier_hz: float, receive_gain_db: float) -> bool:
        """Whether it holds for this unit and setting. One gain step can move the phase 17°.

        Nothing holds for a unit with no serial number, which could be any.
        """
        return (
            bool(serial)
            and serial == self.serial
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
        JobError: If the channels do not carry the same signal, or it came through the air.
    """
    cross = values[:, 1] * values[:, 0].conj()
    mean = cross.mean(axis=0)
    # Neighbouring subcarriers give a delay that needs no unwrapping, and a line fit refines it.
    steps_hz = np.diff(frequency_hz)
    near = steps_hz < 1.5 * steps_hz.min()
    slope = np.angle(np.vdot(mean[:-1][near], mean[1:][near])) / steps_hz.min()
    level = mean * np.exp(-1j * slope * frequency_hz)
    slope += np.polyfit(frequency_hz, np.angle(level * level.sum().conj()), 1)[0]
    level = cross * np.exp(-1j * slope * frequency_hz)
    each = level.mean(axis=-1)

    first, second = np.mean(np.abs(values) ** 2, axis=(0, 2))
    if not abs(each.mean()) > _LEAST_COHERENCE * np.sqrt(first * second) or not (
        1 / _MOST_IMBALANCE < second / first < _MOST_IMBALANCE
    ):
        raise JobError(
            "the two channels do not carry the same signal: check the splitter's cables, and that "
            "no antenna is connected"
        )
    _refuse_the_air(level / each.mean(), np.abs(values[:, 0]) ** 2 / first, frequency_hz)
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


def _refuse_the_air(cross: Complexes, power: Floats, frequency_hz: Floats) -> None:
    """Behind a splitter, the ratio of two channels is the same at every frequency and time.

    Args:
        cross: ``[capture, subcarrier]`` the second times the first's conjugate, with a mean of 1.
        power: Likewise, of the first.
    """
    ratio = cross / power.mean(axis=0)
    each = ratio.mean(axis=-1)
    noise = np.std(ratio - ratio.mean(axis=0) - each[:, None] + each.mean())
    points = smooth(ratio.mean(axis=0), frequency_hz)
    if np.std(points) > _MOST_RIPPLE + 3 * noise * np.sqrt(len(points) / ratio.size):
        raise JobError(f"the two channels differ across the band, as multipath does: {NOT_CABLED}")
    if np.std(np.angle(each)) > _MOST_RIPPLE + 3 * noise / np.sqrt(ratio.shape[1]):
        raise JobError(f"the phase between the two channels does not hold still: {NOT_CABLED}")


def true_reference_hz(assumed_hz: float, carrier_hz: float, cfo_hz: float) -> float:
    """A receiver's oscillator frequency, taking the transmitter's to be right.

    A receiver that runs fast tunes high, and so sees a negative carrier offset.

    Args:
        assumed_hz: The ``xo_correction`` that was in force when the offset was measured.
    """
    return assumed_hz * (1 - cfo_hz / carrier_hz)
