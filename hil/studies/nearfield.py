"""Section VII of Palmucci et al., with our tracker and design beside theirs.

Runs work on channel responses. The paper's methods start from the true state, as they do there, and
so are named "oracle". Ours starts from a guess that is 0.5 m off and knows no velocity.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.emulator.poses import Trajectory
from hil.emulator.randomness import generator
from hil.jobs.simulate import simulate
from hil.scenarios import Scenario, load_scenario
from hil.studies import parts
from hil.studies.parts import Case, Outcome, Part, Row, Trials, curves, rms, track_figures
from hil.views.style import BOUND, COLOURS, INK, decibels
from radiotrack.channel.aperture import hop
from radiotrack.channel.budget import noise_density
from radiotrack.pipeline import Step
from radiotrack.planners.fan import Fan
from radiotrack.rig import Guess
from radiotrack.ris.precoding import capacity
from radiotrack.systems.nearfield import NearField
from radiotrack.track import Truth

OURS, BEST = "ours", "oracle βOPT-AO"
_FOCUS, _RATE = "oracle βFOCUS", "oracle ROPT"
_PUBLISHED = {  # design, and whether the power is allocated
    BEST: ("opt-ao", True),
    "oracle OPT-AO": ("opt-ao", False),
    "oracle βOPT": ("opt", True),
    "oracle OPT": ("opt", False),
    _RATE: ("ropt", False),
    _FOCUS: ("focus", True),
    "oracle FOCUS": ("focus", False),
}
_TABLE = {  # mean, 90th and 99th percentile in metres, by method and Rice factor
    (BEST, 2): (0.38, 0.78, 2.17),
    (BEST, 5): (0.33, 0.69, 1.92),
    (BEST, 100): (0.29, 0.59, 1.58),
    (_RATE, 5): (0.53, np.nan, np.nan),
    (_FOCUS, 5): (0.79, np.nan, np.nan),
    (OURS, 5): (np.nan, np.nan, np.nan),
}
_GUESS_OFF_M = 0.5
_LOST_M = 3.0
_EPOCHS_PER_RATE = 10


def scenario(case: Case, seed: int) -> Scenario:
    """A walk from anywhere in the hall."""
    changes: dict[str, Any] = {
        "world.movers.walker.position_m": None,
        "world.movers.walker.heading_jitter_deg": case.get("heading_std_deg", 0),
        "world.fading.surface_rice_factor": case.get("rice_factor", 5),
        "settings.renewal_s": case.get("renewal_s", 3),
    }
    if "gain_db" in case:
        changes["radios.station.antennas.0.gain_db"] = case["gain_db"]
    walking = load_scenario("nearfield", changes)
    assert walking.world is not None
    start = Trajectory(walking.world.movers["walker"], seed, "walker").at(np.zeros(1))
    place_m, velocity_mps = start.position_m[0], start.velocity_mps[0]
    if case["method"] == OURS:
        bearing = generator(seed, "guess").uniform(0, 2 * np.pi)
        place_m = place_m + _GUESS_OFF_M * np.array([np.cos(bearing), np.sin(bearing), 0])
        known = {"settings.heading_std_deg": case.get("heading_std_deg", 0)}
        return walking.changed(known | {"movers.walker.guess.position_m": place_m.tolist()})
    design, allocate = _PUBLISHED[case["method"]]
    guess = {"position_m": place_m.tolist(), "velocity_mps": velocity_mps.tolist()}
    return walking.changed(
        {
            "movers.walker.guess": guess | {"position_std_m": 0, "velocity_std_mps": 0},
            "tracker.name": "ekf",
            "settings.design": design,
            "settings.allocate_power": allocate,
        }
    )


class _Unbounded(NearField):
    """The bound takes a third of a run, and only ours is set beside it."""

    def information(self, *_: Any, **__: Any) -> None:
        return None


def _walk(case: Case, seed: int) -> Outcome:
    loaded = scenario(case, seed)
    system = (NearField if case == {"method": OURS} else _Unbounded)(loaded.rig)
    rig, rates = loaded.rig, []
    wavelength_m, sender, user = (
        rig.waveform.wavelength_m,
        rig.radios["station"],
        rig.radios["user"],
    )
    station, antennas = (each.antennas[0].aperture(wavelength_m) for each in (sender, user))
    surfaces = {name: each.aperture(wavelength_m) for name, each in rig.surfaces.items()}
    feeds = {name: hop(each, station, wavelength_m) for name, each in surfaces.items()}
    noise_w = noise_density(user.noise_figure_db) * rig.waveform.sample_rate_hz

    def rate(step: Step, truth: Truth | None) -> None:
        """Along the lines of sight, with the pilot's power."""
        if truth is not None and step.epoch.index % _EPOCHS_PER_RATE == 0:
            there = antennas.carried(truth.position_m[0, 0], np.eye(3))
            channel = sum(
                hop(there, each, wavelength_m) * step.epoch.plan.profiles[name][0] @ feeds[name]
                for name, each in surfaces.items()
            )
            rates.append(capacity(np.asarray(channel), sender.power_w * sender.channels / noise_w))

    outcome = parts.tracked(simulate(loaded, seed=seed, system=system, observers=[rate]))
    return {key: outcome[key] for key in ("error_m", "bound_m", "nees")} | {"rate": np.mean(rates)}


def _figures(trials: Trials) -> list[Row]:
    return [track_figures(trials) | {"rate_bit_per_s_hz": trials("rate").mean()}]


def _beside_published(trials: Trials) -> list[Row]:
    """A few lost tracks make most of the tails, so the runs that hold theirs are also given."""
    published = _TABLE[trials.case["method"], trials.case.get("rice_factor", 5)]
    keys = "published_mean_m", "published_p90_m", "published_p99_m"
    lost = trials("error_m").max((1, 2)) > _LOST_M
    held_m = trials("error_m")[~lost]
    held = {
        "lost_runs": lost.sum(),
        "held_mean_m": parts.mean(held_m),
        "held_p90_m": parts.percentile(held_m, 90),
        "held_p99_m": parts.percentile(held_m, 99),
    }
    return [_figures(trials)[0] | dict(zip(keys, published, strict=True)) | held]


def _draw_table(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    labels = [f"{row['method']}, Rice {row.get('rice_factor', 5)}" for row in rows]
    titles = {"mean_m": "mean", "p90_m": "90th percentile", "p99_m": "99th percentile"}
    for axes, (key, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        axes.barh(labels, [row[key] for row in rows], label="all runs")
        axes.barh(labels, [row[f"held_{key}"] for row in rows], 0.4, label="runs that hold on")
        axes.plot(
            [row[f"published_{key}"] for row in rows], labels, "D", color=INK, label="published"
        )
        axes.set_xlabel(f"{title} of the error (m)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _draw_gain(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    axes = figure.subplots()
    axes.axhline(_TABLE[BEST, 5][0], label="published", **BOUND)
    curves(axes, rows, "gain_db", "mean_m", "method")
    axes.set(xlabel="antenna gain of both ends (dB)", ylabel="mean error (m)")


def _draw_strategies(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    errors = {each.case["method"]: each("error_m") for each in everything}
    bound = {"bound, for our profiles": everything[-1]("bound_m")}
    parts.distributions(figure.subplots(), errors | bound, "position error (m)")


def _draw_renewal(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    labels = {"mean_m": "mean error (m)", "rate_bit_per_s_hz": "mean rate (bit/s/Hz)"}
    for axes, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        curves(axes, [{"renewal_s": 3} | row for row in rows], "renewal_s", key, "method")
        axes.set(xlabel="time between profiles (s)", ylabel=label)


def _draw_orientation(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    for axes, method in zip(figure.subplots(1, 2, sharex=True), (BEST, OURS), strict=True):
        own = [each for each in everything if each.case["method"] == method]
        errors = {
            f"heading off by {e.case.get('heading_std_deg', 0)}° RMS": e("error_m") for e in own
        }
        parts.distributions(axes, errors, "position error (m)")
        axes.set_title(method)


def _draw_bound(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    axes, interval_s = figure.subplots(), load_scenario("nearfield").rig.timing.interval_s
    for trials in everything:
        error_m = rms(trials("error_m")[..., 0], 0)
        axes.plot(interval_s * np.arange(len(error_m)), error_m, label=trials.case["method"])
    bound_m = rms(everything[-1]("bound_m")[..., 0], 0)
    axes.plot(
        interval_s * np.arange(len(bound_m)), bound_m, label="bound, for our profiles", **BOUND
    )
    axes.set(xlabel="time (s)", ylabel="position RMSE (m)", ylim=(0, None))
    axes.legend()


_MAP_M = np.linspace(0.5, 8, 76), np.linspace(11, 22, 111)


def _power_map(case: Case, _: int) -> Outcome:
    """The west surface's power over the floor, for a walk from (3, 15) m at 1 m/s along y."""
    system = NearField(load_scenario("nearfield", {"settings.design": case["design"]}).rig)
    space, planner = system.spaces["walker"], system.planner
    assert isinstance(planner, Fan)
    walking = Guess(
        position_m=(3, 15, 1), velocity_mps=(0, 1, 0), position_std_m=0, velocity_std_mps=0
    )
    profile = system.plan(np.zeros(1), {"walker": space.guessed(walking)}).profiles["west"][0]

    def power_dbm(ground_m: Any) -> Any:
        places_m = np.insert(ground_m.reshape(-1, 2), 2, walking.position_m[2], axis=1)
        field = planner.reflectors[0].cascade(places_m) @ profile
        return decibels(np.abs(field.astype(complex)) ** 2).reshape(ground_m.shape[:-1]) + 30

    walk_m = np.column_stack([np.full(100, 3), np.linspace(15, 18, 100)])
    return {"map_dbm": power_dbm(np.stack(np.meshgrid(*_MAP_M), -1)), "walk_dbm": power_dbm(walk_m)}


def _draw_maps(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(12, 4.2)
    for axes, trials in zip(figure.subplots(1, 4, sharey=True), everything, strict=True):
        shades = axes.pcolormesh(
            *_MAP_M, trials("map_dbm")[0], vmin=-135, vmax=-90, rasterized=True
        )
        axes.plot([3, 3], [15, 18], color=COLOURS[3], label="the walk")
        axes.set(title=trials.case["design"], xlabel="x (m)", aspect="equal")
    figure.axes[0].set_ylabel("y (m)")
    figure.axes[0].legend()
    figure.colorbar(shades, ax=figure.axes, label="power at one antenna (dBm)")


def _along_walk(trials: Trials) -> list[Row]:
    return [{"least_dbm": trials("walk_dbm").min(), "most_dbm": trials("walk_dbm").max()}]


def _cases(methods: Any, key: str = "", values: Any = (None,), usual: Any = None) -> list[Case]:
    """The usual value is left out of its case, so that the parts share those runs."""
    return [{"method": e} | ({} if v == usual else {key: v}) for e in methods for v in values]


PARTS = [
    Part("gain", _cases([BEST], "gain_db", (12, 15, 18, 21)), _walk, 40, _figures, _draw_gain),
    Part(
        "table",
        [case for e, rice in _TABLE for case in _cases([e], "rice_factor", [rice], 5)],
        _walk,
        200,
        _beside_published,
        _draw_table,
    ),
    Part("strategies", _cases([*_PUBLISHED, OURS]), _walk, 30, _figures, _draw_strategies),
    Part(
        "renewal",
        _cases([BEST, _RATE, _FOCUS, OURS], "renewal_s", (0.9, 3, 6), 3),
        _walk,
        15,
        _figures,
        _draw_renewal,
    ),
    Part(
        "orientation",
        _cases([BEST, OURS], "heading_std_deg", (0, 2, 5), 0),
        _walk,
        15,
        _figures,
        _draw_orientation,
    ),
    Part("bound", _cases([BEST, OURS]), _walk, 200, _figures, _draw_bound),
    Part(
        "maps",
        [{"design": each} for each in ("fan", "opt-ao", "ropt", "focus")],
        _power_map,
        1,
        _along_walk,
        _draw_maps,
        random=False,
    ),
]
