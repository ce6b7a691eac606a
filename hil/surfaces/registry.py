"""Which controller serves which URI. Other packages add their own."""

from collections.abc import Callable

from hil.devices.registry import Registry
from hil.surfaces.base import Controller
from hil.surfaces.openris import OpenRis
from hil.surfaces.opensourceris import OpenSourceRis
from radiotrack.types import Complexes

ENTRY_POINTS = "radiotrack.controllers"

Opener = Callable[[str, str, tuple[int, int], Complexes | None], Controller]
"""Takes the arguments of :func:`open_controller`, and returns the connected controller."""


def _open_zeromq(name: str, uri: str, *_: object) -> Controller:
    from hil.surfaces.zeromq import ZmqController

    return ZmqController(name, uri)


_registry = Registry[Opener](
    "surface",
    ENTRY_POINTS,
    {"opensourceris": OpenSourceRis, "openris": OpenRis, "zmq": _open_zeromq},
)


def register(scheme: str, opener: Opener) -> None:
    """Let ``opener`` serve the URIs that start with ``scheme`` and a colon, in this process.

    For the command line to find it too, name ``opener`` after the scheme among your package's entry
    points, in the group ``radiotrack.controllers``.
    """
    _registry.openers[scheme] = opener


def open_controller(
    name: str, uri: str, shape: tuple[int, int], states: Complexes | None
) -> Controller:
    """Connect to a surface's controller.

    Args:
        name: What messages call the surface.
        uri: ``opensourceris:PORT``, ``openris://HOST:PORT``, ``zmq://HOST:PORT`` or a plug-in's.
        shape: Columns and rows.
        states: ``[state]`` reflection coefficients at the carrier in use, or none for any.
    """
    return _registry.find(name, uri)(name, uri, shape, states)
