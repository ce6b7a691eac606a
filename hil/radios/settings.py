"""An AD936x's settings by name, and how to put them back as another program left them."""

import errno
import logging
from collections.abc import Iterable, Mapping
from typing import Any

from radiotrack.errors import InputError

log = logging.getLogger(__name__)

RATE = "in.voltage0.sampling_frequency"
FIR = "in.out.voltage_filter_fir_en"
LOWEST_RATE_WITHOUT_FIR_HZ = 25e6 / 12
_RATE_THAT_ANY_FILTER_TAKES = "3000000"


class Settings:
    """The attributes of a pyadi-iio device.

    A path is ``in|out.CHANNEL.NAME``, ``debug.NAME`` or ``NAME`` on ``ad9361-phy``, or
    ``adc|dac.CHANNEL.NAME`` on an FPGA core.
    """

    def __init__(self, label: str, sdr: Any) -> None:
        self._label, self._sdr = label, sdr

    def __contains__(self, path: str) -> bool:
        return path.rpartition(".")[2] in self._attributes(path)

    def __getitem__(self, path: str) -> str:
        """The value as it would be written. The kernel reads some back with more after them."""
        value = str(self._attribute(path).value)
        return value.partition(" ")[0] if path == "calib_mode" else value.removesuffix(" dB")

    def __setitem__(self, path: str, value: object) -> None:
        self._attribute(path).value = str(value)

    def ensure(self, path: str, value: str) -> None:
        """Write a value unless it is there already, and see that it is taken."""
        if self[path] != value:
            self[path] = value
            if (taken := self[path]) != value:
                raise InputError(f"{self._label} was given {path} = {value} but took {taken}")

    def set_number(self, what: str, path: str, asked: float, tolerance: float) -> float:
        """Likewise for a number, which is returned as taken. The unit clamps some silently."""
        if abs((taken := float(self[path])) - asked) > tolerance:
            self[path] = f"{asked:.2f}" if path.endswith("gain") else round(asked)
            taken = float(self[path])
        if abs(taken - asked) > tolerance:
            raise InputError(
                f"{self._label} was given a {what} of {asked:.10g} but took {taken:.10g}"
            )
        return taken

    def limits(self, path: str) -> tuple[float, float]:
        """The lowest and highest value that the unit advertises."""
        low, _, high = self[f"{path}_available"].strip("[] ").split()
        return float(low), float(high)

    def set_rate(self, rate_hz: int, *, fir: bool) -> None:
        """Change the sample rate, with the FIR filter that is loaded or with none."""
        if int(self[RATE]) <= LOWEST_RATE_WITHOUT_FIR_HZ:
            self[RATE] = _RATE_THAT_ANY_FILTER_TAKES
        self[FIR] = 0
        needs_fir = rate_hz <= LOWEST_RATE_WITHOUT_FIR_HZ
        self[RATE] = _RATE_THAT_ANY_FILTER_TAKES if needs_fir else rate_hz
        if fir:
            self[FIR] = 1
            self[RATE] = rate_hz

    def snapshot(self, paths: Iterable[str]) -> dict[str, str]:
        """The values of those that the unit has."""
        return {path: self[path] for path in paths if path in self}

    def put_back(self, values: Mapping[str, str]) -> None:
        """Write those that have changed, in order. One that is refused does not stop the rest."""
        for path, value in values.items():
            try:
                if self[path] != value:
                    self[path] = value
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
                log.warning("%s would not take %s = %s back", self._label, path, value)

    def _attribute(self, path: str) -> Any:
        if path not in self:
            raise InputError(f"{self._label} has no attribute {path}: its firmware may be too old")
        return self._attributes(path)[path.rpartition(".")[2]]

    def _attributes(self, path: str) -> Mapping[str, Any]:
        sdr, (*place, _) = self._sdr, path.split(".")
        if len(place) < 2:
            return sdr._ctrl.debug_attrs if place else sdr._ctrl.attrs
        device = {"adc": sdr._rxadc, "dac": sdr._txdac}.get(place[0], sdr._ctrl)
        channel = device.find_channel(place[1], place[0] in ("out", "dac"))
        return {} if channel is None else channel.attrs
