"""Follow the delay of a switch through a run, from where its jumps fall in their captures."""

import statistics
import threading
from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np

from radiotrack.epoch import ACKNOWLEDGED, Epoch, Fault
from radiotrack.ofdm.pilots import Pilot
from radiotrack.ofdm.receiver import Receivers
from radiotrack.ofdm.switching import EDGE, Jumps
from radiotrack.rig import Rig
from radiotrack.tracker.alert import Alert

TRIGGERED = "triggered_s"
"""A note of a plan as applied: ``[slot]`` time from the start of the capture to the trigger."""
EARLIEST_DELAY_S = -5e-3
"""A capture starts about 1 ms after it is asked for, and a slow host may take a few more."""

_MEMORY = 32
"""Jumps of each surface whose median is taken, so that a trigger that was held up counts little."""
_PATIENCE_S = 2.0
"""Once jumps have been found, a shorter time without any is taken for a blockage."""


def trial_delays_s(capture_s: float, latest_s: float) -> list[float]:
    """Delays to aim with, one of which puts any switch inside a capture. The likeliest is first."""
    step_s = (0.5 - EDGE) * capture_s
    steps = range(int(np.ceil(EARLIEST_DELAY_S / step_s)), int(max(latest_s, 0) / step_s) + 2)
    return [step * step_s for step in sorted(steps, key=abs)]


class SwitchDelay:
    """The delay that triggers are aimed with. It starts as ``rig.timing.switch_delay_s``.

    It moves to where the jumps are, and is searched for while there are none. One thread may read
    it while another adds to it.
    """

    def __init__(self, rig: Rig) -> None:
        self._stated_s = self._found_s = rig.timing.switch_delay_s
        self._capture_s, self._lock = rig.waveform.capture_s, threading.Lock()
        self._delays_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_MEMORY))
        self._last_jump_s = self._last_miss_s = -np.inf
        self._acknowledged_s, self._trials = 0.0, 0

    def next_s(self) -> float:
        """That for the next epoch. A search comes back to the last good one every other epoch."""
        with self._lock:
            if not self._last_miss_s > self._last_jump_s + _PATIENCE_S:
                return self._found_s
            # No switch comes after its own acknowledgement.
            trials_s = trial_delays_s(self._capture_s, self._acknowledged_s)
            if self._delays_s:
                trials_s = [each for trial_s in trials_s for each in (trial_s, self._found_s)]
            self._trials += 1
            return trials_s[(self._trials - 1) % len(trials_s)]

    def add(self, epoch: Epoch, jumps: Jumps) -> None:
        """Take what one receiver found in an epoch."""
        plan, faults = epoch.plan, jumps.response.faults
        delays_s = jumps.instant_s - plan.notes[TRIGGERED][:, None]
        with self._lock:
            if not np.isfinite(delays_s).any():
                # A capture with any other fault says nothing of the switch.
                if ((faults & ~int(Fault.NO_SWITCH)) == 0).any():
                    self._last_miss_s = plan.centre_s
                    waits_s = plan.notes[ACKNOWLEDGED] - plan.notes[TRIGGERED]
                    self._acknowledged_s = float(np.median(waits_s))
                return
            if self._trials:
                self._delays_s.clear()
            self._last_jump_s, self._trials = plan.centre_s, 0
            for slot, stream in np.argwhere(np.isfinite(delays_s)).tolist():
                self._delays_s[stream].append(float(delays_s[slot, stream]))
            # One trigger serves every surface, so it is aimed between the first and the last.
            usual_s = [statistics.median(each) for each in self._delays_s.values()]
            between_s = (min(usual_s) + max(usual_s)) / 2
            if abs(between_s - self._found_s) > EDGE * self._capture_s:
                self._found_s = between_s

    def alerts(self) -> Iterator[Alert]:
        """A warning if the rig's delay would have put the switches in a capture's outer half."""
        if abs(self._found_s - self._stated_s) > self._capture_s / 4:
            message = (
                f"the surfaces switch {self._found_s * 1e3:.1f} ms after their trigger, and not "
                f"{self._stated_s * 1e3:g} ms. The run followed that, but `sweep` and `calibrate` "
                f"do not: set rig.timing.switch_delay_s to {self._found_s:.2g}"
            )
            yield Alert("switch_delay", "timing", message, distrusts=False)


class FollowingReceivers(Receivers):
    """Receivers that tell a :class:`SwitchDelay` of every jump."""

    def __init__(self, rig: Rig, pilot: Pilot, delay: SwitchDelay) -> None:
        super().__init__(rig, pilot)
        self._delay = delay

    def jumps(self, receiver: str, epoch: Epoch) -> Jumps:
        """As they are without it."""
        found = super().jumps(receiver, epoch)
        self._delay.add(epoch, found)
        return found
