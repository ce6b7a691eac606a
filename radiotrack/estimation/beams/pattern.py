"""Fit a beam's pattern to the power that each profile gave a receiver.

With ``b`` the beam that a model gives for a profile, the power ``|gain · b + room|² + noise`` is::

    floor + gain² · |b|² + 2 gain · Re(conj(room) · b)

The room is what reaches the receiver whatever the profile, and beats with the beam. The floor is
its power and the noise. All but ``b`` is linear, so it is solved for, and a search is left with
only what moves the beams: the variable projection of Golub and Pereyra.
"""

from typing import NamedTuple

import numpy as np

from radiotrack.types import TINY, Complexes, Floats

_NULL = 0.2
"""A room fills the nulls, so no power counts as more exact than this share of the mean does."""


class PatternFit(NamedTuple):
    """Powers are weighted by ``1 / (2 √power)``, which makes their errors those of amplitudes.

    Attributes:
        residual: ``[..., profile]`` what the fit leaves.
        pattern: ``[..., profile]`` what a floor alone would leave.
        terms: ``[..., term]`` the factors on 1, ``|b|²`` and, with a room, ``Re b`` and ``Im b``,
            for beams scaled to a mean square of one.
    """

    residual: Floats
    pattern: Floats
    terms: Floats

    @property
    def unexplained(self) -> Floats:
        """``[...]`` the share of the pattern's energy that is left."""
        return np.vecdot(self.residual, self.residual) / np.vecdot(self.pattern, self.pattern)


def fit_pattern(beams: Complexes, power: Floats, room: bool = False) -> PatternFit:
    """Weighted least squares of ``[..., profile]`` beams and powers, at any scales.

    Args:
        power: NaN where a capture was lost.
        room: Fit the beat with the room too. It cancels in the mean over both signs of a beam.
    """
    weights = np.nan_to_num(0.5 / np.sqrt(power + _NULL * np.nanmean(power, -1, keepdims=True)))
    target, squares = np.nan_to_num(power) * weights, beams.real**2 + beams.imag**2
    scale = np.sqrt(squares.mean(-1, keepdims=True) + TINY)
    beams, squares = beams / scale, squares / scale**2
    parts = [np.ones_like(squares), squares, *[beams.real, beams.imag] * room]
    columns = np.stack(parts, axis=-2) * weights[..., None, :]
    inverse = np.linalg.inv(columns @ columns.mT + 1e-9 * np.eye(len(parts)))
    terms = (inverse @ (columns @ target[..., None]))[..., 0]
    # A beam cannot take power away: where the fit says so, hold its own term at zero.
    terms -= inverse[..., 1] * np.minimum(terms[..., 1:2], 0) / inverse[..., 1, 1:2]
    floor = np.vecdot(target, weights) / np.vecdot(weights, weights)
    fitted = (terms[..., None, :] @ columns)[..., 0, :]
    return PatternFit(target - fitted, target - floor[..., None] * weights, terms)
