"""The jump in the channel at the instant that a surface switches, from a capture that spans it.

Each period of the pilot gives the channel once. On one subcarrier of one stream::

    y(t) = room(t) + step(t − t₀) · jump(t) + noise

``room`` is all that does not switch. It and ``jump`` drift as the receiver moves, so each is taken
as a Gaussian process whose Doppler spectrum is flat up to a top speed. That is a short series of
Slepian sequences, as in Zemen and Mecklenbräuker, "Time-variant channel estimation using discrete
prolate spheroidal sequences". ``t₀`` is found by a generalised likelihood ratio test (GLRT), and
``jump(t₀)`` is the Wiener estimate, scaled to have no bias. It fits as much drift as the SNR shows.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from radiotrack.channel.paths import phasor
from radiotrack.epoch import Capture, Fault, Response
from radiotrack.errors import InputError
from radiotrack.ofdm.demodulation import dc_offset, energy
from radiotrack.ofdm.pilots import Pilot
from radiotrack.ofdm.quality import Repetition
from radiotrack.ofdm.sounder import Sounder
from radiotrack.rig.switching import FEWEST_PERIODS
from radiotrack.types import SPEED_OF_LIGHT_MPS, Bools, Complexes, Floats, Ints

TOP_SPEED_MPS = 1.5
"""Brisk walking."""
EDGE = 0.08
"""The share of a capture, at either end, in which a switch counts as missed."""

_MOST_BLOCKS = 128  # longer captures are averaged down to this many values in time
_FALSE_JUMP = 1e-4  # the chance of finding a jump in a stream that has none
_MISS_PRIOR = 0.05  # the share of switches that is expected to miss
_MEMORY = 32  # jumps of each stream
_ROUGH = 3.0  # times the usual change between periods
_ROUGH_TURN = 7.0  # median deviations, which is 4.7σ
_MOST_ROUGH = 0.3  # of the periods, beyond which a capture is given up to interference
_GUARDS = np.array([1, 2, 3, 5, 8, 12, 18]) / 96  # of a capture, tried as the settling time
_GUARD_COST = 3.0  # noise variances that leaving one more period out must save
_SETTLED = 2.5  # times from 10% to 90%, after which a single pole is within 0.3%
_LEAST_SLIP_S = 100e-9  # a smaller change of delay may be the surface's path taking over
_TINY = 1e-30


@dataclass(frozen=True)
class Jumps:
    """What a :class:`SwitchSounder` found.

    Attributes:
        response: ``values`` is the channel after the switch minus that before it, and zero in a
            stream with no switch. ``time_s`` is the mean of a slot's instants, and
            ``noise_variance`` that of its noisiest stream.
        instant_s: ``[slot, stream]`` from the start of the capture to the middle of the switch.
            NaN where no jump stands out from the noise.
        settling_s: ``[slot, stream]`` from 10% to 90% of the jump, in whole periods. Likewise.
    """

    response: Response
    instant_s: Floats
    settling_s: Floats


class _Fit(NamedTuple):
    """One stream's jump. Times are in periods, and ``snr`` is that of its strongest tap."""

    jump: Complexes
    variance: Floats
    snr: float
    instant: float
    settling: float


class SwitchSounder(Sounder):
    """Sounds captures that each have an unknown start and phase, and span a switch.

    It remembers how strong each stream's jumps are and when they come. Where none stands out, that
    tells a switch that missed the capture from one that changed little.
    """

    def __init__(self, pilot: Pilot, carrier_hz: float, speed_mps: float = TOP_SPEED_MPS) -> None:
        super().__init__(pilot, carrier_hz)
        # The carrier offset takes up the Doppler of one path, and another may have the opposite.
        self._doppler = 2 * speed_mps * carrier_hz / SPEED_OF_LIGHT_MPS / self._spacing_hz
        self._seen = [deque[tuple[float, float]](maxlen=_MEMORY) for _ in pilot.subcarriers]

    def jumps(
        self,
        capture: Capture,
        time_s: Floats,
        switched: Bools | None = None,
        acknowledged_s: Floats | None = None,
    ) -> Jumps:
        """The jump of each stream, at its own instant.

        Args:
            capture: Flagged further with ``NO_FRAME``, ``INTERFERENCE``, ``LOST_SAMPLES`` and
                ``NO_SWITCH``.
            time_s: ``[slot]`` start of each capture.
            switched: ``[slot, stream]`` where a surface was told to switch. Left out, everywhere.
            acknowledged_s: ``[slot]`` when the surfaces had answered, from the start of the
                capture. If that is too late, a jump that does not stand out has missed.
        """
        periods = self._periods(capture, time_s)
        if periods.shape[2] < FEWEST_PERIODS:
            raise InputError(f"a capture that spans a switch needs {FEWEST_PERIODS} periods")
        size = -(-periods.shape[2] // _MOST_BLOCKS)
        taps, offsets, kept, faults = self._locked(periods, size)
        slots, streams, channels, _, count = taps.shape
        basis = _slepians(count, self._doppler * size)
        wanted = np.ones((slots, streams), bool) if switched is None else switched
        wanted = wanted & ((faults | capture.faults) == 0)[:, None]

        block_s = size / self._spacing_hz
        late = np.zeros(slots, bool)
        if acknowledged_s is not None:
            late = acknowledged_s > (1 - EDGE) * count * block_s

        fits = self._fits(taps, kept, basis, wanted, late)
        values = np.zeros((slots, channels, *self._inverse.shape), np.complex64)
        variance = np.zeros((slots, streams, channels))
        instant, settling, assumed = np.full((3, slots, streams), np.nan)
        for (slot, stream), fit in fits.items():
            values[slot, :, stream] = fft.fft(fit.jump, norm="ortho")
            variance[slot, stream], assumed[slot, stream] = fit.variance, fit.instant
            if fit.snr > _threshold(count):
                instant[slot, stream], settling[slot, stream] = fit.instant, fit.settling

        have = np.isfinite(assumed)
        none = ~have.any(axis=1)
        faults |= (none & ((faults | capture.faults) == 0)) * int(Fault.NO_SWITCH)
        middle = np.where(none, count / 2, np.nansum(assumed, axis=1) / have.sum(axis=1).clip(1))
        noise = variance.max(axis=1)
        noise[none] = energy(np.diff(taps[none])).mean(axis=(1, 3)) / count**2
        response = self._response(
            values, noise / self._noise_gain, capture, time_s, faults, offsets
        )
        response = replace(response, time_s=np.asarray(time_s, float) + middle * block_s)
        return Jumps(response, instant * block_s, settling * block_s)

    def _locked(self, periods: Complexes, size: int) -> tuple[Complexes, Floats, Bools, Ints]:
        """:meth:`_taps` at the offset of the last epoch, or at a new one if that finds nothing."""
        result = None if self._offset is None else self._taps(periods, self._offset, size)
        if result is None or (result[3] & Fault.NO_FRAME).all():
            found = self._search(periods[:, :, : periods.shape[2] // 4])
            if found is not None or result is None:
                result = self._taps(periods, found or 0.0, size)
        _, offsets, _, faults = result
        if (faults == 0).any():
            self._offset = float(np.median(offsets[faults == 0]))
        return result

    def _taps(
        self, periods: Complexes, offset: float, size: int
    ) -> tuple[Complexes, Floats, Bools, Ints]:
        """The channel in each block of ``size`` periods, with both clocks' offsets removed.

        Returns:
            ``[slot, stream, channel, tap, block]``, a unitary transform of the subcarriers that
            gathers a path into a few taps; ``[slot]`` carrier offsets in subcarriers;
            ``[slot, block]`` true where a block is steady; and ``[slot]`` faults.
        """
        slots, channels, count, period = periods.shape
        periods = periods - dc_offset(periods, offset)[..., None, None]
        offsets = Repetition.of(periods).offset_near(offset)
        periods *= phasor(-offsets[:, None] * np.arange(period) / period)[:, None, None]
        received = self._filter.pick(fft.fft(periods, norm="forward", overwrite_x=True))
        rates = offsets[:, None, None] * (1 + self.pilot.subcarriers * self._drift_per_offset)
        lags = np.arange(count) - count / 2
        received *= phasor(-rates[:, None] * lags[:, None, None])[:, None]
        count //= size
        received = received[:, :, : count * size].reshape(slots, channels, count, size, -1)
        received = received.mean(axis=3).reshape(slots, channels, count, *self._inverse.shape)

        ends = np.stack([received[:, :, : count // 8], received[:, :, -(count // 8) :]]).mean(3)
        match = self._filter.match(np.concatenate(list(ends), axis=1))
        received *= (self._inverse * self._advance(match.start))[:, None, None]
        taps = np.ascontiguousarray(fft.ifft(received, norm="ortho").transpose(0, 3, 1, 4, 2))

        smooth = _is_smooth(received.swapaxes(1, 2).reshape(slots, count, -1), self._doppler * size)
        for lag in (1, count // 8):
            turn = _turn_per_block(taps, smooth, lag)
            taps *= phasor(-turn[:, None] * (np.arange(count) - count / 2))[:, None, None, None]
            offsets = offsets + turn / size
        # A period that holds a switch leaks into every stream. It is unlike both its neighbours.
        beside = np.pad(smooth, ((0, 0), (1, 1)))
        kept = beside[:, 1:] | beside[:, :-1]

        faults = np.select(
            [
                match.score < self._filter.threshold(self._false_alarm),
                (~kept).mean(axis=1) > _MOST_ROUGH,
                self._has_slipped(ends),
            ],
            [int(Fault.NO_FRAME), int(Fault.INTERFERENCE), int(Fault.LOST_SAMPLES)],
        )
        return taps, offsets, kept, faults

    def _has_slipped(self, ends: Complexes) -> Bools:
        """``[slot]`` whether lost samples, which would pass for a jump, have moved the pilot.

        Args:
            ends: ``[2, slot, channel, stream, subcarrier]`` at the start and the end of a capture.
        """
        ratio = ends[1] * ends[0].conj()
        peak = self._filter.delay_power(ratio).sum(axis=-2).max(axis=-1)
        is_clear = peak > 0.5 * ratio.shape[-1] * energy(ratio).sum(axis=(1, 2))
        least = max(0.7, _LEAST_SLIP_S * self.pilot.sample_rate_hz)
        return is_clear & (np.abs(self._strongest_delay(ratio)) > least)

    def _fits(
        self, taps: Complexes, kept: Bools, basis: Floats, wanted: Bools, late: Bools
    ) -> dict[tuple[int, int], _Fit]:
        """By slot and stream, the jumps that are to be reported."""
        count, fits, faint = taps.shape[-1], {}, []
        threshold = _threshold(count)
        for slot, stream in np.argwhere(wanted).tolist():
            series = taps[slot, stream]
            scores = _step_scores(series, kept[slot], basis)
            first = int(scores.argmax())
            if scores[first] <= threshold:
                if not late[slot]:
                    faint.append((slot, stream, scores))
            elif EDGE <= first / count <= 1 - EDGE:
                fit = _fit_jump(series, kept[slot], basis, first)
                if fit is not None:
                    fits[slot, stream] = fit
                    self._seen[stream].append((fit.snr, fit.instant))
        for slot, stream, scores in faint:
            series = taps[slot, stream]
            fit = _fit_jump(series, kept[slot], basis, self._likeliest(stream, scores))
            if fit is not None and not self._has_missed(stream, series, fit, threshold):
                fits[slot, stream] = fit._replace(snr=0.0)
        return fits

    def _likeliest(self, stream: int, scores: Floats) -> int:
        """The first block after a faint jump, given when this stream's jumps usually come."""
        count = len(scores)
        instants = np.array([count / 4, 3 * count / 4, *(when for _, when in self._seen[stream])])
        blocks = np.arange(int(np.ceil(EDGE * count)), int((1 - EDGE) * count))
        prior = -(((blocks - instants.mean()) / instants.std()) ** 2) / 2
        return int(blocks[np.argmax(scores[blocks] / 2 + prior)])

    def _has_missed(self, stream: int, series: Complexes, fit: _Fit, threshold: float) -> bool:
        """Whether a miss is a likelier cause of there being no jump to see than a weak one is.

        A jump is taken to fade as Rayleigh's about one of the stream's recent ones or, before there
        are any, about a tenth of the power that the stream brings.
        """
        level = energy(series).sum(axis=0).max() / series.shape[-1] / (fit.variance.sum() + _TINY)
        usual = np.array([snr for snr, _ in self._seen[stream]] or [float(level) / 10])
        return bool(np.mean(-np.expm1(-threshold / (usual + _TINY))) < _MISS_PRIOR)


def as_pairs(response: Response) -> Response:
    """The jumps of slots that hold each beam and then its opposite, as each profile's own path.

    The second slot's jump is twice that path, with no room in it. The first's is not used.
    """
    second = np.arange(len(response.faults)) | 1
    halves = np.resize(np.array([-0.5, 0.5], np.float32), len(second))[:, None, None, None]
    return replace(
        response,
        values=response.values[second] * halves,
        noise_variance=response.noise_variance[second] / 4,
        faults=response.faults[second],
    )


@lru_cache(maxsize=8)
def _slepians(count: int, doppler: float) -> Floats:
    """``[block, term]``, whose weights are white for a unit process within ± cycles per block."""
    lags = np.arange(count)
    powers, sequences = np.linalg.eigh(np.sinc(2 * doppler * (lags[:, None] - lags)))
    terms = int(np.sum(powers > 1e-8 * count))
    if terms > count // 4:
        raise InputError(
            "a walker's channel changes too much within a period to show a switch: "
            "shorten waveform.period, or the capture"
        )
    return (sequences * np.sqrt(powers.clip(0)))[:, -terms:]


@lru_cache(maxsize=8)
def _threshold(count: int) -> float:
    """For :func:`_step_scores`. Phase noise is real and common to the channels, hence Student's."""
    return float(special.stdtrit(3 * count // 4, _FALSE_JUMP / count / 2) ** 2)


def _is_smooth(blocks: Complexes, doppler: float) -> Bools:
    """``[slot, block − 1]`` where noise and drift explain the change in ``[slot, block, entry]``.

    The common turn is judged apart from the rest: phase noise makes it vary far more than a sum
    over many entries does.
    """
    blocks = blocks.astype(complex)
    power, correlation = energy(blocks), np.vecdot(blocks[:, :-1], blocks[:, 1:])
    pair = power[:, :-1] + power[:, 1:]
    rest, drift_rad = pair - 2 * np.abs(correlation), 2 * np.pi * doppler
    usual = np.quantile(rest, 0.25, axis=1, keepdims=True)
    turn = np.angle(correlation)
    turn = np.abs(turn - np.median(turn, axis=1, keepdims=True))
    return (rest <= _ROUGH * usual + drift_rad**2 * pair / 2) & (
        turn <= _ROUGH_TURN * np.median(turn, axis=1, keepdims=True) + drift_rad
    )


def _turn_per_block(taps: Complexes, smooth: Bools, lag: int) -> Floats:
    """``[slot]`` cycles, from blocks ``lag`` apart with no rough change between them."""
    rough = np.pad(np.cumsum(~smooth, axis=1), ((0, 0), (1, 0)))
    usable = (rough[:, lag:] == rough[:, :-lag])[:, None, None, None]
    correlation = np.vecdot(taps[..., :-lag], taps[..., lag:] * usable).astype(complex)
    return np.angle((correlation * np.abs(correlation)).sum(axis=(1, 2, 3))) / (2 * np.pi * lag)


def _step_scores(series: Complexes, kept: Bools, basis: Floats) -> Floats:
    """``[block]`` the GLRT of a step that starts there against drift alone, as a squared t.

    Args:
        series: ``[channel, tap, block]``. Each tap is held against its own noise.
    """

    def from_there_on(values: Floats) -> Floats:
        return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]

    drift, _ = np.linalg.qr(basis * kept[:, None])
    rest = series * kept
    rest = rest - rest @ drift @ drift.T
    step = from_there_on(kept.astype(float)) - np.square(from_there_on(drift.T)).sum(axis=0)
    explained = (np.abs(from_there_on(rest)) ** 2).sum(axis=0) / np.maximum(step, 1e-6)
    share = (explained / (energy(rest).sum(axis=0)[:, None] + _TINY)).max(axis=0)
    return (kept.sum() - basis.shape[1] - 1) * share / np.maximum(1 - share, 1e-9)


def _fit_jump(series: Complexes, kept: Bools, basis: Floats, first: int) -> _Fit | None:
    """The jump in ``[channel, tap, block]`` that starts at a block, if both its sides are there.

    Blocks are left out about it for as long as that lowers the residual, since a surface takes an
    unknown time to settle.
    """
    count, terms = basis.shape
    since = np.arange(count) - first + 0.5
    after, guards = since > 0, np.unique(np.ceil(_GUARDS * count))[:, None]
    masks = kept & ((since < -np.ceil(guards / 2)) | (since > guards))
    sides = np.minimum((masks & after).sum(axis=1), (masks & ~after).sum(axis=1))
    possible = sides >= max(2, EDGE * count / 2)
    if not possible.any():
        return None
    masks, guards = masks[possible], guards[possible, 0]

    power = energy(series).sum(axis=0)
    strongest = series[:, power.argmax()].astype(complex)
    noise = np.median(np.sum(np.abs(np.diff(strongest, 2)) ** 2, axis=0)) / 5
    ridge = max(noise / (power.max() / count + _TINY), 1e-9) * np.eye(2 * terms)
    design = np.hstack([basis, basis * after[:, None]])
    weighted = design.T * masks[:, None]
    solvers = np.linalg.solve(weighted @ design + ridge, weighted)

    # The surface's path may be in another tap than the room's.
    rough_jump = series @ (basis[first] @ solvers[0, terms:])
    own = series[:, np.square(np.abs(rough_jump)).sum(axis=0).argmax()].astype(complex)
    misfit = energy((own - own @ solvers.mT @ design.T) * masks[:, None]).sum(axis=1)
    freedom = masks.sum(axis=1) - np.einsum("gtb,bt->g", solvers, design)
    floor = np.min(misfit / freedom) + _TINY

    def transition(guard: int) -> tuple[float, float]:
        """The middle of the switch and its settling time, from the blocks that are left out."""
        coefficients = own @ solvers[guard].T
        room, path = coefficients[:, :terms] @ basis.T, coefficients[:, terms:] @ basis.T
        progress = np.vecdot(path.T, (own - room).T).real / (energy(path.T) + _TINY)
        is_settled = masks[guard] | (np.abs(since) > guards[guard])
        progress = np.where(is_settled, after, progress.clip(0, 1))
        middle = np.clip(count - progress.sum(), 1, count - 1)
        return float(middle), float(np.sum((progress > 0.1) & (progress < 0.9)))

    best = int(np.argmin(misfit / floor - _GUARD_COST * masks.sum(axis=1)))
    # The end of an exponential passes for drift, and so leaves little residual.
    needed = _SETTLED * (transition(best)[1] - 1)
    best = max(best, min(int(np.searchsorted(guards, needed)), len(guards) - 1))
    solver, mask, (instant, settling) = solvers[best], masks[best], transition(best)

    weights = (basis[round(instant) - 1] + basis[round(instant)]) @ solver[terms:]
    weights /= weights @ after
    jump = series @ weights
    residual = (series - series @ solver.T @ design.T) * mask
    variance = energy(residual) / freedom[best] * (weights @ weights)
    snr = np.max(np.square(np.abs(jump)).sum(axis=0) / (variance.sum(axis=0) + _TINY))
    return _Fit(jump, variance.mean(axis=1), float(snr), instant, settling)
