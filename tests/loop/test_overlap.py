"""Capturing each epoch while the last is processed."""

import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hil
from hil.devices.clock import WallClock
from hil.devices.connect import connect
from hil.devices.imu import LoggedImu
from hil.devices.worker import Inline, Worker
from hil.jobs.run import describe
from hil.jobs.simulate import simulate
from hil.jobs.sources import Live
from hil.loop import turn
from hil.radios import register
from hil.recording import Recorder, Recording
from hil.scenarios.loading import parse_scenario
from radiotrack.epoch import Capture, Plan
from radiotrack.errors import DeviceError
from radiotrack.ofdm.receiver import Receivers
from radiotrack.pipeline import Pipeline
from radiotrack.systems import system_for

SLOTS = 4


class Bench:
    """Two mock radios, which log every call with its thread."""

    def __init__(self):
        self.calls, self.captures, self.is_sending = [], 0, False
        self.on_capture = lambda: None

    def run(self, timing=(), **options):
        radios = {
            "tx": {"role": "transmit"},
            "rx": {"role": "receive", "mover": "cart", "antennas": [{"shape": [2, 1]}]},
        }
        rig = {
            "waveform": hil.load_scenario("bench").rig.waveform.model_dump(mode="json"),
            "timing": {"slots": SLOTS, "slot_s": 0.01, **dict(timing)},
            "radios": radios,
            "movers": {"cart": {"region": {"min_m": [1, -1, 0], "max_m": [3, 1, 1]}}},
        }
        wiring = hil.Wiring({"tx": "logged:1", "rx": "logged:2"}, transmit=True)
        return hil.run(parse_scenario({"rig": rig}, "mock"), wiring=wiring, **options)


class LoggedRadio:
    def __init__(self, bench):
        self._bench = bench

    def _log(self, call):
        self._bench.calls.append((call, threading.current_thread()))

    def tune(self, tuning):
        return {"serial": "", **vars(tuning)}

    def transmit(self, iq):
        self._bench.is_sending = True

    def capture(self, samples):
        self._bench.captures += 1
        self._bench.on_capture()
        self._log("capture")
        iq = np.random.default_rng(self._bench.captures).integers(-9, 9, (1, 2, samples, 2))
        return Capture(iq.astype(np.int16), np.zeros(1, np.uint8), np.zeros(1))

    def check(self):
        self._log("check")

    def close(self):
        self._log("close")
        self._bench.is_sending = False


@pytest.fixture
def bench(monkeypatch):
    bench, handover_s = Bench(), sys.getswitchinterval()
    monkeypatch.setattr("hil.radios.registry._registry.openers", {})
    monkeypatch.setattr(Pipeline, "is_searching", lambda _: False)  # they hear only noise
    register("logged", lambda *_, **__: LoggedRadio(bench))
    yield bench
    assert not bench.is_sending
    assert [call for call, _ in bench.calls[-2:]] == ["close", "close"]
    assert "devices" not in [each.name for each in threading.enumerate()]
    assert sys.getswitchinterval() == pytest.approx(handover_s)


def test_the_next_epoch_is_captured_during_the_maths_by_one_other_thread(bench):
    def slow_maths(step, _):
        wanted, deadline = min(step.epoch.index + 2, 5) * SLOTS, time.monotonic() + 10
        while bench.captures < wanted and time.monotonic() < deadline:
            time.sleep(0.001)
        time.sleep(0.03)
        assert bench.captures == wanted

    bench.run(epochs=5, observers=[slow_maths])
    (thread,) = {thread for call, thread in bench.calls if call != "close"}
    assert thread is not threading.main_thread()


@pytest.mark.parametrize("options", [{"overlap": False}, {"timing": {"epoch_s": 1.5}}])
def test_nothing_is_planned_early_if_declined_or_if_the_rig_pauses(bench, options, monkeypatch):
    order, plan = [], Pipeline.plan
    monkeypatch.setattr(Pipeline, "plan", lambda *given: order.append("plan") or plan(*given))
    bench.run(epochs=2, observers=[lambda *_: order.append("fold")], **options)
    assert order == ["plan", "fold"] * 2


def test_samples_are_kept_when_the_maths_fails(bench, tmp_path, monkeypatch):
    process = Pipeline.process
    monkeypatch.setattr(
        Pipeline, "process", lambda own, epoch: 1 / 0 if epoch.index == 2 else process(own, epoch)
    )
    with pytest.raises(ZeroDivisionError):
        bench.run(epochs=50, record=tmp_path / "run.h5")
    with Recording(tmp_path / "run.h5") as recording:
        assert [epoch.index for epoch in recording] == [0, 1, 2]


def test_a_device_that_fails_is_left_alone_and_the_epochs_before_are_kept(bench, tmp_path):
    def fail():
        if bench.captures == 2 * SLOTS + 2:
            raise DeviceError("radio rx has gone")

    bench.on_capture = fail
    with pytest.raises(DeviceError, match="rx has gone"):
        bench.run(epochs=50, record=tmp_path / "run.h5")
    assert bench.captures == 2 * SLOTS + 2
    with Recording(tmp_path / "run.h5") as recording:
        assert [epoch.index for epoch in recording] == [0, 1]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_waits_for_the_capture_in_hand_and_for_no_further_slot(bench, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def interrupt():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.2)

    bench.on_capture = interrupt
    with pytest.raises(KeyboardInterrupt):
        bench.run({"slot_s": 30}, epochs=50)
    assert [call for call, _ in bench.calls] == ["check", "capture", "close", "close"]


def test_a_device_that_hangs_does_not_keep_the_others_from_being_closed(monkeypatch):
    monkeypatch.setattr("hil.devices.worker._PATIENCE_S", 0.05)
    entered, released, returned = threading.Event(), threading.Event(), threading.Event()

    def hang(_):
        entered.set()
        released.wait(10)
        returned.set()

    with Worker(hang, WallClock()) as worker:
        worker.submit(Plan(np.zeros(1)))
        entered.wait()
    assert not returned.is_set()
    released.set()


def test_a_search_is_not_put_off_and_only_a_confirmed_track_is_planned_for_early():
    by_turns, early = (simulate("bench-walk", epochs=14, overlap=e).track for e in (False, True))
    assert_array_equal(early.trusted, by_turns.trusted)
    found = np.flatnonzero(early.trusted)[0] + 1
    assert_allclose(early.position_m[:found], by_turns.position_m[:found], atol=1e-9)
    assert 0 < np.linalg.norm(early.position_m[-1] - by_turns.position_m[-1]) < 0.05


def test_it_replays_to_the_same_track_and_each_inertial_sample_is_in_its_epoch(tmp_path):
    scenario, epochs = hil.load_scenario("bench-walk"), []
    samples = np.zeros((300, 7))
    samples[:, 0] = np.arange(300) / 100
    with connect(scenario, hil.Wiring(in_process=True)) as devices:
        system, execute, imu = system_for(devices.rig), devices.execute, LoggedImu(samples, "imu")
        source = Live(system, "emulator", 14, execute, devices.clock, None, imu, Inline(execute))
        pipeline = Pipeline(system, Receivers(devices.rig, devices.pilot))
        with Recorder(tmp_path / "run.h5", describe(scenario.rig, system, devices)) as recorder:
            live = turn(pipeline, source, [lambda step, _: epochs.append(step.epoch)], recorder)
    assert live.track.trusted.any()
    assert_array_equal(hil.replay(tmp_path / "run.h5").track.position_m, live.track.position_m)
    taken = np.concatenate([each.imu for each in epochs])
    assert_array_equal(taken, samples[: len(taken)])
    assert all(0 <= each.plan.time_s[-1] - each.imu[-1, 0] < 0.01 for each in epochs)
