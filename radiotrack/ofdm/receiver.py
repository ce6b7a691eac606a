"""From a rig's captures to calibrated channel responses.

A response comes out in √W: the channel's gain times the root of its stream's transmit power.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from radiotrack.channel.links import feed_of
from radiotrack.epoch import ACKNOWLEDGED, Epoch, Plan, Response
from radiotrack.errors import InputError
from radiotrack.ofdm.pilots import Pilot, design_pilot
from radiotrack.ofdm.switching import Jumps, SwitchSounder
from radiotrack.rig import Rig, Waveform
from radiotrack.rig.calibration import Calibration
from radiotrack.types import Bools, Complexes, Floats

Readbacks = Mapping[str, Mapping[str, str | float | int]]
"""By radio, the settings that it reported."""
_MOST_PERIODS = 1024
"""Of a slot between free-running radios. Over many more, neither the CFO nor the channel holds."""


class Expected(NamedTuple):
    """``[slot, stream]`` delay and Doppler in mid-capture, to be removed before the FFT."""

    delay_s: Floats
    doppler_hz: Floats


class Sounding(Protocol):
    """Whatever gives the response of a receiver in an epoch."""

    def __call__(self, receiver: str, epoch: Epoch, expected: Expected | None) -> Response:
        """``expected`` applies to timed captures alone."""


def rig_pilot(rig: Rig) -> Pilot:
    """The pilot that a rig sends."""
    return _pilot(rig.waveform, rig.streams)


@lru_cache(maxsize=8)
def _pilot(waveform: Waveform, streams: int) -> Pilot:
    return design_pilot(waveform.sample_rate_hz, waveform.period, waveform.bins(streams))


def pilot_level(pilot: Pilot) -> float:
    """The RMS of a stream, in DAC counts."""
    return float(np.sqrt((np.abs(pilot.symbols) ** 2).sum(-1).mean()))


def as_found(rig: Rig, readbacks: Readbacks) -> Rig:
    """The rig with each receiver's gain as read back, and only the calibration that fits it.

    A receiver that reported nothing, as in an imported capture, keeps its last calibration.
    """
    radios = dict(rig.radios)
    for name, radio in rig.receivers.items():
        fitting, gain_db = radio.calibrations, radio.gain_db
        if name in readbacks:
            unit = readbacks[name]
            gain_db = float(unit["receive_gain_db"])
            setting = str(unit["serial"]), float(unit["carrier_hz"]), gain_db
            fitting = tuple(
                each
                for each in fitting
                if each.fits(*setting) and each.channels >= min(radio.channels, 2)
            )
        kept = tuple(_at_the_rigs_rate(each, rig) for each in fitting[-1:])
        radios[name] = radio.model_copy(update={"calibrations": kept, "gain_db": gain_db})
    return rig.model_copy(update={"radios": radios})


def _at_the_rigs_rate(calibration: Calibration, rig: Rig) -> Calibration:
    """Without a passband that was measured through other filters."""
    passband = calibration.passband
    if passband is None or passband.fits(rig.waveform.sample_rate_hz, rig.bandwidth_hz):
        return calibration
    return calibration.model_copy(update={"passband": None})


class FeedStreams:
    """Which stream shows the switch of each of a rig's surfaces.

    Attributes:
        streams: By surface, that of the antenna that feeds it.
    """

    def __init__(self, rig: Rig) -> None:
        self._count = rig.streams
        self.streams = {name: feed_of(rig, name).streams.start for name in rig.surfaces}

    def switched(self, plan: Plan) -> Bools:
        """``[slot, stream]`` where a plan as applied changes a surface within the capture."""
        switched = np.zeros((len(plan.time_s), self._count), bool)
        for name, before in plan.before.items():
            changes, stream = (before != plan.profiles[name]).any(axis=1), self.streams[name]
            if (changes & switched[:, stream]).any():
                raise InputError(
                    f"{name} and another surface on the same feed switch in one slot, so their "
                    "jumps cannot be told apart: give each a feed, or switch them in turn"
                )
            switched[:, stream] |= changes
        return switched


class Receivers:
    """The :class:`Sounding` of captured IQ, for a rig that has been through :func:`as_found`."""

    def __init__(self, rig: Rig, pilot: Pilot) -> None:
        self._rig, self._level = rig, pilot_level(pilot)
        self._sounders = {
            name: SwitchSounder(pilot, rig.waveform.carrier_hz) for name in rig.receivers
        }
        self._equalisers: dict[str, Complexes] = {}

    @cached_property
    def feeds(self) -> FeedStreams:
        """Of the rig's surfaces."""
        return FeedStreams(self._rig)

    def jumps(self, receiver: str, epoch: Epoch) -> Jumps:
        """Of captures that span a switch, before they are scaled and calibrated."""
        capture, plan = epoch.captures[receiver], epoch.plan
        told = self.feeds.switched(plan), plan.notes.get(ACKNOWLEDGED)
        return self._sounders[receiver].jumps(capture, plan.time_s, *told)

    def __call__(self, receiver: str, epoch: Epoch, expected: Expected | None) -> Response:
        """Synchronise as the rig's coherence allows, then scale and calibrate."""
        sounder, radio = self._sounders[receiver], self._rig.radios[receiver]
        capture, time_s = epoch.captures[receiver], epoch.plan.time_s
        match self._rig.coherence(receiver):
            case _ if epoch.plan.before:
                response = self.jumps(receiver, epoch).response
            case "timed":
                response = sounder.timed(
                    capture, time_s, **(expected._asdict() if expected else {})
                )
            case "sequence":
                response = sounder.sequence(capture, time_s)
            case "free":
                iq = capture.iq[:, :, : _MOST_PERIODS * self._rig.waveform.period]
                response = sounder.free(replace(capture, iq=iq), time_s)

        scale = float(self._level / radio.counts_per_root_watt(radio.gain_db))
        values, variance = response.values * scale, response.noise_variance * scale**2
        for calibration in radio.calibrations:
            second = calibration.response(response.frequency_hz)
            values[:, 1:2] /= second
            variance[:, 1:2] /= np.mean(np.abs(second) ** 2)
            if calibration.passband is not None:
                if receiver not in self._equalisers:
                    self._equalisers[receiver] = 1 / calibration.passband.response(
                        response.frequency_hz
                    )
                values *= self._equalisers[receiver]
                variance *= np.mean(np.abs(self._equalisers[receiver]) ** 2)
        return replace(response, values=values, noise_variance=variance)
