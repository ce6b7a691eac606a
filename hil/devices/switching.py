"""Carry out a plan whose captures each span a switch of the surfaces."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hil.devices.clock import Clock, SlotTimer
from hil.devices.delay import TRIGGERED, SwitchDelay
from hil.emulator.client import EmulatorClient
from hil.surfaces.base import Controller, LatchingController, as_wired
from radiotrack.epoch import ACKNOWLEDGED, Capture, Plan
from radiotrack.errors import InputError
from radiotrack.rig import Rig, switching
from radiotrack.ris.codebook import opposite
from radiotrack.ris.panel import quantise
from radiotrack.types import Complexes

Profiles = dict[str, Complexes]
Take = Callable[[], dict[str, Capture]]
"""Has every receiver capture, from now."""


class Switcher:
    """Stages each slot's profiles, and triggers them so that they land in mid-capture.

    A slot begins at its planned time with the staging, so its capture starts that much later.

    Args:
        emulator: If it holds the radios. It must know of a switch before it works out a capture.
        pool: With a thread for each device. Without an emulator, there must be one.

    Attributes:
        delay: What the triggers are aimed with. It stays the rig's unless it is told of jumps.
    """

    def __init__(
        self,
        rig: Rig,
        controllers: Mapping[str, Controller],
        clock: Clock,
        emulator: EmulatorClient | None,
        pool: Executor | None = None,
        timer: SlotTimer | None = None,
    ) -> None:
        self._rig, self._clock, self._emulator = rig, clock, emulator
        self._pool, self._timer = pool, timer
        self._controllers = {name: latching(name, each) for name, each in controllers.items()}
        self.delay = SwitchDelay(rig)
        self._asked: Profiles = {}
        self._held: Profiles = {}

    def execute(self, plan: Plan, take: Take) -> tuple[Plan, dict[str, Capture]]:
        """The plan as applied, with ``before`` for each of its surfaces, and the captures."""
        for name, given in plan.before.items():
            if name not in plan.profiles or given.shape != plan.profiles[name].shape:
                raise InputError(f"a plan's `before` of {name} needs `profiles` of the same shape")
        lag_s = self._rig.waveform.capture_s / 2 - self.delay.next_s()
        slots = [self._slot(plan, slot, take, lag_s) for slot in range(len(plan.time_s))]
        times, acknowledged, befores, afters, captures = zip(*slots, strict=True)
        before, after = (
            {name: np.stack([each[name] for each in profiles]) for name in plan.profiles}
            for profiles in (befores, afters)
        )
        joined = {
            name: Capture.concatenate([each[name] for each in captures]) for name in captures[0]
        }
        notes = {**plan.notes, ACKNOWLEDGED: np.subtract(acknowledged, times)}
        notes[TRIGGERED] = np.full(len(times), lag_s)
        plan = replace(plan, time_s=np.array(times), profiles=after, notes=notes, before=before)
        return plan, joined

    def _slot(
        self, plan: Plan, slot: int, take: Take, lag_s: float
    ) -> tuple[float, float, Profiles, Profiles, dict[str, Capture]]:
        clock = self._clock
        clock.wait_until(float(plan.time_s[slot]))
        begun_s = clock.now()
        if first := self._not_held(plan, slot):
            clock.wait_until(self._stage(first))
            self._latch(first)
        before = dict(self._held)
        after = {name: profiles[slot] for name, profiles in plan.profiles.items()}
        start_s = self._stage(after) + max(0.0, -lag_s)

        def trigger() -> float:
            clock.wait_until(start_s + lag_s)
            self._latch(after)
            return clock.now()

        if self._emulator:
            acknowledged_s = trigger()
            self._emulator.arm(start_s)
            taken_s, captures = start_s, take()
        else:
            assert self._pool is not None
            triggered = self._pool.submit(trigger)
            clock.wait_until(start_s)
            taken_s, captures = clock.now(), take()
            acknowledged_s = triggered.result()
        if self._timer:
            self._timer.add(clock.now() - begun_s)
        return taken_s, acknowledged_s, before, dict(self._held), captures

    def _not_held(self, plan: Plan, slot: int) -> Profiles:
        """What must be pushed first. A surface in an unknown state starts from the opposite."""
        first = {}
        for name, profiles in plan.profiles.items():
            states = self._rig.surfaces[name].states(self._rig.waveform.carrier_hz)
            if name in plan.before:
                wanted = plan.before[name][slot]
                held = name in self._held and (
                    np.array_equal(wanted, self._asked[name])
                    or np.allclose(quantise(wanted, states), self._held[name])
                )
                if not held:
                    first[name] = wanted
            elif name not in self._held:
                first[name] = opposite(profiles[slot], states)
        return first

    def _stage(self, profiles: Profiles) -> float:
        """Send profiles ahead, and return the time by which they will have arrived."""
        sent_s = self._clock.now()
        for name, profile in profiles.items():
            self._controllers[name].stage(as_wired(self._rig.surfaces[name], profile))
        return max(sent_s + switching.staging_s(self._rig), self._clock.now())

    def _latch(self, profiles: Profiles) -> None:
        spread = self._pool.map if self._pool and len(profiles) > 1 else map
        taken = spread(lambda name: self._controllers[name].latch(), profiles)
        for name, profile in zip(profiles, taken, strict=True):
            self._asked[name] = profiles[name]
            self._held[name] = as_wired(self._rig.surfaces[name], profile)


def latching(name: str, controller: Controller) -> LatchingController:
    """A controller that can switch within a capture, or else an ``InputError``."""
    if not (isinstance(controller, LatchingController) and controller.latches):
        raise InputError(
            f"the controller of {name} cannot switch all its elements at one trigger; "
            "give it `stage`, `latch` and `latches`, or set rig.timing.switched = false"
        )
    return controller
