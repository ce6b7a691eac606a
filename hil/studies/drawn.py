"""Measurements drawn from their bound about the truth, as papers often do, with no signal."""

from collections.abc import Mapping

import numpy as np

from hil.emulator.client import EmulatorClient
from hil.emulator.core import Emulator
from hil.emulator.randomness import generator
from hil.emulator.service import Service
from hil.emulator.shortcut import UNREAD
from hil.jobs.sources import Live
from hil.loop import Result, turn
from hil.scenarios import Scenario
from radiotrack.channel.conditions import Conditions
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import EstimatedPath
from radiotrack.measurement.base import Observable, Predictions
from radiotrack.measurement.models import RANGE, RANGE_RATE
from radiotrack.measurement.paths import Paths
from radiotrack.measurement.template import Template, template_of
from radiotrack.pipeline import Pipeline
from radiotrack.state.space import StateSpace
from radiotrack.systems import system_for
from radiotrack.tracker.tracker import Tracker
from radiotrack.tracking.belief import Belief, square_root
from radiotrack.tracking.detection import Detection
from radiotrack.types import SPEED_OF_LIGHT_MPS

_CLOCK_STEP_S = 1e-3


def true_belief(space: StateSpace, emulator: Emulator, time_s: float) -> Belief:
    """The prior, at a mover's true pose and velocity. The rig's errors stay at their means."""
    poses, prior = emulator.truth(time_s)[0], space.prior(space.area.centre_m)
    at = 0, poses.movers.index(space.mover)
    pose = poses.position_m[at], poses.velocity_mps[at], poses.quaternion_xyzw[at]
    return Belief(prior.manifold, space.posed(prior.mean, *pose), prior.covariance)


class Drawn(Observable):
    """Stands in for ``paths``. Of the world's flaws it has the clocks, the losses and the noise.

    Args:
        least_snr: A path below this goes unseen.
    """

    def __init__(self, paths: Paths, emulator: Emulator, least_snr: float = 0.0) -> None:
        super().__init__(paths.setup, paths.readings)
        self._paths, self._emulator, self._least_snr = paths, emulator, least_snr
        self._rng = generator(emulator.seed, "drawn")
        self._drawn: dict[str, list[EstimatedPath]] = {}
        self._ideal: dict[str, list[EstimatedPath]] = {}

    @classmethod
    def into(cls, system: Tracker, emulator: Emulator, least_snr: float = 0.0) -> None:
        """Make it a system's observable."""
        paths = system.find(Paths)
        assert paths is not None
        system.observables = [cls(paths, emulator, least_snr)]

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Draw the epoch's paths. The responses are not read."""
        super().listen(plan, responses)
        self._drawn = {mover: self._draw(mover, plan) for mover in self.setup.spaces}

    def _draw(self, mover: str, plan: Plan) -> list[EstimatedPath]:
        truth = true_belief(self.setup.spaces[mover], self._emulator, plan.centre_s)
        conditions, drawn = self._emulator.truth(plan.centre_s)[1], []
        self._ideal[mover] = self._paths.ideal_paths(mover, plan, truth, conditions)
        for path in self._ideal[mover]:
            template, bound = template_of(path), path.covariance()
            if path.snr > self._least_snr and np.isfinite(bound).all():
                error = square_root(bound) @ self._rng.normal(size=len(bound))
                value = template.value(path) + self._clocks(template, truth) + error
                drawn.append(EstimatedPath.of(template.path(0j, value), path.snr, bound))
        return drawn

    def _clocks(self, template: Template, truth: Belief) -> list[float]:
        """``[quantity]`` what the true clocks add, beyond what the rig expects of them."""
        link, time_s = template.link, template.link_model.time_s
        times_s = time_s + np.array([0.0, _CLOCK_STEP_S])
        ends = link.transmitter.node, link.receiver.node
        now_m, later_m = SPEED_OF_LIGHT_MPS * self._emulator.air.clock_offset_s(*ends, times_s)
        expected_m = self.setup.spaces[link.mover].at(truth.mean, time_s).added_length_m(link)
        added = {RANGE: now_m - expected_m, RANGE_RATE: (later_m - now_m) / _CLOCK_STEP_S}
        return [added.get(each, 0.0) for each in template.quantities]

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        return [
            (mover, self._paths.observed([path], prediction))
            for mover, prediction in predictions.items()
            for path in self._drawn[mover]
        ]

    def acquire(self, mover: str) -> list[Detection]:
        return [self._paths.observed([path], None) for path in self._drawn[mover]]

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
        """Of the epoch that was last drawn, which is the one that the loop scores."""
        return self._paths.as_ideal(self._ideal[mover])


def drawn(scenario: Scenario, seed: int) -> Result:
    """One run."""
    emulator, system = Emulator(scenario, seed), system_for(scenario.rig)
    assert isinstance(system, Tracker)
    Drawn.into(system, emulator)
    client, epochs = EmulatorClient(Service(emulator)), scenario.rig.timing.epochs
    source = Live(system, "emulator", epochs, lambda plan: (plan, {}), client, client)
    return turn(Pipeline(system, lambda *_: UNREAD), source)
