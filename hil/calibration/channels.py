"""Calibrate a receiver with the first transmit channel cabled to it through a splitter."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import firmware_configs
from hil.devices.connect import Wiring, connect
from hil.devices.devices import Devices
from hil.emulator.core import Emulator
from hil.emulator.virtual import parse_faults, virtual_hardware
from hil.radios.base import Readback, Tuning
from hil.radios.gain import settle_gain
from hil.scenarios import Scenario
from hil.scenarios.world import World
from radiotrack.calibration import Calibration, compare_channels, true_reference_hz
from radiotrack.epoch import Capture, Plan, Response
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.sounder import Sounder
from radiotrack.rig import Antenna, Rig

_CAPTURES = 32
_HEADROOM_DB = 12.0
_TRANSMIT_GAIN_DB = (-89, -10)
"""Even with the attenuator forgotten, the top of this range does a receiver no harm."""
_CABLE_LOSS = 100.0
"""In amplitude, of the emulator's attenuator and splitter."""
_NOMINAL_REFERENCE_HZ = 40_000_000


@dataclass(frozen=True)
class ChannelCalibration:
    """What :func:`calibrate_channels` found.

    Attributes:
        scenario: The scenario with the calibrations in its rig.
        receiver: The radio that was calibrated.
        calibrations: One for each gain, or none for a receiver with one channel.
        cfo_hz: The carrier offset at which the receiver sees the transmitter.
        xo_correction_hz: What makes the receiver's oscillator agree with the transmitter's.
        source: ``"emulator"``, ``"virtual-hardware"`` or ``"hardware"``.
    """

    scenario: Scenario
    receiver: str
    calibrations: tuple[Calibration, ...]
    cfo_hz: float
    xo_correction_hz: int
    source: str

    def summary(self) -> dict[str, Any]:
        """All but the scenario, in plain types."""
        fields = {key: value for key, value in vars(self).items() if key != "scenario"}
        return fields | {"calibrations": [each.model_dump() for each in self.calibrations]}


def calibrate_channels(
    scenario: Scenario,
    wiring: Wiring | None = None,
    *,
    receiver: str | None = None,
    gains_db: Sequence[float] = (),
    seed: int = 0,
) -> ChannelCalibration:
    """Measure the phase, gain and delay between a receiver's channels, and its oscillator's error.

    Cable the rig's first transmit channel through a 30 dB attenuator and a splitter to the
    receiver's inputs. The surfaces play no part. With no URIs, the emulator is cabled like that.

    Args:
        receiver: Left out, the rig's first.
        gains_db: The receive gains to calibrate at. Left out, the rig's.
        seed: Chooses the emulated units, as in a run.
    """
    receiver = choose_receiver(scenario.rig, receiver)
    radio = scenario.rig.radios[receiver]
    if radio.hardware is None:
        raise InputError(f"radios.{receiver} is an ideal radio, with nothing to calibrate")
    cabled = _through_a_splitter(scenario, receiver)
    base = Tuning.of(cabled.rig, receiver)
    tunings = [replace(base, receive_gain_db=gain) for gain in gains_db] or [base]
    for tuning in tunings:
        firmware_configs.check(radio.hardware, tuning, f"radio {receiver}")

    wiring, calibrations = wiring or Wiring(), []
    with _connected(cabled, wiring, seed) as devices:
        for tuning in tunings:
            unit, response = _measure(devices, receiver, tuning)
            if radio.channels > 1:
                setting = str(unit["serial"]), tuning.carrier_hz, tuning.receive_gain_db
                values = response.values[response.usable, :, 0]
                calibrations.append(compare_channels(values, response.frequency_hz[0], *setting))
    cfo_hz = float(np.median(response.cfo_hz[response.usable]))
    assumed_hz = float(unit.get("xo_correction_hz", _NOMINAL_REFERENCE_HZ))
    return ChannelCalibration(
        _with_calibrations(scenario, receiver, calibrations),
        receiver,
        tuple(calibrations),
        cfo_hz,
        round(true_reference_hz(assumed_hz, base.carrier_hz, cfo_hz)),
        "virtual-hardware" if wiring.virtual_hardware else devices.source,
    )


def choose_receiver(rig: Rig, name: str | None) -> str:
    """The receiver of that name, or the rig's first."""
    if name is not None and name not in rig.receivers:
        raise InputError(f"--receiver {name}: expected one of {', '.join(rig.receivers)}")
    return name or next(iter(rig.receivers))


def _through_a_splitter(scenario: Scenario, receiver: str) -> Scenario:
    """The two radios alone. To the emulator, a splitter is a source in free space at broadside."""
    rig, transmitter = scenario.rig, next(iter(scenario.rig.transmitters))
    distance_m = _CABLE_LOSS * rig.waveform.wavelength_m / (4 * np.pi)
    source = {
        "antennas": (Antenna(position_m=(distance_m, 0, 0)),),
        "gain_db": _TRANSMIT_GAIN_DB[0],
    }
    sink = {"antennas": (Antenna(shape=(rig.radios[receiver].channels, 1)),), "reference": None}
    radios = {
        name: rig.radios[name].model_copy(update={**changes, "mover": None})
        for name, changes in ((transmitter, source), (receiver, sink))
    }
    world = scenario.world and World(movers=scenario.world.movers, radios=scenario.world.radios)
    # The rig's system would refuse this, but it never sees it.
    bare = rig.model_copy(update={"radios": radios, "surfaces": {}, "imu": None})
    return Scenario.model_construct(rig=bare, world=world)


@contextmanager
def _connected(scenario: Scenario, wiring: Wiring, seed: int) -> Iterator[Devices]:
    """Open the radios, with any emulator in this process."""
    with ExitStack() as stack:
        wiring = replace(wiring, surfaces={}, in_process=True)
        if wiring.virtual_hardware and not wiring.radios:
            faults = parse_faults(wiring.faults)
            uris = stack.enter_context(virtual_hardware(Emulator(scenario, seed), faults))
            wiring = Wiring(radios=uris, transmit=True)
        yield stack.enter_context(connect(scenario, wiring, seed, calibrating=True))


def _measure(devices: Devices, receiver: str, tuning: Tuning) -> tuple[Readback, Response]:
    """Set the receiver's gain, bring the transmitter up to suit it, and sound the cable."""
    rig, (transmitter,) = devices.rig, devices.rig.transmitters
    unit = devices.radios[receiver].tune(tuning)

    def capture_at(gain_db: float) -> Capture:
        sender = devices.radios[transmitter]
        sender.tune(replace(Tuning.of(rig, transmitter), transmit_gain_db=gain_db))
        sender.transmit(devices.pilot.iq)
        return devices.radios[receiver].capture(rig.waveform.samples)

    settle_gain(capture_at, -60, _TRANSMIT_GAIN_DB, _HEADROOM_DB)
    times_s = devices.clock.now() + rig.waveform.capture_s * np.arange(_CAPTURES)
    plan, captures = devices.execute(Plan(times_s))
    response = Sounder(devices.pilot, tuning.carrier_hz).free(captures[receiver], plan.time_s)
    if response.usable.sum() < _CAPTURES / 2:
        raise JobError(
            f"{receiver} does not hear {transmitter} at a gain of {tuning.receive_gain_db:g} dB: "
            "cable its first channel through a 30 dB attenuator and a splitter to the inputs"
        )
    return unit, response


def _with_calibrations(scenario: Scenario, receiver: str, new: list[Calibration]) -> Scenario:
    """Add calibrations to a receiver, in place of those for the same unit and settings."""
    kept = [
        old
        for old in scenario.rig.radios[receiver].calibrations
        if not any(old.fits(each.serial, each.carrier_hz, each.receive_gain_db) for each in new)
    ]
    tables = [each.model_dump() for each in (*kept, *new)]
    return scenario.changed({f"rig.radios.{receiver}.calibrations": tables})
