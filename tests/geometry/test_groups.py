"""SO(3) and SE(3): the group axioms, and scipy and finite differences as second opinions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from radiotrack.geometry import se3, so3, sphere

each_group = pytest.mark.parametrize("group", [so3, se3], ids=["so3", "se3"])
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32)
batches = st.sampled_from([(), (1,), (5,), (2, 3)])
angles = st.one_of(
    st.sampled_from([0.0, 1e-200, 1e-12, 1e-6, 0.0999, 0.1001, np.pi - 1e-6, np.pi - 1e-12]),
    st.floats(0, 3.14),
)


def tangents(group, rng, batch, angle):
    rotation = angle * sphere.unit(rng.normal(size=(*batch, 3)))
    if group is so3:
        return rotation
    return np.concatenate([rng.normal(size=(*batch, 3)), rotation], axis=-1)


def generator(tangent):
    x, y, z = tangent[-3:]
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return cross if len(tangent) == 3 else np.block([[cross, tangent[:3, None]], [np.zeros(4)]])


@each_group
@quick
@given(seeds, batches, angles)
def test_log_undoes_exp(group, seed, batch, angle):
    tangent = tangents(group, np.random.default_rng(seed), batch, angle)
    assert_allclose(group.log(group.exp(tangent)), tangent, atol=1e-13)


@each_group
@quick
@given(seeds, angles)
def test_exp_is_the_matrix_exponential(group, seed, angle):
    tangent = tangents(group, np.random.default_rng(seed), (), angle)
    assert_allclose(group.matrix(group.exp(tangent)), expm(generator(tangent)), atol=1e-13)


@each_group
@quick
@given(seeds, batches, angles)
def test_group_axioms(group, seed, batch, angle):
    rng = np.random.default_rng(seed)
    a, b, c = (group.exp(tangents(group, rng, shape, angle)) for shape in (batch, (), batch))
    multiply = group.multiply
    assert_allclose(multiply(multiply(a, b), c), multiply(a, multiply(b, c)), atol=1e-13)
    assert_allclose(multiply(a, group.IDENTITY), a, atol=1e-15)
    assert_allclose(multiply(a, group.inverse(a)) - group.IDENTITY, 0, atol=1e-13)
    assert_allclose(group.matrix(multiply(a, b)), group.matrix(a) @ group.matrix(b), atol=1e-13)
    point = rng.normal(size=3)
    twice = group.apply(a, group.apply(b, point))
    assert_allclose(group.apply(multiply(a, b), point), twice, atol=1e-13)
    assert_allclose(group.matrix(group.from_matrix(group.matrix(a))), group.matrix(a), atol=1e-13)


@each_group
@quick
@given(seeds, batches, angles)
def test_jacobians_match_finite_differences(group, seed, batch, angle):
    tangent = tangents(group, np.random.default_rng(seed), batch, angle)
    eye = np.eye(tangent.shape[-1])
    back = group.inverse(group.exp(tangent))[..., None, :]
    up, down = (group.exp(tangent[..., None, :] + step * eye) for step in (1e-5, -1e-5))
    right = group.log(group.multiply(back, up)) - group.log(group.multiply(back, down))
    left = group.log(group.multiply(up, back)) - group.log(group.multiply(down, back))
    for numeric, jacobian, inverse in [
        (right, group.right_jacobian, group.right_jacobian_inverse),
        (left, group.left_jacobian, group.left_jacobian_inverse),
    ]:
        assert_allclose(jacobian(tangent), numeric.mT / 2e-5, atol=1e-9)
        assert_allclose(jacobian(tangent) @ inverse(tangent) - eye, 0, atol=1e-13)


@quick
@given(seeds, angles)
def test_adjoint_moves_a_twist_to_the_other_side(seed, angle):
    first, twist = tangents(se3, np.random.default_rng(seed), (2,), angle)
    pose = se3.exp(first)
    moved = se3.multiply(se3.exp(se3.adjoint(pose) @ twist), pose)
    assert_allclose(moved, se3.multiply(pose, se3.exp(twist)), atol=1e-12)


@each_group
def test_an_exact_half_turn_has_a_logarithm(group):
    turn = np.concatenate([[1.0, 2.0, 3.0], [0.6, 0.0, 0.8, 0.0]])[-len(group.IDENTITY) :]
    assert np.linalg.norm(group.log(turn)[-3:]) == pytest.approx(np.pi)
    assert_allclose(group.matrix(group.exp(group.log(turn))), group.matrix(turn), atol=1e-14)


def test_conventions_are_scipys():
    rng = np.random.default_rng(0)
    a, b = (Rotation.from_quat(rng.normal(size=(50, 4))) for _ in range(2))
    vectors = rng.normal(size=(50, 3))
    assert_allclose(so3.matrix(a.as_quat()), a.as_matrix(), atol=1e-14)
    assert_allclose(so3.log(a.as_quat()), a.as_rotvec(), atol=1e-14)
    assert_allclose(so3.apply(a.as_quat(), vectors), a.apply(vectors), atol=1e-14)
    assert_allclose(so3.multiply(a.as_quat(), b.as_quat()), (a * b).as_quat(), atol=1e-14)
    assert_allclose(so3.euler(a.as_quat()), a.as_euler("ZYX"), atol=1e-12)
    assert_allclose(so3.matrix(so3.from_euler(a.as_euler("ZYX"))), a.as_matrix(), atol=1e-14)


@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2])
def test_euler_angles_keep_the_rotation_in_gimbal_lock(pitch):
    locked = so3.from_euler(np.array([0.7, pitch, -0.2]))
    assert_allclose(so3.matrix(so3.from_euler(so3.euler(locked))), so3.matrix(locked), atol=1e-14)


def test_from_matrix_solves_wahbas_problem():
    world, body = np.random.default_rng(1).normal(size=(2, 4, 3))
    expected = Rotation.align_vectors(world, body)[0].as_matrix()
    assert_allclose(so3.matrix(so3.from_matrix(world.T @ body)), expected, atol=1e-13)
