"""The time that emulated devices live in."""

import threading
import time
from collections.abc import Collection

import numpy as np

from radiotrack.errors import InputError
from radiotrack.limits import MAX_SLOTS, check_size
from radiotrack.types import Floats

_MAX_TIME_S = 1e5


class Timeline:
    """Simulated time moves only with :meth:`advance`; paced time follows the wall clock.

    Where captures span a switch, triggers and captures take time, which :meth:`advance` catches up
    with.
    """

    def __init__(self, receivers: Collection[str], *, paced: bool) -> None:
        self._receivers, self._paced, self._lock = receivers, paced, threading.Lock()
        self.restart()

    def restart(self) -> None:
        """Start from zero."""
        self._origin_s, self._now_s, self._busy_s = time.perf_counter(), 0.0, 0.0
        self._armed_s: dict[str, float] = {}

    @property
    def now_s(self) -> float:
        """The world's time."""
        return time.perf_counter() - self._origin_s if self._paced else self._now_s

    def advance(self, time_s: float) -> None:
        """Move simulated time on."""
        self._now_s = max(self._now_s, self._busy_s, float(checked_times(np.array([time_s]))[0]))

    def occupy(self, until_s: float) -> None:
        """A device is busy until then."""
        if self._paced:
            time.sleep(max(0.0, until_s - self.now_s))
        else:
            with self._lock:
                self._busy_s = max(self._busy_s, until_s)

    def arm(self, time_s: float) -> None:
        """Start each receiver's next burst then, whenever it is asked for."""
        start_s = float(checked_times(np.array([time_s]))[0])
        self._armed_s = dict.fromkeys(self._receivers, start_s)

    def start_burst(self, radio: str) -> Floats:
        """``[1]`` the time at which a burst that is asked for now begins."""
        return np.array([self._armed_s.pop(radio, self.now_s)])


def checked_times(time_s: Floats) -> Floats:
    """``[slot]`` times, unless they are too many or out of range."""
    if time_s.ndim != 1 or not len(time_s) or not ((time_s >= 0) & (time_s <= _MAX_TIME_S)).all():
        raise InputError(f"expected times between 0 and {_MAX_TIME_S:g} s")
    check_size("slots", len(time_s), MAX_SLOTS)
    return time_s
