"""Channel responses straight from the propagation model, for studies.

This skips modulation, the converters and synchronisation. It keeps thermal noise, the clocks'
offsets, and the unknown phase of captures that are not timed, but not their unknown start. Where
captures span a switch it keeps their timeline too, and knows which switches missed.
"""

from dataclasses import replace

import numpy as np

from hil.devices.switching import Switcher
from hil.emulator.client import EmulatorClient
from hil.emulator.core import Emulator
from hil.emulator.latch import Switch
from hil.emulator.link import Link
from hil.emulator.randomness import complex_normal
from hil.emulator.service import Service
from hil.surfaces.base import as_wired
from hil.surfaces.zeromq import ZmqController
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Capture, Epoch, Fault, Plan, Response
from radiotrack.ofdm.receiver import Expected, FeedStreams
from radiotrack.ofdm.switching import EDGE
from radiotrack.rig.switching import transfer_s
from radiotrack.types import Complexes, Floats

_SIDE_COST = 20.0
"""The variance of a drifting channel at the end of a stretch, over that of a still one's mean. The
sounder has about this at the bench's SNR."""
_NONE = np.empty(0)
UNREAD = Response(np.empty(0, complex), _NONE, _NONE, _NONE, np.empty(0, int), _NONE)
"""The response for a study that hands a system its measurements by other means."""


class Shortcut:
    """Stands in for both the devices and the sounding of a run.

    Args:
        jumps: Where captures span a switch, give its jump. If not, give the whole channel.
    """

    def __init__(self, emulator: Emulator, *, jumps: bool = True) -> None:
        self._emulator = emulator
        self._bins = emulator.rig.bins
        self._frequency_hz = self._bins * emulator.rig.waveform.spacing_hz
        self._jumps = _Jumps(emulator) if jumps and emulator.rig.timing.switched else None

    def execute(self, plan: Plan) -> tuple[Plan, dict[str, Capture]]:
        """Set the surfaces and beams. There are no samples."""
        if self._jumps and plan.profiles:
            return self._jumps.execute(plan)
        emulator, taken = self._emulator, {}
        for name, profiles in plan.profiles.items():
            surface = emulator.rig.surfaces[name]
            taken[name] = as_wired(surface, emulator.apply(name, as_wired(surface, profiles)))
        for name, beams in plan.beams.items():
            emulator.steer(name, beams)
        return replace(plan, profiles=taken), {}

    def __call__(self, receiver: str, epoch: Epoch, expected: Expected | None) -> Response:
        """What an ideal sounder would give for the plan last executed."""
        if self._jumps and epoch.plan.before:
            return self._jumps.response(receiver, epoch.plan)
        emulator = self._emulator
        rig, rng = emulator.rig, emulator.ends[receiver].rng
        time_s = epoch.plan.time_s + rig.waveform.capture_s / 2
        links, extra_density = emulator.links(receiver, time_s)
        variance = emulator.response_noise(receiver, extra_density)
        values = complex_normal(rng, (*variance.shape, *self._frequency_hz.shape))
        values *= np.sqrt(variance)[..., None, None]

        coherence, spacing_hz = rig.coherence(receiver), rig.waveform.spacing_hz
        unknown = np.zeros(1)
        if coherence != "timed":
            unknown = rng.uniform(size=len(time_s) if coherence == "free" else 1)
        for link in links:
            offset_s: Floats = np.zeros(len(time_s))
            if coherence == "timed":
                offset_s = emulator.air.clock_offset_s(link.transmitter, receiver, time_s)
            amplitude = np.sqrt(rig.radios[link.transmitter].power_w)
            for index, channel in enumerate(link.channels):
                stream = rig.streams_of(link.transmitter).start + channel
                delay_s = offset_s - (expected.delay_s[:, stream] if expected else 0)
                turn = amplitude * phasor(unknown - rig.waveform.carrier_hz * delay_s)
                response = link.response(index, self._bins[stream], spacing_hz, delay_s, rng)
                values[:, :, stream] += turn[:, None, None] * response
        none = np.zeros(len(time_s))
        return Response(values, self._frequency_hz, time_s, variance, none.astype(np.uint8), none)


class _Jumps:
    """The shortcut for captures that span a switch."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator, self._feeds = emulator, FeedStreams(emulator.rig)
        service = Service(emulator)
        client = EmulatorClient(service)
        controllers = {name: ZmqController(name, service) for name in emulator.rig.surfaces}
        self._switcher = Switcher(emulator.rig, controllers, client, client)
        self._switches: list[dict[str, Switch]] = []

    def execute(self, plan: Plan) -> tuple[Plan, dict[str, Capture]]:
        """Keep to the devices' timeline, and note when each surface really switched."""
        self._switches.clear()
        return self._switcher.execute(plan, self._take)

    def _take(self) -> dict[str, Capture]:
        emulator, rig = self._emulator, self._emulator.rig
        self._switches.append({name: emulator.last_switch(name) for name in rig.surfaces})
        for name in rig.receivers:
            end_s = float(emulator.time.start_burst(name)[0]) + rig.waveform.capture_s
            emulator.time.occupy(end_s + transfer_s(rig, name, rig.waveform.samples))
        return {}

    def response(self, receiver: str, plan: Plan) -> Response:
        """The jumps of the plan last executed."""
        emulator, rig = self._emulator, self._emulator.rig
        rng, capture_s = emulator.ends[receiver].rng, rig.waveform.capture_s
        slots, channels = len(plan.time_s), rig.radios[receiver].channels
        switched = self._feeds.switched(plan)
        shares = np.full(switched.shape, np.nan)
        jumps = []
        for name, stream in self._feeds.streams.items():
            for slot in np.flatnonzero(switched[:, stream]).tolist():
                switch = self._switches[slot][name]
                share = (switch.time_s - plan.time_s[slot]) / capture_s
                if EDGE <= share <= 1 - EDGE and not switch.is_over(plan.time_s[slot]):
                    shares[slot, stream] = share
                    jumps.append((slot, stream, name))

        values = np.zeros((slots, channels, *rig.bins.shape), np.complex64)
        density = np.zeros((slots, channels))
        together = [[each] for each in jumps] if emulator.scene.environment.fades else [jumps]
        for group in filter(None, together):
            links, noise = self._either_side(receiver, group)
            responses = self._by_stream(links)
            for index, (slot, stream, _) in enumerate(group):
                values[slot, :, stream] = responses[stream][2 * index + 1]
                values[slot, :, stream] -= responses[stream][2 * index]
                density[slot] = noise[2 * index]

        found = np.isfinite(shares)
        shares = np.where(found, shares, 0.5)
        cost = np.where(found, _SIDE_COST * (1 / shares + 1 / (1 - shares)), 1).max(axis=1)
        variance = emulator.response_noise(receiver, density) * cost[:, None]
        values *= phasor(rng.uniform(size=(slots, 1, 1, 1)))
        values += found[:, None, :, None] * complex_normal(
            rng, values.shape, variance[..., None, None]
        )
        any_found = found.any(axis=1)
        mean = np.where(any_found, (shares * found).sum(axis=1) / found.sum(axis=1).clip(1), 0.5)
        faults = np.where(any_found, 0, int(Fault.NO_SWITCH))
        frequency_hz = rig.bins * rig.waveform.spacing_hz
        time_s = plan.time_s + mean * capture_s
        return Response(values, frequency_hz, time_s, variance, faults, np.zeros(slots))

    def _either_side(
        self, receiver: str, jumps: list[tuple[int, int, str]]
    ) -> tuple[list[Link], Floats]:
        """The channel at the instant of each jump, with its surface before it and then after."""
        time_s = np.repeat([self._switches[slot][name].time_s for slot, _, name in jumps], 2)
        profiles = {
            surface: np.array(
                [
                    each
                    for slot, _, name in jumps
                    for switch in [self._switches[slot][surface]]
                    for each in (switch.before if name == surface else switch.after, switch.after)
                ]
            )
            for surface in self._emulator.rig.surfaces
        }
        return self._emulator.scene.links(receiver, time_s, profiles, {}, one_capture=True)

    def _by_stream(self, links: list[Link]) -> dict[int, Complexes]:
        """``[time, channel, subcarrier]`` in √W."""
        rig, responses = self._emulator.rig, {}
        for link in links:
            amplitude = np.sqrt(rig.radios[link.transmitter].power_w)
            for index, channel in enumerate(link.channels):
                stream = rig.streams_of(link.transmitter).start + channel
                responses[stream] = amplitude * link.paths.response(
                    index, rig.bins[stream], rig.waveform.spacing_hz, np.zeros(1)
                )
        return responses
