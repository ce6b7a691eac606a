"""Tolerances that a rig states and its world does not draw, so that errors lie below the CRB."""

from collections.abc import Mapping
from typing import Any

from radiotrack.alerts import logger
from radiotrack.channel.links import Network
from radiotrack.systems import System
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.design import Design

_MISPLACED = {"position": ("shift_m", "shift_std_m"), "orientation": ("turn_deg", "turn_std_deg")}
_IMPAIRED = {
    "phase": ("channel_phase_std_deg",),
    "coupling": ("coupling_db",),
    "range": ("clock_bias_std_s",),
}


def undrawn_tolerances(system: System, world: Mapping[str, Any] | None) -> tuple[Alert, ...]:
    """The warning, if there is one to give, which is logged too. ``world`` is in JSON's types."""
    if world is None or not isinstance(system, Design):
        return ()
    network = Network(system.rig)
    terminals = (*network.transmitters, *network.receivers.values(), *network.surfaces.values())
    arrays = {each.name: (each.node, each.index) for each in terminals}
    outdoors = world.get("outdoors") or {}

    def is_drawn(device: str, quantity: str) -> bool:
        node, antenna = arrays.get(device, (device, 0))
        if node in system.rig.satellites:
            orbits = outdoors.get("orbit_errors") or outdoors.get("orbit_offsets_m")
            return quantity != "position" or bool(orbits)
        if quantity in _MISPLACED:
            own = (e for e in world["misplaced"] if (e["node"], e["antenna"]) == (node, antenna))
            return any(any(each[key]) for each in own for key in _MISPLACED[quantity])
        if quantity in _IMPAIRED:
            return any(world["radios"].get(node, {}).get(key) for key in _IMPAIRED[quantity])
        return True

    tolerances = (each for space in system.spaces.values() for each in space.tolerances.values())
    names = list(dict.fromkeys(e.name for e in tolerances if not is_drawn(e.device, e.quantity)))
    if not names:
        return ()
    message = (
        f"the rig allows for errors that the world does not have ({', '.join(names)}), so the "
        "track may be well inside its CRB and its covariance: draw them in world.misplaced or "
        "world.radios, or set those tolerances to zero"
    )
    logger.warning("%s", message)
    return (Alert("undrawn_tolerances", message, message, distrusts=False),)
