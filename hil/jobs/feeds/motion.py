"""A motion sensor's log beside the measurements, on the same clock."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.files.inertial import kind_of, read_imu
from hil.files.options import LogUnits
from hil.jobs.feeds.base import Feed
from radiotrack.epoch import Epoch
from radiotrack.errors import InputError
from radiotrack.rig import Imu, Rig
from radiotrack.types import Floats

_CHEAP = {
    "gyro_noise": 2e-3,
    "gyro_bias_std": 0.01,
    "gyro_bias_walk": 1e-4,
    "linear_noise": 0.05,
}
"""A consumer's gyroscope, and wheels or an accelerometer that are shaken as they go."""
_CHEAP_ACCELEROMETER = {"linear_noise": 0.1, "linear_bias_std": 0.2, "linear_bias_walk": 3e-3}
_LEVELLING_S = 1.0

_log = logging.getLogger(__name__)


def read_sensor(rig: Rig, path: str | Path, units: LogUnits | None) -> tuple[Rig, Floats]:
    """The rig with a sensor, and ``[sample, 7]``. What it leaves out is that of a cheap one."""
    stated = rig.imu.model_dump(exclude_defaults=True) if rig.imu else {}
    kind = stated.get("kind") or kind_of(path, units)
    samples = read_imu(path, units, kind)
    if len(samples) < 2:
        raise InputError(f"{path} has only one sample")
    rate_hz = min(1 / float(np.median(np.diff(samples[:, 0]))), 1e5)
    usual = _CHEAP | ({} if kind == "odometry" else _CHEAP_ACCELEROMETER)
    sensor = Imu.model_validate(usual | stated | {"kind": kind, "rate_hz": rate_hz})
    return rig.model_copy(update={"imu": sensor}), samples


def with_samples(feed: Feed, samples: Floats, path: str | Path) -> Feed:
    """Each epoch gets the samples that reach to its middle, and their recent mean as a note."""
    time_s, epochs_s = samples[:, 0], feed.time_s
    slack_s = 2 * float(np.median(np.diff(time_s))) + feed.system.rig.timing.interval_s
    following = np.searchsorted(time_s, epochs_s).clip(1, len(time_s) - 1)
    is_bare = np.abs(time_s[[following - 1, following]] - epochs_s).min(0) > slack_s
    if is_bare.all():
        raise InputError(
            f"{path} runs from {time_s[0]:.3f} to {time_s[-1]:.3f} s, and the data from "
            f"{epochs_s[0]:.3f} to {epochs_s[-1]:.3f} s: they must be on one clock"
        )
    if is_bare.any():
        _log.warning(
            "%s has no samples for %d epochs, the first at %.3f s: those are tracked without it",
            path, is_bare.sum(), epochs_s[is_bare][0],
        )  # fmt: skip
    ends = following + 1
    starts = np.append(following[0] - 1, ends[:-1])
    recent = np.minimum(np.searchsorted(time_s, epochs_s - _LEVELLING_S), ends - 1)

    def epoch(index: int) -> Epoch:
        own, end = feed.epoch(index), ends[index]
        notes = {**own.plan.notes, "force": samples[recent[index] : end, 4:].mean(0)}
        return replace(own, plan=replace(own.plan, notes=notes), imu=samples[starts[index] : end])

    return replace(feed, epoch=epoch)
