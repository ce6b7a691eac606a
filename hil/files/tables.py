"""Tables as spreadsheets, loggers and people write them.

Cells are parted by tabs, semicolons, commas, bars or spaces, and may have decimal commas. Titles,
a header, a row of units, comments, blank rows and empty columns may surround them.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.files.cells import NUMBER, filled, find_delimiter, is_comment, is_value, reals, split
from hil.files.repairs import Repairs
from hil.files.text import count_lines, read_lines
from hil.files.units import is_unit
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.types import Floats

MAX_CELLS = 2**25
"""Cells of a table that is held in memory whole."""

_SHARED_TEXTS = 2**14
_PROBE_LINES = 200
_TAIL_LINES = 20
"""The last of the probe, which show what a row of this table looks like."""
_LARGEST = 1e100
"""Past any measurement, and short of a number whose square overflows."""
_GAPS = ("", "nan", "-nan")
_NO_VALUE = ("n/a", "#n/a", "na", "null", "none", "-", "--", "---", "inf", "-inf", "timeout")
"""What a log may have for a gap, however often."""

Line = tuple[int, str]
"""A line's number, from 1, and its text."""


@dataclass(frozen=True)
class Sheet:
    """The cells of a file, or of a stretch of it.

    Attributes:
        path: The file, for messages.
        header: A name for each column, with any unit, or nothing if the file has no header.
        lines: The line of the file that each row came from.
        rows: ``[row][column]`` text without the spaces around it.
        preamble: The other lines above the rows.
        may_be_remark: The header is a comment with a word for each column, perhaps by chance.
        repairs: What has been dropped or mended so far.
    """

    path: Path
    header: tuple[str, ...]
    lines: Sequence[int]
    rows: Sequence[Sequence[str]]
    preamble: tuple[str, ...] = ()
    may_be_remark: bool = False
    repairs: Repairs = field(default_factory=Repairs)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.rows[0])

    def cells(self, column: int) -> list[str]:
        """The text of a column."""
        return [row[column] for row in self.rows]

    def only(self, rows: Sequence[int]) -> "Sheet":
        """With these rows alone."""
        return replace(self, lines=[self.lines[i] for i in rows], rows=[self.rows[i] for i in rows])

    def numbers(self, columns: Sequence[int] | None = None, *, gaps: bool = False) -> Floats:
        """``[row, column]`` finite values. With ``gaps``, NaN and empty cells read as NaN.

        In a log so does a cell that is no number, unless there are too many of them.
        """
        columns = range(self.width) if columns is None else columns
        cells = [row[column] for row in self.rows for column in columns]
        joined = "".join(cells)

        def refusal(index: int, reason: str) -> InputError:
            return self.refusal(index // len(columns), columns[index % len(columns)], reason)

        if "," in joined and ("." in joined or self._has_points()):
            index = next(i for i, cell in enumerate(cells) if "," in cell)
            raise refusal(index, "has a comma, but other numbers have a point")
        values = reals(cells)
        unread = np.flatnonzero(~(np.abs(values) < _LARGEST)).tolist()
        unread = [index for index in unread if not (gaps and cells[index].lower() in _GAPS)]
        spared = _NO_VALUE if gaps and self.repairs.lenient else ()
        bad = [index for index in unread if cells[index].lower() not in spared]
        if not self.repairs.can_spare(len({i // len(columns) for i in bad}), len(self.rows)):
            raise refusal(bad[0], "is not a finite number")
        lines = (self.lines[index // len(columns)] for index in unread)
        self.repairs.note(lines, "with a cell that is no number")
        values[unread] = np.nan
        return values.reshape(len(self.rows), len(columns))

    def refusal(self, row: int, column: int, reason: str) -> InputError:
        """An error that names a cell and its place."""
        place = f"{self.path}, line {self.lines[row]}, column {column + 1}"
        return InputError(f"{place}: {self.rows[row][column][:40]!r} {reason}")

    def _has_points(self) -> bool:
        return any("." in c and NUMBER.fullmatch(c) for row in self.rows[:_TAIL_LINES] for c in row)


class _PackedRows(Sequence[Sequence[str]]):
    """Rows of one width in one list, where like cells share their text: a fifth of the memory."""

    def __init__(self, width: int) -> None:
        self._width, self._cells, self._texts = width, list[str](), dict[str, str]()

    def extend(self, rows: Iterable[Sequence[str]]) -> None:
        if len(self._texts) > _SHARED_TEXTS:
            self._texts.clear()
        cells = list(chain.from_iterable(rows))
        self._cells.extend(map(self._texts.setdefault, cells, cells))

    def __len__(self) -> int:
        return len(self._cells) // self._width

    def __iter__(self) -> Iterator[Sequence[str]]:
        return zip(*[iter(self._cells)] * self._width, strict=True)

    def __getitem__(self, index: int | slice) -> Any:
        firsts = range(0, len(self._cells), self._width)
        if isinstance(index, slice):
            return [tuple(self._cells[first : first + self._width]) for first in firsts[index]]
        return tuple(self._cells[firsts[index] : firsts[index] + self._width])


def read_log(path: str | Path) -> Sheet:
    """A table whose rows stand each for itself, so that a bad row costs only that row."""
    return read_sheet(path, Repairs(lenient=True))


def read_sheet(path: str | Path, repairs: Repairs | None = None) -> Sheet:
    """A whole table, whose columns need not all be numbers."""
    blocks = read_blocks(path, 2**11, repairs)
    sheet = next(blocks)
    if sheet.path.is_file() and sheet.path.stat().st_size > MAX_CELLS:
        check_size(f"{path}: cells", (count_lines(path) - sheet.lines[0]) * sheet.width, MAX_CELLS)
    lines, rows = array("q", sheet.lines), _PackedRows(sheet.width)
    rows.extend(sheet.rows)
    sheet = replace(sheet, lines=lines, rows=rows)
    for block in blocks:
        lines.extend(block.lines)
        rows.extend(block.rows)
        check_size(f"{path}: cells", len(rows) * sheet.width, MAX_CELLS)
    return sheet


def read_blocks(
    path: str | Path, rows: int = 2**14, repairs: Repairs | None = None
) -> Iterator[Sheet]:
    """A table of any length, ``rows`` at a time. There is at least one block."""
    repairs = repairs or Repairs()
    lines = filled_lines(path, lenient=repairs.lenient)
    probe = list(islice(lines, _PROBE_LINES))
    layout = _find_layout(path, [line for _, line in probe])
    repairs.note((probe[index][0] for index in layout.passed), "left out as no row")
    body = chain(probe[layout.start :], lines)
    header, count = tuple(layout.names[layout.margin :]), 0
    while block := list(islice(body, rows)):
        numbers, cells = _rows(path, block, layout, repairs, count)
        count += len(cells)
        if cells:
            above = layout.preamble, layout.may_be_remark
            yield Sheet(Path(path), header, numbers, cells, *above, repairs)


def filled_lines(path: str | Path, *, lenient: bool = False) -> Iterator[Line]:
    """The lines that hold more than delimiters."""
    lines = enumerate(read_lines(path, lenient=lenient), 1)
    return ((n, line) for n, line in lines if line.strip(' \t\n,;"\xa0'))


class _Layout(NamedTuple):
    """Rows begin at line ``start`` of the probe. Their cells run from ``margin`` to ``width``."""

    delimiter: str
    start: int
    margin: int
    width: int
    names: list[str]
    preamble: tuple[str, ...]
    may_be_remark: bool
    heading: list[list[str]]
    """The cells of the header and of its units, as they stand in the file."""
    passed: list[int]
    """The lines of the probe between the header and the first row."""


def _rows(
    path: str | Path, lines: Sequence[Line], layout: _Layout, repairs: Repairs, earlier: int
) -> tuple[list[int], list[Sequence[str]]]:
    """The numbers and the cells of the lines that are rows, after ``earlier`` rows."""
    numbers, ragged = [], []
    rows: list[Sequence[str]] = []
    delimiter, margin, width = layout.delimiter, layout.margin, layout.width
    for number, line in lines:
        if not line[0].isdigit() and is_comment(line):
            continue
        cells = split(line, delimiter)
        if cells in layout.heading:
            continue  # where two logs were joined
        if len(cells) != width or margin:
            if len(cells) < width or any(cells[width:]):
                ragged.append((number, filled(cells)))
                continue
            cells = cells[margin:width]
        numbers.append(number)
        rows.append(tuple(cells))  # which the garbage collector need not walk
    if not repairs.can_spare(len(ragged), earlier + len(rows) + len(ragged)):
        number, count = ragged[0]
        raise InputError(f"{path}, line {number}: {count} cells, where other rows have {width}")
    repairs.note((number for number, _ in ragged), "left out for too few or too many cells")
    is_open = numbers[-1:] == [lines[-1][0]] and not lines[-1][1].endswith("\n")
    if (
        is_open
        and repairs.can_spare(1, len(rows))
        and _is_cut([e[-1] for e in rows[-_TAIL_LINES:]])
    ):
        repairs.note([numbers.pop()], "left out as cut short")
        rows.pop()
    return numbers, rows


def _is_cut(column: Sequence[str]) -> bool:
    """Whether the last of some numbers lacks decimals that all the others have."""
    *others, last = (len(re.sub(r"^[^.,]*[.,]?", "", cell)) for cell in column)
    return last < min(others) and (last == 0 or len(set(others)) == 1)


class _Shape:
    """What a row looks like: its length, and which of its columns hold values."""

    def __init__(self, tail: list[list[str]]) -> None:
        lengths: Counter[int] = Counter()
        for cells in tail:
            lengths[len(cells)] += sum(map(is_value, cells)) ** 2
        self.length = lengths.most_common(1)[0][0]
        rows = [cells for cells in tail if len(cells) == self.length]
        self.filled = max(map(filled, rows))
        self.valued = [
            index
            for index, column in enumerate(zip(*rows, strict=True))
            if 2 * sum(map(is_value, column)) >= max(1, sum(map(bool, column)))
        ]

    def count(self, cells: list[str]) -> tuple[int, int]:
        """The values, and the words, in those columns."""
        kinds = [is_value(cells[i]) for i in self.valued if i < len(cells) and cells[i]]
        return sum(kinds), len(kinds) - sum(kinds)

    def fits_row(self, cells: list[str]) -> bool:
        """A title may be a number too, such as a year, but it does not fill half a row."""
        values, words = self.count(cells)
        sparse = values > 1 and not words and len(cells) == self.length
        return values >= max(words, 1) and (2 * filled(cells) > self.filled or sparse)

    def fits_header(self, cells: list[str]) -> bool:
        """Whether it has a name for most columns, and none to spare."""
        enough = 2 * sum(map(bool, cells)) >= self.filled and any(cells[1:])
        spans = len(cells) >= self.filled and filled(cells) <= self.length
        return spans and (enough or self.length == 1 == len(cells))


def _find_layout(path: str | Path, lines: list[str]) -> _Layout:
    plain = [i for i, line in enumerate(lines) if not is_comment(line)]
    delimiter = find_delimiter([lines[i] for i in plain[len(plain) // 2 :][-_TAIL_LINES:]])
    table = {i: split(lines[i], delimiter) for i in plain}
    tail = [cells for cells in table.values() if any(map(is_value, cells))][-_TAIL_LINES:]
    if not tail:
        raise InputError(f"{path} holds no table of numbers")
    shape = _Shape(tail)
    rows = [i for i in plain if shape.fits_row(table[i])]
    if len(rows) > 1 and _numbers_the_columns([table[i] for i in rows], lines[: rows[0]], shape):
        rows = rows[1:]
    if not rows:
        raise InputError(f"{path} holds no table of numbers")
    # Above the header, a line of settings may look much like a row.
    sound = next((i for i in rows if not shape.count(table[i])[1]), rows[0])
    above = {i: _names(lines[i], delimiter, shape) for i in range(sound) if i not in rows}
    heading = _heading(above, shape)
    start = next(i for i in rows if i > max(heading, default=-1))
    for i in range(heading[-1] + 1, start) if heading else ():
        if any(map(is_unit, table.get(i, ()))):
            raise InputError(f"{path}: the units {lines[i].strip()[:60]!r} do not fit the header")
    body = [table[i] for i in rows if i >= start]
    _check_thousands(path, body, "." if delimiter == ";" else ",")
    names = _with_units([above[i] for i in heading])
    width = max(filled(names), Counter(map(filled, body)).most_common(1)[0][0])
    width = max(width, shape.filled) if names else width
    margin = min(next(c for c, cell in enumerate(each) if cell) for each in (*body, names) if each)
    preamble = tuple(lines[i].strip() for i in range(start) if i not in heading)
    names = (names + [""] * width)[:width] if names else []
    if [name for name in names if name] == [str(n) for n in range(width - names.count(""))]:
        margin, names = names.count("") or margin, []  # pandas numbers rows and columns unasked
    repeats = [above[i] for i in heading if not all(map(is_value, above[i]))]
    remark = any(i not in table and not re.search(r"[,;|\t\[(]", lines[i]) for i in heading)
    passed = [i for i in plain if heading and heading[-1] < i < start]
    return _Layout(delimiter, start, margin, width, names, preamble, remark, repeats, passed)


def _check_thousands(path: str | Path, rows: list[list[str]], mark: str) -> None:
    """Refuse the less usual decimal mark, if it only ever stands where it would part thousands."""
    marked = [cell for row in rows for cell in row if mark in cell and NUMBER.fullmatch(cell)]
    if marked and all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
        raise InputError(
            f"{path}: the {mark!r} in {marked[0]!r} may part thousands or decimals: "
            "save it with commas between its cells, and with no mark for thousands"
        )


def _numbers_the_columns(rows: list[list[str]], above: list[str], shape: _Shape) -> bool:
    """Whether the first of these is a header such as ``time,0,1,2,3``."""
    first, labels = rows[0], sorted(int(c) for c in rows[0] if c.isdecimal() and len(c) < 7)
    counted = labels in (list(range(len(labels))), list(range(1, len(labels) + 1)))
    if not counted or len(labels) < 2 or len(labels) != sum(map(is_value, first)):
        return False
    if shape.count(first)[1] or (rows[1][0] and not first[0]):
        return len(labels) > 2 or not first[0]
    if above or first != [str(n) for n in range(len(first))]:
        return False
    fractions = all(re.search("[.,]", cell) for cell in rows[1])
    return fractions or all(
        c in ("0", "1", "2", "3")[: len(first) // 2] for r in rows[1:] for c in r
    )


def _names(line: str, delimiter: str, shape: _Shape) -> list[str]:
    """The cells of a line above the rows. A comment may part them in a way of its own."""
    if not is_comment(line):
        return split(line, delimiter)
    text = re.sub(r'^(\s*"?)[#%/]+ *', r"\1", line)
    ways = (split(text, each) for each in (delimiter, "\t", ";", ",", " "))
    fitting = [cells for cells in ways if shape.fits_header(cells) and not is_value(cells[-1])]
    return [cell.rstrip(",") for cell in fitting[0]] if fitting else []


def _heading(above: dict[int, list[str]], shape: _Shape) -> list[int]:
    """The last line that names the columns, and after it any line of their units."""

    def gives_units(cells: list[str]) -> bool:
        return 2 * sum(map(is_unit, cells)) >= sum(map(bool, cells))

    headers = [i for i, cells in above.items() if shape.fits_header(cells)]
    for index in reversed(headers):
        if not (gives_units(above[index]) and index - 1 in headers):
            below = above.get(index + 1, [])
            return [index, index + 1] if len(below) >= shape.filled else [index]
    return []


def _with_units(heading: list[list[str]]) -> list[str]:
    names, units = [*heading, [], []][:2]
    units = [unit.strip("[]()") for unit in units] + [""] * len(names)
    return [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=False)]
