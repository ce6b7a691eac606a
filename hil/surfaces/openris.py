"""The OpenRIS tiles of Rains et al., through the socket server on their Raspberry Pi."""

import re
import socket
from contextlib import suppress

import numpy as np

from hil.surfaces.onebit import OneBitController
from radiotrack.errors import InputError
from radiotrack.types import Bools, Complexes

_TILE = 16
_URI = re.compile(r"openris://([\w.-]+)(?::(\d{1,5}))?(?:/([1-3](?:,[1-3])*)?)?")
_PORT = 13591


def message(tile: int, on: Bools) -> bytes:
    """The 1025 bytes that set one tile to ``[row, column]``, in both polarisations.

    The project's example mirrors the cells left to right, transposes them and turns the result by
    180°. Together that is a quarter turn clockwise.
    """
    digits = np.repeat(np.rot90(on, -1), 2, axis=1).astype(int)
    return f"{tile:02d}{';'.join(' '.join(map(str, row)) for row in digits)}".encode()


class OpenRis(OneBitController):
    """The controller at ``openris://HOST[:PORT][/TILES]``.

    ``TILES`` lists the tiles' numbers from left to right as seen from the front, as in ``/2,1``.
    Without it they count up from 1.
    """

    def __init__(
        self,
        name: str,
        uri: str,
        shape: tuple[int, int],
        states: Complexes | None,
        timeout_s: float = 2.0,
    ) -> None:
        match = _URI.fullmatch(uri)
        if match is None or not 0 < int(match[2] or _PORT) < 2**16:
            raise InputError(f"surface {name}: {uri!r} is not openris://HOST[:PORT][/TILES]")
        self._address = match[1], int(match[2] or _PORT)
        listed = match[3].split(",") if match[3] else ["1", "2", "3"][: shape[0] // _TILE]
        self._tiles = [int(tile) for tile in dict.fromkeys(listed)]
        if tuple(shape) != (_TILE * len(self._tiles), _TILE):
            raise InputError(
                f"surface {name}: {uri} is one to three 16×16 tiles side by side, "
                f"which does not make {shape[0]}×{shape[1]}"
            )
        self._timeout_s = timeout_s
        self._link: socket.socket | None = None
        self._awaiting = False
        super().__init__(name, uri, shape, states)

    @property
    def latches(self) -> bool:
        """Each tile has a message and a strobe of its own."""
        return len(self._tiles) == 1

    def close(self) -> None:
        """Disconnect. The tiles keep their profile."""
        link, self._link = self._link, None
        if link is not None:
            # Closing on an acknowledgement that is unread or still to come resets the connection,
            # and that ends the server's program.
            with link, suppress(OSError):
                link.shutdown(socket.SHUT_WR)
                if self._awaiting:
                    link.settimeout(self._timeout_s / 2)
                    link.recv(1)
        self._awaiting = False

    def _connect(self) -> None:
        self._link = socket.create_connection(self._address, self._timeout_s)
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _send(self, on: Bools) -> None:
        if self._link is None:
            raise ConnectionError("not connected")
        for tile, cells in zip(self._tiles, np.hsplit(on, len(self._tiles)), strict=True):
            self._awaiting = True
            # The server drops a message that does not arrive in one piece.
            self._link.sendall(message(tile, cells))
            reply = self._link.recv(1)
            self._awaiting = False
            if reply != b"a":
                raise ConnectionError(f"tile {tile} refused the profile")
