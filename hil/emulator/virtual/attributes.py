"""A unit's attributes, each found by its words in a request."""

import errno
import re
from collections.abc import Callable
from dataclasses import dataclass

from hil.emulator.virtual.iiod import Refusal

Path = tuple[str, ...]


@dataclass(frozen=True)
class Attribute:
    """How one attribute is read and, if it can be, written."""

    read: Callable[[], object]
    write: Callable[[str], None] | None = None


class Stored:
    """A value that is only kept, if it matches a pattern."""

    def __init__(self, value: str, pattern: str) -> None:
        self.value = value
        self._pattern = pattern
        self.attribute = Attribute(lambda: self.value, self._write)

    def _write(self, text: str) -> None:
        if not re.fullmatch(self._pattern, text):
            raise Refusal
        self.value = text


def constant(value: object) -> Attribute:
    """An attribute that can only be read."""
    return Attribute(lambda: value)


def span(limits: Callable[[], tuple[int, int]]) -> Attribute:
    """An ``*_available`` attribute, as ``[min step max]``."""
    return Attribute(lambda: "[{} 1 {}]".format(*limits()))


def number(text: str, low: float = -1e12, high: float = 1e12) -> float:
    """What was written, if it is a number within limits. The kernel lets a gain end in dB."""
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        raise Refusal from None
    if not low <= value <= high:
        raise Refusal
    return value


def find(attributes: dict[Path, Attribute], path: Path) -> Attribute:
    """The attribute at a path, or iiod's refusal."""
    if path not in attributes:
        raise Refusal(errno.ENOENT)
    return attributes[path]
