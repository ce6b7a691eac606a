"""The bench with captures that span a switch, as overrides, and a system that only looks."""

import numpy as np

from radiotrack.epoch import Plan
from radiotrack.estimation.beams.survey import probes
from radiotrack.systems import System

PANEL = {"switch_delay_s": 2e-3, "switch_jitter_s": 0.5e-3, "settling_s": 50e-6}
SWITCHED = {
    "rig.system": "tests.walking:Looking",
    "rig.waveform.sample_rate_hz": 2.5e6,
    "rig.waveform.period": 128,
    "rig.waveform.subcarriers": 64,
    "rig.waveform.dc_gap": 16,
    "rig.waveform.periods": 96,
    "rig.timing.switched": True,
    "rig.timing.switch_delay_s": 2e-3,
    "rig.timing.slots": 4,
    "world.surfaces": {"left": PANEL, "right": PANEL},
    "world.movers.cart.speed_mps": 1.4,
    "world.movers.cart.rest_s": 0,
}


class Looking(System):
    """Steps through beams about the middle of the room, and tracks nothing."""

    motion = None

    def plan(self, time_s, beliefs):
        aim_m = np.array([2.7, 0, 1.25])
        beams = {name: probes(self.rig, name, aim_m)[: len(time_s)] for name in self.rig.surfaces}
        return Plan(time_s, beams)

    def measure(self, plan, responses, beliefs):
        return {}
