"""The TDD engine of a Pluto's firmware 0.39, as far as a program that finds it left on can tell."""

from hil.emulator.virtual.attributes import Attribute, Path, Stored
from hil.emulator.virtual.context import TDD

_CHANNELS = 3


class TddEngine:
    """While it is enabled it gates the receiver's DMA, and nothing here ever triggers it."""

    def __init__(self) -> None:
        self._enable = Stored("0", "[01]")
        self.attributes: dict[Path, Attribute] = {(TDD, "enable"): self._enable.attribute}
        for channel in range(_CHANNELS):
            for name in ("enable", "polarity"):
                path = TDD, "OUTPUT", f"channel{channel}", name
                self.attributes[path] = Stored("0", "[01]").attribute

    @property
    def is_enabled(self) -> bool:
        """Whether captures wait for a trigger."""
        return self._enable.value == "1"
