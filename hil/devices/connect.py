"""From a scenario and URIs to open devices, with every refusal made before anything transmits."""

import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, field

import firmware_configs
from hil.devices.alerts import uncalibrated
from hil.devices.clock import Clock, SlotTimer, WallClock
from hil.devices.devices import Devices
from hil.devices.switching import Switcher, latching
from hil.devices.timed import SharedTime
from hil.emulator.client import EmulatorClient
from hil.emulator.process import emulator_process
from hil.emulator.wire import Connection, connection_to
from hil.radios.base import Radio, SequencingRadio, TimedRadio, Tuning
from hil.radios.pluto import Pluto
from hil.radios.registry import check_scheme, is_plug_in, open_radio
from hil.radios.zeromq import ZmqRadio
from hil.scenarios import Scenario
from hil.surfaces import open_controller
from hil.surfaces.base import Controller
from hil.surfaces.zeromq import ZmqController
from radiotrack.errors import InputError
from radiotrack.ofdm.receiver import as_found, rig_pilot
from radiotrack.rig import Rig

logger = logging.getLogger(__name__)

_EMULATED = "zmq://"
_MOST_CAPABLE_PLUTO = "pluto-2r2t"


@dataclass(frozen=True)
class Wiring:
    """Where a rig's devices are. With no URIs here or in the rig, an emulator is started.

    Attributes:
        radios: URIs by name, in place of the rig's.
        surfaces: Likewise.
        transmit: Let real radios radiate. That needs a licence, a cable or a shielded room.
        virtual_hardware: Drive the emulator through the real drivers.
        faults: ``DEVICE.FAULT=VALUE`` to switch on in the virtual hardware.
        in_process: Keep the emulator in this process. The results are the same.
        power_down: Leave a Pluto's transmit LO off at the end, and not leaking at the lowest gain.
    """

    radios: Mapping[str, str] = field(default_factory=dict)
    surfaces: Mapping[str, str] = field(default_factory=dict)
    transmit: bool = False
    virtual_hardware: bool = False
    faults: tuple[str, ...] = ()
    in_process: bool = False
    power_down: bool = False


@contextmanager
def connect(
    scenario: Scenario,
    wiring: Wiring | None = None,
    seed: int = 0,
    *,
    calibrating: bool = False,
    emulated_imu: bool = False,
) -> Iterator[Devices]:
    """Open and tune every device, and start the pilot. On the way out, silence it.

    The rig of the devices is the scenario's as it was found: see :func:`as_found`.

    Args:
        calibrating: Do not warn of a receiver that has no calibration, nor of slow slots.
        emulated_imu: Inertial samples are to come from the emulator, so there must be one.
    """
    rig, wiring = scenario.rig, wiring or Wiring()
    rig.require_signal()
    uris = _uris(rig, wiring)
    real = [name for name, uri in uris.items() if not uri.startswith(_EMULATED)]
    for name in rig.radios.keys() & uris.keys():
        check_scheme(name, uris[name])
    plutos = [name for name in real if name in rig.radios and not is_plug_in(uris[name])]
    _refuse_the_impossible(rig, list(rig.radios) if wiring.virtual_hardware else plutos)
    _refuse_the_doubled(rig, {name: uris[name] for name in plutos})
    _refuse_the_unclear(scenario, wiring, uris, real)
    if emulated_imu and uris and _emulator_uri(rig, uris) is None:
        raise InputError("the rig has an imu: say where its samples come from with --imu")
    with ExitStack() as stack:
        ends, control = _find_devices(scenario, wiring, uris, seed, stack)
        emulator = _open_emulator(control, stack)
        physical = bool(real) or wiring.virtual_hardware
        # Entered before the devices, so that they are silenced without waiting for its threads.
        switched = rig.timing.switched
        threaded = physical or (switched and emulator is None)
        pool = stack.enter_context(ThreadPoolExecutor(len(ends))) if threaded else None
        controllers = {
            name: stack.enter_context(closing(_open_surface(rig, name, ends[name])))
            for name in rig.surfaces
        }
        for name in controllers if switched else ():
            latching(name, controllers[name])
        radios = {
            name: stack.enter_context(_open_radio(rig, name, ends, wiring))
            for name in (*rig.receivers, *rig.transmitters)
        }
        _refuse_the_untimed(rig, radios)
        readbacks = {name: radio.tune(Tuning.of(rig, name)) for name, radio in radios.items()}
        found, pilot = as_found(rig, readbacks), rig_pilot(rig)
        for alert in () if calibrating else uncalibrated(found, readbacks):
            logger.warning("%s", alert.message)
        # A driver's first capture sets its buffer up, which would take it past the switch.
        for name in rig.receivers if switched and physical else ():
            radios[name].capture(rig.waveform.samples)
        for name in rig.transmitters:
            radios[name].transmit(pilot.iq[rig.streams_of(name)])
        clock: Clock = emulator if emulator and not emulator.paced else WallClock()
        source = "hardware" if real else "virtual-hardware" if physical else "emulator"
        takes_time = switched or clock is not emulator
        timer = SlotTimer(rig.timing.slot_s) if takes_time and not calibrating else None
        # In real time the switcher may work in another thread than the one that asks for the truth.
        armed = _open_emulator(control, stack) if switched and clock is not emulator else emulator
        switcher = Switcher(found, controllers, clock, armed, pool, timer) if switched else None
        yield Devices(
            found, pilot, radios, controllers, readbacks, clock, source, emulator, pool, timer,
            switcher, _shared_time(found, radios, clock),
        )  # fmt: skip


def _open_emulator(control: Connection | str | None, stack: ExitStack) -> EmulatorClient | None:
    if control is None:
        return None
    return EmulatorClient(stack.enter_context(closing(connection_to("the emulator", control))))


def _emulator_uri(rig: Rig, uris: Mapping[str, str]) -> str | None:
    """That of the one emulator that holds every radio, if one does."""
    first, *others = {uris.get(name, "") for name in rig.radios}
    return first if first.startswith(_EMULATED) and not others else None


def _uris(rig: Rig, wiring: Wiring) -> dict[str, str]:
    for option, given, known in (
        ("--radio", wiring.radios, rig.radios),
        ("--surface", wiring.surfaces, rig.surfaces),
    ):
        if unknown := given.keys() - known.keys():
            raise InputError(f"{option} {unknown.pop()}: expected one of {', '.join(known)}")
    in_rig = (
        {}
        if wiring.virtual_hardware
        else {n: e.uri for n, e in rig.nodes.items() if e.uri is not None}
    )
    return {**in_rig, **wiring.radios, **wiring.surfaces}


def _refuse_the_impossible(rig: Rig, real: list[str]) -> None:
    """Hold each radio against the unit that the rig names, or that a URI says it must be."""
    for name, radio in rig.radios.items():
        if name in real and radio.hardware and not radio.is_pluto:
            raise InputError(
                f"{name} is driven as a Pluto, which stamps no time, but the rig has it as a "
                f"{radio.hardware}: give the URI of that radio's own driver, or set "
                f"rig.radios.{name}.hardware to a profile that `radiotrack firmware` lists"
            )
        if radio.is_pluto or name in real:
            profile = radio.hardware or _MOST_CAPABLE_PLUTO
            firmware_configs.check(profile, Tuning.of(rig, name), radio=f"radio {name}")
        if name in real and not radio.hardware:
            raise InputError(
                f"the rig has {name} as an ideal radio, which stamps time and converts 16 bits: "
                f"set rig.radios.{name}.hardware to a profile that `radiotrack firmware` lists"
            )


def _refuse_the_doubled(rig: Rig, plutos: Mapping[str, str]) -> None:
    """One unit can be a transmitter and a receiver, but not two of either."""
    seen: dict[tuple[str, str], str] = {}
    for name, uri in plutos.items():
        if (other := seen.setdefault((rig.radios[name].role, _address(uri)), name)) != name:
            raise InputError(f"{other} and {name} are both at {uri}: give each its own unit")


def _refuse_the_untimed(rig: Rig, radios: Mapping[str, Radio]) -> None:
    for receiver in rig.receivers:
        coherence, radio = rig.coherence(receiver), radios[receiver]
        steps_itself = rig.timing.sequenced and isinstance(radio, SequencingRadio)
        if coherence == "free" or steps_itself or isinstance(radio, ZmqRadio):
            continue
        for name in (receiver, *(rig.transmitters if coherence == "timed" else ())):
            if not isinstance(radios[name], TimedRadio):
                raise InputError(
                    f"the rig has {name} work at set times, which takes a driver with earliest_s "
                    f"and capture_sequence: or else set rig.radios.{name}.timed_capture = false, "
                    "and leave out timing.sequenced"
                )


def _shared_time(rig: Rig, radios: Mapping[str, Radio], clock: Clock) -> SharedTime | None:
    """Of the receivers whose drivers keep time, where the rig needs them to."""
    timed = {
        name: radio
        for name in rig.receivers
        if rig.coherence(name) != "free" and isinstance(radio := radios[name], TimedRadio)
    }
    return SharedTime(rig, timed, clock) if timed and isinstance(clock, WallClock) else None


def _refuse_the_unclear(
    scenario: Scenario, wiring: Wiring, uris: dict[str, str], real: list[str]
) -> None:
    rig = scenario.rig
    if wiring.faults and not wiring.virtual_hardware:
        raise InputError("--fault needs --virtual-hardware")
    if uris and wiring.virtual_hardware:
        raise InputError(
            "--virtual-hardware makes its own devices: leave out --radio and --surface"
        )
    if not uris and scenario.world is None:
        raise InputError(
            "the scenario has no world to emulate: add one, or give --radio and --surface"
        )
    if uris and (missing := [name for name in rig.nodes if name not in uris]):
        options = (f"--{'radio' if n in rig.radios else 'surface'} {n}=URI" for n in missing)
        raise InputError(f"once one device has a URI, all need one: add {' '.join(options)}")
    if not wiring.transmit and (loud := [name for name in rig.transmitters if name in real]):
        raise InputError(
            f"{loud[0]} would radiate: "
            "add --transmit if you have a licence, a cable or a shielded room"
        )


def _find_devices(
    scenario: Scenario, wiring: Wiring, uris: dict[str, str], seed: int, stack: ExitStack
) -> tuple[Mapping[str, Connection | str], Connection | str | None]:
    """Where each device is, and where the emulator is if it holds the radios."""
    if uris:
        return uris, _emulator_uri(scenario.rig, uris)
    if wiring.in_process and not wiring.virtual_hardware:
        from hil.emulator.core import Emulator
        from hil.emulator.service import Service

        service = Service(Emulator(scenario, seed))
        return dict.fromkeys(scenario.rig.nodes, service), service
    served = stack.enter_context(
        emulator_process(scenario, seed, wiring.virtual_hardware, wiring.faults)
    )
    return served["radios"] | served["surfaces"], served["emulator"]


def _open_radio(
    rig: Rig, name: str, ends: Mapping[str, Connection | str], wiring: Wiring
) -> AbstractContextManager[Radio]:
    # A real transmitter has been refused by now unless the user allowed it.
    end, sends = ends[name], name in rig.transmitters
    if not isinstance(end, str) or end.startswith(_EMULATED):
        return closing(ZmqRadio(name, end))
    if is_plug_in(end):
        return open_radio(name, end, may_transmit=sends)
    return Pluto(
        name,
        end,
        rig.radios[name].hardware,
        may_transmit=sends,
        power_down=wiring.power_down or wiring.virtual_hardware,
        mute=all(_address(end) != _address(str(ends[each])) for each in rig.transmitters),
    )


def _address(uri: str) -> str:
    return uri.partition("#")[0]


def _open_surface(rig: Rig, name: str, end: Connection | str) -> Controller:
    if not isinstance(end, str):
        return ZmqController(name, end)
    surface = rig.surfaces[name]
    return open_controller(name, end, surface.shape, surface.states(rig.waveform.carrier_hz))
