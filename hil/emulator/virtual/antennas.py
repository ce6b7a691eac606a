"""A virtual unit's connectors, joined to the antennas of one radio of the emulator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from hil.emulator.virtual.ad936x import Ad936x
from hil.emulator.virtual.context import ADC, DAC
from hil.emulator.virtual.dma import Playback
from hil.radios.base import Tuning
from hil.radios.gain import peak_dbfs
from radiotrack.types import ADC_FULL_SCALE, DAC_FULL_SCALE, IQ, Floats

_NOMINAL_REFERENCE_HZ = 40e6
_AGC_STEPS = 10
_CLIPPED_DBFS = 10.0
"""What automatic gain control takes a clipped peak to be."""


class EmulatedRadios(Protocol):
    """What a virtual radio needs of the emulator."""

    def serial(self, radio: str, /) -> str: ...
    def tune(self, radio: str, tuning: Tuning, /) -> object: ...
    def transmit(self, radio: str, iq: IQ | None, /) -> None: ...
    def listen(self, radio: str, samples: int, /) -> IQ: ...


@runtime_checkable
class StreamingRadios(EmulatedRadios, Protocol):
    """One that also carries what does not repeat."""

    def stream(self, radio: str, take: Callable[[int], IQ], /) -> None: ...


class Antennas:
    """Tells the emulator what a unit sends, and asks it what the unit hears.

    The emulator's radio works one way at a time, and has one gain for its channels.
    """

    def __init__(self, air: EmulatedRadios, name: str) -> None:
        self._air, self._name = air, name
        self._tuning: Tuning | None = None
        self._on_air: IQ | None = None
        self._state: object = None

    def serial(self) -> str:
        """The unit's serial number."""
        return self._air.serial(self._name)

    def radiate(self, chip: Ad936x, dac: Playback) -> None:
        """Put on the air what the unit sends now."""
        on = chip.lo_is_on and not chip.loopback
        period, streaming = (dac.period, dac.is_streaming) if on else (None, False)
        tuning = self._settings(chip, "OUTPUT", DAC)
        state = (
            (tuning, streaming, *chip.transmit_gain) if streaming or period is not None else None
        )
        if period is self._on_air and state == self._state:
            return
        self._on_air, self._state = period, state
        gains_db = np.array(chip.transmit_gain[: None if period is None else len(period)])
        self._tune(replace(tuning, transmit_gain_db=float(gains_db.max())))
        below_db = gains_db - gains_db.max()
        if streaming and isinstance(self._air, StreamingRadios):
            self._air.stream(self._name, lambda samples: _scaled(dac.play(0, samples), below_db))
        else:
            self._air.transmit(self._name, None if period is None else _scaled(period, below_db))

    def hear(self, chip: Ad936x, dac: Playback, channels: list[int], start: int, size: int) -> IQ:
        """``[channel, sample, 2]`` as a burst of its own, whatever ``start`` is."""
        for _ in range(_AGC_STEPS):
            heard = self._listen(chip, channels, size)
            if not any(chip.is_automatic(channel) for channel in channels):
                break
            peaks = [peak_dbfs(heard[channel]) for channel in channels]
            levels = [_CLIPPED_DBFS if peak >= 0 else peak for peak in peaks]
            if not sum(map(chip.regulate, channels, levels)):
                break
        return heard

    def _listen(self, chip: Ad936x, channels: list[int], samples: int) -> IQ:
        gains_db = np.array(chip.receive_gain)
        lowest_db = float(gains_db[channels].min())
        tuning = self._settings(chip, "INPUT", ADC)
        self._tune(replace(tuning, receive_channels=channels[-1] + 1, receive_gain_db=lowest_db))
        heard = self._air.listen(self._name, samples)[: channels[-1] + 1]
        if missing := channels[-1] + 1 - len(heard):  # the rig gives that one no antenna
            heard = np.pad(heard, ((0, missing), (0, 0), (0, 0)))
        return _scaled(heard, gains_db[: len(heard)] - lowest_db, ADC_FULL_SCALE)

    def _settings(self, chip: Ad936x, way: str, device: str) -> Tuning:
        # The synthesisers are set for the oscillator that `xo_correction` says there is.
        scale = _NOMINAL_REFERENCE_HZ / chip.reference_hz
        return Tuning(
            chip.lo[way] * scale,
            chip.cores.rate_of(device) * scale,
            chip.bandwidth[way],
            transmit_gain_db=max(chip.transmit_gain),
        )

    def _tune(self, tuning: Tuning) -> None:
        if tuning != self._tuning:
            self._air.tune(self._name, tuning)
            self._tuning = tuning


def _scaled(iq: IQ, gains_db: Floats, full_scale: int = DAC_FULL_SCALE) -> IQ:
    """``[channel, sample, 2]`` with a gain for each channel."""
    if not gains_db.any():
        return iq
    counts = np.rint(iq * 10 ** (gains_db[:, None, None] / 20))
    return counts.clip(-full_scale - 1, full_scale).astype(np.int16)
