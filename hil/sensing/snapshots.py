"""The channel every millisecond or so, as a stream, from a long capture or from a recording."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from radiotrack.ofdm.frames import Stretch
from radiotrack.ofdm.windows import Windows
from radiotrack.types import Complexes


class Snapshot(NamedTuple):
    """One estimate of the channel.

    Attributes:
        time_s: Of its middle.
        run: Snapshots with the same number come from unbroken samples, and share their phase.
        values: ``[antenna, subcarrier]`` on the bins of the waveform's leading stream.
    """

    time_s: float
    run: int
    values: Complexes


def snapshots(
    windows: Windows, stretch: Stretch, run: int, rate_hz: float, step_s: float, start_s: float = 0
) -> Iterator[Snapshot]:
    """Side by side through a stretch, each at most ``step_s`` long if a period is.

    Args:
        start_s: The time of sample 0.
    """
    waveform = windows.waveform
    whole = (stretch.last - stretch.first) // waveform.period
    wanted = max(1, int(step_s * rate_hz / waveform.period))
    if not whole:
        return
    windows = replace(windows, periods=whole // -(-whole // wanted))
    for starts, amplitudes in windows.blocks(windows.cover(*stretch)):
        time_s = start_s + (starts + windows.length / 2) / rate_hz
        values = amplitudes[..., waveform.bins] * waveform.equaliser
        yield from (Snapshot(at, run, e) for at, e in zip(time_s.tolist(), values, strict=True))
