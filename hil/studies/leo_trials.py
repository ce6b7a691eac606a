"""Runs of ``leo`` with measurements drawn from the bound about the truth, as in the paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from radiotrack.systems.leo.paths import Sighting
from radiotrack.systems.leo.routes import SPACE

from hil.emulator.client import EmulatorClient
from hil.emulator.core import Emulator
from hil.emulator.randomness import generator
from hil.emulator.service import Service
from hil.emulator.shortcut import UNREAD
from hil.jobs.sources import Live
from hil.loop import Result, turn
from hil.scenarios import Scenario
from radiotrack.epoch import Plan, Response
from radiotrack.pipeline import Pipeline
from radiotrack.systems import Conditions
from radiotrack.systems.leo import Leo
from radiotrack.tracking import Belief
from radiotrack.tracking.belief import square_root
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats


class Nature:
    """The routes as they truly are in an emulator."""

    def __init__(self, emulator: Emulator) -> None:
        rig, self._emulator = emulator.rig, emulator
        self._system = Leo(rig.model_copy(update={"settings": rig.settings | {"state": "9d"}}))
        (self._start,) = self._system.start().values()

    def state(self, time_s: float) -> Floats:
        """The true state, with the receiver's clock in the satellites' biases."""
        emulator, system = self._emulator, self._system
        poses, now = emulator.truth(time_s)[0], np.array(time_s)
        pose = poses.position_m[0, 0], poses.velocity_mps[0, 0], poses.quaternion_xyzw[0, 0]
        state = system.true_state(self._start, *pose)
        offsets_s = [
            emulator.clock_offset_s(name, system.sky.receiver_name, now)
            for name in system.rig.satellites
        ]
        state[self._start.product.stored["biases"]] = SPEED_OF_LIGHT_MPS * np.array(offsets_s)
        return state

    def sightings(self, plan: Plan) -> list[Sighting]:
        """Each at its true value, with its bound."""
        conditions = self._emulator.truth(plan.centre_s)[1]
        return self._system.ideal(plan, self.state(plan.centre_s), conditions)


class _Drawn(Leo):
    """Its ``estimator`` belief is the bound at the truth, which is the paper's oracle."""

    def __init__(self, emulator: Emulator) -> None:
        super().__init__(emulator.rig)
        self._nature, self._rng = Nature(emulator), generator(emulator.seed, "drawn")
        self._latest: list[Sighting] = []

    def expected(self, *_: Any, **__: Any) -> Any:
        return None

    def sightings(
        self, plan: Plan, responses: Mapping[str, Response], belief: Belief
    ) -> list[Sighting]:
        self._latest = self._nature.sightings(plan)
        return [self._draw(each) for each in self._latest if np.isfinite(each.covariance).all()]

    def ideal(self, plan: Plan, state: Floats, conditions: Conditions) -> list[Sighting]:
        return self._latest

    def _draw(self, exact: Sighting) -> Sighting:
        error = square_root(exact.covariance) @ self._rng.normal(size=SPACE.dim)
        return exact._replace(value=SPACE.retract(exact.value, error))


def drawn(scenario: Scenario, seed: int) -> Result:
    """One run, with no signal at all."""
    emulator = Emulator(scenario, seed)
    system, client = _Drawn(emulator), EmulatorClient(Service(emulator))
    epochs = scenario.rig.timing.epochs
    source = Live(system, "emulator", epochs, lambda plan: (plan, {}), client, client)
    return turn(Pipeline(system, lambda *_: UNREAD), source)
