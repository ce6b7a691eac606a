"""What the tracker asks of a planner."""

from collections.abc import Mapping

from radiotrack.epoch import Plan
from radiotrack.tracking.belief import Belief
from radiotrack.types import Floats


class Planner:
    """This one serves a rig with nothing to set.

    A replay never plans, so whatever an observable must know of a plan goes in its notes.
    """

    def plan(self, time_s: Floats, predictions: Mapping[str, Belief]) -> Plan:
        """Fill the slots at ``[slot]`` times, given what is predicted for their middle."""
        return Plan(time_s)
