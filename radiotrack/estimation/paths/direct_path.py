"""A receiver's clock, from the direct path.

A millimetre of error in that path's length moves a vehicle by several, and multipath within a few
resolution cells biases it by centimetres. That is too dense to fit path by path. So it is given a
grid of excess delays, whose powers are learnt as in Tipping, "Sparse Bayesian Learning and the
Relevance Vector Machine".
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from radiotrack.estimation import Delay, Known, PathModel, estimate_paths
from radiotrack.estimation.significance import FALSE_ALARM
from radiotrack.types import Complexes, Floats

_EXCESS_DELAYS = np.concatenate([np.arange(0.25, 8, 0.125), np.arange(8, 64, 0.5)])
"""Where multipath may be, in resolution cells after the direct path."""
_TURNS = 16
_PRUNED = 1e-2
"""A path whose SNR has been learnt to be below this is dropped."""
_CHANGED = 1e-5
"""The share of a room's power that has to change before it is fitted anew."""
_REFITS = (1, 2, 4, 8, 16, 32)
"""After how many epochs of one room its mean is fitted. Close multipath magnifies the noise a
hundredfold, and the error of a fit stays in every epoch that follows."""


class DirectPath:
    """Matches the whole room in each epoch, and finds the strongest path in the room's mean.

    It changes no array or list in place, so a shallow copy goes on from where it stood.

    Args:
        waves_per_m: ``[subcarrier]`` offsets from the carrier, over the speed of light.
    """

    def __init__(self, waves_per_m: Floats) -> None:
        self._waves_per_m = waves_per_m
        self._length = Delay(waves_per_m, 0, name="length")
        self._room: Complexes | None = None
        self._responses: list[Complexes] = []
        self._latest_m = 0.0
        self.variance_m2 = 0.0
        """Of the direct path's place in the room's response."""

    def find(self, still: Complexes, noise_variance: float) -> float | None:
        """The length at which it appears in the ``[subcarrier]`` response of what stands still."""
        found = self._match(still, noise_variance)
        if found is None:
            model = PathModel([self._length], limit=1)
            rough = estimate_paths(still, model, noise_variance, model_error=0).paths
            if not rough:
                return None
            self._responses, found = [], (rough[0]["length"], 1.0)
        length_m, gain = found
        if len(self._responses) < _REFITS[-1]:
            self._responses = [*self._responses, self._ahead(still, length_m) / gain]
            if len(self._responses) in _REFITS:
                length_m += self._refit(noise_variance)
        self._latest_m = float(length_m)
        return self._latest_m

    def _match(self, still: Complexes, noise_variance: float) -> tuple[float, complex] | None:
        """The delay and gain of the room that is known, unless it has changed."""
        if (room := self._room) is None:
            return None
        if found := self._follow(room, still, noise_variance, self._latest_m):
            return found
        model = PathModel([Known(room, 0), self._length], limit=1)
        paths = estimate_paths(still, model, noise_variance, model_error=0).paths
        return self._follow(room, still, noise_variance, paths[0]["length"]) if paths else None

    def _follow(
        self, room: Complexes, still: Complexes, noise_variance: float, length_m: float
    ) -> tuple[float, complex] | None:
        """The same from a length that is nearly right, by the slope of the phase between them."""
        powers = (room * room.conj()).real
        radians = 2 * np.pi * (self._waves_per_m - powers @ self._waves_per_m / powers.sum())
        for _ in range(3):
            products = self._ahead(still, length_m) * room.conj()
            if not (gain := complex(products.sum() / powers.sum())):
                return None
            length_m -= float((radians @ products / gain).imag / (radians**2 @ powers))
        left = self._ahead(still, length_m) - gain * room
        energy, noise = np.vdot(still, still).real, 3 * noise_variance * len(still)
        is_same = np.vdot(left, left).real < _CHANGED * energy + noise
        is_heard = abs(gain) ** 2 * powers.sum() > np.log(len(still) / FALSE_ALARM) * noise_variance
        return (length_m, gain) if is_same and is_heard else None

    def _refit(self, noise_variance: float) -> float:
        """Put the direct path at zero in the responses so far. Returns where it was."""
        # The noise is that of one epoch. Given less, the fit chases paths that lie off its grid.
        shift_m = self._direct_length_m(np.mean(self._responses, axis=0), noise_variance)
        self._responses = [self._ahead(each, shift_m) for each in self._responses]
        self._room = np.mean(self._responses, axis=0)
        return shift_m

    def _ahead(self, still: Complexes, length_m: float) -> Complexes:
        return still * np.exp(2j * np.pi * self._waves_per_m * length_m)

    @cached_property
    def _atoms(self) -> tuple[Complexes, Complexes]:
        """``[atom, subcarrier]`` and their Gram matrix: the direct path, its slope, the others."""
        slope = -2j * np.pi * self._waves_per_m
        excess_m = _EXCESS_DELAYS[len(slope) / 2 > _EXCESS_DELAYS] / np.ptp(self._waves_per_m)
        atoms = np.vstack([np.ones(len(slope)), slope, np.exp(np.outer(excess_m, slope))])
        gram = atoms.conj() @ atoms.T
        is_even = np.abs(self._waves_per_m + self._waves_per_m[::-1]).max() == 0
        return atoms, gram.real.copy() if is_even else gram  # real arithmetic is four times as fast

    def _direct_length_m(self, still: Complexes, noise_variance: float) -> float:
        atoms, gram = self._atoms
        power, cell_m = np.mean(np.abs(still) ** 2), 1 / np.ptp(self._waves_per_m)
        priors = power * np.concatenate([[1e2, cell_m**2], np.full(len(atoms) - 2, 1e-3)])
        noise, length_m = noise_variance, 0.0
        for _ in range(_TURNS):
            kept = (priors * len(still) > _PRUNED * noise) | (np.arange(len(priors)) < 2)
            if not kept.all():
                atoms, gram, priors = atoms[kept], gram[kept][:, kept], priors[kept]
            values, scales = self._ahead(still, length_m), np.sqrt(priors / noise)
            root = _inverse_root(scales[:, None] * gram * scales)
            shrunk = np.vecdot(root.T, root.T).real
            seen = root @ (scales * (atoms @ values.conj()).conj())
            weights = scales * (seen.conj() @ root).conj()
            determined = np.maximum(1 - shrunk, 1e-9)
            length_m += float((weights[1] / weights[0]).real)
            self.variance_m2 = priors[1] * shrunk[1] / (2 * abs(weights[0]) ** 2)
            priors[2:] = np.abs(weights[2:]) ** 2 / determined[2:]
            # Multipath beyond the grid passes for noise.
            left = np.sum(np.abs(values - weights @ atoms) ** 2) / (len(still) - determined.sum())
            noise = max(noise_variance, left, 1e-13 * power)
        return length_m


def _inverse_root(matrix: Complexes) -> Complexes:
    """``R`` for which ``Rᴴ R = (I + matrix)⁻¹``. The matrix is overwritten."""
    matrix.flat[:: len(matrix) + 1] = 1 + matrix.diagonal() * (1 + 1e-13)  # more than rounding
    factorise, invert = lapack.get_lapack_funcs(("potrf", "trtri"), (matrix,))
    upper = factorise(matrix.T, overwrite_a=True)[0]
    root: Complexes = invert(upper, overwrite_c=True)[0].T
    return root
