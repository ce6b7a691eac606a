"""Each epoch's fixes as a line of JSON, and on a ZeroMQ socket."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import zmq

from hil.cli.common import plain
from hil.loop import Observer
from radiotrack.errors import InputError
from radiotrack.pipeline import Step
from radiotrack.track import Truth

_QUEUED = 1000
"""Messages that wait for a slow subscriber. Later ones are dropped, for it alone."""
_LINGER_MS = 500


def epoch_line(step: Step) -> dict[str, Any]:
    """What ``--jsonl`` prints. Its ``unix_time_s`` is when the host had the epoch's samples."""
    row = {name: values[0] for name, values in step.track.arrays().items()}
    names = {"epoch": step.epoch.index, "kind": step.epoch.plan.kind, "movers": step.track.movers}
    stamps = [each.host_time_s.mean() for each in step.epoch.captures.values()]
    row["unix_time_s"] = np.mean(stamps) if stamps else np.nan
    rivals = {name: e.candidates_m for name, e in step.evidence.items() if len(e.candidates_m)}
    warnings = {"warnings": [each.as_json() for each in step.warnings]}
    return names | row | warnings | ({"candidates_m": rivals} if rivals else {})


@contextmanager
def publishing(address: str) -> Iterator[Observer]:
    """Bind a PUB socket, and yield what sends on it. Such a socket never waits for anyone."""
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.set(zmq.SNDHWM, _QUEUED)
        socket.set(zmq.LINGER, _LINGER_MS)
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"--publish {address}: {zmq.strerror(error.errno or 0)}: expected a free port of "
                "this machine, such as tcp://127.0.0.1:5556"
            ) from None
        print(f"publishing at {socket.getsockopt_string(zmq.LAST_ENDPOINT)}", file=sys.stderr)

        def send(step: Step, _: Truth | None) -> None:
            line = plain(epoch_line(step) | {"sent_unix_s": time.time()})
            socket.send(json.dumps(line, allow_nan=False).encode(), zmq.NOBLOCK)

        yield send
