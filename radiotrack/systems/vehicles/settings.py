"""The keys of ``rig.settings`` for ``vehicles``."""

from typing import Annotated, Literal

from pydantic import Field

from radiotrack.schema import NonNegative, Positive, Table


class VehiclesSettings(Table):
    """The codes, the estimator, and what is known of the vehicles."""

    code_length: Annotated[int, Field(ge=2)] = 32
    """The paper's T: slots under one profile. It gives half as many codes. The slots of an epoch
    are N_T times this."""
    method: Literal["likelihood", "published", "delay-only"] = "likelihood"
    """Maximum likelihood, the paper's FFT and differenced profiles, or that FFT's delays alone. The
    last two need N_T to be a multiple of 4, from 8 on, and `published` needs every heading."""
    track: bool = True
    """If not, every epoch is a snapshot that knows nothing of the others."""
    headings_deg: dict[str, float] = Field(default_factory=dict)
    """By vehicle, a heading that is known and steady. The others are estimated."""
    top_speed_mps: Annotated[Positive, Field(le=500)] = 25.0
    """No vehicle is faster."""
    acceleration_noise: NonNegative = 0.7
    """Along x and y, in m/s²/√Hz."""
    turn_rate_deg_per_s: NonNegative = 10.0
    """The usual rate of turn."""
    turn_noise: NonNegative = 0.1
    """Of the heading, in rad/s²/√Hz."""
