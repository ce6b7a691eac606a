"""What is sent, and when."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)

from radiotrack.limits import MAX_PERIOD, MAX_SAMPLES, MAX_SLOTS, check_size
from radiotrack.schema import Positive, Table
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats, Ints


class Dispensable(Table):
    """A table that measurements from elsewhere make needless. Zero stands for a key left out."""

    ESSENTIAL: ClassVar[tuple[str, ...]]
    """The keys that are given together or not at all."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        missing = [key for key in self.ESSENTIAL if not getattr(self, key)]
        if missing and any(getattr(self, key) for key in self.ESSENTIAL if key != "carrier_hz"):
            raise ValidationError.from_exception_data(
                type(self).__name__, [{"type": "missing", "loc": (missing[0],), "input": self}]
            )
        return self

    @model_serializer(mode="wrap")
    def _without_gaps(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        return {
            key: value for key, value in dump(self).items() if value or key not in self.ESSENTIAL
        }

    @property
    def is_stated(self) -> bool:
        """Whether it was given."""
        return all(getattr(self, key) for key in self.ESSENTIAL)


class Waveform(Dispensable):
    """One OFDM symbol that repeats without end, and so is its own cyclic prefix."""

    ESSENTIAL = ("carrier_hz", "sample_rate_hz", "period", "subcarriers")

    carrier_hz: Annotated[float, Field(ge=1e6, le=1e12)] = 0
    """The LO of every radio."""
    sample_rate_hz: Annotated[float, Field(ge=1e3, le=1e11)] = 0
    """The sample rate of every radio."""
    period: Annotated[int, Field(ge=4, le=MAX_PERIOD)] = 0
    """Samples in the symbol, which is the size of its FFT."""
    subcarriers: Annotated[int, Field(ge=1, le=MAX_PERIOD)] = 0
    """Pilots in all, shared equally among the transmit chains."""
    periods: Annotated[int, Field(ge=1)] = 1
    """Symbols captured in each slot."""
    layout: Literal["interleaved", "subbands"] = "interleaved"
    """How the transmit chains share the subcarriers."""
    dc_gap: Annotated[int, Field(ge=1, le=MAX_PERIOD)] = 1
    """Subcarriers closer to DC than this stay empty, as DC itself always does."""
    subband_gap: Annotated[int, Field(ge=0, le=MAX_PERIOD)] = 0
    """Empty subcarriers between sub-bands."""

    @model_validator(mode="after")
    def _capture_fits(self) -> Self:
        check_size("period × periods", self.samples, MAX_SAMPLES)
        return self

    @property
    def wavelength_m(self) -> float:
        """At the carrier. With none, any length will do to lay out single antennas."""
        return SPEED_OF_LIGHT_MPS / self.carrier_hz if self.carrier_hz else 1.0

    @property
    def spacing_hz(self) -> float:
        """Between subcarriers."""
        return self.sample_rate_hz / self.period

    @property
    def samples(self) -> int:
        """Captured in each slot."""
        return self.period * self.periods

    @property
    def capture_s(self) -> float:
        """How long each capture lasts."""
        return self.samples / self.sample_rate_hz

    def bins(self, streams: int) -> Ints:
        """``[stream, subcarrier]`` signed FFT bins of the pilots."""
        if self.subcarriers % streams:
            raise ValueError(f"waveform.subcarriers must be a multiple of the {streams} streams")
        order = np.arange(self.subcarriers)
        if self.layout == "interleaved":
            bins = order.reshape(-1, streams).T
        else:
            bins = order.reshape(streams, -1) + self.subband_gap * np.arange(streams)[:, None]
        bins = bins - (bins.max() + 1) // 2
        bins = np.where(bins < 0, bins + 1 - self.dc_gap, bins + self.dc_gap)
        if bins.min() < -(self.period // 2) or bins.max() > (self.period - 1) // 2:
            raise ValueError(
                f"waveform.subcarriers and their gaps span {np.ptp(bins) + 1} bins, "
                f"which a waveform.period of {self.period} cannot hold"
            )
        return bins


class Timing(Dispensable):
    """The slots of an epoch."""

    ESSENTIAL = ("slots", "slot_s")

    slots: Annotated[int, Field(ge=1, le=MAX_SLOTS)] = 0
    """Slots in an epoch."""
    slot_s: Annotated[Positive, Field(le=3600)] = 0
    """From the start of one slot to the start of the next."""
    epoch_s: Annotated[Positive, Field(le=86400)] | None = None
    """From the start of one epoch to the start of the next. Left out, epochs follow at once."""
    epochs: Annotated[int, Field(ge=1)] = 200
    """Epochs in a run, unless `--epochs` is given."""
    sequenced: bool = False
    """Whether the devices take a whole epoch ahead and step through it on their own. If not, the
    host sets the surfaces and then captures, slot by slot."""
    switched: bool = False
    """Whether each capture spans the switch to its slot's profiles. A response is then the jump at
    that instant, which has no room in it at any walking speed."""
    switch_delay_s: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """With `switched`: how long after its trigger a surface switches, less what a capture takes to
    start, as `radiotrack doctor --transmit` measures. It may be negative. The trigger goes out this
    long before the middle of a capture, until a run has found the delay from its jumps."""

    @model_validator(mode="after")
    def _slots_fit(self) -> Self:
        if self.interval_s < self.slots * self.slot_s * (1 - 1e-9):
            raise ValueError(f"epoch_s must be at least {self.slots * self.slot_s:g}, its slots")
        return self

    @property
    def interval_s(self) -> float:
        """Between the starts of epochs."""
        return self.epoch_s or self.slots * self.slot_s

    def slot_times(self, start_s: float) -> Floats:
        """``[slot]`` times for an epoch that starts then."""
        return start_s + self.slot_s * np.arange(self.slots)
