"""What the tracker asks of a planner, and what a planner may ask in turn."""

from collections.abc import Mapping

import numpy as np

from radiotrack.channel.cascade import cascade
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan
from radiotrack.measurement.base import Readings, Setup
from radiotrack.tracking.belief import Belief
from radiotrack.types import Complexes, Floats


class Planner:
    """Chooses the profiles and beams of each epoch. This one serves a rig with nothing to set.

    A replay never plans, so whatever an observable must know of a plan goes in its notes.

    Args:
        setup: The rig, its settings and the movers' states.
        readings: By link, the quantities that are measured of it.
        usual: For a planner of your own, the one that suits the rig, to start from or fall back on.

    Attributes:
        links: Those of ``readings``.
    """

    def __init__(self, setup: Setup, readings: Readings, usual: "Planner | None" = None) -> None:
        self.setup, self.rig, self.readings = setup, setup.rig, readings
        self.links, self.usual = list(readings), usual

    def plan(self, time_s: Floats, predictions: Mapping[str, Belief]) -> Plan:
        """Fill the slots at ``[slot]`` times, given the ``predictions`` for their middle.

        A mover of which nothing is believed has none.
        """
        return self.usual.plan(time_s, predictions) if self.usual else Plan(time_s)

    def cascade(self, link: Link, prediction: Belief, time_s: float) -> Complexes:
        """``[element]`` in √W, what each element of a ``link``'s surface would bring at ``time_s``.

        It holds the feed's field, for a mover as the ``prediction`` has it. Its product with a
        profile is the signal at the receiver's first antenna.
        """
        placement = self.setup.spaces[link.mover].at(prediction.mean, time_s)
        return cascade(self.rig, link, [placement.pose(each) for each in link.terminals])[0]

    def posterior_crb(self, plan: Plan, mover: str, prediction: Belief) -> Floats:
        """``[3, 3]`` the bound on the position of a ``mover`` after an epoch of this ``plan``.

        That is ``(P⁻¹ + J)⁻¹``, with the ``prediction``'s covariance and the Fisher information at
        its mean, in the rig's own noise and the room as it has been learnt.
        """
        prior = prediction.covariance
        information = self.setup.information(mover, plan, prediction)
        posterior = np.linalg.solve(np.eye(len(prior)) + prior @ information, prior)
        body = self.setup.spaces[mover].body
        return body.position_covariance(Belief(prediction.manifold, prediction.mean, posterior))
