"""What the tracker must make of small logs whose right answers are known beforehand.

Each goes through ``hil.track`` and reads its result alone, so it holds however a track is kept.
"""

import numpy as np
import pytest

import hil
from radiotrack.rig import Rig

C = 299_792_458.0
EPOCH_S = 0.1
TAG_M = np.array([0.0, 0.0, 1.0])
CROSS = {"east": (5, 0, 1), "north": (0, 5, 1), "west": (-5, 0, 1), "south": (0, -5, 1)}
"""Anchors around the tag. Ranges of variance σ² to all four give each axis a variance of σ²/2."""
RANGE_M = 5.0
AT_REST = {"acceleration_noise": 0, "speed_mps": 1e-6}


def rig_of(anchors=CROSS, role="transmit", **settings):
    """The tables of a tag on a floor among anchors that each have one ``role`` and face north."""
    radios = {
        name: {"role": role, "antennas": [{"position_m": place_m, "azimuth_deg": 90}]}
        for name, place_m in anchors.items()
    }
    radios["tag"] = {"role": "receive" if role == "transmit" else "transmit", "mover": "cart"}
    floor = {"min_m": [-6, -6, 1], "max_m": [6, 6, 1]}
    return {"radios": radios, "movers": {"cart": {"region": floor}}, "settings": settings}


@pytest.fixture
def track(tmp_path):
    """Tracks a log whose columns are each ``[epoch, anchor]``, with NaN for an empty cell."""

    def tracked(rig, **columns):
        *anchors, _ = rig["radios"]
        end = "transmitter" if rig["radios"]["tag"]["role"] == "receive" else "receiver"
        table = np.stack(list(columns.values()), axis=-1)
        lines = [",".join(["time_s", end, *columns])] + [
            ",".join([f"{epoch * EPOCH_S:.1f}", name, *map(str, cells)]).replace("nan", "")
            for epoch, rows in enumerate(table)
            for name, cells in zip(anchors, rows, strict=True)
        ]
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
        return hil.track(Rig.model_validate(rig), tmp_path / "log.csv")

    return tracked


def alternating(epochs):
    """``[epoch, 1]`` of +1 and −1. Added to all four ranges alike, it does not move the tag."""
    return (-1.0) ** np.arange(epochs)[:, None]


@pytest.mark.parametrize("drift", [-2e-9, 3e-9])
@pytest.mark.parametrize(("radio", "signs"), [("east", [-1, 0, 0, 0]), ("tag", [1, 1, 1, 1])])
def test_a_drifting_clock_moves_a_range_and_its_rate_alike(track, radio, signs, drift):
    """A pseudorange gains c times the receiver's clock, less the transmitter's.

    Ranges alone would fit an unknown clock of either sign. Their rates tie it to that of its drift.
    """
    rig = rig_of(**AT_REST, range_std_m=0.01, range_rate_std_mps=0.01)
    rig["radios"][radio] |= {"clock_bias_std_s": 1e-8, "clock_drift_std": 1e-8}
    clock_s = 1e-9 + drift * EPOCH_S * np.arange(20)
    result = track(
        rig,
        range_m=RANGE_M + C * np.outer(clock_s, signs),
        range_rate_mps=C * np.outer(np.full(20, drift), signs),
    )
    assert result.summary()["rejected_measurements"] == 0
    assert result.track.position_m[-1, 0] == pytest.approx(TAG_M, abs=0.005)
    assert result.track.trusted[-1, 0]


@pytest.mark.parametrize("side", [-1, 1])
def test_of_two_places_that_fit_exactly_the_one_that_predicts_more_sharply_wins(track, side):
    """Two ranges leave a tag and its mirror image, and a third receiver sees both on one bearing.

    Every innovation is zero in both places, so only the determinants of their covariances differ.
    The image is 51 times as near to that receiver, where the same jitter would swing the bearing
    51 times as far. Each steady bearing is thus 51 times as likely to come from the tag.
    """
    anchors = {"east": CROSS["east"], "west": CROSS["west"], "finder": (0, -5.2 * side, 1)}
    rig = rig_of(anchors, "receive", acceleration_noise=0.1, range_std_m=0.01, angle_std_deg=1e-3)
    rig["radios"]["finder"]["antennas"][0]["azimuth_deg"] = 90 * side
    result = track(
        rig,
        range_m=np.tile([np.hypot(5, 5), np.hypot(5, 5), np.nan], (30, 1)),
        azimuth_deg=np.tile([np.nan, np.nan, 0], (30, 1)),
    )
    assert result.track.position_m[-1, 0] == pytest.approx([0, 5 * side, 1], abs=0.05)
    assert np.trace(result.track.position_covariance_m2[-1, 0]) < 0.5**2  # the image is 10 m off


@pytest.mark.parametrize("lasting", [1, 10])
def test_an_error_that_lasts_averages_out_only_as_often_as_it_changes(track, rng, lasting):
    """The mean of n independent errors has a variance of σ²/n, however often each is read."""
    epochs, std_m = 60, 0.05
    errors_m = rng.normal(0, std_m, (epochs // lasting, 4)).repeat(lasting, axis=0)
    errors_m += rng.normal(0, 1e-4, errors_m.shape)  # an exact repeat is taken for a stale reading
    memory = {"multipath_memory_s": lasting * EPOCH_S} if lasting > 1 else {}
    result = track(rig_of(**AT_REST, range_std_m=std_m, **memory), range_m=RANGE_M + errors_m)
    stated_m2 = result.track.position_covariance_m2[-1, 0].diagonal()[:2]
    ratio = stated_m2 / (std_m**2 / 2 / (epochs / lasting))
    # An error that fades with that time constant, rather than jumps, leaves up to twice as much.
    assert ((ratio > 0.7) & (ratio < 2.5)).all(), ratio


def test_the_pull_of_an_outlier_fades_before_it_is_rejected(track):
    """Ranges with no stated deviation have heavy tails.

    Under a Gaussian with a gate, an error moves the fix by a set share of itself or not at all.
    """

    def last_x_m(outlier_m):
        ranges_m = RANGE_M + 0.1 * alternating(10) * np.ones(4)
        ranges_m[-1] = RANGE_M + np.array([0, 0, outlier_m, 0])
        return track(rig_of(**AT_REST), range_m=ranges_m).track.position_m[-1, 0, 0]

    outliers_m = np.r_[0.05, np.geomspace(0.25, 0.65, 7), 3]
    gains = (np.array([*map(last_x_m, outliers_m)]) - last_x_m(0)) / outliers_m
    assert 0.5 / 20 < gains[0] < 3 / 20  # one of twenty ranges along x, and the latest
    shares = gains / gains[0]
    assert ((shares > 0.2) & (shares < 0.75)).any(), shares
    assert abs(shares[-1]) < 0.1
