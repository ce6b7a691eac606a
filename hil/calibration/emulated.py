"""Rehearse a survey on the emulator. Only its world is touched here, and no fit ever sees that."""

import numpy as np
from scipy.spatial.transform import Rotation

from hil.devices.connect import Wiring
from hil.scenarios import Scenario
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Array
from radiotrack.types import Floats


def is_emulated(rig: Rig, wiring: Wiring, receiver: str) -> bool:
    """Whether the receiver can be moved with no one's help."""
    return wiring.virtual_hardware or not (wiring.radios or rig.radios[receiver].uri)


def visiting(scenario: Scenario, receiver: str, points_m: Floats, dwell_s: float) -> Scenario:
    """The scenario with the receiver at point ``n`` for ``dwell_s`` from ``2 n dwell_s`` on."""
    if scenario.world is None:
        return scenario
    rig = scenario.rig
    antenna = rig.radios[receiver].antennas[0]
    towards = np.mean([each.position_m for each in rig.surfaces.values()], 0) - points_m.mean(0)
    yaw_deg = np.degrees(np.arctan2(towards[1], towards[0])) - antenna.azimuth_deg
    body = Rotation.from_euler("z", yaw_deg, degrees=True)
    rest = {"duration_s": dwell_s, "velocity_mps": (0, 0, 0)}
    legs = [rest]
    for velocity_mps in body.inv().apply(np.diff(points_m, axis=0) / dwell_s).tolist():
        legs += [rest | {"velocity_mps": velocity_mps}, rest]
    course = {
        "kind": "legs",
        "position_m": (points_m[0] - body.apply(antenna.position_m)).tolist(),
        "yaw_pitch_roll_deg": (float(yaw_deg), 0, 0),
        "legs": legs,
    }
    mover = rig.radios[receiver].mover
    return scenario.changed({f"world.movers.{mover}": course, "world.blockages": []})


def holding_still(before: Scenario, after: Scenario) -> Scenario:
    """``after``, with every array truly where it was ``before`` the rig was corrected.

    A world misplaces arrays against the rig, so a correction would otherwise carry them along.
    """
    if after.world is None:
        return after
    errors = [each.model_dump() for each in after.world.misplaced]
    new = _arrays(after.rig)
    for (node, index), old in _arrays(before.rig).items():
        if old == new[node, index]:
            continue
        error = next((e for e in errors if (e["node"], e["antenna"]) == (node, index)), None)
        if error is None:
            errors.append(error := {"node": node, "antenna": index})
        moved = _pose(new[node, index]) - _pose(old)
        for key, step in (("shift_m", moved[:3]), ("turn_deg", moved[3:])):
            error[key] = (np.array(error.get(key, 0.0)) - step).tolist()
        if node in after.rig.surfaces:
            flipped = after.rig.surfaces[node].mirrored != before.rig.surfaces[node].mirrored
            error["mirrored"] = error.get("mirrored", False) != flipped
    return after.changed({"world.misplaced": errors})


def _arrays(rig: Rig) -> dict[tuple[str, int], Array]:
    arrays: dict[tuple[str, int], Array] = {(name, 0): each for name, each in rig.surfaces.items()}
    for name, radio in rig.transmitters.items():
        arrays |= {(name, index): each for index, each in enumerate(radio.antennas)}
    return arrays


def _pose(array: Array) -> Floats:
    return np.array([*array.position_m, array.azimuth_deg, array.elevation_deg, array.roll_deg])
