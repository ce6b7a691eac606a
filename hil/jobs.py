"""Run a scenario, simulate it for a study, or replay its recording."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from hil.connect import Wiring, connect
from hil.devices import Devices
from hil.emulator.client import EmulatorClient
from hil.files.output import check_output
from hil.imu import ReadImu, open_imu
from hil.loop import Observer, Result, turn
from hil.recording import Header, Recorder, Recording
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.loading import parse_scenario
from hil.scenarios.overrides import Overrides
from hil.sources import Live, Recorded
from radiotrack.errors import InputError
from radiotrack.ofdm.pilots import Pilot
from radiotrack.pipeline import Pipeline
from radiotrack.receiver import Receivers, as_found
from radiotrack.rig import Rig
from radiotrack.systems import System, find_system


def run(
    scenario: str | Path | Scenario,
    *,
    epochs: int | None = None,
    seed: int = 0,
    overrides: Overrides = (),
    tracker: str | None = None,
    wiring: Wiring | None = None,
    imu: str | Path | ReadImu | None = None,
    record: str | Path | None = None,
    force: bool = False,
    observers: Sequence[Observer] = (),
) -> Result:
    """Track from IQ, on the emulator unless ``wiring`` or the rig gives URIs.

    Args:
        scenario: A built-in name, a TOML file, or a scenario already loaded.
        epochs: In place of the rig's number.
        seed: Chooses the emulated world.
        overrides: Keys to change, as for :func:`load_scenario`.
        tracker: In place of the rig's.
        imu: Where inertial samples come from, in place of the emulator: a log, a stream at
            ``tcp://HOST:PORT``, or a function that gives ``[sample, 7]`` up to a time.
        record: An HDF5 file to write.
        force: Overwrite that file if it exists.
        observers: Called after each epoch.
    """
    scenario = load_scenario(load_scenario(scenario, overrides), _choosing(tracker))
    if record is not None:
        check_output(Path(record), force=force)
    if imu and not scenario.rig.imu:
        raise InputError("--imu needs the sensor's data sheet in the scenario, as [rig.imu]")
    with ExitStack() as stack:
        imu = stack.enter_context(open_imu(imu)) if isinstance(imu, str | Path) else imu
        devices = stack.enter_context(connect(scenario, wiring, seed))
        system, emulator = _system(devices.rig), devices.emulator
        if system.rig.imu and not (imu or emulator):
            raise InputError("the rig has an imu: say where its samples come from with --imu")
        pipeline = Pipeline(system, Receivers(devices.rig, devices.pilot))
        recorder = None
        if record is not None:
            header = describe(scenario.rig, system, devices)
            recorder = stack.enter_context(Recorder(Path(record), header, force=force))
        count = epochs or system.rig.timing.epochs
        source = Live(system, devices.source, count, devices.execute, devices.clock, emulator, imu)
        return turn(pipeline, source, observers, recorder)


def describe(rig: Rig, system: System, devices: Devices) -> Header:
    """What a recording holds of a whole run. ``rig`` is the scenario's, with every calibration."""
    tables, emulator = rig.model_dump(mode="json"), devices.emulator
    tables["tracker"]["name"] = system.tracker
    truth = (emulator.world, emulator.seed) if emulator else (None, None)
    readbacks, movers = dict(devices.readbacks), tuple(rig.movers)
    return Header(tables, devices.source, devices.pilot.iq, readbacks, movers, *truth)


def simulate(
    scenario: str | Path | Scenario,
    *,
    epochs: int | None = None,
    seed: int = 0,
    system: System | None = None,
    smooth: bool = False,
    observers: Sequence[Observer] = (),
) -> Result:
    """Track from the emulator's channel responses, skipping modulation and synchronisation.

    Args:
        system: In place of the one that the rig names.
    """
    from hil.emulator.core import Emulator
    from hil.emulator.service import Service
    from hil.emulator.shortcut import Shortcut

    scenario = load_scenario(scenario)
    emulator = Emulator(scenario, seed)
    shortcut, client = Shortcut(emulator), EmulatorClient(Service(emulator))
    system = system or _system(scenario.rig)
    count = epochs or system.rig.timing.epochs
    source = Live(system, "emulator", count, shortcut.execute, client, client)
    return turn(Pipeline(system, shortcut), source, observers, smooth=smooth)


def replay(
    path: str | Path,
    *,
    overrides: Overrides = (),
    tracker: str | None = None,
    smooth: bool = False,
    observers: Sequence[Observer] = (),
) -> Result:
    """Track again from a recording's IQ. It needs neither ``/truth`` nor ``/track``.

    Args:
        overrides: Keys of the recorded rig to change.
        tracker: In place of the one that ran.
        smooth: Let each epoch's estimate use the later epochs too.
        observers: Called after each epoch, with the estimate before smoothing.
    """
    with Recording(Path(path)) as recording:
        pipeline = replaying(recording.header, str(path), overrides, tracker)
        return turn(pipeline, Recorded(recording), observers, smooth=smooth)


def replaying(
    header: Header, origin: str, overrides: Overrides = (), tracker: str | None = None
) -> Pipeline:
    """The pipeline that a recording's epochs go through. Messages call the file ``origin``."""
    recorded = parse_scenario({"rig": header.rig}, origin)
    changed = parse_scenario({"rig": header.rig}, origin, overrides) if overrides else recorded
    rig = as_found(load_scenario(changed, _choosing(tracker)).rig, header.readbacks)
    if _fixed_by_recording(rig) != _fixed_by_recording(recorded.rig):
        raise InputError(
            f"{origin}: --set cannot change the waveform or the devices that were recorded"
        )
    pilot = Pilot(header.waveform, rig.waveform.sample_rate_hz, rig.bins)
    return Pipeline(_system(rig), Receivers(rig, pilot))


def _fixed_by_recording(rig: Rig) -> object:
    channels = {name: radio.channels for name, radio in rig.radios.items()}
    return (
        rig.waveform,
        channels,
        {name: each.size for name, each in rig.surfaces.items()},
        list(rig.movers),
    )


def _choosing(tracker: str | None) -> Overrides:
    return {"rig.tracker.name": tracker} if tracker else ()


def _system(rig: Rig) -> System:
    return find_system(rig.system)(rig)
