"""Section V of Zheng, Liu and Al-Naffouri.

It is run as they do, with random beams and measurements drawn from the bound, and also with steered
beams, from IQ.
"""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.devices.connect import Wiring
from hil.emulator.core import Emulator
from hil.emulator.poses import Trajectory
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import Scenario, load_scenario
from hil.studies.drawn import drawn, true_belief
from hil.studies.leo_claims import CLAIMS
from hil.studies.parts import (
    Case,
    Outcome,
    Part,
    Row,
    Trials,
    curves,
    distributions,
    mean,
    rms,
    track_figures,
    tracked,
    trust_figures,
    where,
    with_claims,
)
from hil.views.style import BOUND, COLOURS, FAINT
from radiotrack.geometry import so3, sphere
from radiotrack.measurement.models import REFLECTION
from radiotrack.measurement.paths import Paths
from radiotrack.measurement.template import template_of
from radiotrack.systems.leo import Leo
from radiotrack.types import Floats

_EPSILON = 0.5
_PASSING_S = 164.0
"""When the car passes the first surface."""
_STRETCHES = {
    "all": slice(None),
    "rural": slice(10, 60),  # once the guess is forgotten
    "suburban": slice(60, 120),
    "urban": slice(120, 150),
    "surfaces": slice(152, 180),
    "suburban and urban": slice(60, 150),
}
_FILTERS = {
    "Riemannian UKF": {},
    "Euclidean UKF": {"state": "9d-matrix"},
    "Euler-angle UKF": {"tracker": "euclidean-ukf"},
    "EKF": {"tracker": "ekf"},
    "EKF, identity": {"tracker": "ekf", "belief": "identity"},
    "LKF, identity": {"tracker": "lkf", "belief": "identity"},
    "6D UKF": {"state": "6d"},
    "6D EKF, identity": {"state": "6d", "tracker": "ekf", "belief": "identity"},
    "6D LKF, identity": {"state": "6d", "tracker": "lkf", "belief": "identity"},
}
_ERROR_AND_BOUND = {"rmse": "error_m", "bound": "bound_m"}
_TROPOSPHERE = {"world.outdoors.troposphere": {"zenith_std_m": 0.1}}
_ORBITS: dict[str, Any] = {"world.outdoors.orbit_errors": {}}
_SKIES: dict[str, dict[str, Any]] = {  # what the world has, and what the rig allows for
    "ideal": {},
    "troposphere": _TROPOSPHERE | {"sky.troposphere": True},
    "troposphere and TLE errors": (
        _TROPOSPHERE | _ORBITS | {"sky.troposphere": True, "sky.orbit_std_m": [500, 150, 100]}
    ),
    "troposphere, not allowed for": _TROPOSPHERE,
    "TLE errors, not allowed for": _ORBITS,
}
_COVARIANCES = {
    "fisher": "CRB with floors (ours)",
    "published": "CRB + ε (the paper's)",
    "oracle": "true CRB (oracle)",
}
_LABELS = {
    "acceleration_noise": "σa (m/s² in a second)",
    "turn_noise_deg": "σω (° in a second)",
    "satellites": "satellites",
    "power_dbm": "dBm from each satellite",
    "surfaces": "surfaces",
    "supply_dbm": "dBm for each surface",
}


def scenario(case: Case) -> Scenario:
    """The built-in one with a case's changes. The paper has random beams and no gate."""
    case = _FILTERS.get(case.get("filter", ""), {}) | case
    base = load_scenario("leo")
    rig, belief = base.rig, case.get("belief", "fisher")
    seats, surfaces = (
        rig.satellites[: case.get("satellites")],
        [*rig.surfaces][: case.get("surfaces")],
    )
    each = case.get("subcarriers", 3000)
    changes: dict[str, Any] = {
        "settings.beams": case.get("beams", "random"),
        "settings.belief": {"oracle": "estimator", "published": "fisher"}.get(belief, belief),
        "settings.epsilon": _EPSILON * (belief == "published"),
        "settings.state": case.get("state", "9d"),
        "tracker": {"name": case.get("tracker"), "gate_probability": 1},
        "timing.slots": case.get("slots", 32),
        "imu.linear_noise": case.get("acceleration_noise", 0.2),
        "imu.gyro_noise": np.radians(case.get("turn_noise_deg", 2)),
        # The band stays, so fewer subcarriers make a shorter symbol.
        "waveform.period": rig.waveform.period * each // 3000,
        "waveform.subband_gap": rig.waveform.subband_gap * each // 3000,
        "waveform.subcarriers": each * len(seats),
        "world.blockages.0.nodes": surfaces,
    }
    changes |= {f"radios.{name}": None for name in rig.satellites if name not in seats}
    changes |= {f"surfaces.{name}": None for name in rig.surfaces if name not in surfaces}
    changes |= {f"radios.{name}.power_dbm": case.get("power_dbm", 50) for name in seats}
    changes |= {f"surfaces.{name}.supply_dbm": case.get("supply_dbm", 0) for name in surfaces}
    if "start" in case:
        assert base.world is not None
        true = Trajectory(base.world.movers["car"], 0, "car").at(np.zeros(1))
        changes["movers.car.guess"] = {
            "position_m": true.position_m[0].tolist(),
            "velocity_mps": true.velocity_mps[0].tolist(),
            "yaw_pitch_roll_deg": np.degrees(so3.euler(true.quaternion_xyzw[0])).tolist(),
        } | dict.fromkeys(("position_std_m", "velocity_std_mps", "orientation_std_deg"), 1e-3)
    return base.changed(changes | ({} if surfaces else {"world.blockages": []}))


def _from_bound(case: Case, seed: int) -> Outcome:
    return tracked(drawn(scenario(case).changed({"settings.beam_seed": seed}), seed))


def _from_iq(case: Case, seed: int) -> Outcome:
    return tracked(run("leo", seed=seed, wiring=Wiring(in_process=True)))


def _under_sky(case: Case, seed: int) -> Outcome:
    """The first minute, on channel responses."""
    return tracked(simulate(load_scenario("leo", _SKIES[case["sky"]]), epochs=60, seed=seed))


def _by_sky(trials: Trials) -> list[Row]:
    late = {f"late_{e}_m": rms(trials(key)[:, 30:]) for e, key in _ERROR_AND_BOUND.items()}
    return [track_figures(trials) | late | trust_figures(trials)]


def _draw_skies(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    axes = figure.subplots()
    for trials, colour in zip(everything, COLOURS, strict=False):
        time_s, label = trials("time_s")[0], trials.case["sky"]
        axes.plot(time_s, rms(trials("error_m")[..., 0], 0), color=colour, label=label)
        if "not allowed" not in label:
            axes.plot(time_s, rms(trials("bound_m")[..., 0], 0), "--", color=colour)
    axes.plot([], [], label="posterior CRB", **BOUND)
    axes.set(xlabel="time (s)", ylabel="position RMSE (m)", yscale="log")
    figure.legend(loc="outside right upper")


def _by_stretch(trials: Trials, names: Any = tuple(_STRETCHES)) -> list[Row]:
    keys = {
        "rmse_m": "error_m",
        "bound_m": "bound_m",
        "velocity_rmse_mps": "speed_error_mps",
        "orientation_rmse_deg": "turn_deg",
    }
    return [
        {"stretch": name}
        | {label: rms(trials(key)[:, _STRETCHES[name]]) for label, key in keys.items()}
        | {"nees": mean(trials("nees")[:, _STRETCHES[name]])}
        for name in names
    ]


def _draw_over_time(usual: str, figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(9, 6.5)
    labels = {
        "error_m": "position (m)",
        "speed_error_mps": "velocity (m/s)",
        "turn_deg": "orientation (°)",
    }
    grid, time_s = (
        figure.subplots(3, sharex=True, height_ratios=[2, 1, 1]),
        everything[0]("time_s")[0],
    )
    for index, trials in enumerate(everything):
        lap, place = divmod(index, len(COLOURS))
        style: dict[str, Any] = {"color": COLOURS[place], "linestyle": "-:"[lap]}
        style["linewidth"] = 1 if index else 2.5  # others may lie on the first
        name = ", ".join(_COVARIANCES.get(e, e) for e in trials.case.values() or [usual])
        for axes, (key, label) in zip(grid, labels.items(), strict=True):
            # An oracle starts with no error, which a logarithmic axis cannot hold.
            axes.plot(time_s[1:], rms(trials(key)[:, 1:, 0], 0), label=name, **style)
            axes.set(ylabel=label, yscale="log")
        if index == 0 or "beams" in trials.case:
            bound_m = rms(trials("bound_m")[..., 0], 0)
            grid[0].plot(time_s, bound_m, label=None if index else "posterior CRB", **BOUND)
    for name, start_s in (("rural", 0), ("suburban", 60), ("urban", 120), ("with surfaces", 150)):
        grid[0].annotate(name, (start_s + 1, 1.02), xycoords=("data", "axes fraction"))
        for axes in grid:
            axes.axvline(start_s, color=FAINT, linewidth=0.8)
    grid[-1].set_xlabel("time (s)")
    figure.supylabel("RMSE", fontsize="medium")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _settled(trials: Trials) -> list[Row]:
    """From the second minute on."""
    figures = {"rmse_m": "error_m", "bound_m": "bound_m", "orientation_rmse_deg": "turn_deg"}
    return [{label: rms(trials(key)[:, 60:]) for label, key in figures.items()}]


def _draw_noise(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    figure.set_size_inches(10, 7)
    held: dict[str, Case] = {
        "acceleration_noise": {"turn_noise_deg": 1},
        "turn_noise_deg": {"acceleration_noise": 0.1},
    }
    for (left, right), (key, other) in zip(figure.subplots(2, 2), held.items(), strict=True):
        own = [row | {"K": f"K = {row['subcarriers']}"} for row in where(rows, **other)]
        curves(left, own, key, "rmse_m", "K", "bound_m")
        curves(right, own, key, "orientation_rmse_deg", "K")
        left.set(xlabel=_LABELS[key], ylabel="position RMSE after 60 s (m)")
        right.set(xlabel=_LABELS[key], ylabel="orientation RMSE after 60 s (°)")


def _departure_bound(case: Case, seed: int) -> Outcome:
    """The paper's (68), for the first surface as the car passes it."""
    stretches = [{"start_s": 0, "surroundings": case["surroundings"]}]
    loaded = scenario(case).changed(
        {"world.outdoors.stretches": stretches, "settings.beam_seed": seed}
    )
    emulator, system = Emulator(loaded, seed), Leo(loaded.rig)
    (space,), paths, time_s = system.spaces.values(), system.find(Paths), _PASSING_S
    assert paths is not None
    truth, conditions = true_belief(space, emulator, time_s), emulator.truth(time_s)[1]
    plan = system.plan(loaded.rig.timing.slot_times(time_s), {space.mover: truth})
    information = np.zeros((2, 2))
    for path in paths.ideal_paths(space.mover, plan, truth, conditions):
        link, quantities = template_of(path).link, template_of(path).quantities
        if link.sight == next(iter(loaded.rig.surfaces)):
            rows = [quantities.index(each) for each in REFLECTION]
            # From the cosines to two angles across the direction.
            across = sphere.tangent_basis(space.at(truth.mean, time_s).geometry(link).towards(1, 2))
            cosines = np.linalg.inv(path.covariance()[np.ix_(rows, rows)])
            information += across[:2].T @ cosines @ across[:2]
    return {"bound_deg": np.degrees(np.sqrt(np.trace(np.linalg.inv(information))))}


def _draw_overhead(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    for axes, place in zip(figure.subplots(1, 2, sharey=True), ("rural", "urban"), strict=True):
        own = [row | {"S": f"S = {row['satellites']}"} for row in where(rows, surroundings=place)]
        curves(axes, own, "slots", "bound_deg", "S")
        axes.set(title=place, xlabel="transmissions G", ylabel="bound on a surface's departure (°)")


_CONFIGURATIONS = {  # the usual value last
    "satellites": (1, 3, 5),
    "power_dbm": (30, 40, 50),
    "surfaces": (0, 1, 2),
    "supply_dbm": (-10, 20, 0),
}


def _draw_configurations(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(10, 7)
    for axes, (key, values) in zip(
        figure.subplots(2, 2).flat, _CONFIGURATIONS.items(), strict=True
    ):
        stretch = "surfaces" if key in ("surfaces", "supply_dbm") else "all"
        own = [each for each in everything if key in each.case or not each.case]
        errors: dict[str, Floats] = {
            f"{_LABELS[key]}: {each.case.get(key, values[-1])}": each("error_m")[
                :, _STRETCHES[stretch]
            ]
            for each in sorted(own, key=lambda each: each.case.get(key, values[-1]))
        }
        errors[f"bound, with {values[-1]}"] = everything[-1]("bound_m")[:, _STRETCHES[stretch]]
        distributions(axes, errors, "position error (m)")
        axes.set_title("the whole drive" if stretch == "all" else "in sight of the surfaces")


def _over_time(
    name: str, usual: str, others: list[Case], runs: int, trial: Any = _from_bound
) -> Part:
    return Part(name, [{}, *others], trial, runs, _by_stretch, partial(_draw_over_time, usual))


_PUBLISHED, _EUCLIDEAN = {"belief": "published"}, {"filter": "Euclidean UKF"}
_PARTS = [
    _over_time("iq", "steered, from IQ", [], 10, _from_iq),
    Part("sky", [{"sky": name} for name in _SKIES], _under_sky, 10, _by_sky, _draw_skies),
    _over_time("steering", "random", [{"beams": "steered"}], 10),
    _over_time(
        "beliefs",
        "fisher",
        [
            _PUBLISHED,
            {"belief": "oracle"},
            {"belief": "identity"},
            _PUBLISHED | {"start": "oracle start"},
        ],
        10,
    ),
    _over_time(
        "filters",
        "Riemannian UKF",
        [{"filter": name} for name in [*_FILTERS][1:]] + [_PUBLISHED],
        10,
    ),
    _over_time("manifold", "fisher", [_EUCLIDEAN, _PUBLISHED, _EUCLIDEAN | _PUBLISHED], 10),
    Part(
        "noise",
        [
            {"subcarriers": count, "acceleration_noise": linear, "turn_noise_deg": angular}
            for count in (300, 1000, 3000)
            for linear, angular in ((0.1, 1), (0.4, 1), (0.7, 1), (0.1, 2.5), (0.1, 4))
        ],
        _from_bound,
        5,
        _settled,
        _draw_noise,
    ),
    Part(
        "overhead",
        [
            {"surroundings": place, "satellites": count, "slots": slots}
            for place in ("rural", "urban")
            for count in (1, 3, 5)
            for slots in (8, 16, 32, 64)
        ],
        _departure_bound,
        5,
        lambda trials: [{"bound_deg": rms(trials("bound_deg"))}],
        _draw_overhead,
    ),
    Part(
        "configurations",
        [*({key: value} for key, values in _CONFIGURATIONS.items() for value in values[:-1]), {}],
        _from_bound,
        5,
        partial(_by_stretch, names=("all", "urban", "surfaces")),
        _draw_configurations,
    ),
]
PARTS = with_claims(_PARTS, CLAIMS)
