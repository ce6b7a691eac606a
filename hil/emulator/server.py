"""Serve an emulator: behind a ZeroMQ socket, and as virtual hardware."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

import zmq

from hil.emulator import virtual
from hil.emulator.core import Emulator
from hil.emulator.service import Service
from hil.emulator.virtual import loopback
from hil.emulator.virtual.pluto import VirtualPluto
from hil.emulator.wire import decode, encode
from hil.scenarios import Scenario
from radiotrack.errors import InputError, JobError
from radiotrack.limits import MAX_MESSAGE_BYTES

_POLL_MS = 100


def emulate(
    scenario: Scenario,
    announce: Callable[[dict[str, Any]], None],
    *,
    seed: int = 0,
    paced: bool = False,
    host: str = "127.0.0.1",
    port: int = 0,
    virtual_hardware: bool = False,
    faults: Sequence[str] = (),
    stop: threading.Event | None = None,
) -> None:
    """Serve a scenario's world until ``stop`` is set or the process is interrupted.

    Args:
        announce: Called once everything is listening, with ``emulator``, the URI of the ZeroMQ
            socket, and ``radios`` and ``surfaces``, the URI of each device by name.
        paced: Follow the wall clock, in place of the time that a client steps.
        host: Where the ZeroMQ socket listens. It has no authentication.
        port: Zero for any free one.
        virtual_hardware: Serve the devices over their own protocols, on loopback.
        faults: ``DEVICE.FAULT=VALUE`` to switch on in that hardware.
    """
    emulator = Emulator(scenario, seed, paced=paced)
    service, stop = Service(emulator), stop or threading.Event()
    with ExitStack() as stack:
        # Not REP, which a stray connection that sends no envelope can leave stuck.
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
        stack.enter_context(socket)
        socket.set(zmq.LINGER, 0)
        socket.set(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        try:
            socket.bind(f"tcp://{host}:{port or '*'}")
        except zmq.ZMQError as error:
            raise JobError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        uri = socket.getsockopt_string(zmq.LAST_ENDPOINT).replace("tcp", "zmq", 1)
        uris = dict.fromkeys(scenario.rig.nodes, uri)
        if virtual_hardware:
            uris |= stack.enter_context(
                virtual.virtual_hardware(emulator, virtual.parse_faults(faults))
            )
        announce(
            {
                "emulator": uri,
                "radios": {name: uris[name] for name in scenario.rig.radios},
                "surfaces": {name: uris[name] for name in scenario.rig.surfaces},
            }
        )
        while not stop.is_set():
            frames = socket.recv_multipart() if socket.poll(_POLL_MS) else []
            if b"" in frames:
                body = frames.index(b"") + 1
                socket.send_multipart(frames[:body] + answer(service, frames[body:]))


def emulate_loopback(
    settings: loopback.Loopback,
    announce: Callable[[dict[str, Any]], None],
    *,
    seed: int = 0,
    paced: bool = True,
    port: int = 0,
    faults: Sequence[str] = (),
    stop: threading.Event | None = None,
) -> None:
    """As :func:`emulate`, for one virtual Pluto that hears itself. ``port`` is that of its iiod."""
    name, by_device = loopback.RADIO, virtual.parse_faults(faults)
    if unknown := by_device.keys() - {name}:
        raise InputError(f"a fault names {unknown.pop()!r}, not {name}")
    cable, stop = loopback.Cable(settings, seed), stop or threading.Event()
    unit = VirtualPluto(cable, name, settings.hardware, by_device.get(name), paced=paced, port=port)
    with closing(unit):
        announce({"emulator": None, "radios": {name: unit.uri}, "surfaces": {}})
        while not stop.wait(_POLL_MS / 1e3):  # on Windows, Ctrl-C cannot end an endless wait
            pass


def answer(service: Service, frames: Sequence[bytes]) -> list[Any]:
    """The reply to one request, whatever it holds."""
    try:
        return encode(service.call(**decode(frames)))
    except InputError as error:
        return encode({"error": str(error), "bad_input": True})
    except Exception as error:  # a request of the wrong shape must not end the server
        return encode({"error": f"the emulator failed: {error!r}", "bad_input": False})
