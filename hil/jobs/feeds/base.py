"""What every kind of data comes to, and the steps that they share on the way."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.scenarios.mistakes import nearest
from radiotrack.epoch import Epoch
from radiotrack.errors import InputError
from radiotrack.ofdm.receiver import Sounding
from radiotrack.pipeline import Pipeline, Step
from radiotrack.rig import Rig, Timing, Waveform
from radiotrack.systems import System
from radiotrack.track import Truth
from radiotrack.types import Floats, Ints

_SLACK = 0.05
"""The share of an epoch by which the next one may begin early, as times jitter."""
_FARTHEST_CARRIER = 0.05
"""From the middle of the band, as a share of it."""


@dataclass
class Feed:
    """A source of epochs for :func:`hil.loop.turn`, with the system that reads them.

    Attributes:
        rig: As the user gave it, with the carrier and the fixed transmitters that the data add.
        time_s: ``[epoch]`` the instant that each refers to.
        epoch: Gives one by its index.
        sounding: Gives its responses, if the data are responses.
        known: The truth at those times, if there is one.
    """

    system: System
    rig: Rig
    time_s: Floats
    epoch: Callable[[int], Epoch]
    sounding: Sounding | None = None
    known: Truth | None = None
    origin: str = "imported"
    planning_s: float = 0.0

    def epochs(self, pipeline: Pipeline) -> Iterator[Epoch]:
        """Each in turn."""
        return map(self.epoch, range(len(self.time_s)))

    def truth(self, step: Step) -> Truth | None:
        """Of one epoch."""
        return self.known and self.known[step.epoch.index : step.epoch.index + 1]


def named(paths: Sequence[str | Path]) -> str:
    """Some files, for a message."""
    return f"{paths[0]}" + f" and {len(paths) - 1} more" * (len(paths) > 1)


def numbered(
    names: NDArray[np.str_] | None, known: Mapping[str, int], role: str, count: int
) -> Ints:
    """``[count]`` numbers of the radios that the data name. With no names, there is only one."""
    if names is None:
        if len(set(known.values())) != 1:
            raise InputError(f"expected the {role} of each, since the rig has {_listed(known)}")
        return np.full(count, next(iter(known.values())))
    distinct = np.unique(names)
    for name in (each for each in distinct.tolist() if each not in known):
        raise InputError(
            f"the {role} {name!r} is not in the rig, which has {_listed(known)}"
            + nearest(name, list(known))
        )
    return np.array([known[name] for name in distinct.tolist()])[distinct.searchsorted(names)]


def _listed(known: Mapping[str, int]) -> str:
    """Each radio by the first of its names."""
    first = {number: name for name, number in reversed(list(known.items()))}
    return ", ".join(first[number] for number in sorted(first)[:12]) or "none"


def round_s(time_s: Floats, links: Ints) -> float:
    """The usual time from one measurement of a link to its next, or 1 if there is no next."""
    steps_s = [np.diff(np.unique(time_s[links == each])) for each in np.unique(links)]
    every_s = np.concatenate(steps_s)
    return float(np.median(every_s, overwrite_input=True)) if len(every_s) else 1.0


def split_by_time(time_s: Floats, epoch_s: float) -> list[slice]:
    """Consecutive stretches of rising times, each of which lasts less than ``epoch_s``."""
    found, first = [], 0
    while first < len(time_s):
        end = int(np.searchsorted(time_s, time_s[first] + (1 - _SLACK) * epoch_s, "right"))
        found.append(slice(first, end))
        first = end
    return found


def centres_s(time_s: Floats, stretches: Iterable[slice]) -> Floats:
    """``[stretch]`` as ``Plan.centre_s`` has them."""
    return np.array([(time_s[each.start] + time_s[each.stop - 1]) / 2 for each in stretches])


def with_timing(rig: Rig, slots: int, slot_s: float, epoch_s: float, epochs: int) -> Rig:
    """The rig with the timing that the data have."""
    keys: dict[str, Any] = {"slots": slots, "slot_s": slot_s, "epoch_s": epoch_s, "epochs": epochs}
    timing = Timing.model_construct(**keys, sequenced=rig.timing.sequenced)
    return rig.model_copy(update={"timing": timing})


def with_slots(rig: Rig, slots: int, time_s: Floats, middles_s: Floats) -> Rig:
    """Likewise, from the ``[slot]`` times and ``[epoch]`` middles of epochs of ``slots`` each."""
    slot_s = round_s(time_s, np.zeros(len(time_s), int))
    epoch_s = float(np.median(np.diff(middles_s))) if len(middles_s) > 1 else slots * slot_s
    return with_timing(rig, slots, slot_s, epoch_s, len(middles_s))


def with_carrier_of(rig: Rig, filled: Rig) -> Rig:
    """The rig with nothing of the data's waveform but its carrier."""
    waveform = rig.waveform.model_copy(update={"carrier_hz": filled.waveform.carrier_hz})
    return rig.model_copy(update={"waveform": waveform})


def with_band(rig: Rig, frequency_hz: Floats) -> Rig:
    """The rig with a waveform as wide and as fine as ``[..., subcarrier]`` rising frequencies.

    It keeps its own carrier, by which its arrays are laid out.
    """
    middle_hz = float(frequency_hz.min() + frequency_hz.max()) / 2
    carrier_hz = rig.waveform.carrier_hz or middle_hz
    width_hz = float(np.ptp(frequency_hz))
    if abs(carrier_hz - middle_hz) > max(_FARTHEST_CARRIER * middle_hz, width_hz / 2):
        raise InputError(
            f"its frequencies are about {middle_hz / 1e9:g} GHz, "
            f"but rig.waveform.carrier_hz is {carrier_hz / 1e9:g} GHz"
        )
    count = frequency_hz.shape[-1]
    step_hz = float(np.median(np.diff(frequency_hz))) if count > 1 else 1e6
    period = 2 * (count * rig.streams + 1)
    waveform = Waveform.model_construct(
        carrier_hz=carrier_hz,
        sample_rate_hz=period * step_hz / rig.streams,
        period=period,
        subcarriers=count * rig.streams,
    )
    return rig.model_copy(update={"waveform": waveform})
