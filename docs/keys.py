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
INTRODUCTION = """# Scenario keys

Every key of [a scenario](scenarios.md). A key's name ends in its unit. `NAME` is a name of your
own, and `[]` marks a list of tables. A key with no default shown may be left out.
`docs/keys.py` writes this page."""


def choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else choices(argument)


def default_of(table: type[BaseModel], name: str) -> str:
    field = table.model_fields[name]
    if field.is_required():
        return "required"
    if name in getattr(table, "ESSENTIAL", ()):
        return "required with the table"
    default = field.get_default(call_default_factory=True)
    is_shown = not any(tables_in(field.annotation)) and default not in (None, (), {})
    return f"`{json.dumps(default)}`" if is_shown else ""


class Sections:
    """Describes each table, key and list of choices once, and then refers to that place."""

    def __init__(self) -> None:
        self.tables: dict[type, str] = {}
        self.keys: dict[tuple[str, str], tuple[str, str]] = {}
        self.choices: dict[str, str] = {}

    def of(self, key: str, table: type[BaseModel], preset: str = "") -> Iterator[str]:
        """The keys of one table, and then the tables within it. A preset gives what it changes."""
        self.tables[table] = key
        kind = table.model_fields.get("kind")
        is_tagged = kind is not None and kind.is_required()
        tag = f'`kind = "{next(choices(kind.annotation))}"`' if kind and is_tagged else ""
        yield f"\n## `{key}`{f', with {tag}' * is_tagged}{f', for `{preset}`' * bool(preset)}\n"
        if not preset:
            yield " ".join((table.__doc__ or "").split("\n\n")[0].split())

        rows, inner = [], []
        shared: dict[str, list[str]] = {}
        for name, field in table.model_fields.items():
            default, text = default_of(table, name), " ".join(meaning(table, name).split())
            several = {dict: ".NAME", tuple: "[]"}.get(get_origin(field.annotation), "")
            for each in tables_in(field.annotation):
                if each not in self.tables:
                    self.tables[each] = f"{key}.{name}{several}"
                    inner.append(each)
                elif (pointer := f"Keys as in `{self.tables[each]}`.") not in text:
                    text = f"{text} {pointer}".lstrip()
            if text and (name, text) in self.keys:
                place, usual = self.keys[name, text]
                if default != usual or place != f"`{key}`":
                    other = f" ({default or 'no default'})" * (default != usual)
                    shared.setdefault(place, []).append(f"`{name}`{other}")
            elif text or (default and not (name == "kind" and is_tagged)):
                self.keys[name, text] = tag or f"`{preset or key}`", default
                options = self._options(name, field.annotation)
                rows.append(f"| `{name}` | {default} | {text or 'See below.'}{options} |")
        for place, names in shared.items():
            start = "With other defaults than in" if place == f"`{key}`" else "As in"
            yield f"{start} {place}: {', '.join(names)}."
        if rows:
            yield from ["\n| Key | Default | Meaning |\n|---|---|---|", *rows]
        for each in inner:
            yield from self.of(self.tables[each], each)

    def _options(self, name: str, annotation: Any) -> str:
        options = [f"`{each}`" for each in choices(annotation)]
        listed = ", ".join(options)
        if len(options) > 5 and self.choices.setdefault(listed, name) != name:
            listed = f"as `{self.choices[listed]}`"
        return f" ({listed})" * bool(options)


def page() -> str:
    sections, lines = Sections(), [INTRODUCTION]
    for name, field in Scenario.model_fields.items():
        lines += sections.of(name, next(tables_in(field.annotation)))
    lines += sections.of("rig.settings", find_system("auto").Settings)
    for system in BUILTIN:
        if (settings := find_system(system).Settings) not in sections.tables:
            alike = (each for each in BUILTIN if find_system(each).Settings is settings)
            lines += sections.of("rig.settings", settings, "` and `".join(alike))
    return "\n".join(lines).replace("\n\n\n", "\n\n") + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
