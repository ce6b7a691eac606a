"""Add the poses that another instrument measured to a recording, for scoring."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from hil.files.logs import LogUnits, PoseLog, read_poses
from hil.recording.journal import editing
from hil.recording.reader import Recording
from hil.recording.recorder import open_locked
from radiotrack.errors import InputError, JobError
from radiotrack.types import Floats

_LONGEST_GAP = 10
"""In the log's usual steps. Across a longer one, the truth is unknown."""

_log = logging.getLogger(__name__)


def add_truth(
    recording: str | Path,
    logs: str | Path | Mapping[str, str | Path],
    *,
    start_s: float | None = None,
    units: LogUnits | None = None,
    force: bool = False,
) -> int:
    """Interpolate a log at each epoch and store it as ``/truth``. Returns how many it covers.

    The file changes completely or not at all.

    Args:
        logs: CSV or TUM: one for all the movers, or one for each by name.
        start_s: What the log's clock read at the recording's time zero. Left out, a log in Unix
            time goes by the host's clock, and any other is taken to start with the recording.
        force: Replace a truth that is there already.
    """
    with Recording(recording) as opened:
        movers = opened.header.movers
        if opened.truth is not None and not force:
            raise InputError(f"{recording} has a truth already: replace it with --force")
        time_s, zeros_s = np.full((2, len(opened)), np.nan)
        for epoch in opened:
            stamps = next(iter(epoch.captures.values())).host_time_s
            time_s[epoch.index] = epoch.plan.centre_s
            zeros_s[epoch.index] = (stamps - epoch.plan.time_s).min()
    logs = logs if isinstance(logs, Mapping) else dict.fromkeys(movers, logs)
    if unknown := logs.keys() - set(movers):
        raise InputError(f"--truth {unknown.pop()}: expected one of {', '.join(movers)}")
    rows = np.full((len(time_s), len(movers), 10), np.nan)
    for mover, path in logs.items():
        log = read_poses(path, units, mover)
        zero_s = _zero_s(log, time_s, zeros_s, path) if start_s is None else start_s
        rows[:, movers.index(mover)] = _interpolate(
            log._replace(time_s=log.time_s - zero_s), time_s
        )
    covered = int(np.isfinite(rows[..., 0]).any(1).sum())
    if not covered:
        raise InputError(f"the log covers no epoch of {recording}: check --truth-start")
    names = "position_m", "velocity_mps", "quaternion_xyzw"
    _store(
        Path(recording), dict(zip(names, np.split(rows, [3, 6], -1), strict=True), time_s=time_s)
    )
    return covered


def _zero_s(log: PoseLog, time_s: Floats, zeros_s: Floats, path: str | Path) -> float:
    """The time on the log's clock at which the recording starts."""
    for zero_s in (float(np.fmin.reduce(zeros_s, initial=np.nan)), 0.0):
        if ((log.time_s[0] <= zero_s + time_s) & (zero_s + time_s <= log.time_s[-1])).any():
            return zero_s
    _log.warning("%s is taken to start with the recording; --truth-start says otherwise", path)
    return float(log.time_s[0])


def _interpolate(log: PoseLog, time_s: Floats) -> Floats:
    """``[time, 10]`` position, velocity and orientation, NaN where the log does not reach."""
    rows = np.full((len(time_s), 10), np.nan)
    after = np.searchsorted(log.time_s, time_s).clip(1, len(log.time_s) - 1)
    steps_s = np.diff(log.time_s)
    known = (log.time_s[0] <= time_s) & (time_s <= log.time_s[-1])
    known &= steps_s[after - 1] <= _LONGEST_GAP * np.median(steps_s)
    moving = np.hstack([log.position_m, np.gradient(log.position_m, log.time_s, axis=0)])
    rows[known, :6] = np.transpose([np.interp(time_s[known], log.time_s, e) for e in moving.T])
    turned = np.isfinite(log.quaternion_xyzw.sum(1))
    known &= turned[after - 1] & turned[after]
    if known.any():
        between = Slerp(log.time_s[turned], Rotation.from_quat(log.quaternion_xyzw[turned]))
        rows[known, 6:] = between(time_s[known]).as_quat()
    return rows


def _store(path: Path, arrays: Mapping[str, Floats]) -> None:
    try:
        with open_locked(path, alone=True) as file, editing(file, last=True) as root:
            if "truth" in root:
                del root["truth"]
            for name, values in arrays.items():
                root[f"truth/{name}"] = values
    except OSError as error:
        raise JobError(f"cannot write {path}: {error.strerror or error}") from error
