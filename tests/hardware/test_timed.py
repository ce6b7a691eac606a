"""A user's own driver that captures at set times."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hil
from hil.devices.connect import connect
from hil.radios import register
from hil.scenarios.loading import parse_scenario
from radiotrack.epoch import Capture
from radiotrack.errors import InputError

DELAY, PHASE_RAD = 7, -1.1
"""Of the mock's channel: samples, and radians."""
WIRING = hil.Wiring({"tx": "mock:1", "rx": "mock:2"}, transmit=True)


class Untimed:
    """One end of a cable. The clock that the ends share was started long ago."""

    def __init__(self, cable):
        self._cable = cable

    def tune(self, tuning):
        self._rate_hz = tuning.sample_rate_hz
        return {"serial": "", **vars(tuning)}

    def transmit(self, iq):
        self._cable["sent"] = iq[0] @ [1, 1j]

    def capture(self, samples):
        pytest.fail("a capture with no time")

    def check(self):
        pass

    def close(self):
        pass


class Timed(Untimed):
    def earliest_s(self):
        self._told_s = 1234.56789 + 1.1 * (time.monotonic() - self._cable["origin_s"])
        return self._told_s

    def capture_sequence(self, samples, time_s):
        assert time_s[0] >= self._told_s - 1e-9, "a late command"
        assert_allclose(first := np.rint(time_s * self._rate_hz), time_s * self._rate_hz, 0, 1e-3)
        sent = self._cable["sent"].take(
            (first.astype(int)[:, None] + np.arange(samples) - DELAY) % len(self._cable["sent"])
        )
        heard = 0.5 * np.exp(1j * PHASE_RAD) * sent
        iq = np.rint(np.stack([heard.real, heard.imag], -1)[:, None]).astype(np.int16)
        return Capture(iq, np.zeros(len(iq), np.uint8), np.zeros(len(iq)))


@pytest.fixture
def drivers():
    cable, drivers = {"origin_s": time.monotonic()}, {"tx": Timed, "rx": Timed}
    register("mock", lambda name, *_, **__: drivers[name](cable))
    yield drivers
    del hil.radios.registry._registry.openers["mock"]


@pytest.fixture
def usrps():
    unit = {"hardware": "usrp-b210", "clock": "octoclock"}
    radios = {
        "tx": {"role": "transmit", **unit},
        "rx": {"role": "receive", "mover": "cart", **unit},
    }
    rig = {
        "waveform": {"carrier_hz": 2.4e9, "sample_rate_hz": 10e6, "period": 256, "subcarriers": 64},
        "timing": {"slots": 3, "slot_s": 0.0101},
        "radios": radios,
        "movers": {"cart": {"region": {"min_m": [1, -1, 0], "max_m": [3, 1, 1]}}},
    }
    return parse_scenario({"rig": rig}, "mock")


@pytest.mark.parametrize("sequenced", [False, True])
def test_delay_and_phase_are_absolute_in_a_run_and_in_its_replay(
    drivers, usrps, tmp_path, sequenced
):
    live, again, path = [], [], tmp_path / "run.h5"
    hil.run(
        usrps.changed({"timing.sequenced": sequenced}),
        epochs=3,
        wiring=WIRING,
        record=path,
        observers=[lambda step, _: live.append(step.responses["rx"])],
    )
    replayed = hil.replay(path, observers=[lambda step, _: again.append(step.responses["rx"])])
    assert replayed.rig.coherence("rx") == "timed"
    assert replayed.rig.radios["rx"].adc_full_scale == 32767
    values = np.array([each.values for each in live])
    assert_array_equal([each.values for each in again], values)
    cycles = live[0].frequency_hz * DELAY / usrps.rig.waveform.sample_rate_hz
    assert_allclose(np.angle(values * np.exp(2j * np.pi * cycles)), PHASE_RAD, atol=0.01)


@pytest.mark.parametrize("name", ["tx", "rx"])
def test_both_ends_must_keep_time_unless_the_rig_says_that_one_does_not(drivers, usrps, name):
    drivers[name] = Untimed
    with pytest.raises(InputError, match=f"{name}.timed_capture = false"), connect(usrps, WIRING):
        pass
    with connect(usrps.changed({f"rig.radios.{name}.timed_capture": False}), WIRING) as devices:
        assert devices.rig.coherence("rx") == "free"


def test_a_pluto_shares_an_oscillator_but_no_time(usrps):
    for profile in ("pluto-external-clock", "ad9361", "mine.toml"):
        pluto = usrps.changed({"rig.radios.rx.hardware": profile})
        assert pluto.rig.coherence("rx") == "free"
        with pytest.raises(InputError, match="stamps no time"):
            pluto.changed({"rig.radios.rx.timed_capture": True})


def test_a_pluto_cannot_stand_in_for_a_timed_radio(drivers, usrps):
    wiring = hil.Wiring({"tx": "mock:1", "rx": "ip:127.0.0.1:1"}, transmit=True)
    with pytest.raises(InputError, match="Pluto, which stamps no time"), connect(usrps, wiring):
        pass
