import re
import runpy
from pathlib import Path

import pytest
import typer

from hil.cli import application

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "recordings/README.md"]


def test_the_page_of_keys_is_that_of_the_schema():
    keys = runpy.run_path(str(ROOT / "docs/keys.py"))
    assert keys["PAGE"].read_text("utf-8") == keys["page"](), "run `python docs/keys.py`"


def test_every_command_and_option_is_described():
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    for name, command in typer.main.get_command(application()).commands.items():
        assert f"`{name}" in page
        for option in (each.opts[0] for each in command.params if each.opts[0].startswith("--")):
            assert re.search(f"{option}[^\\w-]", page), f"{name} {option}"


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", e).lower().replace(" ", "-") for e in headings]
