"""What differs between experiments."""

from radiotrack.errors import InputError
from radiotrack.plugins import find_class
from radiotrack.rig import Rig
from radiotrack.tracker.system import Beliefs, Conditions, Estimate, Evidence, System

__all__ = ["Beliefs", "Conditions", "Estimate", "Evidence", "System", "find_system", "system_for"]

BUILTIN = {
    "auto": "radiotrack.tracker.tracker:Tracker",
    "bench": "radiotrack.systems.bench:Bench",
    "bench-cabled": "radiotrack.systems.bench:Bench",
    "leo": "radiotrack.systems.leo:Leo",
    "pose": "radiotrack.systems.pose:Pose",
    "nearfield": "radiotrack.systems.nearfield:NearField",
    "vehicles": "radiotrack.systems.vehicles:Vehicles",
}


def find_system(name: str) -> type[System]:
    """The class behind a built-in name, or behind ``module:Class``."""
    if name not in BUILTIN and ":" not in name:
        raise InputError(f"expected one of {', '.join(BUILTIN)} or module:Class, not {name!r}")
    found = find_class(BUILTIN.get(name, name), ("motion", "plan", "measure"), "system")
    if not issubclass(found, System):
        raise InputError(f"expected {name!r} to be a subclass of radiotrack.systems.System")
    if missing := sorted(found.__abstractmethods__):
        raise InputError(f"{name!r} is no system: it lacks {', '.join(missing)}")
    return found


def system_for(rig: Rig) -> System:
    """The system that a rig names."""
    return find_system(rig.system)(rig)
