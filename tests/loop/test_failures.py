"""Whatever ends a run, what it has so far is written."""

from pathlib import Path

from hil.devices.devices import Devices
from radiotrack.errors import DeviceError
from radiotrack.pipeline import Pipeline

LOGS = Path(__file__).parents[1] / "files/logs"


def failing(monkeypatch, owner, name, calls, error):
    sound, left = getattr(owner, name), iter(range(calls))

    def call(*arguments):
        if next(left, None) is None:
            raise error
        return sound(*arguments)

    monkeypatch.setattr(owner, name, call)


def rows(path):
    return len(Path(path).read_text().splitlines()) - 1


def test_a_device_that_fails(program, monkeypatch):
    failing(monkeypatch, Devices, "execute", 3, DeviceError("radio rx is gone"))
    done = program("run", "bench", "--epochs", 9, "--track", "t.csv", "--json", status=1)
    assert (done.json["epochs"], done.json["failed"], rows("t.csv")) == (3, "radio rx is gone", 3)
    assert done.err.endswith("error: radio rx is gone\n")


def test_a_signal(program, monkeypatch):
    failing(monkeypatch, Pipeline, "process", 5, SystemExit(143))
    arguments = LOGS / "room.toml", LOGS / "clean.csv", "--smooth", "--track", "t.csv"
    assert "ended by a signal" in program("track", *arguments, status=143).out
    assert rows("t.csv") == 5


def test_a_failure_in_the_first_epoch_leaves_nothing(program, monkeypatch, caplog):
    failing(monkeypatch, Pipeline, "process", 0, DeviceError("gone"))
    done = program("track", LOGS / "room.toml", LOGS / "clean.csv", "--track", "t.csv", status=1)
    assert (done.out, caplog.messages, Path("t.csv").exists()) == ("", [], False)
