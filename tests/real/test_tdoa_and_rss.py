"""Time differences of arrival and signal strengths, from logs that are built by hand."""

import numpy as np
import pytest

from radiotrack.errors import InputError
from radiotrack.tracking import Belief, Euclidean
from radiotrack.tracking.detection import Detection, Noise, Row
from radiotrack.tracking.error_model import ErrorModel
from radiotrack.tracking.mixture import Hypothesis
from tests.real.kits import ROOM_M, C, circle_m, distances_m, long_rows, rig_of, rmse_m, tracked

TIME_S = np.arange(50) / 10


def pairs(arrivals_m, scale=1.0):
    """Each anchor against the one before."""
    differences = scale * (arrivals_m - np.roll(arrivals_m, 1, axis=1))
    return [(*row, f"a{(int(row[1][1:]) - 1) % 6}") for row in long_rows(TIME_S, differences)]


@pytest.mark.parametrize(
    ("role", "columns", "scale"),
    [
        ("transmit", "transmitter,tdoa_m", 1.0),
        ("receive", "receiver,tdoa_s", 1 / C),
        ("receive", "receiver,TDoA [ns]", 1e9 / C),
    ],
)
def test_a_tdoa_is_the_range_to_an_anchor_less_that_to_its_reference(
    tmp_path, rng, role, columns, scale
):
    true_m, rig = circle_m(TIME_S), rig_of(role=role)
    rig["radios"]["a1"]["range_bias_m"] = -0.7
    rig["radios"]["tag"]["clock_bias_std_s"] = 1.0
    arrivals_m = distances_m(true_m) + rng.normal([0, -0.7, 0, 0, 0, 0], 0.04, (50, 6))
    header = f"time_s,{columns},reference"
    result = tracked(tmp_path, rig, header, pairs(arrivals_m, scale), TIME_S, true_m)
    assert rmse_m(result) < 0.07
    assert result.track.trusted.all()


def test_two_late_anchors_of_six_spoil_four_pairs_but_not_the_track(tmp_path, rng):
    true_m = circle_m(TIME_S)
    arrivals_m = distances_m(true_m) + rng.normal([2, 0, 3, 0, 0, 0], 0.04, (50, 6))
    header = "time_s,transmitter,tdoa_m,reference"
    result = tracked(tmp_path, rig_of(), header, pairs(arrivals_m), TIME_S, true_m)
    assert rmse_m(result) < 0.15
    assert result.track.trusted.mean() > 0.8


def test_pairs_go_together_with_the_sign_of_the_anchor_that_they_share():
    def pair(one, other):
        shared = (Row("arrival", one, one), 1.0), (Row("arrival", other, other), -1.0)
        return Detection(
            one + other, np.zeros(1), np.eye(1), lambda at: at, source=one, noise=Noise.GUESSED,
            rows=(Row("pair", one + other, ""),), shared=shared,
        )  # fmt: skip

    prior = Hypothesis(Belief(Euclidean(1), np.zeros(1), np.eye(1)))
    (joint,) = ErrorModel().weigh([*map(pair, "acbd", "bbee")], prior, 0.0).accepted
    assert np.sign(joint.covariance[0].round(9)).tolist() == [1, 1, -1, 0]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time_s,transmitter,tdoa_m", (0, "a0", 1), "reference"),
        ("time_s,transmitter,tdoa,reference", (0, "a0", 3e-9, "a1"), "name no unit"),
        ("time_s,transmitter,rss [mW]", (0, "a0", 1e-6), "unit"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        tracked(tmp_path, rig_of(), header, [row], TIME_S, circle_m(TIME_S))


@pytest.mark.parametrize(("power_dbm", "exponent"), [(-70, 1.6), (-20, 3.0)])
def test_the_power_and_the_exponent_are_learnt(tmp_path, rng, power_dbm, exponent):
    time_s, anchors_m = np.arange(120) / 2, ROOM_M * [3, 3, 1.5]
    true_m = circle_m(time_s, 3)
    mean_dbm = power_dbm - 10 * exponent * np.log10(distances_m(true_m, anchors_m))
    rows, rig = long_rows(time_s, rng.normal(mean_dbm, 2)), rig_of(anchors_m, "receive")
    result = tracked(tmp_path, rig, "time_s,receiver,RSSI (dBm)", rows, time_s, true_m)
    assert rmse_m(result) < 2
    assert result.summary()["misleading_fraction"] == 0
    assert result.learnt["cart"]["path_loss_exponent"] == pytest.approx(exponent, abs=0.3)
    assert result.learnt["cart"]["power_at_1m_dbm"] == pytest.approx(power_dbm, abs=3)


def test_a_vague_track_keeps_to_its_region(tmp_path, rng):
    time_s = np.arange(80) / 2
    true_m = np.tile([0.3, 0.3, 1], (80, 1))
    rows = long_rows(time_s, rng.normal(-50 - 20 * np.log10(distances_m(true_m)), 8))
    result = tracked(tmp_path, rig_of(), "time_s,transmitter,rss_dbm", rows, time_s, true_m)
    assert np.nanmin(result.track.position_m) > 0
