"""Locate a receiver from a sweep whose captures share their phase."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from radiotrack.estimation.factors import Factor
from radiotrack.estimation.likelihood import estimate_paths
from radiotrack.estimation.model import Clutter, PathModel
from radiotrack.estimation.reflection import Reflection, Sighting, Surface
from radiotrack.estimation.results import Caveat
from radiotrack.estimation.tones import Delay
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_SQUINT = 0.05
"""Radians of r.m.s. phase across the band and the surface, above which squint is modelled."""
_FALSE_RANGE = 1e-3
"""The chance of reporting a range for a receiver in the far field."""


class CoherentLocator:
    """One path through the surface, over a room that no profile changes."""

    def __init__(self, surface: Surface, frequency_hz: Floats) -> None:
        self._surface = surface
        self._offsets_hz = frequency_hz - frequency_hz.mean()
        self._wavenumbers = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_MPS
        self._delays: list[Factor] = []
        if np.ptp(frequency_hz):
            # Delays are positive, but for what a calibration took off too much.
            around = 0.96 * Delay(self._offsets_hz, 1).reach
            self._delays.append(Delay(self._offsets_hz, 1, around=around))
        self._far, self._near = (
            Reflection(surface, surface.grid(near), near) for near in (False, True)
        )
        self._squints = self._wavenumbers.std() * surface.elements_m.std(axis=0).max() > _SQUINT

    def __call__(self, response: Complexes) -> Sighting | None:
        """From ``[profile, frequency]``, or ``None`` if the surface's path is not in it."""
        far, far_left = self._fit(self._far, response)
        freedom = self._freedom(self._near)
        if freedom < 2:
            return far
        near, near_left = self._fit(self._near, response)
        if far is None or near is None:
            return far or near
        ratio = (far_left - near_left) / (near_left / (2 * freedom))
        return near if ratio > special.fdtri(1, 2 * freedom, 1 - _FALSE_RANGE) else far

    def _freedom(self, reflection: Reflection) -> float:
        """Complex values left among the profiles, after the room, the gain and the place."""
        return len(self._surface.profiles) - 2 - reflection.dim / 2

    def _fit(self, reflection: Reflection, response: Complexes) -> tuple[Sighting | None, float]:
        """A sighting, and the energy left over at its delay."""
        fit = estimate_paths(response, self._model(reflection), clutter=Clutter(0), model_error=0)
        if fit.paths and self._squints:
            starts = [
                values["place"] for values in (fit.paths[0].values, *fit.paths[0].alternatives)
            ]
            near = reflection is self._near
            wide = Reflection(self._surface, np.array(starts), near, self._wavenumbers)
            fit = estimate_paths(response, self._model(wide), clutter=Clutter(0), model_error=0)
        if not fit.paths:
            return None, math.inf
        path = fit.paths[0]
        delay_s = path["delay"] if self._delays else 0.0
        # A real panel departs from its nominal states, and that error is the same at every
        # frequency. More frequencies do not average it away, so judge it at the path's delay.
        left = float(np.sum(np.abs(self._gather(fit.residual, delay_s)) ** 2))
        left = max(left, 1e-3 * float(fit.noise_variance))
        freedom = max(self._freedom(reflection), 0.5)
        level = left / freedom
        std = reflection.deviations(path.covariance("place"))
        caveats = path.caveats & ~Caveat.OUTSIDE
        if level > fit.noise_variance * special.gammainccinv(freedom, 1e-3) / freedom:
            caveats |= Caveat.POOR_FIT
        widening = max(1.0, math.sqrt(level / (fit.noise_variance * path.widening)))
        rivals = tuple(values["place"] for values in path.alternatives)
        sighting = Sighting(path["place"], std * widening, path.snr, caveats, rivals)
        if self._delays:
            sighting = replace(sighting, delay_s=delay_s, delay_std_s=path.std("delay"))
        return sighting, left

    def _model(self, reflection: Reflection) -> PathModel:
        return PathModel([reflection, *self._delays], limit=1)

    def _gather(self, response: Complexes, delay_s: float) -> Complexes:
        """``[profile]`` at one delay, with the noise variance unchanged."""
        ramp = np.exp(2j * np.pi * self._offsets_hz * delay_s)
        return response @ ramp / math.sqrt(len(ramp))

    def shares(self, response: Complexes, places: Floats, delay_s: float) -> Floats:
        """``[place]`` how much of the change between profiles each place would explain."""
        seen = self._gather(response, delay_s if self._delays else 0.0)
        beams = self._far.values(places)
        seen, beams = seen - seen.mean(), beams - beams.mean(-1, keepdims=True)
        norms = np.vecdot(beams, beams).real * np.vdot(seen, seen).real
        return np.abs(beams.conj() @ seen) ** 2 / np.maximum(norms, 1e-12 * norms.max())
