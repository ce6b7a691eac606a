"""Silence every transmitter however the process ends, in a library user's program too.

A Pluto repeats its buffer and leaks its LO until told otherwise. Nothing here can act on
``kill -9``: the unit then drops the buffer with the connection, but its LO leaks on at the gain
that it had, until ``radiotrack silence``.
"""

import atexit
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def close_at_exit(close: Callable[[], None]) -> None:
    """Have ``close`` called at exit, and make termination signals exit by that road.

    A handler that the program has installed is left alone. Only the main thread can install one.
    """
    atexit.register(close)
    if threading.current_thread() is threading.main_thread():
        for number in _TERMINATIONS:
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, _exit)


def forget(close: Callable[[], None]) -> None:
    """Undo :func:`close_at_exit` for a radio that is closed."""
    atexit.unregister(close)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back until the block ends, so that a second one cannot cut it."""
    held: list[int] = []
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(held[0]) if held else None)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, *_TERMINATIONS):
                if signal.getsignal(number) is not None:
                    before = signal.signal(number, lambda caught, _: held.append(caught))
                    stack.callback(signal.signal, number, before)
        yield


def _exit(number: int, _: FrameType | None) -> None:
    raise SystemExit(128 + number)
