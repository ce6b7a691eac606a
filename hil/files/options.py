"""What a user says of a log, where the log itself does not."""

from typing import Literal

from pydantic import field_validator

from hil.files.roles import GROUPS, TABLES
from radiotrack.schema import Positive, Table


class LogUnits(Table):
    """What a log's header may leave open."""

    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """Of its times, if the header does not say. Left out, their size says."""
    angle_unit: Literal["rad", "deg"] | None = None
    """Of its angles and rates, if the header does not say."""
    quaternion_order: Literal["xyzw", "wxyz"] | None = None
    """Left out, the header says, or the TUM format does."""
    columns: dict[str, str] | None = None
    """By role, a column's name or its number from 1, its unit in brackets, or both."""
    frame_rate_hz: Positive | None = None
    """Of a log that has frame numbers for times, and does not say."""
    up: Literal["y", "z"] | None = None
    """The vertical axis of its poses. Left out, z."""
    height_m: float | None = None
    """Of a level log that has no z."""

    @field_validator("columns")
    @classmethod
    def _name_roles(cls, columns: dict[str, str] | None) -> dict[str, str] | None:
        for key in columns or ():
            kind, _, role = key.lower().rpartition(".")
            if kind and kind not in TABLES:
                raise ValueError(f"expected one of {', '.join(TABLES)} before the dot in {key!r}")
            tables = [TABLES[kind]] if kind else TABLES.values()
            known = dict.fromkeys(name for table in (*tables, GROUPS) for name in table)
            if role not in known:
                raise ValueError(f"expected one of {', '.join(known)}, not {role!r}")
        return {key.lower(): value.strip() for key, value in columns.items()} if columns else None

    def by_hand(self, kind: str) -> dict[str, str]:
        """Those of :attr:`columns` for a kind of table. ``truth.time`` is for one kind alone."""
        given = self.columns or {}
        own = {k.partition(".")[2]: v for k, v in given.items() if k.startswith(kind + ".")}
        return {key: value for key, value in given.items() if "." not in key} | own
