"""A known burst through an unknown channel: least squares for its taps and its CFO.

Sample ``n`` at each antenna is, with the CFO in cycles per sample::

    exp(j2π cfo n) · Σ taps[stream, lag] · sent[stream, n − lag] + dc + noise

The taps are eliminated as in Morelli and Mengali, "Carrier-Frequency Estimation for Transmissions
over Selective Channels".
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from radiotrack.ofdm.demodulation import energy
from radiotrack.types import Complexes, Floats, Ints

DELAY_SPREAD = 24
"""Taps to either side of a path, in a channel that is not fitted with paths."""

_RIDGE = 1e-7
_ITERATIONS = 4
_PARTS = 4
_LEAST_COHERENCE = 0.72
"""Of each part of a burst with its model, as a share of what the best part leads one to expect."""
_PHASE_PARTS = 8
_OUTLYING = 12.0  # a sample's residual power over the median, which noise passes once in 4000
_SEAM = 9  # samples that are left out around each such one


class TapFit(NamedTuple):
    """What some samples say of the channel.

    Attributes:
        taps: ``[antenna, stream, lag]``, with the carrier's phase at the middle of the burst.
        model: ``[antenna, row]`` what they give.
        received: ``[antenna, row]`` the samples, without the CFO and the DC offset.
        noise: ``[antenna]`` the variance of a sample.
    """

    cfo: float
    cfo_std: float
    taps: Complexes
    model: Complexes
    received: Complexes
    noise: Floats


@dataclass(frozen=True, eq=False)
class Burst:
    """A known signal, and the samples and delays at which it is fitted.

    Attributes:
        sent: ``[stream, sample]``. Beyond its ends it is taken to repeat.
        lags: ``[lag]`` of the taps.
        rows: ``[row]`` the samples that are fitted, rising.
        settling: The relative amplitude by which the gain over its first half may differ. An
            amplifier that has just come on pulls the oscillator, and an AGC takes time too.
    """

    sent: Complexes
    lags: Ints
    rows: Ints
    settling: float = 0.0

    @classmethod
    def within(cls, sent: Complexes, before: int, after: int, settling: float = 0.0) -> "Burst":
        """Over the samples that nothing sent before or after it reaches, at these lags."""
        rows = np.arange(after, sent.shape[1] - before)
        return cls(sent, np.arange(-before, after + 1), rows, settling)

    @cached_property
    def copies(self) -> Complexes:
        """``[stream · lag, row]`` the delayed signals."""
        index = (self.rows - self.lags[:, None]) % self.sent.shape[1]
        return self.sent[:, index].reshape(-1, len(self.rows))

    @cached_property
    def solver(self) -> Complexes:
        """``[row, stream · lag]`` from samples to taps."""
        normal = self.copies @ self.copies.conj().T
        ridge = _RIDGE * np.trace(normal).real / len(normal) * np.eye(len(normal))
        return np.linalg.solve(normal + ridge, self.copies).conj().T

    @cached_property
    def _freedom(self) -> float:
        return max(len(self.rows) - float(np.sum(self.solver.T * self.copies).real) - 1, 1.0)

    def explained(self, values: Complexes) -> Complexes:
        """The part of ``[..., row]`` that some taps give."""
        return values @ self.solver @ self.copies

    def fit(self, values: Complexes, cfo: float) -> TapFit:
        """To ``[antenna, row]``, from a CFO that is right to a third of a cycle over them."""
        middle = (self.sent.shape[1] - 1) / 2
        early = self.rows < middle
        # How the samples' logarithm changes with the CFO, and with the first half's phase and size.
        shapes = np.array([2j * np.pi * (self.rows - middle), 1j * early, early])
        prior = np.array([0.5 / len(self.rows), *[self.settling + 1e-9] * 2]) ** -2.0
        start = np.array([cfo, 0, 0])
        unknowns = start.copy()
        for turn in range(_ITERATIONS + 1):
            dc = np.exp(-unknowns @ shapes)
            received, apart = values * dc, dc - self.explained(dc)
            received -= np.outer(received @ apart.conj() / (energy(apart) + 1), dc)
            model = self.explained(received)
            left, slopes = received - model, shapes[:, None] * model
            noise = energy(left) / self._freedom + 1e-12 * energy(model).mean() / len(self.rows)
            slopes = (slopes - self.explained(slopes)) * np.sqrt(2 / (noise.mean() + 1e-300))
            terms = (slopes.conj() * left).sum(axis=1).real * np.sqrt(2 / (noise.mean() + 1e-300))
            information = np.einsum("iar,jar->ij", slopes.conj(), slopes).real
            covariance = np.linalg.inv(information + np.diag(prior))
            gradient = terms.sum(axis=-1) - prior * (unknowns - start)
            if turn == _ITERATIONS or gradient @ covariance @ gradient < 1e-2:
                break
            unknowns += np.clip(covariance @ gradient, -0.5, 0.5)
        # Phase noise does not average as white noise does, and shows in the scatter between parts.
        sums = [part.sum() for part in np.array_split(covariance[0] @ terms, _PHASE_PARTS)]
        std = math.sqrt(max(covariance[0, 0], 2 * np.dot(sums, sums)))
        taps = (received @ self.solver).reshape(len(values), len(self.sent), -1)
        return TapFit(float(unknowns[0]), std, taps, model, received, noise)

    def fit_robustly(self, values: Complexes, cfo: float) -> TapFit:
        """Like :meth:`fit`, to ``[antenna, sample]``, without the few rows that fit far worse.

        Every transmitter shapes the seams between its symbols in its own way.
        """
        fit = self.fit(values[:, self.rows], cfo)
        left = energy((fit.received - fit.model).T)
        outlying = ndimage.maximum_filter1d(left > _OUTLYING * np.median(left), _SEAM)
        if not 0 < outlying.mean() < 0.2:
            return fit
        rows = self.rows[~outlying]
        return replace(self, rows=rows).fit(values[:, rows], fit.cfo)

    @cached_property
    def _parts(self) -> Floats:
        """``[row, part]`` ones that cut the burst, less its silences, into runs of equal energy."""
        power = energy(self.sent.T)[self.rows % self.sent.shape[1]]
        part = np.minimum(_PARTS * np.cumsum(power) / power.sum(), _PARTS - 1).astype(int)
        active = ndimage.uniform_filter1d(power, 16) > 0.02 * power.mean()
        return np.eye(_PARTS)[part] * active[:, None]

    def is_whole(self, model: Complexes, received: Complexes) -> bool:
        """Whether every part of ``[antenna, row]`` samples follows the model as well as the best.

        Other signals share parts with a preamble, as the later training fields of 802.11n do.
        """
        counts = self._parts.sum(axis=0) + 1e-9
        power = energy(received.T) @ self._parts + 1e-300
        shared = np.vecdot(model.T, received.T) @ self._parts
        coherence = np.abs(shared) / np.sqrt(power * (energy(model.T) @ self._parts) + 1e-300)
        signal, noise = np.max(coherence**2 * power), np.min((1 - coherence**2) * power / counts)
        expected = np.sqrt(signal / (signal + max(noise, 0) * counts + 1e-300))
        chance = np.sqrt((1 - expected**2) / (2 * counts * occupancy(self.sent)))
        return bool((coherence > _LEAST_COHERENCE * expected - 1.5 * chance).all())


def occupancy(sent: Complexes) -> float:
    """The share of the sample rate that ``[stream, sample]`` signals fill."""
    power = energy(fft.fft(sent).T)
    smooth = ndimage.uniform_filter1d(power, max(1, len(power) // 32), mode="wrap")
    return float(np.mean(smooth > 0.1 * smooth.mean()))


def circular_taps(amplitudes: Complexes, spectra: Complexes, lags: Ints) -> Complexes:
    """The channel of each stream of a repeating waveform, held to taps at some lags.

    Args:
        amplitudes: ``[..., bin]`` as received, in the order of the FFT.
        spectra: ``[stream, bin]`` as sent.

    Returns:
        ``[..., stream, bin]``.
    """
    streams, period = spectra.shape
    lags = np.unique(lags % period)
    crossed = fft.ifft(spectra.conj()[:, None] * spectra)[..., lags[:, None] - lags]
    normal = crossed.swapaxes(1, 2).reshape(streams * len(lags), -1)
    normal = normal + 1e-3 * normal.diagonal().real.mean() * np.eye(len(normal))
    seen = fft.ifft(amplitudes[..., None, :] * spectra.conj())[..., lags]
    taps = np.zeros((*seen.shape[:-1], period), complex)
    taps[..., lags] = np.linalg.solve(normal, seen.reshape(-1, len(normal)).T).T.reshape(seen.shape)
    return fft.fft(taps)
