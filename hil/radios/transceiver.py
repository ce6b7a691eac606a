"""One connection to an AD936x through pyadi-iio: its limits, its settings and its buffers.

A failure of the link is an ``OSError``, after which the connection is of no more use: a late reply
would shift every later answer by one.
"""

import errno
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import firmware_configs
from firmware_configs.profiles import TRANSMIT_GAIN_DB, Profile
from hil.radios import libiio
from hil.radios.base import Readback, Tuning
from hil.radios.bursts import Bursts
from hil.radios.settings import FIR, LOWEST_RATE_WITHOUT_FIR_HZ, RATE, Settings
from radiotrack.errors import DeviceError, InputError
from radiotrack.limits import MAX_SAMPLES
from radiotrack.types import IQ

_DEVICES = ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")
_TDD_ENGINE = "iio-axi-tdd-0"
_BOARD_SAMPLES = 2**22
"""In the 16 MiB block that the DMA of any board but a Pluto has."""
_HIGHEST_RATE_WITH_FIR_BY_4_HZ = 30.72e6
_BUSY_PAUSE_S = 0.1
_LO_TOLERANCE_HZ = 10.0  # the synthesiser lands within about 5 Hz
_RATE_TOLERANCE_HZ = 4.0
_RX_LO, _TX_LO = "out.altvoltage0.frequency", "out.altvoltage1.frequency"
_RX_LO_OFF, _TX_LO_OFF = "out.altvoltage0.powerdown", "out.altvoltage1.powerdown"
_RX_BANDWIDTH, _TX_BANDWIDTH = "in.voltage0.rf_bandwidth", "out.voltage0.rf_bandwidth"
_CORE_RATES = "adc.voltage0.sampling_frequency", "dac.voltage0.sampling_frequency"
_BY_HAND = "manual_tx_quad"
"""The ``calib_mode`` in which the transmit calibration runs only when it is asked for."""
_TRACKING = {
    f"in.voltage0.{loop}_tracking_en": "1"
    for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset")
}


@dataclass
class Visit:
    """How a unit is to be treated, and what has been done to it. This outlasts a connection.

    Attributes:
        mute: Turn the transmitter's gain down meanwhile, though it is not ours.
        keep_filter: Bypass the FIR filter and load none, since its taps cannot be read back.
        power_down: Leave the LO off after transmitting.
        found: The settings before any was changed, in an order in which they can be written.
        owns_transmitter: Whether it was taken over, and so is to be left silent.
        has_received: Whether the number of kernel buffers was changed.
        filtered_for: The rate that the FIR filter now loaded is for, if it was replaced.
        calibrated_for: The carrier, rate and bandwidth of the last transmit calibration.
    """

    mute: bool = False
    keep_filter: bool = False
    power_down: bool = False
    found: dict[str, str] = field(default_factory=dict)
    owns_transmitter: bool = False
    has_received: bool = False
    filtered_for: int | None = None
    calibrated_for: tuple[float, float, float] | None = None


class Transceiver:
    """A connected unit.

    Attributes:
        label: How messages name it.
        channels: How many it has in each direction.
        most_samples: What one buffer holds, over all its channels.
    """

    def __init__(self, label: str, uri: str, timeout_s: float, visit: Visit) -> None:
        _, adi = libiio.libraries()
        context = libiio.connect(uri, timeout_s)
        if missing := [name for name in _DEVICES if context.find_device(name) is None]:
            raise InputError(f"{label} is not a Pluto or an AD9361 board: it has no {missing[0]}")
        self.label = label
        self.channels = 2 if context.find_device(_DEVICES[1]).find_channel("voltage2") else 1
        self._sdr = (adi.ad9361 if self.channels == 2 else adi.ad9364)(context)
        self._is_pluto = "pluto" in context.attrs.get("hw_model", "").lower()
        self.most_samples = MAX_SAMPLES if self._is_pluto else _BOARD_SAMPLES
        self._timeout_s, self._visit = timeout_s, visit
        self._settings = Settings(label, self._sdr)
        self.bursts = Bursts(self._sdr, self._settings, self.channels, timeout_s)
        self._transmit_gains = [f"out.voltage{n}.hardwaregain" for n in range(self.channels)]

    def identity(self) -> Readback:
        """What the unit says of itself. Reading it changes nothing."""
        attributes = self._sdr.ctx.attrs
        # A board has no serial number of its own, but its carrier or mezzanine may.
        serials = (attributes.get(key, "").strip() for key in ("hw_serial", "unique_id"))
        return {
            "serial": next((serial for serial in serials if serial.strip("0")), ""),
            "model": attributes.get("hw_model", "unknown"),
            "firmware": attributes.get("fw_version", "unknown"),
            "profile": self._nearest_profile(),
            "xo_correction_hz": int(self._settings["xo_correction"]),
            "temperature_c": int(self._settings["in.temp0.input"]) / 1e3,
        }

    def limits(self) -> Profile:
        """What this unit can do as it is configured now.

        The bandwidths come from its profile, since a stock unit advertises some that it silently
        clamps. So do the rates, as far as they depend on the FIR filter, which tuning replaces.
        """
        profile = firmware_configs.load(self._nearest_profile())
        lowest_hz, highest_hz = profile.sample_rate_hz[0], self._settings.limits(RATE)[1]
        if self._settings[FIR] == "1" and highest_hz == _HIGHEST_RATE_WITH_FIR_BY_4_HZ:
            highest_hz = profile.sample_rate_hz[1]
        return profile.model_copy(
            update={
                "channels": self.channels,
                "receive_carrier_hz": self._settings.limits(_RX_LO),
                "transmit_carrier_hz": self._settings.limits(_TX_LO),
                "sample_rate_hz": (lowest_hz, highest_hz),
            }
        )

    def _nearest_profile(self) -> str:
        if not self._is_pluto:
            return "ad9361"
        if self._settings.limits(_RX_LO)[1] < 4e9:
            return "pluto-stock"
        return "pluto-2r2t" if self.channels == 2 else "pluto-wide"

    def tune(self, tuning: Tuning, attributes: Mapping[str, str]) -> Readback:
        """Apply everything but the transmit LO and gain, and check it by reading it back."""
        settings = self._settings
        if "fdd" not in settings["ensm_mode_available"].split():
            raise InputError(f"{self.label} is set up for TDD: choose FDD in its device tree")
        self._refuse_a_running_tdd_engine()
        self._remember(attributes)
        self._wake_in_silence()
        self.bursts.release(wait=True)
        for path, value in {**_TRACKING, **attributes}.items():
            settings.ensure(path, value)
        if "debug.loopback" in settings:
            settings.ensure("debug.loopback", "0")
        with self._without_calibrations():
            taken: Readback = {**vars(tuning), "sample_rate_hz": self._set_rate(tuning)}
            if tuning.transmit_channels:
                settings.set_number("transmit bandwidth", _TX_BANDWIDTH, tuning.bandwidth_hz, 1.0)
            if tuning.receive_channels:
                taken |= self._tune_receiver(tuning)
        tracking = {path.split(".")[-1]: settings[path] for path in _TRACKING}
        return {**self.identity(), **taken, **tracking}

    def _refuse_a_running_tdd_engine(self) -> None:
        """It is another program's to stop, since its channels may be switching other hardware."""
        engine = self._sdr.ctx.find_device(_TDD_ENGINE)
        if engine is not None and "enable" in engine.attrs and engine.attrs["enable"].value == "1":
            raise InputError(
                f"{self.label} has its TDD engine on, as a script for the Phaser leaves it, so its "
                "captures would time out; reboot the unit, or with adi.tddn set channel 1's "
                "polarity true and channel 2's false, then enable and disable the engine"
            )

    def _remember(self, attributes: Mapping[str, str]) -> None:
        if self._visit.found:
            return
        paths = [RATE, FIR, *_CORE_RATES, _RX_BANDWIDTH, _TX_BANDWIDTH, _RX_LO, _RX_LO_OFF]
        for channel in range(self.channels):
            paths.append(mode := f"in.voltage{channel}.gain_control_mode")
            if self._settings[mode] == "manual":
                paths.append(f"in.voltage{channel}.hardwaregain")
        paths += [*_TRACKING, *attributes, "debug.loopback", "calib_mode", "ensm_mode"]
        self._visit.found = self._settings.snapshot(paths)

    def _remember_too(self, paths: list[str]) -> None:
        """What is restored only if it was touched, since another program may be changing it."""
        self._visit.found = self._settings.snapshot(paths) | self._visit.found

    def _wake_in_silence(self) -> None:
        """Run both signal paths, which another program may have left asleep or on alert."""
        running = self._settings["ensm_mode"] == "fdd"
        if not running:
            self._settings["ensm_mode"] = "alert"  # asleep, it refuses even to be silenced
        if self._visit.owns_transmitter:
            self._silence()
        elif self._visit.mute or not running:
            self._remember_too(self._transmit_gains)
            self._attenuate()
        if not running:
            self._settings["ensm_mode"] = "fdd"

    @contextmanager
    def _without_calibrations(self) -> Iterator[None]:
        """A new rate, bandwidth or LO would start a calibration that emits at full drive."""
        settings = self._settings
        if _BY_HAND in settings["calib_mode_available"].split():
            if settings["calib_mode"] != _BY_HAND:  # it is new to us, or has been rebooted
                settings["calib_mode"] = _BY_HAND
                self._visit.calibrated_for = None
            yield
        else:  # older firmware calibrates regardless, but cannot be heard without its LO
            before, settings[_TX_LO_OFF] = settings[_TX_LO_OFF], 1
            self._visit.calibrated_for = None
            try:
                yield
            finally:
                settings[_TX_LO_OFF] = before

    def _set_rate(self, tuning: Tuning) -> float:
        settings, visit, rate_hz = self._settings, self._visit, round(tuning.sample_rate_hz)
        there = abs(int(settings[RATE]) - rate_hz) <= _RATE_TOLERANCE_HZ
        if visit.keep_filter and rate_hz > LOWEST_RATE_WITHOUT_FIR_HZ:
            if not there:
                settings.set_rate(rate_hz, fir=False)
        elif not (there and visit.filtered_for == rate_hz and settings[FIR] == "1"):
            visit.filtered_for = rate_hz
            self._sdr.sample_rate = rate_hz  # with the filter that pyadi-iio has for it
        taken_hz = settings.set_number("sample rate", RATE, rate_hz, _RATE_TOLERANCE_HZ)
        # The FPGA may have been left dividing the rate by eight.
        for path in _CORE_RATES[: 1 + visit.owns_transmitter]:
            if f"{path}_available" in settings:
                settings[path] = round(taken_hz)
        return taken_hz

    def _tune_receiver(self, tuning: Tuning) -> Readback:
        settings = self._settings
        settings.set_number("receive bandwidth", _RX_BANDWIDTH, tuning.bandwidth_hz, 1.0)
        settings.ensure(_RX_LO_OFF, "0")
        # Before the gain, whose range it sets.
        carrier_hz = settings.set_number("receive LO", _RX_LO, tuning.carrier_hz, _LO_TOLERANCE_HZ)
        for channel in range(tuning.receive_channels):
            # A gain written under automatic control is dropped without a word.
            settings.ensure(f"in.voltage{channel}.gain_control_mode", "manual")
            gain = f"in.voltage{channel}.hardwaregain"
            settings.set_number("receive gain", gain, tuning.receive_gain_db, 0.01)
        return {"carrier_hz": carrier_hz}

    def transmit(self, tuning: Tuning, iq: IQ) -> None:
        """Repeat ``[channel, sample, 2]``. The gain comes up last."""
        sdr, settings = self._sdr, self._settings
        self._silence()
        self._remember_too([_TX_LO])
        settings.ensure(_TX_LO_OFF, "0")
        settings.set_number("transmit LO", _TX_LO, tuning.carrier_hz, _LO_TOLERANCE_HZ)
        # The quadrature calibration radiates at full drive, and holds until one of these changes.
        conditions = tuning.carrier_hz, tuning.sample_rate_hz, tuning.bandwidth_hz
        if conditions != self._visit.calibrated_for:
            settings["calib_mode"] = "tx_quad"
            self._visit.calibrated_for = conditions
        # pyadi-iio only ever enables channels, and would split the samples over stale ones.
        for name in sdr.tx_channel_names:
            sdr._txdac.find_channel(name, True).enabled = False
        sdr.tx_enabled_channels = list(range(len(iq)))
        sdr.tx_cyclic_buffer = True
        samples = iq[..., 0] + 1j * iq[..., 1]
        self._push(samples[0] if len(iq) == 1 else list(samples))
        for gain in self._transmit_gains[: len(iq)]:
            settings.set_number("transmit gain", gain, tuning.transmit_gain_db, 0.01)

    def _push(self, samples: object) -> None:
        """iiod allows one cyclic buffer, and may not yet have seen an old connection end."""
        deadline = time.perf_counter() + self._timeout_s
        while True:
            try:
                self._sdr.tx(samples)
                return
            except OSError as error:
                if error.errno != errno.EBUSY:
                    raise
                if time.perf_counter() > deadline:
                    raise DeviceError(
                        f"{self.label}: another program has its transmitter"
                    ) from None
                time.sleep(_BUSY_PAUSE_S)

    def transmitter(self) -> tuple[bool, float, bool]:
        """Whether its LO is on, its first channel's gain, and whether its tone generator sends."""
        tones = self._sdr.dds_enabled[0] == "1" and any(map(float, self._sdr.dds_scales))
        gain_db = float(self._settings[self._transmit_gains[0]])
        return self._settings[_TX_LO_OFF] == "0", gain_db, tones

    def is_transmitting(self, tuning: Tuning) -> bool:
        """Whether the transmit LO is on, and the gain where it was put."""
        gain_db = float(self._settings[self._transmit_gains[0]])
        return self._settings[_TX_LO_OFF] == "0" and gain_db == tuning.transmit_gain_db

    def _silence(self) -> None:
        """Stop the LO, the tone generator and the buffer, with the attenuation at its most."""
        self._settings[_TX_LO_OFF] = 1
        self._attenuate()
        # The tones go first, because the DAC falls back to them when the buffer closes.
        self._sdr.dds_scales = [0] * (4 * self.channels)
        self._release_transmitter(wait=True)

    def _attenuate(self) -> None:
        for gain in self._transmit_gains:
            self._settings[gain] = TRANSMIT_GAIN_DB[0]

    def capture(self, channels: int, samples: int) -> tuple[IQ, bool]:
        """:meth:`Bursts.take`."""
        self._visit.has_received = True
        return self.bursts.take(channels, samples)

    def stand_down(self) -> None:
        """Leave the unit as it was found, but a transmitter that was taken over silent."""
        settings, visit = self._settings, self._visit
        found = dict(visit.found)
        last: dict[str, str] = {
            path: found.pop(path) for path in ("calib_mode", "ensm_mode") if path in found
        }
        if (mode := settings["ensm_mode"]) != "fdd":
            last.setdefault("ensm_mode", mode)
            settings["ensm_mode"] = "alert"
        if visit.owns_transmitter:
            self._silence()
        gains = {path: found.pop(path) for path in self._transmit_gains if path in found}
        self.bursts.release(wait=True)
        if visit.has_received:
            self.bursts.restore_count()
        if RATE in found:
            with self._without_calibrations():
                self._restore_rate(int(found.pop(RATE)), found.pop(FIR) == "1")
                settings.put_back(found)
        if last.get("ensm_mode", "fdd") != "fdd":
            settings["ensm_mode"] = "alert"  # before the gain comes back
        # pyadi-iio never powers the LO up, so with it down the next script would send nothing.
        settings.put_back(
            {_TX_LO_OFF: str(int(visit.power_down))} if visit.owns_transmitter else gains
        )
        settings.put_back(last)

    def _restore_rate(self, rate_hz: int, fir: bool) -> None:
        settings = self._settings
        if fir and self._visit.filtered_for not in (None, rate_hz):
            self._sdr.sample_rate = rate_hz
        elif (int(settings[RATE]), settings[FIR] == "1") != (rate_hz, fir):
            settings.set_rate(rate_hz, fir=fir)

    def hang_up(self) -> None:
        """Disconnect without waiting for the unit. The buffers must go before the context."""
        self.bursts.release(wait=False)
        self._release_transmitter(wait=False)
        # Dropping the context is not enough while a traceback holds one of its devices, and a
        # unit on USB takes one connection at a time.
        libiio.disconnect(self._sdr.ctx)

    def _release_transmitter(self, *, wait: bool) -> None:
        if self._sdr._txbuf is not None:
            libiio.destroy(self._sdr._txbuf, wait=wait)
            self._sdr.tx_destroy_buffer()
