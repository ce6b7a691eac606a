"""What a column's label says: the role that its name fits, and its unit."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from hil.files.roles import DERIVED, NEUTRAL, Role
from hil.files.units import TIME, parse_unit

_LONGEST_NAME = 120
_BRACKETS = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_BREAK = re.compile(r"(?:[^\w°]|_)+|(?<=[a-z])(?=[A-Z])|(?=°)|$")
_LEVELS = ("i", "q", "magnitude")
"""Roles that take any unit, where the others with no dimension hold text."""


@dataclass(frozen=True)
class Column:
    """Where a role is found.

    Attributes:
        units: What its name says of its unit. There may be two, as in ``x_mm [mm]``.
        stem: The rest of its name, in words.
    """

    index: int
    units: tuple[str, ...] = ()
    stem: str = ""
    sign: float = 1.0


def words(name: str) -> list[str]:
    """Those of a name, in lower case."""
    return [word.lower() for word in _BREAK.split(name) if word]


def split_label(label: str) -> tuple[str, tuple[str, ...]]:
    """A column's name, and the units in its brackets. ``[0]`` and ``(x)`` are part of the name."""
    label = label.translate(_FULL_WIDTH)
    label = re.sub(r"[\[(](\d+|[xyzwXYZW])[\])]", r" \1 ", label)
    units = (_unit(text) for text in _BRACKETS.findall(label))
    return _BRACKETS.sub(" ", label).strip(), tuple(filter(None, units))


def _unit(text: str) -> str:
    """Without the words around it that say nothing."""
    parts = [part for part in re.split(r"[\s_,]+", text) if part.lower() not in NEUTRAL]
    return re.sub(r"(?i)^in (?=\S)", "", " ".join(parts).strip(" -/.:"))


def cuts(name: str) -> Iterator[tuple[str, str]]:
    """Each way to part a name into a stem and a unit, the longest stem first."""
    for cut in reversed([0, *(each.start() for each in _BREAK.finditer(name))]):
        yield " ".join(words(name[:cut])), name[cut:] and _unit(name[cut:])


def find_roles(
    header: Sequence[str], roles: Mapping[str, Role], taken: Collection[int] = (), owner: str = ""
) -> dict[str, list[Column]]:
    """For each role, the columns that fit it best: one, unless the header leaves it open."""
    ranked: dict[str, list[tuple[tuple[bool, bool, int, int], Column]]] = {}
    for index, label in enumerate(header):
        if index in taken or len(label) > _LONGEST_NAME:
            continue
        name, units = split_label(label)
        readings = list(_readings(name, roles))
        # Words that are no unit make a doubtful reading, which any sure one of the label beats.
        for role, doubtful, tier, stem, rest in readings:
            if not doubtful or all(each[1] for each in readings):
                others = bool(owner) and f" {owner} " not in f" {stem} "
                rank = doubtful, others, tier, len(set(words(name)) & NEUTRAL - set(stem.split()))
                column = Column(index, (rest, *units) if rest else units, stem)
                ranked.setdefault(role, []).append((rank, column))
    best = {role: min(rank for rank, _ in each) for role, each in ranked.items()}
    found = {role: [c for rank, c in each if rank == best[role]] for role, each in ranked.items()}
    # A column that alone fits one role is no rival for another, as with stamp.sec and stamp.nsec.
    settled = {each[0].index for each in found.values() if len(each) == 1}
    return {
        role: [column for column in each if column.index not in settled] or each
        for role, each in found.items()
    }


def _readings(name: str, roles: Mapping[str, Role]) -> Iterator[tuple[str, bool, int, str, str]]:
    """The roles that a name fits: whether in doubt, by which pattern, its stem and the rest."""
    ways = list(cuts(name))
    for key, role in roles.items():
        for stem, rest in ways:
            tier = next((i for i, each in enumerate(role.names) if re.fullmatch(each, stem)), None)
            if tier is None or role.never.intersection(stem.split()):
                continue
            if not stem and (parse_unit(rest, TIME) or 2) > 1:  # h is more likely a height
                continue
            sure = not rest or bool(role.dimension and parse_unit(rest, role.dimension))
            if sure or (
                stem and (role.dimension or key in _LEVELS) and DERIVED.isdisjoint(words(rest))
            ):
                yield key, not sure, tier, stem, rest
                break
