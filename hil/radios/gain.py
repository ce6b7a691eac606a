"""Find a fixed receive gain. Automatic control would change the phase between channels unseen."""

from dataclasses import replace

import numpy as np

from firmware_configs.profiles import receive_gain_range_db
from hil.radios.base import Radio, Tuning
from radiotrack.epoch import Fault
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
    lowest, highest = receive_gain_range_db(tuning.carrier_hz)
    gain = int(np.clip(round(tuning.receive_gain_db), lowest, highest))
    for _ in range(_MAX_STEPS):
        radio.tune(replace(tuning, receive_gain_db=float(gain)))
        if sending is not None:
            radio.transmit(sending)
        capture = radio.capture(samples)
        if capture.faults[0] & Fault.CLIPPED:
            if gain == lowest:
                raise JobError("the receiver clips at its lowest gain: add an attenuator")
            step = -_CLIPPED_STEP_DB
        else:
            peak = max(int(np.abs(capture.iq).max()), 1)
            step = int(np.floor(20 * np.log10(ADC_FULL_SCALE / peak) - headroom_db))
        better = int(np.clip(gain + step, lowest, highest))
        # The peak of a noisy signal varies, so a gain that is one step low is good enough.
        if better - gain in (0, 1):
            return float(gain)
        gain = better
    raise JobError("the signal's level keeps changing, so no fixed gain fits it")
