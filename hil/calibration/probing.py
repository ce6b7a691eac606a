"""Measure one surface's beams while the others rest, as a sweep and a survey do."""

from dataclasses import replace

import numpy as np

from hil.devices.devices import Devices
from radiotrack.epoch import Epoch, Plan, Response
from radiotrack.ofdm.receiver import Receivers
from radiotrack.ofdm.switching import as_pairs
from radiotrack.types import Complexes


def probe(
    devices: Devices, receivers: Receivers, receiver: str, surface: str, profiles: Complexes
) -> tuple[Epoch, Response]:
    """Step through ``[slot, element]`` beams, each followed by its opposite, from now.

    Where captures span a switch, a pair's slots get minus and plus half of the jump between its
    profiles, which has no room in it. The epoch's profiles are then the same halves of their
    difference.
    """
    rig, slots = devices.rig, len(profiles)
    resting = {name: np.ones((slots, each.size), complex) for name, each in rig.surfaces.items()}
    # A switched slot's time is that of its staging. Any other's is that of its capture.
    first = 0 if rig.timing.switched else 1
    time_s = devices.clock.now() + rig.timing.slot_s * np.arange(first, first + slots)
    epoch = Epoch(0, *devices.execute(Plan(time_s, resting | {surface: profiles})))
    if not rig.timing.switched:
        return epoch, receivers(receiver, epoch, None)
    plan = replace(epoch.plan, before={surface: epoch.plan.before[surface]})
    response = as_pairs(receivers(receiver, replace(epoch, plan=plan), None))
    applied = plan.profiles[surface]
    halves = (applied - applied[np.arange(slots) ^ 1]) / 2
    return replace(epoch, plan=replace(plan, profiles={surface: halves})), response
