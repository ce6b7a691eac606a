"""Messages to and from the emulator, and the client's end of the connection.

A message is a ZeroMQ multipart. Its first frame is JSON: ``{"values": {...}, "arrays": [[name,
dtype, shape], ...]}``. One frame of little-endian bytes follows for each array. A request's values
hold ``op``. A reply that failed holds ``error`` and ``bad_input``.
"""

import json
import re
import time
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from radiotrack.errors import DeviceError, InputError
from radiotrack.limits import MAX_MESSAGE_BYTES

Message = dict[str, Any]

_DTYPES = {"<i2", "<f8", "<c8", "<c16"}
_MAX_HEADER_BYTES = 2**24
_SILENCE_MS = 3000
"""A peer that neither connects nor answers a heartbeat for this long is taken for dead."""
_PATIENCE_S = 120.0
"""How long a peer that is alive may work on one request."""


def encode(message: Mapping[str, Any]) -> list[Any]:
    """The frames of a message whose values are arrays or fit JSON."""
    arrays = {k: np.ascontiguousarray(v) for k, v in message.items() if isinstance(v, np.ndarray)}
    header = {
        "values": {key: value for key, value in message.items() if key not in arrays},
        "arrays": [[key, array.dtype.str, array.shape] for key, array in arrays.items()],
    }
    return [json.dumps(header).encode(), *arrays.values()]


def decode(frames: Sequence[bytes]) -> Message:
    """The message in some frames. Its arrays are read-only views of them."""
    try:
        if len(frames[0]) > _MAX_HEADER_BYTES:
            raise ValueError("the header is too long")
        header = json.loads(frames[0])
        message = dict(header["values"])
        for (name, dtype, shape), frame in zip(header["arrays"], frames[1:], strict=True):
            if dtype not in _DTYPES:
                raise ValueError(f"arrays of {dtype!r} are not carried")
            message[name] = np.frombuffer(frame, dtype).reshape(shape)
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"malformed message: {error}") from None
    return message


class Connection(Protocol):
    """A way to call the emulator."""

    def call(self, op: str, **arguments: Any) -> Message:
        """Make one request and wait for its reply."""

    def close(self) -> None:
        """Hang up."""


class ZmqConnection:
    """A connection to ``zmq://HOST:PORT``, on behalf of the device ``name``.

    Heartbeats tell a dead peer from a busy one, so that a long capture needs no long time-out.
    """

    def __init__(self, name: str, uri: str) -> None:
        address = re.fullmatch(r"zmq://([\w.-]+:\d{1,5})", uri)
        if not address:
            raise InputError(f"{name}: expected a URI like zmq://HOST:PORT, not {uri!r}")
        self._who = f"{name} at {uri}"
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._socket.set(zmq.HEARTBEAT_IVL, _SILENCE_MS // 6)
        self._socket.set(zmq.HEARTBEAT_TIMEOUT, _SILENCE_MS)
        self._socket.set(zmq.HANDSHAKE_IVL, _SILENCE_MS)
        self._events: zmq.Socket[bytes] = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._socket.connect(f"tcp://{address[1]}")
        connected: object = (
            self._events.poll(_SILENCE_MS) and recv_monitor_message(self._events)["event"]
        )
        if connected != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.close()
            raise DeviceError(f"{self._who}: no emulator answers; start `radiotrack emulate`")
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._events, zmq.POLLIN)
        # An interrupted call must not stop the next one, which may be the order to fall silent.
        self._socket.set(zmq.REQ_RELAXED, 1)
        self._socket.set(zmq.REQ_CORRELATE, 1)

    def call(self, op: str, **arguments: Any) -> Message:
        """Make one request and wait for its reply."""
        if self._socket.closed:
            raise DeviceError(f"{self._who}: the connection is closed")
        self._socket.send_multipart(encode({"op": op, **arguments}))
        reply = decode(self._receive())
        if "error" in reply:
            raise (InputError if reply.get("bad_input") else DeviceError)(reply["error"])
        return reply

    def _receive(self) -> list[bytes]:
        deadline = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline:
            ready = dict(self._poller.poll(_SILENCE_MS))
            if self._socket in ready:
                try:
                    return self._socket.recv_multipart(zmq.NOBLOCK)
                except zmq.Again:  # the late reply to an interrupted call
                    continue
            if self._events in ready:
                break
        self.close()
        raise DeviceError(f"{self._who}: the emulator stopped answering")

    def close(self) -> None:
        """Hang up."""
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._events.close(linger=0)
            self._socket.close()


def connection_to(name: str, end: Connection | str) -> Connection:
    """A new one to a URI on behalf of the device ``name``, or one that is open already."""
    return ZmqConnection(name, end) if isinstance(end, str) else end
