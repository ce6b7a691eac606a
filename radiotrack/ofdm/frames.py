"""Where the frames of a capture start, and where its samples break.

Each window is correlated with the one before the last, which needs no model of the channel. The
usual step in delay is the drift, the usual step in phase is what is left of the carrier offset, and
any other step is a break. Neighbours would not do: a window that holds a break matches both of its
own. A break is then placed to the sample, where one side's signal stops fitting and the other's
starts.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from radiotrack.channel.paths import phasor
from radiotrack.errors import JobError
from radiotrack.estimation.significance import SIGMAS
from radiotrack.ofdm.demodulation import energy
from radiotrack.ofdm.sync import find_peak, wrap_delay
from radiotrack.ofdm.taps import DELAY_SPREAD, circular_taps
from radiotrack.ofdm.windows import Windows
from radiotrack.types import Bools, Complexes, Floats, Ints

_MOST_FOLLOWED_DRIFT = 200e-6
_LEAST_SLIP = 0.4  # samples
_LEAST_TURN = 0.1  # cycles
_LONGEST_FADE = 2  # windows without the waveform that do not end a stretch
_NEIGHBOURHOOD = 32  # windows over which the clocks are taken to be steady
_OVERHANG = 2.0  # samples by which a whole frame may seem to pass the end of its stretch


class Stretch(NamedTuple):
    """Samples ``first`` to ``last`` (not included), over which the waveform runs unbroken."""

    first: int
    last: int


@dataclass(frozen=True)
class Timeline:
    """What a pass over a capture found.

    Attributes:
        windows: With the offset and the drift as measured.
        drift_std: Of that drift. Infinite if the capture is too short to show any.
        stretches: In order.
        frame_starts: Of the whole frames within them, by the strongest arrival.
        breaks: The samples at which the waveform jumps, or stops to come back later.
    """

    windows: Windows
    drift_std: float
    stretches: list[Stretch]
    frame_starts: Ints
    breaks: Ints


class _Scan(NamedTuple):
    """The windows that hold the waveform, and the steps to each from the one before the last."""

    starts: Ints
    delay: Floats
    slip: Floats
    turn: Floats
    coherence: Floats


def follow(windows: Windows, false_alarm: float) -> Timeline:
    """Pass once over a capture whose offset is roughly known."""
    scan = _scan(windows, false_alarm)
    jumps, measured, drift_std = _clocks(windows, scan)
    runs = _runs(scan.starts, jumps, windows.length)
    stretches, breaks = _edges(measured, [scan.starts[run] for run in runs])
    middles = scan.starts + windows.length / 2
    delay = scan.delay + (measured.drift - windows.drift) * middles
    frames = [
        _frame_starts(measured, stretch, middles[run], delay[run])
        for stretch, run in zip(stretches, runs, strict=True)
    ]
    return Timeline(measured, drift_std, stretches, np.concatenate(frames), np.array(breaks, int))


def _scan(windows: Windows, false_alarm: float) -> _Scan:
    waveform, total = windows.waveform, windows.samples.shape[1]
    last = total - windows.length
    starts = np.unique(np.linspace(0, last, max(3, -(-total // windows.length))).astype(int))
    parts, before = [], np.empty((0, windows.samples.shape[0], len(waveform.bins)), np.complex64)
    for some, amplitudes in windows.blocks(starts):
        received = waveform.filter.pick(amplitudes)
        match = waveform.filter.match(received)
        present = match.score > waveform.filter.threshold(false_alarm)
        matched = np.concatenate([before, received[present, :, 0] * waveform.equaliser])
        parts.append((some[present], match.start[present], *_steps(windows, matched)))
        before = matched[-2:]
    scan = _Scan(*(np.concatenate(each) for each in zip(*parts, strict=True)))
    if not len(scan.starts):
        raise JobError("no frame of the waveform is in the capture")
    return scan


def _steps(windows: Windows, matched: Complexes) -> tuple[Floats, Floats, Floats]:
    """Delay in samples, phase in cycles and coherence, between rows two apart."""
    period, bins = windows.waveform.period, windows.waveform.bins
    if len(matched) < 3:
        return np.empty(0), np.empty(0), np.empty(0)
    products = (matched[2:] * matched[:-2].conj()).sum(axis=1)
    _, slip = find_peak(windows.waveform.filter.delay_power(products[:, None, None])[:, 0])
    slip = wrap_delay(slip, windows.waveform.filter.repeat)
    radians = (2 * np.pi / period * (bins - bins.mean())).astype(np.float32)
    aligned = products * phasor(bins * slip[:, None] / period)
    peak = aligned.sum(axis=-1)
    # A step of Newton's method, as the grid's own error would pass for drift.
    slope, curve = (aligned @ radians * peak.conj()).imag, (aligned @ radians**2 * peak.conj()).real
    slip = slip - slope / np.maximum(curve, 4 * np.abs(slope) + 1e-30)
    power = energy(matched).sum(axis=1)
    return slip, np.angle(peak) / (2 * np.pi), np.abs(peak) / np.sqrt(power[2:] * power[:-2])


def _clocks(windows: Windows, scan: _Scan) -> tuple[Bools, Windows, float]:
    """Which steps are jumps, and from the others the offset, the drift and its deviation."""
    waveform, apart = windows.waveform, scan.starts[2:] - scan.starts[:-2]
    possible = np.abs(scan.slip) < _LEAST_SLIP + _MOST_FOLLOWED_DRIFT * apart
    if not possible.any():
        return ~possible, windows, np.inf
    coherence = min(float(np.median(scan.coherence[possible])), 0.9999)
    turn_std = np.sqrt((coherence**-2 - 1) / (2 * len(waveform.bins))) / (2 * np.pi)
    slip_std = turn_std * waveform.period / waveform.bins.std()

    def outlying(steps: Floats, least: float, std: float) -> Bools:
        usual = np.empty(len(steps))
        for part in _neighbourhoods(len(steps)):
            # The zero settles a tie in favour of the clocks as they were assumed.
            usual[part] = np.median([0, *(steps[part] / apart[part])[possible[part]]])
        misses = np.abs(steps - usual * apart)
        spread = 1.5 * np.median(misses[possible]) if possible.sum() > 8 else 0.0
        return misses > max(least, SIGMAS * std, SIGMAS * spread)

    jumps = ~possible | outlying(scan.slip, _LEAST_SLIP, slip_std)
    jumps |= outlying(scan.turn, _LEAST_TURN, turn_std)
    # A step beside a jump has a window with the break in it.
    steady = np.convolve(jumps, np.ones(3))[1:-1] == 0
    if not steady.any():
        return jumps, windows, np.inf
    span = float(apart[steady].sum())
    measured = replace(
        windows,
        offset=windows.offset + float(scan.turn[steady].sum()) / span * waveform.period,
        drift=windows.drift - float(scan.slip[steady].sum()) / span,
    )
    return jumps, measured, float(slip_std * np.sqrt(steady.sum()) / span)


def _runs(starts: Ints, jumps: Bools, length: int) -> list[Ints]:
    """The indices of the windows between one break or silence and the next."""
    sound = np.ones(len(starts), bool)
    sound[1:-1] = ~jumps
    faded = np.diff(starts) > (_LONGEST_FADE + 1) * length
    sound[1:-1] |= faded[1:] | faded[:-1]  # such a jump is the silence's
    kept = np.flatnonzero(sound)
    return np.split(kept, 1 + np.flatnonzero((np.diff(kept) > 1) | faded[kept[:-1]]))


def _edges(windows: Windows, runs: list[Ints]) -> tuple[list[Stretch], list[int]]:
    """Grow each run of windows to the samples at which its signal starts and stops."""
    total, length = windows.samples.shape[1], windows.length
    first, broken = _edge(windows, runs[0], max(0, int(runs[0][0]) - 2 * length))
    firsts, lasts, breaks = [first], [], [first] if broken else []
    for before, after in pairwise(runs):
        low, high = int(before[-1]), int(after[0]) + length
        last, _ = _edge(windows, before[::-1], min(high, low + 5 * length))
        first, _ = _edge(windows, after, max(low, high - 5 * length))
        if first < last + DELAY_SPREAD:
            gains = [_fit(windows, run, low, high)[0] for run in (before[::-1], after)]
            last = first = low + int(np.cumsum(gains[0] - gains[1]).argmax()) + 1
        lasts.append(last)
        firsts.append(first)
        breaks.append(last)
    last, broken = _edge(windows, runs[-1][::-1], min(total, int(runs[-1][-1]) + 3 * length))
    stretches = [Stretch(*ends) for ends in zip(firsts, [*lasts, last], strict=True)]
    return stretches, sorted({*breaks, *[last] * broken})


def _edge(windows: Windows, run: Ints, limit: int) -> tuple[int, bool]:
    """How far the signal of ``run[0]`` reaches towards ``limit``, and if as much power goes on."""
    start, length = int(run[0]), windows.length
    outward = 1 if limit > start else -1
    low, high = (start, limit) if outward > 0 else (limit, start + length)
    gain, received, expected = (each[::outward] for each in _fit(windows, run, low, high))
    evidence = np.cumsum(gain)
    best = int(evidence.argmax()) + 1
    noise = np.mean((received - gain)[:best]) / windows.samples.shape[0]
    # Neighbouring samples share their noise.
    noise *= windows.waveform.period / len(windows.waveform.bins)
    reach = int(np.flatnonzero(evidence >= evidence.max() - SIGMAS**2 * noise)[-1]) + 1
    if reach == len(evidence):
        return limit, False
    excess = np.mean(received[best:]) - np.mean((received - expected)[:best])
    broken = bool(excess > np.mean(expected[best:]) / 2)
    reach = best if broken else reach
    return low + reach if outward > 0 else high - reach, broken


def _fit(windows: Windows, run: Ints, low: int, high: int) -> tuple[Floats, Floats, Floats]:
    """For each sample: the power that the signal near ``run[0]`` explains, has, and expects."""
    waveform = windows.waveform
    _, amplitudes = next(windows.blocks(run[1:2] if len(run) > 2 else run[:1]))
    # The channel, held to the delays about its strongest arrival, leaves out most of the noise.
    power = np.abs(waveform.spectrum) ** 2
    taps = fft.ifft(amplitudes[0] * waveform.spectrum.conj() / (power + 0.01 / waveform.period))
    lags = energy(taps.T).argmax() + np.arange(-DELAY_SPREAD, DELAY_SPREAD + 1)
    channels = circular_taps(amplitudes[0], waveform.spectra, lags)
    template = windows.synthesise((channels * waveform.spectra).sum(axis=-2), low, high)
    values = windows.read(low, high)
    received = energy(values.T)
    return received - energy((values - template).T), received, energy(template.T)


def _frame_starts(windows: Windows, stretch: Stretch, middles: Floats, delay: Floats) -> Ints:
    """Where a period begins, given the ``[window]`` delays that the drift leaves."""
    period, repeat = windows.waveform.period, windows.waveform.filter.repeat
    instants, delays = [], []
    for part in _neighbourhoods(len(delay)):
        others = wrap_delay(delay[part] - delay[part, None], repeat)
        central = np.abs(others).sum(axis=-1).argmin()
        instants.append(middles[part].mean())
        delays.append(delay[part][central] + np.median(others[central]))
    low, high = max(stretch.first - _OVERHANG, -0.5), stretch.last - period + _OVERHANG
    knots = np.sort([low - period, *instants, high + 2 * period])
    sent = knots * (1 + windows.drift)
    sent -= np.interp(knots, instants, np.unwrap(delays, period=repeat))
    starts = np.interp(
        period * np.arange(np.ceil(sent[0] / period), sent[-1] / period), sent, knots
    )
    return np.rint(starts[(starts >= low) & (starts <= high)]).astype(int)


def _neighbourhoods(count: int) -> list[Ints]:
    return np.array_split(np.arange(count), max(1, count // _NEIGHBOURHOOD))
