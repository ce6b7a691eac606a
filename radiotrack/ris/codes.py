"""Codes over the slots of an epoch that tell surfaces from the room and from each other."""

import numpy as np

from radiotrack.errors import InputError
from radiotrack.types import Complexes


def flipping_codes(count: int, length: int) -> Complexes:
    """``[count, length]`` orthogonal codes, in which every second chip is minus the one before.

    The flip cancels whatever stands still. The first chips of the pairs are tones, and a Doppler
    shift moves one tone towards the next, so they are spread as far apart as their number allows.
    """
    if length % 2 or not 0 < count <= length // 2:
        raise InputError(
            f"{count} surfaces need an even code length T of at least {2 * count}, not {length}"
        )
    pairs = shortest_run(count, length) // 2
    tones = np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(length // 2)) / pairs)
    return np.kron(tones, np.array([1, -1], complex))


def shortest_run(count: int, length: int) -> int:
    """The fewest chips over which the codes of :func:`flipping_codes` are orthogonal."""
    return next(run for run in range(2 * count, length + 1, 2) if length % run == 0)


def chirp(elements: int) -> Complexes:
    """``[element]`` a profile for a line that reflects about equally in every direction.

    It is a Zadoff-Chu sequence. Each direction is served by one stretch of the line, so two
    cyclic shifts of it make an interferometer whose baseline is the shift.
    """
    index = np.arange(elements)
    return np.exp(1j * np.pi * index * (index + elements % 2) / elements)
