"""An OpenSourceRIS panel, firmware 1.1, on a pseudo-terminal."""

import os
import re
import select
import threading
import tty
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hil.emulator.virtual.faults import Faults, Silence, is_due
from radiotrack.types import Ints

_FIFO = 128
_BANNER = b"\nOpen Source RIS\nFirmware version: 1.1\nRow count: 16\nColumn count: 16\n\n#READY!\n"
_ALLOWED = {b"!": re.compile(rb"[0-9A-Z=-]"), b"?": re.compile(rb"[A-Z]")}


class VirtualOpenSourceRis:
    """Serves the panel's serial protocol at ``uri``, and gives ``switch`` each ``[element]`` state.

    Attributes:
        silence: Makes it stop answering.
    """

    def __init__(self, switch: Callable[[Ints], object], faults: Faults | None = None) -> None:
        self._switch = switch
        self._faults = faults or Faults()
        self.silence = Silence(self._faults)
        self._pattern = bytes(32)
        self._line = b""
        self._profiles = 0
        # Holding the client's end open too keeps the terminal alive between clients.
        self._terminal, self._port = os.openpty()
        tty.setraw(self._port)
        os.set_blocking(self._terminal, False)
        self.uri = f"opensourceris:{os.ttyname(self._port)}"
        self._stop, self._stopper = os.pipe()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop serving, as if unplugged. Safe to call twice."""
        if not self._thread.is_alive():
            return
        self.silence.end()
        os.write(self._stopper, b"\0")
        self._thread.join()
        for descriptor in (self._terminal, self._port, self._stop, self._stopper):
            os.close(descriptor)

    def _serve(self) -> None:
        while self._stop not in select.select([self._terminal, self._stop], [], [])[0]:
            # A client may flush what was about to be read.
            with suppress(BlockingIOError):
                for character in os.read(self._terminal, 4096).upper():
                    self._take(bytes([character]))

    def _take(self, character: bytes) -> None:
        """One step of the firmware's receiver: any character out of place discards the command."""
        line, self._line = self._line, b""
        if not line:
            self._line = character if character in _ALLOWED else b""
        elif character == b"\n":
            self.silence.sit_out()
            if reply := self._execute(line):
                with suppress(BlockingIOError):  # a UART drops what nobody reads
                    os.write(self._terminal, reply)
        elif len(line) < _FIFO and _ALLOWED[line[:1]].fullmatch(character):
            self._line = line + character

    def _execute(self, line: bytes) -> bytes | None:
        if re.fullmatch(rb"!0X[0-9A-F]{64}", line):
            self._profiles += 1
            if is_due(self._profiles, self._faults.drop_every):
                return None
            self._show(bytes.fromhex(line[3:].decode()))
            return b"#OK\n"
        if line == b"!RESET":
            self._show(bytes(32))
            return _BANNER
        return {
            b"?PATTERN": b"#0X" + self._pattern.hex().upper().encode() + b"\n",
            b"?SERIALNO": b"#SerNo:   0\n",
            b"?VEXT": b"#09.00 V\n",
        }.get(line)

    def _show(self, pattern: bytes) -> None:
        self._pattern = pattern
        self._switch(np.unpackbits(np.frombuffer(pattern, np.uint8)))
