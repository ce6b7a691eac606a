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


def imports_by_package():
    """What each package or loose module of ``radiotrack`` imports of the others, for types too."""
    root, found = Path(radiotrack.__file__).parent, {}
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        names = [e.module.split(".") for e in nodes if isinstance(e, ast.ImportFrom) and e.module]
        others = {e[1] for e in names if e[0] == "radiotrack" and len(e) > 1} - {own}
        found[own] = found.get(own, set()) | others
    return found


def test_the_filters_know_nothing_of_rigs_or_radios():
    assert imports_by_package()["tracking"] == {"errors", "geometry", "types"}


def test_no_packages_import_one_another_in_a_cycle():
    assert "tracker" in TopologicalSorter(imports_by_package()).static_order()
