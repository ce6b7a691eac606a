"""A bag's topic of any type as a table, with a column for each field of its messages."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import fields, is_dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hil.files.bags import messages, stamp_s
from hil.files.labels import find_roles
from hil.files.radio_names import find_in
from hil.files.repairs import Repairs
from hil.files.roles import MEASUREMENTS
from hil.files.tables import MAX_CELLS, Sheet
from hil.files.text import choose
from radiotrack.errors import InputError
from radiotrack.limits import check_size

MEASURED = {role.removesuffix("_std") for role in MEASUREMENTS if role.endswith("_std")}
"""The roles that are measurements."""

_BULKY = ("LaserScan", "MultiEchoLaserScan", "PointCloud", "PointCloud2", "Image")

Row = dict[str, str]


def read_topic(path: Path, topic: str | None, anchors: Collection[str]) -> tuple[Sheet, str]:
    """The topic that is named, or the only one with a measurement, and its name.

    A list of ranges in a message gives a row for each. Its ``frame_id`` may name the anchor.
    """
    topic = topic or choose(path, "topic", _with_measurements(path), None)
    lines, rows, cells = [], list[Row](), 0
    wanted = topic.casefold().strip("/")
    found = messages(path, lambda each: each.topic.casefold().strip("/") == wanted)
    for number, (_, received_s, message) in enumerate(found, 1):
        own = {"time_s": repr(stamp_s(message) or received_s)}
        if hasattr(message, "header") and (named := find_in(message.header.frame_id, anchors)):
            own["frame_id"] = named[0]
        for row in _rows(message):
            check_size(f"{path}: cells", cells := cells + len(row), MAX_CELLS)
            lines.append(number)
            rows.append(row | own)
    if not rows:
        held = ", ".join(_with_measurements(path))
        raise InputError(f"{path} has no message on {topic}, but has measurements on {held}")
    names = list(dict.fromkeys(name for row in rows for name in row))
    has_id = find_roles(names, MEASUREMENTS).keys() & {"anchor", "transmitter"}
    header = tuple("anchor" if name == "frame_id" and not has_id else name for name in names)
    table = [tuple(row.get(name, "") for name in names) for row in rows]
    return Sheet(path, header, lines, table, repairs=Repairs(True, "message")), topic


def _with_measurements(path: Path) -> list[str]:
    names: dict[str, set[str]] = defaultdict(set)
    found = messages(path, lambda each: each.msgtype.rpartition("/")[2] not in _BULKY)
    for topic, _, message in found:
        if not names[topic]:
            names[topic].update(*_rows(message)[:1])
    topics = [e for e, own in names.items() if find_roles([*own], MEASUREMENTS).keys() & MEASURED]
    if not topics:
        raise InputError(
            f"{path}: no topic has a field such as range: "
            f"name one as {path.name}:TOPIC, and its fields with --columns"
        )
    return topics


def _rows(message: Any, prefix: str = "") -> list[Row]:
    """One for each entry of its lists, with its other fields in all of them."""
    shared: Row = {}
    lists: dict[str, list[Row]] = {}
    for field in fields(message):
        name, value = prefix + field.name, getattr(message, field.name)
        if field.name in ("header", "layout") or field.name.startswith("_") or field.name.isupper():
            continue
        if is_dataclass(value):
            lists[name] = _rows(value, f"{name}.")
            if len(lists[name]) == 1:
                shared |= lists.pop(name)[0]
        elif isinstance(value, list | np.ndarray):
            entries = value.tolist() if isinstance(value, np.ndarray) else value
            parts = (_rows(e) if is_dataclass(e) else [{name: str(e)}] for e in entries)
            lists[name] = [row for part in parts for row in part]
        else:
            shared[name] = str(value)
    if not lists:
        return [shared]
    # Lists of another length than the measurements', such as a covariance, are of something else.
    telling = [e for e in lists.values() if e and not MEASURED.isdisjoint(_roles(tuple(e[0])))]
    if not telling and not MEASURED.isdisjoint(_roles(tuple(shared))):
        return [shared]
    count = max(map(len, telling or lists.values()))
    alike = [each for each in lists.values() if len(each) == count]
    return [shared | {k: v for each in alike for k, v in each[i].items()} for i in range(count)]


@lru_cache(maxsize=256)
def _roles(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(find_roles(names, MEASUREMENTS))
