"""A range-Doppler map and a Doppler spectrogram, one coherent processing interval (CPI) at a time.

Between free-running radios, snapshot ``n`` of subcarrier ``f`` is::

    exp(jφₙ − j2π f τₙ) · (static(f) + Σ gain · exp(j2π doppler tₙ − j2π f delay))

The static channel stands in for a shared clock: ``φ`` and ``τ`` are measured against it. Within an
unbroken run only a parabola through them is taken out, since the rest is the echoes' own doing.
Where every snapshot has a phase of its own, the part of an echo that looks like the static channel
cannot be told from that phase, and is left at both signs of its Doppler shift.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from hil.sensing.snapshots import Snapshot
from radiotrack.channel.paths import phasor
from radiotrack.ofdm.sync import wrap_delay
from radiotrack.types import Complexes, Floats, Ints

SNAPSHOTS_PER_CYCLE = 4
"""At the highest Doppler shift, which their averaging then weakens by 0.9 dB."""
FEWEST_SNAPSHOTS = 16
_CELLS = 50
"""Resolution cells from zero to the highest Doppler shift. That sets the length of a CPI."""
_DELAY_CELLS = np.arange(-3, 13, 0.25)
_MOST_COLUMNS = 512
_BLIND_CELLS = 2
"""About zero Doppler: the main lobe of a Hann window."""
_THRESHOLD = 30.0
"""Over the median at a delay. Noise passes it in one cell of 2³⁰, or one CPI of 10⁵."""
_DEEPEST = 1e-8
"""Of the static channel. Below this lie the errors of the arithmetic, which are not like noise."""


@dataclass(frozen=True, eq=False)
class RangeDoppler:
    """A whole capture. Powers are relative to the strongest static path, and so are delays.

    Attributes:
        power: ``[doppler, delay]`` the mean over the capture.
        spectrogram: ``[time, doppler]`` at the strongest delay. NaN where there was no signal.
        echoes: ``[echo, 4]`` the time in seconds, the Doppler shift in hertz, the delay in seconds
            and the gain in decibels of the strongest thing that moves, at most one for each time.
        is_static_removed: Whether the two maps leave out what stands still.
        is_mirrored: Whether the snapshots share so little phase that an echo may show at the
            opposite Doppler shift too.
    """

    time_s: Floats = field(repr=False)
    doppler_hz: Floats = field(repr=False)
    delay_s: Floats = field(repr=False)
    power: Floats = field(repr=False)
    spectrogram: Floats = field(repr=False)
    echoes: Floats = field(repr=False)
    duration_s: float
    is_static_removed: bool
    is_mirrored: bool

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints."""
        keys = "time_s", "doppler_hz", "delay_s", "gain_db"
        return {
            "duration_s": self.duration_s,
            "mirrored": self.is_mirrored,
            "echoes": [dict(zip(keys, each, strict=True)) for each in self.echoes.tolist()],
        }


def range_doppler(
    stream: Iterable[Snapshot],
    bins: Ints,
    spacing_hz: float,
    duration_s: float,
    highest_hz: float,
    remove_static: bool,
) -> RangeDoppler | None:
    """``None`` if the snapshots are too few. They lie between 0 and ``duration_s``, in order."""
    cpi_s = min(_CELLS / highest_hz, duration_s)
    columns = int(np.clip(2 * duration_s / cpi_s - 1, 1, _MOST_COLUMNS))
    doppler_hz = np.linspace(-highest_hz, highest_hz, 4 * _CELLS + 1)
    delay_s = _DELAY_CELLS / (np.ptp(bins) * spacing_hz)
    taper = _hann(bins.astype(float))
    to_delay = taper[:, None] * phasor(np.outer(bins * spacing_hz, delay_s))
    total = np.zeros((len(doppler_hz), len(delay_s)))
    spectrogram, counts = np.zeros((columns, len(doppler_hz))), np.zeros(columns)
    echoes, mirrored = np.full((columns, 4), -np.inf), 0
    edges_s = np.linspace(cpi_s / 4, duration_s - cpi_s / 4, columns + 1)
    for interval in _intervals(stream, cpi_s):
        time_s, runs, values = (np.array(each) for each in zip(*interval, strict=True))
        taps = _aligned(values, time_s, runs, bins) @ to_delay
        window, middle_s = _hann(time_s), (time_s[0] + time_s[-1]) / 2
        static = np.tensordot(window, taps, 1)
        to_doppler = window * phasor(-np.outer(doppler_hz, time_s - middle_s))
        strongest = (np.abs(static) ** 2).sum(0).max()
        moving, shown = (
            (np.abs(np.tensordot(to_doppler, each, 1)) ** 2).sum(1) / strongest
            for each in (taps - static, taps - static * remove_static)
        )
        column = int(np.searchsorted(edges_s[1:-1], middle_s))
        total += shown
        spectrogram[column] += shown.max(-1)
        counts[column] += 1
        mirrored += len(np.unique(runs)) * FEWEST_SNAPSHOTS > len(runs)
        echo = _strongest_echo(moving, doppler_hz, delay_s, _BLIND_CELLS / np.ptp(time_s))
        if echo and echo[-1] > echoes[column, -1]:
            echoes[column] = middle_s, *echo
    if not counts.any():
        return None
    return RangeDoppler(
        (edges_s[:-1] + edges_s[1:]) / 2,
        doppler_hz,
        delay_s,
        total / counts.sum(),
        spectrogram / np.where(counts, counts, np.nan)[:, None],
        echoes[np.isfinite(echoes[:, 0])],
        duration_s,
        remove_static,
        bool(mirrored > counts.sum() / 2),
    )


def _intervals(stream: Iterable[Snapshot], cpi_s: float) -> Iterator[list[Snapshot]]:
    """CPIs that overlap by half."""
    held: list[Snapshot] = []
    is_first = True
    for snapshot in stream:
        while held and snapshot.time_s - held[0].time_s >= cpi_s:
            if len(held) >= FEWEST_SNAPSHOTS:
                is_first = False
                yield held
            half_s = held[0].time_s + cpi_s / 2
            held = [each for each in held if each.time_s >= half_s]
        held.append(snapshot)
    if len(held) >= FEWEST_SNAPSHOTS and (is_first or held[-1].time_s - held[0].time_s > cpi_s / 2):
        yield held


def _hann(coordinates: Floats) -> Floats:
    """Weights that add up to one."""
    across = (coordinates - coordinates.min()) / np.ptp(coordinates)
    window = np.sin(np.pi * (across * (len(across) - 1) + 1) / (len(across) + 1)) ** 2
    return window / window.sum()


def _aligned(values: Complexes, time_s: Floats, runs: Ints, bins: Ints) -> Complexes:
    """``[snapshot, antenna, subcarrier]`` on one clock, with no delay in the strongest path."""
    stride = int(np.gcd.reduce(bins - bins[0]))
    steps = (bins - bins[0]) // stride
    centred = steps - steps.mean()
    edges = [0, *(np.flatnonzero(np.diff(runs)) + 1).tolist(), len(runs)]
    static = values[len(values) // 2]
    for _ in range(2):  # against one snapshot, and then against the mean of all
        products = (values * static.conj()).sum(1)
        slope = _slopes(products[:, None], steps)
        for run in (slice(*each) for each in pairwise(edges)):
            slope[run] = _smoothed(time_s[run], slope[run])
        ramps = phasor(slope[:, None] * centred)
        cycles = np.angle((products * ramps).sum(-1)).astype(float) / (2 * np.pi)
        for run in (slice(*each) for each in pairwise(edges)):
            cycles[run] = _smoothed(time_s[run], cycles[run])
        aligned = values * (ramps * phasor(-cycles)[:, None])[:, None]
        static = aligned.mean(0)
    return aligned * phasor(_slopes(static[None], steps) * centred)


def _slopes(values: Complexes, steps: Ints) -> Floats:
    """``[row]`` delay of the peak of ``[row, antenna, subcarrier]``, in cycles for each step."""
    grid = np.zeros((*values.shape[:2], fft.next_fast_len(4 * int(steps[-1]) + 4)), np.complex64)
    grid[..., steps] = values
    slope = (np.abs(fft.ifft(grid)) ** 2).sum(1).argmax(-1) / grid.shape[-1]
    radians = 2 * np.pi * (steps - steps.mean())
    for _ in range(3):  # Newton's method
        turned = values * np.exp(1j * slope[:, None, None] * radians)
        peak, first, second = (turned @ radians**order for order in range(3))
        rise = (first * peak.conj()).imag.sum(-1)
        curve = ((second * peak.conj()).real - np.abs(first) ** 2).sum(-1)
        slope = slope - rise / np.maximum(curve, np.abs(rise) * grid.shape[-1] + 1e-30)
    return slope


def _smoothed(time_s: Floats, cycles: Floats) -> Floats:
    """A parabola through values that are known but for whole cycles, or a line through a few."""
    if len(cycles) < 3:
        return cycles
    usual = np.angle(phasor(np.diff(cycles)).sum()) / (2 * np.pi)
    unwrapped = np.cumsum([cycles[0], *(usual + wrap_delay(np.diff(cycles) - usual, 1))])
    degree = 2 if len(cycles) >= FEWEST_SNAPSHOTS else 1
    return np.polynomial.Polynomial.fit(time_s, unwrapped, degree)(time_s)


def _strongest_echo(
    power: Floats, doppler_hz: Floats, delay_s: Floats, blind_hz: float
) -> tuple[float, float, float] | None:
    """Its Doppler shift, delay and gain. Phase noise lies at the static delays, so each delay has
    a threshold of its own."""
    floor = np.maximum(_THRESHOLD * np.median(power, axis=0), _DEEPEST)
    is_peak = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]) & (power[1:-1] > floor)
    passed = power[1:-1] * is_peak * (np.abs(doppler_hz[1:-1, None]) > blind_hz)
    if not passed.any():
        return None
    row, cell = np.unravel_index(passed.argmax(), passed.shape)
    below, peak, above = 10 * np.log10(power[row : row + 3, cell])
    beside = (above - below) / (2 * (2 * peak - below - above))
    shift_hz = doppler_hz[row + 1] + beside * (doppler_hz[1] - doppler_hz[0])
    return float(shift_hz), float(delay_s[cell]), float(peak)
