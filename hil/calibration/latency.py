"""Measure when a rig's surfaces really switch, from the jumps that its receiver hears."""

from dataclasses import dataclass

import numpy as np

from hil.calibration.channels import choose_receiver
from hil.devices.connect import Wiring, connect
from hil.devices.delay import trial_delays_s
from hil.devices.devices import Devices
from hil.devices.switching import Switcher
from hil.scenarios import Scenario
from radiotrack.epoch import Epoch, Fault, Plan
from radiotrack.errors import InputError, JobError
from radiotrack.estimation.beams.survey import probes
from radiotrack.ofdm.receiver import Receivers
from radiotrack.rig import Rig, switching
from radiotrack.types import Complexes, Floats

_LONGEST_DELAY_S = 0.025  # a USB serial bridge may sit on a byte for 16 ms
_TRIAL_SLOTS = 6
_SLOTS_AT_A_TIME = 16
_AHEAD_M = 3.0


@dataclass(frozen=True)
class SwitchTiming:
    """How one surface switches, over the switches that fell within their captures.

    Attributes:
        delay_s: The mean time from its trigger to the middle of its switch, less that which a
            capture takes to start. This is what ``rig.timing.switch_delay_s`` should be.
        jitter_s: The standard deviation of that.
        settling_s: From 10% to 90% of the jump. One period of the pilot is the least that shows.
        missed_fraction: Of the switches, when they are aimed at mid-capture with that delay.
        source: ``"emulator"``, ``"virtual-hardware"`` or ``"hardware"``.
    """

    delay_s: float
    jitter_s: float
    settling_s: float
    missed_fraction: float
    source: str


def time_switches(
    scenario: Scenario, wiring: Wiring | None = None, *, switches: int = 64, seed: int = 0
) -> dict[str, SwitchTiming]:
    """By surface. Each in turn flips a beam towards the middle of the receiver's region.

    Raises:
        JobError: A surface's switch is not heard at any delay.
    """
    if not scenario.rig.timing.switched:
        raise InputError("to time a switch, set rig.timing.switched and a capture that can span it")
    with connect(scenario, wiring, seed, calibrating=True) as devices:
        return {name: _time(devices, name, switches) for name in scenario.rig.surfaces}


def _time(devices: Devices, surface: str, switches: int) -> SwitchTiming:
    rig = devices.rig
    search_s = trial_delays_s(rig.waveform.capture_s, _LONGEST_DELAY_S)
    for assumed_s in (rig.timing.switch_delay_s, *search_s):
        delay_s, _, faults = _flip(devices, surface, assumed_s, _TRIAL_SLOTS)
        if np.isfinite(delay_s).mean() >= 0.5:
            break
    else:
        raise JobError(
            f"no switch of {surface} is heard within {_LONGEST_DELAY_S * 1e3:g} ms of its trigger"
            + (f" (captures had: {', '.join(faults)})" if faults else "")
        )
    centred_s = float(np.nanmedian(delay_s))
    parts = [
        _flip(devices, surface, centred_s, min(_SLOTS_AT_A_TIME, switches - done))[:2]
        for done in range(0, switches, _SLOTS_AT_A_TIME)
    ]
    delay_s, settling_s = np.concatenate(parts, axis=1)
    heard = np.isfinite(delay_s)
    if heard.sum() < 2:
        raise JobError(f"the switch of {surface} was heard at first, and then no more")
    return SwitchTiming(
        float(delay_s[heard].mean()),
        float(delay_s[heard].std(ddof=1)),
        max(float(settling_s[heard].mean()), 1 / rig.waveform.spacing_hz),
        float(1 - heard.mean()),
        devices.source,
    )


def _flip(
    devices: Devices, surface: str, assumed_s: float, slots: int
) -> tuple[Floats, Floats, list[str]]:
    """``[slot]`` delays and settling times, NaN for a miss, and the kinds of fault that came up."""
    timing = devices.rig.timing.model_copy(update={"switch_delay_s": assumed_s})
    rig = devices.rig.model_copy(update={"timing": timing})
    receiver, receivers = choose_receiver(rig, None), Receivers(rig, devices.pilot)
    profiles = _beam_in_both_signs(rig, surface, receiver)[np.arange(slots) % 2]
    switcher = Switcher(rig, devices.controllers, devices.clock, devices.emulator, devices.pool)
    plan = Plan(np.full(slots, devices.clock.now()), {surface: profiles})
    jumps = receivers.jumps(receiver, Epoch(0, *switcher.execute(plan, devices.capture)))
    stream = receivers.feeds.streams[surface]
    faults = list(dict.fromkeys(Fault.names_in(jumps.response.faults & ~int(Fault.NO_SWITCH))))
    delay_s = jumps.instant_s[:, stream] - switching.trigger_s(rig)
    return delay_s, jumps.settling_s[:, stream], faults


def _beam_in_both_signs(rig: Rig, surface: str, receiver: str) -> Complexes:
    """``[2, element]``. Even a sidelobe gives a jump, so the receiver need not be in the beam."""
    radio, panel = rig.radios[receiver], rig.surfaces[surface].aperture(rig.waveform.wavelength_m)
    aim_m = panel.position_m + _AHEAD_M * panel.rotation[:, 2]
    if radio.mover is None:
        aim_m = np.array(radio.antennas[0].position_m)
    elif region := rig.movers[radio.mover].region:
        aim_m = np.add(region.min_m, region.max_m) / 2
    return probes(rig, surface, aim_m)[:2]
