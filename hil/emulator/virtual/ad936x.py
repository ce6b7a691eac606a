"""The attributes of an AD936x, with the limits and habits of the real one.

The limits are written out here and not read from the driver's profiles, so that each checks the
other.
"""

import errno
import math
import re
from dataclasses import dataclass
from functools import partial

from hil.emulator.virtual.attributes import Attribute, Path, Stored, constant, find, number, span
from hil.emulator.virtual.context import PHY
from hil.emulator.virtual.cores import Cores, Registers
from hil.emulator.virtual.iiod import Refusal
from hil.emulator.virtual.tdd import TddEngine

_LOWEST_RATE_WITHOUT_FIR = 2_083_333
_HIGHEST_RATE_WITH_FIR_BY_4 = 30_720_000
_GAIN_MODES = "manual fast_attack slow_attack hybrid"
_AGC_PEAK_DBFS = (-12.0, -6.0)
"""Automatic gain control holds its gain while the peak stays between these."""


@dataclass(frozen=True)
class Model:
    """What a firmware configuration makes of the chip."""

    product: str
    chip: str
    channels: int
    highest_rate: int
    tone_scale: float = 0.0
    """What its tone generator starts with."""

    @property
    def unlocked(self) -> bool:
        """Whether it has the wide ranges."""
        return self.chip != "ad9363a"

    @property
    def is_pluto(self) -> bool:
        """Whether it is one, and not another board with the same chip."""
        return self.product.startswith(_PLUTO)

    @property
    def block_bytes(self) -> int:
        """The largest block of its DMA."""
        return 2**26 if self.is_pluto else 2**24


_PLUTO = "Analog Devices PlutoSDR Rev.C"
MODELS = {
    "pluto-stock": Model(f"{_PLUTO} (Z7010-AD9363A)", "ad9363a", 1, 61_440_000),
    "pluto-wide": Model(f"{_PLUTO} (Z7010-AD9364)", "ad9364", 1, 61_440_000),
    "pluto-2r2t": Model(f"{_PLUTO} (Z7010-AD9361)", "ad9361", 2, 30_720_000),
    "pluto-external-clock": Model(f"{_PLUTO} (Z7010-AD9361)", "ad9361", 2, 30_720_000),
    "ad9361": Model("AD-FMCOMMS3-EBZ on Xilinx Zynq ZED", "ad9361", 2, 61_440_000, 0.25),
}


class Ad936x:
    """A unit as it is after power-up: its gain automatic, and its transmit LO on.

    Attributes:
        attributes: By their words in a request.
        calibrations: How many transmit calibrations it has run. Each one radiates at full drive.
        level_dbfs: By channel, the mean power that it last received.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rate = 30_720_000
        self.fir = False
        self.lo = {"INPUT": 2_399_999_998, "OUTPUT": 2_449_999_998}
        self.bandwidth = {"INPUT": 18_000_000, "OUTPUT": 18_000_000}
        self.receive_gain: list[float] = [71] * model.channels
        self.transmit_gain = [-10.0] * model.channels
        self.level_dbfs = [-40.0] * model.channels
        self.calibrations = 0
        self.cores = Cores(model.channels, lambda: self.rate, model.tone_scale)
        self.attributes: dict[Path, Attribute] = {}
        self._stored: dict[Path, Stored] = {}
        self._calibration_mode = "auto"
        self._taps = self._decimation = 0
        self._add_device_attributes()
        for channel in range(model.channels):
            self._add_signal_path(channel)
        self.attributes |= self.cores.attributes
        self.tdd = TddEngine()
        if model.is_pluto:
            self.attributes |= self.tdd.attributes

    def read(self, path: Path) -> str:
        """An attribute's value."""
        return str(find(self.attributes, path).read())

    def write(self, path: Path, value: str) -> None:
        """Set an attribute, or refuse as the kernel's driver does."""
        write = find(self.attributes, path).write
        if write is None:
            raise Refusal(errno.EACCES)
        if path[0] == PHY and path[-1] != "ensm_mode" and self._value("ensm_mode") == "sleep":
            raise Refusal
        write(value)

    @property
    def lo_is_on(self) -> bool:
        """Whether the transmit LO runs, and so leaks."""
        return self._runs("altvoltage1")

    @property
    def is_deaf(self) -> bool:
        """Whether the receiver is off."""
        return not self._runs("altvoltage0")

    @property
    def loopback(self) -> int:
        """0 for none, 1 for the DAC's samples to the ADC, and 2 for the ADC's to the DAC."""
        return int(self._value("DEBUG", "loopback"))

    @property
    def reference_hz(self) -> int:
        """What it has been told that its oscillator's frequency is."""
        return int(self._value("xo_correction"))

    def tracks(self, loop: str) -> bool:
        """Whether the receiver's ``quadrature``, ``rf_dc_offset`` or ``bb_dc_offset`` loop runs."""
        return self._value("INPUT", "voltage0", f"{loop}_tracking_en") == "1"

    def is_automatic(self, channel: int) -> bool:
        """Whether a receive channel sets its own gain."""
        return self._value("INPUT", f"voltage{channel}", "gain_control_mode") != "manual"

    def regulate(self, channel: int, peak_dbfs: float) -> bool:
        """Let automatic gain control see a peak at the present gain, and say whether it moved."""
        before, (low, high) = self.receive_gain[channel], self._gain_range()
        if self.is_automatic(channel) and not _AGC_PEAK_DBFS[0] <= peak_dbfs <= _AGC_PEAK_DBFS[1]:
            wanted = round(before + sum(_AGC_PEAK_DBFS) / 2 - peak_dbfs)
            self.receive_gain[channel] = min(max(wanted, low), high)
        return self.receive_gain[channel] != before

    def _runs(self, lo: str) -> bool:
        return self._value("OUTPUT", lo, "powerdown") == "0" and self._value("ensm_mode") == "fdd"

    def _value(self, *path: str) -> str:
        return self._stored[PHY, *path].value

    def _store(self, path: Path, value: str, pattern: str) -> None:
        self._stored[path] = Stored(value, pattern)
        self.attributes[path] = self._stored[path].attribute

    def _choice(self, path: Path, value: str, choices: str) -> None:
        self._store(path, value, choices.replace(" ", "|"))
        self.attributes[*path[:-1], f"{path[-1]}_available"] = constant(choices)

    def _add_device_attributes(self) -> None:
        self._store((PHY, "xo_correction"), "40000000", r"(3999|4000)\d{4}")
        self._store((PHY, "DEBUG", "loopback"), "0", "[012]")
        self._choice((PHY, "ensm_mode"), "fdd", "sleep alert fdd")
        self._choice((PHY, "trx_rate_governor"), "nominal", "nominal highest_osr")
        self.attributes |= {
            (PHY, "xo_correction_available"): constant("[39992000 1 40008000]"),
            (PHY, "calib_mode"): Attribute(self._read_calibration_mode, self._calibrate),
            (PHY, "calib_mode_available"): constant(
                "auto manual manual_tx_quad tx_quad rf_dc_offs"
            ),
            (PHY, "filter_fir_config"): Attribute(
                lambda: (
                    f"FIR Rx: {self._taps},{self._decimation} Tx: {self._taps},{self._decimation}"
                ),
                self._load_fir,
            ),
            (PHY, "rx_path_rates"): Attribute(partial(self._path_rates, "ADC R2 R1 RF RXSAMP")),
            (PHY, "tx_path_rates"): Attribute(partial(self._path_rates, "DAC T2 T1 TF TXSAMP")),
            (PHY, "DEBUG", "direct_reg_access"): Registers().attribute,
            (PHY, "INPUT", "temp0", "input"): constant(38_596),
            (PHY, "INPUT", "out", "voltage_filter_fir_en"): Attribute(
                lambda: int(self.fir), self._set_fir
            ),
        }
        for index, way in enumerate(("INPUT", "OUTPUT")):
            lo = PHY, "OUTPUT", f"altvoltage{index}"
            self._store((*lo, "powerdown"), "0", "[01]")
            self._store((*lo, "external"), "0", "0")
            self.attributes[*lo, "frequency"] = Attribute(
                partial(self.lo.get, way), partial(self._set_lo, way)
            )
            self.attributes[*lo, "frequency_available"] = span(partial(self._lo_range, way))

    def _add_signal_path(self, channel: int) -> None:
        for way, widest in (("INPUT", 56_000_000), ("OUTPUT", 40_000_000)):
            place = PHY, way, f"voltage{channel}"
            self.attributes |= {
                (*place, "sampling_frequency"): Attribute(lambda: self.rate, self._set_rate),
                (*place, "sampling_frequency_available"): span(self._rate_range),
                (*place, "filter_fir_en"): Attribute(lambda: int(self.fir), self._set_fir),
                (*place, "rf_bandwidth"): Attribute(
                    partial(self.bandwidth.get, way), partial(self._set_bandwidth, way, widest)
                ),
                # A stock unit advertises the wide range too.
                (*place, "rf_bandwidth_available"): constant(f"[200000 1 {widest}]"),
            }
        receiver, transmitter = ((PHY, way, f"voltage{channel}") for way in ("INPUT", "OUTPUT"))
        self._choice((*receiver, "gain_control_mode"), "slow_attack", _GAIN_MODES)
        self._choice(
            (*receiver, "rf_port_select"), "A_BALANCED", "A_BALANCED B_BALANCED C_BALANCED"
        )
        self._choice((*transmitter, "rf_port_select"), "A", "A B")
        for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            shared = PHY, "INPUT", "voltage0", f"{loop}_tracking_en"
            if not channel:
                self._store(shared, "1", "[01]")
            self.attributes[*receiver, shared[-1]] = self.attributes[shared]
        self.attributes |= {
            (*receiver, "hardwaregain"): Attribute(
                lambda: f"{self.receive_gain[channel]:f} dB",
                partial(self._set_receive_gain, channel),
            ),
            (*receiver, "hardwaregain_available"): span(self._gain_range),
            (*receiver, "rssi"): Attribute(partial(self._rssi, channel)),
            (*transmitter, "hardwaregain"): Attribute(
                lambda: f"{self.transmit_gain[channel]:f} dB",
                partial(self._set_transmit_gain, channel),
            ),
            (*transmitter, "hardwaregain_available"): constant("[-89.750000 0.250000 0.000000]"),
            (*transmitter, "rssi"): constant("0.00 dB"),
        }

    def _rssi(self, channel: int) -> str:
        """Decibels below full scale at a gain of zero, so a weaker signal reads higher."""
        return f"{round(4 * (self.receive_gain[channel] - self.level_dbfs[channel])) / 4:.2f} dB"

    def _rate_range(self) -> tuple[int, int]:
        lowest = _LOWEST_RATE_WITHOUT_FIR // (self._decimation if self.fir else 1)
        if self.fir and self._decimation == 4:
            return lowest, _HIGHEST_RATE_WITH_FIR_BY_4
        return lowest, self.model.highest_rate

    def _set_rate(self, text: str) -> None:
        self.rate = int(number(text, *self._rate_range()))
        self._recalibrate("auto", "manual")

    def _load_fir(self, text: str) -> None:
        """Only its length and decimation are kept, which is all that can be read back."""
        header = re.search(r"^RX \d GAIN -?\d+ DEC ([124])\b", text, re.MULTILINE)
        taps = len(re.findall(r"^-?\d+(?:, ?-?\d+)?\s*$", text, re.MULTILINE))
        if header is None or not 0 < taps <= 128:
            raise Refusal
        self._taps, self._decimation = taps, int(header[1])

    def _set_fir(self, text: str) -> None:
        enable = bool(number(text, 0, 1))
        if not self._taps if enable else self.rate < _LOWEST_RATE_WITHOUT_FIR:
            raise Refusal
        if enable and self._decimation == 4 and self.rate > _HIGHEST_RATE_WITH_FIR_BY_4:
            raise Refusal
        self.fir = enable

    def _path_rates(self, stages: str) -> str:
        factors = zip(["BBPLL", *stages.split()], (32, 4, 4, 2, 1, 1), strict=True)
        return " ".join(f"{stage}:{factor * self.rate}" for stage, factor in factors)

    def _lo_range(self, way: str) -> tuple[int, int]:
        if not self.model.unlocked:
            return 325_000_000, 3_800_000_000
        return (70_000_000 if way == "INPUT" else 46_875_001), 6_000_000_000

    def _set_lo(self, way: str, text: str) -> None:
        lowest, highest = self._lo_range(way)
        before, asked = self.lo[way], int(number(text, lowest, highest))
        self.lo[way] = max(asked - (asked - 2) % 4, lowest)  # the synthesiser has steps
        if way == "OUTPUT" and abs(asked - before) > 100e6:
            self._recalibrate("auto")
        low, high = self._gain_range()
        self.receive_gain = [min(max(gain, low), high) for gain in self.receive_gain]

    def _set_bandwidth(self, way: str, widest: int, text: str) -> None:
        widest = widest if self.model.unlocked else 20_000_000
        self.bandwidth[way] = min(max(int(number(text, 0)), 200_000), widest)
        self._recalibrate("auto", "manual")

    def _gain_range(self) -> tuple[int, int]:
        lo = self.lo["INPUT"]
        return (-1, 73) if lo <= 1.3e9 else (-3, 71) if lo <= 4e9 else (-10, 62)

    def _set_receive_gain(self, channel: int, text: str) -> None:
        gain = number(text, *self._gain_range())
        if not self.is_automatic(channel):
            self.receive_gain[channel] = math.trunc(gain)

    def _set_transmit_gain(self, channel: int, text: str) -> None:
        self.transmit_gain[channel] = math.trunc(4 * number(text, -89.75, 0)) / 4

    def _read_calibration_mode(self) -> str:
        """The kernel puts a number after this one mode."""
        mode = self._calibration_mode
        return f"{mode} 21" if mode == "manual_tx_quad" else mode

    def _calibrate(self, text: str) -> None:
        if text in ("auto", "manual", "manual_tx_quad"):
            self._calibration_mode = text
        elif text == "tx_quad":
            self.calibrations += 1
        elif text != "rf_dc_offs":
            raise Refusal

    def _recalibrate(self, *modes: str) -> None:
        self.calibrations += self._calibration_mode in modes
