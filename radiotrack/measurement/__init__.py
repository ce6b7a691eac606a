"""What can be measured of a link, and how the responses of an epoch give it."""

from radiotrack.channel.links import LinkGeometry, Pose
from radiotrack.measurement.models import (
    AOA,
    AOD,
    AZIMUTH,
    ELEVATION,
    RANGE,
    RANGE_RATE,
    REFLECTION,
    Quantity,
)

__all__ = [
    "AOA", "AOD", "AZIMUTH", "ELEVATION", "RANGE", "RANGE_RATE", "REFLECTION", "LinkGeometry",
    "Pose", "Quantity",
]  # fmt: skip
