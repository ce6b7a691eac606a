"""From captures of a pilot to the channel response, for each way in which radios keep time.

A value of 1 means that a stream arrives with as many ADC counts as it had DAC counts.
"""

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.epoch import Capture, Fault, Response
from radiotrack.errors import InputError
from radiotrack.ofdm import quality
from radiotrack.ofdm.demodulation import dc_offset, demodulate, energy, to_complex
from radiotrack.ofdm.pilots import Pilot
from radiotrack.ofdm.sync import MatchedFilter, find_peak
from radiotrack.types import Complexes, Floats, Ints

_SLOTS_SEARCHED = 3
_OFFSET_MARGIN = 1.2
_DC_OVERLAP = 0.3  # cycles in a capture, below which a subcarrier cannot be told from DC
_QUANTISATION_VARIANCE = 1 / 6


class Sounder:
    """Sounds one receiver's captures, each a whole number of periods long.

    It remembers the carrier offset and the noise floor, so give each receiver its own, and give it
    the epochs in order. The same epochs then give the same responses.

    Args:
        pilot: What is sent.
        carrier_hz: Ties the sample clock's drift to the carrier offset.
        max_offset_ppm: Between the two crystals. The search reaches a fifth further.
        false_alarm: Upper limit on the probability that a slot without the pilot is taken for one
            with it.
    """

    def __init__(
        self,
        pilot: Pilot,
        carrier_hz: float,
        *,
        max_offset_ppm: float = 50.0,
        false_alarm: float = 1e-6,
    ) -> None:
        if not (carrier_hz > 0 and max_offset_ppm >= 0 and 0 < false_alarm < 1):
            raise InputError(
                "a sounder needs carrier_hz > 0, max_offset_ppm ≥ 0 and 0 < false_alarm < 1"
            )
        self.pilot = pilot
        self.carrier_hz = carrier_hz
        self._spacing_hz = pilot.sample_rate_hz / pilot.period
        self._drift_per_offset = self._spacing_hz / carrier_hz
        self._max_drift = _OFFSET_MARGIN * max_offset_ppm * 1e-6
        self._false_alarm = false_alarm / 2  # a slot is tested at the old offset and at a new one
        self._filter = MatchedFilter(pilot.period, pilot.subcarriers, pilot.symbols)
        self._frequency_hz = pilot.frequency_hz
        self._inverse = (1 / pilot.symbols).astype(np.complex64)
        self._noise_gain = float(np.mean(np.abs(self._inverse) ** 2))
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
            amplitudes, bins = self._demodulate(periods, offsets[0]), self.pilot.subcarriers
            others = [
                demodulate(periods, offset, offset * self._drift_per_offset, own)
                for offset, own in zip(offsets[1:], bins[1:], strict=True)
            ]
            received = np.stack([amplitudes.take(bins[0], axis=-1), *others], axis=2)
        delay = np.broadcast_to(0.0 if delay_s is None else delay_s, shape)[..., None]
        start_s = np.asarray(time_s, float)[:, None, None] - delay
        cycles = self.carrier_hz * delay - self._frequency_hz * start_s
        values = received * (self._inverse * phasor(cycles))[:, None]
        noise = quality.pool_noise(*self._noise_within_period(amplitudes))
        return self._response(values, noise, capture, time_s, 0, np.zeros(len(periods)))

    def sequence(self, capture: Capture, time_s: Floats) -> Response:
        """Sound slots from one run of the receiver's clock, so that they stay coherent.

        One start, phase and offset are unknown. They are taken from the strongest path, which must
        be static and show in each slot: it is left with no delay and no Doppler.

        Args:
            capture: Flagged further as by :meth:`free`.
            time_s: ``[slot]`` start of each capture on the receiver's clock.
        """
        periods = self._periods(capture, time_s)
        elapsed = (np.asarray(time_s, float) - time_s[0]) * self._spacing_hz  # in periods
        offset = self._search(periods) or 0.0
        periods -= dc_offset(periods, offset)[..., None, None]
        offsets = np.full(len(periods), offset)
        amplitudes = self._demodulate(periods, offsets)
        faults = self._faults(periods, offsets, amplitudes)
        present = self._filter.match(self._filter.pick(amplitudes)).score
        faults = faults | (present < self._filter.threshold(self._false_alarm)) * Fault.NO_FRAME
        sound = (faults | capture.faults) == 0
        if sound.sum() > 1:
            for estimate in (self._offset_from_delays, self._offset_from_phases):
                values = self._on_one_clock(amplitudes, offsets, elapsed, periods.shape[2])
                offsets = offsets + estimate(values[sound], elapsed[sound], periods.shape[2])
                amplitudes = self._demodulate(periods, offsets)
        values = self._on_one_clock(amplitudes, offsets, elapsed, periods.shape[2])
        if sound.any():
            values *= self._advance(self._strongest_delay(values[sound].mean(axis=0)))
        noise = self._noise(periods, offsets, amplitudes)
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
        return phasor(self.pilot.subcarriers * (samples / self.pilot.period)[..., None, None])

    def _search(self, periods: Complexes) -> float | None:
        """The offset, from the few slots that are likeliest to hold the pilot."""
        count = max(1, int(0.5 / (self._max_drift * self.pilot.period + 1e-3)))
        periods = periods[:, :, :count] - periods.mean(axis=(0, 2, 3), keepdims=True)
        if periods.shape[2] > 1:
            repetition = quality.Repetition.of(periods)
            shared = np.abs(repetition.correlation.sum(axis=(1, 2)))
            order = np.argsort(-shared / (repetition.power.sum(axis=(1, 2)) + 1))
        else:  # the loudest slot may be a burst, so the middle one goes first
            order = np.argsort(energy(periods).sum(axis=(1, 2)))
            order = order[np.unique([len(order) // 2, len(order) - 1, 0])[::-1]]
        limit = self._max_drift / self._drift_per_offset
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
        faults = self._faults(periods, offsets, amplitudes, repetition)
        faults |= (match.score < self._filter.threshold(self._false_alarm)) * int(Fault.NO_FRAME)
        received *= (self._inverse * self._advance(match.start))[:, None]
        if abs(offset - round(offset)) * periods.shape[2] < _DC_OVERLAP:
            self._bridge(received, -round(offset))
        noise = self._noise(periods, offsets, amplitudes)
        return self._response(received, noise, capture, time_s, faults, offsets)

    def _bridge(self, values: Complexes, subcarrier: int) -> None:
        """Replace the subcarrier that the offset has put on DC by the line through two others."""
        for stream, index in np.argwhere(self.pilot.subcarriers == subcarrier):
            distances = self.pilot.subcarriers[stream] - subcarrier
            nearest = np.argsort(np.abs(distances))[1:3]
            if len(nearest) == 2:
                weights = distances[nearest[::-1]] * [1, -1] / np.diff(distances[nearest])
                values[:, :, stream, index] = values[:, :, stream, nearest] @ weights

    def _faults(
        self,
        periods: Complexes,
        offsets: Floats,
        amplitudes: Complexes,
        repetition: quality.Repetition | None = None,
    ) -> Ints:
        kept = energy(amplitudes)
        if periods.shape[2] == 1:
            noise, terms = self._noise_within_period(amplitudes)
            noise = noise * self.pilot.period
            loud = self._watchdog.louder(noise[..., None], np.abs(kept - noise), terms)
            return np.where(loud.any(axis=(1, 2)), int(Fault.INTERFERENCE), 0)
        slip = abs(float(offsets[0])) * self._drift_per_offset * self.pilot.period
        repetition = repetition or quality.Repetition.of(periods)
        return self._watchdog.faults(repetition, offsets, kept, slip)

    def _noise(self, periods: Complexes, offsets: Floats, amplitudes: Complexes) -> Floats:
        if periods.shape[2] == 1:
            return quality.pool_noise(*self._noise_within_period(amplitudes))
        return quality.noise_between_periods(periods, offsets, self.pilot.subcarriers.ravel())

    def _noise_within_period(self, amplitudes: Complexes) -> tuple[Floats, int]:
        return quality.noise_within_period(amplitudes, self.pilot.subcarriers, self.pilot.symbols)

    def _on_one_clock(
        self, amplitudes: Complexes, offsets: Floats, elapsed: Floats, count: int
    ) -> Complexes:
        """Values without the phase that the transmitter gained in ``elapsed`` periods."""
        drift = offsets * self._drift_per_offset
        ahead = (elapsed + drift * (elapsed + count / 2))[:, None, None]
        cycles = self.pilot.subcarriers * ahead + (offsets * elapsed)[:, None, None]
        return self._filter.pick(amplitudes) * (self._inverse * phasor(-cycles))[:, None]

    def _strongest_delay(self, values: Complexes) -> Floats:
        """``[...]`` delays in samples, nearest to 0, of ``[..., channel, stream, subcarrier]``."""
        _, delay = find_peak(self._filter.delay_power(values).sum(axis=-2))
        repeat = self._filter.repeat
        return (delay + repeat / 2) % repeat - repeat / 2

    def _offset_from_delays(self, values: Complexes, elapsed: Floats, count: int) -> float:
        """What is left of the offset, from how the delay walks. It is coarse but has no aliases."""
        half = len(values) // 2
        walks = self._strongest_delay(values[-half:] * values[:half].conj()) / self.pilot.period
        errors = -walks / (elapsed[-half:] - elapsed[:half]) / self._drift_per_offset
        # The search's own error, against the walk's, which is large when the slots are close.
        searched = (0.03 / count) ** 2
        resolution = 0.01 / self.pilot.period / np.ptp(elapsed) / self._drift_per_offset
        walked = 2 * np.var(errors) / half + resolution**2 / half
        return float(np.median(errors) * searched / (searched + walked))

    def _offset_from_phases(self, values: Complexes, elapsed: Floats, count: int) -> float:
        """What is left of the offset, from how the strongest path turns between slots."""
        delay = self._strongest_delay(values.reshape(-1, *values.shape[2:]))
        taper = np.hanning(values.shape[-1] + 2)[1:-1][self.pilot.subcarriers.argsort().argsort()]
        gains = (values * (self._advance(delay) * taper)).sum(axis=-1).reshape(len(values), -1)
        step = 0.25 / np.ptp(elapsed)
        reach = 0.5 / max(float(np.median(np.diff(elapsed))), count)
        error, grid = 0.0, np.arange(-reach, reach, step)
        for _ in range(5):
            power = energy(phasor(-np.outer(error + grid, elapsed)) @ gains)
            error += float(grid[power.argmax()])
            grid, step = np.linspace(-step, step, 11), step / 5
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
