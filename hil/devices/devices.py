"""A rig's open devices, and how they carry out a plan."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hil.devices.clock import Clock, SlotTimer
from hil.devices.delay import FollowingReceivers
from hil.devices.switching import Switcher
from hil.devices.timed import SharedTime
from hil.emulator.client import EmulatorClient
from hil.radios.base import Radio, Readback, SequencingRadio
from hil.surfaces.base import Controller, SequencingController, as_wired
from radiotrack.epoch import Capture, Plan
from radiotrack.errors import InputError
from radiotrack.ofdm.pilots import Pilot
from radiotrack.ofdm.receiver import Receivers
from radiotrack.rig import Rig
from radiotrack.types import Complexes, Floats

Result = TypeVar("Result")


@dataclass(frozen=True)
class Devices:
    """Tuned radios that are sending the pilot, and the surfaces' controllers.

    Attributes:
        source: ``"emulator"``, ``"virtual-hardware"`` or ``"hardware"``.
        emulator: Where the truth comes from, if there is any.
        pool: Threads that work devices at the same time, where waiting on them takes real time.
        timer: Watches how long slots take, where that is time in which things move.
        switcher: Works the surfaces, if the rig's captures span their switches.
        shared_time: Times the captures of the receivers whose drivers keep time.
    """

    rig: Rig
    pilot: Pilot
    radios: Mapping[str, Radio]
    controllers: Mapping[str, Controller]
    readbacks: Mapping[str, Readback]
    clock: Clock
    source: str
    emulator: EmulatorClient | None
    pool: Executor | None
    timer: SlotTimer | None = None
    switcher: Switcher | None = None
    shared_time: SharedTime | None = None

    def receivers(self) -> Receivers:
        """What sounds their captures. Where those span a switch, it keeps the triggers aimed."""
        if self.switcher is None:
            return Receivers(self.rig, self.pilot)
        return FollowingReceivers(self.rig, self.pilot, self.switcher.delay)

    def execute(self, plan: Plan) -> tuple[Plan, dict[str, Capture]]:
        """Carry out a plan. Returns it as applied, and the capture of each receiver."""
        for name in self.rig.transmitters:
            self.radios[name].check()
        if self.switcher and plan.profiles:
            return self.switcher.execute(plan, self.capture)
        if plan.before:
            raise InputError("a plan with `before` needs rig.timing.switched = true")
        # On simulated time nothing waits, so the emulator is given the slots all at once. It still
        # takes each as a capture of its own.
        simulated = self.source == "emulator" and self.clock is self.emulator
        at_once = self.rig.timing.sequenced or simulated
        return self._sequence(plan) if at_once else self._slot_by_slot(plan)

    def capture(self) -> dict[str, Capture]:
        """One slot from every receiver at once."""
        samples = self.rig.waveform.samples
        return self._together(self.rig.receivers, lambda name: self.radios[name].capture(samples))

    def _slot_by_slot(self, plan: Plan) -> tuple[Plan, dict[str, Capture]]:
        slots = [self._slot(plan, slot) for slot in range(len(plan.time_s))]
        times, profiles, captures = zip(*slots, strict=True)
        applied = {name: np.stack([each[name] for each in profiles]) for name in plan.profiles}
        joined = {
            name: Capture.concatenate([each[name] for each in captures]) for name in captures[0]
        }
        return replace(plan, time_s=np.array(times), profiles=applied), joined

    def _slot(
        self, plan: Plan, slot: int
    ) -> tuple[float, dict[str, Complexes], dict[str, Capture]]:
        started_s = self.clock.now() if self.timer else 0.0
        applied = self._together(
            plan.profiles,
            lambda name: self._wired(name, self.controllers[name].apply, plan.profiles[name][slot]),
        )
        for name, beams in plan.beams.items():
            self._sequencing(name).load(beams[slot : slot + 1])
        setting_s = self.clock.now() - started_s if self.timer else 0.0
        self.clock.wait_until(float(plan.time_s[slot]))
        before_s = self.clock.now()
        if self.shared_time:
            time_s, captures = self._capture_at(plan.time_s[slot : slot + 1])
        else:
            captures = self.capture()
        after_s = self.clock.now()
        if self.timer:
            self.timer.add(setting_s + after_s - before_s)
        # A Pluto stamps no time. Its samples lie somewhere within the call.
        taken_s = float(time_s[0]) if self.shared_time else (before_s + after_s) / 2
        return taken_s, applied, captures

    def _sequence(self, plan: Plan) -> tuple[Plan, dict[str, Capture]]:
        applied = {}
        for name, profiles in plan.profiles.items():
            controller = self.controllers[name]
            if not isinstance(controller, SequencingController):
                raise InputError(f"the controller of {name} cannot take a sequence of profiles")
            applied[name] = self._wired(name, controller.load, profiles)
        for name, beams in plan.beams.items():
            self._sequencing(name).load(beams)
        time_s, captures = self._capture_at(plan.time_s)
        self.clock.wait_until(float(time_s[-1]))
        return replace(plan, time_s=time_s, profiles=applied), captures

    def _capture_at(self, wanted_s: Floats) -> tuple[Floats, dict[str, Capture]]:
        """The ``[slot]`` times that the receivers could keep to, and what they took then."""
        shared, samples = self.shared_time, self.rig.waveform.samples
        time_s = shared.attainable(wanted_s) if shared else wanted_s

        def take(name: str) -> Capture:
            if shared and name in shared.receivers:
                return shared.capture(name, time_s)
            if shared and self.rig.coherence(name) == "free":
                return self.radios[name].capture(samples)
            return self._sequencing(name).capture_sequence(samples, time_s)

        return time_s, self._together(self.rig.receivers, take)

    def _sequencing(self, name: str) -> SequencingRadio:
        radio = self.radios[name]
        if not isinstance(radio, SequencingRadio):
            raise InputError(f"{name} cannot step through beams or slots on its own")
        return radio

    def _wired(
        self, name: str, send: Callable[[Complexes], Complexes], profiles: Complexes
    ) -> Complexes:
        """Send profiles in the order of the surface's wiring, and return them in the room's."""
        surface = self.rig.surfaces[name]
        return as_wired(surface, send(as_wired(surface, profiles)))

    def _together(
        self, names: Mapping[str, object], work: Callable[[str], Result]
    ) -> dict[str, Result]:
        spread = self.pool.map if self.pool and len(names) > 1 else map
        return dict(zip(names, spread(work, names), strict=True))
