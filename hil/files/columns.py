"""The one rule by which every table is read.

A column that has a name is taken by that name. Its unit is understood, or else refused. Position
counts only where there is no header. What a user maps by hand comes before all of that.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.files.labels import Column, cuts, find_roles, split_label, words
from hil.files.options import LogUnits
from hil.files.roles import GROUPS, TABLES
from hil.files.tables import Sheet
from hil.files.units import ANGLE, EXAMPLES, parse_unit
from radiotrack.errors import InputError
from radiotrack.types import Floats

_TURN = 7.0
"""Angles beyond this, a little over 2π, are not in radians."""

_log = logging.getLogger(__name__)


class Columns:
    """The columns of a sheet, by their roles.

    Args:
        kind: Which of :data:`hil.files.roles.TABLES` it is.
        layouts: The roles in order, for each width that a table with no header may have.
        owner: Of several columns that fit a role, the one whose name has this in it is taken.
    """

    def __init__(
        self,
        sheet: Sheet,
        kind: str,
        options: LogUnits | None = None,
        layouts: Sequence[Sequence[str]] = (),
        owner: str = "",
    ) -> None:
        doubtful = sheet.may_be_remark and layouts and not (options and options.columns)
        if doubtful and not find_roles(sheet.header, TABLES[kind]):
            _log.warning("%s: its comment names no known column, so positions count", sheet.path)
            sheet = replace(sheet, header=())
        self.sheet, self.options, self._roles = sheet, options or LogUnits(), TABLES[kind]
        self._found: dict[str, list[Column]] = {}
        given = self.options.by_hand(kind)
        by_hand = {role: self._pointed(role, given[role]) for role in given if role in self._roles}
        placed = {role: each for role, each in by_hand.items() if each is not None}
        if sheet.header:
            taken = {column.index for each in placed.values() for column in each}
            self._found = find_roles(sheet.header, self._roles, taken, " ".join(words(owner)))
        elif not any(placed.values()):
            self._check_no_names()
            layout = next((each for each in layouts if len(each) == sheet.width), ())
            self._found = {role: [Column(index)] for index, role in enumerate(layout)}
        self._found = {role: each for role, each in (self._found | placed).items() if each}
        self.dropped = {role for role, each in placed.items() if not each}
        """The roles that the user says are not there."""
        for key, value in given.items():
            if (units := split_label(value)[1]) and by_hand.get(key) is None:
                for role in set(GROUPS.get(key, (key,))) & set(self._found):
                    self._found[role] = [replace(each, units=units) for each in self._found[role]]

    def __contains__(self, role: str) -> bool:
        return role in self._found

    def has(self, roles: Sequence[str]) -> bool:
        """Whether all of these are there."""
        return all(role in self for role in roles)

    def __getitem__(self, role: str) -> Column:
        if role not in self:
            raise self.lacking([role])
        first, *others = self._found[role]
        if others:
            raise self.refusal(
                f"both {self.name(first.index)} and {self.name(others[0].index)} may be {role}",
                f"{role}={first.index + 1}",
            )
        return first

    def unused(self) -> list[int]:
        """The columns that have no role."""
        used = {column.index for each in self._found.values() for column in each}
        return [index for index in range(self.sheet.width) if index not in used]

    def name(self, index: int) -> str:
        """A column, for messages."""
        label = self.sheet.header[index] if self.sheet.header else ""
        return repr(label[:60]) if label else f"column {index + 1}"

    def scale(self, role: str) -> float | None:
        """What brings a role to SI units and radians, or ``None`` if it names no unit."""
        column, dimension = self[role], self._roles[role].dimension
        if dimension is None:
            return None
        scales = {parse_unit(unit, dimension) for unit in column.units or self._stated(role)}
        if None in scales or len(scales) > 1:
            raise self.refusal(
                f"the unit of {self.name(column.index)} is not understood as that of {role}",
                f"{role}={column.index + 1}[{EXAMPLES[dimension]}]",
            )
        return scales.pop() if scales else None

    def names_unit(self, roles: Sequence[str]) -> bool:
        """Whether any of these does."""
        return any(self.scale(role) for role in roles)

    def values(self, roles: Sequence[str], default: float = 1.0, *, gaps: bool = False) -> Floats:
        """``[row, role]`` in SI units and radians, for the parts of one quantity.

        Args:
            default: The scale, if none of them names a unit.
            gaps: Let empty cells be NaN.
        """
        if not self.has(roles):
            raise self.lacking(roles)
        columns, scales = [self[role] for role in roles], [self.scale(role) for role in roles]
        self._check_alike(roles, columns)
        if None in scales and set(scales) - {None, default}:
            role = roles[scales.index(None)]
            raise self.refusal(
                f"{self.name(self[role].index)} names no unit, unlike its fellows",
                f"{role}=[{EXAMPLES[self._roles[role].dimension or ANGLE]}]",
            )
        factors = [c.sign * (scale or default) for c, scale in zip(columns, scales, strict=True)]
        return self.sheet.numbers([column.index for column in columns], gaps=gaps) * factors

    def angles(self, roles: Sequence[str]) -> Floats:
        """``[row, role]`` in radians, NaN for an empty cell."""
        if self.names_unit(roles) and not self.options.angle_unit:
            return self.values(roles, gaps=True)
        stored = self.sheet.numbers([self[role].index for role in roles], gaps=True)
        return self.values(roles, angle_scale(self.sheet, stored, self.options), gaps=True)

    def lacking(self, roles: Sequence[str], what: str = "") -> InputError:
        """The error for those of these that are not there."""
        missing = [role for role in roles if role not in self]
        held = f"{self.sheet.width} columns with no header"
        if self.sheet.header:
            held = ", ".join(map(self.name, range(min(self.sheet.width, 12))))
            held += ", …" * (self.sheet.width > 12)
        return self.refusal(
            f"expected {what or 'a column for ' + ', '.join(missing)}, but it has {held}",
            ",".join(f"{role}={'NAME' if self.sheet.header else 'NUMBER'}" for role in missing[:3]),
        )

    def refusal(self, cause: str, example: str) -> InputError:
        """An error that says how to map the columns by hand."""
        return InputError(f"{self.sheet.path}: {cause}: settle it with --columns '{example}'")

    def _pointed(self, role: str, text: str) -> list[Column] | None:
        """The column that the user names, no column for ``none``, or ``None`` for a unit alone."""
        labels = [label.casefold() for label in self.sheet.header]
        sign = 1.0
        units: tuple[str, ...] = ()
        if text.casefold() not in labels:
            sign, text = (-1.0, text[1:]) if text.startswith("-") else (1.0, text)
        if text.casefold() not in labels and (match := re.fullmatch(r"(.*)\[(.+)\]", text)):
            text, units = match[1].strip(), (match[2],)
        if not text:
            return None
        found = [i for i, e in enumerate(labels) if text.casefold() in (e, split_label(e)[0])]
        if text.isdecimal() and 0 < int(text) <= self.sheet.width:
            found = [int(text) - 1]
        if not found and text.lower() != "none":
            raise InputError(f"{self.sheet.path} has no column {text!r}, which --columns names")
        return [Column(index, units or self._own_units(role, index), "", sign) for index in found]

    def _own_units(self, role: str, index: int) -> tuple[str, ...]:
        """Those in a name that is otherwise unknown."""
        name, units = split_label(self.sheet.header[index] if self.sheet.header else "")
        dimension = self._roles[role].dimension
        ends = (rest for stem, rest in reversed(list(cuts(name))) if stem and rest)
        return (*[e for e in ends if dimension and parse_unit(e, dimension)][:1], *units)

    def _stated(self, role: str) -> list[str]:
        """Units of this role's dimension on a line above the header, such as ``Units: mm``."""
        dimension = self._roles[role].dimension
        text = "\n".join(self.sheet.preamble)
        stated = re.findall(r"(?i)(?<![a-z])units?\b[ \t:=,;\"]+(?:in |are )?([^\s,;\"]+)", text)
        return [unit for unit in stated if dimension and parse_unit(unit, dimension)]

    def _check_no_names(self) -> None:
        """Refuse a header that was passed over as a title because it does not fit the rows."""
        for line in self.sheet.preamble[-2:]:
            labels = re.split(r"[\s,;|#%\"]+", line)[:100]
            named = find_roles(labels, self._roles).keys()
            if len(named) > 1 or (self.sheet.width == 2 and named - {"time"}):
                raise self.refusal(
                    f"the header {line[:60]!r} does not fit rows of {self.sheet.width} cells",
                    f"{next(iter(self._roles))}=NUMBER,…",
                )
            if self.sheet.width == 2 and re.fullmatch(r"[^,;#%]+[,;]?", line):
                # A header that lacks its second name looks just the same.
                _log.warning("%s: %.60r is read as a title, not a header", self.sheet.path, line)

    def _check_alike(self, roles: Sequence[str], columns: Sequence[Column]) -> None:
        """Refuse the x of one thing with the y of another."""
        owners = {c.stem[:-1] for c in columns if re.fullmatch(r"(.* )?[xyzwiq]", c.stem)}
        if len(owners) > 1 or len({column.index for column in columns}) < len(columns):
            names = ", ".join(self.name(column.index) for column in columns)
            raise self.refusal(f"{names} may not belong together", f"{roles[0]}=NAME,…")


def angle_scale(sheet: Sheet, values: Floats, options: LogUnits) -> float:
    """For angles that name no unit. Failing the user's word, only values past a turn settle it."""
    if options.angle_unit is None and not (np.abs(values) > _TURN).any():
        raise InputError(
            f"{sheet.path}: its angles may be degrees or radians: "
            "say which with --angle-unit or --columns, or angle_unit in a scenario"
        )
    return 1.0 if options.angle_unit == "rad" else np.pi / 180
