"""Track a scenario from the emulator's channel responses, with no IQ."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hil.devices.worker import Inline
from hil.emulator.client import EmulatorClient
from hil.emulator.core import Emulator
from hil.emulator.service import Service
from hil.emulator.shortcut import Shortcut
from hil.emulator.undrawn import undrawn_tolerances
from hil.jobs.sources import Live
from hil.loop import Observer, Result, turn
from hil.scenarios import Scenario, load_scenario
from radiotrack.pipeline import Pipeline
from radiotrack.systems import System, system_for


def simulate(
    scenario: str | Path | Scenario,
    *,
    epochs: int | None = None,
    seed: int = 0,
    system: System | None = None,
    smooth: bool = False,
    overlap: bool = False,
    observers: Sequence[Observer] = (),
) -> Result:
    """Track from the emulator's channel responses, skipping modulation and synchronisation.

    Args:
        scenario: A built-in name, a TOML file, or a scenario already loaded.
        epochs: In place of the rig's number.
        seed: Chooses the emulated world.
        system: In place of the one that the rig names.
        smooth: Let each epoch's estimate use the later epochs too.
        overlap: Plan each epoch before the last is folded in, as a run on real radios does.
        observers: Called after each epoch.
    """
    scenario = load_scenario(scenario)
    emulator = Emulator(scenario, seed)
    shortcut, client = Shortcut(emulator), EmulatorClient(Service(emulator))
    system = system or system_for(scenario.rig)
    count = epochs or system.rig.timing.epochs
    backlog = Inline(shortcut.execute) if overlap else None
    source = Live(system, "emulator", count, shortcut.execute, client, client, backlog=backlog)
    undrawn = undrawn_tolerances(system, client.world)
    result = turn(Pipeline(system, shortcut), source, observers, smooth=smooth)
    return replace(result, warnings=(*undrawn, *result.warnings))
