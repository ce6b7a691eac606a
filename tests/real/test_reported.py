"""Tables of measurements, built by hand from closed forms."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.calibration import save_scenario
from radiotrack.errors import InputError
from radiotrack.rig import Rig

EXAMPLES = Path(__file__).parents[2] / "examples" / "real"
C = 299_792_458.0
ANCHORS = {"a": (0, 0, 2), "b": (6, 0, 2), "c": (6, 5, 0.5), "d": (0, 5, 2)}
TIME_S = np.arange(30) / 10
VELOCITY = np.array([0.5, -0.3, 0])
FLOOR = {"region": {"min_m": [0, 0, 1], "max_m": [6, 5, 1]}}


def place(time_s):
    return np.array([2, 3.5, 1]) + np.multiply.outer(time_s, VELOCITY)


def rig_of(anchors=ANCHORS, mover=FLOOR, **more):
    radios = {n: {"role": "transmit", "antennas": [{"position_m": p}]} for n, p in anchors.items()}
    radios["tag"] = {"role": "receive", "mover": "cart"}
    return Rig.model_validate({"radios": radios, "movers": {"cart": mover}} | more)


def write(path, header, rows):
    path.write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def ranges(rng, zero_s=0.0, stagger_s=0.0, std_m=0.02):
    return [
        (zero_s + at, name, np.linalg.norm(place(at) - anchor) + rng.normal(0, std_m), std_m)
        for time_s in TIME_S
        for turn, (name, anchor) in enumerate(ANCHORS.items())
        for at in [time_s + turn * stagger_s]
    ]


def errors_m(result, zero_s=0.0):
    return np.linalg.norm(
        result.track.position_m[:, 0] - place(result.track.time_s - zero_s), axis=1
    )


@pytest.mark.parametrize(("zero_s", "stagger_s"), [(0, 0), (1.7e9, 0.02)])
def test_ranges_give_the_track_on_their_own_clock(tmp_path, rng, zero_s, stagger_s):
    rows = ranges(rng, zero_s, stagger_s)
    data = write(tmp_path / "r.csv", "time_s,transmitter,range_m,range_std_m", rows)
    log = [(zero_s + t, *place(t)) for t in np.arange(-1, 4, 0.1)]
    result = hil.track(rig_of(), data, truth=write(tmp_path / "t.csv", "time_s,x_m,y_m,z_m", log))
    assert result.track.time_s == pytest.approx(zero_s + TIME_S + 1.5 * stagger_s, abs=1e-5)
    summary = result.summary()
    assert summary["epochs_trusted"] == 30
    assert summary["position_rmse_m"] < 0.025
    assert 0.25 < summary["nees"] < 2  # the kit's scale and offset are still being learnt


def test_a_long_log_keeps_each_links_innovations_at_their_epochs(tmp_path, rng):
    epochs = np.arange(140)
    heard = dict.fromkeys(ANCHORS, epochs >= 0) | {"d": (epochs > 70) & (epochs % 3 == 0)}
    rows = [
        (epoch / 50, name, np.linalg.norm(place(epoch / 50) - anchor) + rng.normal(0, 0.02), 0.02)
        for epoch in epochs
        for name, anchor in ANCHORS.items()
        if heard[name][epoch]
    ]
    data = write(tmp_path / "r.csv", "time_s,transmitter,range_m,range_std_m", rows)
    result = hil.track(rig_of(), data)
    assert result.track.time_s == pytest.approx(epochs / 50)
    assert np.isfinite(result.nis["d → tag"]).tolist() == heard["d"].tolist()
    assert 0.6 < np.nanmean(result.nis["a → tag"]) < 1.5


def test_delays_with_an_outlier_and_ends_in_either_order(tmp_path, rng):
    rows = [(t, "tag", name, 1e9 * length / C) for t, name, length, _ in ranges(rng)]
    rows[60] = (*rows[60][:3], 90.0)
    rows.append((1.0, "a", "b", 20.0))  # between two anchors
    result = hil.track(
        rig_of(), write(tmp_path / "d.csv", "time_s,transmitter,receiver,delay_ns", rows)
    )
    assert result.rejected == 1
    assert errors_m(result).max() < 0.08


@pytest.mark.parametrize(("column", "scale"), [("range_rate_mps", 1), ("doppler_hz", -2.4e9 / C)])
def test_a_path_that_shortens_has_a_positive_doppler_shift(tmp_path, column, scale):
    rows = [
        (t, name, scale * (place(t) - anchor) @ VELOCITY / np.linalg.norm(place(t) - anchor))
        for t in TIME_S
        for name, anchor in ANCHORS.items()
    ]
    data = write(tmp_path / "d.csv", f"time_s,transmitter,{column}", rows)
    start = {"guess": {"position_m": place(0).tolist(), "position_std_m": 0.01}}
    result = hil.track(rig_of(mover=FLOOR | start, waveform={"carrier_hz": 2.4e9}), data)
    assert errors_m(result).max() < 0.03
    lost = hil.track(rig_of(waveform={"carrier_hz": 2.4e9}), data).summary()
    assert lost["epochs_with_fix"] == 0
    assert "movers.cart.guess" in lost["warnings"][0]["message"]


def test_azimuth_is_counterclockwise_from_the_boresight_and_elevation_is_up(tmp_path):
    # The second has the tag pass right behind it, where its azimuth jumps by a turn.
    stations = {"one": ((0, 0, 0.2), 30), "two": ((7, 3, 2.5), 0)}
    radios = {
        name: {"role": "receive", "antennas": [{"position_m": at, "azimuth_deg": boresight}]}
        for name, (at, boresight) in stations.items()
    }
    radios["tag"] = {"role": "transmit", "mover": "cart"}
    rows = []
    for t in TIME_S:
        for name, (at, boresight) in stations.items():
            x, y, z = place(t) - at
            angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
            rows.append((t, name, angles[0] - boresight, angles[1]))
    room = {"region": {"min_m": [0, 0, 0], "max_m": [6, 5, 3]}}
    rig = Rig.model_validate({"radios": radios, "movers": {"cart": room}})
    data = write(tmp_path / "a.csv", "time_s,receiver,azimuth_deg,elevation_deg", rows)
    result = hil.track(rig, data, overrides=["settings.angle_std_deg=0.5"])
    assert errors_m(result).max() < 0.05


def test_pseudoranges_within_long_epochs_follow_a_clock_that_drifts(tmp_path, rng):
    rows = [(t, n, r + 4 - 1.5 * t, std) for t, n, r, std in ranges(rng, stagger_s=0.02)]
    data = write(tmp_path / "r.csv", "time_s,transmitter,range_m,range_std_m", rows)
    clock = {"radios.tag.clock_bias_std_s": 2e-8, "radios.tag.clock_drift_std": 1e-8}
    result = hil.track(rig_of(), data, overrides=clock | {"timing.epoch_s": 0.3})
    assert len(result.track.time_s) < 12
    assert errors_m(result)[1:].max() < 0.04
    assert result.track.trusted[1:].all()


def test_rows_place_the_transmitters_that_the_rig_lacks(tmp_path, rng):
    rows = [(*row[:3], *ANCHORS[row[1]]) for row in ranges(rng)]
    header = "time_s,transmitter,range_m,transmitter_x_m,transmitter_y_m,transmitter_z_m"
    assert errors_m(hil.track(rig_of({}), write(tmp_path / "r.csv", header, rows))).max() < 0.08


def test_satellites_heard_one_at_a_time_place_a_receiver_from_far_off(tmp_path, rng):
    truth_m, rows = np.array([-90e3, 60e3, 300]), []
    starts = np.array([[-700e3, 400e3, 750e3], [900e3, 800e3, 650e3], [100e3, -1200e3, 680e3]])
    velocities = np.array([[0, -7400, 400], [-7000, -2000, 900], [5000, 5400, 800]])
    for t in range(45):
        velocity = velocities[t // 5 % 3]
        at = starts[t // 5 % 3] + velocity * t
        rate = (at - truth_m) @ velocity / np.linalg.norm(at - truth_m) + rng.normal()
        rows.append((t, f"sv{t // 5 % 3}", -rate * 1626.270833e6 / C, *at, *velocity))
    axes = [f"transmitter_{v}{a}_{u}" for v, u in (("", "m"), ("v", "mps")) for a in "xyz"]
    data = write(tmp_path / "s.csv", ",".join(["time_s,transmitter,doppler_hz", *axes]), rows)
    track = hil.track(EXAMPLES / "iridium.toml", data).track
    miss_m = track.position_m[:, 0] - truth_m
    nees = np.vecdot(
        miss_m, np.linalg.solve(track.position_covariance_m2[:, 0], miss_m[..., None])[..., 0]
    )
    assert np.linalg.norm(miss_m[-1]) < 300
    assert np.nanmax(nees) < 25


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time_s,transmitter,range_m", "0,e,1", "'e' is not in the rig, which has a, b, c, d"),
        ("time_s,range_m", "0,1", "expected the transmitter"),
        ("time_s,transmitter,doppler_hz", "0,a,1", "needs rig.waveform.carrier_hz"),
    ],
)
def test_a_table_that_does_not_fit_the_rig_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        hil.track(rig_of(), write(tmp_path / "r.csv", header, [[row]]))


def test_a_truth_on_another_clock_is_refused_until_its_start_is_given(tmp_path, rng):
    data = write(tmp_path / "r.csv", "time_s,transmitter,range_m,range_std_m", ranges(rng))
    log = [[500 + t, *place(t)] for t in np.arange(-1, 4, 0.01)]
    log[200][0] += 0.025  # stamped late, by a host that stalled
    truth = write(tmp_path / "t.csv", "time_s,x_m,y_m,z_m", log)
    with pytest.raises(InputError, match="--truth-start"):
        hil.track(rig_of(), data, truth=truth)
    result = hil.track(rig_of(), data, truth=truth, truth_start_s=500)
    assert result.truth.position_m[:, 0] == pytest.approx(place(TIME_S))


def test_the_command_shows_trust_and_spares_its_inputs(program, tmp_path, rng):
    rows = [(t, n, r - 2 * (n < "d" and t > 2.5)) for t, n, r, _ in ranges(rng)]
    data = write(tmp_path / "r.csv", "time_s,transmitter,range_m", rows)
    save_scenario(hil.Scenario(rig=rig_of()), "rig.toml")
    shown = program("track", "rig.toml", data, "--track", "track.csv")
    assert "NOT TRUSTED" in shown.err.splitlines()[-1]
    assert re.search(r"30 with a fix, 2\d trusted.*\nwarnings .*tag", shown.out, re.DOTALL)
    lines = program("track", "rig.toml", data, "--jsonl").out.splitlines()
    first, last = json.loads(lines[0]), json.loads(lines[-1])
    assert (first["trusted"], first["warnings"], last["trusted"]) == ([True], [], [False])
    assert last["warnings"][0]["message"]
    for output in (("--track", data), ("--calibrated-rig", "rig.toml")):
        assert "is an input" in program("track", "rig.toml", data, *output, "--force", status=2).err
