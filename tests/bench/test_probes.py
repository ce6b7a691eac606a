"""The bench's estimators on signals built by hand, with no emulator."""

import numpy as np
import pytest
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.systems.bench.bearing import Disturbance, Probing
from radiotrack.systems.bench.fringes import Arrival, fringe_rate
from radiotrack.systems.bench.stokes import Band

from hil.scenarios import load_scenario
from radiotrack.channel.aperture import Aperture
from radiotrack.geometry import sphere

SINCE_S = 0.02 * (np.arange(8) - 3.5)
FREQUENCY_HZ = np.linspace(-8e6, 8e6, 96)
AIM_M = np.array([2.8, 0.2, 1.2])


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize(("off_m", "phase"), [((0, 0.1, -0.08), 0.7), ((0.05, -0.12, 0.1), -2.0)])
def test_a_bearing_is_unbiased_and_its_covariance_true(rng, off_m, phase):
    beacon, band = Beacon(load_scenario("bench").rig, "left"), Band(FREQUENCY_HZ, 10e-9)
    profiles = beacon.probes(AIM_M, 8, 0.45, 0.3)
    cells_m = beacon.aperture.position_m + beacon.aperture.offsets_m
    length_m = np.linalg.norm(cells_m - (AIM_M + off_m), axis=-1)
    wave = np.exp(-2j * np.pi * length_m / beacon.wavelength_m) / length_m
    beam = (profiles @ (beacon.incident * wave))[:, None] * np.exp([0, 1j * phase])
    beam /= np.abs(beam).max()

    antennas = Aperture(np.tile(AIM_M, (8, 1)), np.eye(3), np.zeros((2, 3)))
    probing = Probing(beacon, band, profiles, antennas, AIM_M, SINCE_S)
    truth, squares = beacon.aperture.direction(AIM_M + off_m), []
    for _ in range(60):
        delay_s = rng.gamma(2, 5e-9, size=(30, 1))
        room = (
            gaussian(rng, 2, 30) @ np.exp(-2j * np.pi * delay_s * FREQUENCY_HZ) * (0.1 / 30) ** 0.5
        )
        values = beam[..., None] + room + gaussian(rng, 8, 2, 96) * 0.3
        values *= np.exp(2j * np.pi * rng.uniform(size=(8, 1, 1)))
        measured = band.stokes(values, np.full((8, 2), 0.09))
        bearing = probing.fit(measured, Disturbance(0.1, 0, 0.09, 0, 0, 0))
        miss = truth @ sphere.tangent_basis(bearing.direction)
        squares.append(
            [
                miss @ np.linalg.solve(bearing.covariance, miss) / 2,
                (bearing.phase - phase) ** 2 / bearing.phase_variance,
            ]
        )
    np.testing.assert_allclose(np.mean(squares, axis=0), 1, atol=0.45)


@pytest.mark.parametrize("rate", [9.0, -6.0])
def test_the_fringes_give_the_rate_of_one_phase_against_the_other(rng, rate):
    beams = np.exp(2j * np.pi * rng.uniform(size=(2, 8, 2)))
    arrivals, scores = [Arrival(beam, 0.01 * np.eye(8)) for beam in beams], []
    for _ in range(200):
        first, second = beams + 0.1 * gaussian(rng, 2, 8, 2)
        products = first * second.conj() * np.exp(1j * (1 + rate * SINCE_S))[:, None]
        found, variance = fringe_rate(*arrivals, products, SINCE_S)
        scores.append((found - rate) / np.sqrt(variance))
    assert abs(np.mean(scores)) < 0.25
    assert np.std(scores) == pytest.approx(1, abs=0.2)
