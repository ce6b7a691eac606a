"""Reach a unit through libiio, and never let it go looking for one.

Given an empty address, or a name that does not resolve, libiio and pyadi-iio search the network and
take the first radio that answers, which may be someone else's. So they only ever see a number.
"""

import importlib
import re
import socket
import sys
from typing import Any

import numpy as np

from radiotrack.errors import DeviceError, InputError
from radiotrack.types import IQ

IIOD_PORT = 30431
SCHEMES = ("ip", "usb", "serial", "local")
INSTALL_HINT = {
    "win32": "run the Windows installer of Analog Devices' libiio 0.26",
    "darwin": "install the macOS package of Analog Devices' libiio 0.26",
}.get(
    sys.platform, "install it with `sudo apt install libiio0`, or your distribution's libiio 0.2x"
)

_NETWORK = re.compile(r"ip:(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?")
_DIRECT = re.compile(r"usb:\d+\.\d+\.\d+|serial:[!-~]+|local:")


def libraries() -> tuple[Any, Any]:
    """The modules ``iio`` and ``adi``, imported now because they need the native library."""
    try:
        iio = importlib.import_module("iio")
        adi = importlib.import_module("adi")
    except (OSError, AttributeError, TypeError, ImportError) as error:
        # Without the library, ctypes fails with anything but an ImportError.
        raise DeviceError(f"libiio cannot be loaded ({error}): {INSTALL_HINT}") from None
    if iio.version[0] >= 1:
        raise DeviceError(
            "pyadi-iio cannot stop a cyclic transmission on libiio 1: "
            "use libiio 0.2x (Debian's libiio0) with `pip install 'pylibiio<1'`"
        )
    return iio, adi


def resolve(name: str, uri: str) -> str:
    """``uri`` with a numeric address, or an error if it does not name exactly one unit."""
    if _DIRECT.fullmatch(uri):
        return uri
    if not _NETWORK.fullmatch(uri) or not 0 < _endpoint(uri)[1] < 2**16:
        raise InputError(
            f"radio {name}: {uri!r} does not name one unit: "
            "give ip:HOST, ip:HOST:PORT or usb:BUS.ADDRESS.INTERFACE"
        )
    host, port = _endpoint(uri)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"radio {name}: {host} does not resolve: give its IP address") from None
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    if family != socket.AF_INET:
        return f"ip:[{address[0]}]:{port}"
    # libiio before 0.24 takes no port, so the usual one is left out.
    return f"ip:{address[0]}" if port == IIOD_PORT else f"ip:{address[0]}:{port}"


def connect(uri: str, timeout_s: float) -> Any:
    """The ``iio.Context`` at a resolved URI. Unlike pyadi-iio's, a failure keeps its cause."""
    iio, _ = libraries()
    if uri.startswith("ip:"):
        _knock(_endpoint(uri), timeout_s)
    context = iio.Context(uri)
    context.set_timeout(round(timeout_s * 1e3))
    return context


def destroy(buffer: Any, *, wait: bool) -> None:
    """Close an ``iio.Buffer`` now, even if a traceback still refers to it.

    Left to the garbage collector it may outlive its context, which crashes the process.

    Args:
        wait: Whether to tell the unit and wait for its answer, or only to hang up.
    """
    if not wait:
        buffer.cancel()
    buffer.__del__()
    buffer._buffer = None


def disconnect(context: Any) -> None:
    """Close an ``iio.Context`` now. Its buffers must be gone, and its devices out of use."""
    context.__del__()
    context._context = None


def transpose(iq: IQ) -> IQ:
    """``[channel, sample, 2]`` to a buffer's ``[sample, channel, 2]``, or back, contiguous."""
    # Moving I and Q as one 32-bit word is several times faster than as two halves.
    words = np.ascontiguousarray(iq.view(np.int32)[..., 0].T)
    return words.view(iq.dtype).reshape(*words.shape, 2)


def _endpoint(uri: str) -> tuple[str, int]:
    match = _NETWORK.fullmatch(uri)
    if match is None:
        raise InputError(f"{uri!r} is not a network URI")
    return match["ipv6"] or match["host"], int(match["port"] or IIOD_PORT)


def _knock(endpoint: tuple[str, int], timeout_s: float) -> None:
    """See that iiod answers. libiio's own first steps each wait a fixed five seconds."""
    with socket.create_connection(endpoint, timeout_s) as link:
        link.sendall(b"VERSION\r\n")
        if not link.recv(64)[:1].isdigit():
            raise ConnectionError("what answers there is not iiod")
