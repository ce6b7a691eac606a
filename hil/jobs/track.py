"""Track from what other equipment measured: channel responses, or ranges, Doppler and angles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.files.data_frames import DataFrame, as_files
from hil.files.inputs import sparing_inputs
from hil.files.options import LogUnits
from hil.files.pose_log import PoseLog
from hil.jobs.feeds import Data, Feed, open_feed
from hil.loop import Observer, Result, turn
from hil.recording.alignment import fit_alignment, fitted_parts
from hil.recording.truth import Logs, read_truth, truth_at
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from radiotrack.errors import InputError
from radiotrack.pipeline import Pipeline
from radiotrack.rig import Rig
from radiotrack.track import Truth
from radiotrack.types import Floats


@sparing_inputs()
def track(
    rig: str | Path | Scenario | Rig,
    data: Data | DataFrame,
    *,
    imu: str | Path | DataFrame | None = None,
    truth: Logs | DataFrame | None = None,
    tracker: str | None = None,
    smooth: bool = False,
    overrides: Overrides = (),
    units: LogUnits | None = None,
    truth_start_s: float | None = None,
    fit_truth: str | None = None,
    observers: Sequence[Observer] = (),
) -> Result:
    """Track from a file of measurements. Times stay on its own clock.

    Args:
        rig: A rig, or a scenario that has one. It needs no waveform and no timing.
        data: A file or several: channel responses, a CSI tool's log, a table or a bag's topic.
            A pandas data frame stands for a table, here and in ``imu`` and ``truth``.
        imu: The log of an inertial unit or an odometer on the first mover, on the data's clock.
        truth: Logs of true poses, to score by: one for all the movers, or one for each by name.
        tracker: In place of the rig's.
        smooth: Let each epoch's estimate use the later epochs too.
        overrides: Keys of the rig to change.
        units: What the headers of the table and of the truth leave open.
        truth_start_s: What the truth's clock reads when that of the data reads zero.
        fit_truth: ``"frame"``, ``"clock"`` or ``"both"``, to fit those of the truth to the track.
        observers: Called after each epoch, with the estimate before smoothing.
    """
    scenario = load_scenario(Scenario(rig=rig) if isinstance(rig, Rig) else rig, overrides)
    with (
        as_files(data, "data") as path,
        as_files(truth, "truth") as logs,
        as_files(imu, "imu") as sensed,
    ):
        feed = open_feed(scenario.tracked_by(tracker).rig, path, units, sensed)
        return follow(
            feed, logs, units, truth_start_s, fit_truth, smooth=smooth, observers=observers
        )


def follow(
    feed: Feed,
    truth: Logs | None = None,
    units: LogUnits | None = None,
    truth_start_s: float | None = None,
    fit_truth: str | None = None,
    *,
    smooth: bool = False,
    observers: Sequence[Observer] = (),
) -> Result:
    """:func:`track`, once the data have been read."""
    rig, fitted = feed.system.rig, fitted_parts(fit_truth, truth_start_s)
    if not truth and (fitted or truth_start_s is not None):
        raise InputError("--truth-start and --fit-truth are for a --truth")
    logs: dict[str, PoseLog] = {}
    if truth:
        held = None if "frame" in fitted else rig
        logs = read_truth(truth, list(rig.movers), units, held, rig.origin)
        logs = {
            k: log._replace(time_s=log.time_s - (truth_start_s or 0)) for k, log in logs.items()
        }
        known = None if "clock" in fitted else _sampled(logs, rig, feed.time_s)
        feed = replace(feed, known=None if fitted else known)
    result = turn(Pipeline(feed.system, feed.sounding, None), feed, observers, smooth=smooth)
    result = replace(result, stated_rig=feed.rig)
    if not fit_truth:
        return result
    alignment = fit_alignment(result.track, logs, fit_truth)
    known = _sampled(alignment.apply(logs), rig, result.track.time_s)
    return replace(result, truth=known, truth_fit=alignment.summary())


def _sampled(logs: Mapping[str, PoseLog], rig: Rig, time_s: Floats) -> Truth:
    truth = truth_at(logs, list(rig.movers), time_s)
    if not np.isfinite(truth.position_m).any():
        log_s = next(iter(logs.values())).time_s
        raise InputError(
            f"the truth runs from {log_s[0]:.3f} to {log_s[-1]:.3f} s, and the data from "
            f"{time_s[0]:.3f} to {time_s[-1]:.3f} s: give --truth-start, or --fit-truth clock"
        )
    return truth
