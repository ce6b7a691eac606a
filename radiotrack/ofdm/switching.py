"""The jump in the channel at the instant that a surface switches, from a capture that spans it.

Each period of the pilot gives the channel once. On one subcarrier of one stream::

    y(t) = room(t) + step(t − t₀) · jump(t) + noise

``room`` is all that does not switch. It and ``jump`` drift as the receiver moves, so each is taken
as a Gaussian process whose Doppler spectrum is flat up to a top speed. That is a short series of
Slepian sequences, as in Zemen and Mecklenbräuker, "Time-variant channel estimation using discrete
prolate spheroidal sequences". ``t₀`` is found by a generalised likelihood ratio test (GLRT), and
``jump(t₀)`` is the Wiener estimate, scaled to have no bias. It fits as much drift as the SNR shows.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from radiotrack.channel.paths import phasor
from radiotrack.epoch import Capture, Fault, Response
from radiotrack.errors import InputError
from radiotrack.estimation.significance import FALSE_ALARM, SIGMAS
from radiotrack.ofdm.demodulation import dc_offset, energy
from radiotrack.ofdm.pilots import Pilot
from radiotrack.ofdm.quality import FEWEST_FOR_NOISE, Repetition
from radiotrack.ofdm.sounder import Sounder
from radiotrack.rig.switching import FEWEST_PERIODS
from radiotrack.types import SPEED_OF_LIGHT_MPS, TINY, Bools, Complexes, Floats, Ints

EDGE = 0.08
"""The share of a capture, at either end, in which a switch counts as missed."""

_TOP_SPEED_MPS = 1.5  # brisk walking
_MOST_BLOCKS = 128  # longer captures are averaged down to this many values in time
_MISS_PRIOR = 0.05  # the share of switches that is expected to miss
_MEMORY = 32  # jumps of each stream
_ROUGH = 3.0  # times the usual change between periods
_MOST_ROUGH = 0.3  # of the periods, beyond which a capture is given up to interference
_GUARDS = np.array([1, 2, 3, 5, 8, 12, 18]) / 96  # of a capture, tried as the settling time
_GUARD_COST = 3.0  # noise variances that leaving one more period out must save
_SETTLED = 2.5  # times from 10% to 90%, after which a single pole is within 0.3%
_LEAST_SLIP_S = 100e-9  # a smaller change of delay may be the surface's path taking over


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

    def __init__(self, pilot: Pilot, carrier_hz: float) -> None:
        super().__init__(pilot, carrier_hz)
        # The carrier offset takes up the Doppler of one path, and another may have the opposite.
        self._doppler = 2 * _TOP_SPEED_MPS * carrier_hz / SPEED_OF_LIGHT_MPS / self._spacing_hz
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
        slots, streams, count, channels, _ = taps.shape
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
            values[slot, :, stream] = fit.jump
            variance[slot, stream], assumed[slot, stream] = fit.variance, fit.instant
            if fit.snr > _threshold(count):
                instant[slot, stream], settling[slot, stream] = fit.instant, fit.settling

        have = np.isfinite(assumed)
        none = ~have.any(axis=1)
        faults |= (none & ((faults | capture.faults) == 0)) * int(Fault.NO_SWITCH)
        middle = np.where(none, count / 2, np.nansum(assumed, axis=1) / have.sum(axis=1).clip(1))
        values, noise = fft.fft(values, norm="ortho", overwrite_x=True), variance.max(axis=1)
        noise = np.maximum(noise, _roughness(values).max(axis=2) - noise)
        if none.any():
            changes = np.abs(np.diff(taps[none], axis=2)) ** 2
            noise[none] = changes.sum(axis=2).mean(axis=(1, 3)) / count**2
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
            self._offset = median(offsets[faults == 0].tolist())
        return result

    def _taps(
        self, periods: Complexes, offset: float, size: int
    ) -> tuple[Complexes, Floats, Bools, Ints]:
        """The channel in each block of ``size`` periods, with both clocks' offsets removed.

        Returns:
            ``[slot, stream, block, channel, tap]``, a unitary transform of the subcarriers that
            gathers a path into a few taps; ``[slot]`` carrier offsets in subcarriers;
            ``[slot, block]`` true where a block is steady; and ``[slot]`` faults.
        """
        slots, channels, count, period = periods.shape
        periods -= dc_offset(periods, offset)[..., None, None]
        offsets = Repetition.of(periods).offset_near(offset)
        periods = periods * phasor(-offsets[:, None] * np.arange(period) / period)[:, None, None]
        received = self._filter.pick(fft.fft(periods, norm="forward", overwrite_x=True))
        cycles = offsets[:, None, None] * (count / 2 - np.arange(count))[:, None]
        received *= self._ramps(cycles * self._drift_per_offset, cycles)[:, None]
        if size > 1:
            count //= size
            received = received[:, :, : count * size].reshape(slots, channels, count, size, -1)
            received = received.mean(axis=3).reshape(slots, channels, count, *self._inverse.shape)

        eighth = count // 8
        ends = np.array([received[:, :, :eighth].sum(2), received[:, :, -eighth:].sum(2)]) / eighth
        match = self._filter.match(np.concatenate(list(ends), axis=1))
        received *= (self._inverse * self._advance(match.start))[:, None, None]
        taps = fft.ifft(received.transpose(0, 3, 2, 1, 4), norm="ortho")

        smooth = _is_smooth(taps, self._doppler * size)
        turn = _turn_per_block(taps, smooth, eighth)
        turns = phasor(-turn[:, None] * (np.arange(count) - count / 2))
        taps *= turns[:, None, :, None, None]
        offsets = offsets + turn / size
        # A period that holds a switch leaks into every stream. It is unlike both its neighbours.
        kept = np.zeros((slots, count), bool)
        kept[:, 1:] = smooth
        kept[:, :-1] |= smooth

        faults = self._has_slipped(ends) * int(Fault.LOST_SAMPLES)
        faults[count - kept.sum(axis=1) > _MOST_ROUGH * count] = Fault.INTERFERENCE
        faults[match.score < self._filter.threshold(self._false_alarm)] = Fault.NO_FRAME
        return taps, offsets, kept, faults

    def _has_slipped(self, ends: Complexes) -> Bools:
        """``[slot]`` whether lost samples, which would pass for a jump, have moved the pilot.

        Args:
            ends: ``[2, slot, channel, stream, subcarrier]`` at the start and the end of a capture.
        """
        ratio = ends[1] * ends[0].conj()
        power = self._filter.delay_power(ratio).sum(axis=-2)
        is_clear = power.max(axis=-1) > 0.5 * ratio.shape[-1] * energy(ratio).sum(axis=(1, 2))
        least = max(0.7, _LEAST_SLIP_S * self.pilot.sample_rate_hz)
        return is_clear & (np.abs(self._peak_delay(power)) > least)

    def _fits(
        self, taps: Complexes, kept: Bools, basis: Floats, wanted: Bools, late: Bools
    ) -> dict[tuple[int, int], _Fit]:
        """By slot and stream, the jumps that are to be reported."""
        count, places = taps.shape[2], [(slot, at) for slot, at in np.argwhere(wanted).tolist()]
        if not places:
            return {}
        series, kept, threshold = taps[wanted], kept[np.nonzero(wanted)[0]], _threshold(count)
        scores = _step_scores(series, kept, basis)
        firsts, is_plain = scores.argmax(axis=1), scores.max(axis=1) > threshold
        is_inside = (firsts / count >= EDGE) & (firsts / count <= 1 - EDGE)

        def fitted(rows: list[int]) -> list[tuple[int, _Fit]]:
            found = _fit_jumps(series[rows], kept[rows], basis, firsts[rows]) if rows else []
            return [(row, fit) for row, fit in zip(rows, found, strict=True) if fit]

        fits = {}
        for row, fit in fitted(np.flatnonzero(is_plain & is_inside).tolist()):
            fits[places[row]] = fit
            self._seen[places[row][1]].append((fit.snr, fit.instant))
        faint = [row for row, (slot, _) in enumerate(places) if not (is_plain[row] or late[slot])]
        firsts[faint] = [self._likeliest(places[row][1], scores[row]) for row in faint]
        for row, fit in fitted(faint):
            if not self._has_missed(places[row][1], series[row], fit, threshold):
                fits[places[row]] = fit._replace(snr=0.0)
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
        level = _power(series).mean(axis=0).max() / (fit.variance.sum() + TINY)
        usual = np.array([snr for snr, _ in self._seen[stream]] or [float(level) / 10])
        return bool(np.mean(-np.expm1(-threshold / (usual + TINY))) < _MISS_PRIOR)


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


def _roughness(values: Complexes) -> Floats:
    """``[...]`` the variance of what is white over ``[..., subcarrier]``, as no path is.

    A receiver's IQ image turns at twice the carrier offset. Where that is near a multiple of the
    subcarriers' spacing it passes for drift, so it is in a jump and not in the residual.
    """
    if values.shape[-1] < FEWEST_FOR_NOISE:
        return np.zeros(values.shape[:-1])
    return np.median(np.abs(np.diff(values, 2)) ** 2, axis=-1) / (6 * np.log(2))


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
    return float(special.stdtrit(3 * count // 4, FALSE_ALARM / count / 2) ** 2)


def _is_smooth(taps: Complexes, doppler: float) -> Bools:
    """``[slot, block − 1]`` where noise and drift explain the change between blocks.

    The common turn is judged apart from the rest: phase noise makes it vary far more than a sum
    over many entries does.
    """
    blocks = taps.reshape(*taps.shape[:3], -1).astype(complex)
    power = energy(blocks).sum(axis=1)
    correlation = np.vecdot(blocks[:, :, :-1], blocks[:, :, 1:]).sum(axis=1)
    pair = power[:, :-1] + power[:, 1:]
    rest, drift_rad = pair - 2 * np.abs(correlation), 2 * np.pi * doppler
    turn = np.angle(correlation)
    turn = np.abs(turn - _quantile(turn, 0.5))
    turn_std = _quantile(turn, 0.5) / special.ndtri(0.75)
    return (rest <= _ROUGH * _quantile(rest, 0.25) + drift_rad**2 * pair / 2) & (
        turn <= SIGMAS * turn_std + drift_rad
    )


def _turn_per_block(taps: Complexes, smooth: Bools, longest: int) -> Floats:
    """``[slot]`` cycles, from neighbouring blocks and then from ones far apart.

    Only blocks with no rough change between them are compared.
    """
    slots, streams, count = taps.shape[:3]
    blocks, rough = taps.reshape(slots, streams, count, -1), np.zeros((slots, count), int)
    np.cumsum(~smooth, axis=1, out=rough[:, 1:])
    turn, conjugates = np.zeros(slots), blocks.conj()
    for lag in (1, longest):
        usable = (rough[:, lag:] == rough[:, :-lag]).astype(np.complex64)[:, None, None]
        correlation = (usable @ (conjugates[:, :, :-lag] * blocks[:, :, lag:])).astype(complex)
        total = (correlation * np.abs(correlation)).sum(axis=(1, 2, 3))
        turn += np.angle(total * np.exp(-2j * np.pi * turn * lag)) / (2 * np.pi * lag)
    return turn


def _step_scores(series: Complexes, kept: Bools, basis: Floats) -> Floats:
    """``[fit, block]`` the GLRT of a step that starts there against drift alone, as a squared t.

    Args:
        series: ``[fit, block, channel, tap]``. Each tap is held against its own noise.
        kept: ``[fit, block]``.
    """

    def from_there_on(values: Any) -> Any:
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]

    mask = kept.astype(float)[..., None]
    drift = np.linalg.qr(basis * mask)[0] * mask
    tails = from_there_on(drift)
    step = from_there_on(mask)[..., 0] - np.vecdot(tails, tails)
    rest = series * mask.astype(np.complex64)[..., None]
    for _ in range(2):  # the second takes out what single precision left of a strong room
        rest -= _combined(drift, _combined(drift.mT, rest))
    shares = _power(from_there_on(rest)) / (_power(rest).sum(axis=1, keepdims=True) + TINY)
    share = shares.max(axis=-1) / np.maximum(step, 1e-6)
    freedom = kept.sum(axis=1, keepdims=True) - basis.shape[1] - 1
    return freedom * share / np.maximum(1 - share, 1e-9)


def _fit_jumps(series: Complexes, kept: Bools, basis: Floats, first: Ints) -> list[_Fit | None]:
    """The jumps in ``[fit, block, channel, tap]`` that start at ``[fit]`` blocks.

    Blocks are left out about each for as long as that lowers the residual, since a surface takes
    an unknown time to settle. Every such guard is tried at once. A jump needs both its sides.
    """
    (count, terms), fits = basis.shape, np.arange(len(series))
    since = (np.arange(count) - first[:, None] + 0.5)[:, None]
    after, guards = since > 0, np.array(sorted(set(np.ceil(_GUARDS * count))))[:, None]
    masks = kept[:, None] & ((since < -np.ceil(guards / 2)) | (since > guards))
    used, used_after = masks.sum(axis=-1), (masks & after).sum(axis=-1)
    possible = np.minimum(used_after, used - used_after) >= max(2, EDGE * count / 2)

    power = _power(series).sum(axis=1)
    bends = np.diff(series[fits, :, :, power.argmax(axis=1)], 2, axis=1)
    noise = _quantile(energy(bends), 0.5) / 5
    ridge = np.maximum(noise / (power.max(axis=1, keepdims=True) / count + TINY), 1e-9)
    design = np.concatenate(
        [np.broadcast_to(basis, (len(fits), count, terms)), basis * after.mT], -1
    )
    weighted = np.ascontiguousarray(design.mT)[:, None] * masks[:, :, None].astype(float)
    inverse = np.linalg.inv(weighted @ design[:, None] + ridge[..., None, None] * np.eye(2 * terms))
    freedom = used - 2 * terms + ridge * np.trace(inverse, axis1=-2, axis2=-1)

    # The surface's path may be in another tap than the room's.
    rough = basis[first, None] @ inverse[:, 0, terms:] @ weighted[:, 0]
    tap = _power(_combined(rough, series))[:, 0].argmax(axis=1)
    own = series[fits, :, :, tap].astype(complex, order="C").view(float)[:, None]
    coefficients = inverse @ (weighted @ own)
    change, path = own - basis @ coefficients[:, :, :terms], basis @ coefficients[:, :, terms:]
    left, summed = change - path * after[..., None], np.ones(own.shape[-1])
    misfit = np.where(possible, np.vecdot(np.square(left) @ summed, masks), 1 / TINY)
    floor = (misfit / np.where(possible, freedom, 1)).min(axis=1, keepdims=True) + TINY

    # The blocks that are left out show the middle of the switch, and its settling time.
    progress = ((path * change) @ summed / (np.square(path) @ summed + TINY)).clip(0, 1)
    progress = np.where(masks | (np.abs(since) > guards), after, progress)
    settlings = ((progress > 0.1) & (progress < 0.9)).sum(axis=-1)
    best = np.argmin(misfit / floor - _GUARD_COST * used, axis=1)
    # The end of an exponential passes for drift, and so leaves little residual.
    needed = np.searchsorted(guards[:, 0], _SETTLED * (settlings[fits, best] - 1))
    chosen = fits, np.maximum(best, np.minimum(needed, possible.sum(axis=1) - 1))
    instants = (count - progress[chosen].sum(axis=-1)).clip(1, count - 1)

    solver, middles = inverse[chosen] @ weighted[chosen], np.rint(instants).astype(int)
    weights = (basis[middles - 1] + basis[middles])[:, None] @ solver[:, terms:]
    weights /= np.where(possible[:, :1], np.vecdot(weights, after), 1)[..., None]
    jumps = _combined(weights, series)[:, 0]
    unfitted = (np.eye(count) - design @ solver) * masks[chosen][..., None]
    squares = np.square(np.abs(_combined(unfitted, series))).sum(axis=1)
    gains = np.vecdot(weights, weights) / np.maximum(freedom[chosen], TINY)[:, None]
    variances = squares * gains[..., None]
    snrs = (_power(jumps) / (variances.sum(axis=1) + TINY)).max(axis=1)
    numbers = (each.astype(float).tolist() for each in (snrs, instants, settlings[chosen]))
    found = map(_Fit, jumps, variances.mean(axis=-1), *numbers)
    return [
        fit if has_sides else None for fit, has_sides in zip(found, possible[:, 0], strict=True)
    ]


def _combined(weights: Floats, series: Complexes) -> Complexes:
    """Real ``[..., row, block]`` weights times ``[fit, block, channel, tap]``, in real numbers."""
    parts = series.view(np.float32).reshape(*series.shape[:2], -1)
    combined = (weights.astype(np.float32) @ parts).view(np.complex64)
    return combined.reshape(len(series), -1, *series.shape[2:])


def _power(values: Complexes) -> Floats:
    """``[..., tap]`` of ``[..., channel, tap]``."""
    squares = np.square(np.abs(values))
    return sum(np.moveaxis(squares[..., 1:, :], -2, 0), squares[..., 0, :])


def _quantile(values: Floats, share: float) -> Floats:
    """``[..., 1]`` along the last axis, in a tenth of the time of ``np.quantile``."""
    place, ordered = share * (values.shape[-1] - 1), np.sort(values)
    below, above = ordered[..., math.floor(place), None], ordered[..., math.ceil(place), None]
    return below + (above - below) * (place % 1)
