"""The made-up files in ``cases/``, each of a kind that labs have, against their right results."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sgp4 import omm
from sgp4.api import Satrec

import hil
from hil.files.captures import open_capture
from hil.files.inertial import read_imu
from hil.files.omm import as_two_lines
from hil.files.poses import read_poses
from hil.surfaces.push import read_profile
from radiotrack.errors import InputError
from radiotrack.geometry.tle import parse_elements

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def imported(program, bench_run):
    def call(name, *options, status=0):
        shutil.copy(bench_run[1], "run.h5")
        done = program(
            "import", "run.h5", "--force", "--truth", CASES / name, *options, status=status
        )
        if status:
            return done.err
        with hil.Recording("run.h5") as recording:
            truth = recording.truth[:11]
        return truth.time_s, truth.position_m[:, 0], truth.quaternion_xyzw[:, 0]

    return call


@pytest.mark.parametrize(
    "name", ["motive.csv", "vicon.csv", "rostopic.csv", "datetime.csv", "repeated_time.tum"]
)
def test_a_moving_truth(imported, name):
    start = {"rostopic.csv": 1797833000, "datetime.csv": 1797832800}.get(name, 0)
    time_s, position_m, quaternions = imported("truth_" + name, "--truth-start", start)
    assert_allclose(
        position_m, np.outer(time_s, [0.2, 0.1, 0]) + np.array([2.5, -0.4, 1.2]), atol=1e-6
    )
    if name == "datetime.csv":
        assert np.isnan(quaternions).all()
        return
    turn = Rotation.from_euler(
        "ZYX", np.outer(time_s, [10, 0, 0]) + np.array([150, 5, -3]), degrees=True
    )
    assert (turn.inv() * Rotation.from_quat(quaternions)).magnitude().max() < 1e-5


def test_a_truth_at_rest(imported):
    assert_allclose(imported("truth_millimeters.csv")[1], [[2.5, -0.4, 1.2]] * 11)
    assert "--height" in imported("truth_xy_yaw.csv", status=2)
    _, position_m, turn = imported("truth_xy_yaw.csv", "--height", "1.2m", "--angle-unit", "rad")
    assert_allclose(position_m, [[2.5, -0.4, 1.2]] * 11)
    assert_allclose(Rotation.from_quat(turn).as_rotvec(), [[0, 0, 2.6]] * 11)


def test_a_missing_column_is_refused(imported):
    assert "7 columns with no header" in imported("truth_seven_columns.tum", status=2)
    by_hand = imported("truth_seven_columns.tum", "--columns", "time=1,x=2,y=3", "--height", 1.2)
    assert_allclose(by_hand[1][:, 0], 2.5 + 0.2 * by_hand[0])


@pytest.mark.parametrize(
    ("name", "columns"),
    [("mg_mdps", None), ("rostopic", None), ("g_unlabelled", {"accel": "[g]"})],
)
def test_an_imu_log(name, columns):
    samples = read_imu(CASES / f"imu_{name}.csv", hil.LogUnits(columns=columns))
    assert_allclose(samples[:, 0] - samples[0, 0], np.arange(60) / 100, atol=1e-6)
    assert_allclose(samples[:, 1:], [[0.01, -0.02, 0.03, 0.1, 0.2, 9.81]] * 60, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"), [("g_unlabelled", "accel=[g]"), ("phyphox_no_gravity", "taken out")]
)
def test_wrong_gravity_names_its_cause(program, name, cause):
    log = CASES / f"imu_{name}.csv"
    message = program("run", "bench", "--set", "imu={}", "--imu", log, status=2).err
    assert cause in message
    assert "--columns" in message


@pytest.mark.parametrize(
    "name", ["magnitude_phase.csv", "matlab_complex.csv", "time_i_q.csv", "sdrsharp.wav"]
)
def test_a_capture(program, name):
    rate = () if name in ("time_i_q.csv", "sdrsharp.wav") else ("--rate", "2M")
    found = program(
        "sound", CASES / f"iq_{name}", "--waveform", CASES / "pilot.npy", *rate, "--json"
    )
    assert found.json["cfo_hz"] == pytest.approx(1000, abs=10)
    first, second = found.json["paths"]
    assert second["delay_s"] - first["delay_s"] == pytest.approx(2e-6, abs=2e-8)
    assert second["gain_db"] - first["gain_db"] == pytest.approx(-6, abs=0.2)


@pytest.mark.parametrize("name", sorted(p.name for p in CASES.iterdir() if p.suffix != ".npy"))
def test_a_mangled_case_is_read_or_refused(tmp_path, rng, name):
    readers = {"tru": read_poses, "imu": read_imu, "iq_": open_capture, "pro": read_profile}
    read, refused = readers.get(name[:3], as_two_lines), 0
    content = b"".join((CASES / name).read_bytes().splitlines(keepends=True)[:12])
    for _ in range(20):
        at, cut = rng.integers(min(len(content), 600)), rng.choice([0, 1, 5, 40, 10**6])
        inserted = bytes(
            rng.choice(list(b'0123456789,,;.-e\n\n\t" #:[(j'), rng.integers(4)).tolist()
        )
        (tmp_path / name).write_bytes(content[:at] + inserted + content[at + cut :])
        try:
            read(tmp_path / name)
        except InputError:
            refused += 1
    assert refused


def test_a_profile_with_an_index():
    assert_array_equal(read_profile(CASES / "profile_pandas.csv"), [[1, 0, 1, 0], [0, 1, 0, 1]] * 2)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_orbits_as_omm(tmp_path, form):
    path = CASES / "celestrak_omm.csv"
    (record,) = csv.DictReader(path.read_text().splitlines())
    if form == "json":
        unlisted = record | {"NORAD_CAT_ID": 799_500_001, "MEAN_ANOMALY": 12.5}
        (path := tmp_path / "sky.json").write_text(json.dumps([record, unlisted]))
    changes = {"sky.tle": str(path), "sky.start": "2025-11-25T13:00:00"}
    sets = parse_elements(hil.load_scenario("leo", changes).rig.sky.elements)
    assert len(sets) == 1 + (form == "json")
    omm.initialize(theirs := Satrec(), record)
    ours = Satrec.twoline2rv(sets[0].first, sets[0].second)
    assert_allclose(ours.sgp4(2461005.0, 0.3)[1], theirs.sgp4(2461005.0, 0.3)[1], rtol=0, atol=1e-3)
    with pytest.raises(InputError, match="record 1: elements of 2025-11-25"):
        hil.load_scenario("leo", changes | {"sky.start": "2026-11-25T13:00:00"})


def test_an_option_that_can_have_no_effect_is_named(program, bench_run, caplog):
    shutil.copy(bench_run[1], "run.h5")
    truth = CASES / "truth_motive.csv"
    program("import", "run.h5", "--force", "--truth", truth, "--set", "timing.slots=2")
    assert "--set has no effect without --scenario" in caplog.text
