"""Motion models against an ODE solver, against simulation, and on a real flight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from radiotrack.errors import InputError
from radiotrack.geometry import se3, so3
from radiotrack.geometry.manifolds import SE3, SO3, Circle, Euclidean, Product
from radiotrack.rig.movers import Imu
from radiotrack.tracking import FILTERS, Belief, Measurement
from radiotrack.tracking.belief import inverse_root
from radiotrack.tracking.motion import constant_twist, constant_velocity, drift_noise, inertial

VECTOR = Euclidean(3)
STATE = Product(
    clock=Euclidean(1),
    position=VECTOR,
    velocity=VECTOR,
    orientation=SO3(),
    gyro_bias=VECTOR,
    accel_bias=VECTOR,
)
BIAS = np.array([0.02, -0.01, 0.03, 0.1, -0.2, 0.05])
START = STATE.join(
    clock=np.array([7.0]),
    position=np.array([1.0, 2.0, 3.0]),
    velocity=np.array([0.5, -1.0, 0.2]),
    orientation=so3.exp(np.array([0.4, -0.9, 2.0])),
    gyro_bias=BIAS[:3],
    accel_bias=BIAS[3:],
)
AT_START = Belief(STATE, START, np.zeros((16, 16)))
each_kind = pytest.mark.parametrize("kind", ["inertial", "odometry", "world_acceleration"])


def signals(time_s):
    return np.sin(np.multiply.outer(time_s, [1.0, 2, 3, 2, 1, 3]) + np.arange(6)) * [
        1,
        1,
        1,
        3,
        3,
        3,
    ]


def samples(rate_hz):
    time_s = np.arange(1, rate_hz + 1) / rate_hz
    return np.column_stack([time_s, signals(time_s - 0.5 / rate_hz) + BIAS])


def test_constant_velocity_matches_the_continuous_model():
    state = Product(position=Euclidean(2), other=VECTOR, velocity=Euclidean(2))
    motion = constant_velocity(state, 0.7, [2.0, 0.0])
    assert_allclose(motion.step(np.arange(7.0)), [3.5, 5.2, 2, 3, 4, 5, 6])
    drift, density = np.zeros((7, 7)), np.diag([0, 0, 0, 0, 0, 4.0, 0])
    drift[0, 5] = drift[1, 6] = 1
    van_loan = expm(0.7 * np.block([[-drift, density], [0 * drift, drift.T]]))
    assert_allclose(motion.noise, van_loan[7:, 7:].T @ van_loan[:7, 7:], atol=1e-14)


def test_constant_turn_is_in_the_body_frame_and_wraps():
    start, rate = Rotation.from_rotvec([0.3, 1.0, -0.5]), np.array([0.0, 0.0, 1.0])
    motion = constant_velocity(Product(orientation=SO3(), turn_rate=VECTOR), 2.0, 0.0, 0.1)
    turned = motion.step(np.concatenate([start.as_quat(), rate]))[:4]
    assert_allclose(turned, (start * Rotation.from_rotvec(2 * rate)).as_quat())
    planar = constant_velocity(Product(orientation=Circle(), turn_rate=Euclidean(1)), 1.0, 0.0)
    assert_allclose(planar.step(np.array([3.0, 1.0])), [4 - 2 * np.pi, 1.0])


def test_a_constant_twist_matches_the_continuous_model():
    state, twist = Product(pose=SE3(), twist=Euclidean(6)), np.array([1, 0, 0.5, 0.1, -0.2, 0.8])
    start = se3.exp(np.arange(6.0))
    belief = Belief(state, state.join(pose=start, twist=twist), np.eye(12))
    motion = constant_twist(belief, 0.5, [0.1, 0.2, 0.0], 0.3)
    shift, turn = so3.hat(twist[:3]), so3.hat(twist[3:])
    helix = expm(0.5 * np.block([[turn, twist[:3, None]], [np.zeros((1, 4))]]))
    assert_allclose(se3.matrix(motion.step(belief.mean)[:7]), se3.matrix(start) @ helix, atol=1e-12)
    drift = np.eye(12, k=6)
    drift[:6, :6] = -np.block([[turn, shift], [0 * turn, turn]])
    density = np.diag(np.square([0, 0, 0, 0, 0, 0, 0.1, 0.2, 0, 0.3, 0.3, 0.3]))
    van_loan = expm(0.5 * np.block([[-drift, density], [0 * drift, drift.T]]))
    assert_allclose(motion.noise, van_loan[12:, 12:].T @ van_loan[:12, 12:], atol=1e-7)


@each_kind
def test_a_pose_is_reckoned_as_its_position_and_orientation_are(kind):
    apart = Product(position=VECTOR, orientation=SO3(), velocity=VECTOR)
    mean, sensor = START[[1, 2, 3, 7, 8, 9, 10, 4, 5, 6]], Imu(kind=kind)
    expected, found = (
        inertial(Belief(state, mean, np.eye(9)), samples(50), 0, 1, sensor)
        for state in (apart, Product(pose=SE3(), velocity=VECTOR))
    )
    end = found.step(mean)
    assert_allclose(end, expected.step(mean))
    to_world = np.eye(9)
    to_world[:3, :3] = Rotation.from_quat(end[3:7]).as_matrix()
    assert_allclose(to_world @ found.noise @ to_world.T, expected.noise, atol=1e-18)


@each_kind
def test_dead_reckoning_solves_the_equations_of_motion(kind):
    def slope(time_s, y):
        rate, linear = np.split(signals(time_s), 2)
        attitude = y[6:].reshape(3, 3)
        world = linear if kind == "world_acceleration" else attitude @ linear
        velocity = world if kind == "odometry" else y[3:6]
        acceleration = world - [0, 0, 9.80665 * (kind == "inertial")]
        return np.concatenate([velocity, acceleration, np.cross(attitude, rate).ravel()])

    first = np.concatenate([START[1:7], Rotation.from_quat(START[7:11]).as_matrix().ravel()])
    exact = solve_ivp(slope, (0.1013, 0.9021), first, rtol=1e-9, atol=1e-9).y[:, -1]
    motion = inertial(AT_START, samples(200), 0.1013, 0.9021, Imu(kind=kind))
    end = STATE.split(motion.step(START))
    assert_allclose(end["position"], exact[:3], atol=2e-4)
    assert_allclose(so3.matrix(end["orientation"]).ravel(), exact[6:], atol=1e-4)
    if kind == "odometry":
        assert_allclose(end["velocity"], exact[6:].reshape(3, 3) @ signals(0.9021)[3:], atol=0.03)
    else:
        assert_allclose(end["velocity"], exact[3:6], atol=2e-4)
    assert end["clock"] == 7.0


@each_kind
def test_other_biases_are_corrected_for_without_integrating_again(kind, rng):
    other = STATE.retract(START, 3e-3 * rng.normal(size=16))
    motions = [
        inertial(Belief(STATE, mean, np.eye(16)), samples(100), 0, 1, Imu(kind=kind))
        for mean in (START, other)
    ]
    assert_allclose(motions[0].step(other), motions[1].step(other), atol=1e-4)


@each_kind
def test_the_stated_noise_is_that_of_noisy_samples(kind, rng):
    levels = {"gyro_noise": 5e-3, "linear_noise": 1e-2}
    sensor = Imu(kind=kind, rate_hz=40, gyro_bias_walk=1e-2, linear_bias_walk=2e-2, **levels)
    clean = inertial(AT_START, samples(40), 0, 1, sensor)
    errors = []
    for _ in range(400):
        steps = rng.normal(size=(40, 6)) * np.repeat([1e-2, 2e-2], 3) / 40**0.5
        noisy = samples(40)
        noisy[:, 1:] += np.cumsum(steps, axis=0) - steps / 2
        noisy[:, 1:] += rng.normal(size=(40, 6)) * np.repeat([5e-3, 1e-2], 3) * 40**0.5
        truth = clean.step(START)
        truth[11:] += steps.sum(axis=0)
        errors.append(STATE.difference(truth, inertial(AT_START, noisy, 0, 1, sensor).step(START)))
    white = np.array(errors) @ inverse_root(clean.noise).T
    assert_allclose(white.T @ white / 400, np.eye(15), atol=0.27)


@pytest.mark.parametrize("imu", [np.empty((0, 7)), samples(5)[::-1], samples(5) * np.nan])
def test_unusable_samples_are_refused(imu):
    with pytest.raises(InputError, match="IMU samples"):
        inertial(AT_START, imu, 0, 1, Imu())


@pytest.mark.parametrize("name", ["ukf", "eskf"])
def test_a_real_flight_gives_up_its_gyro_bias(name, real_data, rng):
    """EuRoC's own IMU, with a fix of 5 cm once a second that is drawn about its ground truth."""
    imu = np.loadtxt(real_data / "euroc/imu.csv", delimiter=",")
    flight = np.loadtxt(real_data / "euroc/truth.tum")
    imu[:, 0] = time_s = flight[:, 0] - flight[0, 0]
    # Rotors shake the unit, so the densities in flight are some times those of its data sheet.
    sensor = Imu(gyro_noise=5e-4, linear_noise=2e-2, gyro_bias_walk=2e-5, linear_bias_walk=3e-3)
    spread = np.repeat([0.0, 0.05, 1.0, 0.1, 0.1, 0.2], [1, 3, 3, 3, 3, 3])
    first = np.concatenate([[0.0], flight[0, 1:4], np.zeros(3), flight[0, 4:], np.zeros(6)])
    guess = STATE.retract(
        first, spread * rng.normal(size=16) * np.isin(range(16), [1, 2, 3, 7, 8, 9])
    )
    belief, tracker, scores = Belief(STATE, guess, np.diag(spread**2)), FILTERS[name](), []
    for k in range(200, len(flight), 200):
        belief = tracker.predict(belief, inertial(belief, imu, time_s[k - 200], time_s[k], sensor))
        seen = flight[k, 1:4] + 0.05 * rng.normal(size=3)
        fix = Measurement("fix", seen, 0.05**2 * np.eye(3), lambda states: states[..., 1:4])
        belief = tracker.update(belief, [fix]).belief
        position, orientation = belief.marginal("position"), belief.marginal("orientation")
        scores.append([position.nees(flight[k, 1:4]), orientation.nees(flight[k, 4:])])
    assert 0.5 < np.mean(scores) < 2
    assert_allclose(belief.part("gyro_bias"), [-0.003, 0.021, 0.078], atol=0.005)


def test_a_model_takes_a_belief_or_as_in_the_release_its_product():
    state = Product(position=Euclidean(1), velocity=Euclidean(1))
    belief = Belief(state, np.array([1.0, 3.0]), np.eye(2))
    expected = 0.25 * np.array([[8 / 3, 2], [2, 2]])
    for first, named in (
        ([belief], {}), ([], {"belief": belief}), ([state], {}), ([], {"state": state}),
    ):  # fmt: skip
        moving = constant_velocity(*first, **named, duration_s=2, acceleration_noise=0.5)
        assert_allclose(moving.step(belief.mean), [7, 3])
        assert_allclose(moving.noise, expected)
        parts = {"value": "position", "rate": "velocity"}
        assert_allclose(drift_noise(*first, **named, **parts, duration_s=2, density=0.5), expected)
