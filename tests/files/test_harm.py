"""No file makes a command run a program or lose an input, and Ctrl-C loses no output."""

import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.recording import Recorder
from hil.scenarios.loading import scenario_path
from radiotrack.errors import InputError
from radiotrack.plugins import own_tracker
from radiotrack.systems import find_system

RAN = "open(__file__ + '.ran', 'w').close()\n"
UKF = "from radiotrack.tracking import UnscentedFilter\n"
PLAIN = """class Mine:
    def __init__(self, gate_probability): ...
    def predict(self, belief, motion): ...
    def update(self, belief, measurements): ...
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def write(files):
        for name, source in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(RAN + source)
        monkeypatch.syspath_prepend(tmp_path)

    yield write
    for name in [name for name in sys.modules if name.partition(".")[0] == "own"]:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("own:Mine", {"own.py": PLAIN}),
        ("own:Mine", {"own.py": UKF + "class Mine(UnscentedFilter): ..."}),
        ("own:Mine", {"own.py": "import radiotrack.tracking as t\nif t:\n Mine = t.FusionFilter"}),
        ("own:Mine", {"own/__init__.py": "from .a import *", "own/a.py": PLAIN}),
        ("own.b.a:Mine", {"own/b/a.py": PLAIN}),
        ("own.b:Mine", {"own/a.py": PLAIN, "own/b.py": "from . import a\nclass Mine(a.Mine): ..."}),
        (
            "own:Mine",
            {"own.py": UKF + "def f():\n class A(UnscentedFilter): ...\n return A\nMine = f()"},
        ),
        (
            "own:Mine",
            {
                "own.py": UKF + "class Mine:\n def __init__(s, **k): s.f = UnscentedFilter(**k)\n"
                " def __getattr__(s, name): return getattr(s.f, name)"
            },
        ),
        (
            "own:Mine",
            {
                "own/__init__.py": "def __getattr__(n):\n from .a import Mine\n return Mine",
                "own/a.py": PLAIN,
            },
        ),
    ],
)
def test_a_user_s_tracker_loads_however_it_is_written(install, caplog, name, files):
    install(files)
    assert callable(own_tracker(name)(gate_probability=None).predict)
    assert f"loading the tracker {name}" in caplog.text


@pytest.mark.parametrize("find", [own_tracker, find_system])
@pytest.mark.parametrize(
    "name",
    ["own:Absent", "own:Other", "own.a:main", "own.__main__:Mine", "own.b:Mine", "this:s", "own:"],
)
def test_anything_else_is_refused_before_it_runs(install, tmp_path, find, name):
    other = UKF + "class Other:\n def update(self): ..."
    install({"own/__init__.py": other, "own/a.py": "def main(): ...", "own/__main__.py": PLAIN})
    with pytest.raises(InputError, match=name):
        find(name)
    assert not list(tmp_path.rglob("*.ran"))
    assert "this" not in sys.modules


def test_a_wrong_class_gets_one_line(program, bench_run, install):
    install({"own.py": PLAIN.replace(", gate_probability", "")})
    for name, cause in (("argparse:Namespace", "predict"), ("own:Mine", "gate_probability")):
        assert cause in program("replay", bench_run[1], "--tracker", name, status=2).err


def test_a_job_that_does_not_track_imports_nothing(program, bench_run, install, tmp_path):
    system = "from radiotrack.systems import System\nclass Rig(System):\n motion=plan=measure=id\n"
    install({"own.py": PLAIN + system})
    with hil.Recording(bench_run[1]) as ours:
        rig = ours.header.rig | {"system": "own:Rig", "tracker": {"name": "own:Mine"}}
        with Recorder("theirs.h5", replace(ours.header, rig=rig)) as theirs:
            theirs.append(ours.epoch(0), ours.track[-1:], ours.truth[-1:])
    program("report", "theirs.h5")
    for name in ("a.csv", "a.npz"):
        program("export", "theirs.h5", name)
    assert not list(tmp_path.glob("*.ran"))


def test_no_output_may_be_an_input(program, bench_run):
    shutil.copy(scenario_path("bench"), "lab.toml")
    shutil.copy(bench_run[1], "run.csv")
    Path("link.h5").symlink_to("lab.toml")
    np.savetxt("log.csv", [[0, 0, 0, 0, 0, 0, 9.8], [0.1, 0, 0, 0, 0, 0, 9.8]])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    flown = 'world.movers.cart={kind="log", poses="log.csv"}'
    for command in (
        ("run", "lab.toml", "--record", "lab.toml"),
        ("run", "lab.toml", "--record", "link.h5"),
        ("run", "lab.toml", "--set", "imu={}", "--imu", "log.csv", "--track", "./log.csv"),
        ("run", "lab.toml", "--set", flown, "--track", "log.csv"),
        ("replay", "run.csv", "--track", "run.csv"),
        ("export", "run.csv", "run.csv"),
        ("calibrate", "lab.toml", "--out", "lab.toml"),
        ("import", "a.cf32", "log.csv", "--scenario", "bench", "--profiles", "log.csv"),
        ("import", "a.cf32", "log.csv", "--scenario", "bench", "--truth", "log.csv"),
    ):
        assert "is an input" in program(*command, "--force", status=2).err
    with pytest.raises(InputError, match="is an input"):
        hil.run("lab.toml", record="lab.toml", force=True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_sound_does_not_write_its_responses_over_its_capture(tmp_path):
    np.savez(path := tmp_path / "packets.npz", iq=np.ones(4096, complex))
    with pytest.raises(InputError, match="is an input"):
        hil.sound(
            path, "wifi", rate_hz=20e6, carrier_hz=2.4e9, packets=True, responses=path, force=True
        )


def test_ctrl_c_ends_a_run_with_its_outputs(tmp_path):
    outputs = "--track", tmp_path / "k.csv", "--record", tmp_path / "k.h5", "--jsonl", "--json"
    with subprocess.Popen(
        [sys.executable, "-m", "hil", "run", "bench", "--epochs", "5000", *outputs],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.stdout.read().splitlines()[-1])
    assert process.returncode == 0
    with hil.Recording(tmp_path / "k.h5") as recording:
        assert recording.closed
        assert len(recording) == summary["epochs"] < 5000
    assert len((tmp_path / "k.csv").read_text().splitlines()) == summary["epochs"] + 1
