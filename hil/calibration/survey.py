"""Survey a rig's surfaces, with its receiver put down at a few known points in turn."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.calibration.channels import choose_receiver
from hil.calibration.emulated import holding_still, is_emulated, visiting
from hil.calibration.probing import probe
from hil.devices.connect import Wiring, connect
from hil.devices.devices import Devices
from hil.files.columns import Columns
from hil.files.options import LogUnits
from hil.files.tables import read_sheet
from hil.radios.gain import peak_dbfs
from hil.scenarios import Scenario
from radiotrack.channel.links import feed_of
from radiotrack.epoch import Fault
from radiotrack.errors import InputError, JobError
from radiotrack.estimation.beams.survey import (
    LEAST_POINTS,
    SLOTS,
    Placement,
    SurveyPowers,
    fit_placement,
    probes,
)
from radiotrack.limits import check_size
from radiotrack.ofdm.receiver import Receivers
from radiotrack.rig import Rig
from radiotrack.types import Complexes, Floats

logger = logging.getLogger(__name__)

_MOST_POINTS = 64


@dataclass(frozen=True)
class Survey:
    """What :func:`survey_surfaces` found.

    Attributes:
        scenario: The scenario with the surfaces and feeds where they were found.
        placements: By surface.
        peak_dbfs: The highest sample that the receiver took, against its full scale.
        source: ``"emulator"``, ``"virtual-hardware"`` or ``"hardware"``.
    """

    scenario: Scenario
    placements: dict[str, Placement]
    peak_dbfs: float
    source: str

    def summary(self) -> dict[str, Any]:
        """All but the scenario, in plain types."""
        keys = {"position_m", "azimuth_deg", "elevation_deg", "roll_deg", "mirrored"}
        keys |= {"position_std_m", "orientation_std_deg"}
        surfaces = {
            name: found.surface.model_dump(include=keys)
            | {
                "feed_m": found.feed.position_m,
                "unexplained": found.unexplained.tolist(),
            }
            for name, found in self.placements.items()
        }
        return {"surfaces": surfaces, "peak_dbfs": self.peak_dbfs, "source": self.source}


def read_points(path: str | Path, units: LogUnits | None = None) -> Floats:
    """``[point, 3]`` in metres, from a table with columns x, y and z, named so or alone.

    A name may carry a unit, as in ``x_cm`` or ``X (mm)``.
    """
    columns = Columns(read_sheet(path), "points", units, ["xyz"])
    if not columns.has("xyz"):
        raise columns.lacking("xyz", "the columns x_m, y_m and z_m")
    return columns.values("xyz")


def survey_surfaces(
    scenario: Scenario,
    points_m: Floats,
    wiring: Wiring | None = None,
    *,
    receiver: str | None = None,
    seed: int = 0,
    move_to: Callable[[int, Floats], object] | None = None,
) -> Survey:
    """Fit the poses of the fixed surfaces and their feeds, and find any that is mirrored.

    Args:
        scenario: As :func:`hil.load_scenario` gives it. The result holds a surveyed copy.
        points_m: ``[point, 3]`` places for the middle of the receiver's antennas. Six or more,
            spread over the room and in height, serve well.
        wiring: Where the devices are. Left out, at the rig's URIs, or else on the emulator.
        receiver: Left out, the rig's first.
        seed: Chooses the emulated room, as in a run.
        move_to: On hardware, takes a point's index and place, and returns once the receiver stands
            there, facing the surfaces. The emulator moves its own.
    """
    rig, wiring = scenario.rig, wiring or Wiring()
    receiver = choose_receiver(rig, receiver)
    names = [name for name, surface in rig.surfaces.items() if surface.mover is None]
    _refuse_the_unfit(rig, receiver, names, points_m)
    emulated = is_emulated(rig, wiring, receiver)
    if not emulated and move_to is None:
        raise InputError("a survey on hardware needs `move_to`, to have the receiver moved")
    dwell_s = (len(names) * SLOTS + 2) * rig.timing.slot_s
    staged = visiting(scenario, receiver, points_m, dwell_s) if emulated else scenario

    heard: dict[str, list[tuple[Complexes, Floats, float]]] = {name: [] for name in names}
    with connect(staged, wiring, seed, calibrating=True) as devices:
        for index, point_m in enumerate(points_m):
            if emulated:
                devices.clock.wait_until(2 * dwell_s * index)
            elif move_to is not None:
                move_to(index, point_m)
            for name in names:
                heard[name].append(_listen(devices, receiver, name, index, point_m))

    placements, feeds, peak = {}, set(), -np.inf
    for name in names:
        profiles, power, peaks = map(np.array, zip(*heard[name], strict=True))
        feed, seen = feed_of(rig, name), SurveyPowers(points_m, profiles, power)
        placements[name] = found = fit_placement(
            scenario.rig, name, seen, move_feed=feed.name not in feeds
        )
        for index in np.flatnonzero(~found.used).tolist():
            logger.warning("the beams of %s missed point %d, which is left out", name, index + 1)
        changes = {
            f"rig.surfaces.{name}": found.surface.model_dump(),
            f"rig.radios.{feed.node}.antennas.{feed.index}": found.feed.model_dump(),
        }
        scenario = holding_still(scenario, scenario.changed(changes))
        feeds.add(feed.name)
        peak = max(peak, peaks.max())
    return Survey(scenario, placements, float(peak), devices.source)


def _refuse_the_unfit(rig: Rig, receiver: str, surfaces: list[str], points_m: Floats) -> None:
    if not surfaces or rig.radios[receiver].mover is None:
        raise InputError("a survey needs a surface that stands still and a receiver on a mover")
    if any(radio.analogue for radio in rig.radios.values()):
        raise InputError("a survey needs radios without analogue beams")
    if any(radio.mover for radio in rig.transmitters.values()):
        raise InputError("a survey needs feeds that stand still")
    if points_m.shape[1:] != (3,) or len(np.unique(points_m, axis=0)) < LEAST_POINTS:
        raise InputError(f"a survey needs at least {LEAST_POINTS} different points, as x, y and z")
    check_size("survey points", len(points_m), _MOST_POINTS)
    for name in surfaces:
        panel = rig.surfaces[name].aperture(rig.waveform.wavelength_m)
        ahead_m = (points_m - panel.position_m) @ panel.rotation[:, 2]
        if not (ahead_m > 0).all():
            raise InputError(f"point {np.argmin(ahead_m > 0) + 1} is not in front of {name}")


def _listen(
    devices: Devices, receiver: str, surface: str, index: int, point_m: Floats
) -> tuple[Complexes, Floats, float]:
    """Probe one surface while the others rest: the profiles, their powers and the peak level."""
    rig = devices.rig
    receivers, profiles = Receivers(rig, devices.pilot), probes(rig, surface, point_m)
    epoch, response = probe(devices, receivers, receiver, surface, profiles)
    # Interference may clip the odd capture, but a beam that clips does so in both signs.
    clipped = (response.faults & Fault.CLIPPED).astype(bool)
    if (clipped[::2] & clipped[1::2]).sum() > 2:
        raise JobError(f"{receiver} clips at point {index + 1}: lower radios.{receiver}.gain_db")
    if response.usable.mean() < 0.5:
        raise JobError(f"{receiver} hears too little of {surface} at point {index + 1}")
    radio = rig.radios[receiver]
    values = response.values[:, : radio.antennas[0].channels, feed_of(rig, surface).streams.start]
    power = np.where(response.usable, np.mean(np.abs(values) ** 2, axis=(1, 2)), np.nan)
    peak = peak_dbfs(epoch.captures[receiver].iq[response.usable], radio.adc_full_scale)
    return epoch.plan.profiles[surface], power, peak
