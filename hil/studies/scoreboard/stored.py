"""The rows of the scenario files and the recordings that the checkout keeps from releases."""

import gzip
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from hil.jobs.replay import replay
from hil.scenarios import load_scenario
from hil.studies.parts import Outcome
from hil.studies.scoreboard import emulated
from hil.studies.scoreboard.entry import CHECKOUT, Changes, Entry, Live, Seeds

_SCENARIOS = CHECKOUT / "tests" / "release" / "scenarios"
_RECORDINGS = CHECKOUT / "recordings"
_SHARE_OF_RUN = {"leo": 0.03}
_USUAL_SHARE_OF_RUN = 0.3
"""These files never change, so a share of their epochs is a fixed time."""
_RUNS = 2


def entries(seeds: Seeds) -> Iterator[Entry]:
    """One for each file."""
    for path in sorted(_SCENARIOS.rglob("*.toml")):
        name = path.relative_to(_SCENARIOS).with_suffix("").as_posix()
        yield seeds.entry(f"stored/{name}", _RUNS, partial(_run, path))
    for path in sorted(_RECORDINGS.rglob("*.h5*")):
        name = path.relative_to(_RECORDINGS).as_posix().partition(".h5")[0]
        yield Entry((f"recorded/{name}",), {name: partial(_replayed, path)})


def _run(path: Path, seed: int, changes: Changes) -> list[Outcome]:
    scenario = load_scenario(path)
    timing, share = scenario.rig.timing, _SHARE_OF_RUN.get(path.stem, _USUAL_SHARE_OF_RUN)
    return emulated.trial(scenario, {}, share * timing.epochs * timing.interval_s, seed, changes)


def _replayed(path: Path, changes: Changes) -> list[Outcome]:
    live, content = Live(), path.read_bytes()
    with TemporaryDirectory() as folder:
        plain = Path(folder, "recording.h5")
        plain.write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)
        return [live.outcome(replay(plain, overrides=changes, observers=[live]))]
