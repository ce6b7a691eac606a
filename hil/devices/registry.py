"""Drivers by the scheme of a URI, to which other packages add their own."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from radiotrack.errors import InputError

Opener = TypeVar("Opener")


class Registry(Generic[Opener]):
    """The drivers of one kind of device: those registered, and then those of entry points."""

    def __init__(self, kind: str, group: str, openers: Mapping[str, Opener]) -> None:
        self._kind, self._group = kind, group
        self.openers = dict(openers)

    def schemes(self) -> set[str]:
        """Every scheme that has a driver."""
        return {*self.openers, *entry_points(group=self._group).names}

    def find(self, name: str, uri: str) -> Opener:
        """What opens the device ``name`` at this URI."""
        scheme, subject = uri.partition(":")[0], f"{self._kind} {name}"
        if scheme in self.openers:
            return self.openers[scheme]
        if scheme not in self.schemes():
            known = ", ".join(f"{each}:" for each in sorted(self.schemes()))
            raise InputError(f"{subject}: {uri!r} does not start with one of {known}")
        try:
            return entry_points(group=self._group)[scheme].load()
        except (ImportError, AttributeError, OSError) as error:
            raise InputError(
                f"{subject}: the driver for {scheme}: will not load: {error}"
            ) from None
