"""What can be measured of a link, and how the responses of an epoch give it."""

from radiotrack.channel.forward import responses
from radiotrack.channel.links import LinkGeometry, Pose
from radiotrack.measurement.base import Observable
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
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracking.detection import Detection, Noise

__all__ = [
    "AOA", "AOD", "AZIMUTH", "ELEVATION", "RANGE", "RANGE_RATE", "REFLECTION", "Detection",
    "LinkGeometry", "Noise", "Observable", "Pose", "Quantity", "Tolerance", "responses",
]  # fmt: skip
