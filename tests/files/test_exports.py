"""What motion capture, ROS, phones and SDR programs write, laid out by hand."""

import wave
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.io import wavfile
from scipy.spatial.transform import Rotation

from hil.files.captures import open_capture
from hil.files.inertial import read_imu
from hil.files.poses import read_poses
from radiotrack.errors import InputError
from radiotrack.rig.movers import Box

TIME_S = np.arange(5) / 100
POSITION_M = np.outer(TIME_S, [3, 2, 1]) + np.array([2.5, -0.4, 1.2])
TURN = Rotation.from_euler(
    "ZYX", np.outer(TIME_S, [90, 0, 0]) + np.array([100, 25, -13]), degrees=True
)
OTHER = np.ones((5, 1))


def lines(rows, delimiter=","):
    return [delimiter.join(f"{e:.12g}".replace("nan", "") for e in row) for row in rows]


def assert_poses(log, rows=slice(None)):
    assert_allclose(log.time_s, TIME_S[rows], atol=1e-6)
    assert_allclose(log.position_m, POSITION_M[rows])
    assert_allclose(Rotation.from_quat(log.quaternion_xyzw).as_rotvec(), TURN.as_rotvec()[rows])


def test_motive_with_markers_a_gap_and_y_up(tmp_path, caplog):
    to_y_up = Rotation.from_euler("x", -90, degrees=True)
    turn, position_m = to_y_up * TURN * to_y_up.inv(), to_y_up.apply(POSITION_M)
    rows = np.column_stack(
        [np.arange(5), TIME_S, OTHER * [1, 2, 3], turn.as_quat(), 1e3 * position_m]
    )
    rows[2, 2:] = np.nan
    header = [
        "Format Version,1.25,Take Notes,,Rotation Type,Quaternion,Length Units,Millimeters",
        "",
        ",Type" + ",Rigid Body Marker" * 3 + ",Rigid Body" * 7,
        ",Name" + ",Robot:Marker1" * 3 + ",Robot" * 7,
        ",ID" + ",1" * 10,
        ",Parent" + "," * 10,
        "," + ",Position" * 3 + ",Rotation" * 4 + ",Position" * 3,
        "Frame,Time (Seconds),X,Y,Z,X,Y,Z,W,X,Y,Z",
    ]
    (path := tmp_path / "take.csv").write_text("\n".join(header + lines(rows)))
    assert_poses(read_poses(path, region=Box(min_m=(1, -1, 1), max_m=(3, 1, 2))), [0, 1, 3, 4])
    assert "y up" in caplog.text


def test_vicon_with_two_bodies_among_other_sections(tmp_path):
    rows = np.column_stack(
        [np.arange(1, 6), 0 * OTHER, OTHER * np.ones(6), TURN.as_rotvec(True), 1e3 * POSITION_M]
    )
    header = [
        "Devices", "1000", *["1,0,0.5"] * 20, "", "Objects", "100",
        ",,Global Angle wand:wand,,,,,,Global Angle Cart:Cart,,,,,",
        "Frame,Sub Frame" + ",RX,RY,RZ,TX,TY,TZ" * 2,
        "," + ",deg,deg,deg,mm,mm,mm" * 2,
    ]  # fmt: skip
    (path := tmp_path / "a.csv").write_text("\n".join([*header, *lines(rows), "6,0", "", "Joints"]))
    assert_poses(read_poses(path, mover="cart"))
    assert_allclose(read_poses(f"{path}:wand", mover="cart").position_m, 1e-3)
    with pytest.raises(InputError, match=r"wand, Cart.*a\.csv:NAME"):
        read_poses(path, mover="rx")


@pytest.mark.parametrize("labelled", [True, False])
def test_qualisys(tmp_path, labelled):
    matrices = TURN.as_matrix().mT.reshape(-1, 9)
    body = np.column_stack([1e3 * POSITION_M, TURN.as_euler("XYZ", True), OTHER, matrices])
    body[1] = 0
    rows = np.column_stack([np.arange(1, 6), TIME_S, 2 * body, np.nan * OTHER, body])
    labels = "X\tY\tZ\tRoll\tPitch\tYaw\tResidual" + "".join(f"\tRot[{n}]" for n in range(9))
    header = ["NO_OF_FRAMES\t5", "FREQUENCY\t100", "DATA_INCLUDED\t6D", "BODY_NAMES\twand\tcart"]
    header += [f"Frame\tTime\twand {labels}\t\tcart {labels}"] * labelled
    (path := tmp_path / "a_6D.tsv").write_text(
        "\n".join(header + lines(rows[:, 2 - 2 * labelled :], "\t"))
    )
    assert_poses(read_poses(path, mover="cart"), [0, 2, 3, 4])


@pytest.mark.parametrize("version", [1, 2])
def test_a_bag(tmp_path, version):
    store = get_typestore(Stores.ROS1_NOETIC if version == 1 else Stores.LATEST)
    path = tmp_path / ("run.bag" if version == 1 else "run")
    make = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    with rosbag1.Writer(path) if version == 1 else rosbag2.Writer(path, version=8) as bag:
        topics = {"/vicon/cart/pose": "PoseStamped", "/goal": "PoseStamped", "/imu": "Imu"}
        ends = [
            bag.add_connection(t, make[k].__msgtype__, typestore=store) for t, k in topics.items()
        ]
        for n, (position_m, turn) in enumerate(zip(POSITION_M, TURN.as_quat(), strict=True)):
            stamp = store.types["builtin_interfaces/msg/Time"](1_800_000_000, n * 10**7)
            header = make["Header"](*[n][: version == 1], stamp, "world")
            turn, spread = make["Quaternion"](*turn), np.zeros(9)
            pose = make["PoseStamped"](header, make["Pose"](make["Point"](*position_m), turn))
            rate, force = make["Vector3"](0.1, 0.2, 0.3), make["Vector3"](1, 2, 9.5)
            imu = make["Imu"](header, turn, spread, rate, spread, force, spread)
            serialise = store.serialize_ros1 if version == 1 else store.serialize_cdr
            for end, message in zip(ends, (pose, pose, imu), strict=True):
                bag.write(end, 1_800_000_003 * 10**9 + n, serialise(message, message.__msgtype__))
    for log in (read_poses(path, mover="cart"), read_poses(f"{path}:/goal")):
        assert_poses(log._replace(time_s=log.time_s - 1.8e9))
    assert_allclose(read_imu(path)[:, 1:], [[0.1, 0.2, 0.3, 1, 2, 9.5]] * 5)
    with pytest.raises(InputError, match="/goal"):
        read_poses(path, mover="rx")


def phone(folder, files):
    folder.mkdir()
    for name, (header, rows) in files.items():
        (folder / name).write_text("\n".join([header, *lines(rows)]))
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w") as archive:
        for name in files:
            archive.write(folder / name, name)
    return folder, folder.with_suffix(".zip"), folder / "Gyroscope.csv"


def sensed(time_s):
    return np.column_stack([time_s, np.outer(time_s, [1, 2, 3, 4, 5, 6]) + 9.8 * np.eye(6)[5]])


def test_phyphox_s_sensors_are_put_on_one_clock(tmp_path):
    def header(name, unit):
        return '"Time (s)",' + ",".join(f'"{name} {axis} ({unit})"' for axis in "xyz")

    force = sensed(0.003 + np.arange(9) / 130)[:, [0, 4, 5, 6]]
    files = {
        "Gyroscope.csv": (header("Gyroscope", "rad/s"), sensed(TIME_S)[:, :4]),
        "Accelerometer.csv": (header("Acceleration", "m/s^2"), force),
        "Linear Acceleration.csv": (header("Linear Acceleration", "m/s^2"), force * [1, 0, 0, 0]),
    }
    for path in phone(tmp_path / "export", files):
        assert_allclose(read_imu(path), sensed(TIME_S[1:]))


@pytest.mark.parametrize(("platform", "sign"), [("android", 1), ("ios", -1)])
def test_sensor_logger_s_gravity_is_put_back(tmp_path, platform, sign):
    right, header = sensed(TIME_S), "time,seconds_elapsed,z,y,x"
    clock, gravity = np.column_stack([1.8e18 + 1e9 * TIME_S, TIME_S]), OTHER * [9.8, 0, 0]
    files = {
        "Gyroscope.csv": (header, np.hstack([clock, right[:, 3:0:-1]])),
        "Accelerometer.csv": (header, np.hstack([clock, sign * (right[:, :3:-1] - gravity)])),
        "Gravity.csv": (header, np.hstack([clock, sign * gravity])),
        "Metadata.csv": (f"version,platform,standardisation\n3,{platform},false", []),
    }
    for path in phone(tmp_path / "export", files):
        assert_allclose(read_imu(path) - 1.8e9 * np.eye(7)[0], right, atol=1e-6)


def test_a_wav_gives_its_rate_and_its_carrier(tmp_path, rng):
    iq = rng.integers(-99, 99, (50, 2))
    wavfile.write(path := tmp_path / "baseband_433920000Hz_12-00-00.wav", 250_000, iq.astype("f4"))
    capture = open_capture(path)
    assert (capture.rate_hz, capture.carrier_hz) == (250e3, 433.92e6)
    assert_array_equal(capture[:, :][0], iq @ [1, 1j])
    with wave.open(str(path), "wb") as mono:
        mono.setparams((1, 2, 8000, 0, "NONE", ""))
        mono.writeframes(bytes(40))
    with pytest.raises(InputError, match="two channels"):
        open_capture(path)
