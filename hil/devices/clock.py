"""The time of a run, in seconds from when the transmitters start."""

import logging
import statistics
import time
from collections import deque
from typing import Protocol

from radiotrack.errors import JobError
from radiotrack.tracker.alert import Alert

logger = logging.getLogger(__name__)

_SLOTS_TIMED = 7
"""Their median counts, so neither the first capture nor one hiccup does."""
_NAP_S = 0.05
"""The longest that a thread sleeps on after its clock has been stopped."""


class Clock(Protocol):
    """Real or simulated time."""

    def now(self) -> float:
        """The present."""

    def wait_until(self, time_s: float) -> None:
        """Return no earlier than this."""


class WallClock:
    """Real time, from when it is made. On Windows ``time.monotonic`` may tick every 15.6 ms."""

    def __init__(self) -> None:
        self._origin_s, self._is_stopped = time.perf_counter(), False

    def now(self) -> float:
        """The present."""
        return time.perf_counter() - self._origin_s

    def wait_until(self, time_s: float) -> None:
        """Sleep until then. Once the clock has been stopped, this is a ``JobError``."""
        while not self._is_stopped:
            if (left_s := time_s - self.now()) <= 0:
                return
            time.sleep(min(left_s, _NAP_S))
        raise JobError("the run has been stopped")

    def set(self, now_s: float) -> None:
        """Agree with a better clock."""
        self._origin_s = time.perf_counter() - now_s

    def stop(self) -> None:
        """End every wait, in any thread."""
        self._is_stopped = True


class SlotTimer:
    """Warns, once, when the devices take longer over a slot than the rig says."""

    def __init__(self, slot_s: float) -> None:
        self._slot_s = slot_s
        self.alert: Alert | None = None
        self._taken_s: deque[float] = deque(maxlen=_SLOTS_TIMED)

    def add(self, taken_s: float) -> None:
        """Note how long one slot's profiles and captures took, without its waiting."""
        self._taken_s.append(taken_s)
        if len(self._taken_s) < _SLOTS_TIMED or self.alert:
            return
        if (usual_s := statistics.median(self._taken_s)) > self._slot_s:
            message = ": ".join(overrun(usual_s, self._slot_s))
            self.alert = Alert("slow_slots", "timing", message, distrusts=False)
            logger.warning("%s", message)


def overrun(taken_s: float, slot_s: float) -> tuple[str, str]:
    """What it means that a slot takes too long, and what to do."""
    return (
        f"a slot takes {taken_s * 1e3:.1f} ms, longer than the rig's {slot_s * 1e3:g} ms, so "
        "epochs come late and a mover goes further within each",
        f"raise rig.timing.slot_s to {1.1 * taken_s:.2g}, capture fewer periods, or lower the "
        "latency timer of a panel's serial port",
    )
