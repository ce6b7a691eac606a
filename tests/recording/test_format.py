from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hil
from radiotrack.errors import InputError


def test_plain_h5py_finds_the_documented_paths(bench_run):
    result, path = bench_run
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("radiotrack", 3)
        assert file["captures/rx/iq"].shape == (24 * 4, 2, 96 * 128, 2)
        assert file["track/position_covariance_m2"].shape == (24, 1, 3, 3)
        assert_allclose(file["track/position_m"], result.track.position_m)
        assert_allclose(file["track/trusted"], result.track.trusted)
        assert_allclose(file["truth/quaternion_xyzw"], result.truth.quaternion_xyzw)
        assert file["profiles/left"][file["slots/profiles/left"][5]].shape == (256,)
        assert b'"wander"' in file["truth/world"][0]
        assert b'"wander"' not in file["rig"][0]


def test_version_1_is_trusted_wherever_it_has_a_fix():
    with hil.Recording(Path(__file__).parents[2] / "recordings/v1-emulated.h5") as recording:
        track = recording.track
        assert recording.format_version == 1
    fixed = np.isfinite(track.position_m[..., 0])
    assert 0 < fixed.sum() < fixed.size
    assert track.trusted.dtype == bool
    assert (track.trusted == fixed).all()


def test_a_newer_version_is_refused_by_number(recorded):
    with h5py.File(recorded, "a") as file:
        file.attrs["format_version"] = 7
    with pytest.raises(InputError, match="format version 7"):
        hil.info(recorded)


@pytest.mark.parametrize("command", ["info", "replay", "report"])
def test_a_file_that_is_no_recording_gets_one_line(program, bench_run, tmp_path, command):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = 1
    contents = {
        "empty": b"",
        "not HDF5": b"a,b\n1,2\n",
        "truncated": bench_run[1].read_bytes()[:9999],
    }
    for cause, content in contents.items():
        (tmp_path / "bad.h5").write_bytes(content)
        assert cause in program(command, "bad.h5", status=2).err
    assert "not a radiotrack recording" in program(command, "other.h5", status=2).err


def test_mangled_recordings_are_read_or_refused(run, recorded, rng, tmp_path):
    content, outcomes = np.frombuffer(recorded.read_bytes(), np.uint8), set()
    for _ in range(60):
        mangled = content.copy()
        mangled[rng.integers(len(content), size=12)] = rng.integers(256, size=12)
        (path := tmp_path / "mangled.h5").write_bytes(mangled.tobytes())
        try:
            with hil.Recording(path) as recording:
                for epoch in recording:
                    run.assert_same(epoch, run.epoch(epoch.index))
            outcomes.add("skipped" if recording.damaged else "whole")
        except InputError:
            outcomes.add("refused")
    assert {"skipped", "refused"} <= outcomes
