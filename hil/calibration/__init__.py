"""Measure a rig on its devices: receive channels, oscillators and where the panels stand."""

from hil.calibration.channels import ChannelCalibration, calibrate_channels
from hil.calibration.saving import save_scenario
from hil.calibration.survey import Survey, read_points, survey_surfaces

__all__ = [
    "ChannelCalibration",
    "Survey",
    "calibrate_channels",
    "read_points",
    "save_scenario",
    "survey_surfaces",
]
