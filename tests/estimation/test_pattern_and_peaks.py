import numpy as np
import pytest

from radiotrack.estimation.beams.pattern import fit_pattern
from radiotrack.estimation.peaks import AROUND, interpolated_peak, vertex
from tests.ofdm.by_hand import noise


@pytest.mark.parametrize(("peak", "expected"), [(-0.3, -0.3), (0.45, 0.45), (4, 1)])
def test_a_parabola_peaks_at_its_vertex_or_at_the_end_of_its_span(peak, expected):
    assert vertex(7 - 2.0 * (AROUND - peak) ** 2) == pytest.approx(expected)


def test_a_tone_is_found_between_bins_and_across_the_wrap():
    cells = np.array([-0.3, 20.4, 63.2])
    power = np.abs(np.fft.fft(np.exp(2j * np.pi * np.outer(cells, np.arange(32)) / 64), 64)) ** 2
    assert interpolated_peak(power)[1] == pytest.approx(cells, abs=0.01)


def test_a_pattern_gives_its_gain_its_room_and_its_floor_around_a_lost_capture(rng):
    beams = noise(rng, 30, 1)
    beams /= np.sqrt(np.mean(np.abs(beams) ** 2))
    power = np.abs(2 * beams + 0.3 - 0.4j) ** 2 + 0.1
    power[4] = np.nan
    fit = fit_pattern(1e-3 * beams, power, room=True)
    assert fit.terms == pytest.approx([0.35, 4, 1.2, -1.6])
    assert fit.unexplained < 1e-12 < 0.01 < fit_pattern(beams, power).unexplained


def test_a_beam_explains_nothing_of_a_dip_where_it_points(rng):
    beams = noise(rng, 30, 1)
    assert fit_pattern(beams, 20 - np.abs(beams) ** 2).unexplained == pytest.approx(1)
