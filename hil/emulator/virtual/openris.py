"""The socket server of an OpenRIS controller, on a loopback port."""

import socket
from collections.abc import Callable

import numpy as np

from hil.emulator.virtual.faults import Faults, Silence, is_due
from hil.emulator.virtual.serving import LoopbackServer
from radiotrack.types import Ints

_MESSAGE_BYTES = 1025


class VirtualOpenRis:
    """Serves ``tiles`` side by side at ``uri``, and gives ``switch`` each ``[element]`` state.

    Attributes:
        silence: Makes it stop answering.
    """

    def __init__(
        self, switch: Callable[[Ints], object], faults: Faults | None = None, tiles: int = 1
    ) -> None:
        self._switch = switch
        self._faults = faults or Faults()
        self.silence = Silence(self._faults)
        self._cells = np.zeros((tiles, 16, 16), int)
        self._messages = 0
        self._server = LoopbackServer(self._serve)
        self.uri = f"openris://127.0.0.1:{self._server.port}"

    def close(self) -> None:
        """Stop serving."""
        self.silence.end()
        self._server.close()

    def _serve(self, link: socket.socket) -> None:
        while message := link.recv(_MESSAGE_BYTES):
            self.silence.sit_out()
            self._messages += 1
            if len(message) != _MESSAGE_BYTES or is_due(self._messages, self._faults.drop_every):
                continue
            tile, digits = message[:2], message[2:].replace(b";", b" ").split()
            known = tile.isdigit() and 1 <= int(tile) <= len(self._cells)
            if not known or len(digits) != 512 or not set(digits) <= {b"0", b"1"}:
                link.sendall(b"b")
                return
            # Undo the steps of the project's example, and keep one polarisation.
            bits = (np.array(digits) == b"1").reshape(16, 32)[::-1, ::-1]
            self._cells[int(tile) - 1] = np.fliplr(bits[:, ::2].T)
            self._switch(np.hstack(list(self._cells)).ravel())
            link.sendall(b"a")
