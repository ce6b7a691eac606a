"""The poses that another instrument measured, for scoring.

:func:`add_truth` stores them in a recording. Without one, :func:`read_truth` reads the logs and
:func:`truth_at` samples them on their own clock. Between the two,
:func:`hil.recording.alignment.fit_alignment` may fit their frame and their clock to a track.
"""

import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hil.files.options import LogUnits
from hil.files.pose_log import PoseLog
from hil.files.poses import read_poses
from hil.jobs.replay import recorded_rig, replay
from hil.recording.alignment import fit_alignment, fitted_parts
from hil.recording.journal import editing
from hil.recording.reader import Recording
from hil.recording.recorder import open_locked
from radiotrack.errors import InputError, JobError
from radiotrack.rig import Rig
from radiotrack.rig.origin import Origin
from radiotrack.track import Truth
from radiotrack.types import Floats

Logs = str | Path | Mapping[str, str | Path]
"""One log for all the movers, or one for each by name."""

_log = logging.getLogger(__name__)


def add_truth(
    recording: str | Path,
    logs: Logs,
    *,
    start_s: float | None = None,
    units: LogUnits | None = None,
    fit: str | None = None,
    force: bool = False,
) -> int:
    """Interpolate a log at each epoch and store it as ``/truth``. Returns how many it covers.

    The file changes completely or not at all.

    Args:
        recording: The HDF5 file to change.
        logs: Tables, exports or bags: one for all the movers, or one for each by name.
        start_s: What the log's clock read at the recording's time zero. Left out, a log in Unix
            time goes by the host's clock, and any other is taken to start with the recording.
        units: What the logs' headers leave open.
        fit: ``"frame"``, ``"clock"`` or ``"both"``, to fit those of the logs to the track.
        force: Replace a truth that is there already.
    """
    with Recording(recording) as opened:
        movers, track = opened.header.movers, opened.track
        rig = recorded_rig(opened.header, str(recording))
        if opened.truth is not None and not force:
            raise InputError(f"{recording} has a truth already: replace it with --force")
        time_s, zeros_s = np.full((2, len(opened)), np.nan)
        for epoch in opened:
            stamps = next(iter(epoch.captures.values())).host_time_s
            time_s[epoch.index] = epoch.plan.centre_s
            zeros_s[epoch.index] = (stamps - epoch.plan.time_s).min()
    fitted = fitted_parts(fit, start_s)
    found = read_truth(logs, movers, units, None if "frame" in fitted else rig, rig.origin)
    for mover, log in () if "clock" in fitted else found.items():
        zero_s = _zero_s(log, time_s, zeros_s, mover) if start_s is None else start_s
        found[mover] = log._replace(time_s=log.time_s - zero_s)
    alignment = fit_alignment(track or replay(recording).track, found, fit) if fit else None
    truth = truth_at(alignment.apply(found) if alignment else found, movers, time_s)
    covered = int(np.isfinite(truth.position_m[..., 0]).any(1).sum())
    if not covered:
        raise InputError(f"the log covers no epoch of {recording}: check --truth-start")
    arrays = truth.arrays()
    del arrays["position_bound_m"]
    if alignment:
        arrays["fit"] = np.array([json.dumps(alignment.summary()).encode()])
    _store(Path(recording), arrays)
    return covered


def read_truth(
    logs: Logs,
    movers: Sequence[str],
    units: LogUnits | None = None,
    rig: Rig | None = None,
    origin: Origin | None = None,
) -> dict[str, PoseLog]:
    """By mover, from one log for all of them or from one for each by name.

    Args:
        rig: Whose regions the logs are held against. Leave it out if their frame is to be fitted.
        origin: Of the rig's frame, for logs of latitude and longitude, or of ECEF.
    """
    shared = not isinstance(logs, Mapping)
    logs = logs if isinstance(logs, Mapping) else dict.fromkeys(movers, logs)
    if unknown := logs.keys() - set(movers):
        raise InputError(f"--truth {unknown.pop()}: expected one of {', '.join(movers)}")
    regions = {name: mover.region for name, mover in rig.movers.items()} if rig else {}
    found = {
        name: read_poses(path, units, name, regions.get(name), origin)
        for name, path in logs.items()
    }
    if shared and len({log.position_m.tobytes() for log in found.values()}) < len(found):
        raise InputError(
            f"{logs[movers[0]]} does not tell {', '.join(movers)} apart: "
            "give --truth MOVER=LOG, or --columns 'mover=NAME'"
        )
    return found


def truth_at(logs: Mapping[str, PoseLog], movers: Sequence[str], time_s: Floats) -> Truth:
    """The logs at ``[epoch]`` times on their own clock: NaN where they do not reach, no bound."""
    rows = np.full((len(time_s), len(movers), 11), np.nan)
    for mover, log in logs.items():
        rows[:, movers.index(mover), :10] = log.at(time_s)
    return Truth(
        tuple(movers), time_s, rows[..., :3], rows[..., 3:6], rows[..., 6:10], rows[..., 10]
    )


def _zero_s(log: PoseLog, time_s: Floats, zeros_s: Floats, mover: str) -> float:
    """The time on the log's clock at which the recording starts."""
    for zero_s in (float(np.fmin.reduce(zeros_s, initial=np.nan)), 0.0):
        if ((log.time_s[0] <= zero_s + time_s) & (zero_s + time_s <= log.time_s[-1])).any():
            return zero_s
    _log.warning(
        "the log of %s is taken to start with the recording; --truth-start says otherwise", mover
    )
    return float(log.time_s[0])


def _store(path: Path, arrays: Mapping[str, Floats]) -> None:
    try:
        with open_locked(path, alone=True) as file, editing(file, last=True) as root:
            if "truth" in root:
                del root["truth"]
            for name, values in arrays.items():
                root[f"truth/{name}"] = values
    except OSError as error:
        raise JobError(f"cannot write {path}: {error.strerror or error}") from error
