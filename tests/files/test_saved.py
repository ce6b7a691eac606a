"""The made-up files in ``saved/``, and bags, as other programs save them."""

import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from hil.files.captures import open_capture
from hil.files.inertial import read_imu
from hil.files.measurements import read_measurements
from hil.files.omm import as_two_lines
from hil.files.poses import read_poses
from hil.scenarios import load_scenario
from radiotrack.errors import InputError
from radiotrack.geometry.tle import parse_elements
from radiotrack.rig.origin import Origin

SAVED = Path(__file__).with_name("saved")


def test_helical_angles_go_past_half_a_turn():
    turns = Rotation.from_quat(read_poses(SAVED / "vicon_helical_past_180.csv").quaternion_xyzw)
    yaw_deg = turns.as_euler("ZYX", degrees=True)[:, 0] % 360
    assert_allclose(yaw_deg, np.linspace(170, 189.833, 120), atol=2e-3)


@pytest.mark.parametrize("name", ["running", "uncalibrated"])
def test_sensor_logger_s_force_has_gravity_in_it(name):
    force = read_imu(SAVED / f"sensor_logger_{name}")[:, 4:]
    assert_allclose(force.mean(0), [0, 0, 9.81], atol=0.1)


def test_a_run_with_no_gravity_is_refused_however_it_shakes(tmp_path):
    folder = shutil.copytree(SAVED / "sensor_logger_running", tmp_path / "run")
    (folder / "Gravity.csv").unlink()
    with pytest.raises(InputError, match="gravity has been taken out"):
        read_imu(folder)


def test_a_capture_ends_where_it_retunes(caplog):
    capture = open_capture(SAVED / "retuned.sigmf-meta")
    assert (capture.shape, capture.carrier_hz) == ((1, 512), 915e6)
    assert "retunes at sample 512" in caplog.text


def test_packed_sigmf(tmp_path):
    shutil.unpack_archive(SAVED / "packed.sigmf.gz", tmp_path / "a", "gztar", filter="data")
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for each in (tmp_path / "a").rglob("*.sigmf-*"):
            archive.write(each, each.name)
    samples = np.fromfile(next((tmp_path / "a").rglob("*.sigmf-data")), "<c8")
    for path in (SAVED / "packed.sigmf.gz", tmp_path / "a.sigmf.zip"):
        capture = open_capture(path)
        assert (capture.shape, capture.rate_hz) == ((1, 16 * 256), 1e6)
        assert_array_equal(capture[:, :][0], samples)
    (tmp_path / "b.sigmf.gz").write_bytes((SAVED / "packed.sigmf.gz").read_bytes()[:9000])
    with pytest.raises(InputError, match="cut short"):
        open_capture(tmp_path / "b.sigmf.gz")


def test_omm_as_xml_and_as_kvn(tmp_path):
    text = as_two_lines(SAVED / "omm.xml")[0]
    (satellite,) = parse_elements(text)
    assert satellite.second.split()[1:4] == ["99999", "53.0000", "10.0000"]
    pairs = re.findall(r"<(\w+)>([^<]+)</", (SAVED / "omm.xml").read_text())
    lines = [f"{key} = {value}" for key, value in [("CCSDS_OMM_VERS", 2.0), *pairs]]
    (tmp_path / "a.kvn").write_text("\n".join(lines))
    assert as_two_lines(tmp_path / "a.kvn")[0] == text


STORE = get_typestore(Stores.LATEST)
for name, text in {
    "Reading": "string anchor_id\nfloat64 distance",
    "Readings": "std_msgs/Header header\nReading[] readings",
    "Lists": "std_msgs/Header header\nstring[] ids\nfloat64[] ranges\nfloat64[9] covariance",
}.items():
    STORE.register(get_types_from_msg(text, f"kit/msg/{name}"))
MAKE = {name.rpartition("/")[2]: kind for name, kind in STORE.types.items()}


def header(second, frame=""):
    return MAKE["Header"](STORE.types["builtin_interfaces/msg/Time"](100 + second, 0), frame)


def bag(path, messages):
    with rosbag2.Writer(path, version=8) as writer:
        ends = {}
        for number, (topic, message) in enumerate(messages):
            kind = message.__msgtype__
            if topic not in ends:
                ends[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(ends[topic], 10**12 + number, STORE.serialize_cdr(message, kind))
    return path


def test_tf_is_followed_to_its_root(tmp_path, caplog):
    def transform(second, parent, child, x_m, yaw_deg=0):
        turn = MAKE["Quaternion"](*Rotation.from_euler("z", yaw_deg, degrees=True).as_quat())
        moved = MAKE["Transform"](MAKE["Vector3"](x_m, 0, 0), turn)
        return MAKE["TFMessage"]([MAKE["TransformStamped"](header(second, parent), child, moved)])

    messages = [("/tf_static", transform(0, "base_link", "mast", 0.5))]
    messages += [("/tf", transform(n, "map", "odom", 9.0 + n, 90)) for n in (0, 2)]
    messages += [("/tf", transform(n, "odom", "base_link", float(n))) for n in range(3)]
    path = bag(tmp_path / "nav", messages)
    poses = read_poses(f"{path}:/tf/base_link")
    assert_allclose(poses.position_m, [[9, 0, 0], [10, 1, 0], [11, 2, 0]], atol=1e-9)
    assert_allclose(Rotation.from_quat(poses.quaternion_xyzw).as_rotvec(degrees=True)[:, 2], 90)
    assert "from odom up to map" in caplog.text
    assert_allclose(read_poses(path, mover="mast").position_m[:, 1], [0.5, 1.5, 2.5])


def test_a_bag_s_fixes_are_a_truth(tmp_path):
    def fix(n):
        status = MAKE["NavSatStatus"](-(n == 1), 1)
        return "/fix", MAKE["NavSatFix"](header(n), status, 50.0, 8.0, 100.0 + n, np.zeros(9), 0)

    origin = Origin(latitude_deg=50, longitude_deg=8, height_m=100)
    poses = read_poses(bag(tmp_path / "gps", map(fix, range(3))), origin=origin)
    assert_allclose(poses.position_m, [[0, 0, 0], [0, 0, 2]], atol=1e-6)


def test_a_bag_s_ranges_in_each_form(tmp_path):
    rig, messages = load_scenario(SAVED.with_name("logs") / "room.toml").rig, []
    for n in range(3):
        ranges = {"a1": 1.0 + n, "a2": 4.0 + n}
        readings = [MAKE["Reading"](*each) for each in ranges.items()]
        lists = list(ranges), np.array([*ranges.values()]), np.zeros(9)
        messages += [("/nested", MAKE["Readings"](header(n), readings))]
        messages += [("/lists", MAKE["Lists"](header(n), *lists))]
        for name, range_m in ranges.items():
            message = MAKE["Range"](header(n, f"uwb_{name}"), 0, 0.0, 0.0, 99.0, range_m, 0.0)
            messages += [("/plain", message)]
    path = bag(tmp_path / "uwb", messages)
    alone = bag(tmp_path / "one", [e for e in messages if e[0] == "/lists"])
    for source in (f"{path}:/nested", f"{path}:/lists", f"{path}:plain", alone):
        table = read_measurements(source, rig=rig)
        assert_array_equal(table.time_s, [100, 100, 101, 101, 102, 102])
        assert list(table.transmitter) == ["a1", "a2"] * 3
        assert_array_equal(table.columns["range_m"], [1, 4, 2, 5, 3, 6])
    with pytest.raises(InputError, match="name the topic"):
        read_measurements(path, rig=rig)
