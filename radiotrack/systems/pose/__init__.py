"""Position and orientation on SE(3), from base stations with antenna arrays.

After Xu et al., "Intrinsic Cramér-Rao Bound based 6D Localization and Tracking for 5G/6G Systems".
"""

from radiotrack.systems.pose.system import Pose

__all__ = ["Pose"]
