"""Self-calibration: a rig with the errors taken out that a tracker has learnt of it.

A rig states each tolerance alone, and as one number for all axes. So each gets the deviation along
its worst axis, and what the tracker knew of how they go together is lost.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from radiotrack.channel.links import Terminal
from radiotrack.geometry import so3
from radiotrack.geometry.arrays import facing_angles
from radiotrack.rig import Rig
from radiotrack.tracker.tracker import Tracker
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

Keys = dict[str, Any]


class _Error(NamedTuple):
    """What is believed of one tolerance."""

    mean: Floats
    std: float


def as_learnt(rig: Rig, tracker: Tracker) -> Rig:
    """With the poses, phases, range biases and cables of the latest trusted beliefs.

    Clocks, orbits and the air are left as they are, since they are others in the next run.
    """
    errors, tables = _errors(tracker), rig.model_dump(mode="json")
    for terminal in _terminals(tracker, rig):
        if terminal.node in rig.surfaces:
            _move(tables["surfaces"][terminal.node], terminal, errors)
        else:
            _move(tables["radios"][terminal.node]["antennas"][terminal.index], terminal, errors)
    for name, radio in tables["radios"].items():
        if bias := errors.get((name, "range")):
            radio["range_bias_m"] += bias.mean.item()
            radio["range_bias_std_m"] = bias.std
        if phase := errors.get((name, "phase")):
            radio["calibrations"][-1]["phase_deg"] += float(np.degrees(phase.mean.item()))
            radio["calibrations"][-1]["phase_std_deg"] = float(np.degrees(phase.std))
    if walk := errors.get(("range", "walk")):
        tables["settings"] |= {"range_walk_m": walk.mean.item(), "range_walk_std_m": walk.std}
    _shorten_cables(tables, errors)
    return Rig.model_validate(tables)


def _errors(tracker: Tracker) -> dict[tuple[str, str], _Error]:
    """By device and quantity. Of what several movers have learnt, the surest."""
    found: dict[tuple[str, str], _Error] = {}
    for mover, belief in tracker.learnt.items():
        for name, each in tracker.spaces[mover].tolerances.items():
            key = each.device, each.quantity
            std = float(np.sqrt(np.linalg.eigvalsh(belief.marginal(name).covariance)[-1]))
            is_learnt = each.seat is None and each.is_visible
            if is_learnt and (key not in found or std < found[key].std):
                found[key] = _Error(belief.part(name), std)
    return found


def _terminals(tracker: Tracker, rig: Rig) -> Iterator[Terminal]:
    """Those of the rig. On a mover whose heading is not known, a shift has no frame to be in."""
    for terminal in dict.fromkeys(e for link in tracker.selection.by_link for e in link.terminals):
        is_framed = not terminal.mover or tracker.spaces[terminal.mover].body.is_oriented
        if terminal.node in rig.nodes and is_framed:
            yield terminal


def _move(array: Keys, terminal: Terminal, errors: dict[tuple[str, str], _Error]) -> None:
    if shift := errors.get((terminal.name, "position")):
        array["position_m"] = (array["position_m"] + shift.mean).tolist()
        array["position_std_m"] = shift.std
    if turn := errors.get((terminal.name, "orientation")):
        angles = facing_angles(terminal.mounted.rotation @ so3.matrix(so3.exp(turn.mean)))
        keys = "azimuth_deg", "elevation_deg", "roll_deg", "orientation_std_deg"
        array |= zip(keys, np.degrees([*angles, turn.std]).tolist(), strict=True)


def _shorten_cables(tables: Keys, errors: dict[tuple[str, str], _Error]) -> None:
    """A path reads long by as much as its reference cable is shorter than the rig says.

    A receiver has one delay for all the feeds, so what they differ by stays in the tolerance.
    """
    stds_m = []
    for name, radio in tables["radios"].items():
        own = [
            error
            for (device, quantity), error in errors.items()
            if quantity == "cable" and device.endswith(f" to {name}")
        ]
        if own:
            mean_m = np.mean([each.mean for each in own])
            shift_s = min(mean_m / SPEED_OF_LIGHT_MPS, radio["reference_delay_s"])
            radio["reference_delay_s"] -= float(shift_s)
            stds_m += [np.hypot(e.std, e.mean.item() - shift_s * SPEED_OF_LIGHT_MPS) for e in own]
    if stds_m:
        tables["settings"]["delay_bias_s"] = float(max(stds_m) / SPEED_OF_LIGHT_MPS)
