"""A motion sensor's samples for a run: from a log, or live from another program."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq

from hil.files.inertial import read_imu
from hil.files.options import LogUnits
from hil.files.streams import SCHEME, SILENCE_MS, listen_to
from radiotrack.errors import DeviceError, JobError
from radiotrack.rig.movers import Imu
from radiotrack.types import Floats

ReadImu = Callable[[float], Floats]
"""``[sample, 7]`` that have come since the last call, up to a time of the run."""

_STALE_S = 1.0


@contextmanager
def open_imu(
    source: str | Path, units: LogUnits | None = None, sensor: Imu | None = None
) -> Iterator[ReadImu]:
    """A log, whose first sample is time zero, or a stream at ``tcp://HOST:PORT``.

    Args:
        sensor: The rig's, whose kind says whether a log must show gravity.
    """
    if str(source).startswith(SCHEME):
        with listen_to(str(source)) as socket:
            yield _Stream(socket, str(source))
    else:
        samples = read_imu(source, units, (sensor or Imu()).kind)
        samples[:, 0] -= samples[0, 0]
        yield LoggedImu(samples, str(source))


class LoggedImu:
    """Hands out ``[sample, 7]`` as their times come."""

    def __init__(self, samples: Floats, name: str) -> None:
        self._samples, self._name, self._taken = samples, name, 0

    def __call__(self, until_s: float) -> Floats:
        time_s = self._samples[:, 0]
        if until_s > time_s[-1] + _STALE_S:
            raise JobError(f"{self._name} ends after {time_s[-1]:.1f} s, before the run does")
        first, self._taken = self._taken, int(np.searchsorted(time_s, until_s, "right"))
        return self._samples[first : self._taken]


class _Stream:
    """Messages of little-endian float64, seven to a sample, timed in seconds on any clock.

    That clock is set against the run's by the sample that arrived with the least delay.
    """

    def __init__(self, socket: "zmq.Socket[bytes]", address: str) -> None:
        self._socket, self._who = socket, f"the IMU at {address}"
        self._ahead_s = self._last_s = -np.inf

    def __call__(self, until_s: float) -> Floats:
        stale = until_s - self._last_s > _STALE_S
        if stale and not self._socket.poll(SILENCE_MS):
            raise DeviceError(f"{self._who} has fallen silent")
        parts = [np.empty((0, 7))]
        while self._socket.poll(0):
            message = self._socket.recv_multipart()[-1]
            if len(message) % 56 or not np.isfinite(values := np.frombuffer(message, "<f8")).all():
                raise DeviceError(f"{self._who}: expected samples of seven finite float64")
            parts.append(values.reshape(-1, 7))
        samples = np.concatenate(parts)
        if (np.diff(samples[:, 0]) < 0).any():
            raise DeviceError(f"{self._who}: its time runs backwards")
        if len(samples):
            self._ahead_s = max(self._ahead_s, samples[-1, 0] - until_s)
            samples[:, 0] = np.maximum(samples[:, 0] - self._ahead_s, self._last_s)
            self._last_s = samples[-1, 0]
        return samples
