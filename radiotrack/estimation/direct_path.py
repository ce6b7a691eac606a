"""A receiver's clock, from the direct path.

A millimetre of error in that path's length moves a vehicle by several, and echoes within a few
resolution cells pull it by centimetres. They are too dense to fit one by one. So they are given a
grid of later delays, whose powers are learnt as in Tipping, "Sparse Bayesian Learning and the
Relevance Vector Machine".
"""

from dataclasses import replace

import numpy as np

from radiotrack.estimation import Delay, EstimatedPath, Known, Path, PathModel, estimate_paths
from radiotrack.types import Complexes, Floats

_LATER = np.concatenate([np.arange(0.25, 8, 0.125), np.arange(8, 64, 0.5)])
"""Where echoes may be, in resolution cells after the direct path."""
_TURNS = 16
_PRUNED = 1e-2
"""An echo whose SNR has been learnt to be below this is dropped."""
_CHANGED = 1e-5
"""The share of a room's power that has to change before it is fitted anew."""
_REFITS = (1, 2, 4, 8, 16, 32)
"""After how many epochs of one room its mean is fitted. Close echoes magnify the noise a
hundredfold, and the error of a fit stays in every epoch that follows."""


class DirectPath:
    """Matches the whole room in each epoch, and finds the strongest path in the room's mean.

    Args:
        waves_per_m: ``[subcarrier]`` offsets from the carrier, over the speed of light.
    """

    def __init__(self, waves_per_m: Floats) -> None:
        self._waves_per_m = waves_per_m
        self._length = Delay(waves_per_m, 0, name="length")
        self._room: PathModel | None = None
        self._looks: list[Complexes] = []
        self._latest_m = 0.0
        self.variance_m2 = 0.0
        """Of the direct path's place in the room's response."""

    def find(self, still: Complexes, noise_variance: float) -> float | None:
        """The length at which it appears in the ``[subcarrier]`` response of what stands still."""
        path = self._match(still, noise_variance)
        if path is None:
            model = PathModel([self._length], limit=1)
            rough = estimate_paths(still, model, noise_variance, model_error=0).paths
            if not rough:
                return None
            self._looks, path = [], replace(rough[0], gain=1.0)
        length_m = path["length"]
        if len(self._looks) < _REFITS[-1]:
            self._looks.append(self._ahead(still, length_m) / path.gain)
            if len(self._looks) in _REFITS:
                length_m += self._refit(noise_variance)
        self._latest_m = float(length_m)
        return self._latest_m

    def _match(self, still: Complexes, noise_variance: float) -> EstimatedPath | None:
        """The delay and gain of the room that is known, unless it has changed."""
        if self._room is None:
            return None
        allowed = _CHANGED * np.mean(np.abs(still) ** 2) + 3 * noise_variance
        for start in ([Path(self._room, 0j, {"length": self._latest_m})], []):
            fit = estimate_paths(
                still, self._room, noise_variance, model_error=0, start=start, search=not start
            )
            if fit.paths and fit.noise_variance < allowed:
                return fit.paths[0]
        return None

    def _refit(self, noise_variance: float) -> float:
        """Put the direct path at zero in the looks so far. Returns where it was."""
        # The noise is that of one look. Given less, the fit chases echoes that lie off its grid.
        shift_m = self._among_echoes(np.mean(self._looks, axis=0), noise_variance)
        self._looks = [self._ahead(each, shift_m) for each in self._looks]
        self._room = PathModel([Known(np.mean(self._looks, axis=0), 0), self._length], limit=1)
        return shift_m

    def _ahead(self, still: Complexes, length_m: float) -> Complexes:
        return still * np.exp(2j * np.pi * self._waves_per_m * length_m)

    def _among_echoes(self, still: Complexes, noise_variance: float) -> float:
        slope, cell_m = -2j * np.pi * self._waves_per_m, 1 / np.ptp(self._waves_per_m)
        later_m = cell_m * _LATER[len(still) / 2 > _LATER]
        # The direct path, its derivative by the length, and the echoes.
        atoms = np.column_stack([np.ones(len(still)), slope, np.exp(np.outer(slope, later_m))])
        gram, power = atoms.conj().T @ atoms, np.mean(np.abs(still) ** 2)
        priors = power * np.concatenate([[1e2, cell_m**2], np.full(len(later_m), 1e-3)])
        noise, length_m = noise_variance, 0.0
        for _ in range(_TURNS):
            kept = (priors * len(still) > _PRUNED * noise) | (np.arange(len(priors)) < 2)
            atoms, gram, priors = atoms[:, kept], gram[np.ix_(kept, kept)], priors[kept]
            values, scales = self._ahead(still, length_m), np.sqrt(priors / noise)
            shrunk = np.linalg.inv(np.eye(len(gram)) + scales[:, None] * gram * scales)
            weights = scales * (shrunk @ (scales * (atoms.conj().T @ values)))
            determined = np.maximum(1 - shrunk.diagonal().real, 1e-9)
            length_m += float((weights[1] / weights[0]).real)
            self.variance_m2 = priors[1] * shrunk[1, 1].real / (2 * abs(weights[0]) ** 2)
            priors[2:] = np.abs(weights[2:]) ** 2 / determined[2:]
            # Echoes beyond the grid pass for noise.
            left = np.sum(np.abs(values - atoms @ weights) ** 2) / (len(still) - determined.sum())
            noise = max(noise_variance, left, 1e-13 * power)
        return length_m
