"""The track manager, on detections of a point that are built by hand."""

import numpy as np
import pytest

from radiotrack.geometry.manifolds import Euclidean, Product
from radiotrack.tracker.health import Health
from radiotrack.tracker.manager import Policy, Status, TrackManager
from radiotrack.tracker.search import Found
from radiotrack.tracking import FILTERS, Belief, Motion, mixture
from radiotrack.tracking.detection import Detection, Noise, Row

SPACE = Product(position=Euclidean(3))
CONFIRMED, TENTATIVE, COASTING = Status.CONFIRMED, Status.TENTATIVE, Status.COASTING


def belief(x=0.0, std=0.1):
    return Belief(SPACE, np.array([x, 0.0, 0.0]), std**2 * np.eye(3))


def link(name, x=0.0, noise=Noise.MEASURED, **more):
    rows = tuple(Row(axis, name, name) for axis in "xyz")
    value = np.array([x, 0.0, 0.0])
    return Detection(
        name, value, 0.01 * np.eye(3), lambda at: at, source=name, noise=noise, rows=rows, **more
    )


def found(detections, *places):
    beliefs, priors = ([belief(x, std) for x in places] for std in (0.1, 1.0))
    return lambda _: Found(beliefs, priors, [0.0] * len(places), detections)


def manager(start=None, **keys):
    def spread(each):
        return np.trace(each.covariance) ** 0.5, 0.0

    policy = Policy(is_managed=True, spread=spread, least_sources=2, interval_s=0.1, **keys)
    return TrackManager(FILTERS["eskf"](), policy, 0.9999, start)


def step(track, detections, search=None, walk=1e-4, times_s=(0.0, 0.1), checks=()):
    predicted = track.predict(lambda _: Motion(lambda at: at, walk * np.eye(3)))
    return track.update(predicted, detections, times_s, search, checks)


@pytest.mark.parametrize(("noise", "epochs"), [(Noise.MEASURED, 1), (Noise.MODELLED, 3)])
def test_a_track_is_tentative_for_as_long_as_multipath_could_have_made_it(noise, epochs):
    track, both, seen = manager(), [link(each, noise=noise) for each in "ab"], []
    for _ in range(4):
        step(track, both, found(both, 0.0))
        seen.append(track.status)
    assert seen == [TENTATIVE] * (epochs - 1) + [CONFIRMED] * (5 - epochs)


def test_two_misses_make_a_track_coast_and_start_a_search():
    track, searches, seen = manager(belief()), [], []
    for epoch in range(5):
        detections = [link("a"), link("b")] if epoch in (0, 4) else []
        step(track, detections, lambda _, at=epoch: searches.append(at))
        seen.append(track.status)
    assert seen == [CONFIRMED, CONFIRMED, COASTING, COASTING, CONFIRMED]
    assert searches == [2, 3]


def test_a_track_that_is_hit_every_other_epoch_is_never_confirmed_and_that_is_said():
    track, health, both = manager(), Health("cart"), [link(e, noise=Noise.MODELLED) for e in "ab"]
    step(track, both, found(both, 0.0))
    for epoch in range(24):
        alerts = health.check(track, step(track, both if epoch % 2 else []))
        assert track.status is not CONFIRMED
    assert [each.code for each in alerts] == ["unsteady"]


def test_a_track_that_one_link_cannot_hold_is_searched_for():
    track, searches = manager(belief(std=0.01), lost_std_m=0.15), []
    ray = Detection("a", np.zeros(2), 1e-4 * np.eye(2), lambda at: at[..., :2], source="a")
    for epoch in range(8):
        step(track, [ray], lambda _, at=epoch: searches.append(at), walk=0.004)
    assert searches == [4, 5, 6, 7]


@pytest.mark.parametrize("cause", ["gap", "check"])
def test_a_gap_in_time_or_a_failed_check_lets_a_search_take_over(cause):
    track, both = manager(belief()), [link(each, 5.0) for each in "ab"]
    keys = {"times_s": (0.0, 60.0)} if cause == "gap" else {"checks": both}
    assert step(track, both, found(both, 5.0), **keys).is_new
    assert track.fix[0].belief.mean[0] == pytest.approx(5.0)
    assert mixture.weights(track.fix)[0] > 0.999


def test_mirror_images_share_the_weight_until_a_detection_tells_them_apart():
    track = manager()
    blind = [
        Detection(e, np.array([4.0]), np.array([[0.01]]), lambda at: at[..., :1] ** 2, source=e)
        for e in "ab"
    ]
    step(track, blind, found(blind, -2.0, 2.0))
    assert mixture.weights(track.fix) == pytest.approx([0.5, 0.5])
    assert track.spread_m() > 2
    for _ in range(3):
        step(track, [*blind, link("c", 2.0)])
    assert [round(each.belief.mean[0], 1) for each in track.fix] == [2.0]


def test_a_rough_find_is_aimed_at_but_not_reported_and_is_soon_given_up():
    track, rough = manager(), [link(each, is_rough=True) for each in "ab"]
    step(track, [], found(rough, 1.0))
    aims = []
    for _ in range(6):
        aims.append(track.prediction(track.hypotheses) is not None)
        assert not track.fix
        step(track, [])
    assert aims == [True] * 4 + [False] * 2


def test_an_open_find_does_not_outlive_the_return_of_its_track():
    track, both = manager(belief()), [link("a"), link("b")]
    for _ in range(2):
        step(track, [], lambda _: Found([belief(9.0, 5.0)], [], [0.0], both, is_whole=False))
    assert len(track.hypotheses) == 2
    for _ in range(6):
        step(track, both)
    assert [each.is_open for each in track.hypotheses] == [False]


@pytest.mark.parametrize("error", [-0.13, 0.13])
def test_errors_of_one_sign_are_a_bias_and_those_of_both_are_noise(error):
    """Both are 1.3 deviations off in every epoch, so only the mean tells them apart."""

    def codes(signs):
        track, health = manager(belief(std=1e-6)), Health("cart")
        for sign in signs:
            alerts = health.check(track, step(track, [link("a", sign * error), link("b")], walk=0))
        return {each.code for each in alerts}

    assert codes([1, -1] * 20) == set()
    assert codes([1, 1] * 20) == {"biased"}


def test_merging_keeps_the_moments_of_the_mixture():
    pair = [mixture.Hypothesis(belief(x), np.log(w)) for x, w in ((0.0, 3.0), (0.2, 1.0))]
    (merged,) = mixture.reduced(pair)
    assert merged.log_odds == pytest.approx(np.log(4))
    assert merged.belief.mean[0] == pytest.approx(0.05)
    assert merged.belief.covariance[0, 0] == pytest.approx(0.01 + 0.75 * 0.25 * 0.2**2)
