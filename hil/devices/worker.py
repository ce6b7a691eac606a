"""A thread that carries plans out one after another, while its caller does the maths."""

import sys
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Protocol, Self

from hil.devices.clock import WallClock
from hil.radios.safety import uninterrupted
from radiotrack.epoch import Capture, Plan

Done = tuple[Plan, dict[str, Capture]]
"""A plan as it was applied, and the capture of each receiver."""
Execute = Callable[[Plan], Done]

_HANDOVER_S = 1e-4
"""How long the maths may keep the interpreter from the devices. Python's own 5 ms are a whole
capture of ``bench-walk``, whose switch must land within it."""
_PATIENCE_S = 1.0
"""How long a device that hangs may keep the transmitters from being silenced."""


class Backlog(Protocol):
    """Plans that are carried out in the order in which they were given."""

    def submit(self, plan: Plan) -> None:
        """Have it carried out after those before it."""

    def collect(self) -> Done:
        """Wait for the oldest, or raise what its devices raised."""


class Inline:
    """A :class:`Backlog` for simulated time, in which nothing is waited for."""

    def __init__(self, execute: Execute) -> None:
        self._execute = execute
        self._plans: list[Plan] = []

    def submit(self, plan: Plan) -> None:
        """Keep it until it is asked for."""
        self._plans.append(plan)

    def collect(self) -> Done:
        """Carry out the oldest."""
        return self._execute(self._plans.pop(0))


class Worker:
    """A :class:`Backlog` for real time. Within its ``with`` block the devices are its alone.

    Leaving the block stops ``clock``, which abandons the plan in hand at its next slot.
    """

    def __init__(self, execute: Execute, clock: WallClock) -> None:
        self._execute, self._clock = execute, clock
        self._plans: SimpleQueue[Plan | None] = SimpleQueue()
        self._done: SimpleQueue[Done | BaseException] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="devices", daemon=True)
        self._usual_handover_s = sys.getswitchinterval()

    def __enter__(self) -> Self:
        sys.setswitchinterval(_HANDOVER_S)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted():
            self._clock.stop()
            self._plans.put(None)
            self._thread.join(_PATIENCE_S)
            sys.setswitchinterval(self._usual_handover_s)

    def submit(self, plan: Plan) -> None:
        """Have it carried out after those before it, unless one of them fails."""
        self._plans.put(plan)

    def collect(self) -> Done:
        """Wait for the oldest, or raise what its devices raised."""
        if isinstance(done := self._done.get(), BaseException):
            raise done
        return done

    def _work(self) -> None:
        try:
            while (plan := self._plans.get()) is not None:
                self._clock.wait_until(0.0)  # raises once the clock has been stopped
                self._done.put(self._execute(plan))
        except BaseException as error:
            self._done.put(error)
