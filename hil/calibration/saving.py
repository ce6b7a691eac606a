"""Write a calibrated scenario."""

import logging
from pathlib import Path

import tomli_w

from hil.files.output import check_output, new_file
from hil.loop import Result
from hil.scenarios import Scenario
from radiotrack.errors import InputError, JobError
from radiotrack.systems import find_system
from radiotrack.tracker.learnt import as_learnt
from radiotrack.tracker.tracker import Tracker

_log = logging.getLogger(__name__)


def save_scenario(scenario: Scenario, path: str | Path, *, force: bool = False) -> None:
    """Write the keys that differ from their defaults, as TOML."""
    tables = scenario.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    if settings := tables["rig"].get("settings"):
        stated = find_system(scenario.rig.system).Settings.model_validate(settings)
        tables["rig"]["settings"] = stated.model_dump(
            mode="json", exclude_defaults=True, exclude_none=True
        )
    with new_file(path, force=force) as draft:
        draft.write_text(tomli_w.dumps(tables), encoding="utf-8")


def save_calibrated_rig(result: Result, path: str | Path, *, force: bool = False) -> Scenario:
    """Write the rig as a run has learnt it, with the tolerances that are left. Returns it too.

    Only what the rig gives a tolerance can be learnt, and only while the fix is trusted.

    Args:
        result: Of a run, a replay or a ``track``.
        path: The TOML file to write.
        force: Overwrite the output if it exists.
    """
    check_output(path, force=force, suffixes=(".toml",))
    tracker = result.system
    if not isinstance(tracker, Tracker):
        raise InputError(f"{result.rig.system} learns nothing of its rig, so {path} is not written")
    if not tracker.learnt:
        raise JobError(f"no fix was trusted, so nothing has been learnt for {path}")
    learnt = Scenario(rig=as_learnt(result.rig, tracker))
    if learnt.rig.model_dump(mode="json") == result.rig.model_dump(mode="json"):
        _log.warning("%s is the rig as it was: give it tolerances, such as position_std_m", path)
    save_scenario(learnt, path, force=force)
    return learnt
