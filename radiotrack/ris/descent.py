"""Block coordinate descent on the power that a profile sends to a set of places.

After Palmucci et al., "Two-Timescale Joint Precoding Design and RIS Optimization for User Tracking
in Near-Field MIMO Systems". With ``P`` the power at a place, ``δ / (P + δ)`` is the least of
``|1 - w·field|² + δ|w|²`` over ``w``. For fixed ``w`` that is a convex problem in the profile.
"""

import numpy as np
from scipy.linalg import blas

from radiotrack.types import Complexes, Floats, Ints

_GAP = 0.02
"""The convex step ends once it is provably within this share of all that it can gain."""
_MOST_STEPS = 2000
_STEPS_PER_CHECK = 10


class Descent:
    """Lowers the mean of ``(P + δ)^-exponent`` over some places. No step raises it.

    Args:
        cascade: ``[place, element]``, scaled so that powers fit single precision.
        weights: ``[place]`` probabilities.
        exponent: From 0 to 1. At 1 this is the inverse power, and 0 stands for ``-log(P + δ)``.
    """

    def __init__(self, cascade: Complexes, weights: Floats, exponent: float = 1.0) -> None:
        self._columns = np.ascontiguousarray(cascade.T, np.complex64)
        self._squares = np.abs(self._columns)
        self._squares **= 2
        self._weights, self._exponent = weights, exponent
        self._system = np.empty_like(self._columns)
        self._rows = list(self._system)

    def field(self, profiles: Complexes) -> Complexes:
        """``[..., place]`` from ``[..., element]``."""
        return profiles.astype(np.complex64) @ self._columns

    def loss(self, field: Complexes, delta: float) -> Floats:
        """``[...]`` the objective, given the ``[..., place]`` field."""
        power = np.abs(field) ** 2 + delta
        return (power**-self._exponent if self._exponent else -np.log(power)) @ self._weights

    def alternate(self, profile: Complexes, delta: float) -> Complexes:
        """One step that gives each element in turn its best value.

        Keeping the residual up to date, in place of a matrix over pairs of elements, makes the
        cost linear in the elements.
        """
        residual, curvatures = self._surrogate(profile, delta)
        reaches = (1 / np.maximum(curvatures, 1e-30)).tolist()
        dot, add, places, values = blas.cdotc, blas.caxpy, len(residual), []
        for row, reach, old in zip(self._rows, reaches, profile.tolist(), strict=True):
            new = old + reach * dot(row, residual)
            if (size := abs(new)) > 1:
                new /= size
            add(row, residual, places, old - new)
            values.append(new)
        return np.array(values)

    def solve(self, profile: Complexes, delta: float) -> Complexes:
        """One step that solves the convex problem, by accelerated projected gradients."""
        first, curvatures = self._surrogate(profile, delta)
        system, start = self._system, profile.astype(np.complex64)
        adjoint = system.conj()
        probe = adjoint @ first
        for _ in range(8):  # the largest eigenvalue, by power iteration
            probe = adjoint @ (probe / (np.linalg.norm(probe) or 1) @ system)
        rate = 1 / max(1.2 * float(np.linalg.norm(probe)), float(curvatures.max()), 1e-30)
        cost = initial = float(np.vdot(first, first).real)
        ahead: Complexes = start
        best = now = ahead
        for step in range(1, _MOST_STEPS + 1):
            moved = ahead + rate * (adjoint @ (first - (ahead - start) @ system))
            moved /= np.maximum(np.abs(moved), 1)
            now, ahead = moved, np.add(moved, (moved - now) * ((step - 1) / (step + 2)))
            if step % _STEPS_PER_CHECK == 0:
                residual = first - (now - start) @ system
                gradient, left = adjoint @ residual, float(np.vdot(residual, residual).real)
                if left < cost:
                    best, cost = now, left
                gap = min(left, 2 * float(np.abs(gradient).sum() - np.vdot(now, gradient).real))
                if gap <= _GAP * (initial - cost):
                    break
        return best.astype(complex)

    def switch(self, chosen: Ints, states: Complexes, delta: float) -> Ints:
        """One step that moves each element in turn to a neighbouring state, where that helps.

        It judges by the objective itself. The convex problem is too stiff for a whole state's jump.

        Args:
            chosen: ``[element]`` indices into ``states``.
        """
        moves = np.array([0, 1, -1][: len(states)])
        options = (chosen[:, None] + moves) % len(states)
        changes = (states[options] - states[chosen, None]).astype(np.complex64)[..., None]
        field, picks = self.field(states[chosen]), []
        for column, change in zip(self._columns, changes, strict=True):
            trials = field + change * column
            picks.append(self.loss(trials, delta).argmin())
            field = trials[picks[-1]]
        return options[np.arange(len(chosen)), picks]

    def _surrogate(self, profile: Complexes, delta: float) -> tuple[Complexes, Floats]:
        """Set up the least-squares problem that touches the objective at ``profile``.

        Returns:
            Its ``[place]`` residual there, and the ``[element]`` diagonal of its normal matrix.
        """
        field = self.field(profile)
        total = np.abs(field).astype(float) ** 2 + delta
        emphasis = np.sqrt(self._weights * total ** (1 - self._exponent))
        scale = (emphasis * field.conj() / total).astype(np.complex64)
        np.multiply(self._columns, scale, out=self._system)
        residual = (emphasis * delta / total).astype(np.complex64)
        return residual, self._squares @ np.abs(scale) ** 2
