"""Tables with a column for each element of a surface: a profile, or a log of them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from hil.files.labels import split_label
from hil.files.tables import Sheet, read_sheet
from radiotrack.errors import InputError
from radiotrack.types import Floats

_COLUMN_FIRST = re.compile(r"(?:.*[\W_])?(?:c|col|column|x)[\W_]*#[\W_]*(?:r|row|y)[\W_]*#.*")


def numbered_columns(sheet: Sheet, columns: Iterable[int]) -> dict[str, list[int]]:
    """Columns such as ``e10`` or ``r2c5`` in the order of their numbers, by ``e#`` or ``r#c#``.

    A series is left out unless each of its numbers counts from 0 or 1, with no gap and no repeat.
    """
    series: dict[str, list[tuple[list[int], int]]] = defaultdict(list)
    for column in columns:
        name = split_label(sheet.header[column])[0].lower()
        if numbers := [int(each) for each in re.findall(r"\d{1,9}", name)]:
            pattern = re.sub(r"\d{1,9}", "#", name)
            turned = _COLUMN_FIRST.fullmatch(pattern)
            series[pattern].append((numbers[::-1] if turned else numbers, column))
    return {
        pattern: [column for _, column in sorted(each)]
        for pattern, each in series.items()
        if _is_whole([numbers for numbers, _ in each])
    }


def _is_whole(numbers: list[list[int]]) -> bool:
    axes = [set(each) for each in zip(*numbers, strict=True)]
    counted = all(len(e) == 1 or (min(e) < 2 and max(e) - min(e) < len(e)) for e in axes)
    return counted and math.prod(map(len, axes)) == len(numbers) == len(set(map(tuple, numbers)))


def read_grid(path: str | Path) -> Floats:
    """``[row, column]`` numbers. Columns with numbers for names go by them, less any index."""
    sheet = read_sheet(path)
    if not sheet.header:
        return sheet.numbers()
    indexed = sheet.header[0].lower() in ("", "index", "row", "unnamed: 0")
    named = range(indexed, sheet.width)
    if not any(re.search(r"\d", sheet.header[column]) for column in named):
        return sheet.numbers(named)
    columns = max(numbered_columns(sheet, named).values(), key=len, default=[])
    if len(columns) < len(named):
        raise InputError(f"{path}: expected its columns to be numbered from 0 or 1, each once")
    return sheet.numbers(columns)
