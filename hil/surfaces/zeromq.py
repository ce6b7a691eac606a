"""A surface in the emulator."""

from hil.emulator.wire import Link, ZmqLink
from radiotrack.types import Complexes


class ZmqController:
    """A ``SequencingController`` that stands for the emulator's surface of the same name."""

    def __init__(self, name: str, link: Link | str) -> None:
        self.name = name
        self._link = ZmqLink(name, link) if isinstance(link, str) else link

    def apply(self, profile: Complexes) -> Complexes:
        """Switch to the states nearest to ``[element]``, and return them."""
        profile = profile.astype(complex, copy=False)
        return self._link.call("apply", surface=self.name, profiles=profile)["profiles"]

    def load(self, profiles: Complexes) -> Complexes:
        """Take ``[slot, element]`` coefficients, and return them as they will be in force."""
        return self.apply(profiles)

    def close(self) -> None:
        """Hang up."""
        self._link.close()
