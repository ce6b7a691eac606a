"""The Cramér-Rao bound (CRB) on the position, over a rig's region."""

import copy
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.emulator.scene import Scene
from hil.jobs.plan.blind_spots import blind_spots
from hil.jobs.plan.budget import link_budget
from hil.jobs.plan.plutos import bytes_per_s, least_profile, objections
from hil.jobs.plan.tolerances import tolerance_costs
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from hil.views.display import Shown
from hil.views.scene import landmarks
from hil.views.words import briefly, length
from radiotrack.bounds.posterior import next_bound
from radiotrack.channel.link_budget import noise_variance
from radiotrack.rig import Rig
from radiotrack.systems import Conditions, System, system_for
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.diagnosis import of_room
from radiotrack.tracker.tracker import Tracker
from radiotrack.tracking import Belief
from radiotrack.types import Floats

_CELLS = 14
_ANYWHERE_M = 1e3


@dataclass(frozen=True, repr=False)
class Coverage(Shown):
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

    def _facts(self) -> dict[str, str]:
        bounds_m = np.sort(self.bound_m, axis=None)[[0, self.bound_m.size // 2, -1]]
        best, median, worst = (length(e) if np.isfinite(e) else "none" for e in bounds_m)
        return {
            "CRB of an epoch": f"{median} in the median, from {best} to {worst}",
            "update rate": f"{1 / self.rig.timing.interval_s:.3g} Hz",
            "top speed": f"{self.top_speed_mps:.2g} m/s" if self.top_speed_mps < np.inf else "",
            "warnings": "; ".join(briefly(self.warnings)),
        }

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
            "data_rate_bytes_per_s": sum(bytes_per_s(rig, name) for name in rig.receivers),
            "links": self.links,
            "unobservable": gaps + blind_spots(rig),
            "pluto_profiles": {name: least_profile(rig, name) for name in rig.radios},
            "pluto_objections": objections(rig),
            "map": {
                "x_m": self.x_m,
                "y_m": self.y_m,
                "z_m": self.height_m,
                "bound_m": self.bound_m,
            },
        }


def plan(scenario: str | Path | Scenario, *, overrides: Overrides = ()) -> Coverage:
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
    system = system_for(rig)
    conditions, (low, high) = _conditions(loaded), _extent(rig)
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    x_m, y_m = (low[axis] + middles * (high - low)[axis] for axis in (0, 1))
    centre_m = (low + high) / 2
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
    return Coverage(
        rig,
        x_m,
        y_m,
        centre_m[2],
        bound_m,
        link_budget(rig, centre_m),
        warnings,
        tuple(tolerances),
        system.top_speed_mps if isinstance(system, Tracker) else np.inf,
        room_db,
    )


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
    clear: dict[str, float] = defaultdict(lambda: 1.0)
    noise = {name: noise_variance(rig, name) for name in rig.receivers}
    if world is None:
        return Conditions(noise, clear, rice, clutter=0.0)
    scene = Scene(rig, world, 0)
    for node in (*rig.transmitters, *rig.surfaces):
        rice[node] = scene.environment.sight(node, 0.0).rice_factor
    is_held = scene.environment.is_fading_held
    return Conditions(noise, clear, rice, is_fading_held=is_held, **scene.levels._asdict())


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
    for _ in range(system.policy(mover).turns):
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
