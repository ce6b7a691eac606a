"""Where on Earth the rig's frame is, and positions that are given on the Earth."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from radiotrack.schema import Table, Vector, in_lower_case

if TYPE_CHECKING:
    from radiotrack.geometry.earth import LocalFrame

_GEODETIC = ("latitude_deg", "longitude_deg", "height_m")


class Origin(Table):
    """The place at which the world frame is east, north and up. With it, an antenna, a surface or
    a guess that is not on a mover may have these three keys, or `ecef_m`, for its `position_m`."""

    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    """Geodetic, on WGS 84."""
    longitude_deg: Annotated[float, Field(ge=-180, le=360)]
    """East of Greenwich."""
    height_m: Annotated[float, Field(ge=-500, le=50e6)] = 0.0
    """Above the ellipsoid."""

    def frame(self) -> "LocalFrame":
        """What converts to and from the world frame."""
        from radiotrack.geometry.earth import LocalFrame

        return LocalFrame(self.latitude_deg, self.longitude_deg, self.height_m)


def in_local_frame(rig: Any) -> Any:
    """The tables of a rig, with a ``position_m`` for each position that is given on the Earth."""
    rig = in_lower_case(rig)
    if not isinstance(rig, dict):
        return rig

    def placed(value: Any, key: str, is_carried: bool) -> Any:
        if isinstance(value, list | tuple):
            return [placed(each, key, is_carried) for each in value]
        if not isinstance(value, dict):
            return value
        lowered: Any = in_lower_case(value)
        is_carried = is_carried or bool(lowered.get("mover"))
        given = {k: lowered[k] for k in (*_GEODETIC, "ecef_m") if k in lowered}
        if not given.keys() - {"height_m"}:
            return {k: placed(each, f"{key}.{k}", is_carried) for k, each in value.items()}
        if is_carried or "position_m" in lowered:
            raise ValueError(f"{key} is on a mover or has a position_m, so it takes no other")
        rest = {k: each for k, each in lowered.items() if k not in given}
        return rest | {"position_m": _position_m(given, rig.get("origin"), key)}

    return rig | {k: placed(rig[k], k, False) for k in ("radios", "surfaces", "movers") if k in rig}


def _position_m(given: dict[str, Any], origin: Any, key: str) -> list[float]:
    try:
        frame = Origin.model_validate(origin).frame()
    except ValidationError:
        raise ValueError(
            f"{key} is placed on the Earth, which needs rig.origin, with {', '.join(_GEODETIC)}"
        ) from None
    try:
        if list(given) == ["ecef_m"]:
            ecef_m = TypeAdapter(Vector).validate_python(given["ecef_m"])
            return frame.from_ecef(np.array(ecef_m)).tolist()
        if tuple(given) == _GEODETIC:
            return frame.from_ecef(Origin.model_validate(given).frame().origin_m).tolist()
    except ValidationError as error:
        raise ValueError(f"{key}: {error.errors()[0]['msg'].lower()}, in {given}") from None
    raise ValueError(f"{key}: expected all of {', '.join(_GEODETIC)}, or else ecef_m")
