"""Captures at set times, on the clock that a rig's radios share."""

from collections.abc import Mapping

import numpy as np

from hil.devices.clock import WallClock
from hil.radios.base import TimedRadio
from radiotrack.epoch import Capture
from radiotrack.rig import Rig
from radiotrack.types import Floats


class SharedTime:
    """The time of a run as its timed receivers keep it. The host's clock is made to follow.

    The run's zero is a whole number of periods after each one's, so a period of the pilot starts
    there. Receivers that name the same clock have the same zero.
    """

    def __init__(self, rig: Rig, receivers: Mapping[str, TimedRadio], clock: WallClock) -> None:
        self.receivers, self._clock, self._waveform = receivers, clock, rig.waveform
        period_s = rig.waveform.period / rig.waveform.sample_rate_hz
        clocks = {name: rig.radios[name].clock or (name,) for name in receivers}
        periods = {clocks[name]: e.earliest_s() // period_s for name, e in receivers.items()}
        self._origins_s = {name: periods[clock] * period_s for name, clock in clocks.items()}

    def attainable(self, time_s: Floats) -> Floats:
        """``[slot]`` times on whole samples, all put off alike if the first is too soon."""
        earliest_s = max(e.earliest_s() - self._origins_s[n] for n, e in self.receivers.items())
        rate_hz = self._waveform.sample_rate_hz
        self._clock.set(earliest_s)
        return np.ceil((time_s + max(0.0, earliest_s - time_s[0])) * rate_hz) / rate_hz

    def capture(self, receiver: str, time_s: Floats) -> Capture:
        """One slot from each of the ``[slot]`` times of the run."""
        radio = self.receivers[receiver]
        return radio.capture_sequence(self._waveform.samples, self._origins_s[receiver] + time_s)
