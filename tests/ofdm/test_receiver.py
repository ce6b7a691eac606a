import numpy as np
import pytest

from radiotrack.epoch import Capture, Epoch, Plan
from radiotrack.ofdm.receiver import Receivers, as_found, rig_pilot
from radiotrack.rig import Rig


def test_a_capture_with_no_readback_has_only_the_last_calibration_taken_out():
    calibrations = [
        {"serial": "a", "carrier_hz": 5e9, "receive_gain_db": gain_db, "phase_deg": phase_deg}
        for gain_db, phase_deg in ((10, -70), (20, 30))
    ]
    receiver = {"role": "receive", "antennas": [{"shape": [2, 1]}], "calibrations": calibrations}
    rig = Rig.model_validate(
        {
            "waveform": {"carrier_hz": 5e9, "sample_rate_hz": 1e6, "period": 64, "subcarriers": 48},
            "timing": {"slots": 1, "slot_s": 0.01},
            "radios": {"tx": {"role": "transmit"}, "rx": receiver | {"mover": "cart"}},
            "movers": {"cart": {}},
        }
    )
    pilot = rig_pilot(rig)
    capture = Capture(pilot.iq[None, [0, 0]], np.zeros(1, int), np.zeros(1))
    epoch = Epoch(0, Plan(np.zeros(1)), {"rx": capture})
    first, second = Receivers(as_found(rig, {}), pilot)("rx", epoch, None).values[0]
    assert np.angle(np.vdot(first, second), deg=True) == pytest.approx(-30, abs=0.01)
