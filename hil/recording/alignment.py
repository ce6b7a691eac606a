"""Fit the frame and the clock of a log of true poses to a track.

The model is ``track(t) = R · log(t + offset) + translation``. For each offset, the rotation and
the translation are Kabsch's ("A solution for the best rotation to relate two sets of vectors").
Errors against a truth so fitted leave out whatever error the fit can absorb, such as a bias.
The body's own frame is not fitted.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from hil.files.pose_log import PoseLog
from radiotrack.errors import InputError
from radiotrack.track import Track
from radiotrack.types import Floats

_FITS: dict[str | None, tuple[str, ...]] = {
    None: (),
    "frame": ("frame",),
    "clock": ("clock",),
    "both": ("frame", "clock"),
}

_FEWEST_FIXES = 10
_MOST_FIXES = 400
_OFFSETS = 20_000
"""The most that a search tries. It steps by a quarter of the time between fixes, if it can."""
_SHOWN = 3.0
"""A path shows a direction if it spreads along it by this many times the misfit."""
_RIVAL = 2.0
"""An offset whose squared misfit is within this factor of the least one fits as well."""
_UNEXPLAINED = 0.5
"""The share of the track's variance past which a misfit is no fit at all."""
_FLOOR_M = 1e-4
"""A misfit that no instrument beats, and below which none is better than another."""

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
        facts: dict[str, Any] = {"fitted": list(self.fitted)}
        if "frame" in self.fitted:
            facts["quaternion_xyzw"] = self.quaternion_xyzw.tolist()
            facts["translation_m"] = self.translation_m.tolist()
        if "clock" in self.fitted:
            facts["offset_s"] = self.offset_s
        return facts


def fitted_parts(fit: str | None, start_s: float | None = None) -> tuple[str, ...]:
    """Which of ``"frame"`` and ``"clock"`` ``--fit-truth`` names, beside any ``--truth-start``."""
    if fit not in _FITS:
        raise InputError(f"--fit-truth: expected frame, clock or both, not {fit!r}")
    if start_s is not None and "clock" in _FITS[fit]:
        raise InputError("--truth-start gives the clock: fit the frame alone, or leave it out")
    return _FITS[fit]


def fit_alignment(track: Track, logs: Mapping[str, PoseLog], fit: str = "both") -> Alignment:
    """The alignment under which the logs, by mover, lie nearest to the track.

    Args:
        fit: ``"frame"``, ``"clock"`` or ``"both"``. The rest is left as the logs have it.

    Raises:
        InputError: If the path does not show what is to be fitted.
    """
    fitted = fitted_parts(fit)
    pairing = _Pairing(track, logs, frame="frame" in fitted)
    offset_s = _offset_s(pairing) if "clock" in fitted else 0.0
    found = pairing.solve(np.array(offset_s))
    if not np.isfinite(found.misfit_m2):
        raise InputError(f"--fit-truth needs {_FEWEST_FIXES} fixes at times that the log covers")
    if pairing.frame:
        found = _as_far_as_shown(pairing, found, offset_s)
    turn = Rotation.from_matrix(found.rotation).as_quat()
    return Alignment(fitted, turn, found.translation_m, offset_s)


class _Fit(NamedTuple):
    """At each of ``[...]`` offsets.

    Attributes:
        misfit_m2: The mean square, infinite where too few fixes are covered.
        logged_m2: ``[..., 3]`` variances of the log along its principal axes, the least first.
        tracked_m2: The whole variance of the track, over the same fixes.
    """

    rotation: Floats
    translation_m: Floats
    misfit_m2: Floats
    logged_m2: Floats
    tracked_m2: Floats


class _Pairing:
    """A track's fixes against the logs. A fix that is vaguer than most counts for less."""

    def __init__(self, track: Track, logs: Mapping[str, PoseLog], frame: bool) -> None:
        self.logs, self.frame = logs, frame
        movers = [track.movers.index(mover) for mover in logs]
        epochs = np.flatnonzero(np.isfinite(track.position_m[:, movers, 0]).sum(1))
        if len(epochs) < _FEWEST_FIXES:
            raise InputError(f"--fit-truth needs {_FEWEST_FIXES} fixes, not {len(epochs)}")
        epochs = epochs[:: -(-len(epochs) // _MOST_FIXES)]
        self.time_s = track.time_s[epochs]
        position_m = track.position_m[epochs][:, movers].swapaxes(0, 1).reshape(-1, 3)
        variance_m2 = np.einsum("emii->me", track.position_covariance_m2[epochs][:, movers]).ravel()
        usual_m2 = np.median(np.nan_to_num(variance_m2[np.isfinite(position_m[:, 0])]))
        self._weights = np.isfinite(position_m[:, 0]) / np.fmax(variance_m2, usual_m2 + _FLOOR_M**2)
        self._position_m = np.nan_to_num(position_m)

    def solve(self, offsets_s: Floats, level: bool = False) -> _Fit:
        """With ``level``, the rotation is about z alone."""
        time_s = self.time_s + offsets_s[..., None]
        logged = np.concatenate([log.position_at(time_s) for log in self.logs.values()], -2)
        weights = np.isfinite(logged[..., 0]) * self._weights
        enough = np.count_nonzero(weights, -1) >= _FEWEST_FIXES
        weights = (weights / np.fmax(weights.sum(-1, keepdims=True), 1e-300))[..., None]
        logged, tracked = np.nan_to_num(logged), self._position_m
        logged_mean, tracked_mean = ((weights * each).sum(-2) for each in (logged, tracked))
        logged, tracked = logged - logged_mean[..., None, :], tracked - tracked_mean[..., None, :]
        rotation: Floats = np.broadcast_to(np.eye(3), (*offsets_s.shape, 3, 3))
        shift_m = tracked_mean - logged_mean
        if self.frame:
            rotation = _kabsch((weights * tracked).mT @ logged, level)
            shift_m = tracked_mean - (rotation @ logged_mean[..., None])[..., 0]
        misfit_m2 = (weights * (logged @ rotation.mT - tracked) ** 2).sum((-2, -1)) + _FLOOR_M**2
        return _Fit(
            rotation,
            shift_m * self.frame,
            np.where(enough, misfit_m2 + (shift_m**2).sum(-1) * (not self.frame), np.inf),
            np.linalg.eigvalsh((weights * logged).mT @ logged),
            (weights * tracked**2).sum((-2, -1)),
        )


def _kabsch(correlation: Floats, level: bool) -> Floats:
    """``[..., 3, 3]`` rotations ``R`` that maximise ``trace(Rᵀ · correlation)``."""
    if level:
        sine = correlation[..., 1, 0] - correlation[..., 0, 1]
        cosine = correlation[..., 0, 0] + correlation[..., 1, 1]
        return Rotation.from_rotvec(np.arctan2(sine, cosine)[..., None] * [0, 0, 1]).as_matrix()
    left, _, right = np.linalg.svd(correlation)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def _offset_s(pairing: _Pairing) -> float:
    """Among those at which half of the track, or half of the logs, has its partner."""
    first_s = min(log.time_s[0] for log in pairing.logs.values())
    last_s = max(log.time_s[-1] for log in pairing.logs.values())
    overlap_s = 0.5 * min(last_s - first_s, np.ptp(pairing.time_s))
    low_s, high_s = first_s + overlap_s - pairing.time_s[-1], last_s - overlap_s - pairing.time_s[0]
    count = int(np.clip(4 * (high_s - low_s) / np.median(np.diff(pairing.time_s)), 50, _OFFSETS))
    offsets_s, step_s = np.linspace(low_s, high_s, count, retstep=True)

    fits = [pairing.solve(each) for each in np.array_split(offsets_s, count // 200 + 1)]
    misfits_m2 = np.concatenate([fit.misfit_m2 for fit in fits])
    # As a share of the track's variance, or a stretch at rest would fit best of all.
    shares = misfits_m2 / (np.concatenate([fit.tracked_m2 for fit in fits]) + _FLOOR_M**2)
    best = int(np.argmin(shares))
    rivals = np.flatnonzero((misfits_m2 <= _RIVAL * misfits_m2[best]) & (shares < _UNEXPLAINED))
    bounds = np.pad(misfits_m2, 1, constant_values=np.inf)
    if (
        best not in rivals
        or np.ptp(rivals) >= len(rivals)
        or np.isinf(bounds[[rivals[0], rivals[-1] + 2]]).any()
    ):
        raise InputError(
            "no one offset of the log's clock fits the track, as when a path is straight, repeats "
            "or is another's: give --truth-start, and --fit-truth frame for the frame alone"
        )
    refined = minimize_scalar(
        lambda shift_s: float(pairing.solve(np.array(offsets_s[best] + shift_s)).misfit_m2),
        bounds=(-step_s, step_s),
    )
    return float(offsets_s[best] + refined.x)


def _as_far_as_shown(pairing: _Pairing, found: _Fit, offset_s: float) -> _Fit:
    """A path that is nearly straight does not show a roll about itself, so z then stays up."""
    ratio = np.sqrt((found.logged_m2.sum() + _FLOOR_M**2) / (found.tracked_m2 + _FLOOR_M**2))
    if found.logged_m2[2] < _SHOWN**2 * found.misfit_m2:
        raise InputError(
            f"--fit-truth: the log moves {ratio:.2g} times as far as the track, and misses it by "
            f"{np.sqrt(found.misfit_m2):.2g} m at best, which shows no frame: check --truth-start, "
            "and its unit with --columns 'position=[mm]'"
        )
    level = pairing.solve(np.array(offset_s), level=True)
    if found.logged_m2[1] < _SHOWN**2 * found.misfit_m2:
        if level.misfit_m2 > _RIVAL * found.misfit_m2:
            raise InputError("--fit-truth: the path is too straight to show a tilt: check --up")
        return level
    if found.rotation[2, 2] < np.cos(np.pi / 4):
        _log.warning("the truth's z is not up, and without --up its orientations may be turned")
    return found
