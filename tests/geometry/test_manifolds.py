"""The axioms that the filters rely on, for every manifold."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from radiotrack.errors import InputError
from radiotrack.geometry import se3, so3, sphere
from radiotrack.geometry.manifolds import SE3, SO3, Circle, Euclidean, Product, Sphere

UP = np.array([0.0, 0.0, 1.0])
MIXED = Product(a=Euclidean(2), b=Euclidean(1), c=SO3(), d=Sphere(), e=Euclidean(1), f=Circle())
ORIGINS = {
    Euclidean(3): np.zeros(3),
    Circle(): np.zeros(1),
    SO3(): so3.IDENTITY,
    SE3(): se3.IDENTITY,
    Sphere(): UP,
    MIXED: np.concatenate([np.zeros(3), so3.IDENTITY, UP, np.zeros(2)]),
}
each_manifold = pytest.mark.parametrize("manifold", ORIGINS, ids=lambda m: type(m).__name__)
quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32)
batches = st.sampled_from([(), (4,), (2, 1, 1)])
lengths = st.sampled_from([0.0, 1e-9, 0.3, 3.1])


def anywhere(manifold, rng, batch=()):
    return manifold.retract(ORIGINS[manifold], 3 * rng.normal(size=(*batch, manifold.dim)))


@each_manifold
@quick
@given(seeds, batches, batches, lengths)
def test_difference_undoes_retract(manifold, seed, base_batch, step_batch, length):
    rng = np.random.default_rng(seed)
    base = anywhere(manifold, rng, base_batch)
    steps = length * sphere.unit(rng.normal(size=(*step_batch, manifold.dim)))
    points = manifold.retract(base, steps)
    assert points.shape == (*np.broadcast_shapes(base_batch, step_batch), manifold.size)
    assert_allclose(manifold.difference(points, base) - steps, 0, atol=1e-12)


@each_manifold
@quick
@given(seeds)
def test_retract_undoes_difference(manifold, seed):
    base, point = anywhere(manifold, np.random.default_rng(seed), (2,))
    reached = manifold.retract(base, manifold.difference(point, base))
    assert_allclose(manifold.difference(reached, point), 0, atol=1e-12)


@each_manifold
@quick
@given(seeds, lengths)
def test_transport_matches_finite_differences(manifold, seed, length):
    rng = np.random.default_rng(seed)
    base, step = anywhere(manifold, rng), length * sphere.unit(rng.normal(size=manifold.dim))
    nudged = manifold.retract(base, step + 1e-5 * np.eye(manifold.dim) * [[[1]], [[-1]]])
    up, down = manifold.difference(nudged, manifold.retract(base, step))
    assert_allclose(manifold.transport(base, step), (up - down).T / 2e-5, atol=1e-8)


def test_tangent_basis_is_a_right_handed_frame_everywhere():
    random = sphere.unit(np.random.default_rng(0).normal(size=(100, 3)))
    directions = np.concatenate([random, np.eye(3), -np.eye(3)])
    frames = np.concatenate([sphere.tangent_basis(directions), directions[..., None]], axis=-1)
    assert_allclose(frames.mT @ frames - np.eye(3), 0, atol=1e-14)
    assert_allclose(np.linalg.det(frames), 1)


def test_the_antipode_is_half_a_turn_away():
    assert np.linalg.norm(sphere.log(UP, -UP)) == pytest.approx(np.pi)


def test_join_broadcasts_and_split_undoes_it():
    state = Product(position=Euclidean(3), orientation=SO3())
    positions = np.arange(6.0).reshape(2, 3)
    parts = state.split(state.join(orientation=so3.IDENTITY, position=positions))
    assert_allclose(parts["position"], positions)
    assert_allclose(parts["orientation"], [so3.IDENTITY] * 2)
    assert state.tangent["orientation"] == slice(3, 6)
    assert state == Product(position=Euclidean(3), orientation=SO3())
    assert state != Product(orientation=SO3(), position=Euclidean(3))
    with pytest.raises(InputError, match="orientation"):
        state.join(position=positions)
