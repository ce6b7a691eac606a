"""Poses and inertial samples from the bags of ROS 1 and ROS 2, by way of the package rosbags."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hil.files.inputs import note_input
from hil.files.pose_log import PoseLog
from hil.files.tables import MAX_CELLS, Sheet
from hil.files.text import choose, open_input
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.types import Floats

_POSE_TYPES = (
    "Pose", "PoseStamped", "PoseWithCovarianceStamped", "Odometry", "PointStamped",
    "TransformStamped", "TFMessage", "tfMessage",
)  # fmt: skip


def is_bag(path: Path) -> bool:
    """Whether it is a ROS 1 file, or a ROS 2 folder or one of its files."""
    return path.suffix.lower() in (".bag", ".db3", ".mcap") or (path / "metadata.yaml").is_file()


def read_poses(path: Path, topic: str | None, mover: str | None) -> tuple[Sheet, PoseLog]:
    """From this topic, or the one with the mover's name in it, or the only one with poses.

    Each frame of ``/tf`` counts as a topic, ``/tf/FRAME``, and is taken relative to its parent.
    """
    sheet, rows = _read(path, _POSE_TYPES, _pose, topic, mover)
    return sheet, PoseLog(rows[:, 0], rows[:, 1:4], rows[:, 4:])


def read_imu(path: Path, topic: str | None) -> tuple[Sheet, Floats]:
    """``[sample, 7]`` time, rate and specific force, from this topic or the only one of an IMU."""
    return _read(path, ("Imu",), _sample, topic, None)


def _vector(vector: Any, parts: str = "xyz") -> list[float]:
    return [getattr(vector, part) for part in parts]


def _sample(message: Any) -> list[float]:
    return _vector(message.angular_velocity) + _vector(message.linear_acceleration)


def _pose(message: Any) -> list[float]:
    if hasattr(message, "point"):
        return _vector(message.point) + [np.nan] * 4
    if hasattr(message, "transform"):
        return _vector(message.transform.translation) + _vector(message.transform.rotation, "xyzw")
    if hasattr(message, "pose"):
        return _pose(message.pose)
    return _vector(message.position) + _vector(message.orientation, "xyzw")


def _read(
    path: Path,
    types: tuple[str, ...],
    values: Callable[[Any], list[float]],
    topic: str | None,
    mover: str | None,
) -> tuple[Sheet, Floats]:
    """Rows of a time and values, and a sheet whose lines are the numbers of their messages."""
    topics: dict[str, list[list[float]]] = defaultdict(list)
    for count, (name, received_s, message) in enumerate(_messages(path, types), 1):
        check_size(f"{path}: numbers in its messages", 8 * count, MAX_CELLS)
        stamp = message.header.stamp if hasattr(message, "header") else None
        stamp_s = stamp.sec + 1e-9 * stamp.nanosec if stamp else 0.0
        topics[name].append([received_s, stamp_s, *values(message)])
    if not topics:
        raise InputError(f"{path} has no message of the type {' or '.join(types)}")
    named = [name for name in topics if mover in name.split("/")]
    rows = np.array(topics[choose(path, "topic", named if named and not topic else topics, topic)])
    rows = np.delete(rows, 0 if rows[:, 1].any() else 1, axis=1)  # some publishers leave no stamp
    order = np.argsort(rows[:, 0], kind="stable")
    return Sheet(path, (), (order + 1).tolist(), []), rows[order]


def _messages(path: Path, types: tuple[str, ...]) -> Iterator[tuple[str, float, Any]]:
    """The topic, the time of arrival and the content of each."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError(f"{path} is a ROS bag: pip install 'radiotrack[ros]' to read it") from None
    if path.is_dir():
        for each in path.iterdir():
            note_input(each)
    else:
        open_input(path).close()
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as reader:
            wanted = [e for e in reader.connections if e.msgtype.rpartition("/")[2] in types]
            for connection, received_ns, data in reader.messages(wanted) if wanted else ():
                message = reader.deserialize(data, connection.msgtype)
                for each in getattr(message, "transforms", [message]):
                    frame = "" if each is message else "/" + each.child_frame_id.lstrip("/")
                    yield connection.topic + frame, 1e-9 * received_ns, each
    except Exception as error:  # its readers and their compressors each have errors of their own
        raise InputError(f"{path} is cut short, or is no ROS bag: {error}") from None
