"""Calibrate a receiver with the first transmit channel cabled to it through a splitter."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import firmware_configs
from hil.devices.alerts import NO_SERIAL
from hil.devices.connect import Wiring, connect
from hil.devices.devices import Devices
from hil.emulator.core import Emulator
from hil.emulator.virtual import parse_faults, virtual_hardware
from hil.radios.base import Readback, Tuning
from hil.radios.gain import settle_gain
from hil.radios.registry import is_plug_in
from hil.scenarios import Scenario
from hil.scenarios.world import Impairments, World
from radiotrack.channel.budget import watts
from radiotrack.epoch import Capture, Plan, Response
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.receiver import pilot_level
from radiotrack.ofdm.sounder import Sounder
from radiotrack.rig import Antenna, Rig
from radiotrack.rig.calibration import NOT_CABLED, Calibration, compare_channels, true_reference_hz
from radiotrack.rig.passband import MOST_ASYMMETRY, measure_passband

logger = logging.getLogger(__name__)

_CAPTURES = 32
_HEADROOM_DB = 12.0
_TRANSMIT_GAIN_DB = (-89, -10)
"""This bounds the pilot alone. A Pluto's quadrature calibration is at full drive regardless."""
_EMULATED_SPLITTER_DB = 10.0
_PLAUSIBLE_EXCESS_DB = (-12.0, 18.0)
"""Loss beyond the attenuator's: the splitter and cables, and gains that are only nominal."""
_NOMINAL_REFERENCE_HZ = 40_000_000


@dataclass(frozen=True)
class ChannelCalibration:
    """What :func:`calibrate_channels` found.

    Attributes:
        scenario: The scenario with the calibrations in its rig.
        receiver: The radio that was calibrated.
        calibrations: One for each gain.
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
    attenuation_db: float = 30.0,
) -> ChannelCalibration:
    """Measure how a receiver's channels differ, its passband and its oscillator's error.

    Cable the rig's first transmit channel through a 30 dB attenuator and a splitter to the
    receiver's inputs. The surfaces play no part. With no URIs, the emulator is cabled like that.
    Never leave the attenuator out: a Pluto calibrates itself once with a burst at full power.

    Args:
        scenario: As :func:`hil.load_scenario` gives it. The result holds a calibrated copy.
        wiring: Where the devices are. Left out, at the rig's URIs, or else on the emulator.
        receiver: Left out, the rig's first.
        gains_db: The receive gains to calibrate at. Left out, the rig's.
        seed: Chooses the emulated units, as in a run.
        attenuation_db: Of the attenuator. Far more loss than this means that there is no cable.

    Raises:
        JobError: If what is heard did not come through a cable and a splitter.
    """
    receiver = choose_receiver(scenario.rig, receiver)
    radio, wiring = scenario.rig.radios[receiver], wiring or Wiring()
    if radio.hardware is None and not is_plug_in(wiring.radios.get(receiver, radio.uri or "")):
        raise InputError(f"radios.{receiver} is an ideal radio, with nothing to calibrate")
    if not 0 <= attenuation_db <= 120:
        raise InputError(f"expected an attenuation of 0 to 120 dB, not {attenuation_db:g}")
    cabled = _through_a_splitter(scenario, receiver, attenuation_db + _EMULATED_SPLITTER_DB)
    base = Tuning.of(cabled.rig, receiver)
    tunings = [replace(base, receive_gain_db=gain) for gain in gains_db] or [base]
    for tuning in tunings if radio.is_pluto else ():
        firmware_configs.check(str(radio.hardware), tuning, f"radio {receiver}")

    calibrations = []
    with _connected(cabled, _without(wiring, scenario.rig, cabled.rig), seed) as devices:
        if not devices.readbacks[receiver]["serial"]:
            raise InputError(f"{receiver} {NO_SERIAL}")
        for tuning in tunings:
            unit, response, loss_db = _measure(devices, receiver, tuning)
            _check_loss(loss_db, attenuation_db)
            calibrations.append(_calibration(response, str(unit["serial"]), tuning))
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


def _through_a_splitter(scenario: Scenario, receiver: str, loss_db: float) -> Scenario:
    """The two radios alone. To the emulator, a splitter is a source in free space at broadside."""
    rig, transmitter = scenario.rig, next(iter(scenario.rig.transmitters))
    distance_m = 10 ** (loss_db / 20) * rig.waveform.wavelength_m / (4 * np.pi)
    source = {
        "antennas": (Antenna(position_m=(distance_m, 0, 0)),),
        "gain_db": _TRANSMIT_GAIN_DB[0],
    }
    sink = {"antennas": (Antenna(shape=(rig.radios[receiver].channels, 1)),), "reference": None}
    radios = {
        name: rig.radios[name].model_copy(update={**changes, "mover": None})
        for name, changes in ((transmitter, source), (receiver, sink))
    }
    world = scenario.world and World(
        movers=scenario.world.movers,
        radios={name: _cabled(scenario.world.impairments(name)) for name in radios},
    )
    # One stream fills the whole band of all the rig's, so that the filters are set as in a run.
    gaps = rig.waveform.subband_gap * (rig.streams - 1) * (rig.waveform.layout == "subbands")
    waveform = rig.waveform.model_copy(update={"subcarriers": rig.waveform.subcarriers + gaps})
    timing = rig.timing.model_copy(update={"switched": False})
    # The rig's system would refuse this, but it never sees it.
    bare = rig.model_copy(
        update={
            "radios": radios,
            "waveform": waveform,
            "timing": timing,
            "surfaces": {},
            "imu": None,
        }
    )
    return Scenario.model_construct(rig=bare, world=world)


def _cabled(flaws: Impairments) -> Impairments:
    """A radio's flaws, less those of its antennas."""
    return Impairments.model_validate(flaws.model_dump(exclude={"coupling_db", "coupling_deg"}))


def _without(wiring: Wiring, whole: Rig, cabled: Rig) -> Wiring:
    """The wiring of a whole rig, less that of the devices which play no part."""
    idle = whole.nodes.keys() - cabled.radios.keys()
    radios = {name: uri for name, uri in wiring.radios.items() if name not in idle}
    if wiring.radios and not radios:
        raise InputError(f"give --radio for {' and '.join(cabled.radios)}, which are calibrated")
    faults = tuple(fault for fault in wiring.faults if fault.partition(".")[0] not in idle)
    return replace(wiring, radios=radios, surfaces={}, faults=faults)


@contextmanager
def _connected(scenario: Scenario, wiring: Wiring, seed: int) -> Iterator[Devices]:
    """Open the radios, with any emulator in this process."""
    with ExitStack() as stack:
        wiring = replace(wiring, in_process=True)
        if wiring.virtual_hardware and not wiring.radios:
            faults = parse_faults(wiring.faults)
            uris = stack.enter_context(virtual_hardware(Emulator(scenario, seed), faults))
            wiring = Wiring(radios=uris, transmit=True, power_down=True)
        yield stack.enter_context(connect(scenario, wiring, seed, calibrating=True))


def _measure(devices: Devices, receiver: str, tuning: Tuning) -> tuple[Readback, Response, float]:
    """Set the receiver's gain, bring the transmitter up to suit it, and sound the cable.

    Returns:
        The receiver's settings, its response, and the loss to its first input in dB.
    """
    rig, (transmitter,) = devices.rig, devices.rig.transmitters
    unit = devices.radios[receiver].tune(tuning)

    def capture_at(gain_db: float) -> Capture:
        sender = devices.radios[transmitter]
        sender.tune(replace(Tuning.of(rig, transmitter), transmit_gain_db=gain_db))
        sender.transmit(devices.pilot.iq)
        return devices.radios[receiver].capture(rig.waveform.samples)

    radio = rig.radios[receiver]
    unheard = (
        f"{receiver} does not hear {transmitter} at a gain of {tuning.receive_gain_db:g} dB: "
        "cable its first channel through a 30 dB attenuator and a splitter to the inputs"
    )
    # A level that does not follow the transmitter's gain is that of noise, or of something else.
    gain_db = settle_gain(
        capture_at, -60, _TRANSMIT_GAIN_DB, _HEADROOM_DB, radio.adc_full_scale, unheard
    )
    times_s = devices.clock.now() + rig.waveform.capture_s * np.arange(_CAPTURES)
    plan, captures = devices.execute(Plan(times_s))
    response = Sounder(devices.pilot, tuning.carrier_hz).free(captures[receiver], plan.time_s)
    if response.usable.sum() < _CAPTURES / 2:
        raise JobError(unheard)
    counts = pilot_level(devices.pilot) ** 2 * np.mean(
        np.abs(response.values[response.usable, 0]) ** 2
    )
    heard_w = counts / radio.counts_per_root_watt(tuning.receive_gain_db) ** 2
    sent_w = watts(rig.radios[transmitter].power_dbm + gain_db)
    return unit, response, float(10 * np.log10(sent_w / heard_w))


def _check_loss(loss_db: float, attenuation_db: float) -> None:
    found = f"the signal loses {loss_db:.0f} dB, with an attenuator of {attenuation_db:g} dB"
    if loss_db > attenuation_db + _PLAUSIBLE_EXCESS_DB[1]:
        raise JobError(f"{found}: {NOT_CABLED}. If the cable does lose that, give --attenuation")
    if loss_db < attenuation_db + _PLAUSIBLE_EXCESS_DB[0]:
        logger.warning(
            "%s: is it missing? A Pluto's burst at full power can harm a receiver without it", found
        )


def _calibration(response: Response, serial: str, tuning: Tuning) -> Calibration:
    values, frequency_hz = response.values[response.usable, :, 0], response.frequency_hz[0]
    passband = measure_passband(
        values[:, 0], frequency_hz, tuning.sample_rate_hz, tuning.bandwidth_hz
    )
    # The crystals' offset moves the receiver's filter aside, which shows in a narrow band.
    aside = abs(float(np.median(response.cfo_hz[response.usable]))) / tuning.bandwidth_hz
    if passband.asymmetry > max(MOST_ASYMMETRY, aside):
        raise JobError(f"the channel has multipath, which a cable has not: {NOT_CABLED}")
    carrier_hz, gain_db = tuning.carrier_hz, tuning.receive_gain_db
    if values.shape[1] > 1:
        found = compare_channels(values[:, :2], frequency_hz, serial, carrier_hz, gain_db)
        return found.model_copy(update={"passband": passband})
    return Calibration(
        serial=serial,
        carrier_hz=carrier_hz,
        receive_gain_db=gain_db,
        phase_deg=0,
        channels=1,
        passband=passband,
    )


def _with_calibrations(scenario: Scenario, receiver: str, new: list[Calibration]) -> Scenario:
    """Add calibrations to a receiver, in place of those for the same unit and settings."""
    kept = [
        old
        for old in scenario.rig.radios[receiver].calibrations
        if not any(
            old.channels <= each.channels
            and old.fits(each.serial, each.carrier_hz, each.receive_gain_db)
            for each in new
        )
    ]
    tables = [each.model_dump() for each in (*kept, *new)]
    return scenario.changed({f"rig.radios.{receiver}.calibrations": tables})
