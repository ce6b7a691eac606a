"""Record the IQ of any rig, with no tracker."""

from collections.abc import Sequence
from pathlib import Path

from hil.devices.connect import Wiring
from hil.devices.devices import Devices
from hil.devices.imu import ReadImu
from hil.emulator.randomness import generator
from hil.files.inputs import sparing_inputs
from hil.jobs.open_loop import Codebook, OpenLoop, Profiles
from hil.jobs.run import on_devices
from hil.loop import Observer, Result
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from hil.surfaces.base import as_wired


@sparing_inputs()
def capture(
    scenario: str | Path | Scenario,
    record: str | Path,
    *,
    profiles: Profiles = None,
    epochs: int | None = None,
    seed: int = 0,
    overrides: Overrides = (),
    wiring: Wiring | None = None,
    imu: str | Path | ReadImu | None = None,
    force: bool = False,
    observers: Sequence[Observer] = (),
) -> Result:
    """Record IQ with no tracker. The result has the faults and the warnings, and no fix.

    Args:
        scenario: A built-in name, a TOML file, or a scenario already loaded. It needs no mover.
        record: The HDF5 file to write.
        profiles: A codebook, whose rows the slots take in turn: so many random ones, a table as
            ``import`` takes, or ``[row, element]`` coefficients, for every surface or by name.
            Left out, the surfaces rest with all their elements alike.
        epochs: In place of the rig's number.
        seed: Chooses the emulated world, and random profiles.
        overrides: Keys to change, as for :func:`load_scenario`.
        wiring: Where the devices are. Left out, at the rig's URIs, or else on the emulator.
        imu: Where inertial samples come from, as for :func:`run`.
        force: Overwrite the recording if it exists.
        observers: Called after each epoch. A step has the IQ and its channel responses.
    """
    scenario = load_scenario(scenario, overrides)
    scenario.rig.require_signal()
    codebook = Codebook(scenario.rig, profiles, generator(seed, "codebook"))

    def prepare(devices: Devices) -> OpenLoop:
        for name, surface in devices.rig.surfaces.items() if codebook.is_resting else ():
            devices.controllers[name].apply(as_wired(surface, codebook.weights[name][0]))
        return OpenLoop(devices.rig, codebook)

    return on_devices(scenario, prepare, epochs, seed, wiring, imu, record, force, True, observers)
