from copy import deepcopy

import numpy as np
import pytest

from hil.emulator.core import Emulator
from hil.scenarios import Scenario
from hil.scenarios.mistakes import validate
from hil.scenarios.overrides import override


@pytest.fixture
def lab():
    """Builds an emulator of two isotropic radios, with a cart at rest that carries nothing yet."""

    def build(changes=(), seed=0):
        place_m = [3.0, 0.5, 1.2]
        tables = {
            "rig": {
                "system": "none",
                "waveform": {
                    "carrier_hz": 5.53e9,
                    "sample_rate_hz": 20e6,
                    "period": 64,
                    "subcarriers": 48,
                },
                "timing": {"slots": 1, "slot_s": 0.02},
                "radios": {
                    "tx": {"role": "transmit", "antennas": [{"position_m": [0.5, -1, 1.6]}]},
                    "rx": {"role": "receive", "antennas": [{"position_m": place_m}]},
                },
                "movers": {"cart": {"region": {"min_m": [2, -1, 1], "max_m": [4, 1, 1.5]}}},
            },
            "world": {"movers": {"cart": {"kind": "legs", "position_m": place_m, "legs": []}}},
        }
        override(tables, deepcopy(dict(changes)))
        return Emulator(validate(Scenario, tables, "lab"), seed)

    return build


@pytest.fixture
def paths_of():
    """Gives the ``[channel, stream, path]`` gains and the lengths of an emulator's first link."""

    def paths(emulator, time_s=0.0, receiver="rx"):
        found = emulator.links(receiver, np.array([time_s]))[0][0].paths
        return found.gain[0], found.length_m[0]

    return paths
