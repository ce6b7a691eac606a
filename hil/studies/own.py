"""A study of a user's own scenario: any keys swept, over seeds and trackers."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.devices.connect import Wiring
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides, parse_overrides, parse_value
from hil.studies.claims import Claim, cell, lower
from hil.studies.parts import (
    Case,
    Outcome,
    Part,
    Row,
    Trials,
    curves,
    distributions,
    track_figures,
    tracked,
    trust_figures,
)
from hil.views.style import literal
from radiotrack.errors import InputError
from radiotrack.plugins import named
from radiotrack.systems import system_for

Sweeps = Iterable[str] | Mapping[str, Sequence[Any]]

RUNS = 10
_TRACKER = "tracker"
_TRACKER_KEYS = (_TRACKER, "tracker.name")
_MOST_CASES = 1000
_MOST_CURVES = 8
_PIECE = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*'|[][{},])""")


def own_part(
    source: str | Path | Scenario,
    vary: Sweeps = (),
    trackers: Sequence[str] = (),
    overrides: Overrides = (),
    epochs: int | None = None,
    csi: bool = False,
) -> Part:
    """The one part of such a study. Every case is checked here, before any is run."""
    sweeps, fixed = _sweeps(vary), parse_overrides(overrides)
    if twice := {_short(key) for key in fixed} & sweeps.keys():
        raise InputError(f"--vary {twice.pop()}: --set gives this key too")
    if trackers:
        names = [trackers] if isinstance(trackers, str) else trackers
        sweeps[_TRACKER] = _distinct("--trackers", [e for each in names for e in _split(each)])
    if epochs is not None:
        fixed["timing.epochs"] = epochs
    if "timing.epochs" in sweeps and epochs is not None:
        raise InputError("--vary timing.epochs: --epochs gives this key too")
    if (count := np.prod([len(each) for each in sweeps.values()], dtype=float)) > _MOST_CASES:
        raise InputError(f"--vary: expected at most {_MOST_CASES} cases in all, not {count:.0f}")
    cases, scenarios = [], {}
    for values in product(*sweeps.values()):
        changes = dict(zip(sweeps, values, strict=True))
        cases.append({key: _shown(value) for key, value in changes.items()})
        if _TRACKER in changes:
            changes["tracker.name"] = changes.pop(_TRACKER)
        try:
            scenarios[_label(cases[-1])] = _emulated(load_scenario(source, fixed | changes))
        except InputError as error:
            about = f" (with {_label(cases[-1])})" if changes else ""
            raise InputError(f"{error}{about}") from None
    claims = [claim for case in cases if (claim := _against_first(case, cases[0]))]
    draw = partial(_draw, list(sweeps))
    return Part("sweep", cases, _Trial(scenarios, csi), RUNS, _summarise, draw, claims=claims)


def _short(key: str) -> str:
    return key.strip().removeprefix("rig.")


def _sweeps(vary: Sweeps) -> dict[str, list[Any]]:
    """The values of each key, from ``KEY=A,B,C`` strings or from a mapping."""
    if isinstance(vary, Mapping):
        pairs = [(key, [*map(named, e)] if isinstance(e, list) else e) for key, e in vary.items()]
    else:
        pairs = []
        for text in [vary] if isinstance(vary, str) else vary:
            key, _, values = (each.strip() for each in text.partition("="))
            if not (key and all(_split(values))):
                raise InputError(f"expected --vary KEY=VALUE,VALUE,…, not {text!r}")
            pairs.append((key, [parse_value(key, each) for each in _split(values)]))
    sweeps: dict[str, list[Any]] = {}
    for key, listed in pairs:
        if _short(key) in _TRACKER_KEYS:
            raise InputError(f"--vary {key}: name the trackers with --trackers")
        if _short(key) in sweeps:
            raise InputError(
                f"--vary {key}: expected each key once, with commas between its values"
            )
        if isinstance(listed, str | Mapping) or not isinstance(listed, Iterable):
            raise InputError(f"--vary {key}: expected a list of values, not {listed!r}")
        plain = [each.tolist() if hasattr(each, "tolist") else each for each in listed]
        sweeps[_short(key)] = _distinct(f"--vary {key}", plain)
    return sweeps


def _split(text: str) -> list[str]:
    """At the commas that are in no list, table or string."""
    values, depth = [""], 0
    for piece in _PIECE.split(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth == 0:
            values.append("")
        else:
            values[-1] += piece
    return [each.strip() for each in values]


def _distinct(option: str, values: list[Any]) -> list[Any]:
    if not values or "" in values:
        raise InputError(f"{option}: expected a value, but there is none")
    for index, value in enumerate(values):
        if value in values[:index]:
            raise InputError(f"{option}: {_shown(value)} is given twice")
    return values


def _shown(value: Any) -> Any:
    """As a cell of the table."""
    if value is None:
        return "none"
    return value if isinstance(value, str | int | float) else json.dumps(value, default=str)


def _label(case: Case) -> str:
    return ", ".join(f"{key} = {value}" for key, value in case.items())


def _emulated(scenario: Scenario) -> Scenario:
    """Without its URIs, since a study never touches a device, and checked as far as can be."""
    rig = scenario.rig
    if scenario.world is None:
        raise InputError("a study runs on the emulator, so its scenario needs a [world]")
    uris = [
        f"{'radios' if name in rig.radios else 'surfaces'}.{name}.uri"
        for name, node in rig.nodes.items()
        if node.uri is not None
    ]
    scenario = scenario.changed(dict.fromkeys(uris)) if uris else scenario
    system_for(scenario.rig).filter()
    return scenario


@dataclass(frozen=True)
class _Trial:
    """It carries the scenarios to the workers, by the label of their case."""

    scenarios: dict[str, Scenario]
    csi: bool

    @property
    def __name__(self) -> str:
        """The journal's name for it, so that a changed scenario takes up no earlier trial."""
        texts = [each.model_dump_json() for each in self.scenarios.values()]
        return hashlib.sha256(json.dumps([texts, self.csi]).encode()).hexdigest()[:16]

    def __call__(self, case: Case, seed: int) -> Outcome:
        scenario = self.scenarios[_label(case)]
        if self.csi:
            result = simulate(scenario, seed=seed)
        else:
            result = run(scenario, seed=seed, wiring=Wiring(in_process=True))
        return tracked(result)


def _summarise(trials: Trials) -> list[Row]:
    return [track_figures(trials) | trust_figures(trials)]


def _against_first(case: Case, first: Case) -> Claim | None:
    """A tracker is set against the first with the same keys, and that against the first case."""
    if case == first:
        return None
    other = first
    if case.get(_TRACKER) != first.get(_TRACKER):
        other = case | {_TRACKER: first[_TRACKER]}
    rival = _label({key: value for key, value in other.items() if value != case[key]})
    text = f"{_label(case)} beats {rival}"
    return lower(text, "ratio of position RMSEs", cell("rmse_m", **case), cell("rmse_m", **other))


def _draw(keys: list[str], figure: Figure, rows: list[Row], everything: list[Trials]) -> None:
    figure.set_size_inches(12, 4.2)
    errors, fixes, spread = figure.subplots(1, 3)
    _against_first_key(errors, keys, rows, "rmse_m", "bound_m")
    _against_first_key(fixes, keys, rows, "share_with_fix", None)
    errors.set_ylabel("position RMSE (m)")
    fixes.set(ylabel="share of epochs with a fix", yscale="linear", ylim=(0, 1.05))
    shown = everything[:: -(-len(everything) // _MOST_CURVES)]
    sets = {_values(e.case, keys) or "error": e("error_m") for e in shown}
    distributions(spread, sets, "position error (m)")


def _values(row: Row, keys: list[str]) -> str:
    return literal(", ".join(str(row[key]) for key in keys))


def _against_first_key(
    axes: Axes, keys: list[str], rows: list[Row], column: str, bound: str | None
) -> None:
    """A line for each setting of the other keys."""
    is_numeric = keys and all(type(row[keys[0]]) in (int, float) for row in rows)
    points: list[Row] = [
        row
        | {"x": row[keys[0]] if is_numeric else _values(row, keys[:1])}
        | {"line": _values(row, keys[1:])}
        for row in (sorted(rows, key=lambda row: row[keys[0]]) if is_numeric else rows)
    ]
    curves(axes, points, "x", column, "line" if keys[1:] else None, bound)
    axes.set_xlabel(literal(keys[0]) if keys else "")
    if is_numeric and 0 < 30 * points[0]["x"] < points[-1]["x"]:
        axes.set_xscale("log")
