"""Everything that touches the outside: devices, the emulator, files and commands.

The names here are the public API, as docs/library.md lists it. Each is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.calibration.saving import save_calibrated_rig as save_calibrated_rig
    from hil.devices.connect import Wiring as Wiring
    from hil.files.options import LogUnits as LogUnits
    from hil.jobs.capture import capture as capture
    from hil.jobs.dataset import dataset as dataset
    from hil.jobs.locate import locate as locate
    from hil.jobs.plan import plan as plan
    from hil.jobs.replay import replay as replay
    from hil.jobs.replay import replay_folder as replay_folder
    from hil.jobs.run import run as run
    from hil.jobs.simulate import simulate as simulate
    from hil.jobs.sound import sound as sound
    from hil.jobs.sweep import sweep as sweep
    from hil.jobs.track import track as track
    from hil.loop import Result as Result
    from hil.recording import Recording as Recording
    from hil.recording.exporting import export as export
    from hil.recording.importing import import_capture as import_capture
    from hil.recording.summary import info as info
    from hil.recording.truth import add_truth as add_truth
    from hil.scenarios import Scenario as Scenario
    from hil.scenarios import load_scenario as load_scenario
    from hil.scenarios.templates import new_scenario as new_scenario
    from hil.studies.runner import study as study
    from hil.views.report import report as report

_HOMES = {
    "LogUnits": "files.options",
    "Recording": "recording",
    "Result": "loop",
    "Scenario": "scenarios",
    "Wiring": "devices.connect",
    "add_truth": "recording.truth",
    "capture": "jobs.capture",
    "dataset": "jobs.dataset",
    "export": "recording.exporting",
    "import_capture": "recording.importing",
    "info": "recording.summary",
    "load_scenario": "scenarios",
    "locate": "jobs.locate",
    "new_scenario": "scenarios.templates",
    "plan": "jobs.plan",
    "replay": "jobs.replay",
    "replay_folder": "jobs.replay",
    "report": "views.report",
    "run": "jobs.run",
    "save_calibrated_rig": "calibration.saving",
    "simulate": "jobs.simulate",
    "sound": "jobs.sound",
    "study": "studies.runner",
    "sweep": "jobs.sweep",
    "track": "jobs.track",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hil.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
