"""The AoA of a moving transmitter at fixed receivers."""

import numpy as np
import pytest

import hil
from hil.calibration import calibrate_channels
from radiotrack.estimation.arrays.array_covariance import RowEstimator
from radiotrack.measurement.models import AOA
from radiotrack.systems import system_for
from tests.ofdm.by_hand import noise

RECEIVERS = ("west", "south", "north")


def test_it_tracks_on_virtual_plutos_once_each_receiver_is_calibrated(libiio):
    scenario = hil.load_scenario("angles", {f"radios.{e}.calibrations": [] for e in RECEIVERS})
    for name in RECEIVERS:
        scenario = calibrate_channels(scenario, receiver=name).scenario
        (found,) = scenario.rig.radios[name].calibrations
        assert found.phase_deg == pytest.approx(
            scenario.world.radios[name].channel_phase_deg, abs=4
        )
    summary = hil.run(scenario, epochs=40, wiring=hil.Wiring(virtual_hardware=True)).summary()
    assert summary["epochs_with_fix"] >= 30
    assert summary["position_rmse_m"] < 0.4
    assert summary["nees"] < 3


def test_a_drive_keeps_to_25_cm_through_a_blockage():
    blocked = hil.load_scenario("angles", {"world.blockages.0.start_s": 8})
    summary = hil.simulate(blocked, epochs=120).summary()
    assert summary["position_rmse_m"] < 0.25
    assert 0.2 < summary["nees"] < 2
    assert summary["epochs_trusted"] > 90  # all but the search and the blockage


def test_multipath_does_not_average_out_at_rest():
    resting = hil.load_scenario("angles", {"world.movers.cart.rest_s": 60})
    result = hil.simulate(resting, epochs=80)
    variances = np.trace(result.track.position_covariance_m2[:, 0], axis1=1, axis2=2)
    assert variances[-1] > 0.5 * variances[12]
    assert result.summary()["nees"] < 3


def row(rng, step):
    """An estimator that has heard a wave and an echo, whose phase turns by ``step`` an epoch."""
    estimator = RowEstimator(2, 0.1, is_lasting=True, is_steady=True)
    wave, echo = np.exp(1j * np.outer([0.5, -2.0], [0, 1]))
    for epoch in range(40):
        field = wave + 0.3 * np.exp(1j * step * epoch) * echo
        look = estimator.update(field[:, None, None] + noise(rng, (2, 1, 96), 1e-3), 1e-3)
    return estimator, look[0], echo


def test_the_fading_tells_motion_from_rest(rng):
    assert row(rng, 0.0)[0].least_travel < 0.03
    assert row(rng, 2.0)[0].least_travel > 0.2


def test_an_echo_that_is_left_when_the_wave_is_blocked_is_not_believed(rng):
    estimator, clear, echo = row(rng, 2.0)
    blocked, _ = estimator.update(0.3 * echo[:, None, None] + noise(rng, (2, 1, 96), 1e-3), 1e-3)
    assert clear.peak.curvature**-0.5 < 0.5 < 1.5 < blocked.peak.curvature**-0.5  # radians


@pytest.mark.parametrize("coupling", [0.05, -0.05])
def test_coupling_bends_an_angle_as_two_coupled_ports_do(coupling):
    system = system_for(hil.load_scenario("angles").rig)
    space, link = system.spaces["cart"], next(iter(system.selection.by_link))
    model, state = system.setup.model(link, [AOA[0]], 0.0), space.prior(np.array([2, 0.8, 1])).mean
    turn = 2 * np.pi * 0.06 / system.rig.waveform.wavelength_m
    ports = [[1, coupling], [coupling, 1]] @ np.exp(1j * turn * model(state) * [0, 1])
    coupled = state.copy()
    coupled[space.manifold.stored["west coupling"]] = coupling, coupling**2
    assert turn * model(coupled).item() == pytest.approx(np.angle(ports[1] / ports[0]), abs=0.0003)
