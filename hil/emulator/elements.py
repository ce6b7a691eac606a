"""How the elements of panels and arrays fall short of the rig's."""

import numpy as np

from hil.emulator.randomness import generator
from hil.scenarios.world import Impairments, PanelFlaws
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.budget import from_db
from radiotrack.limits import check_size
from radiotrack.rig import Rig
from radiotrack.ris.panel import nearest_states
from radiotrack.types import Complexes

_MAX_COUPLED = 2048
"""Elements in an array whose every pair is coupled."""


class FlawedPanel:
    """What a surface's elements reflect, given what they were told to. It is drawn once."""

    def __init__(self, name: str, rig: Rig, flaws: PanelFlaws, seed: int) -> None:
        surface = rig.surfaces[name]
        self._states = surface.states(rig.waveform.carrier_hz)
        true = np.full(1, surface.amplitude + 0j) if self._states is None else self._states.copy()
        if flaws.contrast_deg is not None and len(true) == 2:
            true[1] = abs(true[1]) * np.exp(
                1j * (np.angle(true[0]) + np.radians(flaws.contrast_deg))
            )

        self._elements = np.arange(surface.size)
        errors = generator(seed, "phase errors", name).normal(size=(surface.size, len(true)))
        self._reflects = true * np.exp(1j * np.radians(flaws.phase_error_deg) * errors)
        """``[element, state]``. An element that takes any phase has one state, at phase zero."""

        rng = generator(seed, "stuck", name)
        order, share = rng.permutation(surface.size), rng.uniform(size=surface.size)
        self._stuck = order[: round(flaws.stuck_fraction * surface.size)]
        self._stuck_at = self._reflects[self._elements, (share * len(true)).astype(int)]
        if self._states is None:
            self._stuck_at *= np.exp(2j * np.pi * share)

    def __call__(self, profiles: Complexes) -> Complexes:
        """``[slot, element]`` as they truly reflect."""
        if self._states is None:
            true = profiles * np.exp(1j * np.angle(self._reflects[:, 0]))
        else:
            true = self._reflects[self._elements, nearest_states(profiles, self._states)]
        true[:, self._stuck] = self._stuck_at[self._stuck]
        return true


def coupling(
    array: Aperture, flaws: Impairments, wavelength_m: float, rng: np.random.Generator
) -> Complexes | None:
    """``[port, element]``: what each port of an array takes from each element, if they couple.

    The nearest neighbours, ``d₀`` apart, couple by the stated ``c``. Those at a distance ``d``
    couple as a spherical wave goes on from there: ``c · d₀ / d · exp(-j2π (d − d₀) / λ)``.
    """
    count = len(array.elements_m)
    if flaws.coupling_db is None or count == 1:
        return None
    check_size("elements of an array with coupling_db", count, _MAX_COUPLED)
    phase_deg = rng.uniform(0, 360) if flaws.coupling_deg is None else flaws.coupling_deg
    apart_m = np.linalg.norm(array.elements_m[:, None] - array.elements_m, axis=-1)
    nearest_m = apart_m[apart_m > 0].min()
    np.fill_diagonal(apart_m, nearest_m)
    turn = np.exp(2j * np.pi * (phase_deg / 360 - (apart_m - nearest_m) / wavelength_m))
    matrix = from_db(flaws.coupling_db / 2) * nearest_m / apart_m * turn
    np.fill_diagonal(matrix, 1)
    return matrix
