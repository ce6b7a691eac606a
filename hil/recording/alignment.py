"""Fit the frame and the clock of a log of true poses to a track.

The model is ``track(t) = R · log(t + offset) + translation``. For each offset, the rotation and
the translation are Kabsch's ("A solution for the best rotation to relate two sets of vectors").
Errors against a truth so fitted leave out whatever error the fit can absorb, such as a bias.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from hil.files.logs import PoseLog
from radiotrack.errors import InputError
from radiotrack.track import Track
from radiotrack.types import Floats

FITS = {"frame": ("frame",), "clock": ("clock",), "both": ("frame", "clock")}

_FEWEST_FIXES = 10
_MOST_FIXES = 500
"""Of those that a search for the offset uses."""
_OFFSETS = 2000
_SHOWN = 3.0
"""A path shows a direction if it spreads along it by this many times the misfit."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Alignment:
    """From a log's frame and clock to a track's.

    Attributes:
        fitted: Which of ``"frame"`` and ``"clock"`` were.
        quaternion_xyzw: The rotation, which comes before the translation.
        offset_s: What the log's clock reads when the track's reads zero.
    """

    fitted: tuple[str, ...]
    quaternion_xyzw: Floats
    translation_m: Floats
    offset_s: float

    def apply(self, logs: Mapping[str, PoseLog]) -> dict[str, PoseLog]:
        """The logs in the track's frame and on its clock."""
        turn = Rotation.from_quat(self.quaternion_xyzw)
        return {
            mover: log.moved(turn, self.translation_m)._replace(time_s=log.time_s - self.offset_s)
            for mover, log in logs.items()
        }

    def summary(self) -> dict[str, Any]:
        """What the scores say of it, as ``truth_fit``."""
        return {
            "fitted": list(self.fitted),
            "quaternion_xyzw": self.quaternion_xyzw.tolist(),
            "translation_m": self.translation_m.tolist(),
            "offset_s": self.offset_s,
        }


def fit_alignment(track: Track, logs: Mapping[str, PoseLog], fit: str = "both") -> Alignment:
    """The alignment under which the logs, by mover, lie nearest to the track.

    Args:
        fit: ``"frame"``, ``"clock"`` or ``"both"``. The rest is left as the logs have it.

    Raises:
        InputError: If the path does not show what is to be fitted.
    """
    if fit not in FITS:
        raise InputError(f"--fit-truth: expected one of {', '.join(FITS)}, not {fit!r}")
    pairing = _Pairing(track, logs, frame="frame" in FITS[fit])
    offset_s = _offset_s(pairing) if "clock" in FITS[fit] else 0.0
    turn, translation_m, misfit_m2 = pairing.solve(offset_s)
    if not np.isfinite(misfit_m2):
        raise InputError(f"--fit-truth needs {_FEWEST_FIXES} fixes at times that the log covers")
    return Alignment(FITS[fit], Rotation.from_matrix(turn).as_quat(), translation_m, offset_s)


class _Pairing:
    """A track's fixes, each weighted by the inverse of its variance, against the logs."""

    def __init__(self, track: Track, logs: Mapping[str, PoseLog], frame: bool) -> None:
        self.logs, self.frame = logs, frame
        movers = [track.movers.index(mover) for mover in logs]
        epochs = np.flatnonzero(np.isfinite(track.position_m[:, movers, 0]).sum(1))
        if len(epochs) < _FEWEST_FIXES:
            raise InputError(f"--fit-truth needs {_FEWEST_FIXES} fixes, not {len(epochs)}")
        epochs = epochs[:: -(-len(epochs) // _MOST_FIXES)]
        self.time_s = track.time_s[epochs]
        self.position_m = track.position_m[epochs][:, movers].swapaxes(0, 1).reshape(-1, 3)
        variance_m2 = np.einsum("emii->me", track.position_covariance_m2[epochs][:, movers]).ravel()
        self.weights = 1 / np.fmax(variance_m2, max(np.nanmedian(variance_m2), 1e-12))

    def solve(self, offset_s: float) -> tuple[Floats, Floats, float]:
        """The rotation, the translation and the mean squared misfit at an offset."""
        logged = np.vstack([log.position_at(self.time_s + offset_s) for log in self.logs.values()])
        known = np.isfinite(logged + self.position_m).all(1)
        if known.sum() < _FEWEST_FIXES:
            return np.eye(3), np.zeros(3), np.inf
        logged, tracked = logged[known], self.position_m[known]
        weights = self.weights[known] / self.weights[known].sum()
        turn: Floats = np.eye(3)
        translation_m = np.zeros(3)
        if self.frame:
            centred = logged - weights @ logged
            turn = _rotation(centred, tracked - weights @ tracked, weights)
            translation_m = weights @ tracked - turn @ (weights @ logged)
        misses = logged @ turn.T + translation_m - tracked
        return turn, translation_m, float(weights @ (misses**2).sum(1))


def _rotation(logged: Floats, tracked: Floats, weights: Floats) -> Floats:
    left, _, right = np.linalg.svd((tracked.T * weights) @ logged)
    return left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right


def _offset_s(pairing: _Pairing) -> float:
    first_s = min(log.time_s[0] for log in pairing.logs.values())
    last_s = max(log.time_s[-1] for log in pairing.logs.values())
    overlap_s = 0.5 * min(last_s - first_s, np.ptp(pairing.time_s))
    offsets_s, step_s = np.linspace(
        first_s + overlap_s - pairing.time_s[-1],
        last_s - overlap_s - pairing.time_s[0],
        _OFFSETS,
        retstep=True,
    )
    best_s = offsets_s[np.argmin([pairing.solve(each)[2] for each in offsets_s])]
    refined = minimize_scalar(
        lambda each: pairing.solve(best_s + each)[2], bounds=(-step_s, step_s)
    )
    return float(best_s + refined.x)
