"""The driver for Plutos and AD9361 boards. Importing it does not need libiio."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np

import firmware_configs
from hil.radios import libiio, safety
from hil.radios.base import Readback, Tuning
from hil.radios.transceiver import Transceiver, Visit
from radiotrack.epoch import Capture, Fault
from radiotrack.errors import DeviceError, InputError
from radiotrack.limits import check_size
from radiotrack.types import ADC_FULL_SCALE, IQ

log = logging.getLogger(__name__)

Result = TypeVar("Result")


class Pluto:
    """A radio on the AD936x that checks what it sets, and is silent unless told to transmit.

    After a time-out it connects once more, restores its settings and its transmission, and tries
    again. If that fails too, it raises ``DeviceError``. Different radios can be used from different
    threads at the same time.

    Closing puts back every setting as it was found, except that a transmitter that was used stays
    silent. One that was not used is never touched, so another program may be sending on it.

    Args:
        name: What messages call it.
        uri: ``ip:HOST``, ``ip:HOST:PORT`` or ``usb:BUS.ADDRESS.INTERFACE``. After it, ``#LABEL``
            stands in for the serial number of a unit that reports none.
        profile: The firmware profile that it should have, or none to go by what it reports.
        may_transmit: Whether :meth:`transmit` is allowed.
        timeout_s: How long to wait for each answer.
        power_down: Leave the LO off after transmitting, so that it does not leak. A pyadi-iio
            script then sends nothing, and gets no error.
        mute: While only receiving, turn the unit's transmitter down, whose leakage it would hear.
        keep_filter: Load no FIR filter where the rate can do without. The one that another program
            loaded cannot be read, and so not put back.

    Attributes:
        uri: Where it is, with a host's name resolved.
        sharing_warning: What it has said of another program's stale bursts, if it met any.
    """

    def __init__(
        self,
        name: str,
        uri: str,
        profile: str | None = None,
        *,
        may_transmit: bool = False,
        timeout_s: float = 2.0,
        power_down: bool = False,
        mute: bool = False,
        keep_filter: bool = False,
    ) -> None:
        uri, _, self._stand_in = uri.partition("#")
        self._visit = Visit(mute, keep_filter, power_down)
        self._label = f"radio {name} at {uri}"
        self._profile = profile
        self._attributes = {} if profile is None else firmware_configs.load(profile).attributes
        self.uri = libiio.resolve(name, uri)
        self._may_transmit = may_transmit
        self._timeout_s = timeout_s
        self._lock = threading.RLock()
        self._tuning: Tuning | None = None
        self._sending: IQ | None = None
        self._closed = False
        self.sharing_warning: str | None = None
        try:
            self._unit: Transceiver | None = self._connect()
        except OSError as error:
            raise DeviceError(f"{self._label} does not answer: {_cause(error)}") from None
        self._most_samples = self._unit.most_samples
        safety.close_at_exit(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def identity(self) -> Readback:
        """Serial number, model, firmware, nearest profile, ``xo_correction`` and temperature."""
        return self._labelled(self._call(Transceiver.identity))

    def transmitter(self) -> tuple[bool, float, bool]:
        """Whether its LO is on, its first channel's gain, and whether its tone generator sends."""
        return self._call(Transceiver.transmitter)

    @property
    def stale_bursts(self) -> int:
        """How many old bursts each capture was measured to have before it, and throws away."""
        return (self._unit.bursts.stale or 0) if self._unit else 0

    def limits(self) -> firmware_configs.Profile:
        """What the unit can do as it is configured now."""
        return self._call(Transceiver.limits)

    def require(self, tuning: Tuning) -> None:
        """Refuse what the profile or the unit itself cannot do. Nothing is changed."""
        if self._profile is not None:
            firmware_configs.check(self._profile, tuning, self._label)
        subject = f"{self._label}, which runs as {self.identity()['profile']},"
        self.limits().check(tuning, subject)

    def tune(self, tuning: Tuning) -> Readback:
        """Apply settings, which ends a transmission.

        Moving the transmit LO radiates, so that LO and its gain are set and read back only by
        :meth:`transmit`.
        """
        with self._lock:
            self.require(tuning)
            self._tuning = self._sending = None
            self._visit.owns_transmitter |= self._may_transmit and tuning.transmit_channels > 0
            readback = self._call(lambda unit: unit.tune(tuning, self._attributes))
            self._tuning = tuning
            return self._labelled(readback)

    def transmit(self, iq: IQ) -> None:
        """Repeat ``[channel, sample, 2]`` until closed or tuned again. Full scale is 32767."""
        if not self._may_transmit:
            raise InputError(
                f"{self._label} radiates only with --transmit, which needs a licence, "
                "a cable with an attenuator or a shielded room"
            )
        with self._lock:
            tuning = self._tuned()
            shape = f"[{tuning.transmit_channels}, sample, 2]"
            # pyadi-iio would cast anything else: 0.9 to 0, and 32768 to -32768.
            if iq.dtype != np.int16 or iq.ndim != 3 or not iq.size:
                raise InputError(f"{self._label} sends int16 {shape}, not {iq.dtype} {iq.shape}")
            if iq.shape[::2] != (tuning.transmit_channels, 2):
                raise InputError(f"{self._label} is tuned to send {shape}, not {iq.shape}")
            # The DMA moves 8 bytes at a time, so an odd period is sent twice over.
            period = np.tile(iq, (1, 1 + iq.shape[1] % 2, 1))
            check_size(f"{self._label}: samples to send", period[..., 0].size, self._most_samples)
            self._sending = None
            self._call(lambda unit: unit.transmit(tuning, period))
            self._sending = period

    def capture(self, samples: int) -> Capture:
        """Take one burst, none of it older than this call. A short one is padded with zeros."""
        with self._lock:
            channels = self._tuned().receive_channels
            if channels < 1 or samples < 1:
                raise InputError(
                    f"{self._label} cannot take {samples} samples on {channels} channels"
                )
            check_size(
                f"{self._label}: samples per channel", samples, self._most_samples // channels
            )
            even = samples + samples % 2
            burst, lost = self._call(lambda unit: unit.capture(channels, even))
        host_time_s = time.time()
        if self.stale_bursts and not self.sharing_warning:
            self.sharing_warning = ": ".join([self._label, *sharing(self.stale_bursts)])
            log.warning("%s", self.sharing_warning)
        burst = burst[:samples]
        faults = Fault.LOST_SAMPLES if lost else Fault.NONE
        if len(burst) < samples:
            faults |= Fault.SHORT_READ
            burst = np.pad(burst, [(0, samples - len(burst)), (0, 0), (0, 0)])
        if burst.max() >= ADC_FULL_SCALE or burst.min() < -ADC_FULL_SCALE:
            faults |= Fault.CLIPPED
        return Capture(libiio.transpose(burst)[None], np.array([faults]), np.array([host_time_s]))

    def check(self) -> None:
        """See that a transmitter is still there and on, which no other call would notice."""
        with self._lock:
            if self._sending is None:
                return
            if not self._call(lambda unit: unit.is_transmitting(self._tuned())):
                raise DeviceError(f"{self._label}: another program has changed its transmitter")

    def silence(self) -> None:
        """Close, and leave the transmitter silent whichever program was using it."""
        with self._lock:
            self._visit.owns_transmitter = True
            self._tuning = self._sending = None
            self._call(Transceiver.stand_down)
            self._visit = Visit()
            self.close()

    def close(self) -> None:
        """Silence a transmitter that was used, and let go of the unit. Safe to call twice."""
        with safety.uninterrupted(), self._lock:
            if self._closed:
                return
            self._tuning = self._sending = None
            visit = self._visit
            try:
                if visit.found or visit.owns_transmitter:
                    self._call(Transceiver.stand_down)
                if visit.owns_transmitter and not visit.power_down:
                    log.warning(
                        "%s is silent but for its LO, which leaks at the lowest gain: "
                        "`radiotrack silence %s --power-down` stops that too",
                        self._label, self.uri,
                    )  # fmt: skip
            except DeviceError as error:
                if visit.owns_transmitter:
                    log.warning("%s; it may still be transmitting: cut its power", error)
            finally:
                self._hang_up()
                self._closed = True
                safety.forget(self.close)

    def _call(self, action: Callable[[Transceiver], Result]) -> Result:
        """Do something with the unit, on a new connection if the present one fails."""
        with self._lock:
            if self._closed:
                raise DeviceError(f"{self._label} is closed")
            if self._unit is not None:
                try:
                    return action(self._unit)
                except OSError as error:
                    log.warning("%s: %s; connecting again", self._label, _cause(error))
                    self._hang_up()
            try:
                self._unit = self._connect()
                if self._tuning is not None:
                    self._unit.tune(self._tuning, self._attributes)
                    if self._sending is not None:
                        self._unit.transmit(self._tuning, self._sending)
                return action(self._unit)
            except OSError as error:
                self._hang_up()
                raise DeviceError(f"{self._label} failed: {_cause(error)}") from None

    def _connect(self) -> Transceiver:
        return Transceiver(self._label, self.uri, self._timeout_s, self._visit)

    def _labelled(self, readback: Readback) -> Readback:
        return readback | {"serial": readback["serial"] or self._stand_in}

    def _hang_up(self) -> None:
        if self._unit is not None:
            self._unit.hang_up()
            self._unit = None

    def _tuned(self) -> Tuning:
        if self._tuning is None:
            raise InputError(f"{self._label} must be tuned first")
        return self._tuning


def sharing(stale_bursts: int) -> tuple[str, str]:
    """What it means that a unit has stale bursts, and what to do."""
    return (
        f"another program has a receive buffer open, so each capture first throws {stale_bursts} "
        "old bursts away and is that much slower",
        "close that program or restart its notebook, or have it call rx_destroy_buffer()",
    )


def _cause(error: OSError) -> str:
    # libiio reports a time-out as a broken pipe.
    if isinstance(error, BrokenPipeError | TimeoutError):
        return "no answer in time"
    return (error.strerror or str(error)).lower()
