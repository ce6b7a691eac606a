"""What chooses the profiles and beams of an epoch."""

from radiotrack.planners.base import Planner
from radiotrack.tracking.prediction import Prediction

__all__ = ["Planner", "Prediction"]
