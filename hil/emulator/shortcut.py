"""Channel responses straight from the propagation model, for studies.

This skips modulation, the converters and synchronisation. It keeps thermal noise, the clocks'
offsets, and the unknown start and phase of captures that are not timed.
"""

from dataclasses import replace

import numpy as np

from hil.emulator.core import Emulator
from hil.emulator.randomness import complex_normal
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Capture, Epoch, Plan, Response
from radiotrack.receiver import Expected
from radiotrack.types import Floats

_NONE = np.empty(0)
UNREAD = Response(np.empty(0, complex), _NONE, _NONE, _NONE, np.empty(0, int), _NONE)
"""The response for a study that hands a system its measurements by other means."""


class Shortcut:
    """Stands in for both the devices and the sounding of a run."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self._bins = emulator.rig.bins
        self._frequency_hz = self._bins * emulator.rig.waveform.spacing_hz

    def execute(self, plan: Plan) -> tuple[Plan, dict[str, Capture]]:
        """Set the surfaces and beams. There are no samples."""
        emulator, taken = self._emulator, {}
        for name, profiles in plan.profiles.items():
            surface = emulator.rig.surfaces[name]
            flip = surface.mirror if surface.mirrored else np.asarray
            taken[name] = flip(emulator.apply(name, flip(profiles)))
        for name, beams in plan.beams.items():
            emulator.steer(name, beams)
        return replace(plan, profiles=taken), {}

    def __call__(self, receiver: str, epoch: Epoch, expected: Expected | None) -> Response:
        """What an ideal sounder would give for the plan last executed."""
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
                offset_s = emulator.clock_offset_s(link.transmitter, receiver, time_s)
            amplitude = np.sqrt(rig.radios[link.transmitter].power_w)
            for index, channel in enumerate(link.channels):
                stream = rig.streams_of(link.transmitter).start + channel
                delay_s = offset_s - (expected.delay_s[:, stream] if expected else 0)
                turn = amplitude * phasor(unknown - rig.waveform.carrier_hz * delay_s)
                response = link.response(index, self._bins[stream], spacing_hz, delay_s, rng)
                values[:, :, stream] += turn[:, None, None] * response
        none = np.zeros(len(time_s))
        return Response(values, self._frequency_hz, time_s, variance, none.astype(np.uint8), none)
