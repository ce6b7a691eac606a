"""Poses over time, as another instrument measured them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from radiotrack.types import Bools, Floats, Ints

_LONGEST_GAP = 10
"""In the log's usual steps. Across a longer one, the truth is unknown."""
_BRIEF_S = 0.15
"""A gap that is bridged in any log. At 1 m/s² a straight line across it errs by 3 mm."""


class PoseLog(NamedTuple):
    """``[row]`` rising times, ``[row, 3]`` positions and ``[row, 4]`` orientations, perhaps NaN."""

    time_s: Floats
    position_m: Floats
    quaternion_xyzw: Floats

    def position_at(self, time_s: Floats) -> Floats:
        """``[..., 3]`` at ``[...]`` times, NaN where the log does not reach."""
        between = np.stack([np.interp(time_s, self.time_s, e) for e in self.position_m.T], -1)
        return np.where(self._covers(time_s)[..., None], between, np.nan)

    def at(self, time_s: Floats) -> Floats:
        """``[time, 10]`` position, velocity and orientation, NaN where the log does not reach."""
        rows, known = np.full((len(time_s), 10), np.nan), self._covers(time_s)
        moving = np.hstack([self.position_m, np.gradient(self.position_m, self.time_s, axis=0)])
        rows[known, :6] = np.transpose([np.interp(time_s[known], self.time_s, e) for e in moving.T])
        turned, after = np.isfinite(self.quaternion_xyzw.sum(1)), self._after(time_s)
        known &= turned[after - 1] & turned[after]
        if known.any():
            between = Slerp(self.time_s[turned], Rotation.from_quat(self.quaternion_xyzw[turned]))
            rows[known, 6:] = between(time_s[known]).as_quat()
        return rows

    def moved(self, turn: Rotation, translation_m: Floats) -> "PoseLog":
        """In another world frame."""
        quaternions, turned = self.quaternion_xyzw.copy(), np.isfinite(self.quaternion_xyzw.sum(1))
        if turned.any():
            quaternions[turned] = (turn * Rotation.from_quat(quaternions[turned])).as_quat()
        position_m = self.position_m @ turn.as_matrix().T + translation_m
        return PoseLog(self.time_s, position_m, quaternions)

    def _after(self, time_s: Floats) -> Ints:
        return np.searchsorted(self.time_s, time_s).clip(1, len(self.time_s) - 1)

    def _covers(self, time_s: Floats) -> Bools:
        steps_s = np.diff(self.time_s)
        within = (self.time_s[0] <= time_s) & (time_s <= self.time_s[-1])
        longest_s = max(_LONGEST_GAP * float(np.median(steps_s)), _BRIEF_S)
        return within & (steps_s[self._after(time_s) - 1] <= longest_s)


def quaternions_of(values: Floats, convert: Callable[[Floats], Rotation]) -> Floats:
    """``[row, 4]`` from ``[row, part]`` in another form, NaN where a part is."""
    quaternions, known = np.full((len(values), 4), np.nan), np.isfinite(values).all(1)
    if known.any():
        quaternions[known] = convert(values[known]).as_quat()
    return quaternions
