"""Tell frames of a waveform that repeats from what only resembles them.

The detector finds a window that holds any part of the waveform, and windows are joined into
stretches on the premise that it repeats. Packets at no fixed period pass both. So some frames of
each stretch are tried against the whole of the waveform.
"""

from dataclasses import replace

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.errors import JobError
from radiotrack.ofdm.demodulation import energy
from radiotrack.ofdm.frames import Timeline
from radiotrack.ofdm.taps import DELAY_SPREAD, Burst, occupancy
from radiotrack.ofdm.windows import Windows
from radiotrack.types import Ints

_TRIALS = 5  # windows of each stretch
_LEAST_SCORE = 8.0  # where noise has 1, and the detector asked for over 20
_LEAST_SHARE = 0.5  # of the mean, that the median period of a window must give


def confirmed(timeline: Timeline) -> Timeline:
    """Without the stretches whose frames do not hold the waveform.

    Raises:
        JobError: Those have half of the frames or more.
    """
    windows, starts, stretches = timeline.windows, timeline.frame_starts, timeline.stretches
    sent = windows.waveform.streams
    reach = int(np.clip(sent.shape[1] // (24 * len(sent)), 1, DELAY_SPREAD))
    burst = Burst(sent, np.arange(-reach, reach + 1), np.arange(sent.shape[1]))
    firsts = [each.first for each in stretches]
    owners = np.searchsorted(firsts, starts + sent.shape[1] // 2, "right") - 1
    kept = np.ones(len(stretches), bool)
    for owner in np.unique(owners).tolist():
        own = starts[owners == owner]
        groups = np.array_split(own, max(1, len(own) // windows.periods))
        picks = np.unique(np.linspace(0, len(groups) - 1, _TRIALS).astype(int))
        kept[owner] = np.mean([_holds(windows, burst, groups[pick]) for pick in picks]) > 0.5
    if not len(starts):
        raise JobError("no frame is whole: the waveform is there, but never for a full period")
    if kept[owners].mean() <= 0.5:
        raise JobError("no frames: parts of the waveform are there, but it does not repeat")
    stretches = [each for each, keep in zip(stretches, kept, strict=True) if keep]
    return replace(timeline, stretches=stretches, frame_starts=starts[kept[owners]])


def _holds(windows: Windows, burst: Burst, starts: Ints) -> bool:
    """Whether the sum of some frames is the whole waveform, and most of them add to it."""
    period = windows.waveform.period
    starts = np.minimum(starts, windows.samples.shape[1] - period)
    frames = np.array([windows.read(start, start + period) for start in starts.tolist()], complex)
    frames *= phasor(-windows.offset / period * (starts[:, None] + np.arange(period)))[:, None]
    received = frames.sum(axis=0)
    matched = frames @ burst.copies.conj().T / np.sqrt(energy(burst.copies))
    matched = matched[..., energy(matched.sum(axis=0).T).argmax()]
    score = energy(matched.sum(axis=0)) / (energy(received).sum() + 1e-300)
    score *= period * occupancy(burst.sent)
    shares = np.vecdot(matched.sum(axis=0), matched).real
    return bool(
        score > min(_LEAST_SCORE, period / 16)
        and burst.is_whole(burst.explained(received), received)
        and np.sort(shares)[(len(shares) - 1) // 2] >= _LEAST_SHARE * shares.mean()
    )
