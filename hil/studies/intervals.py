"""Confidence intervals by the bootstrap over runs.

The epochs of a run depend on each other, so the run is the unit that is drawn again. Every case
of a part has the same seeds and is given the same draws, which pairs whatever compares two cases.
"""

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from radiotrack.types import Floats, Ints

RESAMPLES = 400
TAIL = 0.025
"""On each side of a 95% interval."""


def resamples(runs: int) -> Ints:
    """``[resample, run]`` runs drawn with replacement, the same ones in every call."""
    return np.random.default_rng(runs).integers(runs, size=(RESAMPLES, runs))


def interval(value: float, draws: Floats, runs: int) -> tuple[float, float]:
    """The ends of the 95% interval of a figure, or NaN if the runs cannot give one.

    The percentiles of the draws are too close together for a few runs. So the interval also spans
    ``value ± t·s``, with Student's t and the draws' standard deviation, in the logarithm if the
    figure is positive. For a mean of either sign that is Student's interval.

    Args:
        value: From the runs as they are.
        draws: ``[resample]`` the same figure from each of :func:`resamples`.
    """
    known = draws[np.isfinite(draws)]
    if runs < 2 or not np.isfinite(value) or len(known) < (1 - TAIL) * len(draws):
        return np.nan, np.nan
    if np.allclose(known, value, rtol=1e-12, atol=0):
        return value, value
    reach = stdtrit(runs - 1, 1 - TAIL) * np.sqrt(runs / (runs - 1)) * np.array([-1, 1])
    if value > 0 and known.min() > 0:
        low, high = value * np.exp(reach * np.log(known).std())
    else:
        low, high = value + reach * known.std()
        low = max(low, 0.0) if known.min() >= 0 else low
    least, most = np.quantile(known, [TAIL, 1 - TAIL])
    return float(min(low, least)), float(max(high, most))


def share_interval(share: float, draws: Floats, runs: int) -> tuple[float, float]:
    """The same for a share, which is uncertain even if every run gives 0 or 1.

    It is the Clopper-Pearson interval for as many independent trials as would spread as the draws
    do (Korn and Graubard). If they do not spread, each run counts as one trial.
    """
    if np.isnan(interval(share, draws, runs)[0]):
        return np.nan, np.nan
    count, variance = float(runs), np.nanvar(draws) * runs / (runs - 1)
    if 0 < share < 1 and variance > 1e-20:
        count = share * (1 - share) / variance * (ndtri(TAIL) / stdtrit(runs - 1, TAIL)) ** 2
    hits, misses = share * count, (1 - share) * count
    return (
        float(betaincinv(hits, misses + 1, TAIL)) if share > 0 else 0.0,
        float(betaincinv(hits + 1, misses, 1 - TAIL)) if share < 1 else 1.0,
    )
