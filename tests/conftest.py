import gc
import json
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from hil.cli import main
from hil.radios.libiio import libraries
from radiotrack.errors import DeviceError


def pytest_addoption(parser):
    group = parser.getgroup("radiotrack", "the acceptance suite, on your own hardware")
    group.addoption("--radio", metavar="URI", help="run the acceptance suite alone, on this unit")
    group.addoption("--panel", metavar="URI", help="the same for a 16×16 RIS panel")
    group.addoption("--rig", metavar="FILE", help="time the switches of a scenario with URIs")
    group.addoption(
        "--transmit",
        action="store_true",
        help="let it transmit: cable TX1 to RX1 through a 30 dB attenuator first",
    )


def pytest_collection_modifyitems(config, items):
    given = {f"{kind}_uri" for kind in ("radio", "panel", "rig") if config.getoption(kind)}
    if given:
        items[:] = [item for item in items if given & set(item.fixturenames)]


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all that the test modules have imported


@pytest.fixture
def rng():
    return np.random.default_rng(20261220)


@pytest.fixture
def coarse_map(monkeypatch):
    """For tests of what ``plan`` says beside its map, which takes most of its time."""
    monkeypatch.setattr("hil.jobs.plan.coverage._CELLS", 3)


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's measurements, which are not part of this project."""
    folder = os.environ.get("RADIOTRACK_REAL_DATA")
    if not folder:
        pytest.skip("set RADIOTRACK_REAL_DATA to test against published measurements")
    return Path(folder)


@pytest.fixture(scope="session")
def libiio():
    """The modules ``iio`` and ``adi``, for tests that go through the real client libraries."""
    try:
        return libraries()
    except DeviceError as error:
        if os.environ.get("RADIOTRACK_REQUIRE_LIBIIO") == "1":
            pytest.fail(str(error))
        pytest.skip("needs libiio: install the package libiio0")


@pytest.fixture
def program(monkeypatch, capsys, tmp_path):
    """Runs ``radiotrack`` in this process and in an empty folder, and checks how it ends."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["radiotrack", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert (ended.value.code or 0) == status, err
        if status and not out:
            assert err.splitlines()[-1].startswith("error: ")
        last = json.loads(out.splitlines()[-1]) if "--json" in arguments and out else None
        return SimpleNamespace(out=out, err=err, json=last)

    return call


@pytest.fixture(scope="session")
def paired_bench():
    """The released bench's file: pairs of slots at 20 MS/s in an empty room, quick to emulate."""
    return Path(__file__).parent / "release/scenarios/f8aceba/bench.toml"


@pytest.fixture(scope="session")
def bench_run(tmp_path_factory):
    """A short run of the bench, and the path of its recording. Copy that before changing it."""
    path = tmp_path_factory.mktemp("bench") / "bench.h5"
    return hil.run("bench", epochs=24, record=path, wiring=hil.Wiring(in_process=True)), path
