"""The state of each mover, from what its links measure."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radiotrack.channel.links import Terminal
from radiotrack.geometry import sphere
from radiotrack.measurement.base import Readings
from radiotrack.measurement.models import AOA, AZIMUTH, ELEVATION, RANGE, RANGE_RATE
from radiotrack.measurement.timing import reference_of
from radiotrack.rig import Rig
from radiotrack.rig.settings import Settings
from radiotrack.state import tolerances
from radiotrack.state.area import Area
from radiotrack.state.bodies import UP, Agility, Body, Free, Point, Upright
from radiotrack.state.tolerances import Tolerance
from radiotrack.types import SPEED_OF_LIGHT_MPS

_AGILITY = 0.4
"""The default acceleration noise over the usual speed, per √s."""
_CLIMB = 0.1
"""An upright mover's vertical agility over its level one."""
_SHORTEST_ARM_M = 0.05
"""Antennas closer together than this do not show a heading by their places."""


def area_of(rig: Rig, mover: str, readings: Readings, is_guessed: bool = True) -> Area:
    """Where to look for a mover. A guess may be wrong, so it can be left out."""
    fixed = [end.mounted.position_m for link in readings for end in link.terminals if end.is_fixed]
    known = (
        rig.movers[mover] if is_guessed else rig.movers[mover].model_copy(update={"guess": None})
    )
    return Area.of(known, np.reshape(fixed, (-1, 3)))


def agility_of(settings: Settings, speed_mps: float, area: Area) -> Agility:
    """With no motion along the axes that the area fixes."""
    noise = (
        _AGILITY * speed_mps if settings.acceleration_noise is None else settings.acceleration_noise
    )
    shape = np.array([1.0, 1.0, _CLIMB if settings.upright else 1.0])
    if isinstance(noise, tuple):
        shape = np.divide(noise, max(noise)) if any(noise) else shape
        noise = max(noise)
    # The usual speed is shared among the axes of an upright mover.
    speeds_mps = speed_mps * shape / (np.linalg.norm(shape) if settings.upright else 1.0)
    turn_rate = np.radians(settings.turn_rate_deg_per_s)
    return Agility(
        speeds_mps * area.free, noise * shape * area.free, turn_rate, settings.turn_noise
    )


def aimed(readings: Readings) -> list[Terminal]:
    """The terminals at which some direction is measured."""
    found = [
        link.receiver if each.terminal is None else link.terminals[each.terminal]
        for link, quantities in readings.items()
        for each in quantities
        if each.terminal is not None or each in (AZIMUTH, ELEVATION)
    ]
    return list(dict.fromkeys(found))


def body_of(rig: Rig, settings: Settings, mover: str, readings: Readings, agility: Agility) -> Body:
    """With as much of an orientation as an array, a sensor or several antennas show."""
    if settings.heading_deg is not None:
        heading, std = np.radians([settings.heading_deg, settings.heading_std_deg]).tolist()
        return Point(agility, heading, std, settings.heading_memory_s)
    arrays = [each for each in aimed(readings) if each.mover]
    arms_m = np.array(
        [end.mounted.position_m[:2] for e in readings for end in e.terminals if end.mover]
    )
    is_seen = bool(arrays) or (len(arms_m) > 0 and np.ptp(arms_m, axis=0).max() > _SHORTEST_ARM_M)
    sensor = rig.imu_of(mover)
    tilt_std = float(np.radians(settings.tilt_std_deg))
    if (sensor and (is_seen or rig.movers[mover].guess)) or (is_seen and not settings.upright):
        return Free(agility, sensor, tilt_std if settings.upright else None)
    if not is_seen:
        return Point(agility)
    if not arrays or not tilt_std:
        return Upright(agility)
    measured = {
        each.axis
        for link, own in readings.items()
        for each in own
        if each.terminal is not None and link.terminals[each.terminal].mover
    }
    if len(arrays) == 1 and len(measured) == 1:
        line = arrays[0].mounted.rotation[:, measured.pop()]
        if abs(line[2]) > 0.7:  # a column of antennas shows no heading
            return Point(agility, 0.0)
        return Upright(agility, [sphere.unit(np.cross(line, UP))], tilt_std, line)
    return Upright(agility, list(np.eye(3)[:2]), tilt_std)


def tolerances_of(
    rig: Rig, settings: Settings, readings: Readings, area: Area, is_sounded: bool
) -> Iterator[Tolerance]:
    """Those that bear on what is measured.

    Args:
        is_sounded: Whether the delays come from the rig's own captures, and so from its clocks.
    """
    has_spare = sum(len(own) for own in readings.values()) > area.free.sum()
    for each in tolerances.of_poses(rig, list(readings), aimed(readings)):
        yield replace(each, is_visible=bool(has_spare))
    timed = [link for link, own in readings.items() if RANGE in own or RANGE_RATE in own]
    yield from tolerances.of_clocks(rig, timed)
    yield from tolerances.of_ranges(settings, [e for e in timed if RANGE in readings[e]])
    pairs = [link.receiver for link, own in readings.items() if set(own) & set(AOA)]
    for each in tolerances.of_phases(rig, [each for each in pairs if each.array.size == 2]):
        yield replace(each, is_visible=bool(has_spare) or each.quantity != "coupling")
    for link in (each for each in timed if is_sounded and RANGE in readings[each]):
        receiver, reference = link.receiver.node, reference_of(rig, link)
        if reference == "cable":
            std_m = np.array([SPEED_OF_LIGHT_MPS * settings.delay_bias_s])
            yield Tolerance(f"{link.transmitter.name} to {receiver}", "cable", std_m)
        elif reference == "none":  # so that only the TDoA is left
            std_m = np.array([area.size_m])
            yield Tolerance(
                f"{link.transmitter.node} to {receiver}", "start", std_m, is_fleeting=True
            )
