"""One connection to an AD936x through pyadi-iio: its limits, its settings and its buffers.

A failure of the link is an ``OSError``, after which the connection is of no more use: a late reply
would shift every later answer by one.
"""

import errno
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

import firmware_configs
from firmware_configs.profiles import TRANSMIT_GAIN_DB, Profile
from hil.radios import libiio
from hil.radios.base import Readback, Tuning
from radiotrack.errors import DeviceError, InputError
from radiotrack.types import IQ

_DEVICES = ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")
_STATUS_REGISTER = 0x80000088
_OVERFLOW = 0b100
_USUAL_KERNEL_BUFFERS = 4
_BUSY_PAUSE_S = 0.1
_LO_TOLERANCE_HZ = 10.0  # the synthesiser lands within about 5 Hz
_RATE_TOLERANCE_HZ = 4.0
_TRACKING = {
    f"in.voltage0.{loop}_tracking_en": "1"
    for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset")
}


class Transceiver:
    """A connected unit.

    Attributes:
        label: How messages name it.
        channels: How many it has in each direction.
    """

    def __init__(self, label: str, uri: str, timeout_s: float) -> None:
        _, adi = libiio.libraries()
        context = libiio.connect(uri, timeout_s)
        if missing := [name for name in _DEVICES if context.find_device(name) is None]:
            raise InputError(f"{label} is not a Pluto or an AD9361 board: it has no {missing[0]}")
        self.label = label
        self.channels = 2 if context.find_device(_DEVICES[1]).find_channel("voltage2") else 1
        self._sdr = (adi.ad9361 if self.channels == 2 else adi.ad9364)(context)
        self._timeout_s = timeout_s
        self._receiving: tuple[int, int] | None = None
        # Without debugfs, as for `local:` when not root, there are no registers to read.
        self._overflow_is_telling = "direct_reg_access" in self._sdr._rxadc.debug_attrs

    def identity(self) -> Readback:
        """What the unit says of itself. Reading it changes nothing."""
        attributes = self._sdr.ctx.attrs
        return {
            # A board has no serial number of its own, but its carrier or mezzanine may.
            "serial": attributes.get("hw_serial") or attributes.get("unique_id", "unknown"),
            "model": attributes.get("hw_model", "unknown"),
            "firmware": attributes.get("fw_version", "unknown"),
            "profile": self._nearest_profile(),
            "xo_correction_hz": int(self._sdr._ctrl.attrs["xo_correction"].value),
            "temperature_c": int(self._attribute("in.temp0.input").value) / 1e3,
        }

    def limits(self) -> Profile:
        """What this unit can do as it is configured now.

        The bandwidths and the lowest rate come from its profile, since a stock unit advertises
        bandwidths that it silently clamps, and the lowest rate depends on the filter loaded.
        """
        profile = firmware_configs.load(self._nearest_profile())
        highest_rate_hz = self._range("in.voltage0.sampling_frequency")[1]
        return profile.model_copy(
            update={
                "channels": self.channels,
                "receive_carrier_hz": self._range("out.altvoltage0.frequency"),
                "transmit_carrier_hz": self._range("out.altvoltage1.frequency"),
                "sample_rate_hz": (profile.sample_rate_hz[0], highest_rate_hz),
            }
        )

    def _nearest_profile(self) -> str:
        if "pluto" not in self._sdr.ctx.attrs.get("hw_model", "").lower():
            return "ad9361"
        if self._range("out.altvoltage0.frequency")[1] < 4e9:
            return "pluto-stock"
        return "pluto-2r2t" if self.channels == 2 else "pluto-wide"

    def tune(self, tuning: Tuning, attributes: Mapping[str, str]) -> Readback:
        """Apply everything but the transmit LO and gain, and check it by reading it back."""
        sdr = self._sdr
        self._wake_in_silence()
        self._release_receiver(wait=True)
        # A new rate or bandwidth would otherwise start a calibration that emits at full drive.
        self._calibration_mode("manual_tx_quad")
        for path, value in {**_TRACKING, **attributes}.items():
            self._write(path, value)
        if "loopback" in sdr._ctrl.debug_attrs and sdr.loopback:
            sdr.loopback = 0
        sdr.sample_rate = round(tuning.sample_rate_hz)
        self._confirm("sample rate", tuning.sample_rate_hz, sdr.sample_rate, _RATE_TOLERANCE_HZ)
        self._bypass_resamplers()
        settings: Readback = {**vars(tuning), "sample_rate_hz": float(sdr.sample_rate)}
        if tuning.transmit_channels:
            sdr.tx_rf_bandwidth = round(tuning.bandwidth_hz)
            self._confirm("transmit bandwidth", tuning.bandwidth_hz, sdr.tx_rf_bandwidth, 1.0)
        if tuning.receive_channels:
            settings |= self._tune_receiver(tuning)
        tracking = {path.split(".")[-1]: self._attribute(path).value for path in _TRACKING}
        return {**self.identity(), **settings, **tracking}

    def _wake_in_silence(self) -> None:
        """Run both signal paths, which another program may have left asleep or on alert."""
        attributes = self._sdr._ctrl.attrs
        if "fdd" not in attributes["ensm_mode_available"].value.split():
            raise InputError(f"{self.label} is set up for TDD: choose FDD in its device tree")
        running = attributes["ensm_mode"].value == "fdd"
        if not running:
            attributes["ensm_mode"].value = "alert"  # asleep, it refuses even to be silenced
        self.silence()
        if not running:
            attributes["ensm_mode"].value = "fdd"

    def _tune_receiver(self, tuning: Tuning) -> Readback:
        sdr = self._sdr
        sdr.rx_rf_bandwidth = round(tuning.bandwidth_hz)
        self._confirm("receive bandwidth", tuning.bandwidth_hz, sdr.rx_rf_bandwidth, 1.0)
        self._write("out.altvoltage0.powerdown", "0")
        sdr.rx_lo = round(tuning.carrier_hz)  # before the gain, whose range it sets
        self._confirm("receive LO", tuning.carrier_hz, sdr.rx_lo, _LO_TOLERANCE_HZ)
        for channel in range(tuning.receive_channels):
            # A gain written under automatic control is dropped without a word.
            self._write(f"in.voltage{channel}.gain_control_mode", "manual")
            self._set_gain(f"in.voltage{channel}", tuning.receive_gain_db)
        return {"carrier_hz": float(sdr.rx_lo)}

    def _bypass_resamplers(self) -> None:
        """Undo the FPGA's division of the rate by eight, which another program may have left on."""
        rate = self._attribute("in.voltage0.sampling_frequency").value
        for channel in (
            self._sdr._rxadc.find_channel("voltage0"),
            self._sdr._txdac.find_channel("voltage0", True),
        ):
            if "sampling_frequency_available" in channel.attrs:
                channel.attrs["sampling_frequency"].value = rate

    def transmit(self, tuning: Tuning, iq: IQ) -> None:
        """Repeat ``[channel, sample, 2]``. The gain comes up last."""
        sdr = self._sdr
        self.silence()
        self._write("out.altvoltage1.powerdown", "0")
        sdr.tx_lo = round(tuning.carrier_hz)
        self._confirm("transmit LO", tuning.carrier_hz, sdr.tx_lo, _LO_TOLERANCE_HZ)
        self._calibration_mode("tx_quad")
        # pyadi-iio only ever enables channels, and would split the samples over stale ones.
        for name in sdr.tx_channel_names:
            sdr._txdac.find_channel(name, True).enabled = False
        sdr.tx_enabled_channels = list(range(len(iq)))
        sdr.tx_cyclic_buffer = True
        samples = iq[..., 0] + 1j * iq[..., 1]
        self._push(samples[0] if len(iq) == 1 else list(samples))
        for channel in range(len(iq)):
            self._set_gain(f"out.voltage{channel}", tuning.transmit_gain_db)

    def _push(self, samples: object) -> None:
        """iiod allows one cyclic buffer, and may not yet have seen an old connection end."""
        deadline = time.monotonic() + self._timeout_s
        while True:
            try:
                self._sdr.tx(samples)
                return
            except OSError as error:
                if error.errno != errno.EBUSY:
                    raise
                if time.monotonic() > deadline:
                    raise DeviceError(
                        f"{self.label}: another program has its transmitter"
                    ) from None
                time.sleep(_BUSY_PAUSE_S)

    def is_transmitting(self) -> bool:
        """Whether the transmit LO is on."""
        return bool(self._attribute("out.altvoltage1.powerdown").value == "0")

    def silence(self) -> None:
        """Stop the LO, the tone generator and the buffer, with the attenuation at its most."""
        self._attribute("out.altvoltage1.powerdown").value = "1"
        for channel in range(self.channels):
            self._attribute(f"out.voltage{channel}.hardwaregain").value = str(TRANSMIT_GAIN_DB[0])
        # The tones go first, because the DAC falls back to them when the buffer closes.
        self._sdr.dds_scales = [0] * (4 * self.channels)
        self._release_transmitter(wait=True)

    def capture(self, channels: int, samples: int) -> tuple[IQ, bool]:
        """A burst that starts after this call, perhaps short, and whether samples were lost.

        Returns:
            ``[sample, channel, 2]`` as the unit sent it, and the overflow flag.
        """
        if self._receiving != (channels, samples):
            self._open_receiver(channels, samples)
        self._sdr._rxbuf.refill()
        raw = self._sdr._rxbuf.read()
        whole = len(raw) // (4 * channels)
        iq = np.frombuffer(raw, "<i2", 2 * channels * whole).reshape(whole, channels, 2)
        return iq, self._overflowed()

    def _open_receiver(self, channels: int, samples: int) -> None:
        sdr = self._sdr
        self._release_receiver(wait=True)  # or pyadi-iio keeps the old size and channels
        # With the usual four, three bursts from before any change would come first.
        sdr._rxadc.set_kernel_buffers_count(1)
        # A buffer keeps the time-out that it was made under, and the unit waits for half of it.
        burst_s = samples / sdr.sample_rate
        sdr.ctx.set_timeout(round((self._timeout_s + 2 * burst_s) * 1e3))
        sdr.rx_enabled_channels = list(range(channels))
        sdr.rx_buffer_size = samples
        sdr._rx_init_channels()
        if self._overflow_is_telling:
            sdr._rxadc.reg_write(_STATUS_REGISTER, _OVERFLOW)
        self._receiving = channels, samples

    def _overflowed(self) -> bool:
        """Read and clear the sticky flag, which ``rx()`` never reports.

        If it comes back at once, with no burst under way, then this unit sets it in every pause and
        it says nothing about a burst.
        """
        adc = self._sdr._rxadc
        if not self._overflow_is_telling or not adc.reg_read(_STATUS_REGISTER) & _OVERFLOW:
            return False
        adc.reg_write(_STATUS_REGISTER, _OVERFLOW)
        self._overflow_is_telling = not adc.reg_read(_STATUS_REGISTER) & _OVERFLOW
        return self._overflow_is_telling

    def stand_down(self) -> None:
        """Silence the unit, and leave its calibrations and buffers as other programs expect."""
        self.silence()
        self._release_receiver(wait=True)
        self._calibration_mode("auto")
        # iiod remembers the count, and with one buffer the next program's stream would have gaps.
        self._sdr._rxadc.set_kernel_buffers_count(_USUAL_KERNEL_BUFFERS)

    def hang_up(self) -> None:
        """Disconnect without waiting for the unit. The buffers must go before the context."""
        self._release_receiver(wait=False)
        self._release_transmitter(wait=False)
        # Dropping the context is not enough while a traceback holds one of its devices, and a
        # unit on USB takes one connection at a time.
        libiio.disconnect(self._sdr.ctx)

    def _release_receiver(self, *, wait: bool) -> None:
        self._receiving = None
        if self._sdr._rxbuf is not None:
            libiio.destroy(self._sdr._rxbuf, wait=wait)
            self._sdr.rx_destroy_buffer()

    def _release_transmitter(self, *, wait: bool) -> None:
        if self._sdr._txbuf is not None:
            libiio.destroy(self._sdr._txbuf, wait=wait)
            self._sdr.tx_destroy_buffer()

    def _calibration_mode(self, mode: str) -> None:
        attributes = self._sdr._ctrl.attrs
        if mode in attributes["calib_mode_available"].value.split():
            attributes["calib_mode"].value = mode

    def _attribute(self, path: str) -> Any:
        direction, name, attribute = path.split(".")
        channel = self._sdr._ctrl.find_channel(name, direction == "out")
        if channel is None or attribute not in channel.attrs:
            raise InputError(f"{self.label} has no attribute {path}: its firmware may be too old")
        return channel.attrs[attribute]

    def _range(self, path: str) -> tuple[float, float]:
        low, _, high = self._attribute(f"{path}_available").value.strip("[] ").split()
        return float(low), float(high)

    def _write(self, path: str, value: str) -> None:
        attribute = self._attribute(path)
        if attribute.value != value:
            attribute.value = value
            if (taken := attribute.value) != value:
                raise InputError(f"{self.label} was given {path} = {value} but took {taken}")

    def _set_gain(self, channel: str, gain_db: float) -> None:
        attribute = self._attribute(f"{channel}.hardwaregain")
        attribute.value = f"{gain_db:.2f}"
        self._confirm(f"gain of {channel}", gain_db, float(attribute.value.split()[0]), 0.01)

    def _confirm(self, what: str, asked: float, taken: float, tolerance: float) -> None:
        if abs(taken - asked) > tolerance:
            raise InputError(
                f"{self.label} was given a {what} of {asked:.10g} but took {taken:.10g}"
            )
