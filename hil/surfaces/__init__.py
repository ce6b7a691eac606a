"""Controllers of reconfigurable surfaces, found by the scheme of a URI."""

from hil.surfaces.registry import open_controller, register

__all__ = ["open_controller", "register"]
