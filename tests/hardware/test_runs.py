"""Whole runs of the bench through the real client libraries."""

import time
from dataclasses import replace

import numpy as np
import pytest

from hil.devices.connect import Wiring
from hil.jobs.replay import replay
from hil.jobs.run import run
from hil.recording import Recording
from radiotrack.epoch import Fault
from radiotrack.errors import DeviceError, InputError


def test_the_bench_keeps_to_five_centimetres_on_faulty_virtual_hardware(libiio):
    faults = "rx.short_read_every=41", "rx.overflow_every=53"
    summary = run("bench", epochs=80, wiring=Wiring(virtual_hardware=True, faults=faults)).summary()
    assert summary["source"] == "virtual-hardware"
    assert summary["faults"]["short_read"] == 320 // 41
    assert summary["faults"]["lost_samples"] >= 320 // 53
    assert summary["epochs_with_fix"] >= 50
    assert summary["position_rmse_m"] < 0.05


def test_with_no_world_each_capture_is_of_the_profile_recorded_beside_it(lab, tmp_path, is_silent):
    bench, in_force = lab(), {}
    listen, apply, shown = bench.emulator.listen, bench.emulator.apply, {}

    def watched_apply(surface, profile):
        shown[surface] = apply(surface, profile)

    def watched_listen(radio, samples):
        iq = listen(radio, samples)
        in_force[iq.tobytes()] = dict(shown)
        return iq

    bench.emulator.listen, bench.emulator.apply = watched_listen, watched_apply
    result = run(bench.scenario, epochs=12, wiring=bench.wiring, record=tmp_path / "run.h5")
    assert result.truth is None
    where_m = bench.emulator.truth(0.0)[0].position_m[0, 0]
    assert np.linalg.norm(result.track.position_m[-1, 0] - where_m) < 0.1

    with Recording(tmp_path / "run.h5") as recording:
        epochs = list(recording)
    assert len(epochs) == 12
    for epoch in epochs:
        for slot, iq in enumerate(epoch.captures["rx"].iq):
            for name, profiles in epoch.plan.profiles.items():
                np.testing.assert_allclose(in_force[iq.tobytes()][name], profiles[slot], atol=1e-6)
    assert is_silent(bench.devices["tx"])


@pytest.mark.parametrize("name", ["rx", "tx", "left"])
def test_a_device_that_goes_silent_ends_the_run_by_name(lab, tmp_path, name, is_silent):
    bench, since = lab(), []

    def break_it(step, _):
        if step.epoch.index == 1:
            bench.devices[name].silence.begin()
            since.append(time.monotonic())

    with pytest.raises(DeviceError, match=f"(radio|surface) {name} at "):
        run(bench.scenario, wiring=bench.wiring, record=tmp_path / "run.h5", observers=[break_it])
    assert time.monotonic() - since[0] < 15
    assert name == "tx" or is_silent(bench.devices["tx"])
    assert len(replay(tmp_path / "run.h5").track.time_s) == 2


def test_a_run_carries_on_after_both_radios_reboot(lab):
    bench, heard = lab(), []

    def reboot(step, _):
        heard.append(step.responses["rx"].usable.mean())
        if step.epoch.index == 0:
            bench.devices["tx"].reboot()
            bench.devices["rx"].reboot()

    run(bench.scenario, epochs=3, wiring=bench.wiring, observers=[reboot])
    assert heard == [1, 1, 1]


@pytest.mark.parametrize("name", ["rx", "tx"])
def test_a_stock_unit_is_refused_before_anything_transmits(lab, name):
    bench = lab(f"{name}.firmware=pluto-stock")
    bench.emulator.transmit = lambda *_: pytest.fail("it transmitted")
    with pytest.raises(
        InputError, match=f"radio {name}.*5530 MHz.*2 channels.*firmware pluto-2r2t"
    ):
        run(bench.scenario, wiring=bench.wiring)
    assert bench.devices["tx"].chip.calibrations == bench.devices["rx"].chip.calibrations == 0


def test_nothing_is_touched_without_leave_to_transmit(lab):
    bench = lab()
    with pytest.raises(InputError, match=r"tx would radiate.*--transmit"):
        run(bench.scenario, wiring=replace(bench.wiring, transmit=False))
    assert bench.devices["tx"].chip.rate == 30_720_000


def test_bursts_of_interference_are_flagged_and_the_track_holds():
    loud = {"world.interference": {"probability": 0.05, "power_dbm": -55}}
    flags = []
    result = run(
        "bench",
        epochs=50,
        overrides=loud,
        wiring=Wiring(in_process=True),
        observers=[lambda step, _: flags.extend(step.responses["rx"].faults)],
    )
    assert 0.02 < np.mean(np.array(flags) & Fault.INTERFERENCE > 0) < 0.09
    assert result.summary()["epochs_with_fix"] >= 35
    assert result.summary()["position_rmse_m"] < 0.05
