import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import hil
from radiotrack.ris.descent import Descent
from radiotrack.ris.design import ProfileDesign
from radiotrack.ris.precoding import block_diagonalise, capacity, split_power
from radiotrack.ris.reflector import uncertainty_region
from radiotrack.systems.nearfield import NearField
from tests.ofdm.by_hand import noise


def west(**changes):
    scenario = hil.load_scenario("nearfield", {f"surfaces.west.{k}": v for k, v in changes.items()})
    return NearField(scenario.rig).planner.reflectors[0]


def region(x_m=6.0, y_m=13.0):
    ahead_s = np.linspace(0, 3, 100)[:, None]
    spreads = (0.01 + ahead_s**3 / 6)[..., None] * np.eye(2)
    ground_m, weights = uncertainty_region([x_m, y_m] + ahead_s * [0, 1], spreads, 400)
    return np.column_stack([ground_m, np.ones(400)]), weights


def powers(reflector, method, places_m):
    profile = ProfileDesign(reflector, places_m, method=method, noise=2.4e-15).finish()
    assert np.abs(profile).max() <= 1 + 1e-6
    return np.abs(reflector.cascade(places_m).astype(complex) @ profile) ** 2


@pytest.mark.parametrize("step", ["alternate", "solve"])
def test_no_step_raises_the_objective_for_a_fixed_delta(rng, step):
    places_m, weights = region()
    cascade = west().cascade(places_m)
    descent, profile = (
        Descent(cascade / np.abs(cascade).sum(1).mean(), weights),
        np.exp(2j * np.pi * rng.random(400)),
    )
    losses = []
    for _ in range(8):
        losses.append(descent.loss(descent.field(profile), 1e-4))
        profile = getattr(descent, step)(profile, 1e-4)
    assert (np.diff(losses) <= 1e-6 * losses[0]).all()
    assert losses[-1] < losses[0] / 2


@pytest.mark.parametrize("start_m", [(6, 13), (10, 8), (15, 20)])
def test_each_design_is_best_at_its_own_aim(start_m):
    reflector, (places_m, _) = west(), region(*start_m)
    power = {each: powers(reflector, each, places_m) for each in ("opt", "opt-ao", "ropt", "focus")}
    inverse = {name: np.mean(1 / each) for name, each in power.items()}
    assert inverse["opt-ao"] < 1.05 * inverse["opt"]
    assert inverse["opt-ao"] < min(inverse["ropt"], inverse["focus"])
    assert max(power, key=lambda name: np.log1p(power[name] / 2.4e-15).mean()) == "ropt"
    assert max(power, key=lambda name: power[name].max()) == "focus"


@pytest.mark.parametrize("method", ["fan", "opt", "opt-ao", "ropt", "focus"])
def test_a_design_keeps_to_a_panel_s_states_however_it_is_divided(method):
    reflector, (places_m, _) = west(phase_states=4), region()
    whole, pieces = (
        ProfileDesign(reflector, places_m, method=method, noise=1e-15) for _ in range(2)
    )
    for share in (0.2, 0.5, 0.9):
        pieces.advance(share)
    assert np.isin(whole.finish(), reflector.states).all()
    assert_allclose(pieces.finish(), whole.finish())


def test_the_power_split_is_the_numerical_optimum():
    costs, total = np.array([3.0, 0.2, 11.0]), {"type": "eq", "fun": lambda x: x.sum() - 1}
    found = minimize(
        lambda x: (costs / x).sum(),
        np.full(3, 1 / 3),
        bounds=[(1e-3, 1)] * 3,
        constraints=total,
        tol=1e-12,
    )
    assert_allclose(split_power(costs), found.x, atol=1e-5)


def test_each_beam_misses_the_other_surfaces(rng):
    channels = [noise(rng, (16, 2), 1) @ noise(rng, (2, 40), 1) for _ in range(3)]
    gains = np.array(
        [np.linalg.norm(block_diagonalise(channels) @ each, axis=1) for each in channels]
    )
    assert_allclose(gains / gains.diagonal(), np.eye(3), atol=1e-6)


def test_water_filling_leaves_a_weak_mode_dry():
    assert capacity(np.diag([1.0, 0.1]), 3) == pytest.approx(2)
    assert capacity(np.eye(2), 6) == pytest.approx(4)
