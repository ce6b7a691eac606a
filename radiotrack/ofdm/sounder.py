"""From captures of a pilot to the channel response, for each way in which radios keep time.

A value of 1 means that a stream arrives with as many ADC counts as it had DAC counts.
"""

from statistics import median

import numpy as np
from scipy import fft

from radiotrack.channel.paths import phasor
from radiotrack.epoch import Capture, Fault, Response
from radiotrack.errors import InputError
from radiotrack.ofdm import quality
from radiotrack.ofdm.demodulation import (
    WIDE_BAND,
    Ramps,
    dc_offset,
    demodulate,
    demodulate_band,
    energy,
    to_complex,
)
from radiotrack.ofdm.pilots import Pilot
from radiotrack.ofdm.sync import MAX_DRIFT, MatchedFilter, find_peak, rayleigh_score, wrap_delay
from radiotrack.types import Bools, Complexes, Floats, Ints

_SLOTS_SEARCHED = 3
_DC_OVERLAP = 0.3  # cycles in a capture, below which a subcarrier cannot be told from DC
_QUANTISATION_VARIANCE = 1 / 6
_SEARCH_ERROR = 0.03  # cycles in a capture, r.m.s., that a search leaves of the offset
_SETTLED = 2e-4  # cycles in a capture, whose leak between subcarriers is at −69 dB
_FEW_SLOTS = 4  # enough to show a path that shows in each


class Sounder:
    """Sounds one receiver's captures, each a whole number of periods long.

    It remembers the carrier offset and the noise floor, so give each receiver its own, and give it
    the epochs in order. The same epochs then give the same responses.

    Args:
        pilot: What is sent.
        carrier_hz: Ties the sample clock's drift to the carrier offset.
        false_alarm: Upper limit on the probability that a slot without the pilot is taken for one
            with it.
    """

    def __init__(self, pilot: Pilot, carrier_hz: float, *, false_alarm: float = 1e-6) -> None:
        if not (carrier_hz > 0 and 0 < false_alarm < 1):
            raise InputError("a sounder needs carrier_hz > 0 and 0 < false_alarm < 1")
        self.pilot = pilot
        self.carrier_hz = carrier_hz
        self._spacing_hz = pilot.sample_rate_hz / pilot.period
        self._drift_per_offset = self._spacing_hz / carrier_hz
        self._false_alarm = false_alarm / 2  # a slot is tested at the old offset and at a new one
        self._filter = MatchedFilter(pilot.period, pilot.subcarriers, pilot.symbols)
        self._frequency_hz = pilot.frequency_hz
        self._inverse = (1 / pilot.symbols).astype(np.complex64)
        self._noise_gain = float(np.mean(np.abs(self._inverse) ** 2))
        self._ramps = Ramps(pilot.subcarriers)
        taper = np.hanning(pilot.subcarriers.shape[1] + 2)[1:-1].astype(np.float32)
        self._taper = taper[pilot.subcarriers.argsort().argsort()]
        self._noise_bins = quality.NoiseBins(pilot.period, pilot.subcarriers, pilot.symbols)
        self._watchdog = quality.Watchdog()
        self._offset: float | None = None

    def free(self, capture: Capture, time_s: Floats) -> Response:
        """Sound slots that each have an unknown start and phase.

        Every slot is aligned so that its strongest arrival has no delay. Its phase is arbitrary,
        but common to its channels and streams. (Streams on every second subcarrier repeat within
        a period, and the sign between two such streams is arbitrary too.)

        Args:
            capture: Flagged further with ``NO_FRAME``, ``INTERFERENCE`` and ``LOST_SAMPLES``.
            time_s: ``[slot]`` start of each capture.
        """
        periods = self._periods(capture, time_s)
        response = None
        if self._offset is not None and periods.shape[2] > 1:
            response = self._free_at(periods, self._offset, capture, time_s)
        if response is None or not response.usable.any():
            found = self._search(periods)
            if found is not None or response is None:
                response = self._free_at(periods, found or 0.0, capture, time_s)
        if locked := sorted(response.cfo_hz[response.usable].tolist()):
            self._offset = locked[len(locked) // 2] / self._spacing_hz
        return response

    def timed(
        self,
        capture: Capture,
        time_s: Floats,
        delay_s: Floats | None = None,
        doppler_hz: Floats | None = None,
    ) -> Response:
        """Sound slots on the transmitter's clock. Nothing is detected, so any SNR will do.

        Args:
            capture: Its faults are passed on.
            time_s: ``[slot]`` start of each capture. A period starts at time 0.
            delay_s: ``[slot, stream]`` delay to remove, with its carrier phase, at the middle of
                each capture.
            doppler_hz: ``[slot, stream]`` Doppler to remove within each capture, from the carrier
                and the waveform alike. The phase at the middle is left as it is.
        """
        periods = self._periods(capture, time_s)
        shape = (len(periods), len(self._inverse))
        if doppler_hz is None:
            amplitudes = self._demodulate(periods, np.zeros(len(periods)))
            received = self._filter.pick(amplitudes)
        else:
            periods -= periods.mean(axis=(0, 2, 3), keepdims=True)
            offsets = np.broadcast_to(doppler_hz, shape).T / self._spacing_hz
            amplitudes, received = self._demodulate_streams(periods, offsets)
        delay = np.zeros(shape) + (0.0 if delay_s is None else delay_s)
        start_s = np.asarray(time_s, float)[:, None] - delay
        ramps = self._ramps(-self._spacing_hz * start_s, self.carrier_hz * delay)
        ramps *= self._inverse
        received *= ramps[:, None]
        noise = quality.pool_noise(self._noise_bins.variance(amplitudes), self._noise_bins.terms)
        return self._response(received, noise, capture, time_s, 0, np.zeros(len(periods)))

    def _demodulate_streams(
        self, periods: Complexes, offsets: Floats
    ) -> tuple[Complexes, Complexes]:
        """Each at its own ``[stream, slot]`` offsets.

        Returns:
            ``[slot, channel, bin]`` with the first stream in place, and
            ``[slot, channel, stream, subcarrier]``.
        """
        bins, drifts = self.pilot.subcarriers, offsets * self._drift_per_offset
        widths = np.ptp(bins, axis=-1)
        if len(bins) == 1 or widths.min() < WIDE_BAND or widths.max() > self.pilot.period / 2:
            each = [self._demodulate(periods, offset) for offset in offsets]
            picked = [one.take(own, axis=-1) for one, own in zip(each, bins, strict=True)]
            return each[0], np.stack(picked, axis=2)
        spectra = fft.fft(periods, norm="forward", overwrite_x=True)
        bands = [demodulate_band(spectra, *e) for e in zip(offsets, drifts, bins, strict=True)]
        amplitudes = spectra.mean(axis=2) if spectra.shape[2] > 1 else spectra[:, :, 0]
        amplitudes[..., bins[0]] = bands[0]
        return amplitudes, np.stack(bands, axis=2)

    def sequence(self, capture: Capture, time_s: Floats) -> Response:
        """Sound slots from one run of the receiver's clock, so that they stay coherent.

        One start, phase and offset are unknown. They are taken from the strongest path, which must
        be static and show in each slot: it is left with no delay and no Doppler.

        Args:
            capture: Flagged further as by :meth:`free`.
            time_s: ``[slot]`` start of each capture on the receiver's clock.
        """
        periods = self._periods(capture, time_s)
        response = None
        if self._offset is not None:
            response = self._sequence_near(periods, self._offset, capture, time_s)
            change = response.cfo_hz[0] / self._spacing_hz - self._offset
            if response.usable.sum() < 2 or abs(change) * periods.shape[2] > _SEARCH_ERROR:
                response = None
        if response is None:
            response = self._sequence_near(periods, self._search(periods) or 0.0, capture, time_s)
        is_locked = response.usable.sum() > 1
        self._offset = float(response.cfo_hz[0]) / self._spacing_hz if is_locked else None
        return response

    def _sequence_near(
        self, periods: Complexes, rough: float, capture: Capture, time_s: Floats
    ) -> Response:
        """From an offset that is as good as a search's."""
        slots, _, count, _ = periods.shape
        elapsed = (np.asarray(time_s, float) - time_s[0]) * self._spacing_hz  # in periods
        periods -= dc_offset(periods, rough)[..., None, None]
        offset, offsets = rough, np.full(slots, rough)
        amplitudes = self._demodulate(periods, offsets)
        faults, noise = self._faults_and_noise(periods, offsets, amplitudes)
        received = self._filter.pick(amplitudes) * self._inverse
        values = self._on_one_clock(received, offset, elapsed, count)
        faults |= self._is_absent(values, amplitudes) * int(Fault.NO_FRAME)
        sound = (faults | capture.faults) == 0
        if sound.sum() > 1:
            offset += self._offset_from_delays(values[sound], elapsed[sound], count)
            values = self._on_one_clock(received, offset, elapsed, count)
            offset += self._offset_from_phases(values[sound], elapsed[sound], count)
            offsets = np.full(slots, offset)
            if abs(offset - rough) * count > _SETTLED:
                amplitudes = self._demodulate(periods, offsets)
                noise = self._noise(periods, offsets, amplitudes)
                received = self._filter.pick(amplitudes) * self._inverse
            values = self._on_one_clock(received, offset, elapsed, count)
        if sound.any():
            mean = (sound / sound.sum()).astype(np.complex64) @ values.reshape(slots, -1)
            values *= self._advance(self._strongest_delay(mean.reshape(values.shape[1:])))
        return self._response(values, noise, capture, time_s, faults, offsets)

    def _periods(self, capture: Capture, time_s: Floats) -> Complexes:
        """The samples as ``[slot, channel, period, sample]``."""
        shape, period = capture.iq.shape, self.pilot.period
        if len(shape) != 4 or shape[3] != 2 or 0 in shape or np.shape(time_s) != shape[:1]:
            raise InputError(
                f"expected IQ as [slot, channel, sample, 2] and a time for each slot, "
                f"got {list(shape)} and {np.size(time_s)} times"
            )
        if shape[2] % period:
            raise InputError(f"{shape[2]} samples are not a whole number of periods of {period}")
        return to_complex(capture.iq).reshape(*shape[:2], -1, period)

    def _demodulate(self, periods: Complexes, offsets: Floats) -> Complexes:
        return demodulate(periods, offsets, offsets * self._drift_per_offset)

    def _advance(self, samples: Floats) -> Complexes:
        """``[..., stream, subcarrier]`` factors that take ``[...]`` delays away."""
        return self._ramps((samples / self.pilot.period)[..., None])

    def _search(self, periods: Complexes) -> float | None:
        """The offset, from the few slots that are likeliest to hold the pilot."""
        count = max(1, int(0.5 / (MAX_DRIFT * self.pilot.period + 1e-3)))
        periods = periods[:, :, :count] - periods.mean(axis=(0, 2, 3), keepdims=True)
        if periods.shape[2] > 1:
            repetition = quality.Repetition.of(periods)
            shared = np.abs(repetition.correlation.sum(axis=(1, 2)))
            order = np.argsort(-shared / (repetition.power.sum(axis=(1, 2)) + 1))
        else:  # the loudest slot may be a burst, so the middle one goes first
            order = np.argsort(energy(periods).sum(axis=(1, 2)))
            order = order[np.unique([len(order) // 2, len(order) - 1, 0])[::-1]]
        limit = MAX_DRIFT / self._drift_per_offset
        for slot in order[:_SLOTS_SEARCHED]:
            lock = self._filter.search(periods[slot], limit, self._false_alarm / _SLOTS_SEARCHED)
            if lock is not None:
                return lock.offset
        return None

    def _free_at(
        self, periods: Complexes, offset: float, capture: Capture, time_s: Floats
    ) -> Response:
        periods -= dc_offset(periods, offset)[..., None, None]
        repetition = quality.Repetition.of(periods) if periods.shape[2] > 1 else None
        offsets = repetition.offset_near(offset) if repetition else np.full(len(periods), offset)
        amplitudes = self._demodulate(periods, offsets)
        received = self._filter.pick(amplitudes)
        match = self._filter.match(received)
        faults, noise = self._faults_and_noise(periods, offsets, amplitudes, repetition)
        faults |= (match.score < self._filter.threshold(self._false_alarm)) * int(Fault.NO_FRAME)
        received *= (self._inverse * self._advance(match.start))[:, None]
        if abs(offset - round(offset)) * periods.shape[2] < _DC_OVERLAP:
            self._bridge(received, -round(offset))
        return self._response(received, noise, capture, time_s, faults, offsets)

    def _bridge(self, values: Complexes, subcarrier: int) -> None:
        """Replace the subcarrier that the offset has put on DC by the line through two others."""
        for stream, index in np.argwhere(self.pilot.subcarriers == subcarrier):
            distances = self.pilot.subcarriers[stream] - subcarrier
            nearest = np.argsort(np.abs(distances))[1:3]
            if len(nearest) == 2:
                weights = distances[nearest[::-1]] * [1, -1] / np.diff(distances[nearest])
                values[:, :, stream, index] = values[:, :, stream, nearest] @ weights

    def _faults_and_noise(
        self,
        periods: Complexes,
        offsets: Floats,
        amplitudes: Complexes,
        repetition: quality.Repetition | None = None,
    ) -> tuple[Ints, Floats]:
        kept = energy(amplitudes)
        if periods.shape[2] == 1:
            variance, terms = self._noise_bins.variance(amplitudes), self._noise_bins.terms
            noise = variance * self.pilot.period
            loud = self._watchdog.louder(noise[..., None], np.abs(kept - noise), terms)
            faults: Ints = np.where(loud.any(axis=(1, 2)), int(Fault.INTERFERENCE), 0)
            return faults, quality.pool_noise(variance, terms)
        slip = abs(float(offsets[0])) * self._drift_per_offset * self.pilot.period
        repetition = repetition or quality.Repetition.of(periods)
        faults = self._watchdog.faults(repetition, offsets, kept, slip)
        return faults, self._noise(periods, offsets, amplitudes)

    def _noise(self, periods: Complexes, offsets: Floats, amplitudes: Complexes) -> Floats:
        if periods.shape[2] == 1:
            return quality.pool_noise(self._noise_bins.variance(amplitudes), self._noise_bins.terms)
        return quality.noise_between_periods(periods, offsets, self.pilot.subcarriers.ravel())

    def _on_one_clock(
        self, received: Complexes, offset: float, elapsed: Floats, count: int
    ) -> Complexes:
        """Without the phase that the transmitter gained in ``[slot]`` periods."""
        ahead = elapsed + offset * self._drift_per_offset * (elapsed + count / 2)
        return received * self._ramps(-ahead[:, None], -offset * elapsed[:, None])[:, None]

    def _is_absent(self, values: Complexes, amplitudes: Complexes) -> Bools:
        """``[slot]`` where the pilot is not. Only a slot that lacks the common path is searched."""
        threshold = self._filter.threshold(self._false_alarm)
        peak = energy(np.vecdot(self._common_path(values), values).mT)
        is_absent = rayleigh_score(peak, values) < threshold
        if is_absent.any():
            match = self._filter.match(self._filter.pick(amplitudes[is_absent]))
            is_absent[is_absent] = match.score < threshold
        return is_absent

    def _common_path(self, values: Complexes) -> Complexes:
        """``[stream, subcarrier]`` the response of the path that is strongest over the slots."""
        few = values[:: -(-len(values) // _FEW_SLOTS)]
        return self._advance(-self._strongest_delay(few.reshape(-1, *values.shape[2:])))

    def _strongest_delay(self, values: Complexes) -> Floats:
        """``[...]`` delays in samples, nearest to 0, of ``[..., channel, stream, subcarrier]``."""
        return self._peak_delay(self._filter.delay_power(values).sum(axis=-2))

    def _peak_delay(self, power: Floats) -> Floats:
        """The same of ``[..., cell]`` powers against delay."""
        return wrap_delay(find_peak(power)[1], self._filter.repeat)

    def _offset_from_delays(self, values: Complexes, elapsed: Floats, count: int) -> float:
        """What is left of the offset, from how the delay walks. It is coarse but has no aliases."""
        half, searched = len(values) // 2, (_SEARCH_ERROR / count) ** 2
        early = np.arange(half)
        if 100 * searched * (np.ptp(elapsed) / len(elapsed)) ** 2 < 1:  # the phases will not alias
            early = early[:: -(-half // _FEW_SLOTS)]
        late = early + len(values) - half
        walks = self._strongest_delay(values[late] * values[early].conj()) / self.pilot.period
        errors = -walks / (elapsed[late] - elapsed[early]) / self._drift_per_offset
        # The search's own error, against the walk's, which is large when the slots are close.
        resolution = 0.01 / self.pilot.period / np.ptp(elapsed) / self._drift_per_offset
        walked = (2 * np.var(errors) + resolution**2) / len(errors)
        return float(median(errors.tolist()) * searched / (searched + walked))

    def _offset_from_phases(self, values: Complexes, elapsed: Floats, count: int) -> float:
        """What is left of the offset, from how the strongest path turns between slots."""
        gains = np.vecdot(self._common_path(values) * self._taper, values).reshape(len(values), -1)
        span = float(elapsed[-1] - elapsed[0])
        step, reach = 0.25 / span, 0.5 / max(median(np.diff(elapsed).tolist()), count)
        grid = np.arange(-reach, reach, step)
        error = float(grid[energy(phasor(-np.outer(grid, elapsed)) @ gains).argmax()])
        turns = -2j * np.pi * (elapsed - elapsed[0] - span / 2)
        moments = np.array([np.ones(len(turns)), turns, turns * turns])
        for _ in range(3):  # Newton's steps to the peak of the periodogram
            sums = moments * np.exp(turns * error) @ gains
            (_, slope, bend), (_, spread, _) = (sums[:2].conj() @ sums.T).real.tolist()
            error += slope / max(-bend - spread, abs(slope) / step, 1e-300)
        return error

    def _response(
        self,
        values: Complexes,
        noise: Floats,
        capture: Capture,
        time_s: Floats,
        faults: Ints | int,
        offsets: Floats,
    ) -> Response:
        samples = capture.iq.shape[2]
        noise = np.maximum(noise, _QUANTISATION_VARIANCE / samples, dtype=np.float64)
        return Response(
            values=values,
            frequency_hz=self._frequency_hz,
            time_s=np.asarray(time_s, float) + samples / 2 / self.pilot.sample_rate_hz,
            noise_variance=noise * self._noise_gain,
            faults=capture.faults | faults,
            cfo_hz=offsets * self._spacing_hz,
        )
