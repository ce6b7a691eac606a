"""The differential Doppler shift between the beams of two surfaces.

Captures share no phase, but two streams of one transmitter within one capture do. Their relative
phase turns once for each wavelength that one beam's path gains on the other's.
"""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from radiotrack.types import Complexes, Floats

_ITERATIONS = 3


class Signal(NamedTuple):
    """One surface's signal over the slots of an epoch.

    Attributes:
        beam: ``[slot, antenna]`` as modelled, up to one phase.
        disturbance: ``[slot, slot]`` covariance of all else at an antenna, averaged over the band.
    """

    beam: Complexes
    disturbance: Complexes


def phase_rate(
    first: Signal, second: Signal, products: Complexes | None, since_s: Floats
) -> tuple[float, float]:
    """How much faster than modelled the phase of one beam turns against the other's.

    Args:
        products: ``[slot, antenna]`` mean of the first stream times the conjugate of the second.
            Left out, the model's own.

    Returns:
        The rate in rad/s, and its variance, widened if the fit is poor. That is infinite where
        either beam is dark, as it is behind its surface.
    """
    modelled = first.beam.T * second.beam.T.conj()
    if products is None:
        return _fit(first, second, modelled, since_s, 0.0, 1)[1:]
    # A new track's velocity may be wrong by more than the fit can follow.
    trials = (np.arange(8 * len(since_s) + 1) / (4 * len(since_s)) - 1) * np.pi
    trials /= (since_s[1:] - since_s[:-1]).min()
    matches = (products.T * modelled.conj()).dot(np.exp(-1j * since_s[:, None] * trials))
    peak = float(trials[(np.abs(matches) ** 2).sum(0).argmax()])
    # That search does not weigh the room, which can make a peak of its own in another lobe.
    starts = [peak, 0.0] if abs(peak) * (since_s[-1] - since_s[0]) > np.pi else [peak]
    return min(_fit(first, second, products.T, since_s, each, _ITERATIONS) for each in starts)[1:]


def _fit(
    first: Signal, second: Signal, measured: Complexes, since_s: Floats, rate: float, turns: int
) -> tuple[float, float, float]:
    """The misfit, the rate and its variance, from a start and ``[antenna, slot]`` products."""
    ours, theirs = first.beam.T, second.beam.T.conj()
    own, other = _outer(ours), _outer(theirs)
    # Turning both beams by half the rate turns each product of two slots by their lag.
    turned = own * second.disturbance.conj() + first.disturbance * other
    still, lags_s = first.disturbance * second.disturbance.conj(), since_s[:, None] - since_s
    columns = np.empty((*measured.shape, 3), complex)
    columns[..., 2] = measured
    for _ in range(turns):
        columns[..., 0] = ours * theirs * np.exp(1j * rate * since_s)
        columns[..., 1] = columns[..., 0] * since_s
        covariance = turned * np.exp(0.5j * rate * lags_s) + still
        sums = columns.conj().mT @ np.linalg.solve(covariance, columns)  # [antenna, 3, 3]
        steps, misfits, variances = zip(*map(_line, sums.tolist()), strict=True)
        # A turn of the receiver moves its antennas opposite ways, so it cancels in their mean.
        rate += fmean(steps)
    misfit = fmean(misfits) / (len(since_s) - 2)
    return misfit, rate, fmean(variances) / (2 * len(variances)) * max(1, misfit)


def _line(sums: list[list[complex]]) -> tuple[float, float, float]:
    """Fit ``gain · (1 + j rate t)`` from weighted products of the model, its ramp and the data.

    Returns:
        The rate, the sum of squares that is left, and twice the variance of the rate.
    """
    (flat, across, level), (_, sloping, tilt), (*_, total) = sums
    determinant = (flat * sloping).real - abs(across) ** 2
    if not (determinant > 0 and sloping * level != across * tilt):  # a beam is dark
        return 0.0, 0.0, np.inf
    gain = (sloping * level - across * tilt) / determinant
    slope = (flat * tilt - across.conjugate() * level) / determinant
    left = total - level.conjugate() * gain - tilt.conjugate() * slope
    return (slope / gain).imag, left.real, flat.real / determinant / abs(gain) ** 2


def _outer(values: Complexes) -> Complexes:
    return values[..., None] * values[..., None, :].conj()
