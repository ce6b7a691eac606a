"""What the controllers of one-bit panels share: quantising, and trying again after a failure."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from radiotrack.errors import DeviceError, InputError
from radiotrack.ris.panel import nearest_states
from radiotrack.types import Bools, Complexes

log = logging.getLogger(__name__)


class OneBitController(ABC):
    """A panel whose elements are off or on. Its link fails with ``OSError``.

    A profile that is not acknowledged is sent once more on a new connection, so that a late
    acknowledgement is never taken for that of the next one.
    """

    def __init__(
        self, name: str, uri: str, shape: tuple[int, int], states: Complexes | None
    ) -> None:
        self.label = f"surface {name} at {uri}"
        if states is None or len(states) != 2:
            raise InputError(f"{self.label} has two states, but the rig does not give it two")
        self._shape = shape
        self._states = states
        self._staged: Bools | None = None
        try:
            self._connect()
        except OSError as error:
            self.close()
            raise DeviceError(f"{self.label} does not answer: {error}") from None

    def apply(self, profile: Complexes) -> Complexes:
        """Switch to the states nearest to ``[element]``, and return them once acknowledged."""
        return self._deliver(self._send, self._quantised(profile))

    @property
    def latches(self) -> bool:
        """Whether one strobe switches every element."""
        return False

    def stage(self, profile: Complexes) -> None:
        """Send as much of ``[element]`` as can go without the panel switching."""
        self._staged = on = self._quantised(profile)
        try:
            self._send_ahead(on)
        except OSError:
            self.close()  # the latch then fails, and sends it afresh

    def latch(self) -> Complexes:
        """Switch to what was staged, and return it once acknowledged."""
        on, self._staged = self._staged, None
        if on is None:
            raise InputError(f"{self.label} has no profile staged")
        return self._deliver(self._send_rest, on)

    def _quantised(self, profile: Complexes) -> Bools:
        columns, rows = self._shape
        if profile.shape != (columns * rows,) or not np.isfinite(profile).all():
            raise InputError(f"{self.label} takes {columns * rows} finite coefficients")
        return nearest_states(profile, self._states).astype(bool).reshape(rows, columns)

    def _deliver(self, send: Callable[[Bools], None], on: Bools) -> Complexes:
        try:
            send(on)
        except OSError as error:
            log.warning("%s: %s; connecting again", self.label, error)
            self._send_afresh(on)
        return self._states[on.ravel().astype(int)]

    def _send_ahead(self, on: Bools) -> None:  # noqa: B027 (some protocols have no such part)
        """The part of :meth:`_send` that switches nothing."""

    def _send_rest(self, on: Bools) -> None:
        """What :meth:`_send_ahead` left."""
        self._send(on)

    def _send_afresh(self, on: Bools) -> None:
        self.close()
        try:
            self._connect()
            self._send(on)
        except OSError as error:
            self.close()
            raise DeviceError(f"{self.label} failed: {error}") from None

    @abstractmethod
    def _connect(self) -> None:
        """Open the link, with no reply to an earlier command still to come."""

    @abstractmethod
    def _send(self, on: Bools) -> None:
        """Send ``[row, column]`` as seen from the front, and wait for the acknowledgement."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the device. Safe to call twice."""
