"""Every public function, constructor and method documents each of its arguments."""

import importlib
import inspect
import re
import runpy
from pathlib import Path

import pydantic
import pytest

import hil
from hil.scenarios.meanings import meaning
from hil.scenarios.mistakes import tables_in

ROOT = Path(__file__).parents[2]
RELEASED = runpy.run_path(str(ROOT / "tests/release/surface.py"))["PUBLIC"]
ADDED = {
    "hil": " ".join(dir(hil)),
    "hil.radios": "Radio Readback Tuning open_radio register",
    "radiotrack.epoch": "Capture Fault",
    "radiotrack.measurement": "LinkGeometry Pose",
    "radiotrack.pipeline": "Pipeline",
}
PUBLIC = {
    name if module == "hil" else f"{module}.{name}": getattr(importlib.import_module(module), name)
    for table in (RELEASED, ADDED)
    for module, names in table.items()
    for name in names.split()
}


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in ("hil", "radiotrack")


def left_out(function, *docstrings):
    """Its arguments that have no entry of their own, and are not named as code in a sentence."""
    text = "\n".join(each or "" for each in docstrings)
    code = " ".join(each for each in re.findall(r"(?s)``(.*?)``", text) if each[0] not in '["')
    named = {*re.findall(r"^ +(\w+): \S", text, re.MULTILINE), *re.findall(r"\w+", code)}
    names = inspect.signature(function).parameters
    return [name for name in names if name not in {*named, "self"} and not name.startswith("_")]


def undocumented(thing):
    if inspect.isfunction(thing):
        yield from left_out(thing, thing.__doc__)
    if not inspect.isclass(thing) or not is_ours(thing):
        return
    bases = [base for base in thing.__mro__ if is_ours(base)]
    if issubclass(thing, pydantic.BaseModel):  # a table, whose arguments are its keys
        fields = thing.model_fields.items()
        yield from (k for k, e in fields if not (meaning(thing, k) or any(tables_in(e.annotation))))
        return
    if any({"__init__", "__new__"} & set(vars(base)) for base in bases) and not (
        getattr(thing, "_is_protocol", False) or hasattr(thing, "__members__")
    ):
        yield from left_out(thing, thing.__init__.__doc__, *(base.__doc__ for base in bases))
    for name in {name for base in bases for name in vars(base) if not name.startswith("_")}:
        if inspect.isroutine(method := getattr(thing, name, None)) and is_ours(method):
            inherited = (getattr(base, name).__doc__ for base in bases if hasattr(base, name))
            yield from (f"{name}({each})" for each in left_out(method, *inherited))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_all_its_arguments(name):
    assert not list(undocumented(PUBLIC[name]))


def test_an_argument_that_is_only_alluded_to_counts_as_left_out():
    def scale(samples, gain, axis):
        """``[samples]`` times a gain, along ``axis``."""

    assert list(undocumented(scale)) == ["samples", "gain"]
