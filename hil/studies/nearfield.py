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
from hil.studies.nearfield_claims import (
    BEST,
    CLAIMS,
    EVEN,
    FOCUS,
    GAINS_DB,
    HEADING_STD_DEG,
    OURS,
    RATE,
    TABLE,
)
from hil.studies.nearfield_designs import PARTS as DESIGNS
from hil.studies.parts import Case, Outcome, Part, Row, Trials, curves, rms, track_figures
from hil.views.style import BOUND, COLOURS, INK
from radiotrack.channel.aperture import hop
from radiotrack.channel.budget import noise_density
from radiotrack.pipeline import Step
from radiotrack.ris.precoding import capacity
from radiotrack.systems.nearfield import NearField
from radiotrack.track import Truth
from radiotrack.types import Bools

_PUBLISHED = {  # design, and whether the power is allocated
    BEST: ("opt-ao", True),
    EVEN: ("opt-ao", False),
    "oracle βOPT": ("opt", True),
    "oracle OPT": ("opt", False),
    RATE: ("ropt", False),
    FOCUS: ("focus", True),
    "oracle FOCUS": ("focus", False),
}
_GUESS_OFF_M = 0.5
_LOST_M = 3.0
_USUAL_GAIN_DB = 15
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
    """The bound takes a third of a run, and only two cases are set beside theirs."""

    def information(self, *_: Any, **__: Any) -> None:
        return None


def _walk(case: Case, seed: int) -> Outcome:
    loaded = scenario(case, seed)
    system = (NearField if case in _cases([BEST, OURS]) else _Unbounded)(loaded.rig)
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
    """A few lost tracks make most of a mean or a tail, so the median run is also given."""
    error_m, nees = trials("error_m")[..., 0], trials("nees")[..., 0]
    over_bound = rms(error_m, 1) / rms(trials("bound_m")[..., 0], 1)
    figures = {
        "rate_bit_per_s_hz": trials("rate").mean(),
        "share_lost": _is_lost(trials).mean(),
        "median_run_mean_m": parts.percentile(parts.mean(error_m, 1), 50),
        "median_run_nees": parts.percentile(parts.mean(nees, 1), 50),
        "median_run_over_bound": parts.percentile(over_bound, 50),
    }
    return [track_figures(trials) | figures]


def _is_lost(trials: Trials) -> Bools:
    return np.asarray((trials("error_m") > _LOST_M).any((1, 2)))


def _by_gain(trials: Trials) -> list[Row]:
    return [{"gain_db": _USUAL_GAIN_DB} | trials.case | _figures(trials)[0]]


def _beside_published(trials: Trials) -> list[Row]:
    """The paper's figures are over all its runs, so those of the held runs are not their like."""
    published = TABLE[trials.case["method"], trials.case.get("rice_factor", 5)]
    keys = "published_mean_m", "published_p90_m", "published_p99_m"
    held_m = trials("error_m")[~_is_lost(trials)]
    held = {
        "lost_runs": _is_lost(trials).sum(),
        "held_mean_m": parts.mean(held_m),
        "held_p90_m": parts.percentile(held_m, 90),
        "held_p99_m": parts.percentile(held_m, 99),
    }
    return [_figures(trials)[0] | dict(zip(keys, published, strict=True)) | held]


def _draw_table(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    labels = [f"{row['method']}\nRice {row.get('rice_factor', 5)}" for row in rows]
    labels = [each.removeprefix("oracle ") for each in labels]
    titles = {"mean_m": "mean", "p90_m": "90th percentile", "p99_m": "99th percentile"}
    figure.set_size_inches(14, 4.2)
    for axes, (key, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        axes.plot(labels, [row[key] for row in rows], "o", label="all runs")
        parts.whiskers(axes, rows, labels, key, COLOURS[0])
        published_m = [row[f"published_{key}"] for row in rows]
        axes.plot(labels, published_m, "D", color=INK, label="published")
        axes.set(ylabel=f"{title} of the error (m)", yscale="log")
        axes.tick_params("x", labelsize="small")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)


def _draw_gain(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    axes = figure.subplots()
    axes.axhline(TABLE[BEST, 5][0], label="published", **BOUND)
    curves(axes, rows, "gain_db", "mean_m", "method")
    axes.set(xlabel="antenna gain of both ends (dB)", ylabel="mean error (m)")


def _draw_strategies(figure: Figure, _: list[Row], everything: list[Trials]) -> None:
    errors = {each.case["method"]: each("error_m") for each in everything}
    axes = figure.subplots()
    parts.distributions(axes, errors, "position error (m)", tail=True)
    axes.set_xlim(left=0.05)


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
    for trials, colour in zip(everything, COLOURS, strict=False):
        error_m, bound_m = (trials(key)[..., 0] for key in ("error_m", "bound_m"))
        time_s, name = interval_s * np.arange(error_m.shape[1]), trials.case["method"]
        axes.plot(time_s, rms(error_m, 0), color=colour, label=name)
        axes.plot(time_s, rms(bound_m, 0), "--", color=colour, label="its posterior CRB")
    axes.set(xlabel="time (s)", ylabel="position RMSE (m)", yscale="log", ylim=(0.05, None))
    axes.legend()


def _cases(methods: Any, key: str = "", values: Any = (None,), usual: Any = None) -> list[Case]:
    """The usual value is left out of its case, so that the parts share those runs."""
    return [{"method": e} | ({} if v == usual else {key: v}) for e in methods for v in values]


_PARTS = [
    Part(
        "gain",
        _cases([BEST], "gain_db", GAINS_DB, _USUAL_GAIN_DB),
        _walk,
        200,
        _by_gain,
        _draw_gain,
    ),
    Part(
        "table",
        [case for e, rice in TABLE for case in _cases([e], "rice_factor", [rice], 5)],
        _walk,
        200,
        _beside_published,
        _draw_table,
    ),
    Part("strategies", _cases([*_PUBLISHED, OURS]), _walk, 200, _figures, _draw_strategies),
    Part("power", _cases([BEST, EVEN]), _walk, 1000, _figures, _draw_strategies),
    Part(
        "renewal",
        _cases([BEST, RATE, FOCUS, OURS], "renewal_s", (0.9, 3, 6), 3),
        _walk,
        50,
        _figures,
        _draw_renewal,
    ),
    Part(
        "orientation",
        _cases([BEST, OURS], "heading_std_deg", (0, HEADING_STD_DEG), 0),
        _walk,
        50,
        _figures,
        _draw_orientation,
    ),
    Part("bound", _cases([BEST, OURS]), _walk, 200, _figures, _draw_bound),
]
PARTS = parts.with_claims([*_PARTS, *DESIGNS], CLAIMS)
