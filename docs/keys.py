"""Write scenario-keys.md from the schema. Run it after changing any table of settings."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from hil.scenarios import Scenario
from hil.scenarios.meanings import meaning
from hil.scenarios.mistakes import tables_in
from radiotrack.systems import BUILTIN, find_system

PAGE = Path(__file__).with_name("scenario-keys.md")
UNITS = {
    "deg_per_s": "°/s", "hz": "Hz", "s": "s", "m": "m", "m2": "m²", "mps": "m/s", "mps2": "m/s²",
    "deg": "°", "db": "dB", "dbm": "dBm", "ppm": "ppm", "days": "days",
}  # fmt: skip


def choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else choices(argument)


def section(
    key: str, table: type[BaseModel], seen: dict[type, str], base: type[BaseModel] = BaseModel
) -> Iterator[str]:
    """The keys of one table that are not just as in ``base``, and then the tables within it."""
    kind = table.model_fields.get("kind")
    tag = (
        f', with `kind = "{next(choices(kind.annotation))}"`' if kind and kind.is_required() else ""
    )
    yield f"\n## `{key}`{tag}\n"
    if table in seen:
        yield f"The same keys as `{seen[table]}`."
        return
    seen[table], inner = key, []
    inherited = {} if base is BaseModel else base.model_fields
    summary = " ".join((table.__doc__ or "").split("\n\n")[0].split())
    yield "What it adds to those keys, or gives another default." if inherited else summary
    yield "\n| Key | Unit | Default | Meaning |\n|---|---|---|---|"
    for name, field in table.model_fields.items():
        if name in inherited and inherited[name].default == field.default:
            continue
        tables, default = (
            list(tables_in(field.annotation)),
            field.get_default(call_default_factory=True),
        )
        several = {dict: ".NAME", tuple: "[]"}.get(get_origin(field.annotation), "")
        inner += [(f"{key}.{name}{several}", each) for each in tables]
        unit = next((shown for end, shown in UNITS.items() if name.endswith(f"_{end}")), "")
        if field.is_required():
            shown = "required"
        elif name in getattr(table, "ESSENTIAL", ()):
            shown = "required with the table"
        else:
            shown = "" if tables or default in (None, (), {}) else f"`{json.dumps(default)}`"
        options = ", ".join(f"`{each}`" for each in choices(field.annotation))
        text = " ".join((meaning(table, name) or "See below." * bool(tables)).split())
        yield f"| `{name}` | {unit} | {shown} | {text}{f' ({options})' * bool(options)} |"
    for each in inner:
        yield from section(*each, seen)


def page() -> str:
    seen: dict[type, str] = {}
    lines = [
        "# Scenario keys\n",
        "Every key of [a scenario](scenarios.md). `NAME` is a name of your own, and `[]` marks a",
        "list of tables. A key with no default shown may be left out.",
        "`docs/keys.py` writes this page.",
    ]
    for name, field in Scenario.model_fields.items():
        lines += section(name, next(tables_in(field.annotation)), seen)
    common = find_system("auto").Settings
    lines += section("rig.settings", common, seen)
    for system in (each for each in BUILTIN if each != "auto"):
        heading, *rest = section("rig.settings", find_system(system).Settings, seen, common)
        lines += [f"{heading.rstrip()}, for `{system}`\n", *rest]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
