"""One rule for every table: by name, in a known unit, or not at all."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import hil
from hil.calibration import read_points
from hil.cli.common import log_units
from hil.files import units
from hil.files.captures import open_capture
from hil.files.inertial import read_imu
from hil.files.measurements import read_measurements
from hil.files.options import LogUnits
from hil.files.poses import read_poses
from hil.files.slots import read_slots
from hil.surfaces.push import read_profile
from radiotrack.errors import InputError
from radiotrack.rig.movers import Box

DEGREE, G = np.pi / 180, 9.80665
TIME = {"s": 1, "ms": 1e-3, "microseconds": 1e-6, "µs": 1e-6, "min": 60, "jiffies": 0.01}
LENGTH = {
    "m": 1, "mm": 1e-3, "centimetres": 0.01, "in": 0.0254, "feet": 0.3048, "km": 1e3, "links": 0.2,
}  # fmt: skip
ANGLE = {"rad": 1, "deg": DEGREE, "°": DEGREE, "mrad": 1e-3, "gon": np.pi / 200}
RATE = {
    "rad/s": 1,
    "dps": DEGREE,
    "mdps": DEGREE / 1e3,
    "°/sec": DEGREE,
    "rpm": 6 * DEGREE,
    "LSB": 0.3,
}
FORCE = {"m/s^2": 1, "m s^-2": 1, "m/s²": 1, "g": G, "mg": G / 1e3, "ft/s2": 0.3048, "counts": 0.9}
NONE = {"": 1}
ROWS = 12


def column(names, values, choices):
    """``names`` are those that should be understood; ``choices`` end in a unit that should not."""
    return names.split("|"), values, choices


def vector(names, values, choices, parts="xyz"):
    return [column(names.replace("#", p), v, choices) for p, v in zip(parts, values.T, strict=True)]


def clock(time_s):
    return column("time|t|timestamp|header.stamp", time_s, TIME)


def poses(rng):
    time_s, position_m = np.arange(ROWS) / 50, rng.normal(size=(ROWS, 3))
    turn = Rotation.random(ROWS, rng)
    columns = [clock(time_s), *vector("#|pos_#|p#|Position #|pose.position.#", position_m, LENGTH)]
    if rng.random() < 0.5:
        columns += vector("q#|quat_#|orientation.#", turn.as_quat(), NONE, "xyzw")
    else:
        columns += vector("#|#_angle", turn.as_euler("ZYX"), ANGLE, ["yaw", "pitch", "roll"])

    def read(path):
        log = read_poses(path)
        unknown = np.isnan(log.quaternion_xyzw).all()  # and said to be
        found = turn if unknown else Rotation.from_quat(log.quaternion_xyzw)
        return np.column_stack([log.time_s, log.position_m, found.as_rotvec()])

    return columns, read, np.column_stack([time_s, position_m, turn.as_rotvec()])


def inertial(rng):
    right = np.column_stack([np.arange(ROWS) / 50, rng.normal(size=(ROWS, 6)) + G * np.eye(6)[5]])
    rates = vector("g#|gyro_#|Gyroscope #|angular_velocity.#|w_RS_S_#", right[:, 1:4], RATE)
    forces = vector("a#|Acc#|accel_#|linear_acceleration.#", right[:, 4:], FORCE)
    return [clock(right[:, 0]), *rates, *forces], read_imu, right


def measurements(rng):
    right = np.column_stack([np.arange(ROWS) / 50, rng.uniform(0.1, 1, (ROWS, 5))])
    keys = "range_m", "range_std_m", "range_rate_mps", "delay_s", "azimuth_rad"
    names = "range|distance", "range_std|sigma_range", "range_rate", "delay|tof", "azimuth|az"
    kinds = LENGTH, LENGTH, {"mps": 1, "km/h": 1 / 3.6, "mach": 340}, TIME, ANGLE

    def read(path):
        table = read_measurements(path)
        found = (table.columns.get(k, e) for k, e in zip(keys, right.T[1:], strict=True))
        return np.column_stack([table.time_s, *found])

    return [clock(right[:, 0]), *map(column, names, right.T[1:], kinds)], read, right


def points(rng):
    right = rng.normal(size=(ROWS, 3))
    return vector("#|pos_#", right, LENGTH), read_points, right


def samples(rng):
    right = rng.normal(size=ROWS) + 1j * rng.normal(size=ROWS)
    parts = [column("I|real|In-phase", right.real, NONE), column("Q|imag|Im", right.imag, NONE)]
    if rng.random() < 0.5:
        parts = [
            column("magnitude|abs", np.abs(right), NONE),
            column("phase|arg", np.angle(right), ANGLE),
        ]
    return parts, lambda path: open_capture(path)[:, :][0], right


def small_rig():
    rig = hil.load_scenario("bench").rig
    surfaces = {k: each.model_copy(update={"shape": (3, 2)}) for k, each in rig.surfaces.items()}
    return rig.model_copy(update={"surfaces": surfaces})


RIG = small_rig()


def slots(rng):
    right = np.column_stack(
        [np.arange(ROWS) / 50, 3000 * np.arange(ROWS), rng.integers(0, 2, (ROWS, 12))]
    )
    names = [f"e{n}|{['left', 'right'][n // 6]}_{n % 6}|{n}|element {n + 1}" for n in range(12)]
    elements = [column(name, each, NONE) for name, each in zip(names, right.T[2:], strict=True)]

    def read(path):
        log = read_slots(path, RIG, LogUnits())
        return np.column_stack(
            [log.time_s, log.samples, *(e.real < 0 for e in log.profiles.values())]
        )

    return (
        [clock(right[:, 0]), column("sample|first_sample", right[:, 1], NONE), *elements],
        read,
        right,
    )


def saved(columns, rng, path):
    """Shuffled, renamed and rescaled. Returns whether every name and unit is a known one."""
    style, form = rng.integers(60), rng.choice(["{} [{}]", "{} ({})", "{}_{}", "{} in {}", "row"])
    known, cells = True, []
    for names, values, choices in columns:
        name, unit = names[style % len(names)], rng.choice(list(choices)[:-1] or [""])
        if rng.random() < 0.3 / len(columns):
            name, known = rng.choice(["foo", "Ost", "value", "ch1", ""]), False
        if len(choices) > 1 and rng.random() < 0.3 / len(columns):
            unit, known = list(choices)[-1], False
        label = [name, unit] if form == "row" else [form.format(name, unit) if unit else name]
        cells.append([*label, *(f"{each:.15g}" for each in values / choices[unit])])
    for name in rng.choice(
        ["x_std", "temperature", "vel_z", "mag_x", "rssi2", "gyro_bias_x"], 2, False
    ):
        if rng.random() < 0.3:
            cells.append([name, *[""] * (form == "row"), *map(str, rng.normal(size=ROWS))])
    delimiter, order = rng.choice([",", ";", "\t", ", "]), rng.permutation(len(cells))
    text = "\n".join(delimiter.join(row) for row in zip(*(cells[i] for i in order), strict=True))
    path.write_text(
        text.upper().replace("Μ", "U") if rng.random() < 0.2 and style % 4 != 1 else text, "utf-8"
    )
    return known


@pytest.mark.parametrize("table", [poses, inertial, measurements, points, samples, slots])
def test_shuffled_renamed_and_rescaled_columns_give_the_same_or_a_refusal(tmp_path, rng, table):
    path, refused = tmp_path / "table.csv", []
    for _ in range(60):
        columns, read, right = table(rng)
        known = saved(columns, rng, path)
        try:
            assert_allclose(read(path), right, rtol=0, atol=1e-9, err_msg=path.read_text("utf-8"))
        except InputError as error:
            refused.append((known, str(error), path.read_text("utf-8")[:300]))
    assert refused
    assert [each for each in refused if each[0] or "--columns" not in each[1]] == []


@pytest.mark.parametrize(
    ("text", "dimension", "scale"),
    [
        ("Millimeters", units.LENGTH, 1e-3),
        ("ms^-2", units.ACCELERATION, 1),
        ("m/s/s", units.ACCELERATION, 1),
        ("m_s2", units.ACCELERATION, 1),
        ("rad·s⁻¹", units.ANGULAR_RATE, 1),
        ("degrees per second", units.ANGULAR_RATE, DEGREE),
        ("knots", units.SPEED, 0.514444),
        ("kHz", units.FREQUENCY, 1e3),
        ("MHz", units.FREQUENCY, None),
        ("kg", units.ACCELERATION, None),
        ("1/s", units.ANGULAR_RATE, None),
        ("mm", units.TIME, None),
        ("0.1 mm", units.LENGTH, None),
        ("10ms", units.TIME, None),
    ],
)
def test_a_unit_is_understood_or_not(text, dimension, scale):
    assert units.parse_unit(text, dimension) == (scale and pytest.approx(scale))


@pytest.fixture
def written(tmp_path):
    def write(text, name="log.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "Zeit,Ost,Nord,Tiefe|0,1e3,2,-3|500,4e3,5,-6",
            "time=Zeit[ms],x=ost[mm],y=3[m],z=-Tiefe[m]",
        ),
        ("t,x,y,z|0,100,200,300|.5,400,500,600", "position=[cm],imu.time=9"),
        ("3 2 1 0|6 5 4 .5", "truth.time=4,x=3,y=2,z=1"),
        ("Units: cm|t,x,y,z|0,100,200,300|.5,400,500,600", ""),
        ("t (s) x (cm) y (m) z (m)|0 100 2 3|.5 400 5 6", ""),
        ("# my very first flight|0 1 2 3|.5 4 5 6", ""),
        ("t_rel,position[2],position[1],position[0]|0,3,2,1|.5,6,5,4", ""),
        ("# z, y, x, t|3 2 1 0|6 5 4 .5", ""),
        ("Frame rate: 120|frame,x,y,z|1,1,2,3|61,4,5,6", ""),
        ("gain,3,rate,2|t,x,y,z|0,1,2,3|.5,4,5,6", ""),
        (",t,x,y,z|0,0,1,2,3|1,.5,4,5,6", ""),
        ("stamp.sec,stamp.nanosec,x,y,z|7,750000000,1,2,3|8,250000000,4,5,6", ""),
        ("time;x;y;z|31.12.2026 23:59:59,75;1;2;3|01.01.2027 00:00:00,25;4;5;6", ""),
        ("time x y z|12/31/2026 11:59:59.5 AM 1 2 3|12/31/2026 12:00:00 PM 4 5 6", ""),
        ("time,x,y,z|2026-10-25T02:59:59.5+02:00,1,2,3|2026-10-25T01:00:00Z,4,5,6", ""),
        ("time,x,y,z|23:59:59.75,1,2,3|00:00:00.25,4,5,6", ""),
        ("t,cart_x,cart_y,cart_z,rx_x,rx_y,rx_z|0,1,2,3,0,0,0|.5,4,5,6,0,0,0", ""),
        ("t,body,x,y,z|0,a,0,0,0|0,cart,1,2,3|.5,a,0,0,0|.5,cart,4,5,6", ""),
    ],
)
def test_the_same_two_poses(written, text, options):
    log = read_poses(written(text), log_units(columns=[options] if options else None), "cart")
    assert_allclose(np.diff(log.time_s), 0.5)
    assert_allclose(log.position_m, [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,x,y,z|0,1,2,3,4,5,6,7|.5,4,5,6,4,5,6,7", "does not fit.*--columns"),
        ("t,x,y,z,qw|0,1,2,3|.5,4,5,6", "does not fit.*--columns"),
        ("t,x,y,z,x|0,1,2,3,4|.5,4,5,6,7", "both.*--columns"),
        ("t,x [mm],y,z|0,1,2,3|.5,4,5,6", "no unit.*--columns"),
        ("t,x,y,anchor_z|0,1,2,3|.5,4,5,6", "belong.*--columns"),
        ("t,latitude,longitude,altitude|0,1,2,3|.5,4,5,6", "--columns"),
        ("frame,x,y,z|0,1,2,3|5,4,5,6", "--frame-rate"),
        ("t,x,y,z|01/02/2026 10:00:00,1,2,3|01/02/2026 10:00:01,4,5,6", "day or its month"),
        ("t,x,y,z|0,1,2,3|0,2,2,3|0,3,2,3|.5,4,5,6|.5,5,5,6", "stands still"),
        ('t,x,y,z|0.0,"2,500",2,3|0.5,"2,600",5,6', "comma"),
        ('t_ms,x_mm,y_mm,z_mm|0,"2,500",2,3|500,"2,600",5,6', "thousands"),
        ("t_ms;x_mm;y_mm;z_mm|0;2.500;2;3|500;2.600;5;6", "thousands"),
        ("t,x,y,z|0,2500,0,1200|.5,2500,0,1200", "outside.*--columns"),
        ("t,x,y,z|0,2,1.2,-0.5|.5,2,1.2,-0.5", "--up"),
    ],
)
def test_what_is_unclear_is_refused(written, text, cause):
    with pytest.raises(InputError, match=cause):
        read_poses(written(text), region=Box(min_m=(1, -1, 1), max_m=(3, 1, 2)))


def test_a_level_log_takes_the_height_that_the_rig_fixes(written):
    floor = Box(min_m=(0, 0, 0.4), max_m=(9, 9, 0.4))
    assert_allclose(
        read_poses(written("t,y,x|0,1,2|.5,1,3"), region=floor).position_m[1], [3, 1, 0.4]
    )


def test_y_up_turns_the_body_with_the_world(written):
    row = " ".join(map(str, [1, 2, 3, *Rotation.from_euler("y", 0.3).as_quat()]))
    log = read_poses(written(f"0 {row}|.1 {row}", "a.tum"), LogUnits(up="y"))
    assert_allclose(log.position_m[0], [1, -3, 2])
    assert_allclose(Rotation.from_quat(log.quaternion_xyzw[0]).as_rotvec(), [0, 0, 0.3])


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2,3|1,0,0,0|1,1,0,1",
        "row,c0,c1,c2,c3|0,1,0,0,0|1,1,1,0,1",
        ",3,2,1,0|0,0,0,0,1|1,1,0,1,1",
        ",a,b,c,d|0,1,0,0,0|1,1,1,0,1",
        ",,1,0,0,0|,,1,1,0,1",
    ],
)
def test_the_same_profile(written, text):
    assert_array_equal(read_profile(written(text)), [[1, 0, 0, 0], [1, 1, 0, 1]])


def test_a_slot_log_sorted_as_text_goes_by_name(written, rng):
    rig, states = hil.load_scenario("bench").rig, rng.integers(0, 2, (8, 512))
    order = sorted(range(512), key=str)
    rows = [[f"e{n}" for n in order], *states[:, order].astype(str)]
    log = read_slots(written("|".join(map(",".join, rows))), rig, LogUnits())
    assert_array_equal(np.hstack([each.real < 0 for each in log.profiles.values()]), states)


@pytest.mark.parametrize(
    "text",
    [
        " (1.0e+00+2.0e+00j)| (-3.0e+00+-5.0e-01j)|0",
        "1 + 2i   -3 - 0.5i   0 + 0i",
        "1+2i,-3-0.5i,0",
        "t;rx|0;1+2i|1;-3-0,5i|2;0+0i",
        ",0,1|0,1,2|1,-3,-.5|2,0,0",
        "0,1|1.0,2.0|-3.0,-0.5|0.0,0.0",
    ],
)
def test_the_same_three_samples(written, text):
    assert_allclose(open_capture(written(text))[:, :], [[1 + 2j, -3 - 0.5j, 0]])
