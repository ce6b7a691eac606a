"""The differential Doppler shift between the beams of two surfaces.

Captures share no phase, but two streams of one transmitter within one capture do. Their relative
phase turns once for each wavelength that one beam's path gains on the other's.
"""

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
        The rate in rad/s, and its variance, widened if the fit is poor.
    """
    modelled = first.beam.T * second.beam.T.conj()
    if products is None:
        return _fit(first, second, modelled, since_s, 0.0, 1)[1:]
    # A new track's velocity may be wrong by more than the fit can follow.
    trials = np.linspace(-np.pi, np.pi, 8 * len(since_s) + 1) / np.diff(since_s).min()
    matches = (products.T * modelled.conj()) @ np.exp(-1j * np.outer(since_s, trials))
    peak = float(trials[(np.abs(matches) ** 2).sum(0).argmax()])
    # That search does not weigh the room, which can make a peak of its own in another lobe.
    starts = [peak, 0.0] if abs(peak) * np.ptp(since_s) > np.pi else [peak]
    return min(_fit(first, second, products.T, since_s, each, _ITERATIONS) for each in starts)[1:]


def _fit(
    first: Signal, second: Signal, measured: Complexes, since_s: Floats, rate: float, turns: int
) -> tuple[float, float, float]:
    """The misfit, the rate and its variance, from a start and ``[antenna, slot]`` products."""
    ours, theirs = first.beam.T, second.beam.T.conj()
    for _ in range(turns):
        half_turn = np.exp(0.5j * rate * since_s)
        left, right = ours * half_turn, theirs * half_turn
        covariance = (_outer(left) + first.disturbance) * second.disturbance.conj()
        covariance += first.disturbance * _outer(right)
        columns = np.stack([left * right, left * right * since_s, measured], axis=-1)
        sums = columns.conj().mT @ np.linalg.solve(covariance, columns)  # [antenna, 3, 3]
        spread = np.linalg.inv(sums[:, :2, :2])
        fitted = (spread @ sums[:, :2, 2:])[..., 0]
        # A turn of the receiver moves its antennas opposite ways, so it cancels in their mean.
        rate += float((fitted[:, 1] / fitted[:, 0]).imag.mean())
    misfit = (sums[:, 2, 2] - (sums[:, 2, :2] * fitted).sum(-1)).real.mean() / (len(since_s) - 2)
    variance = (spread[:, 1, 1].real / np.abs(fitted[:, 0]) ** 2).mean() / (2 * len(fitted))
    return float(misfit), rate, float(variance * max(1, misfit))


def _outer(values: Complexes) -> Complexes:
    return values[..., None] * values[..., None, :].conj()
