"""The keys of ``rig.settings`` for the bench."""

from typing import Annotated

from pydantic import Field

from radiotrack.schema import Decibels, NonNegative, Positive, Table


class BenchSettings(Table):
    """How the receiver is expected to move, and how it is probed."""

    speed_mps: Positive = 0.25
    """Its usual speed, for a track that starts while it moves."""
    acceleration_noise: tuple[NonNegative, NonNegative, NonNegative] = (0.1, 0.1, 0.03)
    """Along x, y and z, in m/s²/√Hz."""
    turn_noise: NonNegative = 0.15
    """Of the heading, in rad/s²/√Hz."""
    tilt_std_deg: Positive = 3.0
    """How far from level it is carried."""
    squint: Annotated[float, Field(gt=0, lt=1)] = 0.45
    """How far the probes aim off the prediction, as a share of the way to a beam's first null."""
    echo_db: Decibels = -22.0
    """What a surface sends to the receiver by way of the walls, relative to a steered beam."""
    echo_delay_s: Positive = 10e-9
    """The mean delay of the room's paths after a beam."""
    model_error_db: Decibels = -36.0
    """What the model of a surface gets wrong in each slot, relative to a steered beam."""
    lost_std_m: Positive = 0.15
    """The track is given up once its position is this uncertain."""
