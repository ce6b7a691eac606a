"""Track a scenario from IQ, on real, virtual or emulated devices."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hil.devices.alerts import of_devices
from hil.devices.clock import WallClock
from hil.devices.connect import Wiring, connect
from hil.devices.devices import Devices
from hil.devices.imu import ReadImu, open_imu
from hil.devices.worker import Worker
from hil.emulator.undrawn import undrawn_tolerances
from hil.files.inputs import sparing_inputs
from hil.files.output import check_output
from hil.jobs.sources import Live
from hil.loop import Observer, Result, turn
from hil.playback.devices import connect_playback
from hil.recording import Header, Recorder
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from radiotrack.errors import InputError
from radiotrack.pipeline import Pipeline
from radiotrack.rig import Rig
from radiotrack.systems import System, system_for


@sparing_inputs()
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
    overlap: bool = True,
    observers: Sequence[Observer] = (),
    playback: str | None = None,
    backoff_db: float | None = None,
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
        overlap: Where time is real, capture each epoch while the last is processed.
        observers: Called after each epoch.
        playback: The URI of a Pluto that is cabled to itself, or ``"virtual"``. The emulator's
            samples go through it on their way to the tracker.
        backoff_db: How far below its full scale that Pluto is driven. Left out, 15 dB.
    """
    scenario = load_scenario(scenario, overrides).tracked_by(tracker)
    if ":" not in scenario.rig.system:  # so that every refusal comes before anything transmits
        system_for(scenario.rig).filter()
    how = epochs, seed, wiring, imu, record, force, overlap, observers, playback, backoff_db
    return on_devices(scenario, lambda devices: system_for(devices.rig), *how)


def on_devices(
    scenario: Scenario,
    prepare: Callable[[Devices], System],
    epochs: int | None,
    seed: int,
    wiring: Wiring | None,
    imu: str | Path | ReadImu | None,
    record: str | Path | None,
    force: bool,
    overlap: bool,
    observers: Sequence[Observer],
    playback: str | None = None,
    backoff_db: float | None = None,
) -> Result:
    """:func:`run`, with the system that ``prepare`` gives once the devices are open."""
    if record is not None:
        check_output(Path(record), force=force)
    if imu and not scenario.rig.imu:
        raise InputError("--imu needs the sensor's data sheet in the scenario, as [rig.imu]")
    if backoff_db is not None and playback is None:
        raise InputError("--backoff needs --playback")
    with ExitStack() as stack:
        if isinstance(imu, str | Path):
            imu = stack.enter_context(open_imu(imu, sensor=scenario.rig.imu))
        emulated_imu = bool(scenario.rig.imu) and not imu
        devices = stack.enter_context(
            connect(scenario, wiring, seed, emulated_imu=emulated_imu)
            if playback is None
            else connect_playback(scenario, wiring or Wiring(), seed, playback, backoff_db)
        )
        system, emulator = prepare(devices), devices.emulator
        undrawn = undrawn_tolerances(system, emulator.world if emulator else None)
        pipeline = Pipeline(system, devices.receivers())
        recorder = None
        if record is not None:
            header = describe(scenario.rig, system, devices)
            recorder = stack.enter_context(Recorder(Path(record), header, force=force))
        count = epochs or system.rig.timing.epochs
        execute, clock, worker = devices.execute, devices.clock, None
        if overlap and isinstance(clock, WallClock):
            # Entered last, so that it has let go of the devices by the time they are silenced.
            worker = stack.enter_context(Worker(execute, clock))
        source = Live(system, devices.source, count, execute, clock, emulator, imu, worker)
        result = turn(pipeline, source, observers, recorder)
        result = replace(result, warnings=(*undrawn, *result.warnings, *of_devices(devices)))
        if recorder is not None and system.trackers:
            recorder.conclude(result.warnings, result.nis)
        return result


def describe(rig: Rig, system: System, devices: Devices) -> Header:
    """What a recording holds of a whole run. ``rig`` is the scenario's, with every calibration."""
    tables, emulator = rig.model_dump(mode="json"), devices.emulator
    tables["tracker"]["name"] = system.tracker if system.trackers else None
    truth = (emulator.world, emulator.seed) if emulator else (None, None)
    readbacks, movers = dict(devices.readbacks), tuple(rig.movers)
    return Header(tables, devices.source, devices.pilot.iq, readbacks, movers, *truth)
