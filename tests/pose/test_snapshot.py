"""Paths, snapshot poses and their bounds, mostly against a signal built by hand."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from hil.scenarios import load_scenario
from hil.studies.pose_bounds import error_bounds, pose_information
from hil.studies.pose_trials import listen, snapshot_bounds, snapshot_error
from radiotrack.bounds.intrinsic import constrained_bound, orthonormality
from radiotrack.epoch import Response
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import SE3
from radiotrack.measurement.models import AOA, AOD, RANGE
from radiotrack.measurement.paths import Paths
from radiotrack.pipeline import Pipeline
from radiotrack.systems import Conditions
from radiotrack.systems.pose import Pose
from radiotrack.tracker.search import search
from radiotrack.tracking.detection import Noise
from tests.pose import by_hand
from tests.pose.by_hand import POSE, POSITION_M, ROTATION

THIRD = {
    "waveform.subcarriers": 198,
    "radios.bs3": {
        "role": "transmit",
        "clock": "network",
        "antennas": [
            {"position_m": [-3, -4, 8], "elevation_deg": -90, "shape": [8, 8], "chains": 1}
        ],
    },
}


def prepared(overrides=()):
    system = Pose(load_scenario("pose", overrides).rig)
    return system, system.plan(system.rig.timing.slot_times(0.0), {})


def heard(system, plan, rng, paths, faults=0):
    """A response in noise, given a gain and a bounce for each path of each station."""
    values = rng.normal(size=(20, 1, 2, 100, 2)).view(complex)[..., 0] / np.sqrt(2)
    for stream, (name, own) in enumerate(paths.items()):
        for gain, via_m in own:
            path = by_hand.response(system.rig, plan, name, POSITION_M, ROTATION, via_m)
            values[:, 0, stream] += gain * path
    faults = np.zeros(20, int) + faults
    values[faults > 0] = 1e6
    frequency_hz, none = system.rig.bins * 0.5e6, np.zeros(20)
    return {"ue": Response(values, frequency_hz, plan.time_s, np.ones((20, 1)), faults, none)}


def state_at(system, point):
    """At rest in a pose, with the clock's bias if the point has one."""
    space = system.spaces["user"]
    state = space.prior(point[:3], point[3:7]).mean
    if len(point) > 7:
        state[space.manifold.stored["ue clock"]] = point[7]
    return state


def exact(system, point):
    """Of the direct paths, each at the alias that is nearest to zero."""
    (paths,), found = system.observables, []
    for link in paths.readings:
        model = system.setup.model(link, [RANGE, *AOD, *AOA], 0.0)
        each = paths.detection(model, "", model(state_at(system, point)), 1e-8 * np.eye(5))
        found.append(replace(each, value=each.unwrapped(each.value)))
    return found


def acquire(system, observations):
    """The poses that they fit."""
    space = system.spaces["user"]
    found = search(space, observations, space.prior(space.area.centre_m), space.area, 2)
    found = found and system.choose("user", found)
    return found.beliefs if found else []


def nearest(found, pose):
    return min(found, key=lambda each: -abs(each.mean[3:7] @ pose[3:7]))


def test_the_direct_path_is_told_from_a_stronger_echo(rng):
    system, plan = prepared()
    own = [(1j, None), (2.0, [0, -12, 1])]
    responses = heard(system, plan, rng, {"bs1": own, "bs2": own}, faults=np.arange(20) == 3)
    step = Pipeline(system).update(plan, responses)
    belief = nearest([each.belief for each in step.hypotheses["user"]], POSE)
    assert belief.marginal("pose").nees(POSE) < 4
    assert np.linalg.norm(belief.mean[:3] - POSITION_M) < 0.1


@pytest.mark.parametrize("clock", ["known", "unknown"])
def test_echoes_alone_give_no_pose(clock, rng):
    echo, direct = [(1.0, [0, -12, 1])], [(1.0, None)]
    for first in (echo, direct):
        system, plan = prepared({"settings.clock": clock})
        step = Pipeline(system).update(plan, heard(system, plan, rng, {"bs1": first, "bs2": echo}))
        assert len(system.observables[0].acquire("user")) == 2
        assert not step.beliefs


def test_a_scatterer_is_not_taken_for_a_receiver_with_a_late_clock():
    """Its two echoes arrive alike, as do direct paths from either side of the array."""
    system, _ = prepared({"settings.clock": "unknown"})
    between = Rotation.from_euler("z", 135, degrees=True)
    point = np.concatenate([POSITION_M, between.as_quat(), [9.0]])
    assert not acquire(system, exact(system, point))
    point[0] += 1
    assert acquire(system, exact(system, point))


def test_two_stations_leave_the_pose_and_its_mirror_image(rng):
    system, _ = prepared({"radios.ue.antennas.0.azimuth_deg": 40})
    for turn in Rotation.random(12, rng):
        pose = np.concatenate([POSITION_M + rng.normal(size=3), turn.as_quat()])
        found = acquire(system, exact(system, pose))
        assert len(found) == 2
        # The body reflected in the array's plane, and then in that of the paths.
        paths = np.cross(*(place_m - pose[:3] for place_m, _ in by_hand.STATIONS.values()))
        array = np.array([np.cos(np.radians(40)), np.sin(np.radians(40)), 0])
        outer, inner = (np.eye(3) - 2 * np.outer(n, n) / (n @ n) for n in (paths, array))
        for expected in (turn, Rotation.from_matrix(outer @ turn.as_matrix() @ inner)):
            mean = nearest(found, np.append(pose[:3], expected.as_quat())).mean
            assert_allclose(mean[:3], pose[:3], atol=1e-6)
            assert_allclose(so3.matrix(mean[3:7]), expected.as_matrix(), atol=1e-5)


def test_a_third_station_rules_out_the_mirror_image():
    system, _ = prepared(THIRD | {"radios.ue.antennas.0.position_m": [0.3, -0.2, 0.5]})
    (found,) = acquire(system, exact(system, POSE))
    assert_allclose(SE3().difference(found.mean[:7], POSE), 0, atol=1e-6)


@pytest.mark.parametrize("bias_m", [-40.0, 138.2])
def test_an_unknown_bias_is_found_also_where_one_length_aliases(bias_m):
    system, _ = prepared({"settings.clock": "unknown"})
    point = np.concatenate([[-7, -4, 1], POSE[3:], [bias_m]])
    mean = nearest(acquire(system, exact(system, point)), point).mean
    assert_allclose((mean[-1] - bias_m + 1) % (by_hand.LIGHT_MPS / 1e6), 1, atol=1e-5)
    assert_allclose(SE3().difference(mean[:7], point[:7]), 0, atol=1e-5)


def test_an_arrival_along_the_array_is_not_taken_for_its_alias():
    system, _ = prepared()
    sideways = Rotation.from_euler("z", np.arctan2(5, 10) - np.pi / 2 + 1e-3)
    pose = np.concatenate([POSITION_M, sideways.as_quat()])
    paths = exact(system, pose)
    paths[0].value[3] += 1e-4 - 2
    found = nearest(acquire(system, paths), pose)
    assert_allclose(so3.matrix(found.mean[3:7]), sideways.as_matrix(), atol=0.03)


@pytest.mark.parametrize("clock", ["known", "unknown"])
def test_the_information_is_that_of_the_papers_signal(clock):
    system, plan = prepared({"settings.clock": clock})
    space, dim = system.spaces["user"], 7 if clock == "unknown" else 6
    conditions = Conditions({"ue": 1e-12}, {"bs1": 1.0, "bs2": 0.25}, {}, 0.0)

    def signal(step):
        """By a body-frame step, a bias, and each station's amplitude, phase and Doppler."""
        position_m = POSITION_M + ROTATION.apply(step[:3])
        rotation, parts = ROTATION * Rotation.from_rotvec(step[3:6]), []
        for name, (size, phase, rate) in zip(by_hand.STATIONS, step[7:].reshape(2, 3), strict=True):
            gain = by_hand.WAVELENGTH_M / (4 * np.pi * 125**0.5)
            gain *= np.sqrt(1e-3 * 10**-0.6 * conditions.transmission[name])
            path = by_hand.response(
                system.rig, plan, name, position_m, rotation, bias_m=step[6], curved=True
            )
            parts.append(gain * np.exp(size + 1j * (phase + rate * np.arange(20)))[:, None] * path)
        return np.ravel(parts)

    slopes = np.array([signal(step) - signal(-step) for step in 1e-5 * np.eye(13)]) / 2e-5
    slopes = slopes if clock == "unknown" else np.delete(slopes, 6, axis=0)
    bound = np.linalg.inv(2 / 1e-12 * (slopes.conj() @ slopes.T).real)[:dim, :dim]
    truth = space.prior(POSITION_M, POSE[3:])
    arguments = space, truth.mean, system.observables[0].ideal("user", plan, truth, conditions)
    assert_allclose(pose_information(*arguments) @ bound, np.eye(dim), atol=1e-4)
    position_m, rotation_rad = np.sqrt(bound.diagonal()[:6].reshape(2, 3).sum(-1))
    expected = position_m, rotation_rad, np.sqrt(2) * rotation_rad
    assert error_bounds(*arguments) == pytest.approx(expected, rel=1e-5)


def test_the_constrained_bound_of_a_noisy_matrix_keeps_three_of_nine_dimensions():
    ties = orthonormality(ROTATION.as_matrix())
    bound = constrained_bound(np.eye(9) / 0.04, ties)
    assert_allclose(np.linalg.eigvalsh(bound), [0] * 6 + [0.04] * 3, atol=1e-12)
    turn = (ROTATION.as_matrix() @ so3.hat(np.array([1.0, 2, 3]))).ravel()
    assert_allclose(bound @ turn, 0.04 * turn)
    assert np.isinf(constrained_bound(np.zeros((9, 9)), ties)).all()


def test_from_iq_a_strong_signal_stays_on_the_bound_though_its_wavefront_is_curved():
    loud = {f"radios.{name}.power_dbm": 30 for name in by_hand.STATIONS}
    loud |= {"settings.coupling": "pose"}
    scenario = load_scenario("pose", loud | {"world.scatterers": [], "world.movers.user.legs": []})
    run = list(listen(scenario, 0, 30, drawn=False))
    errors = np.array([snapshot_error(each) for each in run])
    ratios = np.sqrt(np.mean(errors**2, axis=0)) / snapshot_bounds(run[0])
    assert ratios == pytest.approx([1, 1, 1], abs=0.3)


def detections(rng, gain_error, hardware):
    """Of direct paths in a room with no echo, with each slot's gain off by some share."""
    unlocked = {"radios.ue.clock": None, "timing.sequenced": True}  # as real radios may be
    system, plan = prepared(unlocked | {"settings.max_paths": 1})
    radios = {n: e.model_copy(update={"hardware": hardware}) for n, e in system.rig.radios.items()}
    setup = replace(system.setup, rig=system.rig.model_copy(update={"radios": radios}))
    paths = Paths(setup, system.observables[0].readings)
    responses = heard(system, plan, rng, {"bs1": [(3.0, None)], "bs2": [(3.0, None)]})
    responses["ue"].values[:] *= 1 + gain_error * rng.normal(size=(20, 1, 1, 1))
    return paths.hear(plan, responses, {}).acquire("user")


@pytest.mark.parametrize(("gain_error", "noise"), [(0, Noise.MEASURED), (0.2, Noise.MODELLED)])
def test_the_data_and_not_the_hardware_key_say_whether_the_model_is_ideal(gain_error, noise):
    plain, named = (detections(np.random.default_rng(0), gain_error, e) for e in (None, "pluto"))
    assert [each.noise for each in plain + named] == [noise] * 4
    for first, second in zip(plain, named, strict=True):
        assert_array_equal(first.value, second.value)
        assert_array_equal(first.covariance, second.covariance)
