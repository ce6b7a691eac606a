"""What each transmitter sends, and the samples that it makes at a receiver's input."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.emulator.frontend import FrontEnd, synthesise
from hil.emulator.latch import Within
from hil.emulator.link import Link
from hil.emulator.scene import Scene
from hil.radios.base import Tuning
from radiotrack.channel.budget import watts
from radiotrack.channel.paths import phasor
from radiotrack.limits import MAX_PERIOD, check_size
from radiotrack.ofdm.receiver import pilot_level, rig_pilot
from radiotrack.rig import Rig
from radiotrack.types import IQ, SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints

_EMPTY_BIN = 1e-3
"""Below this share of the strongest bin there is only the rounding of the DAC."""
_MAX_RATE_MISMATCH = 5e-3
"""Radios whose sample rates differ by more than this do not hear each other."""


@dataclass(frozen=True)
class _Transmission:
    """By channel, the bins that a repeating buffer fills and their amplitudes in DAC counts."""

    period: int
    bins: list[Ints]
    lines: list[Complexes]
    repeats: bool = True


class Air:
    """The signals of a rig's radios, through their oscillators and filters.

    Attributes:
        tunings: The settings of each radio.
    """

    def __init__(self, rig: Rig, scene: Scene, ends: Mapping[str, FrontEnd]) -> None:
        self._rig, self._downlinks, self._ends = rig, scene.environment.downlinks, ends
        self._pilot_level = pilot_level(rig_pilot(rig))
        self.tunings = {name: Tuning.of(rig, name) for name in rig.radios}
        self._sent: dict[str, _Transmission] = {}
        self._streams: dict[str, Callable[[int], IQ]] = {}

    @property
    def is_silent(self) -> bool:
        """Whether nothing is being sent."""
        return not self._sent

    def send(self, radio: str, iq: IQ, take: Callable[[int], IQ] | None = None) -> None:
        """Repeat ``[channel, sample, 2]``, or for each capture send what ``take`` gives."""
        self._sent[radio] = self._modulated(radio, iq, repeats=True)
        self._streams.pop(radio, None)
        if take is not None:
            self._streams[radio] = take

    def silence(self, radio: str) -> None:
        """End a radio's transmission, if it has one."""
        self._sent.pop(radio, None)
        self._streams.pop(radio, None)

    def heard(
        self, receiver: str, links: list[Link], samples: int, time_s: Floats, within: Within | None
    ) -> Complexes:
        """``[slot, channel, sample]`` in √W from every transmitter, before any noise."""
        rate_hz = self.tunings[receiver].sample_rate_hz
        signal = np.zeros((len(time_s), self._rig.radios[receiver].channels, samples), np.complex64)
        for sender, take in self._streams.items():
            self._sent[sender] = self._modulated(sender, take(samples), repeats=False)
        for sender in self._sent:
            mismatch = self.tunings[sender].sample_rate_hz / rate_hz - 1
            own = [link for link in links if link.transmitter == sender]
            if own and abs(mismatch) < _MAX_RATE_MISMATCH:
                signal += self._arrival(sender, receiver, own, samples, time_s, within)
        return signal

    def _modulated(self, radio: str, iq: IQ, *, repeats: bool) -> _Transmission:
        check_size("samples in a period", iq.shape[1], MAX_PERIOD)
        spectrum = self._ends[radio].modulate(iq[: self._rig.radios[radio].channels])
        filled = np.abs(spectrum) > _EMPTY_BIN * np.abs(spectrum).max()
        bins = np.rint(fft.fftfreq(iq.shape[1], 1 / iq.shape[1])).astype(int)
        return _Transmission(
            iq.shape[1],
            [bins[row] for row in filled],
            [line[row] for line, row in zip(spectrum, filled, strict=True)],
            repeats,
        )

    def clock_offset_s(self, sender: str, receiver: str, time_s: Floats) -> Floats:
        """The receiver's clock minus the sender's, which adds to every delay."""
        ours, theirs = self._ends[receiver], self._ends[sender]
        bias_s = ours.bias_s - theirs.bias_s
        if self._downlinks:
            bias_s += self._downlinks.clock_bias_s(sender, float(time_s.mean()))
        return bias_s + (ours.rate_error - theirs.rate_error) * time_s

    def _arrival(
        self,
        sender: str,
        receiver: str,
        links: list[Link],
        samples: int,
        time_s: Floats,
        within: Within | None,
    ) -> Complexes:
        """``[slot, channel, sample]`` in √W of one transmitter's signal."""
        sent, end = self._sent[sender], self._ends[receiver]
        theirs, ours = self.tunings[sender], self.tunings[receiver]
        rate_hz = ours.sample_rate_hz
        middle_s = time_s + samples / 2 / rate_hz
        offset_s = self.clock_offset_s(sender, receiver, middle_s)
        # A channel that is followed through the capture holds each path's own Doppler.
        rate_mps = np.zeros(1) if within else links[0].range_rate_mps
        slip = end.rate_error - self._ends[sender].rate_error + rate_mps / SPEED_OF_LIGHT_MPS
        beat_hz = theirs.carrier_hz * (1 - slip) - ours.carrier_hz
        if np.abs(beat_hz).max() > rate_hz / 2:
            return np.zeros(1, np.complex64)

        cycles = (theirs.carrier_hz - ours.carrier_hz) * middle_s - theirs.carrier_hz * offset_s
        if (coherence := self._rig.coherence(receiver)) != "timed":
            start, phase = end.rng.uniform(size=(2, len(time_s) if coherence == "free" else 1))
            offset_s, cycles = offset_s + start * sent.period / rate_hz, cycles + phase
        lag_s = (offset_s - time_s) % (sent.period / rate_hz)
        if not sent.repeats:  # its samples were taken for this capture
            lag_s = np.zeros_like(lag_s)

        rows = len(links[0].range_rate_mps) if within else len(time_s)
        spectrum = np.zeros((rows, self._rig.radios[receiver].channels, sent.period), np.complex64)
        for link in links:
            for stream, channel in enumerate(link.channels):
                if channel < len(sent.bins) and len(sent.bins[channel]):
                    bins = sent.bins[channel]
                    response = link.response(stream, bins, rate_hz / sent.period, lag_s, end.rng)
                    spectrum[..., bins] += response * sent.lines[channel]
        power_w = watts(self._rig.radios[sender].power_dbm + theirs.transmit_gain_db)
        spectrum *= (phasor(cycles) * (np.sqrt(power_w) / self._pilot_level))[:, None, None]
        if not (end.is_flat and self._ends[sender].is_flat):
            frequency_hz = fft.fftfreq(sent.period, 1 / rate_hz)
            spectrum *= self._ends[sender].passband(frequency_hz, theirs)
            spectrum *= end.passband(frequency_hz + beat_hz[:, None, None], ours)
        if spectrum.shape[1] > 1:
            spectrum[:, 1] *= end.second_channel(sent.period, ours)
        drift = 1 - theirs.sample_rate_hz / rate_hz * (1 - slip)
        signal = (within.synthesise if within else synthesise)(spectrum, drift, samples)
        signal *= end.rotation(self._ends[sender], beat_hz / rate_hz, samples, rate_hz)[:, None]
        return signal
