"""What a sounding gains from all of its capture, beyond the stretch that its paths come from."""

import logging
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any

from hil.sensing.doppler import FEWEST_SNAPSHOTS, SNAPSHOTS_PER_CYCLE, RangeDoppler, range_doppler
from hil.sensing.recorded import RecordedSlots
from hil.sensing.snapshots import snapshots
from radiotrack.ofdm.sounding import SoundedChannel

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SoundedCapture(SoundedChannel):
    """A sounded channel, and what moves in it.

    Attributes:
        doppler: Of the whole capture, unless that is too short or of packets.
    """

    doppler: RangeDoppler | None = None

    @property
    def paths_span_s(self) -> tuple[float, float]:
        """The times of the first and the last response that the paths were fitted to."""
        return float(self.time_s[0]), float(self.time_s[-1])

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints."""
        whole = self.doppler.summary() if self.doppler else None
        return super().summary() | {"paths_span_s": self.paths_span_s, "doppler": whole}


def with_doppler(
    channel: SoundedChannel,
    rate_hz: float,
    slots: RecordedSlots | None,
    highest_hz: float,
    remove_static: bool,
) -> SoundedCapture:
    """Go through the capture again, or through all the ``slots`` if it was the first of them."""
    known = {each.name: getattr(channel, each.name) for each in fields(channel)}
    known["timeline"] = None  # which would keep the samples
    if (timeline := channel.timeline) is None:
        return SoundedCapture(**known)
    windows, step_s = timeline.windows, 1 / (SNAPSHOTS_PER_CYCLE * highest_hz)
    waveform, length_s = windows.waveform, windows.samples.shape[1] / rate_hz
    apart_s = waveform.period / rate_hz
    if slots is None:
        runs = enumerate(timeline.stretches)
        stream = chain.from_iterable(snapshots(windows, e, n, rate_hz, step_s) for n, e in runs)
    else:
        if length_s < FEWEST_SNAPSHOTS * step_s:  # each slot is then as one sample of the channel
            apart_s = length_s + slots.gap_s
        stream, length_s = chain(slots.snapshots(windows, step_s)), slots.duration_s
    highest_hz = min(highest_hz, 0.5 / apart_s)
    spacing_hz = rate_hz / waveform.period
    doppler = range_doppler(stream, waveform.bins, spacing_hz, length_s, highest_hz, remove_static)
    if doppler is None and remove_static:
        _log.warning(
            "%.3g ms of signal are too few to tell what moves from what stands still: capture for "
            "longer, or raise --max-doppler",
            1e3 * length_s,
        )
    return SoundedCapture(**known, doppler=doppler)
