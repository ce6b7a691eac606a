"""Tables of numbers as spreadsheets, loggers and people write them.

Cells are parted by tabs, semicolons, commas, bars or spaces, and may have decimal commas. Titles,
a header, comments, blank rows and empty columns may surround them.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from hil.files.text import read_lines
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.types import Floats

MAX_CELLS = 2**25
"""Cells of a table that is held in memory whole."""

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENTS = ("#", "%", "//")
_SHEET_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_PROBE_LINES = 200
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_UNIT = re.compile(r"[\[(].*[\])]|[mnuµ]?s|[cm]?m|-|deg|°|rad|g|.+/.+|", re.I)

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""


@dataclass(frozen=True)
class Sheet:
    """The cells of a file, or of a stretch of it.

    Attributes:
        path: The file, for messages.
        header: A name for each column, in lower case, or nothing if the file has no header.
        lines: The line of the file that each row came from.
        rows: ``[row][column]`` text without the spaces around it.
    """

    path: Path
    header: tuple[str, ...]
    lines: list[int]
    rows: list[list[str]]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.rows[0])

    def numbers(self, columns: Sequence[int] | None = None, *, gaps: bool = False) -> Floats:
        """``[row, column]`` finite values. With ``gaps``, NaN and empty cells read as NaN."""
        columns = range(self.width) if columns is None else columns
        cells = [row[column] for row in self.rows for column in columns]
        joined = "".join(cells)
        if "," in joined and "." in joined:
            index = next(i for i, cell in enumerate(cells) if "," in cell)
            raise self._refusal(index, columns, "has a comma, but other numbers have a point")
        values = np.array([_number(cell) for cell in cells])
        for index in np.flatnonzero(~np.isfinite(values)).tolist():
            if not (gaps and cells[index].lower() in ("", "nan", "-nan")):
                raise self._refusal(index, columns, "is not a finite number")
        return values.reshape(len(self.rows), len(columns))

    def _refusal(self, index: int, columns: Sequence[int], reason: str) -> InputError:
        row, column = index // len(columns), columns[index % len(columns)]
        place = f"{self.path}, line {self.lines[row]}, column {column + 1}"
        return InputError(f"{place}: {self.rows[row][column][:40]!r} {reason}")


def read_numbers(path: str | Path) -> Floats:
    """``[row, column]`` finite numbers, whatever stands above them."""
    return read_sheet(path).numbers()


def read_sheet(path: str | Path) -> Sheet:
    """A whole table, whose columns need not all be numbers."""
    blocks = read_blocks(path)
    sheet = next(blocks)
    for block in blocks:
        sheet.lines.extend(block.lines)
        sheet.rows.extend(block.rows)
        check_size(f"{path}: cells", len(sheet.rows) * sheet.width, MAX_CELLS)
    return sheet


def read_blocks(path: str | Path, rows: int = 2**14) -> Iterator[Sheet]:
    """A table of any length, ``rows`` at a time. There is at least one block."""
    lines = ((n, line) for n, line in enumerate(read_lines(path), 1) if line.strip(' \t\n,;"\xa0'))
    probe = list(islice(lines, _PROBE_LINES))
    delimiter = _delimiter([line for _, line in probe if not _is_comment(line)])
    split = [_split(line, delimiter) for _, line in probe]
    data = [i for i, (_, line) in enumerate(probe) if not _is_comment(line) and _is_data(split[i])]
    if not data:
        raise InputError(f"{path} holds no table of numbers")
    width = Counter(_filled(split[i]) for i in data).most_common(1)[0][0]
    # A title may be a number too, such as a year, but it does not fill half a row.
    start = next(i for i in data if 2 * _filled(split[i]) > width)
    above = [_split(line.lstrip("#%/ "), delimiter) for _, line in probe[:start]]
    names = _header(above, width)
    # A spreadsheet's empty margin and the unnamed row numbers of pandas are not data.
    margin = min(next(c for c, cell in enumerate(split[i]) if cell) for i in data if i >= start)
    margin += len(names) > margin and not names[margin]
    body = _rows(path, chain(probe[start:], lines), delimiter, names, width)
    while block := list(islice(body, rows)):
        numbers, cells = [n for n, _ in block], [each[margin:] for _, each in block]
        yield Sheet(Path(path), tuple(names[margin:]), numbers, cells)


def _rows(
    path: str | Path, lines: Iterable[tuple[int, str]], delimiter: str, names: list[str], width: int
) -> Iterator[Row]:
    for number, line in lines:
        if _is_comment(line):
            continue
        cells = _split(line, delimiter)
        if names and cells[0].lower() == names[0] and not _is_data(cells):
            continue  # the header again, where two logs were joined
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}, line {number}: {_filled(cells)} cells, where other rows have {width}"
            )
        yield number, cells[:width]


def _header(above: list[list[str]], width: int) -> list[str]:
    """The last line above the numbers that names the columns, with a row of units joined on."""
    full = [c for c in above if _filled(c) == width and 2 * sum(map(bool, c)) >= width]
    if not full:
        return []
    names = full[-1][:width]
    if len(full) > 1 and all(_UNIT.fullmatch(cell) for cell in names):
        names = [f"{name} {unit}".strip() for name, unit in zip(full[-2], names, strict=False)]
    return [name.lower() for name in names]


def _delimiter(lines: list[str]) -> str:
    """The delimiter under which the most cells are numbers, and the first such in a tie."""

    def share(delimiter: str) -> float:
        rows = (_split(line, delimiter) for line in lines)
        rows = (cells for cells in rows if len(cells) > 1 or delimiter == " ")
        return sum(_numeric_share(cells) for cells in rows if _is_data(cells))

    return max(_DELIMITERS, key=share)


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("−", "-")
    if delimiter == " " and '"' not in line:
        return line.split()
    cells = line.split(delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(_COMMENTS) and not text.startswith(_SHEET_ERRORS)


def _is_data(cells: list[str]) -> bool:
    return _numeric_share(cells) >= 0.5


def _numeric_share(cells: list[str]) -> float:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) / max(1, sum(map(bool, cells)))


def _filled(cells: list[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
