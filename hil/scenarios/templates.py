"""Start a scenario of one's own from a built-in one."""

import re
from collections.abc import Iterator
from pathlib import Path
from textwrap import wrap

from pydantic import BaseModel

from hil.files.output import new_file
from hil.files.text import read_text
from hil.scenarios.loading import builtin_scenarios, load_scenario, scenario_path
from hil.scenarios.meanings import meaning
from hil.scenarios.mistakes import nearest
from radiotrack.errors import InputError
from radiotrack.systems import find_system


def new_scenario(name: str | Path, template: str | None = None, *, force: bool = False) -> Path:
    """Write ``NAME.toml``: a built-in scenario, with what each key means above its first use.

    Args:
        name: The file, with or without ``.toml``.
        template: Left out, the built-in scenario of the same name, or else ``bench``.
        force: Overwrite the output if it exists.
    """
    path, known = Path(name), builtin_scenarios()
    path = path if path.suffix.lower() == ".toml" else Path(f"{path}.toml")
    template = template or (path.stem if path.stem in known else "bench")
    if template not in known:
        raise InputError(f"--from: expected one of {', '.join(known)}{nearest(template, known)}")
    with new_file(path, force=force) as draft:
        draft.write_text("\n".join(_commented(template)) + "\n", "utf-8")
    return path


def _commented(template: str) -> Iterator[str]:
    scenario, table = load_scenario(template), None
    explained: set[tuple[type, str]] = set()
    for line in read_text(scenario_path(template)).splitlines():
        if header := re.match(r"\[+([\w.]+)\]", line):
            table = _table_at(scenario, header[1])
            if header[1] == "rig.settings":
                table = find_system(scenario.rig.system).Settings()
        elif isinstance(table, BaseModel) and (key := re.match(r"(\w+) =", line)):
            field = type(table), key[1]
            if field not in explained:
                explained.add(field)
                yield from wrap(meaning(*field), 98, initial_indent="# ", subsequent_indent="# ")
        yield line


def _table_at(table: object, dotted: str) -> object:
    for part in dotted.split("."):
        table = table[part] if isinstance(table, dict) else getattr(table, part)
        table = table[0] if isinstance(table, tuple) else table
    return table
