"""Which of the rig's radios a log means: by an id, by a column's label, or by the file's name."""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from hil.files.columns import Columns
from hil.files.tables import Sheet
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.types import Bools, Ints

Names = NDArray[np.str_]

_log = logging.getLogger(__name__)


def spelt_as(names: Names, known: Collection[str]) -> Names:
    """``[row]`` names as the rig spells them, where one of ``known`` alone is plainly meant."""
    by_key: dict[str, list[str]] = {}
    for name in known:
        by_key.setdefault(_key(name), []).append(name)
    distinct, places = np.unique(names, return_inverse=True)
    fitting = ((name, by_key.get(_key(name), [])) for name in distinct.tolist())
    return np.array([own[0] if len(own) == 1 else name for name, own in fitting])[places]


def _key(name: str) -> str:
    """Alike for ``A1`` and ``a1``, for ``7``, ``007`` and ``7.0``, and for an address's forms."""
    text = normalize("NFKC", name).casefold().strip()
    if re.fullmatch(r"[0-9a-f]{2}([:-][0-9a-f]{2})+|0x[0-9a-f]+", text):
        text = re.sub(r"^0x|[:-]", "", text)
    return re.sub(r"^0+(?=.)|(?<=\d)[.,]0+$|(?<=[a-z])[ _-](?=\d)", "", text)


def find_in(label: str, known: Iterable[str]) -> tuple[str, str] | None:
    """The one name that stands as a word in a label, and the rest of the label."""
    found = []
    for name in (each for each in known if each.casefold() in label.casefold()):
        edge = r"(?<![^\W_])" if not name.isdecimal() else r"(?<!\d)"
        if match := re.search(rf"(?i){edge}{re.escape(name)}(?![^\W_])", label):
            found.append((name, f"{label[: match.start()]} {label[match.end() :]}".strip(" _-.:/")))
    longest = max((name for name, _ in found), key=len, default="")
    own = [each for each in found if each[0] == longest or each[0] not in longest]
    return own[0] if len(own) == 1 else None


def fixed_radios(rig: Rig) -> list[str]:
    """The anchors."""
    return [name for name, radio in rig.radios.items() if radio.mover is None]


def cells_of(table: Columns, role: str, rig: Rig | None) -> Names:
    """``[row]`` the names in a column, as the rig spells those that it lists."""
    names = np.array([normalize("NFC", name) for name in table.sheet.cells(table[role].index)])
    return spelt_as(names, rig.radios) if rig else names


def ends_of(table: Columns, rig: Rig | None, label: str) -> tuple[Names | None, Names | None]:
    """``[row]`` transmitters and receivers, where the log says.

    Args:
        label: The name of the file or the topic, which may be that of the one anchor that it is of.
    """
    ends = {e: cells_of(table, e, rig) for e in ("transmitter", "receiver") if e in table}
    anchors = fixed_radios(rig) if rig else []
    anchors_receive = bool(rig and anchors) and all(rig and e in rig.receivers for e in anchors)
    order = ("receiver", "transmitter") if anchors_receive else ("transmitter", "receiver")
    if "anchor" in table and order[0] not in ends:
        ends[order[0]] = _by_number(cells_of(table, "anchor", rig), anchors, table.sheet)
    if "tag" in table and order[1] not in ends:
        names = cells_of(table, "tag", rig)
        tags = [name for name in rig.radios if name not in anchors] if rig else []
        is_the_only = len(tags) == 1 == len(set(names.tolist()) - {""})
        ends[order[1]] = np.full(len(names), tags[0]) if is_the_only else names
    if rig and (own := find_in(label, anchors) or find_in(label, rig.radios)):
        end = "receiver" if own[0] in rig.receivers else "transmitter"
        ends.setdefault(end, np.full(len(table.sheet.rows), own[0]))
    return ends.get("transmitter"), ends.get("receiver")


def _by_number(ids: Names, anchors: list[str], sheet: Sheet) -> Names:
    """Ids 1 to 4 are ``a1`` to ``a4``, but only if the two sets have just the same numbers."""
    numbered = {_key(m[1]): name for name in anchors if (m := re.fullmatch(r"\D+(\d+)", name))}
    distinct, places = np.unique(ids, return_inverse=True)
    keys = [_key(each) for each in distinct.tolist()]
    if len(numbered) < len(anchors) or set(keys) != numbered.keys():
        return ids
    _log.warning("%s: anchor %s is taken as %s, and so on", sheet.path, keys[0], numbered[keys[0]])
    return np.array([numbered[key] for key in keys])[places]


def listed(sheet: Sheet, names: Names, rig: Rig | None, placed: Bools) -> Names:
    """``[row]`` names, with an empty one for a radio that neither the rig nor its row places."""
    distinct, places = np.unique(names, return_inverse=True)
    radios = (re.sub(r"\[\d+\]$", "", name) for name in distinct.tolist())
    known = np.array([not rig or name in rig.radios for name in radios])[places] | placed
    lines, blank = np.asarray(sheet.lines), names == ""
    strangers = np.unique(names[~known & ~blank]).tolist()
    if rig and strangers and not (known & ~blank).any():
        raise InputError(
            f"{sheet.path}: the radio {strangers[0]!r} is not in the rig, "
            f"which has {', '.join(list(rig.radios)[:12])}"
        )
    shown = ", ".join(repr(each[:40]) for each in strangers[:6]) + ", …" * (len(strangers) > 6)
    sheet.repairs.note(lines[~known & ~blank], f"left out, as the rig does not list {shown}")
    sheet.repairs.note(lines[blank], "left out for naming no radio")
    return np.where(known, names, "")


def joined_names(
    parts: Sequence[Names | None], counts: Sequence[int], radios: Sequence[str], order: Ints
) -> Names | None:
    """The names of one end in several files, in order. With none, a file means the only one."""
    if all(each is None for each in parts):
        return None
    if len(radios) != 1 and any(each is None for each in parts):
        number = 1 + [each is None for each in parts].index(True)
        raise InputError(f"file {number} names none of {', '.join(radios[:12])}: name it after one")
    filled = (np.full(n, radios[0]) if e is None else e for e, n in zip(parts, counts, strict=True))
    return np.concatenate(list(filled))[order]
