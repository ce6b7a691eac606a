"""Every epoch that was reported is there after a kill, a full disk or damage."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
import tracemalloc

import h5py
import pytest

import hil
from hil.recording import Recorder, Recording, appender, journal, recorder
from radiotrack.errors import InputError

RUN = [sys.executable, "-m", "hil", "run", "bench", "--jsonl", "--record"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_hundred_kills_at_random_instants_lose_nothing(run, rng, tmp_path):
    counts = []
    for kill in range(100):
        path, (listening, telling) = tmp_path / f"{kill}.h5", os.pipe()
        if not (child := os.fork()):
            try:
                run.record(path, 10**6, lambda pipe=telling: os.write(pipe, b"."))
            finally:
                os._exit(1)
        os.close(telling)
        with os.fdopen(listening, "rb") as reports:
            reported = len(reports.read(int(rng.integers(1, 6))))
            time.sleep(rng.uniform(0, 0.01))
            os.kill(child, signal.SIGKILL)
            assert os.waitpid(child, 0)[1] == signal.SIGKILL
            reported += len(reports.read())
        counts.append(run.check(path))
        assert reported <= counts[-1] <= reported + 1
    assert len(set(counts)) > 3


def test_a_stop_before_or_within_any_write_loses_nothing(run, tmp_path, monkeypatch):
    path, states, reported, write = tmp_path / "run.h5", {}, [], journal.write_at

    def in_halves(file, offset, data):
        data = memoryview(data).cast("B")
        half = len(data) // 16 * 8  # the count's eight aligned bytes cannot be torn
        for start, part in ((offset, data[:half]), (offset + half, data[half:])):
            states[path.read_bytes()] = len(reported)
            write(file, start, part)

    for module in (journal, appender):
        monkeypatch.setattr(module, "write_at", in_halves)
    run.record(path, 3, lambda: reported.append(True))
    assert len(states) > 150
    for content, count in states.items():
        (stopped := tmp_path / "stopped.h5").write_bytes(content)
        assert count <= run.check(stopped) <= count + 1


def test_a_full_disk_ends_the_run_with_a_message(tmp_path):
    def shrink():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4_000_000, 4_000_000))

    path = tmp_path / "full.h5"
    done = subprocess.run([*RUN, path], capture_output=True, text=True, preexec_fn=shrink)
    assert done.returncode == 1
    *summary, error = done.stderr.splitlines()
    assert error.startswith(f"error: cannot write {path}")
    assert summary[0].startswith("system")
    assert "Traceback" not in done.stderr
    assert len(hil.replay(path).track.time_s) == len(done.stdout.splitlines()) > 3


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_a_run_that_is_ended_replays_all_that_it_printed(tmp_path, number):
    path = tmp_path / "cut.h5"
    with subprocess.Popen(
        [*RUN, path, "--epochs", "9999"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        lines = [child.stdout.readline() for _ in range(10)]
        child.send_signal(number)
        lines += child.stdout.readlines()
        assert "Traceback" not in child.stderr.read()
    assert hil.info(path)["epochs"] >= len(lines)
    last = json.loads(lines[9])
    assert hil.replay(path).track.position_m[last["epoch"]].tolist() == last["position_m"]


def test_a_damaged_epoch_is_named_and_the_rest_replays(bench_run, tmp_path, caplog):
    (path := tmp_path / "damaged.h5").write_bytes(bench_run[1].read_bytes())
    with h5py.File(path, "a") as file:
        file["captures/rx/iq"][15 * 4 + 3, 1, 700, 0] ^= 1
    summary = hil.replay(path).summary()
    assert "epoch 15 is damaged" in caplog.text
    assert summary["epochs"] == 23
    assert summary["position_rmse_m"] < 0.05
    assert hil.info(path)["damaged_epochs"] == [15]


def test_a_recording_is_overwritten_only_by_force(run, recorded):
    with pytest.raises(InputError, match="--force"):
        Recorder(recorded, run.header)
    assert run.check(recorded) == 12
    Recorder(recorded, run.header, force=True).close()
    assert run.check(recorded) == 0


def test_a_slow_disk_is_reported_and_drops_nothing(run, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "SLOW_APPEND_S", 0.0)
    assert run.check(run.record(tmp_path / "slow.h5", 2)) == 2
    assert "the disk held up epoch 1" in caplog.text


def test_memory_does_not_follow_the_length(run, tmp_path):
    run.samples, peaks = 4096, []
    for epochs in (20, 200):
        tracemalloc.start()
        with Recording(run.record(tmp_path / f"{epochs}.h5", epochs)) as recording:
            assert sum(1 for _ in recording) == epochs
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.05 * (tmp_path / "200.h5").stat().st_size
