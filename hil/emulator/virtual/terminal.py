"""A virtual serial port: a pseudo-terminal, or a socket where the system has none."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from hil.emulator.virtual.serving import LoopbackServer

Respond = Callable[[bytes], bytes]
"""Takes what has arrived, and gives what to send back."""


class SerialPort(Protocol):
    """The device's end. ``name`` is what pyserial opens."""

    name: str

    def close(self) -> None: ...


def serial_port(respond: Respond) -> SerialPort:
    """Serve a device on a port that is as near to a real one as this system allows."""
    if sys.platform != "win32":
        with suppress(OSError, AttributeError):  # some containers have none either
            return _PseudoTerminal(respond)
    return _Socket(respond)


class _Socket:
    def __init__(self, respond: Respond) -> None:
        def serve(link: socket.socket) -> None:
            while data := link.recv(4096):
                link.sendall(respond(data))

        self._server = LoopbackServer(serve)
        self.name = f"socket://127.0.0.1:{self._server.port}"

    def close(self) -> None:
        self._server.close()


if sys.platform != "win32":
    import tty

    class _PseudoTerminal:
        def __init__(self, respond: Respond) -> None:
            # Holding the client's end open too keeps the terminal alive between clients.
            self._terminal, self._port = os.openpty()
            tty.setraw(self._port)
            os.set_blocking(self._terminal, False)
            self.name = os.ttyname(self._port)
            self._stop, self._stopper = os.pipe()
            self._thread = threading.Thread(target=self._serve, args=(respond,), daemon=True)
            self._thread.start()

        def close(self) -> None:
            if not self._thread.is_alive():
                return
            os.write(self._stopper, b"\0")
            self._thread.join()
            for descriptor in (self._terminal, self._port, self._stop, self._stopper):
                os.close(descriptor)

        def _serve(self, respond: Respond) -> None:
            while self._stop not in select.select([self._terminal, self._stop], [], [])[0]:
                # A client may flush what was about to be read, and a UART drops what nobody reads.
                with suppress(BlockingIOError):
                    os.write(self._terminal, respond(os.read(self._terminal, 4096)))
