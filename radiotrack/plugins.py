"""Classes from a user's own package."""

import importlib
from typing import Any

from radiotrack.errors import InputError


def find_class(name: str) -> type[Any]:
    """The class that ``module:Class`` names."""
    module, _, attribute = name.partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except ImportError as error:
        hint = "install it, or put its folder on PYTHONPATH"
        raise InputError(f"cannot load {name!r}: {error}; {hint}") from None
    except (AttributeError, ValueError, TypeError) as error:
        raise InputError(f"cannot load {name!r}: {error}") from None
    if not isinstance(found, type):
        raise InputError(f"expected {name!r} to be a class")
    return found
