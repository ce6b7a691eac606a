"""Acquisition of a waveform in a long capture: its CFO, and how strong it is."""

from dataclasses import replace

import numpy as np

from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.demodulation import energy
from radiotrack.ofdm.sync import MAX_DRIFT, Lock
from radiotrack.ofdm.windows import BLOCK, Repeating, Samples, Windows
from radiotrack.types import Floats

_SHORTEST_WINDOW = 256
_SPREAD_TRIALS, _LOUD_TRIALS = 24, 8
_LOCKS_COMPARED = 3


def lock_on(samples: Samples, waveform: Repeating, false_alarm: float) -> tuple[Windows, bool]:
    """Search the whole band, in places spread over the capture and in its loudest.

    Returns:
        The shortest windows in which the waveform stands out, at its CFO and led by its plainest
        stream, and whether a CFO whole subcarriers away fits as well.

    Raises:
        JobError: The waveform is not there. Without it, it is found with at most the probability
            ``false_alarm``.
    """
    total = samples.shape[1]
    if total < waveform.period:
        raise JobError(
            f"no frame: the capture has {total} samples, and one period has {waveform.period}"
        )
    # The clocks may slip by half a sample over the longest window.
    longest = int(np.clip(0.5 / MAX_DRIFT // waveform.period, 1, total // waveform.period))
    # A third of a short capture first, so that some window is clear of a break.
    brief = int(np.clip(total // waveform.period // 3, 1, longest))
    windows, power = _levels(Windows(samples, waveform, brief))
    for periods in sorted({brief, longest}):
        trials = [replace(windows, waveform=each, periods=periods) for each in waveform.leads()]
        chance = false_alarm / 2 / len(trials)
        if locks := [
            (trying, *found)
            for trying in trials
            for found in _locks(trying, power, windows.length, chance).items()
        ]:
            trying, first, lock = max(locks, key=lambda each: each[2].score)
            locked = replace(trying, offset=lock.offset)
            return _shortened(locked, first, false_alarm), lock.ambiguous
    raise JobError("no frame of the waveform is in the capture")


def _levels(windows: Windows) -> tuple[Windows, Floats]:
    """The windows with the capture's DC and scale, and the power in each."""
    antennas, total = windows.samples.shape
    step = windows.length * max(1, BLOCK // (windows.length * antennas))
    sums, powers = np.zeros((antennas, 1), complex), []
    for first in range(0, total, step):
        values = np.asarray(windows.samples[:, first : first + step], complex)
        sums += values.sum(axis=-1, keepdims=True)
        if not np.isfinite(sums).all():
            bad = first + int(np.isfinite(values).all(axis=0).argmin())
            raise InputError(f"the capture holds NaN or infinity, at sample {bad}")
        whole = values.shape[1] // windows.length
        cut = values[:, : whole * windows.length].reshape(antennas, whole, windows.length)
        powers.append(energy(cut - cut.mean(axis=-1, keepdims=True)).mean(axis=0) / windows.length)
    power = np.concatenate(powers)
    if not power.any():
        raise JobError("no frame: the capture is silent")
    dc = np.asarray(sums / total, complex)
    return replace(windows, dc=dc, scale=float(np.sqrt(power.mean()))), power


def _locks(windows: Windows, power: Floats, stride: int, false_alarm: float) -> dict[int, Lock]:
    """The first few that are found, by where their window starts."""
    waveform, last = windows.waveform, windows.samples.shape[1] - windows.length
    spread = np.linspace(0, last, min(_SPREAD_TRIALS, -(-last // windows.length) + 1)).astype(int)
    loud = np.minimum(np.argsort(-power)[:_LOUD_TRIALS] * stride, last)
    places = list(dict.fromkeys([*spread.tolist(), *loud.tolist()]))
    locks = {}
    for first in places:
        values = windows.read(first, first + windows.length)
        values -= values.mean(axis=-1, keepdims=True)
        periods = values.reshape(len(values), windows.periods, waveform.period)
        if lock := waveform.filter.search(periods, waveform.period / 2, false_alarm / len(places)):
            locks[first] = lock
        if len(locks) == _LOCKS_COMPARED:
            break
    return locks


def _shortened(windows: Windows, first: int, false_alarm: float) -> Windows:
    """With as few periods as leave the waveform plain to see in the window at ``first``."""
    detector = windows.waveform.filter

    def score(trial: Windows) -> float:
        _, amplitudes = next(trial.blocks(trial.cover(first, first + windows.length)))
        return float(np.median(detector.match(detector.pick(amplitudes)).score))

    # Weaker paths count as noise in a score, so there is one that no longer window improves on.
    enough = max(0.8 * score(windows), 1.5 * detector.threshold(false_alarm))
    periods = -(-_SHORTEST_WINDOW // windows.waveform.period)
    while periods < windows.periods:
        if score(trial := replace(windows, periods=periods)) > enough:
            return trial
        periods *= 2
    return windows
