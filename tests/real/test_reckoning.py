"""``track`` with a motion sensor's log, whose mounting, heading and biases it is not told."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from radiotrack.errors import InputError
from tests.real.kits import distances_m, long_rows, rig_of, rmse_m, tracked, write

TIME_S, SAMPLES_S = np.arange(100) / 5, np.arange(1001) / 50
RANGES = "time_s,transmitter,range_m"
RATES = "time_s,gx[rad/s],gy[rad/s],gz[rad/s]"


def eight(time_s, order=0):
    """A figure of eight as complex numbers, or one of its derivatives."""
    x, y = (size * rate**order * np.sin(rate * time_s + order * np.pi / 2)
            for size, rate in ((2, 0.5), (1.2, 1.0)))  # fmt: skip
    return x - 1j * y + (order == 0) * (3 + 2.5j)


def sensor_log(folder, kind, mounting=(0, 0, 0), until_s=np.inf, ahead_s=0.0):
    """Each sample is for the middle of the time since the one before. The gyroscope is biased."""
    velocity, force = (eight(SAMPLES_S - 0.01, order) for order in (1, 2))
    rate = np.outer((force / velocity).imag + 0.008, [0, 0, 1])
    linear, names = np.outer(1.02 * abs(velocity), [1, 0, 0]), "vx[m/s],vy[m/s],vz[m/s]"
    if kind == "inertial":
        force, names = force * abs(velocity) / velocity, "ax[m/s^2],ay[m/s^2],az[m/s^2]"
        linear = np.column_stack([force.real + 0.1, force.imag - 0.1, 9.81 + 0 * SAMPLES_S])
    back = Rotation.from_euler("ZYX", mounting, degrees=True).inv()
    rows = np.column_stack([SAMPLES_S + ahead_s, back.apply(rate), back.apply(linear)])
    return write(folder / "imu.csv", f"{RATES},{names}", rows[until_s > SAMPLES_S])


@pytest.fixture
def drive(tmp_path, rng):
    true_m = np.column_stack([eight(TIME_S).real, eight(TIME_S).imag, np.ones(100)])
    rows = long_rows(TIME_S, rng.normal(distances_m(true_m), 0.3))
    return lambda rig=None, **options: tracked(
        tmp_path, rig or rig_of(), RANGES, rows, TIME_S, true_m, **options
    )


@pytest.mark.parametrize(
    ("kind", "mounting"),
    [("odometry", (135, 0, 0)), ("inertial", (0, 0, 0)), ("inertial", (-100, 40, 180))],
)
def test_a_sensor_helps_however_it_is_mounted(tmp_path, drive, kind, mounting):
    result = drive(imu=sensor_log(tmp_path, kind, mounting))
    assert rmse_m(result, 5) < 0.85 * rmse_m(drive(), 5)
    assert result.summary()["misleading_fraction"] == 0
    heading = Rotation.from_euler("z", np.angle(eight(TIME_S[-1], 1)))
    true = heading * Rotation.from_euler("ZYX", mounting, degrees=True)
    found = Rotation.from_quat(result.track.quaternion_xyzw[-1, 0])
    assert np.degrees((true.inv() * found).magnitude()) < 8
    assert np.ptp(result.track.position_m[:, 0, 2]) < 1e-6


def test_a_guess_of_the_place_alone_says_nothing_of_the_heading(tmp_path, drive):
    rig = rig_of()
    rig["movers"]["cart"]["guess"] = {"position_m": [3, 2.5, 1], "position_std_m": 0.2}
    result = drive(rig, imu=sensor_log(tmp_path, "odometry", (-130, 0, 0)))
    assert rmse_m(result) < rmse_m(drive(rig))
    assert result.summary()["misleading_fraction"] == 0


def test_the_track_goes_on_when_the_sensors_log_ends(tmp_path, drive, caplog):
    result = drive(imu=sensor_log(tmp_path, "odometry", until_s=8))
    assert rmse_m(result, 8) < 1.3 * rmse_m(drive(), 8)
    assert "imu.csv has no samples for" in caplog.text


def test_a_sensor_on_another_clock_is_refused(tmp_path, drive):
    with pytest.raises(InputError, match="one clock"):
        drive(imu=sensor_log(tmp_path, "odometry", ahead_s=1e3))


def test_a_sensor_with_no_log_is_warned_of(drive, caplog):
    drive(rig_of() | {"imu": {}})
    assert "rig.imu is not used: give the log of its samples with --imu" in caplog.text
