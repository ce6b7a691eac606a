"""Find a fixed gain. Automatic control would change the phase between channels unseen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firmware_configs.profiles import receive_gain_range_db
from hil.radios.base import Radio, Tuning
from radiotrack.epoch import Capture, Fault
from radiotrack.errors import JobError
from radiotrack.types import ADC_FULL_SCALE, IQ

_CLIPPED_STEP_DB = 20
_MAX_STEPS = 10


def find_gain(
    radio: Radio,
    tuning: Tuning,
    samples: int = 2**14,
    *,
    headroom_db: float = 12.0,
    sending: IQ | None = None,
) -> float:
    """The highest receive gain that keeps the present signal's peak ``headroom_db`` below clipping.

    Run it with the strongest signal that the experiment will see. The radio is left at that gain.

    Args:
        tuning: The other settings, and the gain to start from.
        sending: What this same radio is to transmit meanwhile, since tuning silences it.
    """

    def capture_at(gain_db: float) -> Capture:
        radio.tune(replace(tuning, receive_gain_db=gain_db))
        if sending is not None:
            radio.transmit(sending)
        return radio.capture(samples)

    limits_db = receive_gain_range_db(tuning.carrier_hz)
    return settle_gain(capture_at, tuning.receive_gain_db, limits_db, headroom_db)


def settle_gain(
    capture_at: Callable[[float], Capture],
    start_db: float,
    limits_db: tuple[int, int],
    headroom_db: float,
    full_scale: int = ADC_FULL_SCALE,
    unsettled: str = "the signal's level keeps changing, so no fixed gain fits it",
) -> float:
    """Step any gain in whole decibels until captures have this headroom, or it is at its limit."""
    gain = int(np.clip(round(start_db), *limits_db))
    for _ in range(_MAX_STEPS):
        capture = capture_at(float(gain))
        if not capture.faults[0] & Fault.CLIPPED:
            step = int(np.floor(-peak_dbfs(capture.iq, full_scale) - headroom_db))
        elif gain > limits_db[0]:
            step = -_CLIPPED_STEP_DB
        else:
            raise JobError("the receiver clips at the lowest gain: add an attenuator")
        better = int(np.clip(gain + step, *limits_db))
        # The peak of a noisy signal varies, so a gain that is one step low is good enough.
        if better - gain in (0, 1):
            return float(gain)
        gain = better
    raise JobError(unsettled)


def peak_dbfs(iq: IQ, full_scale: int = ADC_FULL_SCALE) -> float:
    """The largest I or Q against a full scale, which is a Pluto's unless given."""
    return float(20 * np.log10(max(int(iq.max()), -int(iq.min()), 1) / full_scale))
