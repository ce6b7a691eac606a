"""Poses and inertial samples from the bags of ROS 1 and ROS 2, by way of the package rosbags."""

import logging
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.files.frames import in_root_frame
from hil.files.inputs import note_input
from hil.files.pose_log import PoseLog
from hil.files.repairs import Repairs
from hil.files.tables import MAX_CELLS, Sheet
from hil.files.text import choose, open_input
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.rig.origin import Origin
from radiotrack.types import Floats

_POSE_TYPES = (
    "Pose", "PoseStamped", "PoseWithCovarianceStamped", "Odometry", "PointStamped",
    "TransformStamped", "TFMessage", "tfMessage",
)  # fmt: skip

_log = logging.getLogger(__name__)


def is_bag(path: Path) -> bool:
    """Whether it is a ROS 1 file, or a ROS 2 folder or one of its files."""
    return path.suffix.lower() in (".bag", ".db3", ".mcap") or (path / "metadata.yaml").is_file()


def read_poses(
    path: Path, topic: str | None, mover: str | None, origin: Origin | None = None
) -> tuple[Sheet, PoseLog]:
    """From this topic, or the one with the mover's name in it, or the only one with poses.

    Each frame of ``/tf`` counts as a topic, ``/tf/FRAME``. Poses are followed up to its root.
    """
    topics = _read(path, _POSE_TYPES + ("NavSatFix",) * bool(origin), _pose)
    name = _chosen(path, topics, topic, mover)
    log, own = topics[name].poses(), topics[name].first
    if origin and hasattr(own, "latitude"):
        log = log._replace(position_m=origin.frame().from_geodetic(log.position_m))
    elif hasattr(own, "header"):
        tree = {
            each.first.child_frame_id.lstrip("/"): (each.frame, each.poses())
            for key, each in topics.items()
            if re.search("/tf(_static)?/", key)
        }
        log, root = in_root_frame(log, topics[name].frame, tree)
        if root != topics[name].frame:
            _log.warning(
                "%s: %s is followed from %s up to %s", path, name, topics[name].frame, root
            )
    return _in_order(path, log.time_s), PoseLog(
        *(e[log.time_s.argsort(kind="stable")] for e in log)
    )


def read_imu(path: Path, topic: str | None) -> tuple[Sheet, Floats]:
    """``[sample, 7]`` time, rate and specific force, from this topic or the only one of an IMU."""
    topics = _read(path, ("Imu",), _sample)
    rows = topics[_chosen(path, topics, topic, None)].timed()
    return _in_order(path, rows[:, 0]), rows[rows[:, 0].argsort(kind="stable")]


def stamp_s(message: Any) -> float:
    """The time in a message's header, or zero."""
    stamp = message.header.stamp if hasattr(message, "header") else None
    return stamp.sec + 1e-9 * stamp.nanosec if stamp else 0.0


class _Topic(NamedTuple):
    """Its first message, and for each the time of its arrival, its stamp and its values."""

    first: Any
    rows: list[list[float]]

    @property
    def frame(self) -> str:
        return self.first.header.frame_id.lstrip("/")

    def timed(self) -> Floats:
        rows = np.array(self.rows)
        return np.delete(rows, 0 if rows[:, 1].any() else 1, axis=1)  # some leave no stamp

    def poses(self) -> PoseLog:
        rows = self.timed()
        return PoseLog(rows[:, 0], rows[:, 1:4], rows[:, 4:])


def _vector(vector: Any, parts: str = "xyz") -> list[float]:
    return [getattr(vector, part) for part in parts]


def _sample(message: Any) -> list[float]:
    return _vector(message.angular_velocity) + _vector(message.linear_acceleration)


def _pose(message: Any) -> list[float]:
    if hasattr(message, "latitude"):
        has_fix = message.status.status >= 0
        place = [message.latitude, message.longitude, message.altitude]
        return (place if has_fix else [np.nan] * 3) + [np.nan] * 4
    if hasattr(message, "point"):
        return _vector(message.point) + [np.nan] * 4
    if hasattr(message, "transform"):
        return _vector(message.transform.translation) + _vector(message.transform.rotation, "xyzw")
    if hasattr(message, "pose"):
        return _pose(message.pose)
    return _vector(message.position) + _vector(message.orientation, "xyzw")


def _read(
    path: Path, types: tuple[str, ...], values: Callable[[Any], list[float]]
) -> dict[str, _Topic]:
    topics: dict[str, _Topic] = {}
    found = messages(path, lambda each: each.msgtype.rpartition("/")[2] in types)
    for count, (name, received_s, message) in enumerate(found, 1):
        check_size(f"{path}: numbers in its messages", 8 * count, MAX_CELLS)
        row = [received_s, stamp_s(message), *values(message)]
        topics.setdefault(name, _Topic(message, [])).rows.append(row)
    if not topics:
        raise InputError(f"{path} has no message of the type {' or '.join(types)}")
    return topics


def _chosen(path: Path, names: Collection[str], topic: str | None, mover: str | None) -> str:
    named = [name for name in names if mover in name.split("/")]
    return choose(path, "topic", named if named and not topic else names, topic)


def _in_order(path: Path, time_s: Floats) -> Sheet:
    """A sheet whose lines are the numbers of the messages, in the order of their times."""
    numbers = (time_s.argsort(kind="stable") + 1).tolist()
    return Sheet(path, (), numbers, [], repairs=Repairs(True, "message"))


def messages(path: Path, is_wanted: Callable[[Any], bool]) -> Iterator[tuple[str, float, Any]]:
    """The topic, the time of arrival and the content of each, on the connections wanted."""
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
            wanted = list(filter(is_wanted, reader.connections))
            for connection, received_ns, data in reader.messages(wanted) if wanted else ():
                message = reader.deserialize(data, connection.msgtype)
                for each in getattr(message, "transforms", [message]):
                    frame = "" if each is message else "/" + each.child_frame_id.lstrip("/")
                    yield connection.topic + frame, 1e-9 * received_ns, each
    except Exception as error:  # its readers and their compressors each have errors of their own
        raise InputError(f"{path} is cut short, or is no ROS bag: {error}") from None
