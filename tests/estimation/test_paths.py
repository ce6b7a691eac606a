"""The path estimator and its bound, against signals and formulas written out here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.studies.estimators_trials import LIKELIHOOD, SCENES, false_alarm, trial
from hil.studies.estimators_trials import scene as scene_of
from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.estimation import (
    Caveat,
    Cosine,
    Delay,
    Direction,
    Doppler,
    Path,
    PathModel,
    Position,
    estimate_paths,
    estimate_subspace,
    synthesise,
)
from radiotrack.estimation.paths.direct_path import DirectPath
from radiotrack.estimation.paths.layout import Layout
from radiotrack.estimation.paths.mixture import Mixture
from radiotrack.geometry.arrays import grid_elements
from tests.ofdm.by_hand import noise

FREQUENCY_HZ, TIME_S, ALONG_M = np.arange(-16, 16) * 1e6, np.arange(8) * 1e-3, np.arange(6) * 0.025
SQUARE_M, WAVELENGTH_M = grid_elements(4, 4, (0.025, 0.025)), 0.05
SHAPE = (8, 6, 32)


def line_model(pitch=1, doppler_reach=None):
    line = Cosine(pitch * ALONG_M, WAVELENGTH_M, 1)
    return PathModel([Delay(FREQUENCY_HZ, 2), Doppler(TIME_S, 0, reach=doppler_reach), line])


def by_hand(delay_s, doppler_hz, cosine):
    cycles = doppler_hz * TIME_S[:, None, None] + cosine * ALONG_M[:, None] / WAVELENGTH_M
    return np.exp(2j * np.pi * (cycles - FREQUENCY_HZ * delay_s))


@pytest.mark.parametrize("sign", [-1, 1])
def test_paths_built_by_hand_are_found_with_their_signs(rng, sign):
    truths = sign * np.array([[70e-9, 130, 0.4], [115e-9, -210, -0.55]])
    data = by_hand(*truths[0]) + 0.3j * by_hand(*truths[1]) + noise(rng, SHAPE, 0.01)
    paths = estimate_paths(data, line_model()).paths
    assert len(paths) == 2
    for path, truth in zip(paths, truths, strict=True):
        stds = np.sqrt(path.covariance().diagonal())
        assert (np.abs(list(path.values.values()) - truth) < 4 * stds).all()
        assert (stds < [0.5e-9, 1, 0.005]).all()


def test_the_bounds_of_one_path_are_the_closed_forms():
    path = Path(line_model(), 2j, {"delay": 1e-8, "doppler": 5.0, "cosine": 0.1})
    snr = 4 * np.prod(SHAPE) / 0.3
    spreads = np.array([FREQUENCY_HZ.var(), TIME_S.var(), (ALONG_M / WAVELENGTH_M).var()])
    bound = cramer_rao_bound(fisher_information([path], SHAPE, 0.3))
    assert_allclose(bound.diagonal(), 1 / (8 * np.pi**2 * snr * spreads))


def test_the_information_is_that_of_a_dense_jacobian_by_finite_differences(rng):
    beams = np.exp(2j * np.pi * rng.random((2, 12, 16)))
    far = Direction(SQUARE_M, WAVELENGTH_M, 0, weights=beams[0])
    near = Position(SQUARE_M, WAVELENGTH_M, 0, range_m=(0.1, 1), weights=beams[1])
    model = PathModel([Delay(FREQUENCY_HZ, 1), Doppler(np.arange(12) * 1e-3, 0), far, near])
    points = [
        np.array([1e-8, 40, 0.6, 0, 0.8, 0.1, -0.1, 0.3]),
        np.array([3e-8, 9, 0, -0.6, 0.8, 0, 0.1, 0.2]),
    ]
    gains, variance = [1 + 1j, 0.5], rng.uniform(1, 2, (12, 1))
    steps = np.diag([1e-13, 1e-3, *[1e-6] * 5])

    def signal(point):
        return (
            synthesise([Path(model, 1, model.split(point))], (12, 32)) / np.sqrt(variance)
        ).ravel()

    slopes = [
        gain
        * (signal(model.move(point, step)) - signal(model.move(point, -step)))
        / (2 * step.sum())
        for gain, point in zip(gains, points, strict=True)
        for step in steps
    ]
    jacobian = np.array([*slopes, *(turn * signal(each) for each in points for turn in (1, 1j))])
    dense = 2 * (jacobian.conj() @ jacobian.T).real
    dense = dense[:14, :14] - dense[:14, 14:] @ np.linalg.solve(dense[14:, 14:], dense[14:, :14])
    paths = [Path(model, gain, model.split(each)) for gain, each in zip(gains, points, strict=True)]
    scales = np.sqrt(np.outer(dense.diagonal(), dense.diagonal()))
    assert_allclose(
        fisher_information(paths, (12, 32), variance) / scales, dense / scales, atol=1e-6
    )


@pytest.mark.parametrize("scene", [name for name in SCENES if not scene_of(name).spoil])
def test_errors_and_covariances_match_the_bound(rng, scene):
    """The study holds 500 trials to 15%. These few allow for their own scatter."""
    outcomes = [e for _ in range(25) for e in trial(scene, 25, rng) if e.estimator == LIKELIHOOD]
    assert 0.7 < np.mean([each.squared_error / each.bound for each in outcomes]) < 1.4
    assert 0.7 < np.mean([each.distance / each.dim for each in outcomes]) < 1.4
    assert not any(false_alarm(scene, rng) for _ in range(20))


@pytest.mark.parametrize("method", ["esprit", "music", "bartlett"])
def test_subspace_estimators_part_coherent_paths(rng, method):
    data = by_hand(-90e-9, 0, 0) + by_hand(120e-9, 0, 0) + noise(rng, SHAPE, 0.01)
    found = estimate_subspace(data, Delay(FREQUENCY_HZ, 2), method, count=2, subarray=20).paths
    assert_allclose(sorted(each["delay"] for each in found), [-90e-9, 120e-9], atol=2e-9)


def test_what_cannot_be_known_is_said(rng):
    def caveats(data, model):
        return estimate_paths(data + noise(rng, data.shape, 1e-6), model).paths[0].caveats

    assert caveats(by_hand(0, 100, 0.3), line_model()) == Caveat.NONE
    assert Caveat.ALIASED in caveats(by_hand(0, 100, 0.6), line_model(pitch=2))
    assert Caveat.ALIASED in caveats(by_hand(0, 100, 0.3), line_model(doppler_reach=1500))
    assert Caveat.UNRESOLVED in caveats(by_hand(0, 0, 0) + 1j * by_hand(8e-9, 0, 0), line_model())
    wave = np.exp(2j * np.pi * SQUARE_M @ [0.6, 0, 0.8] / WAVELENGTH_M)
    assert Caveat.MIRROR in caveats(wave, PathModel([Direction(SQUARE_M, WAVELENGTH_M, 0)]))


def test_azimuth_and_elevation_have_the_deviations_of_their_own_errors(rng):
    """A wall array, wider than it is high, that faces along the world's x axis."""
    to_world = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    elements_m, (azimuth, elevation) = grid_elements(2, 8, (0.025, 0.025)), np.radians([-35, 50])
    towards = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    wave = np.exp(2j * np.pi * elements_m @ to_world.T @ towards / WAVELENGTH_M)
    model = PathModel([Direction(elements_m, WAVELENGTH_M, 0)], limit=1)
    fits = [
        estimate_paths(wave + noise(rng, 16, 1e-3), model, 1e-3, model_error=0) for _ in range(60)
    ]
    found = np.array([fit.paths[0].angles(rotation=to_world) for fit in fits])
    assert_allclose(found[:, ::2].mean(0), [-35, 50], atol=0.3)
    assert_allclose(found[:, ::2].std(0), found[:, 1::2].mean(0), rtol=0.25)


def test_a_poor_fit_widens_the_covariance(rng):
    model, clean = (
        PathModel(line_model().factors, limit=1),
        by_hand(0, 0, 0) + noise(rng, SHAPE, 1e-3),
    )
    good, poor = (
        estimate_paths(each, model, 1e-3).paths[0]
        for each in (clean, clean + 0.3 * by_hand(40e-9, 0, 0))
    )
    assert Caveat.POOR_FIT in poor.caveats
    assert poor.std("delay") > 5 * good.std("delay")
    assert abs(poor["delay"]) < 4 * poor.std("delay")


def test_paths_are_probed_as_if_each_were_moved_by_hand(rng):
    models, data = [line_model(), line_model()], noise(rng, SHAPE, 1)
    points = np.array([[90e-9, 40.0, 0.3], [-200e-9, -110.0, -0.6]])
    offsets = rng.normal(size=(3, 2, 3)) * [10e-9, 30.0, 0.1]
    layout = Layout(SHAPE, models)
    found = Mixture(layout, models).probe(
        layout.arrange(data), points.ravel(), offsets.reshape(3, 6)
    )
    for probe, path, axis in np.ndindex(offsets.shape):
        wave = by_hand(*(points[path] + offsets[probe, path] * np.eye(3)[axis]))
        assert found[probe, 3 * path + axis] == pytest.approx(
            abs(np.vdot(wave, data)) ** 2 / data.size
        )


def test_an_expected_path_beyond_its_reach_is_marked_and_an_absent_one_dropped(rng):
    starts = [
        Path(PathModel([Delay(FREQUENCY_HZ, 0, around=at, reach=1e-9)], limit=1), 0j, {"delay": at})
        for at in (0.0, 250e-9, -312.5e-9)
    ]
    waves = np.exp(-2j * np.pi * np.outer(FREQUENCY_HZ, [2e-9, 270e-9]))
    data, models = waves @ [2, 1] + noise(rng, 32, 1e-4), [each.model for each in starts]
    near, far = estimate_paths(data, models, 1e-4, model_error=0, start=starts, search=False).paths
    assert [near["delay"], far["delay"]] == pytest.approx([2e-9, 270e-9], abs=0.2e-9)
    assert [Caveat.OUTSIDE in each.caveats for each in (near, far)] == [False, True]


@pytest.mark.parametrize("bins", [np.r_[-64:0, 1:65], np.r_[-40:0, 1:89]])
def test_the_direct_path_is_followed_beside_an_echo_in_any_band(rng, bins):
    """The echo lies one resolution cell later, and pulls the peak by several centimetres."""
    waves_per_m = bins / 512
    direct = DirectPath(waves_per_m)
    for length_m in (3.0, 3.1, 2.9, 40.0, 40.2):
        room = np.exp(-2j * np.pi * np.outer(waves_per_m, [length_m, length_m + 4])) @ [1, 0.3]
        still = room * np.exp(6j * rng.uniform()) + noise(rng, len(bins), 1e-8)
        assert direct.find(still, 1e-8) == pytest.approx(length_m, abs=0.005)
    assert direct.find(noise(rng, len(bins), 1e-8), 1e-8) is None
