"""Everything that touches the outside: devices, the emulator, files and commands.

The names here are the public API, as docs/library.md lists it. Each is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.connect import Wiring as Wiring
    from hil.jobs import replay as replay
    from hil.jobs import run as run
    from hil.jobs import simulate as simulate
    from hil.loop import Result as Result
    from hil.recording import Recording as Recording
    from hil.scenarios import Scenario as Scenario
    from hil.scenarios import load_scenario as load_scenario

_HOMES = {
    "Recording": "recording",
    "Result": "loop",
    "Scenario": "scenarios",
    "Wiring": "connect",
    "load_scenario": "scenarios",
    "replay": "jobs",
    "run": "jobs",
    "simulate": "jobs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hil.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
