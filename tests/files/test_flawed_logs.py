"""Made-up logs in ``logs/`` with everyday flaws, and others of each kind, against a clean one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hil
from hil.files.channels import channels_of
from hil.files.inertial import read_imu
from hil.files.measurement_logs import read_tables
from hil.files.options import LogUnits
from hil.files.poses import read_poses
from hil.scenarios import load_scenario
from radiotrack.errors import InputError

LOGS = Path(__file__).with_name("logs")
ROOM = LOGS / "room.toml"
RIG = load_scenario(ROOM).rig
HEADER, *LINES = (LOGS / "clean.csv").read_text().splitlines()
TIME_S, RANGE_M = np.loadtxt(LINES, delimiter=",", usecols=(0, 2)).T
NAMES = np.array([line.split(",")[1] for line in LINES])
EVERY = np.arange(len(LINES))


def read(*paths, rig=RIG, **units):
    return read_tables(paths, LogUnits(**units), rig)


@pytest.fixture
def log(tmp_path):
    def write(*columns, header=HEADER, name="log.csv"):
        rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / name).write_text("\n".join([header, *rows, ""]))
        return tmp_path / name

    return write


def assert_clean(table, rows=EVERY, zero_s=0.0):
    kept = np.isfinite(table.columns["range_m"])
    assert_allclose(table.time_s[kept] - zero_s, TIME_S[rows], atol=1e-6)
    assert_array_equal(table.transmitter[kept], NAMES[rows])
    assert_allclose(table.columns["range_m"][kept], RANGE_M[rows])


@pytest.mark.parametrize(
    ("name", "rows", "said"),
    [
        ("clean", EVERY, None),
        ("anchor_id", EVERY, None),
        ("last_line_cut", EVERY, "1 line left out for too few or too many cells (line 322)"),
        ("unlisted_anchor", EVERY, "does not list 'a5' (line 322)"),
        ("frozen_after_8s", EVERY[:129], "191 lines with a reading that only repeats"),
        (
            "zero_for_no_reading",
            np.r_[:129, 192:320],
            "no reading, taken as empty (first at line 131",
        ),
    ],
)
def test_a_flaw_costs_its_rows_and_one_warning(caplog, name, rows, said):
    assert_clean(read(LOGS / f"{name}.csv"), rows)
    assert [said in each for each in caplog.messages] == [True] * bool(said)


def test_each_row_ten_times_counts_once(log, caplog):
    assert_clean(read(log(np.repeat(LINES, 10))))
    assert "2880 lines left out as a copy of another (first at line 3)" in caplog.text
    assert_clean(read(log(LINES + LINES[-50:])))


def test_a_reading_that_is_polled_three_times_counts_once(log):
    time_s = np.add.outer(TIME_S, [0, 0.01, 0.02]).ravel()
    assert_clean(read(log(time_s, NAMES.repeat(3), RANGE_M.repeat(3))))


def test_whole_decibels_repeat_by_chance_until_they_freeze(log, rng, caplog):
    rss = np.round(rng.normal(-70, 1.5, 320))
    header = "time_s,transmitter,rss_dbm"
    assert_array_equal(read(log(TIME_S, NAMES, rss, header=header)).columns["rss_dbm"], rss)
    assert not caplog.messages
    rss[200:] = -80
    frozen = read(log(TIME_S, NAMES, rss, header=header)).columns["rss_dbm"]
    assert_array_equal(np.isnan(frozen), EVERY >= 204)


def test_a_tdoa_may_be_zero_or_negative_but_needs_a_listed_reference(log, rng):
    tdoa_m, others = np.r_[0, -1, rng.normal(0, 2, 318)], np.char.upper(np.roll(NAMES, 1))
    others[9] = "a9"
    table = read(log(TIME_S, NAMES, others, tdoa_m, header="time_s,tx,reference,tdoa_m"))
    assert_array_equal(table.columns["tdoa_m"], np.delete(tdoa_m, 9))
    assert_array_equal(table.reference, np.delete(np.roll(NAMES, 1), 9))


@pytest.mark.parametrize(
    "bad",
    ["1.25,a1,N/A", "1.25,a1,-1", "1.25,a1,65535", "1.25,a1,4.1x", "?,a1,4", "1.25,,4", "boot: ok",
     "1.25,a1,4,1.3,a2,5", "1.25,a1,\0\0\0", "9e8,a1,4.2", "-500,a1,4.2"],
)  # fmt: skip
def test_a_bad_row_costs_that_row(log, caplog, bad):
    assert_clean(read(log([*LINES[:20], bad, *LINES[21:]])), np.delete(EVERY, 20))
    assert ["(line 22)" in each for each in caplog.messages] == [True]


def test_a_last_number_that_is_cut_short_is_not_believed(tmp_path):
    (path := tmp_path / "log.csv").write_text("\n".join([HEADER, *LINES]))
    assert_clean(read(path))
    path.write_text(path.read_text()[:-3])
    assert_clean(read(path), EVERY[:-1])


def test_a_log_that_is_mostly_bad_is_refused(log):
    with pytest.raises(InputError, match="line 102, column 3"):
        read(log(TIME_S, NAMES, np.where(EVERY < 100, RANGE_M.astype(str), "4m")))


def test_clocks_that_wrap_go_on(log, caplog):
    assert_clean(read(LOGS / "clock_wraps.csv"), zero_s=4284.967296)
    assert "wraps at 4294.97 s (first at line 162)" in caplog.text
    by_link, ticks = np.argsort(NAMES, kind="stable"), (1e3 * TIME_S + 60_000) % 2**16
    path = log(ticks[by_link], NAMES[by_link], RANGE_M[by_link], header="time_ms,tx,range_m")
    assert_clean(read(path), zero_s=60)


def test_a_clock_that_restarts_is_refused_by_its_line(log):
    with pytest.raises(InputError, match="line 194: time runs backwards"):
        read(log(TIME_S % 12, NAMES, RANGE_M))


def test_rows_in_any_order_are_sorted(log, rng):
    for order in (rng.permutation(EVERY), EVERY[::-1], np.argsort(NAMES), np.roll(EVERY, 100)):
        assert_clean(read(log(TIME_S[order] + 1.8e9, NAMES[order], RANGE_M[order])), zero_s=1.8e9)


def test_the_rows_of_a_second_are_spread_over_it(log):
    table = read(log(np.floor(TIME_S[6:-5]) + 1.8e9, NAMES[6:-5], RANGE_M[6:-5]))
    assert_clean(table, EVERY[6:-5], 1.8e9 + 1 / 32)
    truth = LOGS / "whole_seconds_truth.csv"
    summary = hil.track(ROOM, LOGS / "whole_seconds.csv", truth=truth).summary()
    assert summary["position_rmse_m"] < 0.06
    assert summary["misleading_fraction"] == 0


def test_time_that_stands_still(log, rng):
    with pytest.raises(InputError, match="line 2: time stands still for 32000 rows"):
        read(log([0] * 32_000, np.tile(NAMES, 100), rng.uniform(1, 5, 32_000)))
    assert_clean(read(log(TIME_S.clip(0, 13), NAMES, RANGE_M)), EVERY[:208])


def test_a_table_past_the_limit_is_refused_before_it_is_read(log, monkeypatch):
    monkeypatch.setattr("hil.files.tables.MAX_CELLS", 10_000)
    with pytest.raises(InputError, match="cells: 95997 is past"):  # and not the first 12,288
        read(log(LINES * 100))


def test_an_epoch_past_the_limit_is_refused(log, rng):
    path = log(np.arange(3200) / 1e3, np.tile(NAMES, 10), rng.uniform(1, 5, 3200))
    with pytest.raises(InputError, match="rows in an epoch"):
        hil.track(ROOM, path, overrides=["timing.epoch_s=5"])


def test_a_unit_that_is_not_named_is_named_as_the_cause(log):
    path = log(TIME_S, NAMES, 1e3 * RANGE_M, header="time_s,anchor,distance")
    with pytest.raises(InputError, match=r"no unit.*range=\[mm\]"):
        read(path)
    assert_clean(read(path, columns={"range": "[mm]"}))
    arrays = dict(np.load(LOGS / "junk_in_guards.npz"))
    arrays["time_s"], time_s = 1e9 * arrays["time_s"], arrays["time_s"]
    with pytest.raises(InputError, match="--time-unit ns"):
        channels_of(arrays)
    assert_allclose(channels_of(arrays, units=LogUnits(time_unit="ns")).time_s, time_s)


@pytest.mark.parametrize("ids", [np.char.upper(NAMES), np.char.lstrip(NAMES, "a")])
def test_ids_as_kits_write_them(log, ids):
    assert_clean(read(log(TIME_S, ["0x5B1"] * 320, ids, RANGE_M, header="t,Tag,AnchorID,dist")))


def test_ids_that_count_from_another_number_are_not_guessed(log):
    with pytest.raises(InputError, match="'0' is not in the rig"):
        read(log(TIME_S, EVERY % 4, RANGE_M, header="t,anchor,range"))


@pytest.mark.parametrize(
    ("label", "scale"), [("", 1), ("A{} [mm]", 1e3), ("range_a{}_cm", 100), ("a{}_distance", 1)]
)
def test_a_wide_table(log, label, scale):
    header = ",".join(["time_s", *map(label.format, "1234")])
    columns = scale * RANGE_M.reshape(-1, 4).T
    table = read(log(TIME_S[::4], *columns, header=header) if label else LOGS / "wide.csv")
    assert_allclose(table.time_s, TIME_S[::4].repeat(4))
    assert_array_equal(table.transmitter, NAMES)
    assert_allclose(table.columns["range_m"], RANGE_M)


def test_a_file_for_each_anchor(log, program):
    def of(name, zero_s=0):
        own = name == NAMES
        return log(TIME_S[own] + zero_s, RANGE_M[own], header="t,range", name=f"run_{name}.csv")

    paths = [of(name) for name in NAMES[:4]]
    assert_clean(read(*paths))
    summary = program("track", ROOM, *paths, "--truth", LOGS / "truth.csv", "--json").json
    assert summary["position_rmse_m"] < 0.07
    with pytest.raises(InputError, match="file 2 names none"):
        read(paths[0], shutil.copy(paths[1], "other.csv"))
    with pytest.raises(InputError, match="one clock"):
        read(*paths[:3], of("a4", 500))


def test_a_truth_leaves_out_the_zeros_of_a_hidden_body_but_may_pass_the_origin(log, caplog):
    poses = read_poses(LOGS / "truth_zero_when_hidden.csv")
    assert poses.position_m[:, 2].min() == 1
    assert "49 lines left out for zeros" in caplog.text
    x_m = np.arange(-10, 10) / 10
    assert len(read_poses(log(x_m + 1, x_m, x_m, 0 * x_m, header="t,x,y,z")).time_s) == 20


def test_an_imu_is_cleaned_as_any_log_is(log):
    ticks, force = (2**32 - 10**5 + 5000 * np.arange(50)) % 2**32, ["0,0,0,0,0,9.8"] * 50
    force[7], force[9] = "0,0,N/A,0,0,9.8", "0,0"
    samples = read_imu(log(ticks, force, header="time_us,gx,gy,gz,ax,ay,az"))
    assert_allclose(
        samples[:, 0] - samples[0, 0], np.delete(np.arange(50), [7, 9]) / 200, atol=1e-9
    )


def test_junk_in_the_guards_does_not_move_the_track():
    result = hil.track(LOGS / "csi.toml", LOGS / "junk_in_guards.npz", truth=LOGS / "truth.csv")
    assert result.summary()["position_rmse_m"] < 0.09


@pytest.mark.parametrize("junk", [0, np.nan, 500, "noise"])
def test_subcarriers_and_captures_with_no_channel_are_left_out(rng, junk):
    arrays, guards = dict(np.load(LOGS / "junk_in_guards.npz")), np.r_[:4, 32, 61:64]
    noise = rng.normal(0, 400, (90, 4, 8, 2)) @ [1, 1j]
    response = arrays["response"]
    response[..., guards] = noise if junk == "noise" else junk
    response[5, 1, 20], response[60:] = np.nan, np.tile(response[57:60], (10, 1, 1))
    channels = channels_of(arrays)
    assert_array_equal(channels.frequency_hz, np.delete(arrays["frequency_hz"], guards))
    assert_array_equal(channels.time_s, np.delete(arrays["time_s"][:60], 5))
