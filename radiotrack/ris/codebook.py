"""Profiles that point a surface somewhere."""

import numpy as np

from radiotrack.ris.panel import nearest_states, quantise
from radiotrack.types import Complexes, Ints

_PHASE_TRIALS = 8


def focus(cascade: Complexes, states: Complexes | None) -> Complexes:
    """The profile that adds a cascaded channel up in phase, as well as the states allow.

    Args:
        cascade: ``[..., element]`` gains from the source through each element to the target.
        states: ``[state]`` coefficients that an element can take, or ``None`` for any phase.

    Returns:
        ``[..., element]``.
    """
    ideal = np.exp(-1j * np.angle(cascade))
    if states is None:
        return ideal
    trials = states[roundings(ideal, states)]
    best = np.abs(trials @ cascade[..., None]).argmax(axis=-2, keepdims=True)
    return np.take_along_axis(trials, best, axis=-2)[..., 0, :]


def roundings(profile: Complexes, states: Complexes) -> Ints:
    """``[..., trial, element]`` the nearest states to a profile at a few common phases.

    Any common phase serves equally before rounding, but not after.
    """
    turns = np.exp(2j * np.pi * np.arange(_PHASE_TRIALS) / (_PHASE_TRIALS * len(states)))
    return nearest_states(profile[..., None, :] * turns[:, None], states)


def opposite(profiles: Complexes, states: Complexes | None) -> Complexes:
    """The same beams with the other sign, as nearly as the states allow."""
    return -profiles if states is None else quantise(2 * states.mean() - profiles, states)


def in_both_signs(profiles: Complexes, states: Complexes | None) -> Complexes:
    """``[beam, element]`` as ``[2 · beam, element]``, each followed by its opposite.

    Over such a pair the cross term between the beam and a static room cancels in the power.
    """
    return np.stack([profiles, opposite(profiles, states)], axis=1).reshape(-1, profiles.shape[-1])
