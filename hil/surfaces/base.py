"""What the loop needs of a surface's controller."""

from typing import Protocol, runtime_checkable

from radiotrack.rig import Surface
from radiotrack.types import Complexes


class Controller(Protocol):
    """The controller of one surface. A failure is a ``DeviceError`` that names it."""

    def apply(self, profile: Complexes) -> Complexes:
        """Switch to the states nearest to a profile, and wait for the acknowledgement.

        Args:
            profile: ``[element]`` reflection coefficients, row by row from the top left as seen
                from the front.

        Returns:
            The coefficients now in force.
        """

    def close(self) -> None:
        """Let go of the device. Safe to call twice."""


@runtime_checkable
class SequencingController(Controller, Protocol):
    """A fast controller, which takes an epoch's profiles ahead and steps through them."""

    def load(self, profiles: Complexes) -> Complexes:
        """Take ``[slot, element]`` coefficients, and return them as they will be in force."""


@runtime_checkable
class LatchingController(Controller, Protocol):
    """One that takes a profile ahead and switches at a trigger, so that a capture can span it."""

    @property
    def latches(self) -> bool:
        """Whether one strobe switches every element of this surface."""

    def stage(self, profile: Complexes) -> None:
        """Send ``[element]`` coefficients ahead, and change nothing yet.

        It may return while they are on their way, if the rig's ``panel`` says how long that takes.
        """

    def latch(self) -> Complexes:
        """Switch to what was staged at once, and return it as :meth:`apply` does."""


def as_wired(surface: Surface, profiles: Complexes) -> Complexes:
    """``[..., element]`` from the room's order of elements to the wiring's, or back."""
    return surface.mirror(profiles) if surface.mirrored else profiles
