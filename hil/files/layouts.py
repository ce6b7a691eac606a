"""A kit's log as a sheet with one link in each row, from a wide table or from a bag too."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.files import bag_tables
from hil.files.bags import is_bag
from hil.files.labels import find_roles, split_label
from hil.files.options import LogUnits
from hil.files.radio_names import find_in, fixed_radios, spelt_as
from hil.files.roles import MEASUREMENTS
from hil.files.tables import Sheet, read_log
from hil.files.text import split_part
from radiotrack.rig import Rig

_log = logging.getLogger(__name__)


def long_sheet(path: str | Path, rig: Rig | None, units: LogUnits | None) -> tuple[Sheet, str]:
    """The sheet, and the name of the file or the topic that it came from."""
    file, topic = split_part(path)
    anchors = fixed_radios(rig) if rig else []
    if is_bag(file):
        sheet, label = bag_tables.read_topic(file, topic, anchors)
    else:
        sheet, label = read_log(path), file.stem
    by_hand = {e.casefold() for e in (units or LogUnits()).by_hand("data").values()}
    return _melted(sheet, anchors, by_hand), label


def _melted(sheet: Sheet, anchors: list[str], by_hand: set[str]) -> Sheet:
    """A row for each anchor of each row, if the columns are named after anchors."""
    own: dict[str, dict[str, int]] = {}
    roles = find_roles(sheet.header, MEASUREMENTS)
    if roles.keys() & {"anchor", "transmitter", "receiver"} and roles.keys() & bag_tables.MEASURED:
        return sheet
    clocks = {column.index for column in roles.get("time", ())}
    for column, label in enumerate(sheet.header):
        if column in clocks or label.casefold() in by_hand:
            continue
        name, units = split_label(label)
        whole = str(spelt_as(np.array([name]), anchors)[0])
        if found := (whole, "") if whole in anchors else find_in(name, anchors):
            quantity = _quantity(found[1] + "".join(f" [{unit}]" for unit in units))
            if own.setdefault(found[0], {}).setdefault(quantity, column) != column:
                raise sheet.refusal(0, column, f"is a second {quantity} of {found[0]}")
    if not own:
        return sheet
    quantities = list(dict.fromkeys(each for columns in own.values() for each in columns))
    taken = {column for columns in own.values() for column in columns.values()}
    # The like column of an anchor that the rig lacks must not pass for everyone's.
    strays = {c.index for role in bag_tables.MEASURED & roles.keys() for c in roles[role]} - taken
    if strays:
        _log.warning(
            "%s: no anchor of the rig is named in %r", sheet.path, sheet.header[min(strays)]
        )
    shared = [column for column in range(sheet.width) if column not in taken | strays]
    lines, rows = list[int](), list[tuple[str, ...]]()
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        start = [row[column] for column in shared]
        for anchor, columns in own.items():
            cells = [row[columns[each]] if each in columns else "" for each in quantities]
            if any(cells) or not rows:
                lines.append(line)
                rows.append((*start, anchor, *cells))
    header = (*(sheet.header[column] for column in shared), "anchor", *quantities)
    return replace(sheet, header=header, lines=lines, rows=rows)


def _quantity(rest: str) -> str:
    """What a label says beside its anchor. With nothing more than a unit, it is a range."""
    rest = re.sub(r"(?i)\b(?:to|anchor)(?![a-z])|^[dr](?![a-z])", " ", rest.replace("_", " "))
    rest = " ".join(rest.lower().split())
    if find_roles([rest], MEASUREMENTS).keys() - {"time"}:
        return rest
    return f"rss {rest}" if rest.strip("[]") == "dbm" else f"range {rest}".strip()
