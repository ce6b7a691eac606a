"""Phase noise, from what it does to a strong channel that stands still.

A phase ``φ(t) = Σₘ cₘ exp(j2π m t / T)`` over a symbol of length ``T`` adds to subcarrier ``k``

    j Σₘ cₘ H[k − m] X[k − m] / X[k],

where ``H`` is the channel and ``X`` the pilot. The term with ``m = 0`` is the common phase error,
and the rest is inter-carrier interference (ICI). See Petrovic, Rave and Fettweis, "Effects of Phase
Noise on OFDM Systems With and Without PLL". The pilot's phases are pseudo-random, so no term of the
ICI looks like a path, and a fit that discounts them loses little of a weak one.
"""

import numpy as np

from radiotrack.types import Complexes, Floats, Ints

_NEAREST = 3
"""Phase noise is looked for in the ICI from up to this many subcarriers away."""
_CLEAR = 4.0
"""By how much it must there exceed whatever else changes between the slots."""
_FARTHEST = 1 / 6
"""The share of the subcarriers beyond which ICI is left to count as white noise."""


def phase_noise_shapes(values: Complexes, bins: Ints, symbols: Complexes) -> Complexes | None:
    """What phase noise adds to a slot, if it shows.

    Args:
        values: ``[slot, subcarrier]`` responses, of which nearly all the power stands still.
        bins: ``[subcarrier]`` signed FFT bins.
        symbols: ``[subcarrier]`` of the pilot.

    Returns:
        ``[term, subcarrier]``, each at its r.m.s. amplitude.
    """
    farthest = int(_FARTHEST * len(bins))
    if farthest < _NEAREST:
        return None
    still = values.mean(0)
    changes = values - still
    floor = np.vdot(changes, changes).real / changes.size / np.vdot(still, still).real
    phase, amplitude = _spectra(changes, _terms(still, bins, symbols, _NEAREST))
    if not phase[1:].mean() > _CLEAR * max(amplitude[1:].mean(), floor / 2):
        return None
    terms = _terms(still, bins, symbols, farthest)
    phase, amplitude = _spectra(changes, terms)
    # Noise and moving paths fall as much on the amplitude as on the phase.
    variances = (phase - np.median(amplitude))[np.abs(np.arange(-farthest, farthest + 1))]
    return terms[variances > 0] * np.sqrt(variances[variances > 0, None])


def _terms(still: Complexes, bins: Ints, symbols: Complexes, farthest: int) -> Complexes:
    """``[m, subcarrier]`` for ``m`` from ``−farthest`` to ``farthest``."""
    places = bins - bins.min() + farthest
    spectrum = np.zeros(places.max() + farthest + 1, still.dtype)
    spectrum[places] = still * symbols
    return spectrum[places - np.arange(-farthest, farthest + 1)[:, None]] / symbols


def _spectra(changes: Complexes, terms: Complexes) -> tuple[Floats, Floats]:
    """``[m]`` from zero: the mean of ``|cₘ|²`` for the phase, and the same for the amplitude."""
    seen = changes @ terms.conj().T / (np.vecdot(terms, terms).real + 1e-300)
    above, below = seen[:, len(terms) // 2 :], seen[:, len(terms) // 2 :: -1].conj()
    return np.mean(np.abs(above - below) ** 2, 0) / 4, np.mean(np.abs(above + below) ** 2, 0) / 4
