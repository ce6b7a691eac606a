"""Where on Earth a rig stands, and the satellites above it."""

import math
from datetime import UTC, datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from radiotrack.errors import InputError
from radiotrack.geometry.tle import ElementSet, parse_elements
from radiotrack.schema import NonNegative, Positive, Table

if TYPE_CHECKING:
    from radiotrack.geometry.orbits import Constellation


class Walker(Table):
    """Like circular orbits, evenly spread."""

    pattern: Literal["star", "delta"] = "star"
    """Whether the planes' nodes share half a turn or a whole one."""
    planes: Annotated[int, Field(ge=1, le=200)]
    """Orbital planes."""
    per_plane: Annotated[int, Field(ge=1, le=200)]
    """Satellites in each."""
    phasing: Annotated[int, Field(ge=0, le=200)] = 1
    """How far each plane leads the one before, in turns over the number of satellites."""
    altitude_m: Annotated[float, Field(ge=200e3, le=40e6)]
    """Above the equator."""
    inclination_deg: Annotated[float, Field(ge=0, le=180)]
    """Of every plane."""


class Sky(Table):
    """The origin of the world frame, which is east, north and up, and the orbits seen from it."""

    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    """Geodetic, on WGS 84."""
    longitude_deg: Annotated[float, Field(ge=-180, le=360)]
    """East of Greenwich."""
    height_m: Annotated[float, Field(ge=-500, le=50e3)] = 0.0
    """Above the ellipsoid."""
    start: datetime
    """Time zero of the run. With no zone it is UTC."""
    mask_deg: Annotated[float, Field(ge=10, lt=90)] = 25.0
    """A satellite below this elevation is not used."""
    walker: Walker | None = None
    """A constellation by its design, unless there are `elements`."""
    tle: str | None = None
    """A file of TLEs, or OMM as CSV or JSON. It is read into `elements` as the scenario loads."""
    elements: str | None = Field(None, repr=False)
    """The text of two-line element sets. It is recorded, so a replay needs no file."""
    max_age_days: Positive = 7.0
    """Element sets further than this from `start` are left out."""
    orbit_std_m: tuple[NonNegative, NonNegative, NonNegative] | None = None
    """Tolerance: how well each satellite's place is known along its track, across it and in height.
    Left out, 500, 150 and 100 m for fresh element sets and more as they age, and exactly for a
    `walker`."""
    exact_clock: bool = False
    """Whether receivers keep the satellites' time exactly. If not, one that states no tolerance of
    its clock gets a disciplined oscillator's: 100 ns at first, and a wandering drift of 10⁻⁸."""
    troposphere: bool | None = None
    """Whether the air delays the signals. Left out, it does for element sets."""
    zenith_delay_std_m: NonNegative = 0.15
    """Tolerance: how far the weather may move that delay from the standard one, straight up."""

    @field_validator("start")
    @classmethod
    def _in_utc(cls, start: datetime) -> datetime:
        if not 1957 < start.year < 2057:
            raise ValueError(f"expected a date from 1958 to 2056, not {start:%Y-%m-%d}")
        return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)

    @model_validator(mode="after")
    def _has_orbits(self) -> Self:
        if self.walker is None and self.tle is None and self.elements is None:
            raise ValueError("expected one of walker, tle and elements")
        return self

    @property
    def is_real(self) -> bool:
        """Whether the satellites are real ones, and not a design."""
        return self.tle is not None or self.elements is not None

    def sort_by_age(self, text: str) -> tuple[list[ElementSet], list[str]]:
        """Each satellite's set that is nearest to `start`, and a complaint of each one too far.

        Raises:
            InputError: Naming the line, if one is damaged or if no set is near enough.
        """
        nearest: dict[str, tuple[float, ElementSet]] = {}
        for each in parse_elements(text):
            aged = abs((each.epoch - self.start).total_seconds()) / 86400, each
            nearest[each.number] = min(aged, nearest.get(each.number, aged))
        fresh = [each for days, each in nearest.values() if days <= self.max_age_days]
        stale = [
            f"line {each.line}: elements of {each.epoch:%Y-%m-%d} are {days:.1f} days from "
            f"rig.sky.start, {self.start:%Y-%m-%d}, past the limit of {self.max_age_days:g}"
            for days, each in sorted(nearest.values())
            if days > self.max_age_days
        ]
        if not fresh:
            raise InputError(f"{stale[0]}, and none are nearer")
        return fresh, stale

    def constellation(self, seats: int) -> "Constellation":
        """The orbits, with this many satellites in use at a time."""
        return _constellation(self, seats)


@lru_cache(maxsize=8)
def _constellation(sky: Sky, seats: int) -> "Constellation":
    from radiotrack.geometry import orbits  # skyfield is slow to import

    if sky.elements is not None:
        models = orbits.from_elements(sky.sort_by_age(sky.elements)[0])
    elif (shell := sky.walker) is not None and sky.tle is None:
        models = orbits.walker(
            shell.planes,
            shell.per_plane,
            shell.phasing,
            math.pi * (1 if shell.pattern == "star" else 2),
            math.radians(shell.inclination_deg),
            shell.altitude_m,
            sky.start,
        )
    else:
        raise InputError("rig.sky.tle has not been read: load the rig as part of a scenario")
    site = sky.latitude_deg, sky.longitude_deg, sky.height_m
    return orbits.Constellation(models, site, sky.start, math.radians(sky.mask_deg), seats)
