"""The tutorial and the README's table of what you own, carried out from their Markdown."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.devices import connect

ROOT = Path(__file__).parents[2]
TUTORIAL = (ROOT / "docs/tutorial.md").read_text("utf-8")
OWNED = (ROOT / "README.md").read_text("utf-8").split("## What you can do")[1].split("\n## ")[0]
ROWS = dict(re.findall(r"(?m)^\| \*\*(.*?)\*\*.*\| `(radiotrack .*?)` \|", OWNED))


@pytest.fixture(autouse=True)
def _emulator_in_this_process(monkeypatch):
    """The results are the same, and each run is spared a second of imports."""
    find = connect._find_devices
    monkeypatch.setattr(
        connect,
        "_find_devices",
        lambda scenario, wiring, *more: find(scenario, replace(wiring, in_process=True), *more),
    )


def edit(diff):
    """Apply a block of one-line changes to the file that it names."""
    header, *lines = diff.splitlines()
    text = (path := Path(header.removeprefix("--- "))).read_text("utf-8")
    for old, new in zip(lines[::2], lines[1::2], strict=True):
        assert text.count(old[1:]) == 1, old
        text = text.replace(old[1:], new[1:])
    path.write_text(text, "utf-8")


def follow(page, program, caplog):
    """What each command of a page printed, with the page's edits and files made on the way."""
    printed = []
    for before, kind, block in re.findall(r"(?s)(.*?)```(\w+)\n(.*?)```", page):
        if kind == "diff":
            edit(block)
        elif kind == "csv":
            Path(re.findall(r"`(\S+\.csv)`", before)[-1]).write_text(block)
        elif kind == "text":
            said = "".join(f"warning: {each}" for each in caplog.messages) + printed[-1].err
            assert all(line in said for line in block.splitlines()), said
        elif block.startswith("make demo\n"):  # less the installation, and cut short
            assert (
                "demo: .venv/installed\n\t$(BIN)/radiotrack demo\n"
                in (ROOT / "Makefile").read_text()
            )
            printed.append(program("demo", "--epochs", 16))
        else:
            for name, *arguments in map(shlex.split, block.splitlines()):
                assert name == "radiotrack"
                printed.append(program(*arguments))
    return printed


def counts(done):
    """Epochs with a fix, and those of them that are trusted."""
    return tuple(map(int, re.search(r"(\d+) with a fix, (\d+) trusted", done.out).groups()))


def rmse_cm(done):
    return float(re.search(r"position RMSE +([\d.]+) cm", done.out)[1])


def test_the_tutorial_goes_as_it_says(program, caplog):
    demo, _, _, askew, _, survey, surveyed, _, rescued = follow(TUTORIAL, program, caplog)
    for line in re.findall(r"(?m)^\| `([\w ]+)` \|", TUTORIAL):
        assert line in demo.out
    page = Path("radiotrack-demo/bench.html").read_text("utf-8")
    markup, described = re.match(r'(?s)(.*?)<script [^>]*id="run">(.*?)</script>', page).groups()
    assert len(json.loads(described)["rows"]) == 16
    assert "default-src 'none'" in markup
    assert "//" not in markup
    facts = program("info", "radiotrack-demo/bench.h5", "--json").json
    assert (facts["epochs"], facts["source"], facts["has_truth"]) == (16, "emulator", True)
    assert "the emulator" in program("info", "radiotrack-demo/bench.h5").out

    assert rmse_cm(askew) > 20
    assert "NOT TRUSTED" in askew.err.splitlines()[-1]
    assert float(re.search(r"roll (\S+)°", survey.out)[1]) == pytest.approx(-21, abs=1)
    assert "warning" not in surveyed.out
    with hil.Recording("second.h5") as recording:
        assert recording.track.trusted[recording.track.time_s > 1.2].all()
    assert counts(surveyed)[1] > 80
    assert rmse_cm(surveyed) < 5
    assert rmse_cm(rescued) < 8
    assert all(Path(name).stat().st_size for name in ("lab.png", "second.html", "track.csv"))


@pytest.fixture
def row(program, request):
    """Runs the command of a row from a copy of the checkout's examples, with more options."""
    shutil.copytree(ROOT / "examples", "examples")

    def call(owned, *more):
        if {"--virtual-hardware", "--playback"} & {*(arguments := shlex.split(ROWS[owned])[1:])}:
            request.getfixturevalue("libiio")
        return program(*arguments, *more)

    return call


RUNS = {"No hardware": 12, "Two Plutos": 16, "One panel": 24, "Two panels": 12}


def test_every_row_is_tried():
    assert set(ROWS) == {*RUNS, "One Pluto", "Two stock Plutos", "A data set"}


@pytest.mark.parametrize("owned", RUNS)
def test_a_row_that_runs_finds_its_mover(row, owned):
    summary = row(owned, "--epochs", RUNS[owned], "--json").json
    assert summary["source"] == ("emulator" if owned == "No hardware" else "virtual-hardware")
    assert summary["epochs_trusted"] >= 3
    assert summary["position_rmse_m"] < 0.2


def test_one_pluto_plays_a_paper_back(row):
    summary = row("One Pluto", "--epochs", 3, "--json").json
    assert (summary["source"], summary["epochs_trusted"]) == ("virtual-playback", 3)


def test_one_pluto_hears_its_cable_as_one_path(libiio, program):
    options = "--virtual-hardware", "--plot", "channel.png", "--samples", 8192, "--json"
    found = program("sound", *options).json
    assert len(found["paths"]) == 1
    assert found["cfo_hz"] == pytest.approx(0, abs=1)
    assert "either" in program("sound", status=2).err
    assert "either" in program("sound", "a.npy", "--virtual-hardware", status=2).err


def test_two_stock_plutos_record_with_no_tracker(row, program):
    row("Two stock Plutos", "--set", "waveform.periods=64", "--epochs", 2)
    assert program("info", "walk.h5", "--json").json["epochs"] == 2


def test_the_data_set_gives_the_circle_that_it_was_made_from(row):
    row("A data set", "--track", "track.csv")
    time_s, x_m, y_m = np.loadtxt("track.csv", delimiter=",", skiprows=1, usecols=(0, 2, 3)).T
    miss_m = x_m + 1j * y_m - (3 + 2.5j + 1.5 * np.exp(2j * np.pi * time_s / 10))
    assert np.sqrt(np.mean(np.abs(miss_m) ** 2)) < 0.1
