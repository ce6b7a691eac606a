import contextlib
import threading

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import hil
from hil.devices.imu import open_imu
from hil.files.inertial import read_imu
from hil.files.options import LogUnits
from hil.files.poses import read_poses
from radiotrack.errors import InputError, JobError

IMU = np.column_stack(
    [1.7e9 + np.arange(6) / 100, np.random.default_rng(0).normal(size=(6, 6)) + 9.8 * np.eye(6)[5]]
).round(6)
NAMES = "time [s],gx [rad/s],gy [rad/s],gz [rad/s],ax,ay,az"


def table(header, rows):
    return "\n".join([header, *(",".join(map(repr, row)) for row in rows.tolist())]) + "\n"


PLAIN = table(NAMES, IMU)
SAVED = {
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with crlf": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "tabs and capitals": PLAIN.replace(",", "\t").upper().encode(),
    "title and blank rows": ("Flight 2026\n\n" + PLAIN.replace("\n", "\n,,,,,,\n")).encode(),
    "no header": PLAIN.partition("\n")[2].encode(),
    "force first": table("", IMU[:, [0, 4, 5, 6, 1, 2, 3]]).encode(),
    "other order": table(
        "acc_x,acc_y,acc_z,t,gyro_x,gyro_y,gyro_z", IMU[:, [4, 5, 6, 0, 1, 2, 3]]
    ).encode(),
    "nanoseconds": table(NAMES.replace(" [s]", ""), IMU * [1e9, *[1] * 6]).encode(),
    "degrees and g": table(
        "t (ms),wx (°/s),wy (°/s),wz (°/s),ax (g),ay (g),az (g)",
        IMU * [1e3, *[180 / np.pi] * 3, *[1 / 9.80665] * 3],
    ).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_an_imu_log_is_the_same_however_it_was_saved(tmp_path, form):
    (path := tmp_path / "vol d'été.CSV").write_bytes(SAVED[form])
    assert_allclose(read_imu(path), IMU, rtol=0, atol=1e-6)


def test_the_real_flight_is_read(real_data):
    imu, poses = read_imu(real_data / "euroc/imu.csv"), read_poses(real_data / "euroc/truth.tum")
    assert_allclose(imu[:, 0], poses.time_s, rtol=0, atol=2e-5)
    upwards = Rotation.from_quat(poses.quaternion_xyzw).apply(imu[:, 4:]).mean(0)
    assert_allclose(upwards, [0, 0, 9.81], atol=0.15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("", IMU * [1, 57, 57, 57, 1, 1, 1]), "--angle-unit"),
        (table("", np.column_stack([5 * np.arange(6), IMU[:, 1:]])), "--time-unit"),
        (table(NAMES, IMU[[0, 2, 1]]), "line 4: time runs backwards"),
        (PLAIN.replace(repr(float(IMU[2, 3])), "nan"), "line 4, column 4"),
        (PLAIN[:-30], "line 7"),
        (table("a,b", IMU[:, :2]), "three rates"),
        ("", "empty"),
        ("\x89PNG\x00\x01", "not a text file"),
    ],
)
def test_a_bad_or_unclear_log_is_refused_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "imu.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_imu(path)


def test_orientations_are_read_in_each_convention(tmp_path):
    angles = np.array([[0.3, -0.2, 0.1], [1.0, 0.5, -0.4]])
    turn, start = Rotation.from_euler("ZYX", angles).as_quat(), [[0.0, 1, 2, 3], [0.5, 4, 5, 6]]
    forms = {
        "a.tum": ("", turn, {}),
        "b.csv": ("time,x,y,z,qw,qx,qy,qz", turn[:, [3, 0, 1, 2]], {}),
        "c.csv": ("", turn[:, [3, 0, 1, 2]], {"quaternion_order": "wxyz"}),
        "d.csv": ("t,px,py,pz,roll_deg,pitch_deg,yaw_deg", np.degrees(angles[:, ::-1]), {}),
        "e.csv": ("t,x,y,z,yaw,pitch,roll", angles, {"angle_unit": "rad"}),
    }
    for name, (header, values, units) in forms.items():
        (path := tmp_path / name).write_text(table(header, np.hstack([start, values])))
        assert_allclose(
            np.column_stack(read_poses(path, LogUnits(**units))), np.hstack([start, turn])
        )
        for key in units:
            with pytest.raises(InputError, match=key.replace("_", "-")):
                read_poses(path)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, len(PLAIN)), st.integers(0, 30), st.text('0123456789,;.-e\n\t" #xµ', max_size=8)
)
def test_a_mangled_log_is_read_or_refused(tmp_path_factory, at, cut, inserted):
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(PLAIN[:at] + inserted + PLAIN[at + cut :], "utf-8")
    for read in (read_imu, lambda path: read_poses(path).position_m):
        with contextlib.suppress(InputError):
            assert np.isfinite(read(path)).all()


def test_a_stream_is_put_on_the_runs_clock():
    with zmq.Context.instance().socket(zmq.PUSH) as sensor:
        sensor.linger, sensor.sndtimeo = 0, 20_000
        address = f"tcp://127.0.0.1:{sensor.bind_to_random_port('tcp://127.0.0.1')}"
        with open_imu(address) as read:
            (sender := threading.Thread(target=sensor.send, args=[IMU.tobytes()])).start()
            samples = read(2.0)
            sender.join()
            assert_allclose(samples[:, 0], 1.95 + np.arange(6) / 100, atol=1e-6)
            assert_allclose(samples[:, 1:], IMU[:, 1:])
            sensor.send(b"seven")
            with pytest.raises(JobError, match="seven finite"):
                read(9.0)


def test_the_bench_takes_its_imu_from_a_file(tmp_path):
    how = {"epochs": 12, "overrides": {"imu": {}}, "wiring": hil.Wiring(in_process=True)}
    parts = [np.zeros((1, 7))]
    first = hil.run("bench", observers=[lambda step, _: parts.append(step.epoch.imu)], **how)
    (path := tmp_path / "imu.csv").write_text(table(NAMES, np.vstack(parts)))
    again = hil.run("bench", imu=path, **how)
    assert np.isfinite(first.track.position_m[-1]).all()
    assert_allclose(again.track.position_m, first.track.position_m, atol=1e-9)
    with pytest.raises(JobError, match="ends after"):
        hil.run("bench", imu=path, **how | {"epochs": 30})
    with pytest.raises(InputError, match=r"\[rig.imu\]"):
        hil.run("bench", imu=path)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#NAME?"])
def test_a_spreadsheet_s_error_is_no_comment(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"#T,X,Y,Z\n0,1,2,3\n{cell},1,2,3\n# a remark\n0.2,1,2,3\n")
    with pytest.raises(InputError, match="line 3, column 1"):
        read_poses(tmp_path / "a.csv")


def test_a_comment_in_capitals_is_still_one(tmp_path):
    (tmp_path / "a.csv").write_text("t,x,y,z\n0,1,2,3\n#LOST!\n0.2,4,5,6\n")
    assert_allclose(read_poses(tmp_path / "a.csv").position_m, [[1, 2, 3], [4, 5, 6]])
