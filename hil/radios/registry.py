"""Which driver serves which radio's URI. Other packages add their own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from hil.devices.registry import Registry
from hil.radios import libiio, safety
from hil.radios.base import Radio

ENTRY_POINTS = "radiotrack.radios"


class Opener(Protocol):
    """A driver's class, or a function that connects."""

    def __call__(self, name: str, uri: str, /, *, may_transmit: bool) -> Radio:
        """Connect without radiating. Unless ``may_transmit``, it will only be asked to receive."""


def _open_pluto(name: str, uri: str, *, may_transmit: bool) -> Radio:
    from hil.radios.pluto import Pluto

    return Pluto(name, uri, may_transmit=may_transmit)


def _open_zeromq(name: str, uri: str, *, may_transmit: bool) -> Radio:
    from hil.radios.zeromq import ZmqRadio

    return ZmqRadio(name, uri)


_BUILT_IN: dict[str, Opener] = {**dict.fromkeys(libiio.SCHEMES, _open_pluto), "zmq": _open_zeromq}
_registry = Registry("radio", ENTRY_POINTS, _BUILT_IN)


def register(scheme: str, opener: Opener) -> None:
    """Let ``opener`` serve the URIs that start with ``scheme`` and a colon, in this process.

    For the command line to find it too, name ``opener`` after the scheme among your package's entry
    points, in the group ``radiotrack.radios``.
    """
    _registry.openers[scheme] = opener


def is_plug_in(uri: str) -> bool:
    """Whether a driver from another package serves this URI."""
    scheme, colon, _ = uri.partition(":")
    return bool(colon) and scheme not in _BUILT_IN and scheme in _registry.schemes()


def check_scheme(name: str, uri: str) -> None:
    """Refuse a URI that no driver serves."""
    _registry.find(name, uri)


@contextmanager
def open_radio(name: str, uri: str, *, may_transmit: bool = False) -> Iterator[Radio]:
    """Connect to a radio, and close it however the block ends, on SIGTERM too.

    Args:
        name: What messages call it.
        uri: One of libiio's, ``zmq://HOST:PORT`` or a plug-in's.
        may_transmit: Without it, a real radio refuses to transmit.
    """
    radio = _registry.find(name, uri)(name, uri, may_transmit=may_transmit)
    safety.close_at_exit(radio.close)
    try:
        yield radio
    finally:
        with safety.uninterrupted():
            safety.forget(radio.close)
            radio.close()
