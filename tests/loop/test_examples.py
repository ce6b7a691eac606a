import subprocess
import sys
from pathlib import Path

import pytest

import hil

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_and_leaves_nothing_behind(script, tmp_path):
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", dir(hil))
def test_a_public_name_is_there_and_documented(name):
    assert getattr(hil, name).__doc__
    assert f"`{name}" in (Path(__file__).parents[2] / "docs" / "library.md").read_text("utf-8")
