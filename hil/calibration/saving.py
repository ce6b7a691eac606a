"""Write a calibrated scenario."""

from pathlib import Path

import tomli_w

from hil.files.output import new_file
from hil.scenarios import Scenario


def save_scenario(scenario: Scenario, path: str | Path, *, force: bool = False) -> None:
    """Write the keys that differ from their defaults, as TOML."""
    tables = scenario.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    with new_file(path, force=force) as draft:
        draft.write_text(tomli_w.dumps(tables), encoding="utf-8")
