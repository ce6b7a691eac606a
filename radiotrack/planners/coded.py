"""For surfaces that ride on movers: shifts of one broad profile, each under the surface's code."""

from collections.abc import Mapping

import numpy as np

from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.planners.base import Planner
from radiotrack.rig import Rig, Surface
from radiotrack.ris.codes import chirp, flipping_codes, shortest_run
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import Complexes, Floats

_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
"""No few multiples of it are alike."""


class Coded(Planner):
    """The codes cancel whatever stands still, and tell the surfaces apart.

    A few shifts give a sharp cosine about a prediction, but may fit others too. So a surface with
    no track changes its profile as often as the codes allow, by uneven shifts. A Doppler shift
    turns one code into the next, so those profiles also carry a chirp that is the surface's own.

    Args:
        length: Slots under one profile. Left out, half an epoch.
    """

    def __init__(self, rig: Rig, length: int | None, is_tracking: bool = True) -> None:
        self._rig, self._is_tracking, slots = rig, is_tracking, rig.timing.slots
        self._length = length or slots // 4 * 2
        try:
            self._codes = flipping_codes(len(rig.surfaces), self._length)
        except InputError as error:
            raise InputError(f"rig.settings.code_length: {error}") from None
        if slots % self._length or slots == self._length:
            raise InputError(
                f"rig.timing.slots: expected a multiple of {self._length}, from "
                f"{2 * self._length} on, or a shorter rig.settings.code_length"
            )

    def plan(self, time_s: Floats, predictions: Mapping[str, Belief]) -> Plan:
        profiles, count = {}, len(time_s) // self._length
        for number, (name, surface) in enumerate(self._rig.surfaces.items()):
            prediction, code = predictions.get(str(surface.mover)), self._codes[number]
            is_tracked = (
                self._is_tracking
                and prediction is not None
                and Prediction.of(prediction).is_followed
            )
            runs = self.runs(surface, count, is_tracked)
            if len(runs) > count:
                runs *= np.exp(1j * _GOLDEN_ANGLE * number * np.arange(len(runs)) ** 2)[:, None]
            profiles[name] = (
                runs.repeat(len(time_s) // len(runs), axis=0) * np.tile(code, count)[:, None]
            )
        return Plan(time_s, profiles)

    def runs(self, surface: Surface, count: int, is_tracked: bool) -> Complexes:
        """``[run, element]`` the profiles of an epoch that has room for ``count`` whole codes."""
        columns, rows = surface.shape
        if is_tracked and (rows == 1 or count > 2):
            shifts = np.arange(count) * columns // count
        else:
            run = shortest_run(len(self._codes), self._length)
            shifts = np.arange(count * self._length // run).cumsum()
        # Rows shift at another pace than columns, so that the two cosines can be told apart.
        across, down = chirp(columns), chirp(rows)
        return np.array(
            [
                np.outer(np.roll(down, run**2 * rows // 3), np.roll(across, shift)).ravel()
                for run, shift in enumerate(shifts)
            ]
        )
