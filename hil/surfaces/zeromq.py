"""A surface in the emulator."""

from hil.emulator.wire import Connection, connection_to
from radiotrack.types import Complexes


class ZmqController:
    """A sequencing, latching controller that stands for the emulator's surface of that name."""

    latches = True

    def __init__(self, name: str, connection: Connection | str) -> None:
        self.name = name
        self._connection = connection_to(name, connection)
        self._staged: Complexes | None = None

    def apply(self, profile: Complexes) -> Complexes:
        """Switch to the states nearest to ``[element]``, and return them."""
        profile = profile.astype(complex, copy=False)
        return self._connection.call("apply", surface=self.name, profiles=profile)["profiles"]

    def load(self, profiles: Complexes) -> Complexes:
        """Take ``[slot, element]`` coefficients, and return them as they will be in force."""
        return self.apply(profiles)

    def stage(self, profile: Complexes) -> None:
        """Keep ``[element]`` for :meth:`latch`."""
        self._staged = profile.astype(complex)

    def latch(self) -> Complexes:
        """Switch to what was staged, as late as the world says, and return it."""
        return self._connection.call("trigger", surface=self.name, profile=self._staged)["profile"]

    def close(self) -> None:
        """Hang up."""
        self._connection.close()
