"""The measurement models and the search, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import hil
from radiotrack.bounds.misspecified import misspecified_bias
from radiotrack.channel.links import Network
from radiotrack.geometry.arrays import facing
from radiotrack.measurement import (
    AOA,
    AOD,
    AZIMUTH,
    ELEVATION,
    RANGE,
    RANGE_RATE,
    REFLECTION,
    LinkGeometry,
    Pose,
)
from radiotrack.rig import Rig
from radiotrack.systems import system_for
from radiotrack.tracker.search import search
from radiotrack.tracking.detection import Detection

ALONG_X = facing(0.0, 0.0)


def test_a_direct_link_has_the_closed_forms():
    sender = Pose(np.array([3.0, 4.0, 12.0]), ALONG_X, np.array([0.0, 0.0, 2.0]))
    link = LinkGeometry([sender, Pose(np.zeros(3), ALONG_X, np.array([1.0, 0.0, 0.0]))])
    assert RANGE(link) == pytest.approx(13)
    assert RANGE_RATE(link) == pytest.approx((2 * 12 - 3) / 13)
    assert [each(link) for each in AOA] == pytest.approx([4 / 13, 12 / 13])
    assert [each(link) for each in AOD] == pytest.approx([-4 / 13, -12 / 13])
    assert AZIMUTH(link) == pytest.approx(np.arctan2(4, 3))
    assert ELEVATION(link) == pytest.approx(np.arctan2(12, 5))


def test_a_surface_sees_nothing_of_a_specular_bounce_and_twice_a_return():
    panel = Pose(np.zeros(3), ALONG_X, np.array([1.0, 0.0, 0.0]))
    source, mirrored = Pose(np.array([4.0, 3.0, 0.0])), Pose(np.array([8.0, -6.0, 0.0]))
    specular = LinkGeometry([source, panel, mirrored])
    assert REFLECTION[0](specular) == pytest.approx(0)
    assert RANGE(specular) == pytest.approx(15)
    assert RANGE_RATE(specular) == pytest.approx(-2 * 4 / 5)
    assert REFLECTION[0](LinkGeometry([source, panel, source])) == pytest.approx(2 * 3 / 5)


def test_the_rate_is_the_derivative_of_the_length_and_batches_broadcast(rng):
    places_m, velocities_mps = rng.normal(size=(2, 3, 5, 3))
    turns = Rotation.random(5, rng).as_matrix()

    def after(time_s):
        return LinkGeometry(
            [Pose(e + time_s * v, turns, v) for e, v in zip(places_m, velocities_mps, strict=True)]
        )

    assert_allclose(
        RANGE_RATE(after(0)), (RANGE(after(1e-6)) - RANGE(after(-1e-6))) / 2e-6, atol=1e-6
    )
    assert AOA[0](after(0)).shape == (5,)


def test_a_surface_is_fed_by_the_antenna_that_lights_it_and_not_by_the_nearest():
    away = {
        "radios.tx.antennas.1": {
            "position_m": [0.3, 1.4, 1.4],
            "pattern_exponent": 7,
            "back_db": -60,
        }
    }
    network = Network(hil.load_scenario("bench", away).rig)
    assert [each.name for each in network.feeds("left")] == ["tx[0]"]


def ranging(anchors_m, low_m, high_m):
    rig = {
        "waveform": {"carrier_hz": 3e9, "sample_rate_hz": 5e7, "period": 64, "subcarriers": 48},
        "timing": {"slots": 1, "slot_s": 0.1},
        "radios": {
            "anchors": {
                "role": "transmit",
                "clock": "one",
                "antennas": [{"position_m": e} for e in anchors_m],
            },
            "tag": {"role": "receive", "clock": "one", "mover": "cart"},
        },
        "movers": {"cart": {"region": {"min_m": low_m, "max_m": high_m}}},
    }
    return system_for(Rig.model_validate(rig))


def searched(tracker, place_m, errors_m=None):
    space, seen = tracker.spaces["cart"], []
    for index, link in enumerate(tracker.readings_of("cart")):
        range_m = np.linalg.norm(link.transmitter.mounted.position_m - place_m) + (
            errors_m[index] if errors_m else 0
        )
        model = tracker.setup.model(link, [RANGE], 0.0)
        seen.append(
            Detection(link.name, np.array([range_m]), np.array([[1e-4]]), model, source=link.name)
        )
    return search(space, seen, space.prior(space.area.centre_m), space.area)


def test_two_ranges_leave_a_mirror_image_unless_the_region_rules_it_out():
    anchors_m = [[0, 0, 0], [10, 0, 0]]
    found = searched(ranging(anchors_m, [0, -5, 0], [10, 5, 0]), [3, 2, 0])
    assert_allclose(sorted(each.mean[1] for each in found.beliefs), [-2, 2], atol=1e-2)
    assert len(searched(ranging(anchors_m, [0, 1, 0], [10, 5, 0]), [3, 2, 0]).beliefs) == 1


def test_one_range_leaves_an_arc_that_the_covariance_covers():
    found = searched(ranging([[0, 0, 0]], [1, 1, 0], [6, 6, 0]), [3, 4, 0])
    (belief,) = found.beliefs
    assert not found.priors
    for angle in np.linspace(0.21, 1.36, 9):
        miss_m = 5 * np.array([np.cos(angle), np.sin(angle)]) - belief.mean[:2]
        assert miss_m @ np.linalg.solve(belief.covariance[:2, :2], miss_m) < 12


def test_one_wrong_range_of_four_is_left_out_but_two_are_not():
    tracker = ranging([[0, 0, 0], [10, 0, 0], [0, 10, 0], [10, 10, 0]], [0, 0, 0], [10, 10, 0])
    found = searched(tracker, [3, 4, 0], [0, 0, 0, 2])
    assert len(found.used) == 3
    assert_allclose(found.beliefs[0].mean[:2], [3, 4], atol=1e-2)
    assert searched(tracker, [3, 4, 0], [0, 1.3, 0, 2]) is None


def test_the_misspecified_bias_is_that_of_least_squares(rng):
    design = rng.normal(size=(9, 3))
    bias = misspecified_bias(design.T @ design, np.diag([1e8, 1e8, 1.0]), [2])
    assert_allclose(bias[:2, 0], np.linalg.lstsq(design[:, :2], design[:, 2])[0], rtol=1e-5)
