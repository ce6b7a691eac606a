"""An OpenSourceRIS panel, firmware 1.1, on a virtual serial port."""

import re
from collections.abc import Callable

import numpy as np

from hil.emulator.virtual.faults import Faults, Silence, is_due
from hil.emulator.virtual.terminal import serial_port
from radiotrack.types import Ints

COMMAND_S, REPLY_S = 68 * 10 / 115_200, 4 * 10 / 115_200
"""What a profile and its acknowledgement take on the line, at ten bits a character."""
_FIFO = 128
_BANNER = b"\nOpen Source RIS\nFirmware version: 1.1\nRow count: 16\nColumn count: 16\n\n#READY!\n"
_ALLOWED = {b"!": re.compile(rb"[0-9A-Z=-]"), b"?": re.compile(rb"[A-Z]")}


class VirtualOpenSourceRis:
    """Serves the panel's serial protocol at ``uri``, and gives ``switch`` each ``[element]`` state.

    Args:
        begin: Told when the first character of a profile arrives.

    Attributes:
        silence: Makes it stop answering.
    """

    def __init__(
        self,
        switch: Callable[[Ints], object],
        faults: Faults | None = None,
        begin: Callable[[], object] = lambda: None,
    ) -> None:
        self._switch, self._begin = switch, begin
        self._faults = faults or Faults()
        self.silence = Silence(self._faults)
        self._pattern = bytes(32)
        self._line = b""
        self._profiles = 0
        self._port = serial_port(self._respond)
        self.uri = f"opensourceris:{self._port.name}"

    def close(self) -> None:
        """Stop serving, as if unplugged. Safe to call twice."""
        self.silence.end()
        self._port.close()

    def _respond(self, data: bytes) -> bytes:
        return b"".join(self._take(bytes([character])) or b"" for character in data.upper())

    def _take(self, character: bytes) -> bytes | None:
        """One step of the firmware's receiver: any character out of place discards the command."""
        line, self._line = self._line, b""
        if not line:
            self._line = character if character in _ALLOWED else b""
            if character == b"!":
                self._begin()
        elif character == b"\n":
            self.silence.sit_out()
            return self._execute(line)
        elif len(line) < _FIFO and _ALLOWED[line[:1]].fullmatch(character):
            self._line = line + character
        return None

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
