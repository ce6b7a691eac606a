"""What can be made to go wrong with a virtual device."""

import json
import threading
import time
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field, ValidationError

from radiotrack.errors import InputError
from radiotrack.schema import NonNegative, Positive, Table

Every = Annotated[int, Field(ge=1)] | None


class Faults(Table):
    """The faults of one virtual device. None is on unless it is set."""

    silent_after_s: NonNegative | None = None
    """It stops answering this long after its first message."""
    silent_for_s: Positive | None = None
    """Then it catches up, late, after this long. Left out, it never does."""
    latency_s: Annotated[NonNegative, Field(le=60)] = 0.0
    """It takes this much longer over every message."""
    short_read_every: Every = None
    """Radio: one capture in this many ends half way."""
    overflow_every: Every = None
    """Radio: one capture in this many loses samples, and sets the overflow flag."""
    overflow_in_pauses: bool = False
    """Radio: the pauses between captures set that flag too."""
    firmware: str | None = None
    """Radio: the profile that it really has, whatever the rig says."""
    no_serial: bool = False
    """Radio: it reports an empty serial number, as some clones do."""
    tdd_on: bool = False
    """Radio: another program has left its TDD engine on, so captures time out."""
    drop_every: Every = None
    """Panel: one profile in this many is garbled on the way, and so ignored."""

    def options(self, device: str) -> list[str]:
        """What :func:`parse_faults` reads as these."""
        given = self.model_dump(exclude_defaults=True)
        return [f"{device}.{fault}={json.dumps(value)}" for fault, value in given.items()]


def parse_faults(settings: Iterable[str]) -> dict[str, Faults]:
    """Faults by device from options such as ``rx.silent_after_s=3``."""
    tables: dict[str, dict[str, Any]] = {}
    for setting in settings:
        key, _, text = setting.partition("=")
        device, _, fault = key.partition(".")
        if not text or fault not in Faults.model_fields:
            names = ", ".join(Faults.model_fields)
            raise InputError(f"{setting!r} is not DEVICE.FAULT=VALUE with one of {names}")
        tables.setdefault(device, {})[fault] = text
        with suppress(tomllib.TOMLDecodeError):
            tables[device][fault] = tomllib.loads(f"value = {text}")["value"]
    try:
        return {device: Faults.model_validate(table) for device, table in tables.items()}
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"fault {first['loc'][0]}: {first['msg']}") from None


def is_due(count: int, every: int | None) -> bool:
    """Whether the ``count``-th event, from 1, is the one in ``every`` that goes wrong."""
    return every is not None and count % every == 0


class Silence:
    """Holds a device's messages back while it is silent, as a stalled link does."""

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._span: tuple[float, float] | None = None
        self._over = threading.Event()

    def begin(self, seconds: float | None = None, after_s: float = 0.0) -> None:
        """Go silent for so long, or for good."""
        start = time.monotonic() + after_s
        self._span = start, start + (threading.TIMEOUT_MAX if seconds is None else seconds)

    def sit_out(self) -> None:
        """Return when the next message may be dealt with."""
        if self._faults.latency_s:
            self._over.wait(self._faults.latency_s)
        if self._span is None and self._faults.silent_after_s is not None:
            self.begin(self._faults.silent_for_s, self._faults.silent_after_s)
        if self._span is not None and self._span[0] <= (now := time.monotonic()) < self._span[1]:
            self._over.wait(min(self._span[1] - now, threading.TIMEOUT_MAX))

    def end(self) -> None:
        """Answer everything that is waiting, and stay awake from now on."""
        self._over.set()
