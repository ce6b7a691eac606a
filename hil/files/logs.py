"""Timed logs: a motion sensor's samples, and poses from a robot or from motion capture."""

from hil.files.inertial import read_imu
from hil.files.options import LogUnits
from hil.files.pose_log import PoseLog
from hil.files.poses import read_poses

__all__ = ["LogUnits", "PoseLog", "read_imu", "read_poses"]
