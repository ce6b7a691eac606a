"""Follow a pose up a tree of frames, such as ROS's ``/tf``, to its root."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from hil.files.pose_log import PoseLog


def in_root_frame(
    log: PoseLog, frame: str, tree: Mapping[str, tuple[str, PoseLog]]
) -> tuple[PoseLog, str]:
    """Poses that are given in ``frame``, in the root of its tree, and the name of that root.

    Args:
        tree: By frame, its parent and its poses in that. They hold beyond their first and last.
    """
    passed = set()
    while frame in tree and frame not in passed:
        passed.add(frame)
        frame, parent = tree[frame]
        if len(log.time_s) == 1:  # a fixed mount takes the times of what carries it
            count = len(parent.time_s)
            log = PoseLog(parent.time_s, *(np.repeat(each, count, 0) for each in log[1:]))
        log = _composed(parent, log)
    return log, frame


def _composed(parent: PoseLog, child: PoseLog) -> PoseLog:
    known = np.isfinite(parent.position_m.sum(1)) & (np.abs(parent.quaternion_xyzw).sum(1) > 0)
    time_s, rows = np.unique(parent.time_s[known], return_index=True)
    if not len(rows):
        return child._replace(position_m=np.full_like(child.position_m, np.nan))
    turns = Rotation.from_quat(parent.quaternion_xyzw[known][rows])
    at_s = child.time_s.clip(time_s[0], time_s[-1])
    turn = Slerp(time_s, turns)(at_s) if len(rows) > 1 else turns[np.zeros(len(at_s), int)]
    shift_m = np.transpose([np.interp(at_s, time_s, e) for e in parent.position_m[known][rows].T])
    quaternions = child.quaternion_xyzw.copy()
    if (turned := np.abs(quaternions).sum(1) > 0).any():
        quaternions[turned] = (turn[turned] * Rotation.from_quat(quaternions[turned])).as_quat()
    return PoseLog(child.time_s, turn.apply(child.position_m) + shift_m, quaternions)
