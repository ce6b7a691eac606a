"""Our measurement: the direction of each surface's wave, from all the antennas."""

from functools import partial

import numpy as np

from radiotrack.epoch import Plan
from radiotrack.systems.nearfield.layout import Layout
from radiotrack.systems.nearfield.listening import Look
from radiotrack.tracking import Belief, Measurement
from radiotrack.types import Floats

_TRIALS = np.linspace(-4.5, 4.5, 61)
"""Cosines at which the likelihood is taken, in standard deviations of the prediction."""
_LEAST_NARROWING = 1e-3
_SPOT_REPEATS = 3.0
"""About how many epochs see the same error in a bright spot, which so does not average out."""


def arrivals(layout: Layout, plan: Plan, look: Look, belief: Belief) -> list[Measurement]:
    """A direction cosine for each surface that is heard.

    At a low SNR the likelihood's peak is mostly noise, and a Gaussian about it would mislead. Each
    measurement is the Gaussian that moves and narrows the prediction as the whole likelihood does.
    """
    spots_m, spot_variances = _bright_spots(layout, plan, belief)
    states, weights = belief.sigma_points()
    cosines = layout.cosines(states, spots_m)
    means = weights @ cosines
    stds = np.sqrt(weights @ (cosines - means) ** 2 + spot_variances + 1e-12)

    phases = layout.turn * (means[:, None] + stds[:, None] * _TRIALS)
    scores = look.log_likelihood(phases) - _TRIALS**2 / 2
    chances = np.exp(scores - scores.max(-1, keepdims=True))
    chances /= chances.sum(-1, keepdims=True)
    shifts = chances @ _TRIALS
    widths = chances @ _TRIALS**2 - shifts**2
    widths = np.maximum(widths, (_TRIALS[1] - _TRIALS[0]) ** 2 / 4)
    narrowing = np.maximum(1 - widths, np.maximum(_LEAST_NARROWING, shifts**2 / 9))
    narrowing = np.minimum(narrowing, np.maximum(1 - widths, 0.5))
    values = means + stds * shifts / narrowing
    variances = stds**2 * (1 / narrowing - 1) + _SPOT_REPEATS * spot_variances
    return [
        Measurement(
            name,
            values[index, None],
            variances[index, None, None],
            partial(layout.cosines, sources_m=spots_m[index, None]),
        )
        for index, name in enumerate(layout.names)
        if look.snr[index] > 0
    ]


def _bright_spots(layout: Layout, plan: Plan, belief: Belief) -> tuple[Floats, Floats]:
    """Where on each surface its wave seems to come from.

    A spread beam reaches each place from one strip of the surface, which can be 20 cm from the
    centre. At a single place that point jumps about near the pattern's nulls, but its mean over
    the belief, weighted by power, does not.

    Returns:
        ``[surface, 3]`` places, and the ``[surface]`` variance that their scatter gives a cosine.
    """
    places_m = layout.cloud(belief)
    moments = np.array(
        [
            each.cascade(places_m) * plan.profiles[name][0].astype(np.complex64) @ each.levers
            for name, each in zip(layout.names, layout.reflectors, strict=True)
        ],
        complex,
    )
    fields, moments = moments[..., :1], moments[..., 1:]
    powers = fields.real**2 + fields.imag**2 + 1e-60
    pulls, total = (moments * fields.conj()).real, powers.sum(1)
    offsets_m = pulls.sum(1) / total
    scatter = ((pulls - offsets_m[:, None] * powers) ** 2 / powers).sum((1, 2)) / total[:, 0]
    spots_m = layout.centres_m + offsets_m
    towards = spots_m - places_m.mean(0)
    return spots_m, scatter / np.vecdot(towards, towards)
