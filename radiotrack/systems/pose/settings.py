"""The keys of ``rig.settings`` for ``pose``."""

from typing import Annotated, Literal

from pydantic import Field

from radiotrack.schema import NonNegative, Positive, Table


class PoseSettings(Table):
    """How the receiver is sounded, and what is known of its clock and its motion."""

    beam_seed: Annotated[int, Field(ge=0)] = 0
    """Chooses the random phases of the beams."""
    max_paths: Annotated[int, Field(ge=1, le=32)] = 6
    """The most paths to look for from each base station."""
    dynamic_range_db: Annotated[Positive, Field(le=120)] = 40.0
    """Paths this far below the strongest are left alone."""
    clock: Literal["known", "unknown"] = "known"
    """Whether the receiver's clock is that of the base stations, or has a bias to be estimated."""
    clock_noise: NonNegative = 1e-11
    """Random walk of an unknown bias, in s/√s."""
    side: Literal["motion", "upright", "front"] | None = None
    """What settles between a pose and its mirror image: the motion sensor, a mover that starts
    more upright than upside down, or base stations that start in front of its array. Left out,
    `motion` with a sensor and `upright` without."""
    coupling: Literal["pose", "links"] = "pose"
    """What the filter is given: the snapshot pose wherever there is one, or always each base
    station's range and directions."""
    acceleration_noise: NonNegative = 0.01
    """With no motion sensor: between manoeuvres, in m/s²/√Hz."""
    turn_noise: NonNegative = 0.005
    """With no motion sensor: between manoeuvres, in rad/s²/√Hz."""
    speed_mps: Positive = 1.0
    """The usual speed along each axis, and so the size of a manoeuvre."""
    turn_rate_deg_per_s: Positive = 30.0
    """The usual rate of turn about each axis, and so the size of a manoeuvre."""
    lost_std_m: Positive = 3.0
    """The track is given up once its position is this uncertain."""
    lost_std_deg: Annotated[Positive, Field(le=60)] = 30.0
    """Once the orientation is this uncertain, the position alone is tracked."""
