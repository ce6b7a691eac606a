"""The OpenSourceRIS panel of Heinrichs, Sezgin and Kronberger, on its USB serial port."""

import time
from contextlib import suppress

import numpy as np
import serial
from serial.urlhandler import protocol_socket

from hil.surfaces.onebit import OneBitController
from radiotrack.errors import InputError
from radiotrack.ris.panel import PANELS
from radiotrack.types import Bools, Complexes

_BAUD = 115_200


def _command(on: Bools) -> bytes:
    return b"!0x" + np.packbits(on).tobytes().hex().upper().encode()


class OpenSourceRis(OneBitController):
    """The controller at ``opensourceris:PORT``, such as ``/dev/ttyUSB0`` or ``COM3``.

    ``socket://HOST:PORT`` reaches a serial port that is served over TCP.

    The firmware ignores a command that it does not like, ends one with LF alone, and takes one at
    a time.
    """

    def __init__(
        self,
        name: str,
        uri: str,
        shape: tuple[int, int],
        states: Complexes | None,
        timeout_s: float = 2.0,
    ) -> None:
        port = uri.partition(":")[2]
        if not port:
            raise InputError(f"surface {name}: give a port, as in opensourceris:/dev/ttyUSB0")
        if tuple(shape) != PANELS["opensourceris"].shape:
            raise InputError(
                f"surface {name}: an OpenSourceRIS is 16×16, not {shape[0]}×{shape[1]}"
            )
        self._timeout_s = timeout_s
        kind = protocol_socket.Serial if port.startswith("socket://") else serial.Serial
        self._port = kind(
            baudrate=_BAUD, timeout=timeout_s / 10, write_timeout=timeout_s, exclusive=True
        )
        self._port.port = port
        super().__init__(name, uri, shape, states)

    @property
    def latches(self) -> bool:
        """A command waits for its LF, and then one strobe switches all the elements."""
        return True

    def pattern(self) -> Bools:
        """``[row, column]`` states that the panel says are in force."""
        digits = self._ask(b"?Pattern", b"#0X").decode()
        return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8)).reshape(16, 16) > 0

    def close(self) -> None:
        """Let go of the port. The panel keeps its profile."""
        self._port.close()

    def _connect(self) -> None:
        self._port.open()
        # The USB bridge otherwise holds each reply back for 16 ms. Only Linux has the switch.
        with suppress(ValueError, AttributeError, NotImplementedError):
            self._port.set_low_latency_mode(True)
        # CR discards what is left of a command. Replies come in order, so the answer to a question
        # is behind any late acknowledgement.
        self._ask(b"\r?Pattern", b"#0X")

    def _send(self, on: Bools) -> None:
        self._ask(_command(on), b"#OK")

    def _send_ahead(self, on: Bools) -> None:
        self._port.write(b"\r" + _command(on))  # CR discards one that was staged in vain

    def _send_rest(self, on: Bools) -> None:
        self._ask(b"", b"#OK")

    def _ask(self, command: bytes, reply: bytes) -> bytes:
        """Send a line, and return the rest of the first line that starts with ``reply``."""
        if not self._port.is_open:
            raise ConnectionError("not connected")
        self._port.read(self._port.in_waiting)
        self._port.write(command + b"\n")
        deadline = time.monotonic() + self._timeout_s
        heard = b""
        while time.monotonic() < deadline:
            *lines, heard = (heard + self._port.read(self._port.in_waiting or 1)).split(b"\n")
            for line in lines:
                if line.startswith(reply):
                    return line.removeprefix(reply)
        raise TimeoutError("no answer in time")
