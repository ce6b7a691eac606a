"""The account of what was dropped from a log or mended in it, which ends as one warning."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

_FEWEST_ROWS = 10
"""A shorter log does not show what a sound row of it looks like."""

_log = logging.getLogger(__name__)


@dataclass
class Repairs:
    """What has been done to the rows of one file.

    Attributes:
        lenient: A row that cannot be read costs that row. Otherwise the file is refused, as it
            must be where rows count by their places, such as samples.
        unit: What a row is called: a line, a message, a packet or a capture.
    """

    lenient: bool = False
    unit: str = "line"
    _done: dict[str, set[int]] = field(default_factory=dict)

    def note(self, lines: Iterable[int], what: str) -> None:
        """Count these lines. ``what`` follows their number, as in ``3 lines left out as …``."""
        if numbers := set(map(int, lines)):
            self._done.setdefault(what, set()).update(numbers)

    def can_spare(self, bad: int, rows: int) -> bool:
        """Whether so many unreadable rows are flaws in a log, and not a log that is misread."""
        return not bad or (self.lenient and rows >= _FEWEST_ROWS and 2 * bad <= rows)

    def warn(self, path: str | Path) -> None:
        """Give the warning, if there is anything to say, and start afresh."""
        parts = [
            f"{len(lines)} {self.unit}{'s' * (len(lines) > 1)} {what} "
            f"({'first at ' * (len(lines) > 1)}{self.unit} {min(lines)})"
            for what, lines in sorted(self._done.items(), key=lambda each: min(each[1]))
        ]
        if parts:
            _log.warning("%s: %s", path, "; ".join(parts))
        self._done.clear()
