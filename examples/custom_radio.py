"""Add a driver for your own radio: here one behind a vendor's library, cabled to itself.

To have the command line find it, put this in your package's pyproject.toml:

    [project.entry-points."radiotrack.radios"]
    acme = "your_package:AcmeRadio"

`radiotrack sound acme:SN-42 --transmit`, `doctor acme:SN-42` and `run lab.toml --radio
rx=acme:SN-42 ...` then go through it. In the rig, its `hardware` may be any name but a Pluto's.
"""

import time
from dataclasses import asdict

import numpy as np

import hil
from hil.radios import Readback, Tuning, register
from radiotrack.epoch import Capture, Fault
from radiotrack.errors import DeviceError, InputError
from radiotrack.types import IQ, Complexes

FULL_SCALE = 32767


class VendorLibrary:
    """Stands in for what came with the radio. It hears itself, and an echo 10 samples later."""

    def __init__(self, serial_number: str) -> None:
        self.serial_number = serial_number
        self._repeating: Complexes = np.zeros(1, complex)
        self._rng = np.random.default_rng(0)

    def configure(self, carrier_hz: float, rate_hz: float, tx_db: float, rx_db: float) -> None:
        """Raise ``ValueError`` for what the radio cannot do."""
        if rate_hz > 50e6:
            raise ValueError("its highest rate is 50 MS/s")

    def repeat(self, samples: Complexes | None) -> None:
        """Send samples of magnitude 1 at most until told otherwise, or stop."""
        self._repeating = np.zeros(1, complex) if samples is None else samples

    def receive_now(self, count: int) -> Complexes:
        """Throw away what is queued, and give new samples, or raise ``TimeoutError``."""
        channel = 0.3 * self._repeating + 0.1 * np.roll(self._repeating, 10)
        return np.resize(channel, count) + self._rng.normal(0, 0.003, (count, 2)) @ [1, 1j]


class AcmeRadio:
    """Serves ``acme:SERIAL``. A driver needs these five methods, and no base class."""

    def __init__(self, name: str, uri: str, *, may_transmit: bool) -> None:
        self._name, self._may_transmit = name, may_transmit
        self._unit = VendorLibrary(uri.removeprefix("acme:"))

    def tune(self, tuning: Tuning) -> Readback:
        """Apply settings without radiating, and return them as taken, with a ``serial``."""
        if max(tuning.transmit_channels, tuning.receive_channels) > 1:
            raise InputError(f"radio {self._name} has one channel")
        self.close()
        gains_db = tuning.transmit_gain_db, tuning.receive_gain_db
        try:
            self._unit.configure(tuning.carrier_hz, tuning.sample_rate_hz, *gains_db)
        except ValueError as error:
            raise InputError(f"radio {self._name}: {error}") from None
        return {"serial": self._unit.serial_number, **asdict(tuning)}

    def transmit(self, iq: IQ) -> None:
        """Repeat ``[channel, sample, 2]`` until closed."""
        self._unit.repeat(iq[0] @ np.array([1, 1j]) / FULL_SCALE)

    def capture(self, samples: int) -> Capture:
        """Take one slot. None of its samples may be older than this call."""
        try:
            heard = FULL_SCALE * self._unit.receive_now(samples)
        except TimeoutError:
            raise DeviceError(f"radio {self._name} does not answer") from None
        counts = np.stack([heard.real, heard.imag], axis=-1)[None, None]
        fault = Fault.CLIPPED if np.abs(counts).max() >= FULL_SCALE else Fault.NONE
        iq = np.rint(counts).clip(-FULL_SCALE, FULL_SCALE).astype(np.int16)
        return Capture(iq, np.array([fault]), np.array([time.time()]))

    def check(self) -> None:
        """Raise ``DeviceError`` if a transmitter has gone. It is asked before each epoch."""

    def close(self) -> None:
        """Fall silent. This is called on an exception, Ctrl-C and SIGTERM too."""
        if self._may_transmit:
            self._unit.repeat(None)


def main() -> None:
    """Sound the channel through the new driver."""
    register("acme", AcmeRadio)
    for path in hil.sound("acme:SN-42", transmit=True, samples=8192).paths:
        print(f"a path at {path.delay_s * 1e9:.0f} ns, {path.gain_db:.1f} dB")


if __name__ == "__main__":
    main()
