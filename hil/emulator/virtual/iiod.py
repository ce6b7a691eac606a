"""The text protocol of iiod 0.2x, the daemon that libiio's network backend talks to.

A reply is a decimal number on a line, and a negative one is an errno.
"""

import errno
import socket
from collections.abc import Callable
from typing import Protocol

_MAX_LINE = 1024
_MAX_VALUE = 2**16
MAX_BUFFER_BYTES = 2**26


class Refusal(Exception):
    """A request that the unit answers with an errno."""

    def __init__(self, number: int = errno.EINVAL) -> None:
        self.number = number


class Unit(Protocol):
    """What stands behind the protocol. ``path`` is an attribute's words, as in the request."""

    def describe(self) -> str:
        """The context as XML."""

    def read(self, path: tuple[str, ...]) -> str:
        """An attribute's value."""

    def write(self, path: tuple[str, ...], value: str) -> None:
        """Set an attribute."""

    def set_buffer_count(self, device: str, count: int) -> None:
        """Choose how many kernel buffers the next ``open`` makes."""

    def open(self, client: object, device: str, samples: int, mask: int, cyclic: bool) -> None:
        """Let a client use a device's buffer."""

    def fill(self, client: object, device: str, size: int) -> tuple[int, memoryview]:
        """The channel mask, and at most ``size`` bytes of the oldest kernel buffer."""

    def push(self, client: object, device: str, data: bytes) -> None:
        """Send samples."""

    def release(self, client: object, device: str | None = None) -> None:
        """Close a client's buffer on one device, or on all."""


class Session:
    """One client's connection. ``pause`` is called before each request is dealt with."""

    def __init__(self, unit: Unit, link: socket.socket, pause: Callable[[], None]) -> None:
        self._unit = unit
        self._link = link
        self._pause = pause
        self._input = link.makefile("rb")

    def serve(self) -> None:
        """Answer until the client leaves, whatever it sends."""
        try:
            while line := self._input.readline(_MAX_LINE):
                words = line.decode("ascii", "replace").split()
                if words == ["EXIT"]:
                    return
                if words:
                    self._pause()
                    self._answer(words)
        finally:
            self._input.close()
            self._unit.release(self)

    def _answer(self, words: list[str]) -> None:
        try:
            self._dispatch(words)
        except Refusal as refusal:
            self._reply(-refusal.number)

    def _dispatch(self, words: list[str]) -> None:
        match words:
            case ["PRINT"]:
                self._reply_with(self._unit.describe().encode())
            case ["VERSION"]:
                self._link.sendall(b"0.26.virtual\n")
            case ["TIMEOUT", milliseconds]:
                _number(milliseconds, 2**32)
                self._reply(0)
            case ["SET", device, "BUFFERS_COUNT", count]:
                self._unit.set_buffer_count(device, _number(count, 64))
                self._reply(0)
            case ["GETTRIG", _]:
                raise Refusal(errno.ENOENT)
            case ["READ", *path]:
                self._reply_with(self._unit.read(tuple(path)).encode() + b"\0")
            case ["WRITE", *path, length]:
                value = self._receive(_number(length, _MAX_VALUE))
                self._unit.write(tuple(path), value.decode("ascii", "replace").strip("\0 \r\n"))
                self._reply(len(value))
            case ["OPEN", device, samples, mask, *rest] if rest in ([], ["CYCLIC"]):
                size = _number(samples, 2**32)
                self._unit.open(self, device, size, _number(mask, 2**32, 16), bool(rest))
                self._reply(0)
            case ["CLOSE", device]:
                self._unit.release(self, device)
                self._reply(0)
            case ["READBUF", device, length]:
                self._read_buffer(device, _number(length, MAX_BUFFER_BYTES))
            case ["WRITEBUF", device, length]:
                size = _number(length, MAX_BUFFER_BYTES)
                self._reply(0)
                self._unit.push(self, device, self._receive(size))
                self._reply(size)
            case _:
                raise Refusal

    def _read_buffer(self, device: str, size: int) -> None:
        mask, data = self._unit.fill(self, device, size)
        if data:
            self._link.sendall(f"{len(data)}\n{mask:08x}\n".encode())
            self._link.sendall(data)
        if len(data) < size:
            self._reply(0)

    def _receive(self, size: int) -> bytes:
        data = self._input.read(size)
        if len(data) < size:
            raise ConnectionResetError
        return data

    def _reply(self, number: int) -> None:
        self._link.sendall(b"%d\n" % number)

    def _reply_with(self, data: bytes) -> None:
        self._link.sendall(b"%d\n%s\n" % (len(data), data))


def _number(word: str, limit: int, base: int = 10) -> int:
    try:
        number = int(word, base)
    except ValueError:
        raise Refusal from None
    if not 0 <= number <= limit:
        raise Refusal
    return number
