"""What gives a receiver's delays their zero: a shared clock, a cable, a fixed path, or nothing."""

from typing import Literal

import numpy as np

from radiotrack.channel.links import Link
from radiotrack.channel.paths import phasor
from radiotrack.estimation.peaks import interpolated_peak
from radiotrack.rig import Rig
from radiotrack.types import Complexes, Floats

Reference = Literal["clock", "cable", "direct path", "none"]

_OVERSAMPLING = 8


def reference_of(rig: Rig, link: Link) -> Reference:
    """With ``"none"``, only differences between the links of one capture are left."""
    receiver = link.receiver.node
    if rig.radios[receiver].reference == link.transmitter.node:
        return "cable"
    if rig.coherence(receiver) == "timed":
        return "clock"
    is_still = link.transmitter.is_fixed and link.receiver.is_fixed
    is_plain = not (link.transmitter.is_analogue or link.receiver.is_analogue)
    return "direct path" if rig.timing.sequenced and is_still and is_plain else "none"


def direct_length_m(link: Link) -> float:
    """Between the ends of a link, if both stand still."""
    return float(link.transmitter.mounted.distance_m(link.receiver.mounted))


def strongest_lengths_m(values: Complexes, waves_per_m: Floats) -> Floats:
    """``[slot]`` of the strongest path in ``[slot, channel, subcarrier]``, within a period."""
    steps = np.diff(waves_per_m)
    period_m = 1 / max(steps.min(), np.median(steps) / _OVERSAMPLING)
    count = int(_OVERSAMPLING * period_m * np.ptp(waves_per_m))
    trials_m = (np.arange(count) / count - 0.5) * period_m
    powers = (np.abs(values @ phasor(np.outer(waves_per_m, trials_m))) ** 2).sum(1)
    return trials_m[0] + interpolated_peak(powers)[1] * period_m / count
