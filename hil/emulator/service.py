"""The requests that an emulator answers."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from hil.emulator.core import Emulator
from hil.emulator.wire import Message
from hil.radios.base import Tuning
from radiotrack.errors import InputError
from radiotrack.types import IQ, Complexes, Floats


class Service:
    """A ``Connection`` straight to an emulator. The ZeroMQ server answers through one too."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._operations: dict[str, Callable[..., Message | None]] = {
            "describe": self._describe,
            "advance": self._advance,
            "arm": emulator.time.arm,
            "tune": self._tune,
            "transmit": self._transmit,
            "steer": emulator.steer,
            "capture": self._capture,
            "apply": self._apply,
            "trigger": self._trigger,
            "imu": self._imu,
            "truth": self._truth,
        }

    def call(self, op: str, **arguments: Any) -> Message:
        """Answer one request."""
        if op not in self._operations:
            raise InputError(f"expected one of {', '.join(self._operations)} as op, not {op!r}")
        return self._operations[op](**arguments) or {}

    def close(self) -> None:
        """There is nothing to hang up."""

    def _describe(self) -> Message:
        emulator = self._emulator
        return {
            "world": emulator.world.model_dump(mode="json"),
            "seed": emulator.seed,
            "paced": emulator.paced,
            "surfaces": list(emulator.rig.surfaces),
        }

    def _advance(self, time_s: float) -> Message:
        self._emulator.time.advance(time_s)
        return {"time_s": self._emulator.time.now_s}

    def _trigger(self, surface: str, profile: Complexes) -> Message:
        return {"profile": self._emulator.trigger(surface, profile)}

    def _tune(self, radio: str, tuning: dict[str, Any]) -> Message:
        settings = Tuning(**tuning)
        self._emulator.tune(radio, settings)
        self._emulator.transmit(radio, None)
        return {"serial": self._emulator.serial(radio), **asdict(settings)}

    def _transmit(self, radio: str, iq: IQ | None) -> None:
        if iq is not None and iq.dtype != np.int16:
            raise InputError(f"{radio}: expected int16 samples, not {iq.dtype}")
        self._emulator.transmit(radio, iq)

    def _capture(self, radio: str, samples: int, time_s: Floats | None) -> Message:
        times = self._emulator.time.start_burst(radio) if time_s is None else time_s
        iq = self._emulator.capture(radio, samples, times)
        return {"iq": iq, "full_scale": self._emulator.rig.radios[radio].adc_full_scale}

    def _apply(self, surface: str, profiles: Complexes) -> Message:
        return {"profiles": self._emulator.apply(surface, profiles)}

    def _imu(self, until_s: float) -> Message:
        return {"samples": self._emulator.imu(until_s)}

    def _truth(self, time_s: float) -> Message:
        poses, conditions = self._emulator.truth(float(time_s))
        return {"movers": poses.movers, **poses.arrays(), "conditions": asdict(conditions)}
