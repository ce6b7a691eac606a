"""``radiotrack`` is the maths alone: arrays in, arrays out."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import radiotrack

ALLOWED = {
    "radiotrack", "numpy", "scipy", "pydantic", "skyfield", "sgp4",
    "__future__", "abc", "bisect", "cmath", "collections", "contextlib", "copy", "dataclasses",
    "datetime", "enum", "functools", "importlib", "itertools", "logging", "math", "operator", "re",
    "string", "statistics", "typing", "ast", "inspect", "sys",
}  # fmt: skip
OUTSIDE = {
    "open", "print", "input", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "save",
    "savez", "savetxt", "tofile", "loadmat", "savemat", "tle_file",
}  # fmt: skip


def offences(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
            yield from (each for each in modules if each and each.split(".")[0] not in ALLOWED)
        elif isinstance(node, ast.Call):
            name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
            if name in OUTSIDE:
                yield f"{name}()"


def test_the_maths_imports_no_hil_and_does_no_io():
    found = {
        path.name: list(offences(path.read_text(encoding="utf-8")))
        for path in Path(radiotrack.__file__).parent.rglob("*.py")
    }
    assert len(found) > 50
    assert {name: each for name, each in found.items() if each} == {}


@pytest.mark.parametrize(
    "source", ["import hil.loop", "from threading import Lock", "def f():\n np.load('x')"]
)
def test_an_offence_is_noticed(source):
    assert list(offences(source))


def test_help_loads_nothing_heavy():
    probe = "import sys, hil.cli; hil.cli.application(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", probe], capture_output=True, text=True, check=True
    )
    assert "hil.cli.run" in loaded.stdout.split()
    assert not {"numpy", "pydantic", "matplotlib", "h5py", "adi"} & set(loaded.stdout.split())


def imports_by_module():
    """What each module of ``radiotrack`` imports of the others, be it only for their types."""
    root, found = Path(radiotrack.__file__).parent, {}
    for path in root.rglob("*.py"):
        own = ".".join(path.relative_to(root.parent).with_suffix("").parts)
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        names = {each.module for each in nodes if isinstance(each, ast.ImportFrom)}
        found[own.removesuffix(".__init__")] = {e for e in names if e.startswith("radiotrack.")}
    return found


def test_the_filters_know_nothing_of_rigs_or_radios():
    own = [each for name, each in imports_by_module().items() if ".tracking" in name]
    packages = {name.split(".")[1] for each in own for name in each}
    assert packages == {"errors", "geometry", "tracking", "types"}


def test_no_modules_import_one_another_in_a_cycle():
    assert "radiotrack.tracker.tracker" in TopologicalSorter(imports_by_module()).static_order()
