"""A scenario's emulated devices, whose every capture goes through one Pluto."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.devices.connect import Wiring, connect
from hil.devices.devices import Devices
from hil.emulator.randomness import generator
from hil.emulator.virtual import loopback, parse_faults
from hil.emulator.virtual.pluto import VirtualPluto
from hil.playback import quality
from hil.playback.player import Player
from hil.radios.pluto import Pluto
from hil.scenarios import Scenario
from radiotrack.epoch import Capture, Plan
from radiotrack.errors import InputError
from radiotrack.ofdm.demodulation import to_complex
from radiotrack.types import IQ, Complexes

VIRTUAL = "virtual"
"""In place of a URI: a virtual Pluto."""
UNIT = "playback unit"
"""Its name among the radios and their readbacks."""
BACKOFF_DB = 15.0
"""Noise-like samples then never clip, and compression stays below the phase noise."""

_BACKOFFS_DB = (0.0, 45.0)
_ROUNDING_NOISE = 1 / 6
"""Of a complex sample, in counts²."""


@dataclass(frozen=True, kw_only=True)
class PlayedDevices(Devices):
    """Devices on the emulator's time, with the unit that plays their captures among the radios.

    Attributes:
        emulated: What carries the plans out.
        rng: For rounding what comes back.
    """

    emulated: Devices
    player: Player
    rng: np.random.Generator

    def execute(self, plan: Plan) -> tuple[Plan, dict[str, Capture]]:
        """The plan as applied, with notes of how it was played, and what the radio gave back."""
        plan, captures = self.emulated.execute(plan)
        resent = self.player.resent
        sent = [to_complex(each.iq) for each in captures.values()]
        # Every slot and channel drives the radio alike, and gets its own level back afterwards.
        levels = [np.sqrt(_power(each, -1))[..., None].clip(1e-3) for each in sent]
        rows = [(each / level).ravel() for each, level in zip(sent, levels, strict=True)]
        ends = np.cumsum([len(each) for each in rows])[:-1]
        heard = np.split(self.player.play(np.concatenate(rows)), ends)
        played, powers, noise = {}, [], self._noise(plan)
        for name, given, level, back in zip(captures, sent, levels, heard, strict=True):
            signal = back.reshape(given.shape) * level
            powers.append([_power(given), _power(signal - given), noise[name]])
            stamps = np.full(len(given), time.time())
            played[name] = Capture(self._rounded(name, signal), captures[name].faults, stamps)
        notes = {
            quality.POWERS: np.array(powers, float),
            quality.RESENT: np.array([self.player.resent - resent], float),
            quality.RECEIVE_GAIN: np.array([self.player.tuning.receive_gain_db]),
        }
        return replace(plan, notes={**plan.notes, **notes}), played

    def _rounded(self, receiver: str, signal: Complexes) -> IQ:
        """To the receiver's own counts, up or down at random and so with no bias.

        What was sent was whole counts. The nearest would be those again, less the radio's error.
        """
        rails = signal.astype(np.complex64).view(np.float32).reshape(*signal.shape, 2)
        counts = np.floor(rails + self.rng.random(rails.shape, np.float32))
        full_scale = self.rig.radios[receiver].adc_full_scale
        return counts.clip(-full_scale - 1, full_scale).astype(np.int16)

    def _noise(self, plan: Plan) -> dict[str, float]:
        """By receiver, the scenario's noise in one sample, in counts². It is only reported."""
        assert self.emulator is not None
        rig, in_an_entry_w = self.rig, self.emulator.truth(plan.centre_s)[1].noise_variance
        gain = rig.waveform.samples / (rig.waveform.subcarriers // rig.streams)
        return {
            name: in_an_entry_w[name] * gain * radio.counts_per_root_watt(radio.gain_db) ** 2
            + _ROUNDING_NOISE
            for name, radio in rig.receivers.items()
        }


@contextmanager
def connect_playback(
    scenario: Scenario, wiring: Wiring, seed: int, uri: str, backoff_db: float | None
) -> Iterator[Devices]:
    """Start the emulator and the unit, after every refusal. On the way out, silence the unit."""
    backoff_db, is_virtual = BACKOFF_DB if backoff_db is None else backoff_db, uri == VIRTUAL
    _refuse_the_unclear(scenario, wiring, uri, backoff_db)
    with ExitStack() as stack:
        emulated = stack.enter_context(connect(_unwired(scenario), Wiring(in_process=True), seed))
        if is_virtual:
            uri = stack.enter_context(closing(_virtual_pluto(wiring, seed))).uri
        power_down = wiring.power_down or is_virtual
        unit = stack.enter_context(Pluto("playback", uri, may_transmit=True, power_down=power_down))
        player = Player(unit, f"the Pluto at {uri}", backoff_db)
        own: dict[str, Any] = {
            "source": "virtual-playback" if is_virtual else "playback",
            "radios": {**emulated.radios, UNIT: unit},
            "readbacks": {**emulated.readbacks, UNIT: player.readback},
        }
        rng = generator(seed, "playback", "rounding")
        yield PlayedDevices(**vars(emulated) | own, emulated=emulated, player=player, rng=rng)


def _refuse_the_unclear(scenario: Scenario, wiring: Wiring, uri: str, backoff_db: float) -> None:
    if wiring.radios or wiring.surfaces:
        raise InputError("--playback emulates the rig's devices: leave out --radio and --surface")
    if wiring.virtual_hardware:
        raise InputError(f"to rehearse playback, give --playback {VIRTUAL}, not --virtual-hardware")
    if scenario.world is None:
        raise InputError("--playback plays an emulated channel, but the scenario has no world")
    if UNIT in scenario.rig.radios:
        raise InputError(f"--playback keeps the name {UNIT!r} for its own radio: rename the rig's")
    if not _BACKOFFS_DB[0] <= backoff_db <= _BACKOFFS_DB[1]:
        low, high = _BACKOFFS_DB
        raise InputError(f"--backoff: expected {low:g} to {high:g} dB, not {backoff_db:g}")
    if uri != VIRTUAL and wiring.faults:
        raise InputError(f"--fault needs --playback {VIRTUAL}")
    if uri != VIRTUAL and not wiring.transmit:
        raise InputError(
            "playback would radiate: cable TX to RX through an attenuator of 30 dB and add "
            f"--transmit, or rehearse with --playback {VIRTUAL}"
        )


def _unwired(scenario: Scenario) -> Scenario:
    """Without the URIs of its own devices, none of which may be touched."""
    rig = scenario.rig
    tables = {
        table: {name: node.model_copy(update={"uri": None}) for name, node in nodes.items()}
        for table, nodes in (("radios", rig.radios), ("surfaces", rig.surfaces))
    }
    return scenario.model_copy(update={"rig": rig.model_copy(update=tables)})


def _virtual_pluto(wiring: Wiring, seed: int) -> VirtualPluto:
    name, faults, settings = loopback.RADIO, parse_faults(wiring.faults), loopback.Loopback()
    if unknown := faults.keys() - {name}:
        raise InputError(f"a fault names {unknown.pop()!r}, not {name}")
    return VirtualPluto(loopback.Cable(settings, seed), name, settings.hardware, faults.get(name))


def _power(signal: Complexes, axis: int | None = None) -> np.ndarray:
    return np.square(np.abs(signal)).mean(axis=axis)
