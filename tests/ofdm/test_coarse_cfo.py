"""The coarse carrier frequency offset (CFO), which a sequence takes from the drift of its delay."""

import numpy as np
import pytest

from radiotrack.ofdm.pilots import design_pilot
from radiotrack.ofdm.sounder import Sounder
from tests.ofdm.by_hand import digitise, noise, tones

CARRIER_HZ, RATE_HZ, SLOT_S = 2.4e9, 20e6, 0.02
PILOT = design_pilot(RATE_HZ, 256, np.r_[-100:0, 1:101][None])
GAIN = 300 / np.linalg.norm(PILOT.symbols)


@pytest.mark.parametrize("step_hz", [-130, 80])
@pytest.mark.parametrize("first_ppm", [-12, 7])
def test_the_drift_of_the_delay_picks_the_right_alias_of_the_cfo(rng, first_ppm, step_hz):
    """Slots 20 ms apart give the CFO by their phases only to within a multiple of 50 Hz.

    The sounder starts from the CFO of the epoch before, so a step between the two is an error of
    known size and sign that nothing but the drift of the delay can take out.
    """
    sounder, starts_s = Sounder(PILOT, CARRIER_HZ), SLOT_S * np.arange(16)
    within_s = np.arange(2 * PILOT.period) / RATE_HZ
    for cfo_hz in first_ppm * 1e-6 * CARRIER_HZ + np.array([0, step_hz]):
        ppm = 1e6 * cfo_hz / CARRIER_HZ
        samples = np.array(
            [[tones(PILOT, CARRIER_HZ, at + within_s, [(0, GAIN, 0)], ppm)] for at in starts_s]
        )
        response = sounder.sequence(digitise(samples + noise(rng, samples.shape, 100)), starts_s)
    assert response.usable.all()
    assert response.cfo_hz == pytest.approx(cfo_hz, abs=1)
