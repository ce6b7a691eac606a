"""Every flaw of a world that its rig does not know of, at rising strength, on every scenario.

The figure that matters is the share of the epochs that mislead: trusted, and over 5σ out.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hil.devices.connect import Wiring
from hil.jobs.run import run
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.loading import builtin_scenarios
from hil.studies.parts import Case, Outcome, Part, Row, Trials, mean, rms
from radiotrack.channel.links import Network, Terminal

Changes = dict[str, Any]

_EPOCHS = {"leo": 12, "pose": 30, "vehicles": 12, "nearfield": 200}
_EPOCHS |= {"bench": 140, "one-panel": 140, "nearfield-pluto": 150}
_USUAL_EPOCHS = 70


class Flaw(NamedTuple):
    """Its strengths, and the keys that give one to a scenario, or ``None`` if it cannot have it."""

    strengths: tuple[float, ...]
    changes: Callable[[Scenario, float], Changes | None]


def _anchor(scenario: Scenario, has_array: bool) -> Terminal | None:
    """The first surface or antenna that stands still. A satellite's user meets none so soon."""
    if scenario.rig.sky:
        return None
    network = Network(scenario.rig)
    every = [*network.surfaces.values(), *network.receivers.values(), *network.transmitters]
    return next((each for each in every if each.is_fixed and (each.axes or not has_array)), None)


def _misplaced(scenario: Scenario, has_array: bool, **error: Any) -> Changes | None:
    assert scenario.world is not None
    if (anchor := _anchor(scenario, has_array)) is None:
        return None
    others = [each.model_dump() for each in scenario.world.misplaced]
    return {"world.misplaced": [*others, {"node": anchor.node, "antenna": anchor.index, **error}]}


def _mirrored(scenario: Scenario, _: float) -> Changes | None:
    is_fixed = any(each.mover is None for each in scenario.rig.surfaces.values())
    return _misplaced(scenario, True, mirrored=True) if is_fixed else None


def _faster(scenario: Scenario, factor: float) -> Changes | None:
    assert scenario.world is not None
    speeds = {name: getattr(each, "speed_mps", 0) for name, each in scenario.world.movers.items()}
    return {f"world.movers.{name}.speed_mps": factor * e for name, e in speeds.items() if e} or None


def _phase_noise(scenario: Scenario, degrees: float) -> Changes:
    return {f"world.radios.{next(iter(scenario.rig.transmitters))}.phase_noise_deg": degrees}


def _drift(scenario: Scenario, rate: float) -> Changes | None:
    name = next(iter(scenario.rig.receivers))
    is_timed = scenario.rig.coherence(name) == "timed"
    return {f"world.radios.{name}.clock_drift_std": rate} if is_timed else None


def _channel_phase(scenario: Scenario, degrees: float) -> Changes | None:
    name, radio = next(iter(scenario.rig.receivers.items()))
    return {f"world.radios.{name}.channel_phase_std_deg": degrees} if radio.channels > 1 else None


def _stuck(scenario: Scenario, share: float) -> Changes | None:
    return {
        f"world.surfaces.{name}.stuck_fraction": share for name in scenario.rig.surfaces
    } or None


def _scatterers(scenario: Scenario, cross_section_m2: float) -> Changes | None:
    assert scenario.world is not None
    if (region := next(iter(scenario.rig.movers.values())).region) is None:
        return None
    centre_m = np.add(region.min_m, region.max_m) / 2
    points = [
        {"position_m": (centre_m + offset_m).tolist(), "cross_section_m2": cross_section_m2}
        for offset_m in ([2.0, -2.0, 0.5], [-1.5, 2.5, 0.0], [2.5, 1.0, 0.3])
    ]
    return {
        "world.scatterers": [*(each.model_dump() for each in scenario.world.scatterers), *points]
    }


def _troposphere(scenario: Scenario, zenith_m: float) -> Changes | None:
    return {"world.outdoors.troposphere.zenith_delay_m": zenith_m} if scenario.rig.sky else None


def _orbit(scenario: Scenario, along_m: float) -> Changes | None:
    seats = scenario.rig.satellites
    return {"world.outdoors.orbit_offsets_m": {seats[0]: [along_m, 0, 0]}} if seats else None


FLAWS = {
    "none": Flaw((0,), lambda *_: {}),
    "turn (°)": Flaw(
        (0.5, 2, 5), lambda scenario, e: _misplaced(scenario, True, turn_deg=[e, 0, 0])
    ),
    "shift (m)": Flaw(
        (0.02, 0.1, 0.5), lambda scenario, e: _misplaced(scenario, False, shift_m=[0, e, 0])
    ),
    "mirrored": Flaw((1,), _mirrored),
    "speed (×)": Flaw((2, 5), _faster),
    "phase noise (°)": Flaw((0.7, 5), _phase_noise),
    "clock drift": Flaw((1e-10, 1e-8), _drift),
    "channel phase (°)": Flaw((5, 30), _channel_phase),
    "stuck elements": Flaw((0.1, 0.3), _stuck),
    "scatterers (m²)": Flaw((0.1, 1), _scatterers),
    "troposphere (m)": Flaw((2.3,), _troposphere),
    "orbit (m)": Flaw((10, 100), _orbit),
}


def _trial(case: Case, seed: int) -> Outcome:
    scenario = load_scenario(case["scenario"])
    changes = FLAWS[case["flaw"]].changes(scenario, case["strength"]) or {}
    epochs = _EPOCHS.get(case["scenario"], _USUAL_EPOCHS)
    result = run(
        scenario, epochs=epochs, seed=seed, overrides=changes, wiring=Wiring(in_process=True)
    )
    summary = result.summary()
    keys = (
        "position_rmse_m",
        "nees",
        "epochs",
        "epochs_with_fix",
        "epochs_trusted",
        "misleading_fraction",
    )
    figures = {key: np.nan if summary[key] is None else summary[key] for key in keys}
    return figures | {"codes": sorted({each.code for each in result.warnings})}


def _summarise(trials: Trials) -> list[Row]:
    codes = Counter(code for outcome in trials.outcomes for code in outcome["codes"])
    fixes = trials("epochs_with_fix").sum()
    return [
        {
            "rmse_m": rms(trials("position_rmse_m")),
            "nees": mean(trials("nees")),
            "share_with_fix": fixes / trials("epochs").sum(),
            "share_trusted": trials("epochs_trusted").sum() / max(fixes, 1),
            "share_misleading": mean(trials("misleading_fraction")),
            "warnings": " ".join(code for code, _ in codes.most_common()),
        }
    ]


def _draw(figure: Figure, rows: list[Row], _: list[Trials]) -> None:
    figure.set_size_inches(10, 1.5 + 0.25 * len(rows))
    shares, errors = figure.subplots(1, 2, sharey=True)
    labels = [f"{row['flaw']} {row['strength']:g}" if row["strength"] else "none" for row in rows]
    for key, label in (
        ("with_fix", "a fix"),
        ("trusted", "trusted, of those"),
        ("misleading", "misleading"),
    ):
        shares.plot([row[f"share_{key}"] for row in rows], labels, "o", label=label)
    errors.plot([row["rmse_m"] for row in rows], labels, "o")
    shares.set(xlabel="share of the epochs", title=rows[0]["scenario"])
    shares.invert_yaxis()
    errors.set(xlabel="position RMSE (m)", xscale="log")
    figure.legend(ncols=3, loc="outside lower center")


def _part(name: str) -> Part:
    scenario = load_scenario(name)
    cases = [
        {"scenario": name, "flaw": label, "strength": strength}
        for label, flaw in FLAWS.items()
        for strength in flaw.strengths
        if flaw.changes(scenario, strength) is not None
    ]
    return Part(name, cases, _trial, 5, _summarise, _draw)


PARTS = [_part(name) for name in builtin_scenarios()]
