"""The beam observables on signals built by hand, with no emulator."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hil
from radiotrack.channel.conditions import Conditions
from radiotrack.epoch import Response
from radiotrack.estimation.beams.differential_doppler import Signal, phase_rate
from radiotrack.measurement import RANGE
from radiotrack.systems import system_for
from radiotrack.tracker.manager import Prediction
from radiotrack.tracking import Belief

RELEASED = Path(__file__).parents[1] / "release/scenarios/f8aceba"
LIGHT_MPS = 299_792_458.0
CARRIER_HZ = 5.53e9
SINCE_S = 0.02 * (np.arange(8) - 3.5)
AIM_M = np.array([2.8, 0.2, 1.2])
PANELS = {
    "left": ([0, 1.5, 1.4], -25, [0.739, 1.155, 1.02]),
    "right": ([0, -1.5, 1.4], 25, [0.739, -1.155, 1.02]),
}
NOISE_W = 1e-13


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def through(name, profiles, place_m, frequency_hz):
    """``[slot, subcarrier]`` in √W: every element is a point, and the panel has one delay."""
    centre_m, azimuth_deg, feed_m = PANELS[name]
    steps = np.arange(16) - 7.5
    cells_m = [[0, 0.02 * column, -0.013 * row] for row in steps for column in steps]
    cells_m = centre_m + Rotation.from_euler("z", azimuth_deg, degrees=True).apply(cells_m)
    near_m, far_m = (np.linalg.norm(cells_m - end, axis=-1) for end in (feed_m, place_m))
    gains = np.exp(-2j * np.pi * CARRIER_HZ / LIGHT_MPS * (near_m + far_m)) / (near_m * far_m)
    length_m = np.linalg.norm(np.subtract(feed_m, centre_m)) + np.linalg.norm(place_m - centre_m)
    return 1e-7 * np.outer(
        profiles @ gains, np.exp(-2j * np.pi * frequency_hz * length_m / LIGHT_MPS)
    )


def aimed(name, overrides=()):
    """A tracker, its guide at the aim, and the probes that it plans about that."""
    quiet = {"settings.echo_db": -200, "settings.model_error_db": -200}
    tracker = system_for(hil.load_scenario(RELEASED / f"{name}.toml", quiet | dict(overrides)).rig)
    prior = tracker.prior("cart", AIM_M)
    guide = Prediction(prior.manifold, prior.mean, 1e-8 * prior.covariance)
    return tracker, guide, tracker.plan(SINCE_S, {"cart": guide})


def observed(tracker, guide, plan, values):
    """By name, each observation's error over its deviation at a true place."""
    frequency_hz = tracker.rig.bins * tracker.rig.waveform.spacing_hz
    noise = np.full(values.shape[:2], NOISE_W)
    response = Response(values, frequency_hz, plan.time_s, noise, np.zeros(8, int), np.zeros(8))
    return tracker.measure(plan, {"rx": response}, {"cart": guide})["cart"].measurements


def at(guide, place_m):
    return np.concatenate([place_m, guide.mean[3:]])


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("off_m", [(0, 0.1, -0.08), (0.05, -0.12, 0.1)])
def test_powers_give_the_direction_unbiased_and_with_a_true_covariance(rng, antennas, off_m):
    tracker, guide, plan = aimed("bench", {"radios.rx.antennas.0.shape": [antennas, 1]})
    frequency_hz, place_m, scores = tracker.rig.bins * 78_125.0, AIM_M + off_m, []
    # The cart faces the panels, so its first antenna is on the side of +y.
    heading = guide.part("heading")[0] if antennas == 2 else 0.0
    across_m = (
        LIGHT_MPS
        / CARRIER_HZ
        / 4
        * np.array([-np.sin(heading), np.cos(heading), 0])
        * (antennas - 1)
    )
    clean = np.array(
        [
            [
                through(name, plan.profiles[name], place_m + side * across_m, own)
                for name, own in zip(PANELS, frequency_hz, strict=True)
            ]
            for side in (-1, 1)[:antennas]
        ]
    ).transpose(2, 0, 1, 3)
    for _ in range(25):
        delay_s = rng.gamma(2, 5e-9, size=(30, 1, 1))
        ramps = np.exp(-2j * np.pi * delay_s * frequency_hz)
        room = (
            np.einsum("asp,psf->asf", gaussian(rng, antennas, 2, 30), ramps)
            * 0.04
            * np.abs(clean).max()
        )
        values = clean + room + gaussian(rng, *clean.shape) * NOISE_W**0.5
        values *= np.exp(2j * np.pi * rng.uniform(size=(8, 1, 1, 1)))
        for each in observed(tracker, guide, plan, values):
            if "Doppler" not in each.name:
                miss = each.unwrapped(each.predict(at(guide, place_m)) - each.value)
                scores.append(miss @ np.linalg.solve(each.covariance, miss) / len(miss))
    assert len(scores) == 25 * 2 * antennas
    assert 0.5 < np.mean(scores) < 1.6


def cabled(tracker, plan, place_m, extra_m, rng):
    """Each capture has a start and a phase of its own. The cable is 25 ns long."""
    frequency_hz = tracker.rig.bins * 78_125.0
    later = np.exp(-2j * np.pi * frequency_hz * extra_m / LIGHT_MPS)
    antenna = [
        through(name, plan.profiles[name], place_m, own)
        for name, own in zip(PANELS, frequency_hz, strict=True)
    ]
    cable = np.sqrt(1e-3 * 10 ** ((-3 - 20 - 50) / 10)) * np.exp(
        -2j * np.pi * (CARRIER_HZ + frequency_hz) * 25e-9
    )
    values = np.stack([np.stack(antenna, 1) * later, np.broadcast_to(cable, (8, *cable.shape))], 1)
    start_s, cycles = rng.uniform(size=(2, 8, 1, 1, 1))
    values = values * np.exp(2j * np.pi * (cycles - frequency_hz * 1e-6 * start_s))
    return values + gaussian(rng, *values.shape) * NOISE_W**0.5


@pytest.mark.parametrize("extra_m", [1.5, -1.5])
def test_a_longer_path_gives_a_later_toa_through_the_cable(rng, extra_m):
    tracker, guide, plan = aimed("bench-cabled")
    found = observed(tracker, guide, plan, cabled(tracker, plan, AIM_M, extra_m, rng))
    toas = [each for each in found if each.predict.quantities == [RANGE]]
    for each, (centre_m, _, feed_m) in zip(toas, PANELS.values(), strict=True):
        length_m = np.linalg.norm(np.subtract(feed_m, centre_m)) + np.linalg.norm(AIM_M - centre_m)
        assert each.value[0] == pytest.approx(length_m + extra_m, abs=0.2)


def test_the_cabled_information_is_that_of_finite_differences(coarse_map):
    """Each panel's gain is unknown, and so is anything that no profile changes."""
    tracker, guide, plan = aimed("bench-cabled")
    frequency_hz, expected = tracker.rig.bins * 78_125.0, np.zeros((3, 3))
    budget = {row["path"]: row["power_dbm"] for row in hil.plan("bench-cabled").links}
    for (name, _), own in zip(PANELS.items(), frequency_hz, strict=True):
        centre = through(name, plan.profiles[name], AIM_M, own).ravel()
        steps = 1e-5 * np.eye(3)
        slopes = np.array(
            [
                (
                    through(name, plan.profiles[name], AIM_M + e, own)
                    - through(name, plan.profiles[name], AIM_M - e, own)
                ).ravel()
                / 2e-5
                for e in steps
            ]
        )
        slopes -= np.outer(slopes @ centre.conj() / np.vdot(centre, centre), centre)
        # The ring lies 3 dB down the beam that the link budget gives.
        power_w = 1e-3 * 10 ** (next(e for path, e in budget.items() if name in path) / 10) / 2
        expected += (
            2 * (slopes.conj() @ slopes.T).real * power_w / np.mean(np.abs(centre) ** 2) / NOISE_W
        )
    conditions = Conditions({"rx": NOISE_W}, dict.fromkeys(PANELS, 1.0), {}, 0.0)
    truth = Belief(guide.manifold, guide.mean, np.diag(np.full(guide.manifold.dim, 1e-4)))
    found = tracker.information("cart", plan, truth, conditions)[:3, :3]
    assert np.diag(found) / np.diag(expected) == pytest.approx([1, 1, 1], abs=0.35)


@pytest.mark.parametrize("rate", [9.0, -6.0])
def test_the_differential_doppler_is_the_rate_of_one_phase_against_the_other(rng, rate):
    beams = np.exp(2j * np.pi * rng.uniform(size=(2, 8, 2)))
    signals, scores = [Signal(beam, 0.01 * np.eye(8)) for beam in beams], []
    for _ in range(200):
        first, second = beams + 0.1 * gaussian(rng, 2, 8, 2)
        products = first * second.conj() * np.exp(1j * (1 + rate * SINCE_S))[:, None]
        found, variance = phase_rate(*signals, products, SINCE_S)
        scores.append((found - rate) / np.sqrt(variance))
    assert abs(np.mean(scores)) < 0.25
    assert np.std(scores) == pytest.approx(1, abs=0.2)


def test_a_false_peak_in_another_lobe_does_not_beat_the_prediction(rng):
    """The room of one stream beats with the other's beam, which a plain search takes for motion."""
    beams = np.ones((2, 8, 2), complex)
    echo = 1.2 * np.exp(60j * SINCE_S)
    disturbance = 1e-3 * np.eye(8) + np.outer(echo, echo.conj())
    signals = Signal(beams[0], disturbance), Signal(beams[1], 1e-3 * np.eye(8))
    products = beams[0] + echo[:, None] + 0.03 * gaussian(rng, 8, 2)
    assert abs(phase_rate(*signals, products, SINCE_S)[0]) < 2
