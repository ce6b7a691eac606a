"""The rows that run on the emulator: the Pluto rigs, the papers' systems and the worst flaws."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from hil.devices.connect import Wiring
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import parse_overrides
from hil.studies.parts import Outcome
from hil.studies.robustness import FLAWS
from hil.studies.rooms import EMPTY, FURNISHED, HAND, PERSON
from hil.studies.scoreboard.entry import Changes, Entry, Live, Seeds

_PLUTO_S: dict[str, float] = {
    "bench": 24,
    "bench-cabled": 24,
    "bench-walk": 24,
    "one-panel": 24,
    "angles": 24,
    "nearfield-pluto": 8,
}
"""Long enough to come back from the blockage, where there is one."""
_PLUTO_RUNS = 6
_ROOMS = {"empty": (), "furnished": FURNISHED, "hand": (*FURNISHED, *PERSON, *HAND)}
_TWO_DIPOLES = ("bench", "bench-walk", "nearfield-pluto")
_COUPLING = {"world.radios.rx.coupling_db": -15, "world.radios.rx.coupling_deg": 67}
"""Of dipoles half a wavelength apart."""
_PAIRS_OF_SLOTS = {
    "timing.switched": False,
    "timing.switch_delay_s": 0,
    "timing.slots": 8,
    "timing.slot_s": 0.02,
} | {
    f"world.surfaces.{panel}.{key}": None
    for panel in ("left", "right")
    for key in ("switch_delay_s", "switch_jitter_s", "held_up_fraction", "settling_s")
}
_PAPERS = {"leo": (12, 3), "pose": (60, 3), "nearfield": (12, 6), "vehicles": (0.6, 3)}
"""Seconds and runs."""
_LEO_DRIVE_S = 180
_WORST_CELLS = (
    ("one-panel", "turn (°)", 2),
    ("one-panel", "turn (°)", 5),
    ("one-panel", "shift (m)", 0.1),
    ("one-panel", "speed (×)", 2),
    ("one-panel", "mirrored", 1),
    ("bench-walk", "mirrored", 1),
    ("nearfield-pluto", "channel phase (°)", 30),
    ("nearfield-pluto", "speed (×)", 5),
    ("leo", "orbit (m)", 10),
    ("nearfield", "shift (m)", 0.5),
    ("nearfield", "mirrored", 1),
    ("vehicles", "shift (m)", 0.02),
)
"""Those of the robustness study in which over 5% of the epochs have misled."""
_CELL_S = {
    "one-panel": 11.2,
    "bench-walk": 5.6,
    "nearfield-pluto": 6,
    "leo": 12,
    "nearfield": 6,
    "vehicles": 0.12,
}
_CELL_RUNS = 3


def entries(seeds: Seeds) -> Iterator[Entry]:
    """No scenario is read until its trial runs, so that a broken one fails only its own row."""
    for name, duration_s in _PLUTO_S.items():
        for room in _ROOMS:
            own = room_keys(name, room)
            yield seeds.entry(f"{name}/{room}", _PLUTO_RUNS, partial(trial, name, own, duration_s))
    own = room_keys("bench", "furnished") | _PAIRS_OF_SLOTS
    yield seeds.entry(
        "pairs/furnished", _PLUTO_RUNS, partial(trial, "bench", own, _PLUTO_S["bench"])
    )
    for name, (duration_s, runs) in _PAPERS.items():
        yield seeds.entry(f"paper/{name}", runs, partial(trial, name, {}, duration_s))
    yield seeds.entry("paper/leo-drive", 3, partial(trial, "leo", {}, _LEO_DRIVE_S, csi=True))
    for name, flaw, strength in _WORST_CELLS:
        label = flaw.partition(" (")[0].replace(" ", "-")
        label += f"-{strength:g}" if len(FLAWS[flaw].strengths) > 1 else ""
        yield seeds.entry(
            f"flaw/{name}/{label}", _CELL_RUNS, partial(_flawed, name, flaw, strength)
        )


def room_keys(name: str, room: str) -> Changes:
    """What puts a Pluto rig in one of the rooms, whichever its own file has it in."""
    keys = parse_overrides((*EMPTY, *_ROOMS[room]))
    if name in _TWO_DIPOLES:
        keys |= dict.fromkeys(_COUPLING) if room == "empty" else _COUPLING
    return keys


def trial(
    source: str | Path | Scenario,
    own: Changes,
    duration_s: float,
    seed: int,
    changes: Changes,
    *,
    csi: bool = False,
) -> list[Outcome]:
    """A run of so many seconds, whatever the length of an epoch, from IQ unless ``csi``."""
    scenario, live = load_scenario(load_scenario(source, own), changes), Live()
    epochs = max(1, round(duration_s / scenario.rig.timing.interval_s))
    if csi:
        result = simulate(scenario, epochs=epochs, seed=seed, observers=[live])
    else:
        wiring = Wiring(in_process=True)
        result = run(scenario, epochs=epochs, seed=seed, wiring=wiring, observers=[live])
    return [live.outcome(result)]


def _flawed(name: str, flaw: str, strength: float, seed: int, changes: Changes) -> list[Outcome]:
    scenario = load_scenario(name, room_keys(name, "empty") if name in _PLUTO_S else {})
    own = FLAWS[flaw].changes(scenario, strength)
    assert own is not None
    return trial(scenario, own, _CELL_S[name], seed, changes)
