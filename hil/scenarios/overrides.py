"""``--set KEY=VALUE``."""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

from hil.files.quantities import quantity
from radiotrack.errors import InputError
from radiotrack.plugins import named

Overrides = Iterable[str] | Mapping[str, Any]


def split_pairs(texts: Iterable[str], form: str) -> dict[str, str]:
    """Options of the form ``NAME=VALUE``, by name. ``form`` shows the user what was expected."""
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (equals and name.strip() and value.strip()):
            raise InputError(f"expected {form}, not {text!r}")
        pairs[name.strip()] = value.strip()
    return pairs


def parse_overrides(overrides: Overrides) -> dict[str, Any]:
    """Values by key, from ``KEY=VALUE`` strings or from a mapping."""
    if isinstance(overrides, Mapping):
        return named(dict(overrides))
    texts = split_pairs(overrides, "--set KEY=VALUE")
    return {key: parse_value(key, text) for key, text in texts.items()}


def override(tables: dict[str, Any], overrides: Overrides) -> None:
    """Set dotted keys in the tables of a scenario. A value of ``None`` removes its key."""
    for key, value in parse_overrides(overrides).items():
        parts = key.split(".")
        if parts[0] not in ("rig", "world"):
            parts.insert(0, "rig")
        parent: Any = tables
        for part in parts[:-1]:
            place = _place(parent, part, key)
            if isinstance(parent, dict) and parent.get(place) is None:
                parent[place] = {}
            parent = parent[place]
        place = _place(parent, parts[-1], key)
        parent[place] = deepcopy(value)  # a later key may reach into it
        if value is None:
            del parent[place]


def _place(parent: object, part: str, key: str) -> Any:
    if isinstance(parent, dict):
        return part
    if not isinstance(parent, list):
        raise InputError(f"--set {key}: what comes before {part!r} is a value, not a table")
    if not part.isdecimal() or int(part) >= len(parent):
        raise InputError(f"--set {key}: expected an index below {len(parent)}, not {part!r}")
    return int(part)


def parse_value(key: str, text: str) -> Any:
    """TOML, a quantity in the unit that ends the key, ``none``, or else the text itself."""
    if text == "none":
        return None
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    unit = {"hz": "Hz", "m": "m", "s": "s"}.get(key.rpartition("_")[2])
    if unit:
        with suppress(InputError):
            return quantity(text, unit)
    return text
