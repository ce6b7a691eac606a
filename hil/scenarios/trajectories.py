"""The ways in which a world can move a mover."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from hil.files.options import LogUnits
from hil.files.text import beside
from radiotrack.rig.movers import Box
from radiotrack.schema import NonNegative, Positive, Table, Vector


class Presence(Table):
    """When a mover is there at all."""

    enter_s: NonNegative = 0.0
    """When it appears. Its trajectory starts then."""
    leave_s: Positive | None = None
    """When it disappears. Left out, never."""


class Wander(Presence):
    """Drive from one random place to the next at a steady speed, looking about."""

    kind: Literal["wander"]
    region: Box
    """Where it stays."""
    speed_mps: Annotated[Positive, Field(le=1000)]
    """Its speed over the ground."""
    turn_radius_m: Positive = 0.3
    """Its tightest turn."""
    rest_s: NonNegative = 0.0
    """How long it stands still at first."""
    heading_deg: float = 0.0
    """The direction that it faces on average, whichever way it moves."""
    swing_deg: NonNegative = 0.0
    """How far it turns to either side of that."""
    tilt_deg: NonNegative = 0.0
    """How far it pitches and rolls."""


class Hand(Wander):
    """Wander in someone's hand: bob and sway at each step, and now and then stop and turn."""

    kind: Literal["hand"]  # type: ignore[assignment]
    walk_s: Annotated[float, Field(ge=1)] = 4.0
    """The mean time from one stop to the next. Each is from a half to one and a half times this."""
    stop_s: Annotated[float, Field(ge=0.1)] = 0.8
    """How long a stop lasts, which is how long its turn takes."""
    turn_deg: Annotated[float, Field(ge=0, le=180)] = 120.0
    """The most that it turns at a stop, either way. The turns add up, from `heading_deg`."""
    bob_m: Annotated[float, Field(ge=0, le=0.5)] = 0.02
    """How far it bobs up and down, and sways to either side. That may take it out of `region`."""
    step_hz: Annotated[Positive, Field(le=5)] = 1.6
    """The rate of both."""


class Leg(Table):
    """A stretch of steady turning and acceleration, both in the mover's frame."""

    duration_s: Annotated[Positive, Field(le=86400)]
    """How long it lasts."""
    velocity_mps: Vector | None = None
    """The velocity at its start. Left out, that at the end of the leg before."""
    acceleration_mps2: Vector = (0.0, 0.0, 0.0)
    """The change of that velocity, which turns with the mover."""
    rate_deg_per_s: Vector = (0.0, 0.0, 0.0)
    """The rate of turn about x, y and z."""


class Legs(Presence):
    """A trajectory laid out leg by leg. After the last it keeps straight on; with none it rests."""

    kind: Literal["legs"]
    position_m: Vector
    """Where it starts."""
    yaw_pitch_roll_deg: Vector = (0.0, 0.0, 0.0)
    """How it is turned at the start."""
    legs: tuple[Leg, ...] = ()


class RandomWalk(Presence):
    """White acceleration on level ground. Of all such walks, one that stays in its region."""

    kind: Literal["random_walk"]
    region: Box
    """Where it stays, at half of its height."""
    acceleration_noise: Annotated[Positive, Field(le=1e3)]
    """Along x and y, in m/s²/√Hz."""
    position_m: Vector | None = None
    """Where it starts. Left out, anywhere."""
    speed_mps: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """Its speed at the start, in any direction."""
    heading_deg: float = 0.0
    """The direction that it faces on average, whichever way it moves."""
    heading_jitter_deg: Annotated[float, Field(ge=0, le=45)] = 0.0
    """The spread of that direction, drawn afresh every 30 ms."""


class Logged(Presence, LogUnits):
    """A trajectory that was really taken. Its first row is time zero."""

    kind: Literal["log"]
    poses: str
    """A TUM or CSV file of poses, body to world."""
    imu: str | None = None
    """A log of the motion sensor on the same clock. Left out, the sensor is emulated."""

    @field_validator("poses", "imu")
    @classmethod
    def _find(cls, path: str | None, info: ValidationInfo) -> str | None:
        found = path and beside(path, (info.context or {}).get("folder", Path()))
        if found and not found.is_file():
            raise ValueError(f"{path}: no such file")
        return str(found) if found else None


Course = Annotated[Wander | Hand | Legs | RandomWalk | Logged, Field(discriminator="kind")]
