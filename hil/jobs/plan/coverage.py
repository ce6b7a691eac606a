"""The position bound over a rig's region, its rates, and whether Plutos can run it."""

import copy
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import firmware_configs
from firmware_configs.profiles import BUILT_IN
from hil.emulator.scene import Scene
from hil.jobs.plan.blind_spots import blind_spots
from hil.jobs.plan.tolerances import tolerance_costs
from hil.radios.base import Tuning
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from hil.views.scene import landmarks
from radiotrack.bounds.posterior import next_bound
from radiotrack.channel.link_budget import noise_variance, steered_power_w
from radiotrack.channel.links import Link, Network
from radiotrack.rig import Rig
from radiotrack.systems import Conditions, System, system_for
from radiotrack.systems.diagnosis import of_room
from radiotrack.systems.tracker import Tracker
from radiotrack.tracking import Belief
from radiotrack.tracking.area import Area
from radiotrack.tracking.bodies import Agility, Point
from radiotrack.tracking.health import Alert
from radiotrack.tracking.state import StateSpace
from radiotrack.types import Floats

_CELLS = 14
_ANYWHERE_M = 1e3
_USB_BYTES_PER_S = 16e6
"""Four million samples, the least that a Pluto's USB has been seen to sustain."""


@dataclass(frozen=True)
class Outlook:
    """What :func:`plan` found.

    Attributes:
        x_m: ``[column]``.
        y_m: ``[row]``.
        bound_m: ``[row, column]`` on the position from one epoch, with the probes well aimed. It is
            infinite where the position cannot be found, and NaN if the system has no bound.
        links: A row for each path to the middle of the map.
        warnings: What is amiss with the rig. One that ``distrusts`` leaves it without a fix.
        tolerances: A row for each, with the error that it would leave in the middle of the map.
        top_speed_mps: The most that the rig can follow.
        room_db: The power of the world's room, relative to a steered beam or the direct path.
    """

    rig: Rig
    x_m: Floats
    y_m: Floats
    height_m: float
    bound_m: Floats
    links: list[dict[str, Any]]
    warnings: tuple[Alert, ...] = ()
    tolerances: tuple[dict[str, Any], ...] = ()
    top_speed_mps: float = np.inf
    room_db: float = -np.inf

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints."""
        rig, bounds_m = self.rig, np.sort(self.bound_m, axis=None)
        blind = np.isinf(bounds_m).mean()
        gaps = [f"The position, from one epoch, over {blind:.0%} of the map."] if blind else []
        return {
            "can_get_a_fix": not any(each.distrusts for each in self.warnings),
            "warnings": [each.as_json() for each in self.warnings],
            "tolerances": list(self.tolerances),
            "top_speed_mps": self.top_speed_mps,
            "room_db": self.room_db,
            "best_bound_m": bounds_m[0],
            "median_bound_m": bounds_m[len(bounds_m) // 2],
            "worst_bound_m": bounds_m[-1],
            "update_rate_hz": 1 / rig.timing.interval_s,
            "data_rate_bytes_per_s": sum(_bytes_per_s(rig, name) for name in rig.receivers),
            "links": self.links,
            "unobservable": gaps + blind_spots(rig),
            "pluto_profiles": {name: _least_profile(rig, name) for name in rig.radios},
            "pluto_objections": _objections(rig),
            "map": {
                "x_m": self.x_m,
                "y_m": self.y_m,
                "z_m": self.height_m,
                "bound_m": self.bound_m,
            },
        }


def plan(scenario: str | Path | Scenario, *, overrides: Overrides = ()) -> Outlook:
    """Map the Cramér-Rao bound (CRB) over the first mover's region, or around the fixed devices.

    Every line of sight is taken as clear. The world, if there is one, gives the level of the room
    and of the fading.

    Args:
        scenario: A built-in name, a TOML file, or a scenario already loaded.
        overrides: Keys to change, as for :func:`load_scenario`.
    """
    loaded = load_scenario(scenario, overrides)
    rig = loaded.rig
    rig.require_signal()
    conditions, (low, high) = _conditions(loaded), _extent(rig)
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    x_m, y_m = (low[axis] + middles * (high - low)[axis] for axis in (0, 1))
    centre_m, system = (low + high) / 2, system_for(rig)
    warnings = tuple(system.diagnose())
    room_db = float(10 * np.log10(conditions.clutter)) if conditions.clutter else -np.inf
    if isinstance(system, Tracker):
        warnings += tuple(of_room(system, room_db))
    bound_m, tolerances = np.full((_CELLS, _CELLS), np.inf), []
    if not any(each.distrusts for each in warnings):
        for row, column in np.ndindex(bound_m.shape):
            place_m = np.array([x_m[column], y_m[row], centre_m[2]])
            bound_m[row, column] = _bound_m(system, place_m, conditions)
        if isinstance(system, Tracker) and (snapshot := _snapshot(system, centre_m, conditions)):
            tolerances = tolerance_costs(system.space_of(snapshot[0]), *snapshot)
    return Outlook(
        rig,
        x_m,
        y_m,
        centre_m[2],
        bound_m,
        _link_budget(rig, centre_m),
        warnings,
        tuple(tolerances),
        system.top_speed_mps if isinstance(system, Tracker) else np.inf,
        room_db,
    )


def _link_budget(rig: Rig, place_m: Floats) -> list[dict[str, Any]]:
    """The power of every link, and its SNR over one capture, with the movers at a place."""
    network, still = Network(rig), Agility(np.zeros(3), np.zeros(3), 0.0, 0.0)
    space = StateSpace(rig, "", Point(still, 0.0), Area(place_m, place_m, True))
    placement, rows = space.at(space.prior(place_m).mean, 0.0), []
    for name, receiver in network.receivers.items():
        radio, floor_w = rig.radios[name], noise_variance(rig, name) / rig.bins.shape[1]
        groups = [[Link(each, None, receiver)] for each in network.transmitters]
        groups += [
            [Link(e, panel, receiver) for e in network.feeds(key)]
            for key, panel in network.surfaces.items()
        ]
        for group in groups:
            powers_w = {
                e.name: float(steered_power_w(rig, e, placement.geometry(e))) for e in group
            }
            path = max(powers_w, key=powers_w.__getitem__)
            with np.errstate(divide="ignore"):
                power_dbm, snr_db = 10 * np.log10([1e3 * powers_w[path], powers_w[path] / floor_w])
            headroom_db = radio.full_scale_dbm - radio.gain_db - power_dbm
            rows.append(
                {"path": path, "power_dbm": power_dbm, "snr_db": snr_db, "headroom_db": headroom_db}
            )
    return rows


def _extent(rig: Rig) -> tuple[Floats, Floats]:
    mover = next(iter(rig.movers.values()))
    if mover.region:
        return np.array(mover.region.min_m), np.array(mover.region.max_m)
    places_m = np.array([each.position_m for each in landmarks(rig)] or [np.zeros(3)])
    reach_m = max(np.ptp(places_m, axis=0).max(), 5.0) * np.array([1.5, 1.5, 0])
    centre_m = np.append(places_m.mean(0)[:2], 1.5)
    return centre_m - reach_m, centre_m + reach_m


def _conditions(scenario: Scenario) -> Conditions:
    rig, world = scenario.rig, scenario.world
    rice: dict[str, float] = defaultdict(lambda: np.inf)
    if world and world.fading.surface_rice_factor is not None:
        rice |= dict.fromkeys(rig.surfaces, world.fading.surface_rice_factor)
    noise = {name: noise_variance(rig, name) for name in rig.receivers}
    levels = Scene(rig, world, 0).levels._asdict() if world else {"clutter": 0.0}
    return Conditions(noise, defaultdict(lambda: 1.0), rice, **levels)


def _snapshot(
    system: System, place_m: Floats, conditions: Conditions
) -> tuple[Belief, Floats] | None:
    """The prior at a place, and the information of a well-aimed epoch for each turn of links."""
    mover = next(iter(system.rig.movers))
    if (prior := system.prior(mover, place_m)) is None:
        return None
    aim, information = prior, np.zeros_like(prior.covariance)
    if isinstance(system, Tracker):
        system.planner, aim = (
            system.make_planner(),
            replace(prior, covariance=1e-6 * prior.covariance),
        )
    else:
        system = copy.deepcopy(system)
    guides = {mover: aim} | {
        e: system.prior(e, place_m) or aim for e in list(system.rig.movers)[1:]
    }
    for _ in range(system.policy(mover).patience):
        probes = system.plan(system.rig.timing.slot_times(0.0), guides)
        if (more := system.information(mover, probes, prior, conditions)) is None:
            return None
        information += more
    return prior, information


def _bound_m(system: System, place_m: Floats, conditions: Conditions) -> float:
    if (snapshot := _snapshot(system, place_m, conditions)) is None:
        return np.nan
    # The rest of the prior stays, for the clocks and angles that one epoch cannot measure.
    prior, information = snapshot
    tangent, covariance = prior.product.tangent, prior.covariance.copy()
    rows = np.r_[tangent.get("position") or tangent["pose"]][:3]
    covariance[rows, rows] = _ANYWHERE_M**2 * (covariance[rows, rows] > 0)
    bound = next_bound(prior.manifold, covariance, prior.mean, None, information)
    estimate = system.estimate(Belief(prior.manifold, prior.mean, bound))
    spread_m = float(np.sqrt(np.trace(estimate.position_covariance_m2)))
    return spread_m if spread_m < _ANYWHERE_M / 2 else np.inf


def _bytes_per_s(rig: Rig, receiver: str) -> float:
    samples = rig.timing.slots * rig.radios[receiver].channels * rig.waveform.samples
    return 4 * samples / rig.timing.interval_s


def _least_profile(rig: Rig, radio: str) -> str | None:
    tuning = Tuning.of(rig, radio)
    plutos = (name for name in BUILT_IN if name.startswith("pluto"))
    return next(
        (name for name in plutos if not firmware_configs.load(name).objections(tuning)), None
    )


def _objections(rig: Rig) -> list[str]:
    reasons = {
        reason.partition(" (")[0]: f"it cannot take {reason}"
        for name in rig.radios
        if _least_profile(rig, name) is None
        for reason in firmware_configs.load("pluto-2r2t").objections(Tuning.of(rig, name))
    }
    needs = {
        "it has no analogue beams": any(radio.analogue for radio in rig.radios.values()),
        "it cannot step through a sequence of slots": rig.timing.sequenced,
        "it stamps no time": any(rig.coherence(name) == "timed" for name in rig.receivers),
        "its USB cannot carry the samples": any(
            _bytes_per_s(rig, name) > _USB_BYTES_PER_S for name in rig.receivers
        ),
    }
    return [*reasons.values(), *(reason for reason, applies in needs.items() if applies)]
