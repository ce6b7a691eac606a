"""Orbits as CelesTrak's and Space-Track's mean-elements messages (OMM), as CSV, JSON, XML or KVN.

They hold what a TLE holds, so they are turned into TLEs: a rig and a recording keep one form.
"""

import json
import math
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hil.files.cells import MOMENT, moment, real
from hil.files.labels import words
from hil.files.tables import read_sheet
from hil.files.text import read_text
from radiotrack.errors import InputError

_RANGES = {
    "MEAN_MOTION": (0.01, 20), "ECCENTRICITY": (0, 0.9999999), "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (0, 360), "ARG_OF_PERICENTER": (0, 360), "MEAN_ANOMALY": (0, 360),
    "BSTAR": (-9, 9), "NORAD_CAT_ID": (0, 999_999_999),
}  # fmt: skip
_UNUSED = {
    "CLASSIFICATION_TYPE": "U", "OBJECT_ID": "", "EPHEMERIS_TYPE": 0, "ELEMENT_SET_NO": 0,
    "REV_AT_EPOCH": 0, "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0,
}  # fmt: skip
"""What a TLE has room for, and SGP4 does not read."""
_LAST_NUMBER = 339_999
"""That a TLE can hold, as Z9999. A satellite past it gets a free number, counting down."""


def as_two_lines(path: Path) -> tuple[str, bool]:
    """A file of TLEs or of OMM as TLEs, and whether it was OMM, with three lines to a record."""
    text = read_text(path)
    if not re.search("(?i)MEAN.?MOTION", text):
        return text, False
    records = [
        {"_".join(words(str(k))).upper(): v for k, v in each.items()}
        for each in _records(path, text)
    ]
    fields = [_fields(each, f"{path}, record {n}") for n, each in enumerate(records, 1)]
    numbers = dict.fromkeys(each["NORAD_CAT_ID"] for each in fields)
    free = (number for number in range(_LAST_NUMBER, 0, -1) if number not in numbers)
    short = {number: number if number <= _LAST_NUMBER else next(free) for number in numbers}
    return "\n".join(_three_lines(each, short[each["NORAD_CAT_ID"]]) for each in fields), True


def _records(path: Path, text: str) -> list[dict[str, Any]]:
    if text.lstrip().startswith("<"):
        return _from_xml(path, text)
    if len(parts := re.split(r"(?m)^\s*CCSDS_OMM_VERS\s*=", text)) > 1:
        return [dict(re.findall(r"(?m)^\s*(\w+) *= *(.*?) *(?:\[.*)?$", e)) for e in parts[1:]]
    if not text.lstrip().startswith(("[", "{")):
        sheet = read_sheet(path)
        return [dict(zip(sheet.header, row, strict=False)) for row in sheet.rows]
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: expected JSON: {error}") from None
    records = records if isinstance(records, list) else [records]
    if not all(isinstance(each, dict) for each in records):
        raise InputError(f"{path}: expected a list of objects, one for each satellite")
    return records


def _from_xml(path: Path, text: str) -> list[dict[str, Any]]:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: expected OMM, which declares no entities")
    try:
        segments = ElementTree.fromstring(text.strip()).findall(".//{*}segment")
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: expected XML: {error}") from None
    if not segments:
        raise InputError(f"{path}: expected a segment for each satellite")
    return [
        {each.tag.rpartition("}")[2]: (each.text or "").strip() for each in segment.iter()}
        for segment in segments
    ]


def _fields(record: dict[str, Any], place: str) -> dict[str, Any]:
    if missing := [key for key in ("EPOCH", *_RANGES) if key not in record]:
        raise InputError(f"{place}: expected the OMM fields {', '.join(missing)}")
    for key, expected in (("MEAN_ELEMENT_THEORY", "SGP4"), ("TIME_SYSTEM", "UTC")):
        if str(record.get(key) or expected).upper() not in (expected, f"SGP/{expected}"):
            raise InputError(f"{place}: expected a {key} of {expected}, not {record[key]!r:.40}")
    fields: dict[str, Any] = {key: real(str(record[key])) for key in _RANGES}
    for key, (low, high) in _RANGES.items():
        if not low <= fields[key] <= high:
            raise InputError(
                f"{place}: expected {key} from {low} to {high}, not {record[key]!r:.40}"
            )
    match = MOMENT.fullmatch(str(record["EPOCH"]))
    epoch_s = moment(match[0], True) if match and len(match[1] or "") == 4 else math.nan
    if not -4e8 < epoch_s < 2.7e9:
        raise InputError(f"{place}: expected an EPOCH like 2026-01-31T12:00:00")
    return fields | {
        "NORAD_CAT_ID": int(fields["NORAD_CAT_ID"]),
        "EPOCH": f"{datetime.fromtimestamp(epoch_s, UTC):%Y-%m-%dT%H:%M:%S.%f}",
        "OBJECT_NAME": re.sub(r"[\s\x00-\x1f]+", " ", str(record.get("OBJECT_NAME") or "unnamed")),
    }


def _three_lines(fields: dict[str, Any], number: int) -> str:
    from sgp4 import exporter, omm
    from sgp4.api import Satrec

    satellite = Satrec()
    drag = fields["BSTAR"] if abs(fields["BSTAR"]) >= 1e-9 else 0  # a TLE's exponent has one digit
    omm.initialize(satellite, _UNUSED | fields | {"NORAD_CAT_ID": number, "BSTAR": drag})
    return "\n".join([f"0 {fields['OBJECT_NAME']}", *exporter.export_tle(satellite)])
