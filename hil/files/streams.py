"""Listen to another program's ZeroMQ socket, whichever of PUB and PUSH it is."""

import re

import zmq
from zmq.utils.monitor import recv_monitor_message

from radiotrack.errors import DeviceError, InputError
from radiotrack.limits import MAX_MESSAGE_BYTES

SCHEME = "tcp://"
SILENCE_MS = 5000
"""A stream that sends nothing for this long has ended."""

_HANDSHAKE_MS = 1500


def listen_to(address: str) -> "zmq.Socket[bytes]":
    """A connected socket of the kind that ``tcp://HOST:PORT`` shakes hands with."""
    if not re.fullmatch(r"tcp://[\w.-]+:\d{1,5}", address):
        raise InputError(f"expected a stream's address like tcp://HOST:PORT, not {address!r}")
    for kind in (zmq.SUB, zmq.PULL):
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        socket.linger, socket.rcvhwm, socket.maxmsgsize = 0, 0, MAX_MESSAGE_BYTES
        if kind == zmq.SUB:
            socket.subscribe(b"")
        outcomes = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with socket.get_monitor_socket(outcomes) as events:
            socket.connect(address)
            event = events.poll(_HANDSHAKE_MS) and recv_monitor_message(events)["event"]
            socket.disable_monitor()
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            return socket
        socket.close()
    raise DeviceError(f"{address}: no PUB or PUSH socket answers there")
