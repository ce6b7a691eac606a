"""Fill in the tables of results.md from a saved scoreboard: ``python docs/results.py BOARD``."""

import re
import sys
from pathlib import Path

from hil.studies.scoreboard.board import Board, load
from hil.studies.scoreboard.text import cell

PAGE = Path(__file__).with_name("results.md")
FIGURES = (
    "rmse",
    "median",
    "share_epochs_trusted",
    "share_misleading",
    "share_covered",
    "stated_over_error",
)


def filled(page: str, board: Board) -> str:
    """Each line of a table that starts with a row's name and a remark gets that row's figures."""

    def line(found: re.Match[str]) -> str:
        record = board["rows"][found["name"]]
        cells = [cell(key, record["figures"][key], record["unit"]) for key in FIGURES]
        return f"{found['start']} {' | '.join(cells)} |"

    return re.sub(r"(?m)^(?P<start>\| `(?P<name>\S+/\S+)` \|[^|]*\|).*", line, page)


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text("utf-8"), load(Path(sys.argv[1]))), "utf-8")
