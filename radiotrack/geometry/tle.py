"""Two-line element sets, checked column by column. SGP4 itself reads a damaged line silently."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from radiotrack.errors import InputError

_LENGTH = 69
_NUMBER, _ANGLE, _SMALL = r"[\dA-Z ][\d ]{3}\d", r"[\d ]{3}\.\d{4}", r"[ +-][\d ]{5}[ +-]\d"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] .{{8}} \d\d[\d ]{{3}}\.\d{{8}} [ +0-]\.\d{{8}} {_SMALL} {_SMALL} "
        r"[\d ] [\d ]{4}\d",
        re.ASCII | re.IGNORECASE,
    ),
    "2": re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} \d{{7}} {_ANGLE} {_ANGLE} [\d ]\d\.\d{{8}}[\d ]{{5}}\d",
        re.ASCII | re.IGNORECASE,
    ),
}
_DATA = re.compile(r"[12]\s+\w?\d+\w?\s")


class ElementSet(NamedTuple):
    """One satellite's orbit at one date.

    Attributes:
        name: From the line before, if there is one.
        line: Where ``first`` stands in the text, counted from 1.
    """

    name: str
    first: str
    second: str
    line: int

    @property
    def number(self) -> str:
        """In the satellite catalogue."""
        return self.first[2:7].strip()

    @property
    def epoch(self) -> datetime:
        """The instant that the elements describe."""
        year = int(self.first[18:20])
        year += 2000 if year < 57 else 1900
        return datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=float(self.first[20:32]) - 1)

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.name, self.first, self.second]))


def parse_elements(text: str) -> list[ElementSet]:
    """The sets in a text of two or three lines each. Blank lines and ``#`` comments are skipped.

    Raises:
        InputError: Starting with the number of the line at fault.
    """
    sets, name, first = [], "", None
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.replace("\xa0", " ").strip()
        if not line or line.startswith("#"):
            continue
        if first is not None:
            _check(line, number, "2")
            if line[2:7] != first[0][2:7]:
                raise InputError(
                    f"line {number}: expected satellite {first[0][2:7]}, as on line {first[1]}, "
                    f"not {line[2:7]}"
                )
            sets.append(ElementSet(name, first[0], line, first[1]))
            name, first = "", None
        elif _DATA.match(line) or name:
            _check(line, number, "1")
            first = line, number
        else:
            name = line.removeprefix("0 ")
    if first is not None:
        raise InputError(f"line {first[1]}: the second line of this element set is missing")
    if name or not sets:
        last = len(text.rstrip().split("\n"))
        raise InputError(f"line {last}: expected a two-line element set, but the text ends")
    return sets


def _check(line: str, number: int, kind: str) -> None:
    if not line.startswith(kind) or len(line) != _LENGTH:
        raise InputError(
            f"line {number}: expected line {kind} of an element set, which starts with {kind} and "
            f"has {_LENGTH} characters, not {len(line)} that start {line[:12]!r}"
        )
    total = sum(digit * line.count(str(digit), 0, -1) for digit in range(10)) + line.count("-")
    if line[-1] != str(total % 10):
        raise InputError(
            f"line {number}: the checksum is {line[-1]}, but the line adds up to {total % 10}"
        )
    if not _LAYOUTS[kind].fullmatch(line) or (kind == "1" and " " in line[20:23].lstrip()):
        raise InputError(f"line {number}: its columns are not those of line {kind} of a TLE")
