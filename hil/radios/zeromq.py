"""A radio in the emulator."""

import time
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from hil.emulator.wire import Connection, connection_to
from hil.radios.base import Readback, Tuning
from radiotrack.epoch import Capture, Fault
from radiotrack.errors import DeviceError
from radiotrack.types import IQ, Complexes, Floats


class ZmqRadio:
    """A ``SequencingRadio`` that stands for the emulator's radio of the same name."""

    def __init__(self, name: str, connection: Connection | str) -> None:
        self.name = name
        self._connection = connection_to(name, connection)
        self._transmitting = False

    def tune(self, tuning: Tuning) -> Readback:
        """Apply settings, which ends any transmission."""
        return self._connection.call("tune", radio=self.name, tuning=asdict(tuning))

    def transmit(self, iq: IQ) -> None:
        """Repeat ``[channel, sample, 2]`` until closed."""
        self._transmitting = True
        self._connection.call("transmit", radio=self.name, iq=iq)

    def load(self, beams: Complexes) -> None:
        """Take ``[slot, chain, element]`` weights for the slots to come."""
        self._connection.call("steer", radio=self.name, beams=beams.astype(complex, copy=False))

    def capture(self, samples: int) -> Capture:
        """Take one slot of samples, from the emulator's present time."""
        return self._capture(samples, None)

    def capture_sequence(self, samples: int, time_s: Floats) -> Capture:
        """Take ``samples`` from each of the ``[slot]`` times."""
        return self._capture(samples, time_s)

    def _capture(self, samples: int, time_s: Floats | None) -> Capture:
        reply = self._connection.call("capture", radio=self.name, samples=samples, time_s=time_s)
        iq, limit = reply["iq"], reply["full_scale"]
        clipped = (iq.max((1, 2, 3)) >= limit) | (iq.min((1, 2, 3)) < -limit)
        faults = np.where(clipped, Fault.CLIPPED, Fault.NONE).astype(np.uint8)
        return Capture(iq, faults, np.full(len(iq), time.time()))

    def check(self) -> None:
        """Nothing to do: if the emulator goes, the receivers go with it."""

    def close(self) -> None:
        """Fall silent and hang up."""
        if self._transmitting:
            self._transmitting = False
            with suppress(DeviceError):  # an emulator that has gone is silent enough
                self._connection.call("transmit", radio=self.name, iq=None)
        self._connection.close()
