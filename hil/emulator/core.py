"""The emulated devices of one scenario: what they are asked, and what they answer."""

import threading
from collections.abc import Callable, Collection

import numpy as np

from hil.emulator.air import Air
from hil.emulator.frontend import FrontEnd
from hil.emulator.imu import motion_sensor
from hil.emulator.latch import Latch, Switch, Within, nodes_for
from hil.emulator.link import Link
from hil.emulator.randomness import generator
from hil.emulator.scene import Scene
from hil.emulator.timeline import Timeline, checked_times
from hil.radios.base import Tuning
from hil.scenarios import Scenario
from hil.scenarios.world import PanelFlaws
from radiotrack.errors import InputError
from radiotrack.limits import MAX_EPOCH_SAMPLES, MAX_SAMPLES, check_size
from radiotrack.rig.switching import transfer_s
from radiotrack.ris.panel import quantise
from radiotrack.systems import Conditions
from radiotrack.track import Poses
from radiotrack.types import IQ, Complexes, Floats

_STILL = 0.02
"""In wavelengths: what moves less within a capture turns its path by under 0.13 rad either way."""
_BRIEF_S = 1e-3
"""A shorter capture resolves no Doppler shift below a kilohertz."""


class Emulator:
    """Radios and surfaces in a world. What is received derives from what was sent.

    Time starts from zero whenever a transmitter breaks the silence. Any thread may call any method.
    """

    def __init__(self, scenario: Scenario, seed: int = 0, *, paced: bool = False) -> None:
        if scenario.world is None:
            raise InputError("the scenario has no world to emulate: add one, or give device URIs")
        scenario.rig.require_signal()
        self.rig, self.world, self.seed, self.paced = scenario.rig, scenario.world, seed, paced
        rig = self.rig
        self.scene = Scene(rig, self.world, seed)
        self.ends = {name: FrontEnd(name, rig, self.world, seed) for name in rig.radios}
        self._lock = threading.RLock()
        self.time, self.air = Timeline(rig.receivers, paced=paced), Air(rig, self.scene, self.ends)
        self._beams: dict[str, Complexes] = {}
        self._profiles: dict[str, Complexes] = {}
        self._miswired = {
            name
            for name, surface in rig.surfaces.items()
            if surface.mirrored != any(e.mirrored for e in self.world.misplaced if e.node == name)
        }
        self._restart()
        for name, surface in rig.surfaces.items():
            self.apply(name, np.ones(surface.size, complex))

    def _restart(self) -> None:
        self.time.restart()
        self._latches = {
            name: Latch(name, self.world.surfaces.get(name, PanelFlaws()), self.seed)
            for name in self.rig.surfaces
        }
        self._imu = motion_sensor(self.rig, self.world, self.scene.stage, self.seed)

    def redraw_noise(self, purpose: str) -> None:
        """Keep the world, but take its noise and its fading from here on from other streams."""
        for name, end in self.ends.items():
            end.rng = generator(self.seed, "noise", name, purpose)
        self.scene.redraw_fading(self.seed, purpose)

    def serial(self, radio: str) -> str:
        """The serial number of an emulated unit."""
        return f"emulated-{radio}"

    def tune(self, radio: str, tuning: Tuning) -> None:
        """Change a radio's settings. Propagation stays that of the rig's carrier."""
        _known(radio, self.rig.radios, "radio")
        sound = (
            min(tuning.carrier_hz, tuning.bandwidth_hz) > 0 and 1 <= tuning.sample_rate_hz < 1e12
        )
        if not sound or not abs(tuning.receive_gain_db) + abs(tuning.transmit_gain_db) < 600:
            raise InputError(f"{radio}: cannot be tuned to {tuning}")
        with self._lock:
            self.air.tunings[radio] = tuning

    def transmit(self, radio: str, iq: IQ | None) -> None:
        """Repeat ``[channel, sample, 2]``, or fall silent. Nothing hears what a receiver sends."""
        self._send(radio, iq)

    def stream(self, radio: str, take: Callable[[int], IQ]) -> None:
        """Send what does not repeat. ``take`` gives the next samples, as many as are captured."""
        self._send(radio, np.zeros((1, 1, 2), np.int16), take)

    def _send(self, radio: str, iq: IQ | None, take: Callable[[int], IQ] | None = None) -> None:
        _known(radio, self.rig.radios, "radio")
        with self._lock:
            if iq is None or radio in self.rig.receivers:
                self.air.silence(radio)
                return
            if iq.ndim != 3 or iq.shape[2] != 2 or not iq.size:
                raise InputError(f"{radio}: expected samples as [channel, sample, 2]")
            was_silent = self.air.is_silent
            self.air.send(radio, iq, take)
            if was_silent:
                self._restart()

    def apply(self, surface: str, profiles: Complexes) -> Complexes:
        """Set ``[element]`` now, or ``[slot, element]`` for a sequence, and return it as taken."""
        node = self.rig.surfaces[_known(surface, self.rig.surfaces, "surface")]
        if profiles.ndim > 2 or profiles.shape[-1:] != (node.size,) or not profiles.size:
            raise InputError(f"{surface}: expected profiles of {node.size} elements")
        if not np.isfinite(profiles).all():
            raise InputError(f"{surface}: a profile holds NaN or infinity")
        states = node.states(self.rig.waveform.carrier_hz)
        if states is None:  # any phase, but no more than it receives
            profiles = profiles * node.amplitude / np.maximum(np.abs(profiles), 1)
        taken = quantise(profiles.astype(complex), states)
        with self._lock:
            self._profiles[surface] = np.atleast_2d(
                node.mirror(taken) if surface in self._miswired else taken
            )
            self._latches[surface].latest = None
        return taken

    def begin_command(self, surface: str) -> None:
        """A profile starts to arrive. On simulated time, it is taken to have come at once."""
        if self.paced:
            self._latches[surface].free_s = self.time.now_s

    def trigger(
        self, surface: str, profile: Complexes, command_s: float = 0.0, reply_s: float = 0.0
    ) -> Complexes:
        """As :meth:`apply`, but the switch to ``[element]`` lands as late as the world says.

        Args:
            command_s: What the command takes on its line. The trigger waits for it to get through.
            reply_s: What the acknowledgement takes.
        """
        if profile.ndim != 1:
            raise InputError(f"{surface}: expected one profile for a trigger")
        now_s = self.time.now_s
        with self._lock:
            latch = self._latches[_known(surface, self.rig.surfaces, "surface")]
            before = self._profiles[surface][-1]
            taken = self.apply(surface, profile)
            sent_s = max(now_s, latch.free_s + command_s)
            switch = latch.trigger(sent_s, before, self._profiles[surface][0])
            latch.free_s = max(switch.time_s, sent_s) + reply_s
        self.time.occupy(latch.free_s)
        return taken

    def last_switch(self, surface: str) -> Switch:
        """A surface that was set without a trigger has held its profile for ever."""
        held = self._profiles[surface][-1]
        return self._latches[surface].latest or Switch(-np.inf, 0.0, held, held)

    def steer(self, radio: str, beams: Complexes) -> None:
        """Set ``[slot, chain, element]`` weights. They share out power and cannot add any."""
        antenna = self.rig.radios[_known(radio, self.rig.radios, "radio")].antennas[0]
        if beams.ndim != 3 or beams.shape[1:] != (antenna.chains, antenna.size) or not beams.size:
            raise InputError(f"{radio}: expected beams as [slot, {antenna.chains}, {antenna.size}]")
        if not (np.abs(beams) ** 2).sum((1, 2)).max() <= antenna.channels * (1 + 1e-6):
            raise InputError(f"{radio}: the beams of a slot may have a norm of 1 per chain at most")
        with self._lock:
            self._beams[radio] = beams

    def listen(self, radio: str, samples: int) -> IQ:
        """``[channel, sample, 2]`` from now on. A transmitter hears only its own noise."""
        if radio in self.rig.transmitters:
            check_size("samples in a capture", samples, MAX_SAMPLES)
            nothing = np.zeros((1, self.rig.radios[radio].channels, samples), np.complex64)
            with self._lock:
                return self.ends[radio].digitise(
                    nothing, np.zeros((1, 1)), self.air.tunings[radio]
                )[0]
        return self.capture(radio, samples, self.time.start_burst(radio))[0]

    def capture(self, radio: str, samples: int, time_s: Floats) -> IQ:
        """``[slot, channel, sample, 2]`` from each of ``[slot]`` times on the radio's clock."""
        channels = self.rig.radios[_known(radio, self.rig.receivers, "receiver")].channels
        if samples < 1:
            raise InputError(f"{radio}: expected a positive number of samples, not {samples}")
        check_size("samples in a capture", samples, MAX_SAMPLES)
        check_size(
            "samples in an epoch",
            samples * channels * len(checked_times(time_s)),
            MAX_EPOCH_SAMPLES,
        )
        if not self.rig.timing.switched:
            if not self._is_stirred(radio, samples, time_s):
                return self._capture(radio, samples, time_s)
            slots = range(len(time_s))
            return np.concatenate([self._capture(radio, samples, time_s, slot) for slot in slots])
        end_s = float(time_s.max()) + samples / self.air.tunings[radio].sample_rate_hz
        self.time.occupy(end_s)  # by when every trigger that matters has come
        iq = np.concatenate([self._capture(radio, samples, each, 0) for each in time_s[:, None]])
        self.time.occupy(end_s + transfer_s(self.rig, radio, samples))
        return iq

    def _is_stirred(self, radio: str, samples: int, time_s: Floats) -> bool:
        """Whether people or scatterers move too far within a capture for it to be held still."""
        traffic, rig = self.scene.environment.traffic, self.rig
        if self._beams or rig.coherence(radio) == "sequence":
            return False
        length_s = samples / self.air.tunings[radio].sample_rate_hz
        with self._lock:
            moves_m = (length_s * traffic.fastest_mps(each, each + length_s) for each in time_s)
            return length_s > _BRIEF_S and max(moves_m) > _STILL * rig.waveform.wavelength_m

    def _capture(self, radio: str, samples: int, time_s: Floats, slot: int | None = None) -> IQ:
        """Every slot with its channel held still, or one ``slot`` with its channel followed."""
        with self._lock:
            tuning, within = self.air.tunings[radio], None
            if slot is not None:
                time_s = time_s[slot : slot + 1]
                links, noise, within = self._links_within(radio, samples, float(time_s[0]), slot)
            else:
                links, noise = self.links(radio, time_s + samples / 2 / tuning.sample_rate_hz)
            signal = self.air.heard(radio, links, samples, time_s, within)
            return self.ends[radio].digitise(signal, noise, tuning)

    def links(self, receiver: str, time_s: Floats) -> tuple[list[Link], Floats]:
        """:meth:`Scene.links` with the profiles and beams in force."""
        for name, radio in self.rig.radios.items():
            if radio.analogue and name not in self._beams:
                raise InputError(f"{name} has analogue beams, but none have been loaded")
        for name, loaded in (self._profiles | self._beams).items():
            if len(loaded) not in (1, len(time_s)):
                raise InputError(
                    f"{name} holds {len(loaded)} slots, not the {len(time_s)} captured"
                )
        return self.scene.links(receiver, time_s, self._profiles, self._beams)

    def _links_within(
        self, receiver: str, samples: int, start_s: float, slot: int
    ) -> tuple[list[Link], Floats, Within]:
        """The channel at a few times within one capture, before and after each switch."""
        rate_hz = self.air.tunings[receiver].sample_rate_hz
        half_s = samples / 2 / rate_hz
        middle_s = np.array([start_s + half_s])
        speed_mps = sum(
            float(np.linalg.norm(each.at(middle_s).velocity_mps))
            for each in self.scene.stage.trajectories.values()
        )
        # A surface or a scatterer that moves shortens both its hops.
        hops = 2 if any(each.mover for each in self.rig.surfaces.values()) else 1
        passing_mps = self.scene.environment.traffic.fastest_mps(start_s, start_s + 2 * half_s)
        rate_mps = hops * speed_mps + 2 * passing_mps
        nodes = nodes_for(2 * np.pi * rate_mps * half_s / self.rig.waveform.wavelength_m)
        latest = {name: self.last_switch(name) for name in self.rig.surfaces}
        switches = {name: each for name, each in latest.items() if not each.is_over(start_s)}
        profiles = {name: each[[slot % len(each)]] for name, each in self._profiles.items()}
        stages = np.repeat(np.arange(len(switches) + 1), len(nodes))[:, None]
        for index, (name, switch) in enumerate(switches.items()):
            profiles[name] = np.where(stages > index, switch.after, switch.before)
        time_s = np.tile(middle_s + half_s * nodes, len(switches) + 1)
        links, noise = self.scene.links(receiver, time_s, profiles, {}, one_capture=True)
        sampled_s = start_s + np.arange(samples) / rate_hz
        progress = [switch.progress(sampled_s) for switch in switches.values()]
        return links, noise.mean(axis=0, keepdims=True), Within(nodes, progress)

    def imu(self, until_s: float) -> Floats:
        """``[sample, 7]`` since the last call."""
        with self._lock:
            checked_times(np.array([until_s]))
            return self._imu(until_s) if self._imu else np.empty((0, 7))

    def response_noise(self, receiver: str, extra_density: Floats | float = 0.0) -> Floats:
        """The variance in watts that noise gives one entry of a channel response."""
        waveform = self.rig.waveform
        density = self.ends[receiver].noise_density + np.asarray(extra_density)
        return density * (waveform.subcarriers // self.rig.streams) / waveform.capture_s

    def truth(self, time_s: float) -> tuple[Poses, Conditions]:
        """Where the movers are, and the state of the links. For scoring alone."""
        with self._lock:
            instant = checked_times(np.array([time_s]))
            poses = [
                [
                    np.where(each.present(instant)[:, None], part, np.nan)
                    for part in each.at(instant)
                ]
                for each in self.scene.stage.trajectories.values()
            ]
            transmission, rice_factor = self.scene.environment.lines(time_s)
        columns = (np.stack(column, axis=1) for column in zip(*poses, strict=True))
        return Poses(tuple(self.rig.movers), instant, *columns), Conditions(
            noise_variance={name: float(self.response_noise(name)) for name in self.rig.receivers},
            transmission=transmission,
            rice_factor=rice_factor,
            is_fading_held=self.scene.environment.is_fading_held,
            **self.scene.levels._asdict(),
        )


def _known(name: str, known: Collection[str], kind: str) -> str:
    if name not in known:
        raise InputError(f"the emulator has no {kind} {name!r}, only {', '.join(known)}")
    return name
