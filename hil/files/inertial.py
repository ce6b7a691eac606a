"""A motion sensor's samples: one table, a phone's file for each sensor, or a bag."""

import logging
import re
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from hil.files import bags
from hil.files.cleaning import clean_samples
from hil.files.columns import Columns
from hil.files.labels import words
from hil.files.options import LogUnits
from hil.files.roles import GROUPS
from hil.files.tables import Sheet, read_log
from hil.files.text import MAX_TEXT_BYTES, open_input, read_lines, read_text, split_part
from hil.files.times import read_times
from hil.files.units import GRAVITY_MPS2
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.types import Floats

_GYRO, _ACCEL, _VELOCITY = GROUPS["gyro"], GROUPS["accel"], GROUPS["velocity"]
_GRAVITY = ("gravity_x", "gravity_y", "gravity_z")
_FASTEST_TURN = 12.0
"""In rad/s. A log that goes beyond it, and names no unit, may well be in degrees."""
_GYRO_RANGE = 100.0
"""In rad/s, well past that of any sensor that a mover would carry."""
_SENSORS = {
    "gyro": "gyro?(scope)?( rotation rate)?",
    "total": "total acceleration|acceleration with g",
    "accel": "acc(el)?(erometer|eration)?",
    "linear": "linear accelero?(meter|ation)|acceleration without g",
    "uncalibrated": "accelerometer uncalibrated",
    "gravity": "gravity",
    "metadata": "metadata",
}
"""The names of the files that phyphox and Sensor Logger write, in words."""

_log = logging.getLogger(__name__)


def read_imu(path: str | Path, units: LogUnits | None = None, kind: str = "inertial") -> Floats:
    """``[sample, 7]`` time on the log's clock, body rate in rad/s, and specific force in m/s².

    Args:
        path: A table; a bag, or ``BAG:TOPIC``; or a phone's export, as a folder, a zip or any one
            of its files.
        kind: That of ``rig.imu``, which says what the last three are.
    """
    (path, topic), units = split_part(path), units or LogUnits()
    if bags.is_bag(path):
        samples = _distinct(*bags.read_imu(path, topic))
    elif path.suffix.lower() == ".zip":
        samples = _zipped(path, units, kind)
    elif path.is_dir():
        samples = _by_sensor(path, units, kind)
    else:
        samples = _table(path, units, kind)
    if (fastest := np.abs(samples[:, 1:4]).max()) > _GYRO_RANGE:
        raise InputError(
            f"{path}: no gyroscope reads {fastest:.3g} rad/s: "
            "give the unit with --columns 'gyro=[mdps]'"
        )
    _check_gravity(path, samples[:, 4:], kind)
    return samples


def kind_of(path: str | Path, units: LogUnits | None = None) -> str:
    """``odometry`` for a table with velocities and no accelerations, and otherwise ``inertial``."""
    path = split_part(path)[0]
    if bags.is_bag(path) or path.suffix.lower() == ".zip" or path.is_dir():
        return "inertial"
    columns = Columns(read_log(path), "imu", units)
    return "odometry" if columns.has(_VELOCITY) and not columns.has(_ACCEL) else "inertial"


def _table(path: Path, units: LogUnits, kind: str) -> Floats:
    sheet, order = read_log(path), (*_GYRO, *_ACCEL)
    if not sheet.header and sheet.width == 7:
        sizes = np.nanmedian(
            np.linalg.norm(sheet.numbers(range(1, 7)).reshape(-1, 2, 3), axis=2), 0
        )
        if abs(sizes[0] - GRAVITY_MPS2) < 1 < abs(sizes[1] - GRAVITY_MPS2):
            order = (*_ACCEL, *_GYRO)
    columns = Columns(sheet, "imu", units, [("time", *order)])
    linear = _VELOCITY if kind == "odometry" and columns.has(_VELOCITY) else _ACCEL
    if not columns.has((*_GYRO, *linear)):
        if _sensor(path):
            return _by_sensor(path.parent, units, kind)
        raise columns.lacking((*_GYRO, *linear), "a time, three rates and three accelerations")
    force = columns.values(linear)
    if kind == "inertial" and columns.has(_GRAVITY):
        gravity = columns.values(_GRAVITY)
        # Shaking makes a force large, but not along gravity on average.
        if abs(np.nanmean((force * gravity).sum(1))) < np.nanmean((gravity**2).sum(1)) / 2:
            force = force + gravity
    return _distinct(sheet, np.column_stack([read_times(columns), _rates(columns), force]))


def _distinct(sheet: Sheet, samples: Floats) -> Floats:
    rows, time_s = clean_samples(sheet, samples[:, 0], samples[:, 1:])
    if not len(rows):
        raise InputError(f"{sheet.path}: every sample is NaN or infinite")
    sheet.repairs.warn(sheet.path)
    return np.column_stack([time_s, samples[rows, 1:]])


def _rates(columns: Columns, radians: bool = False) -> Floats:
    """With ``radians``, the file is of a kind that has them unless it says otherwise."""
    unit, path = columns.options.angle_unit, columns.sheet.path
    rates = columns.values(_GYRO, np.pi / 180 if unit == "deg" else 1.0)
    if not (unit or radians or columns.names_unit(_GYRO)):
        if (fastest := np.nanmax(np.abs(rates))) > _FASTEST_TURN:
            raise InputError(
                f"{path}: rates of up to {fastest:.3g} may be degrees or radians a "
                "second: say which with --angle-unit or --columns, or angle_unit in a scenario"
            )
        _log.warning("%s names no unit for its rates, so they are read as rad/s", path)
    return rates


def _is_weightless(force: Floats) -> bool:
    return bool(np.median(np.linalg.norm(force, axis=1)) < GRAVITY_MPS2 / 2)


def _check_gravity(path: Path, force: Floats, kind: str) -> None:
    size = float(np.median(np.linalg.norm(force, axis=1)))
    if kind == "world_acceleration" and abs(np.median(force[:, 2]) / GRAVITY_MPS2 - 1) < 0.1:
        raise InputError(f"{path} has gravity in it, unlike rig.imu.kind = {kind!r}")
    if kind != "inertial" or 0.5 < size / GRAVITY_MPS2 < 2:
        return
    cause = "give its unit with --columns 'accel=[UNIT]'"
    for unit, gravity in (("g", 1.0), ("mg", 1e3), ("ft/s^2", 32.17), ("mm/s^2", 9807.0)):
        if abs(size / gravity - 1) < 0.2:
            cause = f"if it is in {unit}, say so with --columns 'accel=[{unit}]'"
    if size < GRAVITY_MPS2 / 2 and abs(size - 1) >= 0.2:
        cause = (
            "gravity has been taken out. Log the acceleration with g, name those columns with "
            "--columns 'ax=NAME,ay=NAME,az=NAME', or set rig.imu.kind if it is of another kind"
        )
    raise InputError(f"{path}: its specific force is {size:.3g}, where gravity gives 9.81: {cause}")


def _sensor(path: Path) -> str | None:
    name = " ".join(words(path.stem))
    table = path.suffix.lower() in (".csv", ".tsv", ".txt")
    return next((k for k, each in _SENSORS.items() if table and re.fullmatch(each, name)), None)


def _zipped(path: Path, units: LogUnits, kind: str) -> Floats:
    with tempfile.TemporaryDirectory() as folder, open_input(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = [each for each in archive.infolist() if _sensor(Path(each.filename))]
                check_size(f"{path}: bytes", sum(e.file_size for e in members), MAX_TEXT_BYTES)
                for member in members:
                    with Path(folder, Path(member.filename).name).open("xb") as copy:
                        copy.write(archive.read(member))
        except FileExistsError:
            raise InputError(f"{path} holds several recordings: unpack it and name one") from None
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise InputError(f"{path} is cut short or damaged: {error}") from None
        try:
            return _by_sensor(Path(folder), units, kind)
        except InputError as error:
            raise InputError(str(error).replace(folder, str(path))) from None


def _by_sensor(folder: Path, units: LogUnits, kind: str) -> Floats:
    """At the gyroscope's times, while every sensor runs."""
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if (sensor := _sensor(path)) and files.setdefault(sensor, path) != path:
            raise InputError(f"{folder}: both {files[sensor].name} and {path.name} may be {sensor}")
    if "accel" in files and _is_sensor_logger(files["accel"]):
        files["linear"] = files.pop("accel")  # which never holds gravity, whatever its size
    order = ["total", "accel", "linear", "uncalibrated"]
    if kind == "inertial" and "gravity" not in files:
        order.append(order.pop(2))
    accelerometer = next((each for each in order if each in files), None)
    if "gyro" not in files or accelerometer is None:
        raise InputError(
            f"{folder}: expected Gyroscope.csv and Accelerometer.csv, or one table with a time, "
            "three rates and three accelerations, whose columns --columns can name"
        )
    rates = _one_sensor(files["gyro"], _GYRO, units)
    parts = [_one_sensor(files[accelerometer], _ACCEL, units)]
    sign = _sign(files.get("metadata"))
    if accelerometer == "uncalibrated" and sign < 0:
        parts[0][:, 1:] *= GRAVITY_MPS2  # iOS gives this one in g
    if kind == "inertial" and accelerometer == "linear" and "gravity" not in files:
        raise InputError(
            f"{folder}: gravity has been taken out of {files['linear'].name}: "
            "log the gravity or the total acceleration too"
        )
    lacks_gravity = accelerometer == "linear" or _is_weightless(parts[0][:, 1:])
    if kind == "inertial" and lacks_gravity and "gravity" in files:
        parts.append(_one_sensor(files["gravity"], _GRAVITY, units))
        if "metadata" not in files:
            _log.warning("%s has no Metadata.csv, so its forces are taken as Android's", folder)
    first_s, last_s = max(each[0, 0] for each in parts), min(each[-1, 0] for each in parts)
    rates = rates[(first_s <= rates[:, 0]) & (rates[:, 0] <= last_s)]
    if not len(rates):
        raise InputError(f"{folder}: the times of its sensors do not overlap")
    force = np.sum([[np.interp(rates[:, 0], e[:, 0], axis) for axis in e.T[1:]] for e in parts], 0)
    return np.column_stack([rates, force.T * sign])


def _one_sensor(path: Path, roles: Sequence[str], units: LogUnits) -> Floats:
    """``[sample, 4]`` from a file whose name says what its bare x, y and z are."""
    sheet = read_log(path)
    header = [re.sub(r"(?i)^[xyz]\b", roles[0][:-1] + r"\g<0>", label) for label in sheet.header]
    columns = Columns(replace(sheet, header=tuple(header)), "imu", units, [("time", *roles)])
    values = _rates(columns, _is_sensor_logger(path)) if roles == _GYRO else columns.values(roles)
    return _distinct(sheet, np.column_stack([read_times(columns), values]))


def _is_sensor_logger(path: Path) -> bool:
    return any("seconds_elapsed" in line.lower() for line in islice(read_lines(path), 10))


def _sign(metadata: Path | None) -> int:
    """Sensor Logger gives the negative of the specific force on iOS, unless told to standardise."""
    cells = set(re.split(r'[\s,;"]+', read_text(metadata).lower())) if metadata else set()
    return -1 if "ios" in cells and "true" not in cells else 1
