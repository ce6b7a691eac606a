"""The position bound over a rig's region, its rates, and whether Plutos can run it."""

import copy
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import firmware_configs
from firmware_configs.profiles import BUILT_IN
from hil.jobs.plan.blind_spots import blind_spots
from hil.jobs.plan.budget import link_budget, noise_variance
from hil.radios.base import Tuning
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from hil.views.scene import landmarks
from radiotrack.bounds.posterior import next_bound
from radiotrack.channel.budget import from_db
from radiotrack.rig import Rig
from radiotrack.systems import Conditions, System, find_system
from radiotrack.tracking import Belief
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
    """

    rig: Rig
    x_m: Floats
    y_m: Floats
    height_m: float
    bound_m: Floats
    links: list[dict[str, Any]]

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints."""
        rig, bounds_m = self.rig, np.sort(self.bound_m, axis=None)
        blind = np.isinf(bounds_m).mean()
        gaps = [f"The position, from one epoch, over {blind:.0%} of the map."] if blind else []
        return {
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
    """Map the bound over the first mover's region, or else around the fixed devices.

    Every line of sight is taken as clear. The world, if there is one, gives the level of the room
    and of the fading.
    """
    loaded = load_scenario(scenario, overrides)
    rig, conditions = loaded.rig, _conditions(loaded)
    low, high = _extent(rig)
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    x_m, y_m = (low[axis] + middles * (high - low)[axis] for axis in (0, 1))
    centre_m, system = (low + high) / 2, find_system(rig.system)(rig)
    bound_m = [
        [_bound_m(copy.deepcopy(system), np.array([x, y, centre_m[2]]), conditions) for x in x_m]
        for y in y_m
    ]
    return Outlook(rig, x_m, y_m, centre_m[2], np.array(bound_m), link_budget(rig, centre_m))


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
    clutter = from_db(world.room.level_db) if world and world.room else 0.0
    return Conditions(noise, defaultdict(lambda: 1.0), rice, clutter)


def _bound_m(system: System, place_m: Floats, conditions: Conditions) -> float:
    mover = next(iter(system.rig.movers))
    prior = system.prior(mover, place_m)
    if prior is None:
        return np.nan
    probes = system.plan(system.rig.timing.slot_times(0.0), {mover: prior})
    information = system.information(mover, probes, prior, conditions)
    if information is None:
        return np.nan
    # The rest of the prior stays, for the clocks and angles that one epoch cannot measure.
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
