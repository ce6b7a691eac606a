"""The two FPGA cores beside an AD936x: their resamplers, status flags and tone generator (DDS)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from hil.emulator.virtual.attributes import Attribute, Path, Stored, number
from hil.emulator.virtual.context import ADC, DAC
from hil.emulator.virtual.iiod import Refusal
from radiotrack.types import DAC_FULL_SCALE, IQ

_STATUS_REGISTER = 0x80000088
_PHASE_STEPS = 2**16
"""Of the generator's accumulator, so every tone repeats after this many samples."""


@dataclass
class _Tone:
    """One real sinusoid. I and Q of each channel are the sum of two."""

    scale: float
    phase_mdeg: int
    frequency_hz: float = 9_279_985.0


class Registers:
    """``direct_reg_access``, with one sticky flag that is cleared by writing it back."""

    def __init__(self, flag: int = 0) -> None:
        self.raised = False
        self._flag, self._address = flag, 0
        self.attribute = Attribute(self._peek, self._poke)

    def _peek(self) -> str:
        return hex(self._flag if self.raised and self._address == _STATUS_REGISTER else 0)

    def _poke(self, text: str) -> None:
        try:
            self._address, *value = (int(word, 0) for word in text.split())
        except ValueError:
            raise Refusal from None
        if self._address == _STATUS_REGISTER and value and value[0] & self._flag:
            self.raised = False


class Cores:
    """The cores of a chip with so many channels, whose sample rate is ``chip_rate()``.

    Attributes:
        division: By core, the chip's rate over the host's.
        source: What the DAC is fed from.
    """

    def __init__(self, channels: int, chip_rate: Callable[[], int], tone_scale: float) -> None:
        self._chip_rate = chip_rate
        self.division = {ADC: 1, DAC: 1}
        self.source: Literal["tones", "buffer", "zero"] = "tones"
        self.overflow, self.underflow = Registers(0b100), Registers(0b001)
        self._tones = [_Tone(tone_scale, 90_000 * (n % 4 < 2)) for n in range(4 * channels)]
        self.attributes: dict[Path, Attribute] = {
            (ADC, "DEBUG", "direct_reg_access"): self.overflow.attribute,
            (DAC, "DEBUG", "direct_reg_access"): self.underflow.attribute,
        }
        for device, way in ((ADC, "INPUT"), (DAC, "OUTPUT")):
            for index in range(2 * channels):
                self._add_converter(device, way, f"voltage{index}")
        for index, tone in enumerate(self._tones):
            self._add_tone((DAC, "OUTPUT", f"altvoltage{index}"), tone)

    def rate_of(self, device: str) -> int:
        """The sample rate on the host's side of a core."""
        return self._chip_rate() // self.division[device]

    @property
    def tone_is_set(self) -> bool:
        """Whether the generator has anything to send."""
        return any(tone.scale for tone in self._tones)

    def tones(self) -> IQ | None:
        """``[channel, sample, 2]`` one period of what the generator sends, if anything."""
        if not self.tone_is_set:
            return None
        return _generate(tuple((t.scale, t.phase_mdeg, self._step(t)) for t in self._tones))

    def _step(self, tone: _Tone) -> int:
        return round(tone.frequency_hz * _PHASE_STEPS / self.rate_of(DAC)) % _PHASE_STEPS

    def _add_converter(self, device: str, *place: str) -> None:
        def divide(text: str) -> None:
            rates = {self._chip_rate(): 1, self._chip_rate() // 8: 8}
            if (rate := int(number(text))) not in rates:
                raise Refusal
            self.division[device] = rates[rate]

        self.attributes |= {
            (device, *place, "sampling_frequency"): Attribute(
                partial(self.rate_of, device), divide
            ),
            (device, *place, "sampling_frequency_available"): Attribute(
                lambda: f"{self._chip_rate()} {self._chip_rate() // 8} "
            ),
            (device, *place, "calibphase"): Stored("0.000000", r"-?[01](\.\d*)?").attribute,
            (device, *place, "calibscale"): Stored("1.000000", r"-?[01](\.\d*)?").attribute,
        }

    def _add_tone(self, place: Path, tone: _Tone) -> None:
        def select(text: str) -> None:  # one switch serves every tone
            self.source = "tones" if number(text, 0, 1) else "zero"

        def set_scale(text: str) -> None:
            tone.scale = number(text, -1, 1)

        def set_phase(text: str) -> None:
            tone.phase_mdeg = int(number(text, 0, 360_000))

        def set_frequency(text: str) -> None:
            tone.frequency_hz = number(text, 0, self.rate_of(DAC) / 2)

        self.attributes |= {
            (*place, "raw"): Attribute(lambda: int(self.source == "tones"), select),
            (*place, "scale"): Attribute(lambda: f"{tone.scale:f}", set_scale),
            (*place, "phase"): Attribute(lambda: tone.phase_mdeg, set_phase),
            (*place, "frequency"): Attribute(
                lambda: round(self._step(tone) * self.rate_of(DAC) / _PHASE_STEPS), set_frequency
            ),
            (*place, "sampling_frequency"): Attribute(partial(self.rate_of, DAC)),
        }


@lru_cache(maxsize=4)
def _generate(tones: tuple[tuple[float, int, int], ...]) -> IQ:
    """From the scale, phase in millidegrees and accumulator step of I1, I2, Q1, Q2, I1, ..."""
    rails = np.zeros((len(tones) // 2, _PHASE_STEPS))
    for index, (scale, phase_mdeg, step) in enumerate(tones):
        if scale:
            cycles = step * np.arange(_PHASE_STEPS) / _PHASE_STEPS + phase_mdeg / 360_000
            rails[index // 2] += scale * np.sin(2 * np.pi * cycles)
    counts = np.rint(DAC_FULL_SCALE * rails.clip(-1, 1)).astype(np.int16)
    return np.ascontiguousarray(counts.reshape(-1, 2, _PHASE_STEPS).swapaxes(1, 2))
