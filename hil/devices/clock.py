"""The time of a run, in seconds from when the transmitters start."""

import time
from typing import Protocol


class Clock(Protocol):
    """Real or simulated time."""

    def now(self) -> float:
        """The present."""

    def wait_until(self, time_s: float) -> None:
        """Return no earlier than this."""


class WallClock:
    """Real time, from when it is made."""

    def __init__(self) -> None:
        self._origin_s = time.monotonic()

    def now(self) -> float:
        """The present."""
        return time.monotonic() - self._origin_s

    def wait_until(self, time_s: float) -> None:
        """Sleep until then."""
        time.sleep(max(0.0, time_s - self.now()))
