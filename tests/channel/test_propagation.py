"""The propagation model against textbook formulas, since the emulator and the systems share it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from radiotrack.channel.aperture import Aperture, hop, radiate
from radiotrack.channel.paths import Paths, phasor, reflectivity, through_surface
from radiotrack.geometry.arrays import facing, grid_elements
from radiotrack.ris.codebook import focus, in_both_signs
from radiotrack.ris.panel import PANELS, nearest_states

LIGHT_MPS = 299_792_458.0
WAVELENGTH_M = 0.05


def point(*position_m):
    return Aperture.points(np.array([position_m], float))


def panel(columns=16, rows=16, **pattern):
    elements_m = grid_elements(columns, rows, (WAVELENGTH_M / 2,) * 2)
    return Aperture(np.zeros(3), facing(0, 0, 0), elements_m, **pattern)


def test_a_hop_loses_what_friis_says():
    gain = hop(point(0, 0, 0), point(1000, 0, 0), LIGHT_MPS / 1e9)
    assert 20 * np.log10(abs(gain.item())) == pytest.approx(-92.45, abs=0.01)


def test_a_longer_path_lags():
    near, far = (hop(point(0, 0, 0), point(x, 0, 0), WAVELENGTH_M) for x in (3, 3.0125))
    assert np.angle(far / near).item() == pytest.approx(-np.pi / 2)


def test_phase_advances_towards_a_distant_source():
    array, direction = panel(4, 3), np.array([0.8, -0.36, 0.48])
    gains = hop(point(*1e5 * direction), array, WAVELENGTH_M)[0]
    expected = np.exp(2j * np.pi * array.offsets_m @ direction / WAVELENGTH_M)
    np.testing.assert_allclose(np.angle(gains / gains[0] * expected[0] / expected), 0, atol=1e-4)


@pytest.mark.parametrize("single", [False, True])
def test_a_hop_is_the_spherical_wave_of_each_pair(rng, single):
    ends = [
        Aperture(at, Rotation.random(rng=rng).as_matrix(), rng.normal(size=(n, 3)) / 9, 2, 1.5, 0.1)
        for at, n in ((np.zeros(3), 3), (np.array([1.0, 0.4, -0.3]), 5))
    ]
    places = [
        end.position_m + Rotation.from_matrix(end.rotation).apply(end.elements_m) for end in ends
    ]
    gains = hop(*ends, WAVELENGTH_M, single=single)
    for (i, j), gain in np.ndenumerate(gains):
        line = places[1][j] - places[0][i]
        length = np.linalg.norm(line)
        cosines = line @ ends[0].rotation[:, 2] / length, -line @ ends[1].rotation[:, 2] / length
        pattern = np.prod([2 * (max(each, 0) ** 1.5 + 0.1) for each in cosines])
        wave = np.exp(-2j * np.pi * length / WAVELENGTH_M) * WAVELENGTH_M / (4 * np.pi * length)
        assert gain == pytest.approx(np.sqrt(pattern) * wave, rel=1e-5)
    np.testing.assert_allclose(hop(*ends[::-1], WAVELENGTH_M), gains.T, rtol=1e-5)


def test_the_far_field_shortcut_matches_the_full_sum(rng):
    far = Aperture(np.array([4e3, 1e3, -2e3]), facing(3, 0.2, 0), panel(3, 3).elements_m)
    weights = np.exp(2j * np.pi * rng.uniform(size=(2, 16)))
    full = weights @ hop(panel(4, 4), far, WAVELENGTH_M)
    np.testing.assert_allclose(radiate(panel(4, 4), weights, far, WAVELENGTH_M), full, rtol=5e-3)


def test_a_scatterer_obeys_the_radar_equation():
    target, range_m, section_m2 = point(40, 0, 0), 40, 3.0
    echo = hop(point(0, 0, 0), target, WAVELENGTH_M) ** 2 * reflectivity(section_m2, WAVELENGTH_M)
    radar = WAVELENGTH_M**2 * section_m2 / ((4 * np.pi) ** 3 * range_m**4)
    assert abs(echo.item()) ** 2 == pytest.approx(radar, rel=1e-9)


def test_a_large_flat_surface_is_a_mirror():
    """By image theory, it passes what free space would over the sum of the two distances."""
    surface, end = panel(200, 200, gain=np.pi, exponent=1), point(0.5, 0, 0)
    to_cells = hop(end, surface, WAVELENGTH_M)
    taper = np.exp(-((np.linalg.norm(surface.elements_m, axis=-1) / 1.5) ** 8))
    gain = through_surface(to_cells, taper + 0j, to_cells).item()
    assert abs(gain) == pytest.approx(WAVELENGTH_M / (4 * np.pi * 1.0), rel=0.03)


def test_a_response_is_the_sum_of_its_ramps(rng):
    gain = rng.normal(size=(2, 3, 1, 4, 2)) @ [1, 1j]
    length_m, later_s = rng.uniform(1, 900, (2, 4)), np.array([3e-7, -1e-6])
    bins = np.array([5, -30, 0, 17, 64])
    delay_s = length_m / LIGHT_MPS + later_s[:, None]
    expected = gain[:, :, 0] @ np.exp(-2j * np.pi * delay_s[..., None] * bins * 1e5)
    found = Paths(gain, length_m).response(0, bins, 1e5, later_s)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_phasor_keeps_its_precision_over_many_cycles():
    cycles = np.array([1e9 + 0.25, -1e9 - 0.125])
    np.testing.assert_allclose(phasor(cycles), [1j, np.exp(-0.25j * np.pi)], atol=1e-6)


def test_one_bit_costs_a_beam_four_decibels(rng):
    cascade = np.exp(2j * np.pi * rng.uniform(size=4096))
    assert abs(focus(cascade, None) @ cascade) == pytest.approx(4096)
    assert abs(focus(cascade, np.array([1, -1 + 0j])) @ cascade) / 4096 == pytest.approx(
        2 / np.pi, rel=0.03
    )


@pytest.mark.parametrize("carrier_hz", [5.53e9, 5.8e9])
def test_a_panel_takes_its_nearest_state_and_the_opposite_flips_each(rng, carrier_hz):
    states, wanted = (
        PANELS["opensourceris"].states(carrier_hz),
        rng.normal(size=(3, 50, 2)) @ [1, 1j],
    )
    nearest = np.abs(wanted[..., None] - states).argmin(-1)
    np.testing.assert_array_equal(nearest_states(wanted, states), nearest)
    np.testing.assert_array_equal(in_both_signs(states[nearest], states)[1::2], states[1 - nearest])
