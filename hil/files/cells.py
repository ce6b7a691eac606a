"""The cells of a line of text, and the numbers and dates that they hold."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from radiotrack.types import Floats

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENTS = ("#", "%", "//")
_SHEET_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")

_UNSIGNED = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_DAY = r"(\d{4}|\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d?)"
_CLOCK = r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)? ?(?:z|utc|gmt)?([+-]\d\d(?::?\d\d)?)?"
_FLAGS = re.IGNORECASE | re.ASCII

NUMBER = re.compile(rf"[+-]?{_UNSIGNED}", _FLAGS)
COMPLEX = re.compile(rf"\(?[+-]?{_UNSIGNED} ?[+-]{{1,2}} ?{_UNSIGNED}[ij]\)?", _FLAGS)
MOMENT = re.compile(rf"(?:{_DAY}[t _]+)?{_CLOCK}", _FLAGS)
"""A time of day, perhaps with its date."""

_UNSPLIT = re.compile(r"[\t;|]|\d +[+-]?\d|^\d+[+-]\d+$")
"""What is left in a cell by the wrong delimiter."""
_WORD = re.compile(
    rf"{_DAY} +\d\d?:\S+(?: [ap]m\b)?|\S+ +[+-] +\S+[ij](?!\S)"
    r"|\S+(?: +[\[(][^\])\d][^\])]*[\])](?<!j\)))?",
    _FLAGS,
)
"""Spaces part cells, but not a date from its time, ``1 + 2i``, or a name from its ``(unit)``."""


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter under which the most cells are values, and the first such in a tie."""

    def values(delimiter: str) -> int:
        rows = (split(line, delimiter) for line in lines if delimiter in line or delimiter == " ")
        return sum(is_value(cell) or -bool(_UNSPLIT.search(cell)) for row in rows for cell in row)

    present = [each for each in _DELIMITERS if each == " " or any(each in line for line in lines)]
    return max(present, key=values)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes or the spaces around them."""
    line = line.replace("−", "-")
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    elif delimiter != " ":
        cells = line.split(delimiter)
    elif re.search(r"[:(\[ij]", line):
        cells = [match[0] for match in _WORD.finditer(line.replace("\xa0", " "))]
    else:
        return line.split()
    return list(map(str.strip, cells))


def is_comment(line: str) -> bool:
    """Whether a line starts with ``#``, ``%`` or ``//``. A spreadsheet's ``#N/A`` is no comment."""
    text = line.lstrip(' \t"')
    return text.startswith(_COMMENTS) and not text.startswith(_SHEET_ERRORS)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, real or complex, or a time."""
    return bool(NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell) or MOMENT.fullmatch(cell))


def filled(cells: Sequence[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)


def real(cell: str) -> float:
    """With a decimal point or comma. NaN if it is no number."""
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def reals(cells: Sequence[str]) -> Floats:
    """:func:`real` of each, and quicker where all are plain numbers."""
    with suppress(ValueError):
        if "_" not in "".join(cells):
            return np.fromiter(map(float, cells), float, len(cells))
    return np.fromiter(map(real, cells), float, len(cells))


def complex_number(cell: str) -> complex:
    """As MATLAB or NumPy writes it. NaN if it is no number."""
    text = cell.lower().replace(" ", "").replace(",", ".").replace("i", "j").replace("+-", "-")
    try:
        return math.nan if "_" in cell else complex(text)
    except ValueError:
        return math.nan


def moment(cell: str, day_first: bool) -> float:
    """Unix time, in UTC unless it names a zone, or the seconds since midnight. NaN if neither.

    Args:
        day_first: Whether a date that ends in its year starts with its day.
    """
    match = MOMENT.fullmatch(cell)
    if match is None:
        return math.nan
    first, _, second, third, hour, minute, seconds, half, zone = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    time_s = 3600 * hours + 60 * int(minute) + real(seconds)
    if zone:
        digits = zone[1:].replace(":", "")
        time_s -= int(zone[0] + "1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
    if first is None:
        return time_s
    if len(first) == 4:
        year, month, day = int(first), int(second), int(third)
    else:
        day, month = (int(first), int(second)) if day_first else (int(second), int(first))
        year = int(third) if len(third) == 4 else 2000 + int(third)
    try:
        return datetime(year, month, day, tzinfo=UTC).timestamp() + time_s
    except ValueError:
        return math.nan
