"""Locate a receiver from a sweep whose captures share their phase.

The answer is the least-squares one. Its doubt is judged at the path's delay, since an element's
error is the same at every frequency and under every profile. With profiles ``W``, such errors have
the covariance ``W Wᴴ``, so a profile that is a sum of others adds no evidence. A small codebook
leaves few degrees of freedom and a likelihood far from Gaussian. Each lobe of it therefore gets a
likelihood-ratio interval, with the errors' variance unknown.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from radiotrack.estimation.beams import distortion
from radiotrack.estimation.beams.reflection import MOST_LOBES, Lobe, Location, Reflection, Surface
from radiotrack.estimation.paths.assessment import ODDS
from radiotrack.estimation.paths.factors import Factor
from radiotrack.estimation.paths.layout import Layout
from radiotrack.estimation.paths.likelihood import estimate_paths
from radiotrack.estimation.paths.mixture import Mixture
from radiotrack.estimation.paths.model import Clutter, PathModel
from radiotrack.estimation.paths.results import Caveat, EstimatedPath
from radiotrack.estimation.paths.search import separate
from radiotrack.estimation.paths.tones import Delay
from radiotrack.estimation.significance import FALSE_ALARM
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_SQUINT = 0.05
"""Radians of r.m.s. phase across the band and the surface, above which squint is modelled."""
_LISTED = math.log(40)
"""A lobe is listed if its log-likelihood is within this of the best one's."""
_WIDEST_LOBE = 4.0  # grid steps to either side
_LEAST_WHITE = 0.01
"""The share of the errors that is taken as white, whatever the noise."""


@dataclass(frozen=True)
class _Trial:
    """A least-squares fit, and what it leaves at its delay.

    Attributes:
        seen: ``[pattern]`` the response there, along each of the codebook's independent patterns.
        left: The energy of the residual in those.
        freedom: Its complex degrees of freedom.
        noise: The variance outside them, or zero if nothing lies outside.
    """

    reflection: Reflection
    path: EstimatedPath
    seen: Complexes
    left: float
    freedom: float
    noise: float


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
        squint = self._wavenumbers.std() * surface.elements_m.std(axis=0).max()
        self._squints = squint > _SQUINT
        count = min(1 + int(squint / _SQUINT), len(frequency_hz))
        bands = np.array_split(np.sort(self._wavenumbers), count)
        self._bands = np.array([band.mean() for band in bands])
        self._band_shares = np.array([len(band) for band in bands]) / len(frequency_hz)
        changes = surface.profiles - surface.profiles.mean(axis=0)
        patterns, strengths, _ = np.linalg.svd(changes, full_matrices=False)
        kept = strengths > 1e-4 * strengths[0]
        self._patterns = patterns[:, kept].conj()
        self._element_errors = strengths[kept] ** 2 / np.mean(strengths[kept] ** 2)
        self._fine = Reflection(surface, surface.grid(False, 2), False)

    def __call__(self, response: Complexes) -> Location | None:
        """From ``[profile, frequency]``, or ``None`` if the surface's path is not in it."""
        far = self._fit(self._far, response)
        near = self._fit(self._near, response) if self._freedom(self._near) >= 2 else None
        if near is not None:
            bar = special.fdtri(1, 2 * near.freedom, 1 - FALSE_ALARM)
            if far is None or far.left - near.left > bar * near.left / (2 * near.freedom):
                return self._judge(near)
        return None if far is None else self._judge(far)

    def _freedom(self, reflection: Reflection) -> float:
        """Complex values left among the patterns, after the gain and the place."""
        return len(self._element_errors) - 1 - reflection.dim / 2

    def _fit(self, reflection: Reflection, response: Complexes) -> _Trial | None:
        fit = estimate_paths(response, self._model(reflection), clutter=Clutter(0), model_error=0)
        if fit.paths and self._squints:
            starts = [
                values["place"] for values in (fit.paths[0].values, *fit.paths[0].alternatives)
            ]
            near = reflection is self._near
            wide = Reflection(self._surface, np.array(starts), near, self._wavenumbers)
            fit = estimate_paths(response, self._model(wide), clutter=Clutter(0), model_error=0)
        if not fit.paths:
            return None
        path = fit.paths[0]
        delay_s = path["delay"] if self._delays else 0.0
        seen, residual = (
            self._gather(each, delay_s) @ self._patterns for each in (response, fit.residual)
        )
        left = max(_energy(residual), 1e-3 * float(fit.noise_variance))
        outside = response.size - response.shape[1] - len(seen)
        noise = max(_energy(fit.residual) - left, 0.0) / outside if outside > 0 else 0.0
        return _Trial(reflection, path, seen, left, max(self._freedom(reflection), 0.5), noise)

    def _judge(self, trial: _Trial) -> Location:
        path, freedom = trial.path, trial.freedom
        white = float(np.clip(trial.noise * freedom / trial.left, _LEAST_WHITE, 1))
        weights = (white + (1 - white) * self._element_errors) ** -0.5
        excess = self._smooth_excess(trial, weights)
        covariance = path.covariance("place")
        scans = [
            self._scan(trial, place, covariance, weights, excess) for place in self._peaks(trial)
        ]
        best = max(height for _, height in scans)
        answer, *rivals = (
            distortion.doubted(self._surface, lobe, excess)
            for lobe, height in scans
            if lobe is scans[0][0] or height > best - _LISTED
        )
        caveats = path.caveats & (Caveat.ALIASED | Caveat.UNOBSERVABLE)
        if rivals and Caveat.ALIASED not in caveats:
            caveats |= Caveat.AMBIGUOUS
        unexplained = trial.left - trial.noise * special.gammainccinv(freedom, FALSE_ALARM)
        if unexplained > distortion.POOR_SHARE * _energy(trial.seen):
            caveats |= Caveat.POOR_FIT
        std = np.maximum(answer.std, trial.reflection.deviations(covariance / path.widening))
        location = Location(answer.place, std, path.snr, caveats, tuple(rivals))
        if self._delays:
            location = replace(location, delay_s=path["delay"], delay_std_s=path.std("delay"))
        return location

    def _beams(self, places: Floats, free: tuple[int, ...] = ()) -> Complexes:
        """``[..., 1 + free, pattern]`` as they add up over the band."""
        return self._surface.beams(places, self._bands, free) @ self._band_shares @ self._patterns

    def _smooth_excess(self, trial: _Trial, weights: Floats) -> float:
        def real(values: Complexes) -> Floats:
            return np.ascontiguousarray(values * weights).view(float)

        place = trial.path["place"]
        beam, *slopes = self._beams(place, trial.reflection.free)
        gain = np.vdot(beam, trial.seen) / _energy(beam)
        fitted = np.array([beam, 1j * beam, *(gain * slope for slope in slopes)])
        bent = self._surface.distortions(place) @ self._patterns
        return distortion.smooth_excess(
            real(trial.seen - gain * beam),
            real(fitted),
            real(np.vstack([bent, 1j * bent])),
            2 * trial.freedom,
        )

    def _peaks(self, trial: _Trial) -> Floats:
        """``[lobe, 3]`` the answer, and then the other places that fit best in their lobes."""
        answer, fine = trial.path["place"], self._fine
        seen = (self._patterns.conj() @ trial.seen)[None]
        model = PathModel([fine])
        single = Mixture(Layout(seen.shape[1:], [model], clutter=Clutter(0)), [model])
        order = np.argsort(-_shares(fine.atoms, seen[0]))[:256]
        starts = fine.grid[order[separate(2 * fine.in_steps(fine.grid[order]), 2 * MOST_LOBES)]]
        starts[:, 2] = answer[2]
        peaks = single.refine(seen, single.solve(seen, starts), 1e-4 * trial.left, 20, rivals=False)
        order = np.argsort(-peaks.power)
        # Only one that is within reach of the odds under any weighting is worth a scan.
        reach = trial.left * math.exp(2 * ODDS / trial.freedom) + distortion.POOR_SHARE * trial.left
        order = order[peaks.power[order] > peaks.power.max() + trial.left - reach]
        known = [each["place"] for each in trial.path.alternatives]
        places = np.vstack([answer, *known, peaks.points[order]])
        return places[separate(3 * fine.in_steps(places), MOST_LOBES)]

    def _scan(
        self, trial: _Trial, place: Floats, covariance: Floats, weights: Floats, excess: float
    ) -> tuple[Lobe, float]:
        """A lobe's deviations from its 95% interval along each axis, and its log-likelihood."""
        free, freedom = list(trial.reflection.free), trial.freedom
        drop = (freedom + 0.5) * math.log1p(special.fdtri(1, 2 * freedom, 0.95) / (2 * freedom))
        std, highest = np.full(3, np.inf), -math.inf
        for axis, column in zip(free, covariance, strict=True):
            variance = column[free.index(axis)]
            widest = _WIDEST_LOBE / self._surface.densities[axis]
            least = min(0.3 * math.sqrt(variance / trial.path.widening), widest / 100)
            offsets = np.append(0, np.geomspace(least, widest, 64))
            places = np.tile(place, (2, len(offsets), 1))
            places[..., free] += np.multiply.outer([offsets, -offsets], column / variance)
            beams = self._beams(places)[..., 0, :]
            plain, weighted = (_left(beams * each, trial.seen * each) for each in (1, weights))
            # A lobe ends at the horizon, or where the fit has got worse and improves again.
            rose = np.maximum.accumulate(np.diff(plain) > 0, axis=-1)
            ended = rose & (np.diff(plain) < 0) & (offsets[1:] > 0.1 * widest / _WIDEST_LOBE)
            ended |= max(1, math.hypot(*place[:2])) < np.hypot(*places[:, 1:, :2].T).T
            heights = -(freedom + 0.5) * np.log(weighted)
            heights[:, 1:][np.maximum.accumulate(ended, axis=-1)] = -np.inf
            last = min(np.flatnonzero(heights.max(0) > heights.max() - drop)[-1], len(offsets) - 2)
            std[axis] = offsets[last : last + 2].mean() / special.ndtri(0.975)
            highest = max(highest, float(heights.max()))
        return Lobe(place, std), highest / excess

    def _model(self, reflection: Reflection) -> PathModel:
        return PathModel([reflection, *self._delays], limit=1)

    def _gather(self, response: Complexes, delay_s: float) -> Complexes:
        """``[profile]`` at one delay, with the noise variance unchanged."""
        ramp = np.exp(2j * np.pi * self._offsets_hz * delay_s)
        return response @ ramp / math.sqrt(len(ramp))

    def shares(self, response: Complexes, places: Floats, delay_s: float) -> Floats:
        """``[place]`` how much of the change between profiles each place would explain."""
        seen = self._gather(response, delay_s if self._delays else 0.0)
        return _shares(self._far.values(places), seen)


def _energy(values: Complexes) -> float:
    return float(np.vdot(values, values).real)


def _left(beams: Complexes, seen: Complexes) -> Floats:
    """``[...]`` the share of ``[pattern]`` values that ``[..., pattern]`` beams do not explain."""
    norms = np.vecdot(beams, beams).real * _energy(seen)
    explained = np.abs(beams.conj() @ seen) ** 2 / np.maximum(norms, 1e-12 * norms.max())
    return np.maximum(1 - explained, 1e-14)


def _shares(beams: Complexes, seen: Complexes) -> Floats:
    """``[place]`` what ``[place, profile]`` beams explain of the change between profiles."""
    return 1 - _left(beams - beams.mean(-1, keepdims=True), seen - seen.mean())
