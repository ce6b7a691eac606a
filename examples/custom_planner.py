"""A planner of your own: of several rings of beams, the one with the least posterior CRB.

python examples/custom_planner.py
"""

from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np

import hil
from radiotrack.planners import Planner
from radiotrack.ris.panel import nearest_states

SQUINTS = (0.3, 0.45, 0.6)  # of the way from a beam's peak to its first null


class LeastCrb(Planner):
    def plan(self, time_s, predictions):
        plan = self.usual.plan(time_s, predictions)
        if plan.kind == "sweep":  # the usual planner is still looking for the mover
            return plan
        ((mover, prediction),) = predictions.items()
        proposals = [plan] + [
            replace(
                plan, profiles={e.sight: self.ring(e, prediction, time_s, s) for e in self.links}
            )
            for s in SQUINTS
        ]
        return min(proposals, key=lambda e: np.trace(self.posterior_crb(e, mover, prediction)))

    def ring(self, link, prediction, time_s, squint):
        """``[slot, element]`` beams about the prediction, of alternating sign."""
        wavelength_m, panel = self.rig.waveform.wavelength_m, link.surface
        slots = np.round(time_s / self.rig.timing.slot_s)
        offsets = np.column_stack([np.cos(1.45 * slots), np.sin(1.45 * slots)])
        cycles = (
            squint * offsets * panel.beamwidth(wavelength_m) @ panel.mounted.elements_m[:, :2].T
        )
        field = self.cascade(link, prediction, time_s.mean())
        centre = field[np.linalg.norm(panel.mounted.elements_m, axis=-1).argmin()]
        wanted = np.conj(field / centre * np.exp(2j * np.pi * cycles / wavelength_m))
        states = panel.array.states(self.rig.waveform.carrier_hz)
        return states[nearest_states((-1) ** slots[:, None] * wanted, states)]


if __name__ == "__main__":
    varied = {"settings.planner": ["ring", LeastCrb]}
    with TemporaryDirectory() as folder:
        tables = hil.study("bench", folder, vary=varied, runs=2, epochs=40, csi=True, workers=1)
    for row in next(iter(tables.values())):
        print(row)
