"""A unit that other programs use too: before the driver, beside it and after it."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.emulator.virtual.context import PHY
from hil.jobs.doctor import examine
from hil.radios.base import Tuning
from hil.radios.gain import find_gain

LISTENING = Tuning(2.4e9, 20e6, 18e6, receive_channels=1, receive_gain_db=0)
LOOPED = replace(LISTENING, transmit_channels=1, receive_gain_db=30)
PILOT = np.full((1, 16, 2), 1000, np.int16)


def settings(unit):
    """Every attribute but those that follow the input."""
    chip = unit.chip
    moving = {(PHY, "INPUT", f"voltage{n}", "hardwaregain") for n in range(chip.model.channels)}
    moving = {path for path in moving if chip.is_automatic(int(path[2][-1]))}
    return {p: chip.read(p) for p in chip.attributes if p[-1] != "rssi" and p not in moving}


@pytest.mark.parametrize("count", [1, 2, 4, 7])
@pytest.mark.parametrize("hiss", [1, 0], ids=["measured", "the gain tells nothing"])
def test_captures_are_fresh_beside_an_idle_notebook(
    radio, unit, cable, script, count, hiss, caplog
):
    notebook = script(unit)
    notebook._rxadc.set_kernel_buffers_count(count)
    notebook.rx_enabled_channels = [0]
    notebook.rx()
    cable.hiss = hiss
    radio.tune(LISTENING)
    for cable.level in range(1, 9):
        assert (radio.capture(32).iq[0, 0, 1::2] == cable.level).all()
    assert radio.stale_bursts == hiss * (count - 1)
    assert caplog.text.count("rx_destroy_buffer") == (radio.stale_bursts > 0)


def test_a_burst_of_interference_does_not_pass_for_freshness(
    radio, unit, cable, script, monkeypatch
):
    script(unit).rx()
    radio.tune(LISTENING)
    listen, hisses = cable.listen, iter([1, 300])

    def with_a_burst(name, samples):
        cable.hiss = next(hisses, 1)
        return listen(name, samples)

    monkeypatch.setattr(cable, "listen", with_a_burst)
    for cable.level in range(1, 9):
        assert (radio.capture(32).iq[0, 0, 1::2] == cable.level).all()


@pytest.mark.parametrize("channels", [[1], [0, 1]])
def test_another_programs_channels_are_not_taken_for_samples(radio, unit, cable, script, channels):
    cable.level = np.arange(2)[:, None, None] + 5
    radio.tune(LISTENING)
    radio.capture(32)
    notebook = script(unit)
    notebook.rx_enabled_channels = channels
    notebook.rx()
    capture = radio.capture(32)
    assert not capture.faults.any()
    np.testing.assert_array_equal(capture.iq, np.full((1, 1, 32, 2), 5))


def test_the_bench_tracks_beside_an_idle_notebook_and_the_doctor_says_what_to_close(lab, script):
    bench = lab()
    script(bench.devices["rx"]).rx()
    findings = examine(rig=bench.scenario.rig, radios=bench.wiring.radios)
    assert any(each.status == "warning" and "notebook" in each.fix for each in findings)
    # Slots run late on a busy computer, which must not be taken for the time to move far.
    resting = {"settings.speed_mps": 0.02, "settings.acceleration_noise": 0.01}
    result = hil.run(bench.scenario, epochs=12, wiring=bench.wiring, overrides=resting)
    where_m = bench.emulator.truth(0.0)[0].position_m[0, 0]
    assert np.linalg.norm(result.track.position_m[-1, 0] - where_m) < 0.1
    assert ("stale_buffers", "rx") in [each[:2] for each in result.warnings]


def as_a_script_left_it(sdr):
    sdr.sample_rate, sdr.rx_lo, sdr.tx_lo, sdr.rx_rf_bandwidth = (
        1e6,
        433_000_000,
        915_000_000,
        10**6,
    )
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = 73, -20
    sdr._rxadc.find_channel("voltage0").attrs["sampling_frequency"].value = "125000"
    sdr.dds_single_tone(100_000, 0.5)
    sdr.loopback = 1


def asleep(sdr):
    sdr._ctrl.attrs["ensm_mode"].value = "sleep"


@pytest.mark.parametrize("prepare", [id, as_a_script_left_it, asleep])
def test_the_doctor_leaves_every_setting_as_it_was(loopback, script, prepare):
    unit = loopback(hardware="pluto-2r2t")
    prepare(script(unit))
    before, bursts = settings(unit), unit.chip.calibrations
    rig = hil.load_scenario("bench").rig
    assert all(each.status != "problem" for each in examine(unit.uri, rig))
    assert settings(unit) == before
    assert unit.chip.calibrations == bursts


@pytest.mark.parametrize("prepare", [id, as_a_script_left_it])
def test_after_transmitting_only_the_transmitter_has_changed(loopback, script, connect, prepare):
    prepare(script(unit := loopback()))
    before = settings(unit)
    with connect(unit) as radio:
        radio.tune(LOOPED)
        radio.transmit(PILOT)
        radio.capture(16)
    changed = {path[-1] for path, value in settings(unit).items() if value != before[path]}
    assert "hardwaregain" in changed
    assert changed <= {"hardwaregain", "scale", "filter_fir_config"}


def test_receiving_does_not_stop_another_programs_transmission(loopback, script, connect):
    sdr = script(unit := loopback())
    sdr.sample_rate, sdr.tx_lo, sdr.tx_cyclic_buffer = 20e6, 2_400_000_000, True
    sdr.tx(2**14 * np.exp(2j * np.pi * np.arange(64) / 16))
    with connect(unit, may_transmit=False) as radio:
        radio.tune(replace(LISTENING, receive_gain_db=30))
        assert np.abs(np.fft.fft(radio.capture(64).iq[0, 0] @ [1, 1j])).argmax() == 4
    assert unit.emissions == {"carrier", "buffer"}


def test_a_run_gives_its_receiver_back_as_it_was(lab):
    bench, gains_db = lab(), []
    before = settings(unit := bench.devices["rx"])
    watch = [lambda *_: gains_db.extend(unit.chip.transmit_gain)]
    hil.run(bench.scenario, epochs=1, wiring=bench.wiring, observers=watch)
    assert gains_db == [-89.75, -89.75]
    assert {p[-1] for p, v in settings(unit).items() if v != before[p]} == {"filter_fir_config"}


def test_the_quadrature_calibration_runs_once_for_each_carrier(loopback, connect):
    radio = connect(unit := loopback())
    find_gain(radio, replace(LOOPED, receive_gain_db=70), 256, sending=PILOT)
    radio.tune(replace(LOOPED, transmit_gain_db=-50))
    radio.transmit(PILOT)
    assert unit.chip.calibrations == 1
    radio.tune(replace(LOOPED, carrier_hz=915e6))
    radio.transmit(PILOT)
    assert unit.chip.calibrations == 2
    unit.reboot()
    radio.check()
    radio.close()
    assert unit.chip.calibrations == 1
