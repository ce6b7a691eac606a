"""When a surface really switches, and a channel that changes within a capture."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hil.emulator.frontend import synthesise
from hil.emulator.randomness import generator
from hil.scenarios.world import PanelFlaws
from radiotrack.errors import InputError
from radiotrack.types import Complexes, Floats

_HELD_UP_S = (3e-3, 10e-3)
_USUAL_DELAY = 4.0
"""A panel's own delay over its jitter, where the net delay is too small to tell it."""
_INTERPOLATION_ERROR = 3e-4
_MOST_NODES = 512


class Switch(NamedTuple):
    """One change of a surface, between two ``[element]`` profiles."""

    time_s: float
    settling_s: float
    before: Complexes
    after: Complexes

    def progress(self, time_s: Floats) -> Floats:
        """From 0 before it to 1 once it has settled, as a single pole does."""
        since_s = time_s - self.time_s
        if not self.settling_s:
            return (since_s >= 0).astype(np.float32)
        return -np.expm1(-math.log(9) / self.settling_s * since_s.clip(0)).astype(np.float32)

    def is_over(self, time_s: float) -> bool:
        """Whether nothing more changes from then on."""
        return time_s >= self.time_s + 5 * self.settling_s or (self.before == self.after).all()


class Latch:
    """The strobe of one surface.

    Attributes:
        latest: Its last switch, which may be yet to land.
        free_s: The earliest at which the command for its next one can have begun.
    """

    def __init__(self, name: str, flaws: PanelFlaws, seed: int) -> None:
        self._flaws, self._rng = flaws, generator(seed, "latch", name)
        self.latest: Switch | None = None
        self.free_s = 0.0

    def trigger(self, time_s: float, before: Complexes, after: Complexes) -> Switch:
        """Switch after a delay with a gamma distribution's long tail, and its hard lower end.

        That end is the trigger, or else as far before it as a capture is late to start.
        """
        flaws, rng = self._flaws, self._rng
        delay_s, jitter_s = flaws.switch_delay_s, flaws.switch_jitter_s
        if jitter_s:
            own_s = delay_s if delay_s >= jitter_s else _USUAL_DELAY * jitter_s
            delay_s += rng.gamma((own_s / jitter_s) ** 2, jitter_s**2 / own_s) - own_s
        if rng.uniform() < flaws.held_up_fraction:
            delay_s += rng.uniform(*_HELD_UP_S)
        self.latest = Switch(time_s + delay_s, flaws.settling_s, before, after)
        return self.latest


def nodes_for(turn_rad: float) -> Floats:
    """Chebyshev nodes in [−1, 1], enough for paths that turn so far from mid-capture to its end."""
    error = 2.0
    for count in range(1, _MOST_NODES + 1):
        error *= turn_rad / 2 / count
        if error <= _INTERPOLATION_ERROR:
            return chebyshev.chebpts1(count)
    raise InputError(
        "things move too far within one capture for the emulator to follow: "
        "lower rig.waveform.periods, and take more slots"
    )


class Within(NamedTuple):
    """How the channel changes within one capture.

    It is known in stages, each with one more surface switched. No path meets two surfaces, so their
    changes add up in any order.

    Attributes:
        nodes: The times at which each stage is known, from −1 at the start to 1 at the end.
        progress: For each switch, ``[sample]`` from 0 to 1.
    """

    nodes: Floats
    progress: list[Floats]

    def synthesise(self, spectrum: Complexes, drift: Floats, samples: int) -> Complexes:
        """``[1, channel, sample]`` from ``[stage · node, channel, bin]`` spectra of a period."""
        _, channels, period = spectrum.shape
        middles = (np.arange(-(-samples // period)) + 0.5) * period / (samples / 2) - 1
        at_middles, at_nodes = (
            chebyshev.chebvander(each, len(self.nodes) - 1) for each in (middles, self.nodes)
        )
        weights = (at_middles @ np.linalg.inv(at_nodes)).astype(np.complex64)
        stages = spectrum.reshape(-1, len(self.nodes), channels, period).swapaxes(1, 2)
        changes = np.diff(stages, axis=0, prepend=np.complex64(0))
        signal, *jumps = synthesise(weights @ changes, drift, samples)
        for jump, progress in zip(jumps, self.progress, strict=True):
            signal += jump * progress
        return signal[None]
