"""The attributes of an AD936x and its two FPGA cores, with the limits and habits of the real ones.

The limits are written out here and not read from the driver's profiles, so that each checks the
other.
"""

import errno
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from hil.emulator.virtual.context import ADC, DAC, PHY
from hil.emulator.virtual.iiod import Refusal

Path = tuple[str, ...]

_OVERFLOW_REGISTER = 0x80000088
_OVERFLOW = 0b100
_LOWEST_RATE_WITHOUT_FIR = 2_083_333
_AUTOMATIC_GAIN_DB = 57


@dataclass(frozen=True)
class Model:
    """What a firmware configuration makes of the chip."""

    product: str
    channels: int
    highest_rate: int
    unlocked: bool = True


_PLUTO = "Analog Devices PlutoSDR Rev.C"
MODELS = {
    "pluto-stock": Model(f"{_PLUTO} (Z7010-AD9363A)", 1, 61_440_000, unlocked=False),
    "pluto-wide": Model(f"{_PLUTO} (Z7010-AD9364)", 1, 61_440_000),
    "pluto-2r2t": Model(f"{_PLUTO} (Z7010-AD9361)", 2, 30_720_000),
    "pluto-external-clock": Model(f"{_PLUTO} (Z7010-AD9361)", 2, 30_720_000),
    "ad9361": Model("AD-FMCOMMS3-EBZ on Xilinx Zynq ZED", 2, 61_440_000),
}


@dataclass(frozen=True)
class Attribute:
    """How one attribute is read and, if it can be, written."""

    read: Callable[[], object]
    write: Callable[[str], None] | None = None


class Ad936x:
    """A unit as it is after power-up: its transmit LO on, and a tone left in the generator.

    Attributes:
        attributes: By their words in a request.
        calibrations: How many transmit calibrations it has run. Each one radiates.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rate = 30_720_000
        self.fir = False
        self.division = {ADC: 1, DAC: 1}
        self.lo = {"INPUT": 2_400_000_000, "OUTPUT": 2_450_000_000}
        self.bandwidth = {"INPUT": 18_000_000, "OUTPUT": 18_000_000}
        self.receive_gain: list[float] = [_AUTOMATIC_GAIN_DB] * model.channels
        self.transmit_gain = [-10.0] * model.channels
        self.overflow = False
        self.calibrations = 0
        self.attributes: dict[Path, Attribute] = {}
        self._stored: dict[Path, str] = {}
        self._register = 0
        self._add_device_attributes()
        for channel in range(model.channels):
            self._add_signal_path(channel)
        self._add_cores()

    @property
    def lo_is_on(self) -> bool:
        """Whether the transmit LO runs, and so leaks."""
        return self._runs("altvoltage1")

    def _runs(self, lo: str) -> bool:
        powered = self._stored[PHY, "OUTPUT", lo, "powerdown"] == "0"
        return powered and self._stored[PHY, "ensm_mode"] == "fdd"

    @property
    def tone_is_set(self) -> bool:
        """Whether the DAC sends a tone when it has no buffer."""
        return any(float(value) for path, value in self._stored.items() if path[-1] == "scale")

    @property
    def is_deaf(self) -> bool:
        """Whether the receiver is off, or cut off from its antennas by an internal test loop."""
        return self._stored[PHY, "DEBUG", "loopback"] != "0" or not self._runs("altvoltage0")

    @property
    def reference_hz(self) -> int:
        """What it has been told that its oscillator's frequency is."""
        return int(self._stored[PHY, "xo_correction"])

    def _store(self, path: Path, value: str, pattern: str) -> None:
        """Add an attribute that keeps any value that matches."""

        def write(text: str) -> None:
            if not re.fullmatch(pattern, text):
                raise Refusal
            self._stored[path] = text

        self._stored[path] = value
        self.attributes[path] = Attribute(lambda: self._stored[path], write)

    def _add_device_attributes(self) -> None:
        modes = "auto manual manual_tx_quad tx_quad rf_dc_offs"
        self._stored[PHY, "calib_mode"] = "auto"
        self._store((PHY, "xo_correction"), "40000000", r"(3999|4000)\d{4}")
        self._store((PHY, "filter_fir_config"), "FIR Rx: 0,0 Tx: 0,0", r"RX [\s\S]+")
        self._store((PHY, "DEBUG", "loopback"), "0", "[012]")
        self._store((PHY, "ensm_mode"), "fdd", "sleep|alert|fdd")
        self.attributes |= {
            (PHY, "ensm_mode_available"): Attribute(lambda: "sleep alert fdd"),
            (PHY, "calib_mode"): Attribute(
                lambda: self._stored[PHY, "calib_mode"], self._calibrate
            ),
            (PHY, "calib_mode_available"): Attribute(lambda: modes),
            (PHY, "tx_path_rates"): Attribute(self._path_rates),
            (PHY, "INPUT", "temp0", "input"): Attribute(lambda: 38_596),
            (PHY, "INPUT", "out", "voltage_filter_fir_en"): Attribute(
                lambda: int(self.fir), self._set_fir
            ),
        }
        for index, way in enumerate(("INPUT", "OUTPUT")):
            lo = PHY, "OUTPUT", f"altvoltage{index}"
            self._store((*lo, "powerdown"), "0", "[01]")
            self.attributes[*lo, "frequency"] = Attribute(
                partial(self.lo.get, way), partial(self._set_lo, way)
            )
            self.attributes[*lo, "frequency_available"] = _span(partial(self._lo_range, way))

    def _add_signal_path(self, channel: int) -> None:
        for way, widest in (("INPUT", 56_000_000), ("OUTPUT", 40_000_000)):
            place = PHY, way, f"voltage{channel}"
            self.attributes |= {
                (*place, "sampling_frequency"): Attribute(lambda: self.rate, self._set_rate),
                (*place, "sampling_frequency_available"): _span(self._rate_range),
                (*place, "rf_bandwidth"): Attribute(
                    partial(self.bandwidth.get, way), partial(self._set_bandwidth, way, widest)
                ),
                # A stock unit advertises the wide range too.
                (*place, "rf_bandwidth_available"): Attribute(partial(str, f"[200000 1 {widest}]")),
            }
        receiver, transmitter = ((PHY, way, f"voltage{channel}") for way in ("INPUT", "OUTPUT"))
        self._store((*receiver, "gain_control_mode"), "slow_attack", "manual|(slow|fast)_attack")
        self._store((*receiver, "rf_port_select"), "A_BALANCED", "[ABC]_BALANCED")
        self._store((*transmitter, "rf_port_select"), "A", "[AB]")
        for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            self._store((*receiver, f"{loop}_tracking_en"), "1", "[01]")
        self.attributes |= {
            (*receiver, "hardwaregain"): Attribute(
                lambda: f"{self.receive_gain[channel]:f} dB",
                partial(self._set_receive_gain, channel),
            ),
            (*receiver, "hardwaregain_available"): _span(self._gain_range),
            (*transmitter, "hardwaregain"): Attribute(
                lambda: f"{self.transmit_gain[channel]:f} dB",
                partial(self._set_transmit_gain, channel),
            ),
        }

    def _add_cores(self) -> None:
        for device, way in ((ADC, "INPUT"), (DAC, "OUTPUT")):
            for index in range(2 * self.model.channels):
                place = device, way, f"voltage{index}"
                self.attributes[*place, "sampling_frequency"] = Attribute(
                    partial(self.rate_of, device), partial(self._set_division, device)
                )
                self.attributes[*place, "sampling_frequency_available"] = Attribute(
                    lambda: f"{self.rate} {self.rate // 8} "
                )
        for index in range(4 * self.model.channels):
            tone = DAC, "OUTPUT", f"altvoltage{index}"
            self._store((*tone, "raw"), "1", "[01]")
            self._store((*tone, "scale"), "0.250000", r"0(\.\d*)?|1(\.0*)?")
            self._store((*tone, "frequency"), "9279985", r"\d{1,9}")
            self._store((*tone, "phase"), "0", r"\d{1,6}")
        self.attributes[ADC, "DEBUG", "direct_reg_access"] = Attribute(self._peek, self._poke)

    def rate_of(self, device: str) -> int:
        """The sample rate on the host's side of an FPGA core."""
        return self.rate // self.division[device]

    def _set_division(self, device: str, text: str) -> None:
        rates = {self.rate: 1, self.rate // 8: 8}
        if (rate := int(_real(text))) not in rates:
            raise Refusal
        self.division[device] = rates[rate]

    def _rate_range(self) -> tuple[int, int]:
        return _LOWEST_RATE_WITHOUT_FIR // (4 if self.fir else 1), self.model.highest_rate

    def _set_rate(self, text: str) -> None:
        self.rate = int(_real(text, *self._rate_range()))
        self._recalibrate("auto", "manual")

    def _set_fir(self, text: str) -> None:
        enable = bool(_real(text, 0, 1))
        if not enable and self.rate < _LOWEST_RATE_WITHOUT_FIR:
            raise Refusal
        self.fir = enable

    def _path_rates(self) -> str:
        factors = {"BBPLL": 32, "DAC": 4, "T2": 4, "T1": 2, "TF": 1, "TXSAMP": 1}
        return " ".join(f"{stage}:{factor * self.rate}" for stage, factor in factors.items())

    def _lo_range(self, way: str) -> tuple[int, int]:
        if not self.model.unlocked:
            return 325_000_000, 3_800_000_000
        return (70_000_000 if way == "INPUT" else 46_875_001), 6_000_000_000

    def _set_lo(self, way: str, text: str) -> None:
        before, asked = self.lo[way], int(_real(text, *self._lo_range(way)))
        self.lo[way] = asked - 2  # the synthesiser has steps
        if way == "OUTPUT" and abs(asked - before) > 100e6:
            self._recalibrate("auto")
        low, high = self._gain_range()
        self.receive_gain = [min(max(gain, low), high) for gain in self.receive_gain]

    def _set_bandwidth(self, way: str, widest: int, text: str) -> None:
        widest = widest if self.model.unlocked else 20_000_000
        self.bandwidth[way] = min(max(int(_real(text, 0)), 200_000), widest)
        self._recalibrate("auto", "manual")

    def _gain_range(self) -> tuple[int, int]:
        lo = self.lo["INPUT"]
        return (-1, 73) if lo <= 1.3e9 else (-3, 71) if lo <= 4e9 else (-10, 62)

    def _set_receive_gain(self, channel: int, text: str) -> None:
        gain = _real(text, *self._gain_range())
        if self._stored[PHY, "INPUT", f"voltage{channel}", "gain_control_mode"] == "manual":
            self.receive_gain[channel] = math.trunc(gain)

    def _set_transmit_gain(self, channel: int, text: str) -> None:
        self.transmit_gain[channel] = math.trunc(4 * _real(text, -89.75, 0)) / 4

    def _calibrate(self, text: str) -> None:
        if text in ("auto", "manual", "manual_tx_quad"):
            self._stored[PHY, "calib_mode"] = text
        elif text == "tx_quad":
            self.calibrations += 1
        elif text != "rf_dc_offs":
            raise Refusal

    def _recalibrate(self, *modes: str) -> None:
        self.calibrations += self._stored[PHY, "calib_mode"] in modes

    def _peek(self) -> str:
        return hex(_OVERFLOW * (self.overflow and self._register == _OVERFLOW_REGISTER))

    def _poke(self, text: str) -> None:
        try:
            self._register, *value = (int(word, 0) for word in text.split())
        except ValueError:
            raise Refusal from None
        if self._register == _OVERFLOW_REGISTER and value and value[0] & _OVERFLOW:
            self.overflow = False

    def read(self, path: Path) -> str:
        """An attribute's value."""
        return str(self._find(path).read())

    def write(self, path: Path, value: str) -> None:
        """Set an attribute, or refuse as the kernel's driver does."""
        write = self._find(path).write
        if write is None:
            raise Refusal(errno.EACCES)
        if path[0] == PHY and path[-1] != "ensm_mode" and self._stored[PHY, "ensm_mode"] == "sleep":
            raise Refusal
        write(value)

    def _find(self, path: Path) -> Attribute:
        if path not in self.attributes:
            raise Refusal(errno.ENOENT)
        return self.attributes[path]


def _span(limits: Callable[[], tuple[int, int]]) -> Attribute:
    return Attribute(lambda: "[{} 1 {}]".format(*limits()))


def _real(text: str, low: float = -1e12, high: float = 1e12) -> float:
    try:
        value = float(text)
    except ValueError:
        raise Refusal from None
    if not low <= value <= high:
        raise Refusal
    return value
